"""Robust averages over many values at once. NaN is missing."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.confidence.trend import Trend

_REACH = 1.5  # widths of that stretch. More would be steadier, but be drawn to a second mode


def medians(values: Doubles) -> Doubles:
    """Along the last axis. As np.nanmedian, but quick for short rows, and silent about empty ones."""
    ordered, counts = np.sort(values), np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    middle: Doubles = np.take_along_axis(ordered, (counts - 1) // 2, -1) + np.take_along_axis(ordered, counts // 2, -1)
    return middle[..., 0] / 2


def middles_by(keys: Ints, values: Doubles, size: int) -> tuple[Doubles, Doubles]:
    """For each key below `size`, the two middle ones of its values. They are the same if it has an odd number."""
    keys, values = keys[there := ~np.isnan(values)], values[there]
    ordered, counts = np.append(values[np.lexsort((values, keys))], np.nan), np.bincount(keys, minlength=size)
    starts = counts.cumsum() - counts
    lower, upper = (ordered[np.where(counts, starts + middle, -1)] for middle in ((counts - 1) // 2, counts // 2))
    return lower, upper


def most_common(values: Doubles, share: float) -> float:
    """The mode: from the middle of the shortest stretch that holds this share, climb with Tukey's weights."""
    values, count = np.sort(values), int(share * len(values))
    widths = values[count:] - values[: len(values) - count]
    centre, reach = float(values[widths.argmin() + count // 2]), _REACH * widths.min()
    for _ in range(30 if reach > 1e-9 else 0):
        near = values[slice(*values.searchsorted([centre - reach, centre + reach]))]
        centre = float(np.average(near, weights=(1 - ((near - centre) / reach) ** 2) ** 2))
    return centre


def running_median(times: Doubles, values: Doubles) -> Trend:
    """A curve through points in any order, of which a good share may be wrong. More points give it more detail."""
    order = times.argsort(kind="stable")
    times, values = times[order], values[order]
    width = min(2 * math.isqrt(len(times)) + 1, len(times))
    starts = np.unique(np.linspace(0, len(times) - width, 1 + 2 * len(times) // width).astype(int))
    knots, curve = medians(sliding_window_view(times, width)[starts]), np.zeros(len(starts))
    for _ in range(2):  # where the curve is steep, the median of a stretch is good only once the slope is taken off
        curve += medians(sliding_window_view(values - np.interp(times, knots, curve), width)[starts])
    return Trend(knots.tolist(), curve.tolist())
