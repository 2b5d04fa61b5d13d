"""Building an index, a bounded piece at a time."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from pepstream.engine.arrays import Bytes, Ints
from pepstream.engine.compiled.kernels import Records
from pepstream.engine.index.entries import CELLS_PER_DA, DALTON_BITS, TICKS_PER_CELL, TICKS_SHIFT, digest, mark_repeats

Progress = Callable[[int, int], None]  # peptides done, peptides in all

PIECE_ENTRIES = 32_000_000  # 256 MB
_MOST_PIECES = 16  # each piece reads all proteins, so more of them would make the time grow faster than the database
_CELL_STARTS = np.arange(CELLS_PER_DA, dtype=np.int64) * TICKS_PER_CELL << TICKS_SHIFT


def count_peptides(text: Bytes, alphabet: Records, daltons: int) -> Ints:
    """How many peptides fall into each dalton below `daltons`."""
    counts = np.zeros(daltons, np.int64)
    digest(text, alphabet, 0, daltons, DALTON_BITS, counts, np.empty(0, np.int64))
    return counts


def piece_entries(counts: Ints) -> int:
    """About how many entries the build holds in memory at once."""
    total = int(counts.sum())
    return min(total, max(PIECE_ENTRIES, math.ceil(total / _MOST_PIECES)))


def build(text: Bytes, alphabet: Records, counts: Ints, progress: Progress) -> Iterator[Ints]:
    """Yield the entries in mass order, a dalton at a time, and last the directory."""
    before = np.concatenate(([0], np.cumsum(counts)))
    total = int(before[-1])
    directory = np.full(len(counts) * CELLS_PER_DA + 1, total, np.int64)
    seen = np.empty(4 * int(counts.max()), np.int64)
    edges = np.searchsorted(before, np.arange(piece_entries(counts), total, piece_entries(counts)))
    progress(0, total)
    for low_da, high_da in pairwise([0, *edges.tolist(), len(counts)]):
        offsets = before - before[low_da]
        piece = np.empty(offsets[high_da], np.int64)
        digest(text, alphabet, low_da, high_da, DALTON_BITS, offsets.copy(), piece)
        for dalton in range(low_da, high_da):
            entries = piece[offsets[dalton] : offsets[dalton + 1]].copy()  # a view would keep the piece alive
            entries.sort()
            mark_repeats(text, alphabet, entries, seen)
            cells = slice(dalton * CELLS_PER_DA, (dalton + 1) * CELLS_PER_DA)
            directory[cells] = before[dalton] + np.searchsorted(entries, _CELL_STARTS)
            yield entries
            progress(int(before[dalton + 1]), total)
        del piece
    yield directory
