"""A scan's charges and fragment peaks, for the methods that read peaks one by one."""

from collections.abc import Iterable

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA, mass_of
from pepstream.engine.scan import Scan
from pepstream.engine.settings import HIGHEST_CHARGE
from pepstream.engine.spectra.centroid import centroid
from pepstream.engine.spectra.envelopes import isotope_pairs

FINE_TOLERANCE_DA = 0.06  # at or below it, isotope peaks tell a fragment's charge
_HEAVIEST_DA = 6000
_MOST_PEAKS = 1000
_COARSE_RATIO = 1.25  # stricter at unit resolution, where unrelated ions are often one unit apart


def precursor_charges(scan: Scan, fallback: Iterable[int]) -> list[int]:
    """None for a scan that is not the MS2 of a peptide."""
    precursor = scan.precursor
    if scan.level != 2 or precursor is None:
        return []
    charges = (precursor.charge,) if precursor.charge else precursor.possible_charges or fallback
    return [z for z in charges if 0 < z <= HIGHEST_CHARGE and 150 < mass_of(precursor.mz, z) < _HEAVIEST_DA]


def fragment_peaks(scan: Scan, charge: int, tolerance_da: float) -> tuple[Doubles, Doubles]:
    """Ascending m/z and intensity, without the precursor and without isotope peaks.

    Where the isotopes show a higher charge, the peak is moved to its singly charged m/z.
    """
    assert scan.precursor
    mz, intensity = centroid(scan.mz, scan.intensity) if scan.profile else (scan.mz, scan.intensity)
    highest_mz = mass_of(scan.precursor.mz, charge) - 10
    beyond = mz - scan.precursor.mz
    unbroken = (beyond > -tolerance_da - 0.01) & (beyond < 3.1 * ISOTOPE_STEP_DA / charge)
    usable = np.flatnonzero((intensity > 0) & (mz > 0) & (mz < highest_mz) & ~unbroken)
    usable = np.sort(usable[np.argsort(-intensity[usable], kind="stable")[:_MOST_PEAKS]])
    mz, height = mz[usable], intensity[usable].astype(np.float64)
    if not mz.size:
        return mz, height
    fine = tolerance_da <= FINE_TOLERANCE_DA
    own_charge, is_isotope, total = np.zeros(mz.size, np.int64), np.zeros(mz.size, np.bool_), height.copy()
    for z in range(min(charge, 3) if fine else 1, 0, -1):
        first, second, ratio = isotope_pairs(mz, height, z, tolerance_da * 0.6 if fine else min(tolerance_da, 0.3))
        leads = (own_charge[first] == 0) & ((mz[first] - PROTON_DA) * z < highest_mz) & (fine | (ratio < _COARSE_RATIO))
        first, second = first[leads], second[leads]
        own_charge[first], is_isotope[second] = z, True
        np.add.at(total, first, height[second] * fine)
    mz = ((mz - PROTON_DA) * own_charge.clip(1) + PROTON_DA)[~is_isotope]
    order = np.argsort(mz, kind="stable")
    mz, total = mz[order], total[~is_isotope][order]
    # One ion seen at two charges is one peak, as are the shoulders of a broad one.
    kept = np.ones(mz.size, np.bool_)
    for i in np.flatnonzero(np.diff(mz) < tolerance_da * 0.6).tolist():
        weaker = i if total[i] < total[i + 1] else i + 1
        kept[weaker] = False
        total[2 * i + 1 - weaker] += total[weaker]
    return mz[kept], total[kept]
