"""Which peaks of a fragment spectrum may be isotopes of each other. Those of MS1 scans are found in `engine.ms1`."""

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA
from pepstream.engine.spectra.matching import all_pairs

HEAVY_ATOM_DA = 1800.0  # a peptide of this mass has a second isotope peak as tall as its first
_RATIO_SLACK = 2.0


def isotope_pairs(
    mz: Doubles, heights: Doubles, charge: int, tolerance_mz: float | Doubles
) -> tuple[Ints, Ints, Doubles]:
    """The pairs of peaks of which the second may be the next isotope of the first, and how tall it is for that.

    The last is 1 where the two heights are those of a typical peptide's first two isotope peaks. Later isotopes fall
    off faster, so a pair may be any amount below that, but not far above it. Heights must be positive.
    """
    first, second = all_pairs(mz, mz + ISOTOPE_STEP_DA / charge, tolerance_mz)
    ratio = heights[second] / heights[first] / (mz[first] * charge / HEAVY_ATOM_DA)
    possible = ratio < _RATIO_SLACK
    return first[possible], second[possible], ratio[possible]
