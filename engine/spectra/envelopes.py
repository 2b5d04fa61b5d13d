"""Isotope envelopes: which peaks belong to one, and those of an MS1 scan, followed from one scan to the next."""

from dataclasses import dataclass

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA
from pepstream.engine.scan import Scan
from pepstream.engine.spectra.centroid import centroid
from pepstream.engine.spectra.matching import all_pairs

_CHARGES = (2, 3, 4)
_HEAVY_ATOM_DA = 1800.0  # a peptide of this mass has a second isotope peak as tall as its first
_RATIO_SLACK = 2.0


@dataclass(frozen=True, slots=True)
class Patterns:
    """An MS1 scan's isotope envelopes, one in each place of the arrays."""

    rt_s: float
    mz: Doubles  # monoisotopic, averaged over `scans`
    charge: Ints
    intensity: Doubles  # of the taller of the first two peaks
    scans: Ints  # in how many MS1 scans in a row it was seen
    growth: Doubles  # its intensity as a multiple of that in the scan before; 1 if it is new


def find_patterns(ms1: Scan, ppm: float, before: Patterns | None = None) -> Patterns:
    """Two peaks, of one scan or of two, are taken to belong together within `ppm`."""
    peaks_mz, heights = centroid(ms1.mz, ms1.intensity) if ms1.profile else (ms1.mz, ms1.intensity)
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
    return Patterns(ms1.rt_s or 0.0, mz, charge, intensity, scans, growth)


def pairs_within(values: Doubles, ascending: Doubles, ppm: float) -> tuple[Ints, Ints]:
    """The indices, in each array, of all pairs that are so close."""
    return all_pairs(ascending, values, values * ppm * 1e-6)


def same_ions(mz: Doubles, charge: Ints, other_mz: Doubles, other_charge: Ints, ppm: float) -> tuple[Ints, Ints]:
    """The indices, in each list, of all pairs of one charge that lie within `ppm`."""
    order = other_mz.argsort()
    places, others = pairs_within(mz, other_mz[order], ppm)
    alike = charge[places] == other_charge[order[others]]
    return places[alike], order[others[alike]]


def isotope_pairs(
    mz: Doubles, heights: Doubles, charge: int, tolerance_mz: float | Doubles
) -> tuple[Ints, Ints, Doubles]:
    """The pairs of peaks of which the second may be the next isotope of the first, and how tall it is for that.

    The last is 1 where the two heights are those of a typical peptide's first two isotope peaks. Later isotopes fall
    off faster, so a pair may be any amount below that, but not far above it. Heights must be positive.
    """
    first, second = all_pairs(mz, mz + ISOTOPE_STEP_DA / charge, tolerance_mz)
    ratio = heights[second] / heights[first] / (mz[first] * charge / _HEAVY_ATOM_DA)
    possible = ratio < _RATIO_SLACK
    return first[possible], second[possible], ratio[possible]


def _of_charge(mz: Doubles, heights: Doubles, charge: int, ppm: float) -> tuple[Doubles, Doubles]:
    step_mz = ISOTOPE_STEP_DA / charge
    first, second, ratio = isotope_pairs(mz, heights, charge, (mz + step_mz) * ppm * 1e-6)
    follows = np.zeros(len(mz), bool)
    follows[second] = True
    starts = (ratio > 1 / _RATIO_SLACK) & ~follows[first]
    first, second = first[starts], second[starts]
    return (mz[first] + mz[second] - step_mz) / 2, np.maximum(heights[first], heights[second])
