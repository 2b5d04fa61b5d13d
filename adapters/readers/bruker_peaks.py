"""The points of a timsTOF frame: how they are stored, and how they become peaks.

A frame is some hundreds of TOF spectra ("scans"), one for each step of the mobility ramp. An ion leaves a few points in
each of some tens of them, and most other points are single ions of noise.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pepstream.engine.arrays import Doubles

Whole = NDArray[np.intp]

# Points are gathered in cells about half as wide as a peak is at half its height.
_CELL_PPM, _CELL_MOBILITY = 15, 0.012
_FEWEST_MS1_POINTS = 3
MOST_MS1_PEAKS = 30_000


def unpack(data: bytes, scans: int) -> tuple[Whole, Whole, Whole]:
    """Each point's scan, digitizer index and intensity, from a frame after decompression. ValueError if damaged.

    The data are 32-bit numbers whose bytes lie in four planes: the number of scans, twice the number of points in each
    scan but the last, and then for each point the step from the index before it and the intensity.
    """
    numbers = np.frombuffer(data, np.uint8).reshape(4, -1).T.copy().view("<u4").ravel().astype(np.intp)
    steps, intensity = numbers[scans:].reshape(-1, 2).T
    starts = np.concatenate([[0], np.cumsum(numbers[1:scans] // 2)])
    if starts[-1] > steps.size:
        raise ValueError("its scans list more points than it has")
    scan = np.repeat(np.arange(scans), np.diff(starts, append=steps.size))
    total = np.concatenate([[0], np.cumsum(steps)])
    return scan, total[1:] - total[starts][scan] - 1, intensity


def centroid_ms2(mz: Doubles, intensity: Doubles) -> tuple[Doubles, Doubles]:
    """Peaks in m/z alone. A single ion can be a fragment, so every point is kept."""
    cells, cell = np.unique(_mz_cells(mz), return_inverse=True)
    peak = _summits(np.bincount(cell, intensity), [_neighbours(cells, 1)])[cell]
    total, (mz,) = _means(peak, intensity, mz)
    return mz, total


def centroid_ms1(mz: Doubles, mobility: Doubles, intensity: Doubles) -> tuple[Doubles, Doubles, Doubles]:
    """The m/z, intensity and 1/K0 of the strongest peaks in both dimensions, in ascending order of m/z."""
    row = 1 << 24  # more than there are cells of m/z
    cells, cell = np.unique((mobility / _CELL_MOBILITY).astype(np.intp) * row + _mz_cells(mz), return_inverse=True)
    height = np.bincount(cell, intensity)
    pairs = [_neighbours(cells, step) for step in (row, 1, row - 1, row + 1)]
    smooth, (lower, upper) = 2 * height, pairs[0]  # along the mobility, or noise would split a weak peak
    smooth[lower] += height[upper]
    smooth[upper] += height[lower]
    peak = _summits(smooth, pairs)[cell]
    kept = np.bincount(peak)[peak] >= _FEWEST_MS1_POINTS
    total, (mz, mobility) = _means(peak[kept], intensity[kept], mz[kept], mobility[kept])
    strongest = np.argsort(-total, kind="stable")[:MOST_MS1_PEAKS]
    order = strongest[np.argsort(mz[strongest], kind="stable")]
    return mz[order], total[order], mobility[order]


def _mz_cells(mz: Doubles) -> Whole:
    return (np.log(mz) * (1e6 / _CELL_PPM)).astype(np.intp)


def _neighbours(cells: Whole, step: int) -> tuple[Whole, Whole]:
    """The places of all pairs of cells that lie `step` apart."""
    upper = np.searchsorted(cells, cells + step).clip(max=cells.size - 1)
    lower = np.flatnonzero(cells[upper] == cells + step)
    return lower, upper[lower]


def _summits(height: NDArray[Any], pairs: list[tuple[Whole, Whole]]) -> Whole:
    """For each cell, the local maximum that is reached by always going to the highest neighbour."""
    best = np.arange(height.size)
    for lower, upper in pairs:
        for cell, other in ((lower, upper), (upper, lower)):
            gain = height[other] - height[best[cell]]
            better = (gain > 0) | ((gain == 0) & (other < best[cell]))
            best[cell[better]] = other[better]
    while not np.array_equal(further := best[best], best):
        best = further
    return best


def _means(peak: Whole, intensity: Doubles, *values: Doubles) -> tuple[Doubles, list[Doubles]]:
    """Each peak's summed intensity, and its weighted mean of each of the values."""
    total = np.bincount(peak, intensity).astype(np.float64)
    used = total > 0
    return total[used], [np.bincount(peak, intensity * each)[used] / total[used] for each in values]
