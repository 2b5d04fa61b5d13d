"""One factor for each sample, for the amount that was loaded.

A median of the proteins' ratios is pulled aside when many change in one direction. The most common ratio is not.
"""

import numpy as np

from pepstream.engine.arrays import Doubles

FEWEST_PROTEINS = 10

_DENSEST_SHARE = 0.4  # the unchanged proteins must be the largest group, and about this share at least
_REACH = 1.5  # in widths of the densest stretch


def loading_factors(amounts: Doubles) -> Doubles:
    """What to multiply each column of proteins by. NaN for one that shares too few with the most complete column."""
    logs = np.log(amounts)
    ratios = logs[:, np.isnan(logs).sum(axis=0).argmin(), None] - logs
    shared = [column[~np.isnan(column)] for column in ratios.T]
    shifts = np.array([most_common(own) if len(own) >= FEWEST_PROTEINS else np.nan for own in shared])
    factors: Doubles = np.exp(shifts - (0 if np.isnan(shifts).all() else np.nanmedian(shifts)))
    return factors


def most_common(values: Doubles) -> float:
    """The mode: from the middle of the densest stretch, climb to the top with Tukey's weights."""
    values, count = np.sort(values), int(_DENSEST_SHARE * len(values))
    widths = values[count:] - values[: len(values) - count]
    centre, reach = float(values[widths.argmin() + count // 2]), _REACH * widths.min()
    for _ in range(30 if reach else 0):
        near = values[slice(*values.searchsorted([centre - reach, centre + reach]))]
        centre = float(np.average(near, weights=(1 - ((near - centre) / reach) ** 2) ** 2))
    return centre
