"""From entries to their peptidoforms, with the variable modifications in every possible place.

An *isomer group* is an entry with one combination of modifications: all positional isomers of it. Peptidoforms are
written one after the other as a stream of bytes. Each has its group and length as a header, then its codes, turned so
that the anchor, the residue that a decoy keeps in place, comes last. From the highest bit down, a header holds:

    37  the entry's position in the index
     9  if it is precomputed, its mass above its cell's, in ticks
    11  the combination's number
     6  the length
"""

from pepstream.engine.arrays import Bytes, Ints
from pepstream.engine.compiled.intrinsics import BLOCK_BYTES, copy_block, lowest_bit, prefetch, store_word
from pepstream.engine.compiled.kernels import (
    Record,
    Records,
    elements,
    inlined_step,
    kernel,
    record_type,
    step,
    unsigned,
)
from pepstream.engine.index.alphabet import STOP
from pepstream.engine.index.entries import LENGTH_MASK, LENGTH_SHIFT, START_MASK, starts_protein
from pepstream.engine.settings import MOST_VARIABLE_MODS

COMBINATION_SHIFT, CELL_TICKS_SHIFT, ENTRY_SHIFT = 6, 17, 26
HEADER_BYTES = 8
FRAME_BYTES = HEADER_BYTES + 2  # all of a peptidoform but its residues
LARGEST_BYTES = HEADER_BYTES + 3 * BLOCK_BYTES  # peptidoforms are copied in whole blocks
_AHEAD = 32  # the residues lie anywhere in the proteins, so they are asked for this many groups early

# How far `write_peptidoforms` has come.
WRITER = record_type(
    [
        ("filled", "i8"),  # bytes of the stream
        ("written", "i8"),  # groups
        ("in_group", "?"),  # whether the next group is begun, and what follows is about it
        ("sites", "i8", MOST_VARIABLE_MODS),  # for each modification, a bit for each code that can take it
        ("untried", "i8", MOST_VARIABLE_MODS),
        ("place", "i8", MOST_VARIABLE_MODS),
    ]
)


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
def write_peptidoforms(groups: Ints, spaces: Records, writers: Records, stream: Bytes) -> bool:
    """`continue_writing` for Python."""
    return continue_writing(groups, spaces[0], writers[0], stream)


@step
def continue_writing(groups: Ints, space: Record, writer: Record, stream: Bytes) -> bool:
    """Go on from where the writer stands. False if the stream is full before the groups are done.

    A group that is done is replaced by the place where its peptidoforms end.
    """
    entries, text, alphabet = elements(space.entries), elements(space.text), space.alphabet
    combinations = elements(space.combinations)
    at, i, in_group, last = writer.filled, writer.written, writer.in_group, len(groups) - 1
    for early in range(i, min(i + _AHEAD, last)):
        _prefetch_residues(groups[early], entries, text)
    while i <= last and at + LARGEST_BYTES <= len(stream):
        _prefetch_residues(groups[unsigned(min(i + _AHEAD, last))], entries, text)
        group = groups[unsigned(i)]
        entry, codes = entries[unsigned(entry_of(group))], at + HEADER_BYTES
        length = entry >> LENGTH_SHIFT & LENGTH_MASK
        store_word(stream, at, group | length)
        _write_plain(entry, text, alphabet, stream, codes)
        if combination_of(group):  # number 0 has no modification
            combination: Record = combinations[unsigned(combination_of(group))]
            if not in_group:
                _find_sites(stream, codes, length, combination, alphabet, writer)
                in_group = _next_places(0, combination, writer)
            if in_group:
                _modify(stream, codes, combination, alphabet, writer)
                at, in_group = at + FRAME_BYTES + length, _next_places(combination.count - 1, combination, writer)
        else:
            at += FRAME_BYTES + length
        if not in_group:
            groups[unsigned(i)] = at
            i += 1
    writer.filled, writer.written, writer.in_group = at, i, in_group
    return bool(i > last)


@inlined_step
def _prefetch_residues(group: int, entries: Ints, text: Bytes) -> None:
    first = (entries[unsigned(entry_of(group))] & START_MASK) - 1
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
def _find_sites(stream: Bytes, codes: int, length: int, combination: Record, alphabet: Record, writer: Record) -> None:
    sites = 0
    for j in range(combination.count):
        if j == 0 or combination.kind[j] != combination.kind[j - 1]:
            sites, at, modified = 0, length + 2, alphabet.modified[unsigned(combination.kind[j])]
            while at:
                at -= 1
                sites = 2 * sites + (modified[stream[unsigned(codes + at)]] != 0)
        writer.sites[j] = sites
    writer.untried[0] = writer.sites[0]


@inlined_step
def _modify(stream: Bytes, codes: int, combination: Record, alphabet: Record, writer: Record) -> None:
    for j in range(combination.count):
        at = unsigned(codes + writer.place[j])
        stream[at] = alphabet.modified[unsigned(combination.kind[j]), stream[at]]


@inlined_step
def _next_places(depth: int, combination: Record, writer: Record) -> bool:
    """Turn the places on like an odometer, from the wheel at `depth`. False when all isomers have been seen."""
    while depth >= 0:
        untried = writer.untried[depth]
        if not untried:
            depth -= 1
            continue
        writer.place[depth] = lowest_bit(untried)
        writer.untried[depth] = untried = untried & untried - 1
        depth += 1
        if depth == combination.count:
            return True
        if combination.kind[depth] != combination.kind[depth - 1]:  # two of a kind go in rising places
            untried = writer.sites[depth]
            for earlier in range(depth):
                untried &= ~(1 << writer.place[earlier])
        writer.untried[depth] = untried
    return False
