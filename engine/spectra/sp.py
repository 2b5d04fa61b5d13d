"""Sp, SEQUEST's preliminary score (Eng, McCormack and Yates, 1994)."""

from typing import TypeVar

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.masses import PROTON_DA, mass_of
from pepstream.engine.chemistry.peptide import Peptide, fragment_charges
from pepstream.engine.scan import Scan

SP_BINS = 200  # only the highest so many bins count

Term = TypeVar("Term", float, Doubles)


def sp_formula(summed: Term, matched: Term, consecutive: Term, predicted: Term, immonium: Term) -> Term:
    """The paper's equation. `summed` is the matched ions' heights, on a scale where the highest peak has 100."""
    return summed * matched * (1 + 0.075 * consecutive) * (1 + immonium) / predicted


def sp(scan: Scan, peptide: Peptide, charge: int, bin_width: float, ions: str) -> float:
    """The feature `sp` that the search would give this peptide as its best match. `scan` must be centroided.

    As in Comet, and unlike the paper, a height is the root of the intensity, an ion must fall into the peak's own bin,
    fragments may be multiply charged, and there is no term for immonium ions.
    """

    def bins_of(mz: Doubles) -> Ints:
        return (mz * (1 / bin_width) + (1.0 if bin_width < 0.5 else 0.6)).astype(np.int64)

    mass_da = mass_of(scan.precursor.mz, charge) if scan.precursor else peptide.mass_da
    kept = (scan.mz < mass_da + PROTON_DA + 2) & (scan.intensity > 0)
    if not kept.any():
        return 0.0
    bins, firsts = np.unique(bins_of(scan.mz[kept]), return_index=True)
    heights = np.maximum.reduceat(np.sqrt(scan.intensity[kept]), firsts).astype(float)
    heights[heights < np.sort(heights)[-SP_BINS:][0]] = 0
    ladders = [
        peptide.fragment_mz(each, z) for each in ("cz" if ions == "cz" else "by") for z in fragment_charges(charge)
    ]
    wanted = bins_of(np.array(ladders))
    nearest = bins.searchsorted(wanted).clip(max=bins.size - 1)
    found = np.where(bins[nearest] == wanted, 100 * heights[nearest] / heights.max(), 0)
    matched, consecutive = np.count_nonzero(found), np.count_nonzero(found[:, 1:] * found[:, :-1])
    return sp_formula(float(found.sum()), float(matched), float(consecutive), float(max(found.size, 1)), 0.0)
