"""What a match's fragments say beyond its XCorr, as numbers for rescoring.

Only the spectrum and the residue masses go in, so nothing here can tell a decoy from a wrong target.
"""

import math

import numpy as np

from pepstream.engine.arrays import Doubles, Floats, Ints
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA, RESIDUE_DA, SERIES_SHIFT_DA, WATER_DA
from pepstream.engine.compiled.kernels import kernel, step, unsigned
from pepstream.engine.results import FRAGMENT_FEATURES
from pepstream.engine.settings import HEAVIEST_PEPTIDE_DA

_SP, _MATCHED, _TOTAL, _B, _Y, _MULTIPLE, _ISOTOPES, _EXPLAINED = range(8)
_B_LADDER, _Y_LADDER, _BONDS, _COMPLEMENTS, _ERROR, _SCATTER, _PATTERN = range(8, len(FRAGMENT_FEATURES))

_SP_BINS = 200
_CELL_MZ = 4.0  # peaks are found through a table with a cell of this width
_NEARBY_MZ = 100.0  # a peak is ranked among those in a window of this width
_LOWEST_MZ = 140.0  # below lie the reporter ions of TMT and iTRAQ, and most immonium ions
_LOWEST_CELL = int(_LOWEST_MZ / _CELL_MZ)
CELLS = int(HEAVIEST_PEPTIDE_DA / _CELL_MZ)
_C_SHIFT_DA, _Z_SHIFT_DA = SERIES_SHIFT_DA["c"], SERIES_SHIFT_DA["z"]


def _by_nominal_mass(**values: float) -> Doubles:
    table = np.zeros(200)
    for letter, value in values.items():
        table[int(RESIDUE_DA[letter])] = value
    return table


# How a residue eases or hinders collisional cleavage of the bond after it and of the bond before it.
_EASE_AFTER = _by_nominal_mass(P=-1.5, G=-1.0, S=-0.5, V=0.5, L=0.5, D=0.5, H=0.5)
_EASE_BEFORE = _by_nominal_mass(P=1.5, G=0.5, S=0.5, V=-0.25, L=-0.25)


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
    cells, room = np.empty(CELLS, np.int64), np.empty((4, len(mz) + len(residue_masses_da)), np.float32)
    describe_in(mz, intensity, residue_masses_da, charge, precursor_mz, bin_width, cz_only, out, cells, room)


@kernel
def describe_in(
    mz: Doubles,
    intensity: Floats,
    residue_da: Doubles,
    charge: int,
    precursor_mz: float,
    bin_width: float,
    cz_only: bool,
    out: Floats,
    cells: Ints,
    room: Floats,
) -> None:
    """`describe` with its buffers: CELLS integers, and four rows that each hold the peaks or the residues."""
    first = cells[: int(precursor_mz * charge / _CELL_MZ) + _LOWEST_CELL + 2]
    heights, bin_heights, unclaimed, bond_heights = room[0], room[1], room[2], room[3]
    bonds, charges = len(residue_da) - 1, 1 if charge < 3 else 2 if charge == 3 else 3
    tolerance, bin_origin = (bin_width, 1.0) if bin_width < 0.5 else (bin_width / 2, 0.6)
    per_bin, highest_mz = 1 / bin_width, (precursor_mz - PROTON_DA) * charge + PROTON_DA + 2

    # One pass gives each peak's height, the first peak of each cell, and for Sp the highest peak of each bin.
    for cell in range(len(first)):
        first[cell] = 0
    peaks = bins = 0
    last_bin, tallest, total = math.nan, 1e-30, 1e-30
    while peaks < len(mz) and mz[peaks] < highest_mz:
        at, height = mz[peaks], math.sqrt(intensity[peaks]) if intensity[peaks] > 0 else 0.0
        first[_cell(first, at + _CELL_MZ)] += 1
        if int(at * per_bin + bin_origin) != last_bin:
            bin_heights[bins], bins, last_bin = height, bins + 1, int(at * per_bin + bin_origin)
        elif height > bin_heights[bins - 1]:
            bin_heights[bins - 1] = height
        heights[peaks], unclaimed[peaks] = height, height * (at > _LOWEST_MZ and abs(at - precursor_mz) > 2)
        total, tallest = total + unclaimed[peaks], height if height > tallest else tallest
        peaks += 1
    for cell in range(1, len(first)):
        first[cell] += first[cell - 1]
    for feature in range(_PATTERN + 1):
        out[feature] = 0
    for bond in range(bonds):
        bond_heights[bond] = 0

    sp_ions = sp_runs = b_bonds = y_bonds = 0
    sp_height = 0.0
    # Two made-up ions with the errors of chance matches keep a handful of lucky ones from looking precise.
    ions, distance, error_error, error_mz, mz_mz = 2.0, 1.0, 2 / 3, 0.0, 1e-9
    for ladder in range(2 * charges):
        series, z = ladder & 1, 1 + ladder // 2
        mass_da = (_Z_SHIFT_DA if cz_only else WATER_DA) if series else (_C_SHIFT_DA if cz_only else 0.0)
        seen = 0.2 if z > 1 else 0.6 if series else 0.35  # how often a real fragment shows
        run, sp_before, ratio = 0, False, 1.0
        for length in range(bonds):
            bond = bonds - 1 - length if series else length
            mass_da += residue_da[bond + series]
            ion_mz = mass_da / z + PROTON_DA

            peak, odds, height = 0, 0.0, 0.0
            i = first[_cell(first, ion_mz - bin_width)]
            while i < peaks and mz[i] < ion_mz + bin_width:
                if int(mz[i] * per_bin + bin_origin) == int(ion_mz * per_bin + bin_origin) and heights[i] > height:
                    height = heights[i]
                if abs(mz[i] - ion_mz) < tolerance and heights[i] > 0:
                    fit = _odds(heights, first, i, ion_mz, (mz[i] - ion_mz) / tolerance) / tolerance
                    peak, odds = (i, fit) if fit > odds else (peak, odds)
                i += 1
            in_sp = height > 0 and (bins <= _SP_BINS or _higher(bin_heights, 0, bins, height) < _SP_BINS)
            sp_ions, sp_runs = sp_ions + in_sp, sp_runs + (in_sp and sp_before)
            sp_height, sp_before = sp_height + height * in_sp, in_sp

            if ion_mz < _LOWEST_MZ or peaks == 0 or not mz[0] - tolerance < ion_mz < mz[peaks - 1] + tolerance:
                continue  # outside what was recorded, an ion's absence says nothing
            ratio *= 1 - seen + seen * odds
            run = run + 1 if odds > 1 else 0
            if not run:
                continue
            if run > out[_B_LADDER + series]:
                out[_B_LADDER + series] = run
            b_bonds, y_bonds = b_bonds | (1 - series) << bond, y_bonds | series << bond
            bond_heights[bond] += heights[peak]
            error = (mz[peak] - ion_mz) / tolerance
            ions, distance, error_error = ions + 1, distance + abs(error), error_error + error * error
            error_mz, mz_mz = error_mz + error * ion_mz, mz_mz + ion_mz * ion_mz
            out[_EXPLAINED] += unclaimed[peak] / total
            unclaimed[peak] = 0
            for side in range(-1, 2, 2):
                other, wanted_mz = peak + side, mz[peak] + side * ISOTOPE_STEP_DA / z
                while 0 <= other < peaks and side * (wanted_mz - mz[other]) > tolerance:
                    other += side
                if 0 <= other < peaks and abs(mz[other] - wanted_mz) < tolerance:
                    out[_ISOTOPES] += side * ((heights[other] < 1.2 * heights[peak]) == (side > 0))
        out[_MULTIPLE if z > 1 else _B + series] += math.log(ratio)

    for bond in range(bonds):
        out[_BONDS] += ((b_bonds | y_bonds) >> bond & 1) / bonds
        out[_COMPLEMENTS] += (b_bonds & y_bonds) >> bond & 1
    out[_MATCHED], out[_TOTAL] = sp_ions, 2 * bonds * charges
    out[_SP] = 100 * sp_height / tallest * sp_ions * (1 + 0.075 * sp_runs) / out[_TOTAL]
    out[_ERROR], out[_SCATTER] = distance / ions, math.sqrt((error_error - error_mz * error_mz / mz_mz) / ions)
    out[_PATTERN] = 0.0 if cz_only else _pattern(residue_da, bond_heights)


@step
def _cell(first: Ints, mz: float) -> int:
    return 0 if mz < 0 else int(mz / _CELL_MZ) if mz / _CELL_MZ < len(first) else len(first) - 1


@step
def _odds(heights: Floats, first: Ints, peak: int, ion_mz: float, error: float) -> float:
    """How much likelier this peak is for a real fragment than by chance, times the tolerance that `error` is in.

    By chance, each rank among the nearby peaks is as likely at one m/z as at another. A real fragment has rank r,
    from 0, with probability 3 / ((r + 3)(r + 4)), and an error that falls off over a third of the tolerance.
    """
    low, high = _cell(first, ion_mz - _NEARBY_MZ / 2), _cell(first, ion_mz + _NEARBY_MZ / 2)
    rank = _higher(heights, first[low if low > _LOWEST_CELL else _LOWEST_CELL], first[high], float(heights[peak]))
    return _NEARBY_MZ * 3 / ((rank + 3) * (rank + 4)) * 1.2 / (1 + 9 * error * error)


@step
def _higher(heights: Floats, start: int, stop: int, height: float) -> int:
    count = 0
    for i in range(unsigned(start), unsigned(stop)):
        count += heights[i] > np.float32(height)
    return count


@step
def _pattern(residue_da: Doubles, bond_heights: Floats) -> float:
    bonds, last = len(residue_da) - 1, len(_EASE_AFTER) - 1
    ease_sum = ease_ease = height_sum = height_height = ease_height = 0.0
    for bond in range(bonds):
        left, right, height = int(residue_da[bond]), int(residue_da[bond + 1]), np.float64(bond_heights[bond])
        ease = _EASE_AFTER[left if 0 < left < last else 0] + _EASE_BEFORE[right if 0 < right < last else 0]
        ease_sum, ease_ease, ease_height = ease_sum + ease, ease_ease + ease * ease, ease_height + ease * height
        height_sum, height_height = height_sum + height, height_height + height * height
    ease_spread, height_spread = (
        bonds * ease_ease - ease_sum * ease_sum,
        bonds * height_height - height_sum * height_sum,
    )
    if ease_spread <= 0 or height_spread <= 1e-6 * height_height:
        return 0.0
    return (bonds * ease_height - ease_sum * height_sum) / math.sqrt(ease_spread * height_spread)
