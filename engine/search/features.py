"""What a match's fragments say beyond its XCorr, as numbers for rescoring.

Only the spectrum and the residue masses go in, so nothing here can tell a decoy from a wrong target.
"""

import math

import numba
import numpy as np

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.chemistry.masses import (
    AMMONIA_DA,
    ISOTOPE_STEP_DA,
    PROTON_DA,
    RESIDUE_DA,
    SERIES_SHIFT_DA,
    WATER_DA,
)

# With electron-based activation, c stands in for b and z for y.
FRAGMENT_FEATURES = (
    "sp",  # SEQUEST's preliminary score
    "ions_matched",  # ions in one of the 200 highest bins
    "ions_total",
    "b_evidence",  # log likelihood ratio of the singly charged ions: real fragments against chance
    "y_evidence",
    "multiple_evidence",  # the same for ions of higher charge
    "loss_evidence",  # the same for losses of water and ammonia from matched ions
    "isotope_evidence",  # matched peaks that lead an isotope pattern, less those that trail in one
    "explained_intensity",  # share of the square-rooted intensity
    "explained_top",  # share of the highest peaks, the highest counting most
    "b_ladder",  # longest unbroken run
    "y_ladder",
    "bonds_seen",  # share of the peptide bonds with an ion
    "complements",  # bonds seen from both sides
    "fragment_error",  # mean distance of the matched peaks, in tolerances
    "fragment_scatter",  # their spread around the scan's own mass offset, in tolerances
    "cleavage_pattern",  # correlation of intensity with how readily each bond breaks
)
SEARCH_FEATURES = ("tailor", "delta_last", "variable_mods", "specific_ends")  # the search fills these in
FEATURE_NAMES = FRAGMENT_FEATURES + SEARCH_FEATURES

_SP_BINS = 200
_CELL_MZ = 4.0  # peaks are found through a table with a cell of this width
_NEARBY_CELLS = 12  # a peak is ranked among those this many cells to either side
_NEARBY_MZ = (2 * _NEARBY_CELLS + 1) * _CELL_MZ
_LOWEST_MZ = 140.0  # below lie the reporter ions of TMT and iTRAQ, and most immonium ions
_C_SHIFT_DA, _Z_SHIFT_DA = SERIES_SHIFT_DA["c"], SERIES_SHIFT_DA["z"]


def _by_nominal_mass(**values: float) -> Doubles:
    table = np.zeros(200)
    for letter, value in values.items():
        table[int(RESIDUE_DA[letter])] = value
    return table


# How a residue eases or hinders collisional cleavage of the bond after it and of the bond before it.
_EASE_AFTER = _by_nominal_mass(P=-1.5, G=-1.0, S=-0.5, V=0.5, L=0.5, D=0.5, H=0.5)
_EASE_BEFORE = _by_nominal_mass(P=1.5, G=0.5, S=0.5, V=-0.25, L=-0.25)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def describe(
    mz: Doubles,
    intensity: Floats,
    residue_masses_da: Doubles,
    charge: int,
    precursor_mz: float,
    bin_width: float,
    cz_only: bool,
    out: Floats,
) -> None:
    """Write FRAGMENT_FEATURES to the start of `out`. `mz` ascends; the masses include all modifications."""
    bonds = residue_masses_da.size - 1
    charges = max(1, min(charge - 1, 3))
    tolerance = bin_width if bin_width < 0.5 else bin_width / 2
    per_bin, bin_shift = 1 / bin_width, 1.0 if bin_width < 0.5 else 0.6
    highest_mz = (precursor_mz - PROTON_DA) * charge + PROTON_DA + 2
    last_cell = int(highest_mz / _CELL_MZ) + 1

    # One pass gives each peak's height, the first peak of each cell, and for Sp the highest peak of each bin.
    first = np.empty(last_cell + 1, np.int32)
    heights = np.empty(3 * mz.size + bonds, np.float32)
    bin_height, unclaimed, bond_height = heights[mz.size :], heights[2 * mz.size :], heights[3 * mz.size :]
    peaks = cell = bins = 0
    previous_bin, tallest, total = -1, 1e-30, 1e-30
    while peaks < mz.size and mz[peaks] < highest_mz:
        height = math.sqrt(max(intensity[peaks], np.float32(0)))
        while cell * _CELL_MZ <= mz[peaks]:
            first[cell] = peaks
            cell += 1
        this_bin = int(mz[peaks] * per_bin + bin_shift)
        if bins == 0 or this_bin != previous_bin:
            bin_height[bins] = 0
            bins += 1
        bin_height[bins - 1] = max(bin_height[bins - 1], height)
        heights[peaks] = height
        unclaimed[peaks] = height if mz[peaks] > _LOWEST_MZ and abs(mz[peaks] - precursor_mz) > 2 else 0
        total += unclaimed[peaks]
        previous_bin, tallest = this_bin, max(tallest, height)
        peaks += 1
    for i in range(cell, last_cell + 1):
        first[i] = peaks
    for i in range(len(FRAGMENT_FEATURES)):
        out[i] = 0
    for bond in range(bonds):
        bond_height[bond] = 0

    sp_ions = sp_runs = b_bonds = y_bonds = 0
    sp_height = 0.0
    # Two made-up ions with the errors of chance matches keep a handful of lucky ones from looking precise.
    weight, distance, error_error, error_mz, mz_mz = 2.0, 1.0, 2 / 3, 0.0, 1e-9
    for series in range(2):
        shift_da = (_Z_SHIFT_DA if cz_only else WATER_DA) if series else (_C_SHIFT_DA if cz_only else 0.0)
        for z in range(1, charges + 1):
            kind, seen = (5, 0.2) if z > 1 else (4, 0.6) if series else (3, 0.35)  # how often a real one shows
            mass_da, run, sp_before, ratio, loss_ratio = shift_da, 0, False, 1.0, 1.0
            for step in range(bonds):
                bond = bonds - 1 - step if series else step
                mass_da += residue_masses_da[bond + series]
                ion_mz = mass_da / z + PROTON_DA

                ion_bin, height = int(ion_mz * per_bin + bin_shift), np.float32(0)
                i = first[min(max(int((ion_mz - bin_width) / _CELL_MZ), 0), last_cell)]
                while i < peaks and mz[i] < ion_mz + bin_width:
                    if int(mz[i] * per_bin + bin_shift) == ion_bin:
                        height = max(height, heights[i])
                    i += 1
                in_sp = height > 0 and (bins <= _SP_BINS or _higher(bin_height[:bins], height) < _SP_BINS)
                sp_ions, sp_runs = sp_ions + in_sp, sp_runs + (in_sp and sp_before)
                sp_height, sp_before = sp_height + height * in_sp, in_sp

                if ion_mz < _LOWEST_MZ or peaks == 0 or not mz[0] - tolerance < ion_mz < mz[peaks - 1] + tolerance:
                    continue  # outside what was recorded, an ion's absence says nothing
                peak, odds = _find(mz, heights, first, ion_mz, tolerance)
                ratio *= 1 - seen + seen * odds
                run = run + 1 if odds > 1 else 0
                out[10 + series] = max(out[10 + series], run)
                if odds <= 1:
                    continue
                b_bonds, y_bonds = b_bonds | (1 - series) << bond, y_bonds | series << bond
                height, error = heights[peak], (mz[peak] - ion_mz) / tolerance
                bond_height[bond] += height
                weight, distance, error_error = weight + 1, distance + abs(error), error_error + error * error
                error_mz, mz_mz = error_mz + error * ion_mz, mz_mz + ion_mz * ion_mz
                if unclaimed[peak] > 0:
                    out[9] += 5 / (5 + _higher(bin_height[:bins], height)) ** 1.5 / 4.7
                out[8] += unclaimed[peak] / total
                unclaimed[peak] = 0
                for offset_da in (ISOTOPE_STEP_DA, -ISOTOPE_STEP_DA, -WATER_DA, -AMMONIA_DA):
                    other, odds = _find(mz, heights, first, mz[peak] + offset_da / z, tolerance)
                    if offset_da < -2:
                        loss_ratio *= 0.85 + 0.15 * odds
                    elif other >= 0 and other != peak and (heights[other] < 1.2 * height) == (offset_da > 0):
                        out[7] += 1 if offset_da > 0 else -1
                    if other >= 0 and offset_da != -ISOTOPE_STEP_DA and heights[other] < 1.2 * height:
                        out[8] += unclaimed[other] / total
                        unclaimed[other] = 0
            out[kind] += math.log(ratio)
            out[6] += math.log(loss_ratio)

    ease_sum = ease_ease = height_sum = height_height = ease_height = 0.0
    for bond in range(bonds):
        out[12] += ((b_bonds | y_bonds) >> bond & 1) / bonds
        out[13] += (b_bonds & y_bonds) >> bond & 1
        ease = _EASE_AFTER[min(max(int(residue_masses_da[bond]), 0), 199)]
        ease += _EASE_BEFORE[min(max(int(residue_masses_da[bond + 1]), 0), 199)]
        share = bond_height[bond] / tallest
        ease_sum, ease_ease, ease_height = ease_sum + ease, ease_ease + ease * ease, ease_height + ease * share
        height_sum, height_height = height_sum + share, height_height + share * share
    spread = (bonds * ease_ease - ease_sum**2) * (bonds * height_height - height_sum**2)
    if spread > 1e-6 and not cz_only:
        out[16] = (bonds * ease_height - ease_sum * height_sum) / math.sqrt(spread)
    out[1], out[2] = sp_ions, 2 * bonds * charges
    out[0] = 100 * sp_height / tallest * sp_ions * (1 + 0.075 * sp_runs) / out[2]
    out[14] = distance / weight
    out[15] = math.sqrt(max(error_error - error_mz * error_mz / mz_mz, 0) / weight)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _find(mz: Doubles, heights: Floats, first: np.ndarray, target_mz: float, tolerance: float) -> tuple[int, float]:
    """The peak that best fits `target_mz` (-1 for none), and how much likelier such a peak is for a real fragment.

    By chance, each rank among the nearby peaks is as likely at one m/z as at another. A real fragment has rank r
    with probability 3 / ((r + 3)(r + 4)), from 0, and an error that falls off over a third of the tolerance.
    """
    last_cell = first.size - 1
    cell = min(max(int((target_mz - tolerance) / _CELL_MZ), 0), last_cell)
    best, best_odds = -1, 0.0
    i = first[cell]
    while i < first[last_cell] and mz[i] < target_mz + tolerance:
        if mz[i] > target_mz - tolerance and heights[i] > 0:
            low, high = first[max(cell - _NEARBY_CELLS, 0)], first[min(cell + _NEARBY_CELLS + 1, last_cell)]
            rank = _higher(heights[low:high], heights[i])
            error = 3 * (mz[i] - target_mz) / tolerance
            odds = _NEARBY_MZ * 3 / ((rank + 3) * (rank + 4)) * 1.2 / (tolerance * (1 + error * error))
            if odds > best_odds:
                best, best_odds = i, odds
        i += 1
    return best, best_odds


@numba.njit(cache=True, nogil=True, fastmath=True)
def _higher(heights: Floats, height: float) -> int:
    count = 0
    for i in range(heights.size):
        count += heights[i] > height
    return count
