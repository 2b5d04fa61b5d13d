"""The low-mass peptidoforms of a small search space, written out in mass order, so that a search only copies them.

Heavy ones take most of the bytes and are wanted by few scans. They are made while searching, as in a large space.
"""

from itertools import pairwise

import numpy as np

from pepstream.engine.arrays import Ints
from pepstream.engine.compiled.kernels import Record, Records, array_of, make_record, record_type
from pepstream.engine.index.cache import Index
from pepstream.engine.index.entries import REPEAT_SHIFT, SITES_SHIFT, TICKS_PER_CELL, TICKS_SHIFT
from pepstream.engine.search.peptidoforms import (
    CELL_TICKS_SHIFT,
    COMBINATION_SHIFT,
    ENTRY_SHIFT,
    LARGEST_BYTES,
    WRITER,
    write_peptidoforms,
)

_MOST_BYTES = 64_000_000
_MOST_ENTRIES, _MOST_COMBINATIONS = 10_000_000, 40  # beyond these, so many bytes would serve hardly a scan
_SLAB_GROUPS = 200_000  # sorted together, at most

# `directory[c]` is where the peptidoforms of cell c begin in the stream. It ends with the first cell not precomputed.
PRECOMPUTED = record_type([("stream", array_of("u1")), ("directory", array_of("i8"))])


def precompute(index: Index, combinations: Records, space: Records) -> Records:
    """A PRECOMPUTED record with as many peptidoforms as fit."""
    stream, directory, writer = np.empty(_MOST_BYTES, np.uint8), [np.zeros(1, np.int64)], np.zeros(1, WRITER)
    for low, high in _slabs(index, len(combinations)):
        parts = [_groups(index, choice, combination, low, high) for choice, combination in enumerate(combinations)]
        groups, ticks = map(np.concatenate, zip(*parts, strict=True))
        groups = (groups | ticks % TICKS_PER_CELL << CELL_TICKS_SHIFT)[ticks.argsort(kind="stable")]
        writer["written"] = 0
        if not write_peptidoforms(groups, space, writer, stream):
            break
        ends = np.concatenate((directory[-1][-1:], groups))
        directory.append(ends[np.bincount(ticks // TICKS_PER_CELL - low, minlength=high - low).cumsum()])
    stream.resize(directory[-1][-1] + LARGEST_BYTES, refcheck=False)
    return make_record(PRECOMPUTED, stream=stream, directory=np.concatenate(directory))


def nothing_precomputed() -> Records:
    """For a search of so few scans that it would not pay."""
    return make_record(PRECOMPUTED, stream=np.empty(LARGEST_BYTES, np.uint8), directory=np.zeros(1, np.int64))


def _slabs(index: Index, combinations: int) -> list[tuple[int, int]]:
    """Ranges of cells."""
    if len(index.entries) > _MOST_ENTRIES or combinations > _MOST_COMBINATIONS:
        return []
    edges = index.directory.searchsorted(np.arange(0, len(index.entries), _SLAB_GROUPS // combinations))
    return list(pairwise(sorted({*edges.tolist(), len(index.directory) - 1})))


def _groups(index: Index, choice: int, combination: Record, low: int, high: int) -> tuple[Ints, Ints]:
    """The isomer groups that one combination puts into the cells from `low` up to `high`, and their masses in ticks."""
    shift = combination["ticks"] // TICKS_PER_CELL
    cells = np.arange(max(low - shift - 1, 0), min(high - shift + 1, len(index.directory)))
    if len(cells) < 2:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    starts = index.directory[cells]
    entries = index.entries[starts[0] : starts[-1]]
    ticks = np.repeat(cells[:-1] * TICKS_PER_CELL + combination["ticks"], np.diff(starts))
    ticks += (entries >> TICKS_SHIFT) % TICKS_PER_CELL
    admitted = combination["admits"][entries >> SITES_SHIFT & 255] & ~(entries >> REPEAT_SHIFT) & 1
    kept = np.flatnonzero(admitted & (ticks >= low * TICKS_PER_CELL) & (ticks < high * TICKS_PER_CELL))
    return starts[0] + kept << ENTRY_SHIFT | choice << COMBINATION_SHIFT, ticks[kept]
