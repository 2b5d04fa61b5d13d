"""What a match's fragments say beyond its XCorr, as numbers for rescoring.

Only the spectrum and the residue masses go in, so nothing here can tell a decoy from a wrong target.
"""

import math
from typing import Any

import numpy as np

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA, RESIDUE_DA, SERIES_SHIFT_DA, WATER_DA
from pepstream.engine.chemistry.peptide import HIGHEST_FRAGMENT_CHARGE
from pepstream.engine.compiled.kernels import (
    Record,
    Records,
    array_of,
    elements,
    inlined_step,
    kernel,
    make_record,
    record_type,
    step,
    unsigned,
)
from pepstream.engine.results import FRAGMENT_FEATURES
from pepstream.engine.settings import HEAVIEST_PEPTIDE_DA, LONGEST_PEPTIDE

_SP, _MATCHED, _TOTAL, _B, _Y, _MULTIPLE, _ISOTOPES, _EXPLAINED = range(8)
_B_LADDER, _Y_LADDER, _BONDS, _COMPLEMENTS, _ERROR, _SCATTER, _PATTERN = range(8, len(FRAGMENT_FEATURES))

_SP_BINS = 200
_CELL_MZ = 4.0  # peaks are found through a table with a cell of this width
_NEARBY_MZ = 100.0  # a peak is ranked among those in a window of this width
_LOWEST_MZ = 140.0  # below lie the reporter ions of TMT and iTRAQ, and most immonium ions
_LOWEST_CELL = int(_LOWEST_MZ / _CELL_MZ)
_MOST_IONS = 2 * HIGHEST_FRAGMENT_CHARGE * LONGEST_PEPTIDE
_UNRECORDED = -1.0
_CELLS = int(HEAVIEST_PEPTIDE_DA / _CELL_MZ)
_C_SHIFT_DA, _Z_SHIFT_DA = SERIES_SHIFT_DA["c"], SERIES_SHIFT_DA["z"]

# A scan's peaks, up to the precursor's MH+. Each array holds them all.
_PEAKS = record_type(
    [
        ("count", "i8"),
        ("bins", "i8"),
        ("cells", "i8"),
        ("tallest", "f8"),
        ("total", "f8"),  # of `unclaimed` at first
        ("heights", array_of("f4")),  # roots of the intensities
        ("bin_heights", array_of("f4")),  # the highest of each bin that has a peak
        ("unclaimed", array_of("f4")),  # the heights that a fragment could explain and none has yet
        ("first", "i4", _CELLS),  # the first peak of each cell
    ]
)
# An ion that a peak speaks for.
_MATCHED_ION = record_type([("mz", "f8"), ("peak", "i4"), ("bond", "u1"), ("series", "u1"), ("charge", "u1")])
# A peptide's ions against those peaks. Ladder k is series k % 2 (b, y) at charge 1 + k // 2, and has an ion a bond.
FRAGMENTS = record_type(
    [
        ("bonds", "i8"),
        ("ladders", "i8"),
        ("tolerance_mz", "f8"),
        ("matches", "i8"),
        ("bond_heights", "f4", LONGEST_PEPTIDE),
        ("bin_height", "f4", _MOST_IONS),  # of each ion's bin, ladder after ladder
        ("odds", "f8", _MOST_IONS),  # see `_odds`; 0 without a peak, or _UNRECORDED
        ("matched", _MATCHED_ION, _MOST_IONS),
        ("peaks", _PEAKS),
    ]
)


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
    if len(residue_masses_da) > LONGEST_PEPTIDE:
        raise ValueError(f"a peptide of {len(residue_masses_da)} residues is longer than {LONGEST_PEPTIDE}")
    fragments = make_record(FRAGMENTS, **fragment_arrays(len(mz)))
    _describe(mz, intensity, residue_masses_da, charge, precursor_mz, bin_width, cz_only, fragments, out)


def fragment_arrays(peaks: int) -> dict[str, Any]:
    """The values that a FRAGMENTS record needs for scans of up to so many peaks."""
    return {"peaks": {name: np.empty(peaks, np.float32) for name in ("heights", "bin_heights", "unclaimed")}}


@kernel
def _describe(
    mz: Doubles,
    intensity: Floats,
    residue_da: Doubles,
    charge: int,
    precursor_mz: float,
    bin_width: float,
    cz_only: bool,
    fragments: Records,
    out: Floats,
) -> None:
    write_features(mz, intensity, residue_da, charge, precursor_mz, bin_width, cz_only, fragments[0], out)


@step
def write_features(
    mz: Doubles,
    intensity: Floats,
    residue_da: Doubles,
    charge: int,
    precursor_mz: float,
    bin_width: float,
    cz_only: bool,
    fragments: Record,
    out: Floats,
) -> None:
    """`describe` for kernels. The ions are matched once, and each family of features reads the outcome."""
    fragments.bonds, fragments.ladders = len(residue_da) - 1, 2 * min(max(charge - 1, 1), HIGHEST_FRAGMENT_CHARGE)
    _index_peaks(mz, intensity, charge, precursor_mz, bin_width, fragments.peaks)
    _match_ions(mz, residue_da, bin_width, cz_only, fragments)
    for feature in range(_PATTERN + 1):
        out[feature] = 0
    _sp_features(fragments, out)
    _ladder_features(fragments, out)
    _bond_features(residue_da, cz_only, fragments, out)
    _error_features(mz, fragments, out)
    _intensity_features(mz, fragments, out)


@inlined_step
def _bin(mz: float, bin_width: float) -> int:
    return int(mz * (1 / bin_width) + (1.0 if bin_width < 0.5 else 0.6))


@inlined_step
def _cell(cells: int, mz: float) -> int:
    cell: int = unsigned(0 if mz < 0 else int(mz / _CELL_MZ) if mz / _CELL_MZ < cells else cells - 1)
    return cell


@step
def _index_peaks(
    mz: Doubles, intensity: Floats, charge: int, precursor_mz: float, bin_width: float, peaks: Record
) -> None:
    heights, bin_heights, unclaimed = elements(peaks.heights), elements(peaks.bin_heights), elements(peaks.unclaimed)
    cells = min(int(precursor_mz * charge / _CELL_MZ) + _LOWEST_CELL + 2, _CELLS)
    highest_mz = (precursor_mz - PROTON_DA) * charge + PROTON_DA + 2
    for cell in range(cells):
        peaks.first[cell] = 0
    count = bins = 0
    last_bin, tallest, total = math.nan, 1e-30, 1e-30
    while count < len(mz) and mz[unsigned(count)] < highest_mz:
        i = unsigned(count)
        at, height = mz[i], math.sqrt(intensity[i]) if intensity[i] > 0 else 0.0
        peaks.first[_cell(cells, at + _CELL_MZ)] += 1
        if _bin(at, bin_width) != last_bin:
            bin_heights[unsigned(bins)], bins, last_bin = height, bins + 1, _bin(at, bin_width)
        elif height > bin_heights[bins - 1]:
            bin_heights[bins - 1] = height
        heights[i], unclaimed[i] = height, height * ((at > _LOWEST_MZ) & (abs(at - precursor_mz) > 2))
        total, tallest = total + unclaimed[i], height if height > tallest else tallest
        count += 1
    before = 0
    for cell in range(cells):
        before += peaks.first[cell]
        peaks.first[cell] = before
    peaks.count, peaks.bins, peaks.cells, peaks.tallest, peaks.total = count, bins, cells, tallest, total


@step
def _match_ions(mz: Doubles, residue_da: Doubles, bin_width: float, cz_only: bool, fragments: Record) -> None:
    """Find each ion's highest peak in its bin, for Sp, and its likeliest within the tolerance, for all else."""
    peaks, bonds, ion, matches = fragments.peaks, fragments.bonds, unsigned(0), 0
    heights, count, tolerance = elements(peaks.heights), peaks.count, bin_width if bin_width < 0.5 else bin_width / 2
    for ladder in range(fragments.ladders):
        series, z = ladder & 1, 1 + ladder // 2
        mass_da = (_Z_SHIFT_DA if cz_only else WATER_DA) if series else (_C_SHIFT_DA if cz_only else 0.0)
        for length in range(bonds):
            bond = bonds - 1 - length if series else length
            mass_da += residue_da[unsigned(bond + series)]
            ion_mz = mass_da / z + PROTON_DA
            peak, odds, height = 0, 0.0, 0.0
            for i in range(peaks.first[_cell(peaks.cells, ion_mz - bin_width)], count):
                peak_mz, peak_height = mz[unsigned(i)], heights[unsigned(i)]
                if not peak_mz < ion_mz + bin_width:
                    break
                if _bin(peak_mz, bin_width) == _bin(ion_mz, bin_width) and peak_height > height:
                    height = peak_height
                if abs(peak_mz - ion_mz) < tolerance and peak_height > 0:
                    fit = _odds(peaks, peak_height, ion_mz, (peak_mz - ion_mz) / tolerance) / tolerance
                    peak, odds = (i, fit) if fit > odds else (peak, odds)
            if ion_mz < _LOWEST_MZ or count == 0 or not mz[0] - tolerance < ion_mz < mz[count - 1] + tolerance:
                odds = _UNRECORDED  # there an ion's absence says nothing
            fragments.bin_height[ion], fragments.odds[ion] = height, odds
            match = fragments.matched[unsigned(matches)]
            match.mz, match.peak, match.bond, match.series, match.charge = ion_mz, peak, bond, series, z
            ion, matches = ion + unsigned(1), matches + (odds > 1)
    fragments.matches, fragments.tolerance_mz = matches, tolerance


@step
def _odds(peaks: Record, height: float, ion_mz: float, error: float) -> float:
    """How much likelier this peak is for a real fragment than by chance, times the tolerance that `error` is in.

    By chance, each rank among the nearby peaks is as likely at one m/z as at another. A real fragment has rank r,
    from 0, with probability 3 / ((r + 3)(r + 4)), and an error that falls off over a third of the tolerance.
    """
    low, high = _cell(peaks.cells, ion_mz - _NEARBY_MZ / 2), _cell(peaks.cells, ion_mz + _NEARBY_MZ / 2)
    rank = _higher(elements(peaks.heights), peaks.first[max(low, unsigned(_LOWEST_CELL))], peaks.first[high], height)
    return _NEARBY_MZ * 3 / ((rank + 3) * (rank + 4)) * 1.2 / (1 + 9 * error * error)


@inlined_step
def _higher(heights: Floats, start: int, stop: int, height: float) -> int:
    count = 0
    for i in range(unsigned(start), unsigned(stop)):
        count += heights[i] > np.float32(height)
    return count


@step
def _sp_features(fragments: Record, out: Floats) -> None:
    """SEQUEST's Sp, which sees only the highest bins, and its counts of ions."""
    peaks, ions, runs, total_height = fragments.peaks, 0, 0, 0.0
    bin_heights, bins = elements(peaks.bin_heights), peaks.bins
    for ladder in range(fragments.ladders):
        before = False
        for ion in range(ladder * fragments.bonds, (ladder + 1) * fragments.bonds):
            height = fragments.bin_height[unsigned(ion)]
            counts = height > 0
            if bins > _SP_BINS and counts:
                counts = _higher(bin_heights, 0, bins, height) < _SP_BINS
            ions, runs, before = ions + counts, runs + (counts & before), counts
            total_height += np.float64(height) * counts
    out[_MATCHED], out[_TOTAL] = ions, fragments.bonds * fragments.ladders
    out[_SP] = 100 * total_height / peaks.tallest * ions * (1 + 0.075 * runs) / out[_TOTAL]


@step
def _ladder_features(fragments: Record, out: Floats) -> None:
    """The log likelihood ratio of each series, and its longest run of matched ions."""
    for ladder in range(fragments.ladders):
        series, multiple = ladder & 1, ladder > 1
        seen = 0.2 if multiple else 0.6 if series else 0.35  # how often a real fragment shows
        run, longest, ratio = 0, 0, 1.0
        for ion in range(ladder * fragments.bonds, (ladder + 1) * fragments.bonds):
            odds = fragments.odds[unsigned(ion)]
            if odds != _UNRECORDED:
                ratio *= 1 - seen + seen * odds
                run = (run + 1) * (odds > 1)
                longest = max(longest, run)
        out[_B_LADDER + series] = max(out[_B_LADDER + series], longest)
        out[_MULTIPLE if multiple else _B + series] += math.log(ratio)


@step
def _bond_features(residue_da: Doubles, cz_only: bool, fragments: Record, out: Floats) -> None:
    """Which bonds were seen to break, and whether those that break readily gave the tall peaks."""
    heights, bonds, b_bonds, y_bonds = elements(fragments.peaks.heights), fragments.bonds, 0, 0
    for bond in range(bonds):
        fragments.bond_heights[bond] = 0
    for match in fragments.matched[: fragments.matches]:
        bond, series = int(np.int64(match.bond)), int(np.int64(match.series))
        b_bonds, y_bonds = b_bonds | (1 - series) << bond, y_bonds | series << bond
        fragments.bond_heights[match.bond] += heights[match.peak]
    for bond in range(bonds):
        out[_BONDS] += ((b_bonds | y_bonds) >> bond & 1) / bonds
        out[_COMPLEMENTS] += (b_bonds & y_bonds) >> bond & 1
    out[_PATTERN] = 0.0 if cz_only else _pattern(residue_da, fragments.bond_heights[:])


@step
def _error_features(mz: Doubles, fragments: Record, out: Floats) -> None:
    """How far the matched peaks lie from their ions, before and after a correction in proportion to m/z."""
    # Two synthetic ions with the errors of chance matches keep a handful of lucky ones from looking precise.
    ions, distance, error_error, error_mz, mz_mz = 2.0, 1.0, 2 / 3, 0.0, 1e-9
    for match in fragments.matched[: fragments.matches]:
        error = (mz[match.peak] - match.mz) / fragments.tolerance_mz
        ions, distance, error_error = ions + 1, distance + abs(error), error_error + error * error
        error_mz, mz_mz = error_mz + error * match.mz, mz_mz + match.mz * match.mz
    out[_ERROR], out[_SCATTER] = distance / ions, math.sqrt((error_error - error_mz * error_mz / mz_mz) / ions)


@step
def _intensity_features(mz: Doubles, fragments: Record, out: Floats) -> None:
    """The share of the intensity in matched peaks, and whether they lead or trail in their isotope envelopes."""
    peaks, tolerance = fragments.peaks, fragments.tolerance_mz
    heights, unclaimed = elements(peaks.heights), elements(peaks.unclaimed)
    for match in fragments.matched[: fragments.matches]:
        peak = np.int64(match.peak)
        out[_EXPLAINED] += unclaimed[peak] / peaks.total
        unclaimed[peak] = 0
        for side in range(-1, 2, 2):
            other, wanted_mz = peak + side, mz[peak] + side * ISOTOPE_STEP_DA / match.charge
            while 0 <= other < peaks.count and side * (wanted_mz - mz[other]) > tolerance:
                other += side
            if 0 <= other < peaks.count and abs(mz[other] - wanted_mz) < tolerance:
                out[_ISOTOPES] += side * ((heights[other] < 1.2 * heights[peak]) == (side > 0))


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
