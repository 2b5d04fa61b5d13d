"""All forms of a small search space, written out in mass order, so that a search has only to copy its windows."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pepstream.engine.arrays import Bytes, Ints
from pepstream.engine.index.cache import Index
from pepstream.engine.index.entries import (
    CELLS_PER_DA,
    LENGTH_MASK,
    LENGTH_SHIFT,
    REPEAT_SHIFT,
    SITES_SHIFT,
    TICKS_PER_CELL,
    TICKS_PER_DA,
    TICKS_SHIFT,
)
from pepstream.engine.kernels import Records
from pepstream.engine.search.forms import CELL_TICKS_SHIFT, COMBINATION_SHIFT, ENTRY_SHIFT, FRAME_BYTES, write_forms
from pepstream.engine.search.workspace import WORK

_MOST_BYTES = 200_000_000  # tryptic human Swiss-Prot takes 130 MB
_SLAB_ENTRIES = 200_000  # looked at together


@dataclass(frozen=True)
class Listing:
    """`directory[c]` is where the forms of cell c begin in the stream. Both are empty if the space is too large."""

    stream: Bytes
    directory: Ints


def list_forms(index: Index, combinations: Records) -> Listing:
    too_large = Listing(np.empty(0, np.uint8), np.empty(0, np.int64))
    if _fewest_bytes(index.entries, combinations) > _MOST_BYTES:
        return too_large
    counts = np.diff(index.directory[::CELLS_PER_DA])
    ticks = np.repeat(np.arange(len(counts), dtype=np.int32) * TICKS_PER_DA, counts)
    ticks += index.entries >> TICKS_SHIFT
    stream, directory = np.empty(_MOST_BYTES, np.uint8), np.zeros_like(index.directory)  # untouched pages are free
    work, slabs = np.zeros(1, WORK), len(ticks) * len(combinations) // _SLAB_ENTRIES + 1
    for low, high in pairwise(np.linspace(0, len(directory) - 1, slabs + 1, dtype=int).tolist()):
        picks, cells = _picks(index.entries, ticks, combinations, low, high)
        work["written"] = 0
        if not write_forms(picks, combinations, index.entries, index.text, index.alphabet, work, stream):
            return too_large
        ends = np.concatenate(([directory[low]], picks))
        directory[low + 1 : high + 1] = ends[np.bincount(cells - low, minlength=high - low).cumsum()]
    stream.resize(min(directory[-1] + 128, len(stream)), refcheck=False)
    return Listing(stream, directory)


def _fewest_bytes(entries: Ints, combinations: Records) -> float:
    """From a sample, and as if modifications had no choice of places."""
    every = len(entries) // 10_000 + 1
    sample = entries[::every]
    sizes = (sample >> LENGTH_SHIFT & LENGTH_MASK) + FRAME_BYTES
    return every * sum(float(sizes[_admitted(sample, admits)].sum()) for admits in combinations["admits"])


def _admitted(entries: Ints, admits: Bytes) -> Ints:
    return np.flatnonzero(admits[entries >> SITES_SHIFT & 255] & ~(entries >> REPEAT_SHIFT) & 1)


def _picks(entries: Ints, ticks: NDArray[np.int32], combinations: Records, low: int, high: int) -> tuple[Ints, Ints]:
    """Those of the cells from `low` up to `high` in mass order, and the cell of each."""
    picks, masses = [], []
    for choice, (added, admits) in enumerate(zip(combinations["ticks"], combinations["admits"], strict=True)):
        first, last = ticks.searchsorted((np.array([low, high]) * TICKS_PER_CELL - added).astype(np.int32))
        positions = first + _admitted(entries[first:last], admits)
        picks.append(positions << ENTRY_SHIFT | choice << COMBINATION_SHIFT)
        masses.append(ticks[positions] + added)
    order = np.argsort(mass := np.concatenate(masses), kind="stable")
    cells, rest = np.divmod(mass[order], TICKS_PER_CELL)
    return np.concatenate(picks)[order] | rest << CELL_TICKS_SHIFT, cells
