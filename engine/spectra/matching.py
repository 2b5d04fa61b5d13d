"""Which peaks lie at which m/z. The one rule: plus or minus a tolerance, both ends included."""

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.scan import Scan


def within(ascending: Doubles, centres: Doubles, tolerance: float | Doubles) -> tuple[Ints, Ints]:
    """For each centre, the start and the end of the slice of `ascending` that lies within the tolerance."""
    return ascending.searchsorted(centres - tolerance), ascending.searchsorted(centres + tolerance, "right")


def all_pairs(ascending: Doubles, centres: Doubles, tolerance: float | Doubles) -> tuple[Ints, Ints]:
    """Every pair within the tolerance, as an index into `centres` and one into `ascending`."""
    first, end = within(ascending, centres, tolerance)
    counts = end - first
    indices = np.repeat(np.arange(len(centres)), counts)
    return indices, np.arange(len(indices)) + (end - counts.cumsum())[indices]


def highest_peaks(scan: Scan, ions_mz: Doubles, tolerance_mz: float) -> Ints:
    """For each ion, the index of the highest peak within the tolerance, or -1. A peak without intensity is none."""
    ions, peaks = all_pairs(scan.mz, ions_mz, tolerance_mz)
    heights = scan.intensity[peaks]
    order = np.argsort(-heights, kind="stable")[: np.count_nonzero(heights > 0)]
    matched, first = np.unique(ions[order], return_index=True)
    highest = np.full(len(ions_mz), -1)
    highest[matched] = peaks[order[first]]
    return highest
