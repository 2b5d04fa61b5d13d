"""The memory that one search after another works in."""

import numpy as np

from pepstream.engine.arrays import Ints
from pepstream.engine.search.packing import most_bytes
from pepstream.engine.search.workspace import WORK

_HUGE_PAGE_BYTES, _LINE_BYTES = 2 << 20, 64


class Buffers:
    """For a table of so many `bins`, and scans of up to so many `peaks`."""

    def __init__(self, name_starts: Ints, bins: int, peaks: int) -> None:
        self.bins, self.peaks = bins, peaks
        self.work, peak_bins, room, table = _together((WORK, 1), ("i8", peaks), ("f4", 4 * peaks), ("f4", bins))
        proteins, answer = np.zeros((2, len(name_starts)), np.int64), np.empty(most_bytes(name_starts), np.uint8)
        self.arguments = self.work, table, peak_bins, room.reshape(4, peaks), proteins, answer
        self.answer, self.site_chance = answer.data, self.work["site_chance"][0].data  # quicker than arrays
        self.features = self.work["features"][0]


def _together(*arrays: tuple[np.dtype[np.void] | str, int]) -> list[np.ndarray]:
    """Zeroed arrays in one block, so large that numpy asks for huge pages. Those spare scattered reads a page walk."""
    sizes = [np.dtype(kind).itemsize * count for kind, count in arrays]
    block = np.zeros(sum(sizes) + len(sizes) * _LINE_BYTES + 2 * _HUGE_PAGE_BYTES, np.uint8)
    at, views = -block.ctypes.data % _HUGE_PAGE_BYTES, []
    for (kind, _), size in zip(arrays, sizes, strict=True):
        views.append(block[at : at + size].view(kind))
        at += size + -size % _LINE_BYTES
    return views
