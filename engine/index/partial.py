"""An index that stays in memory, and may hold only the masses that a few scans need."""

from itertools import pairwise

import numpy as np

from pepstream.engine.arrays import Bools, Bytes, Ints
from pepstream.engine.compiled.kernels import Records
from pepstream.engine.index.cache import Index
from pepstream.engine.index.entries import CELL_BITS, CELLS_PER_DA, digest, mark_repeats


def count_by_cell(text: Bytes, alphabet: Records, daltons: int) -> Ints:
    """How many peptides fall into each cell below `daltons`."""
    counts = np.zeros(daltons * CELLS_PER_DA, np.int64)
    digest(text, alphabet, 0, daltons, CELL_BITS, counts, np.empty(0, np.int64))
    return counts


def partial_index(text: Bytes, alphabet: Records, counts: Ints, wanted: Bools) -> Index:
    """The index of the `wanted` cells. The others are empty."""
    directory = np.concatenate(([0], np.cumsum(counts * wanted)))
    entries = np.empty(directory[-1], np.int64)
    if len(entries):
        cursors = np.where(wanted, directory[:-1], -1)
        digest(text, alphabet, 0, len(counts) // CELLS_PER_DA, CELL_BITS, cursors, entries)
    edges = np.unique(directory[::CELLS_PER_DA])
    seen = np.empty(4 * int(np.diff(edges).max(initial=1)), np.int64)
    for start, end in pairwise(edges.tolist()):
        entries[start:end].sort()
    mark_repeats(text, alphabet, entries, seen)
    return Index(text, alphabet, entries, directory)
