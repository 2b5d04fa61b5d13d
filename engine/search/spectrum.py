"""The spectrum's side of XCorr: a table with the score that an ion earns in each bin."""

import math

import numpy as np

from pepstream.engine.arrays import Doubles, Floats, Ints
from pepstream.engine.compiled.intrinsics import LANES, add_scaled
from pepstream.engine.compiled.kernels import Record, step, unsigned
from pepstream.engine.search.workspace import REACH, STAMP_BINS


@step
def bin_peaks(
    mz: Doubles, intensity: Floats, mh_da: float, end: int, scoring: Record, work: Record, bins: Ints, heights: Floats
) -> int:
    """Write the bins below `end` that count, with their heights, and return how many there are.

    A bin's height is the root of its largest peak, scaled to 50 in each of ten windows. Those under a twentieth
    of the largest are dropped. `mz` must be ascending.
    """
    count, highest, tallest = 0, -1, 0.0
    for i in range(len(mz)):
        if 0 < intensity[i] < math.inf and 0 <= mz[i] < mh_da + 50:
            at, height = int(mz[i] * scoring.bins_per_mz + scoring.bin_origin), math.sqrt(intensity[i])
            if at < end:
                if at == highest:
                    count -= 1
                    height = max(height, heights[unsigned(count)])
                bins[unsigned(count)], heights[unsigned(count)] = at, height
                tallest = max(tallest, height)
                count += 1
            highest = max(highest, at)
    windows_per_bin = 1 / (max(highest, 0) // 10 + 1)
    for window in range(10):
        work.window_top[window] = 0
    for i in range(count):
        window = unsigned((bins[i] + 0.5) * windows_per_bin)
        work.window_top[window] = max(work.window_top[window], heights[i])
    kept = 0
    for i in range(count):
        at, height = bins[i], heights[i]
        bins[unsigned(kept)] = at
        heights[unsigned(kept)] = 50 * height / work.window_top[unsigned((at + 0.5) * windows_per_bin)]
        kept += height > 0.05 * tallest
    return kept


@step
def stamp_peaks(bins: Ints, heights: Floats, count: int, end: int, scoring: Record, table: Floats) -> float:
    """Fill the table for bins up to `end`, and return the depth of the background where it is deepest beside a peak."""
    # Between two scans the table leaves the cache. One sweep fetches it far quicker than the ions' scattered reads.
    for at in range(unsigned(min(2 * scoring.margin + end + STAMP_BINS, len(table)))):
        table[at] = 0
    for i in range(count):
        # On whole vectors, a stamp can read what the last one wrote without waiting for it to reach the cache.
        first, height = scoring.margin + bins[i] - REACH, heights[i]
        shift = first & LANES - 1
        for j in range(0, STAMP_BINS, LANES):
            add_scaled(table, first - shift + j, scoring.stamp, LANES - shift + j, height)
    deepest = np.float32(0)
    for i in range(count):
        deepest = min(deepest, table[unsigned(scoring.margin + bins[i] + 2)])
    return -float(deepest)
