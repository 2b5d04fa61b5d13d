"""What a spectrum shows without any database: a polymer, a peptide, a label."""

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, RESIDUE_DA, STANDARD_RESIDUES, formula_mass_da
from pepstream.engine.scan import Scan
from pepstream.engine.spectra.centroid import centroid

_PEG_RUNGS = formula_mass_da("C2H4O") * np.array([[-2, -1, 1, 2]]) / np.array([[1], [2]])  # at charges 1 and 2
_ISOTOPES = ISOTOPE_STEP_DA * np.array([[1, 2]]) / np.array([[2], [3]])  # at charges 2 and 3
_TMT_REPORTERS = (126.128, 127.128, 128.131, 129.135, 130.138, 131.141)  # between the N and C forms
_LADDER_GAPS = 5
_STEPS_PER_DA = 200
_IS_RESIDUE = np.zeros(200 * _STEPS_PER_DA, np.bool_)  # by mass, to within about 0.0075 Da
_IS_RESIDUE[[round(RESIDUE_DA[r] * _STEPS_PER_DA) + step for r in STANDARD_RESIDUES for step in (-1, 0, 1)]] = True


def polymer_share(scan: Scan) -> float:
    """The part of an MS1 scan's ion current that lies inside ladders of polyethylene glycol."""
    mz, intensity = centroid(scan.mz, scan.intensity) if scan.profile else (scan.mz, scan.intensity)
    tallest = _tallest(intensity, 60)
    if len(tallest) < 5:
        return 0.0
    peaks = mz[tallest]
    rungs = _has_peaks(peaks, peaks + _PEG_RUNGS[:, :, None], 0.01)  # by charge, rung and peak
    singly, doubly = np.logical_and.reduce(rungs, axis=1)
    in_ladder = tallest[singly | doubly]
    return float(intensity[in_ladder].sum() / intensity.sum()) if len(in_ladder) else 0.0


def multiply_charged_ions(scan: Scan) -> int:
    """About how many isotope patterns of charge 2 or 3 there are among an MS1 scan's tallest peaks."""
    mz, intensity = centroid(scan.mz, scan.intensity) if scan.profile else (scan.mz, scan.intensity)
    peaks = mz[_tallest(intensity, 400)]
    if len(peaks) < 3:
        return 0
    leads = _has_peaks(peaks, peaks[:, None, None] + _ISOTOPES, 0.006).all(axis=2)
    follows = _has_peaks(peaks, peaks[:, None] - _ISOTOPES[:, 0], 0.006)
    return int(np.count_nonzero((leads & ~follows).any(axis=1)))


def reads_as_peptide(scan: Scan) -> bool:
    """Whether a row of residues can be read from the tallest fragments. It takes high resolution to say yes."""
    if scan.profile or scan.analyzer == "ion_trap":
        return False
    mz = scan.mz[_tallest(scan.intensity, 40)]
    gaps = np.rint((mz[:, None] - mz) * _STEPS_PER_DA).astype(np.int64)
    follows = _IS_RESIDUE.take(gaps, mode="clip")
    ends = follows.any(axis=1)
    for _ in range(_LADDER_GAPS - 1):
        ends = follows @ ends
    return bool(ends.any())


def has_tmt_reporters(scan: Scan) -> bool:
    """Whether at most one of the six is missing."""
    mz, missing = scan.mz, 0
    if not len(mz) or mz.item(0) >= 127:
        return False
    for reporter in _TMT_REPORTERS:
        place = mz.searchsorted(reporter - 0.007)
        if not (place < len(mz) and mz.item(place) - reporter <= 0.007):
            missing += 1
        if missing > 1:
            return False
    return True


def _tallest(intensity: np.ndarray, count: int) -> np.ndarray:
    """Their places, in order of m/z."""
    if len(intensity) <= count:
        return np.flatnonzero(intensity)
    return np.sort(intensity.argpartition(-count)[-count:])


def _has_peaks(mz: Doubles, wanted: Doubles, tolerance: float) -> np.ndarray:
    found: np.ndarray = np.abs(mz.take(mz.searchsorted(wanted - tolerance), mode="clip") - wanted) <= tolerance
    return found
