"""From a window of masses to the forms in it, with the variable modifications in every possible place."""

import numpy as np
from numpy.typing import NDArray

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
from pepstream.engine.kernels import Record, prefetch, step, unsigned
from pepstream.engine.search.workspace import BATCH
from pepstream.engine.search.xcorr import rank_batch, score_batch


@step
def score_entries(
    first: int,
    last: int,
    choice: int,
    combinations: NDArray[np.void],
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
        # The residues lie anywhere in the proteins. Asking for all of them first lets the misses overlap.
        for i in range(picked):
            start = entries[unsigned(work.picked[i])] & START_MASK
            prefetch(text, start - 1)
            prefetch(text, start + 16)
        for i in range(picked):
            position = work.picked[i]
            length = _read_form(entries[unsigned(position)], text, alphabet, work.plain)
            depth = 0
            work.place[0] = -1
            while combination.count == 0 or _next_places(depth, length, combination, alphabet, work):
                if work.filled == BATCH:
                    score_batch(scoring, table, work)
                    rank_batch(alphabet, scoring, table, work)
                    work.filled = 0
                k = unsigned(work.filled)
                work.filled += 1
                work.length[k], work.entry[k], work.combination[k] = length, position, choice
                for j in range(64):
                    work.form[k, j] = work.plain[j]
                if combination.count == 0:
                    break
                for j in range(combination.count):
                    at = unsigned(work.place[j])
                    work.form[k, at] = alphabet.modified[unsigned(combination.kind[j]), work.plain[at]]
                depth = combination.count - 1


@step
def _read_form(entry: int, text: Bytes, alphabet: Record, form: Bytes) -> int:
    """Write an entry's unmodified form with its anchor last, and return the number of residues."""
    start, length = entry & START_MASK, entry >> LENGTH_SHIFT & LENGTH_MASK
    for block in range(0, length, 16):
        for i in range(16):
            form[unsigned(1 + block + i)] = text[unsigned(start + block + i)]
    end = unsigned(start + length)
    form[0] = alphabet.nterm[unsigned(starts_protein(text, start, alphabet)), text[unsigned(start)]]
    form[unsigned(length + 1)] = alphabet.cterm[unsigned(text[end] == STOP), text[end - unsigned(1)]]
    if alphabet.mirrored:
        mirror(form, length)
    return length


@step
def mirror(form: Bytes, length: int) -> None:
    for i in range(length // 2 + 1):
        form[i], form[length + 1 - i] = form[length + 1 - i], form[i]


@step
def _next_places(depth: int, length: int, combination: Record, alphabet: Record, work: Record) -> bool:
    """Turn `work.place` on like an odometer, from the wheel at `depth`. False when all placings have been seen."""
    while depth >= 0:
        kind, at = unsigned(combination.kind[depth]), work.place[depth] + 1
        while at <= length + 1 and not alphabet.modified[kind, work.plain[unsigned(at)]]:
            at += 1
        work.place[depth] = at
        taken = False
        for earlier in range(depth):
            taken |= work.place[earlier] == at
        if at > length + 1:
            depth -= 1
        elif not taken:
            if depth == combination.count - 1:
                return True
            depth += 1
            # Two of a kind go in rising places, or each placing would come twice.
            work.place[depth] = at if combination.kind[depth] == combination.kind[depth - 1] else -1
    return False
