"""From a window of masses to the forms in it, with the variable modifications in every possible place."""

from pepstream.engine.arrays import Bytes, Floats, Ints
from pepstream.engine.index.alphabet import STOP
from pepstream.engine.index.entries import (
    LENGTH_MASK,
    LENGTH_SHIFT,
    REPEAT_SHIFT,
    SITES_SHIFT,
    START_MASK,
    starts_protein,
)
from pepstream.engine.kernels import Record, Records, copy_block, step, unsigned
from pepstream.engine.search.workspace import BATCH
from pepstream.engine.search.xcorr import rank_batch, score_batch


@step
def score_entries(
    first: int,
    last: int,
    choice: int,
    combinations: Records,
    entries: Ints,
    text: Bytes,
    alphabet: Record,
    scoring: Record,
    table: Floats,
    work: Record,
) -> None:
    """Put every form that entries `first` up to `last` have with combination `choice` into the batch.

    A full batch is scored when the next form needs its room, so the last one is left to the caller.
    """
    combination: Record = combinations[choice]
    for block in range(first, last, BATCH):
        picked = 0
        for position in range(block, min(block + BATCH, last)):
            entry = entries[unsigned(position)]
            work.picked[unsigned(picked)] = position
            picked += combination.admits[unsigned(entry >> SITES_SHIFT & 255)] & ~(entry >> REPEAT_SHIFT) & 1
        _read_forms(picked, entries, text, alphabet, work)
        for i in range(picked):
            position, plain = work.picked[i], work.plain[i]
            length = entries[unsigned(position)] >> LENGTH_SHIFT & LENGTH_MASK
            depth = 0
            work.place[0] = -1
            while combination.count == 0 or _next_places(depth, plain, length, combination, alphabet, work.place):
                if work.filled == BATCH:
                    score_batch(scoring, table, work)
                    rank_batch(alphabet, scoring, table, work)
                    work.filled = 0
                k = unsigned(work.filled)
                work.filled += 1
                work.length[k], work.entry[k], work.combination[k] = length, position, choice
                copy_block(work.form[k], plain, 0)
                copy_block(work.form[k][32:], plain, 32)
                if combination.count == 0:
                    break
                for j in range(combination.count):
                    at = unsigned(work.place[j])
                    work.form[k, at] = alphabet.modified[unsigned(combination.kind[j]), plain[at]]
                depth = combination.count - 1


@step
def _read_forms(picked: int, entries: Ints, text: Bytes, alphabet: Record, work: Record) -> None:
    """Write the unmodified forms of the picked entries, each with its anchor last."""
    # The residues lie anywhere in the proteins. A loop that only copies lets the cache misses overlap.
    for i in range(picked):
        copy_block(work.plain[i], text, (entries[unsigned(work.picked[i])] & START_MASK) - 1)
    for i in range(picked):
        entry, form = entries[unsigned(work.picked[i])], work.plain[i]
        start, length = entry & START_MASK, entry >> LENGTH_SHIFT & LENGTH_MASK
        if length > 30:
            copy_block(form[32:], text, start + 31)
        at_protein_start = starts_protein(text, start, alphabet) if alphabet.clip_methionine else form[0] == STOP
        last = unsigned(length)
        form[0] = alphabet.nterm[unsigned(at_protein_start), form[1]]
        form[last + unsigned(1)] = alphabet.cterm[unsigned(form[last + unsigned(1)] == STOP), form[last]]
        if alphabet.mirrored:
            mirror(form, length)


@step
def mirror(form: Bytes, length: int) -> None:
    for i in range(length // 2 + 1):
        form[i], form[length + 1 - i] = form[length + 1 - i], form[i]


@step
def _next_places(depth: int, form: Bytes, length: int, combination: Record, alphabet: Record, places: Ints) -> bool:
    """Turn `places` on like an odometer, from the wheel at `depth`. False when all placings have been seen."""
    while depth >= 0:
        kind, at = unsigned(combination.kind[depth]), places[depth] + 1
        while at <= length + 1 and not alphabet.modified[kind, form[unsigned(at)]]:
            at += 1
        places[depth] = at
        taken = False
        for earlier in range(depth):
            taken |= places[earlier] == at
        if at > length + 1:
            depth -= 1
        elif not taken:
            if depth == combination.count - 1:
                return True
            depth += 1
            # Two of a kind go in rising places, or each placing would come twice.
            places[depth] = at if combination.kind[depth] == combination.kind[depth - 1] else -1
    return False
