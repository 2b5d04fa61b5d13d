"""Peak picking for scans that arrive as raw profile points."""

import numpy as np

from pepstream.engine.arrays import Doubles, Floats

# A step this many times longer than the one on the other side of a point is a stretch whose zeros were left out.
_GAP_RATIO = 2.5
_FEWEST_EVEN = 0.2  # a lone ion between two zeros makes a third of its steps even; centroids reach a tenth
_LONGEST_STEP_MZ = 0.4


def even_share(mz: Doubles) -> float:
    """The share of points that lie midway between two near neighbours: high in a profile, low among centroids."""
    step = np.diff(mz)
    even = (np.abs(step[1:] - step[:-1]) < 0.1 * step[1:]) & (step[1:] < _LONGEST_STEP_MZ)
    return np.count_nonzero(even) / max(even.size, 1)


def centroid(mz: Doubles, intensity: Floats) -> tuple[Doubles, Floats]:
    """One peak for each local maximum: the top of the Gaussian through it and its two neighbours.

    The intensity is the peak's height. A maximum that lacks a neighbour on one side gets the weighted mean of
    the points that it has, so a lone point stays as it is. `mz` must ascend.
    """
    if even_share(mz) < _FEWEST_EVEN:  # converters do label centroids as profile
        return mz[intensity > 0], intensity[intensity > 0]
    height = np.concatenate(([0.0], np.maximum(intensity, 0), [0.0]))
    step = np.concatenate(([np.inf], np.diff(mz), [np.inf]))
    before, after = step[:-1], step[1:]
    usual = np.minimum(before, after)
    left = np.where(before <= _GAP_RATIO * usual, height[:-2], 0)
    right = np.where(after <= _GAP_RATIO * usual, height[2:], 0)
    apex = np.flatnonzero((height[1:-1] > left) & (height[1:-1] >= right))
    left, top, right = left[apex], height[apex + 1], right[apex]
    before, after = np.where(left > 0, before[apex], 0), np.where(right > 0, after[apex], 0)

    shift = (right * after - left * before) / (left + top + right)
    fit = np.flatnonzero((before > 0) & (after > 0))
    # A Gaussian's logarithm is a parabola, whose slope falls linearly between the middles of the two steps.
    rise, fall = np.log(top[fit] / left[fit]) / before[fit], np.log(top[fit] / right[fit]) / after[fit]
    shift[fit] = (rise * after[fit] - fall * before[fit]) / (2 * (rise + fall))
    return mz[apex] + shift, top.astype(np.float32)
