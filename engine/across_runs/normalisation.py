"""One factor for each sample, for the amount that was loaded.

A median of the proteins' ratios is pulled aside when many change in one direction. The most common ratio is not.
"""

import numpy as np

from pepstream.engine.across_runs.medians import most_common
from pepstream.engine.arrays import Doubles

FEWEST_PROTEINS = 10

_DENSEST_SHARE = 0.4  # the unchanged proteins must be the largest group, and about this share at least


def loading_factors(amounts: Doubles) -> Doubles:
    """What to multiply each column of proteins by. NaN for one that shares too few with the most complete column."""
    logs = np.log(amounts)
    ratios = logs[:, np.isnan(logs).sum(axis=0).argmin(), None] - logs
    shared = [column[~np.isnan(column)] for column in ratios.T]
    shifts = np.array([most_common(own, _DENSEST_SHARE) if len(own) >= FEWEST_PROTEINS else np.nan for own in shared])
    factors: Doubles = np.exp(shifts - (0 if np.isnan(shifts).all() else np.nanmedian(shifts)))
    return factors
