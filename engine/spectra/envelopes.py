"""The isotope patterns of an MS1 scan, followed from one scan to the next."""

from dataclasses import dataclass

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA
from pepstream.engine.scan import Scan
from pepstream.engine.spectra.centroid import centroid

_CHARGES = (2, 3, 4)
_HEAVY_ATOM_DA = 1800.0  # a peptide of this mass has a second isotope peak as tall as its first
_RATIO_SLACK = 2.0


@dataclass(frozen=True, slots=True)
class Patterns:
    rt_s: float
    mz: Doubles  # monoisotopic, averaged over `scans`
    charge: Ints
    intensity: Doubles  # of the taller of the first two peaks
    scans: Ints  # in how many MS1 scans in a row it was seen
    growth: Doubles  # its intensity as a multiple of that in the scan before; 1 if it is new


def find_patterns(survey: Scan, ppm: float, before: Patterns | None = None) -> Patterns:
    """Two peaks, of one scan or of two, are taken to belong together within `ppm`."""
    peaks_mz, heights = centroid(survey.mz, survey.intensity) if survey.profile else (survey.mz, survey.intensity)
    real = (peaks_mz > 0) & (heights > 0)
    found = [_of_charge(peaks_mz[real], heights[real].astype(float), charge, ppm) for charge in _CHARGES]
    mz, intensity = map(np.concatenate, zip(*found, strict=True))
    charge = np.repeat(_CHARGES, [len(each) for each, _ in found])
    scans, growth = np.ones(len(mz), np.int64), np.ones(len(mz))
    if before:
        new, old = same_ions(mz, charge, before.mz, before.charge, ppm)
        scans[new] = before.scans[old] + 1
        mz[new] = before.mz[old] + (mz[new] - before.mz[old]) / scans[new]
        growth[new] = intensity[new] / before.intensity[old]
    return Patterns(survey.rt_s or 0.0, mz, charge, intensity, scans, growth)


def pairs_within(values: Doubles, ascending: Doubles, ppm: float) -> tuple[Ints, Ints]:
    """The places, in each array, of all pairs that are so close."""
    first, end = (ascending.searchsorted(values * (1 + side * ppm * 1e-6)) for side in (-1, 1))
    counts = end - first
    places = np.repeat(np.arange(len(values)), counts)
    return places, np.arange(len(places)) + (end - counts.cumsum())[places]


def same_ions(mz: Doubles, charge: Ints, other_mz: Doubles, other_charge: Ints, ppm: float) -> tuple[Ints, Ints]:
    order = other_mz.argsort()
    places, others = pairs_within(mz, other_mz[order], ppm)
    alike = charge[places] == other_charge[order[others]]
    return places[alike], order[others[alike]]


def _of_charge(mz: Doubles, heights: Doubles, charge: int, ppm: float) -> tuple[Doubles, Doubles]:
    step_mz = ISOTOPE_STEP_DA / charge
    first, second = pairs_within(mz + step_mz, mz, ppm)
    ratio = heights[second] / heights[first] / (mz[first] * charge / _HEAVY_ATOM_DA)
    follows = np.zeros(len(mz), bool)
    follows[second[ratio < _RATIO_SLACK]] = True
    starts = (ratio > 1 / _RATIO_SLACK) & (ratio < _RATIO_SLACK) & ~follows[first]
    first, second = first[starts], second[starts]
    return (mz[first] + mz[second] - step_mz) / 2, np.maximum(heights[first], heights[second])
