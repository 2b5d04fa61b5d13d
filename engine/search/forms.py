"""From entries to their forms, with the variable modifications in every possible place.

A *pick* is an entry with one combination of modifications. Forms are written one after the other as a stream of
bytes. Each has its pick and length as a header, then its codes, turned so that the anchor, the residue that a decoy
keeps in place, comes last. From the highest bit down, a header holds:

    37  the entry's position in the index
     9  in a listing, the form's mass above its cell's, in ticks
    11  the combination's number
     6  the length
"""

from pepstream.engine.arrays import Bytes, Ints
from pepstream.engine.compiled.intrinsics import BLOCK_BYTES, copy_block, lowest_bit, prefetch, store_word
from pepstream.engine.compiled.kernels import Record, Records, inlined_step, kernel, step, unsigned
from pepstream.engine.index.alphabet import STOP
from pepstream.engine.index.entries import LENGTH_MASK, LENGTH_SHIFT, START_MASK, starts_protein

COMBINATION_SHIFT, CELL_TICKS_SHIFT, ENTRY_SHIFT = 6, 17, 26
HEADER_BYTES = 8
FRAME_BYTES = HEADER_BYTES + 2  # all of a form but its residues
ROOMIEST_BYTES = HEADER_BYTES + 3 * BLOCK_BYTES  # forms are copied in whole blocks
_AHEAD = 32  # the residues lie anywhere in the proteins, so they are asked for this many picks early


@step
def length_of(header: int) -> int:
    return header & LENGTH_MASK


@step
def combination_of(header: int) -> int:
    return (header & (1 << CELL_TICKS_SHIFT) - 1) >> COMBINATION_SHIFT


@step
def entry_of(header: int) -> int:
    return header >> ENTRY_SHIFT


@kernel
def write_forms(
    picks: Ints, combinations: Records, entries: Ints, text: Bytes, alphabets: Records, works: Records, stream: Bytes
) -> bool:
    """Go on from `written` picks and `filled` bytes. False if the stream is full before the picks are done.

    A pick that is done is replaced by the place where its forms end.
    """
    alphabet: Record = alphabets[0]
    work: Record = works[0]
    at, i, placing, last = work.filled, work.written, work.placing, len(picks) - 1
    for early in range(i, min(i + _AHEAD, last)):
        _prefetch_residues(picks[early], entries, text)
    while i <= last and at + ROOMIEST_BYTES <= len(stream):
        _prefetch_residues(picks[unsigned(min(i + _AHEAD, last))], entries, text)
        pick = picks[unsigned(i)]
        entry, codes = entries[unsigned(entry_of(pick))], at + HEADER_BYTES
        length = entry >> LENGTH_SHIFT & LENGTH_MASK
        store_word(stream, at, pick | length)
        _write_plain(entry, text, alphabet, stream, codes)
        if combination_of(pick):  # number 0 has no modification
            combination: Record = combinations[unsigned(combination_of(pick))]
            if not placing:
                _find_sites(stream, codes, length, combination, alphabet, work)
                placing = _next_places(0, combination, work)
            if placing:
                _modify(stream, codes, combination, alphabet, work)
                at, placing = at + FRAME_BYTES + length, _next_places(combination.count - 1, combination, work)
        else:
            at += FRAME_BYTES + length
        if not placing:
            picks[unsigned(i)] = at
            i += 1
    work.filled, work.written, work.placing = at, i, placing
    return bool(i > last)


@inlined_step
def _prefetch_residues(pick: int, entries: Ints, text: Bytes) -> None:
    first = (entries[unsigned(entry_of(pick))] & START_MASK) - 1
    prefetch(text, first)
    prefetch(text, first + BLOCK_BYTES - 1)


@inlined_step
def _write_plain(entry: int, text: Bytes, alphabet: Record, stream: Bytes, at: int) -> None:
    start, length = entry & START_MASK, entry >> LENGTH_SHIFT & LENGTH_MASK
    copy_block(stream, at, text, start - 1)
    if length + 2 > BLOCK_BYTES:
        copy_block(stream, at + BLOCK_BYTES, text, start - 1 + BLOCK_BYTES)
    opens, closes = starts_protein(text, start, alphabet), text[unsigned(start + length)] == STOP
    stream[unsigned(at)] = alphabet.nterm[unsigned(opens), text[unsigned(start)]]
    stream[unsigned(at + length + 1)] = alphabet.cterm[unsigned(closes), text[unsigned(start + length - 1)]]
    if alphabet.mirrored:
        mirror(stream, at, length)


@step
def mirror(stream: Bytes, at: int, length: int) -> None:
    for i in range(length // 2 + 1):
        left, right = unsigned(at + i), unsigned(at + length + 1 - i)
        stream[left], stream[right] = stream[right], stream[left]


@inlined_step
def _find_sites(stream: Bytes, codes: int, length: int, combination: Record, alphabet: Record, work: Record) -> None:
    sites = 0
    for j in range(combination.count):
        if j == 0 or combination.kind[j] != combination.kind[j - 1]:
            sites, at, modified = 0, length + 2, alphabet.modified[unsigned(combination.kind[j])]
            while at:
                at -= 1
                sites = 2 * sites + (modified[stream[unsigned(codes + at)]] != 0)
        work.sites[j] = sites
    work.untried[0] = work.sites[0]


@inlined_step
def _modify(stream: Bytes, codes: int, combination: Record, alphabet: Record, work: Record) -> None:
    for j in range(combination.count):
        at = unsigned(codes + work.place[j])
        stream[at] = alphabet.modified[unsigned(combination.kind[j]), stream[at]]


@inlined_step
def _next_places(depth: int, combination: Record, work: Record) -> bool:
    """Turn the places on like an odometer, from the wheel at `depth`. False when all placings have been seen."""
    while depth >= 0:
        untried = work.untried[depth]
        if not untried:
            depth -= 1
            continue
        work.place[depth] = lowest_bit(untried)
        work.untried[depth] = untried = untried & untried - 1
        depth += 1
        if depth == combination.count:
            return True
        if combination.kind[depth] != combination.kind[depth - 1]:  # two of a kind go in rising places
            untried = work.sites[depth]
            for earlier in range(depth):
                untried &= ~(1 << work.place[earlier])
        work.untried[depth] = untried
    return False
