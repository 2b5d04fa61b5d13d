"""The instrument's offsets and tolerances, from the errors of confident matches."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.chemistry.tolerance import Tolerance
from pepstream.engine.confidence.trend import robust_sd
from pepstream.engine.inspection.changes import Change, change
from pepstream.engine.results import Match
from pepstream.engine.scan import Scan
from pepstream.engine.search.binning import HIGH_RESOLUTION_BIN, LOW_RESOLUTION_BIN, Scoring
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.matching import highest_peaks

Hits = Sequence[tuple[Scan, Match]]

_TOLERANCES_PPM = (20, 30, 50, 70, 100, 150, 200, 300, 400, 500)
_TOLERANCES_DA = (1.5, 2.0, 3.0)  # for precursors whose isotopes the instrument does not resolve
_BINS_MZ = (HIGH_RESOLUTION_BIN, 0.05, 0.1, 0.2, LOW_RESOLUTION_BIN)
_TYPICAL_DA, _TYPICAL_FRAGMENT_MZ = 1500, 800
_FEWEST_HITS = 5


def precursor_change(hits: Hits, start: Settings) -> Change | None:
    """A window that holds these matches' errors, if that of `start` does not. It is never the narrower one."""
    if len(hits) < _FEWEST_HITS:
        return None
    masses_da = np.array([match.mass_da for _, match in hits])
    errors_da = np.array([match.ppm * 1e-6 * match.mass_da + match.isotope * ISOTOPE_STEP_DA for _, match in hits])
    # A window in daltons does not tell the isotope errors, so they are taken off here, around the usual error.
    usual_da = np.angle(np.exp(2j * np.pi * errors_da / ISOTOPE_STEP_DA).sum()) / (2 * np.pi)
    isotopes = np.round((errors_da - usual_da) / ISOTOPE_STEP_DA)
    errors_ppm = 1e6 * (errors_da - ISOTOPE_STEP_DA * isotopes) / masses_da
    if np.mean(isotopes == 0) >= 0.5:  # among the others are deamidated peptides, which seem 0.019 Da too light
        errors_ppm = errors_ppm[isotopes == 0]
    median_ppm, scatter_ppm = _core(errors_ppm)
    reach_ppm = 4 * scatter_ppm
    own_ppm = 1e6 * start.precursor_tol.da_at(_TYPICAL_DA) / _TYPICAL_DA
    if abs(median_ppm - start.precursor_offset_ppm) + reach_ppm <= own_ppm:
        return None
    if reach_ppm > _TOLERANCES_PPM[-1]:
        reach_da = 1.2 * np.quantile(np.abs(errors_da), 0.95)
        tolerance = Tolerance(next((each for each in _TOLERANCES_DA if each >= reach_da), _TOLERANCES_DA[-1]), "Da")
        if tolerance.value <= start.precursor_tol.da_at(_TYPICAL_DA):
            return None
        sign = f"the errors scatter by {robust_sd(errors_da - np.median(errors_da)):.2f} Da"
        return change("precursors", f"within {tolerance}", sign, precursor_tol=tolerance, isotopes=(0,))
    # Weak precursors, which the confident matches lack, are measured worse. A wide window costs rescoring little.
    wide_ppm = next((each for each in _TOLERANCES_PPM if each >= 7 * scatter_ppm), _TOLERANCES_PPM[-1])
    tolerance = Tolerance(wide_ppm, "ppm") if wide_ppm > own_ppm + 1e-6 else start.precursor_tol
    offset_ppm = _rounded(median_ppm, wide_ppm / 10) if abs(median_ppm) > wide_ppm / 4 else 0.0
    sign = f"the median error is {median_ppm:+.1f} ppm, and the scatter {scatter_ppm:.1f} ppm"
    name = f"within {tolerance} of {offset_ppm:+g} ppm" if offset_ppm else f"within {tolerance}"
    return change("precursors", name, sign, precursor_tol=tolerance, precursor_offset_ppm=offset_ppm)


def _core(errors: Doubles) -> tuple[float, float]:
    """The median and the standard deviation of those that crowd together.

    A wide window also finds ions that were isolated along with the precursor. Their errors are not the instrument's.
    """
    errors, half = np.sort(errors), len(errors) // 2
    widths = errors[half:] - errors[: len(errors) - half]
    middle = np.median(errors[widths.argmin() :][: half + 1])
    core = errors[np.abs(errors - middle) <= 3 * widths.min() + 1e-9]
    return float(np.median(core)), float(robust_sd(core - np.median(core)))


def fragment_changes(hits: Hits, settings: Settings) -> Iterator[Change]:
    """The bins that may suit the fragments of these matches, which `settings` found, each with their offset."""
    if len(hits) < _FEWEST_HITS:
        return
    ions_mz, errors_mz = _fragment_errors(hits[:60], settings)
    if not len(ions_mz):
        return
    median_ppm = float(np.median(1e6 * errors_mz / ions_mz))
    scatter_mz = robust_sd(errors_mz - ions_mz * median_ppm * 1e-6)
    sign = f"the median error is {median_ppm:+.0f} ppm, and the scatter {scatter_mz:.3f} m/z"
    for width in _BINS_MZ:
        if width == LOW_RESOLUTION_BIN and scatter_mz > 0.025:
            yield change("fragments", "at low resolution", sign, fragment_bin=width, fragment_offset_ppm=0.0)
        elif 3 * scatter_mz < width < max(15 * scatter_mz, 0.03):
            matters = abs(median_ppm) * 1e-6 * _TYPICAL_FRAGMENT_MZ > width / 3
            offset_ppm = _rounded(median_ppm, 250 * width) * matters + 0.0
            name = f"in bins of {width:g} m/z" + f", {offset_ppm:+g} ppm off" * bool(offset_ppm)
            usual = all(Scoring.choose(Settings(), scan).bin_width == width for scan, _ in hits)
            yield change("fragments", name, sign, fragment_bin=None if usual else width, fragment_offset_ppm=offset_ppm)


def _fragment_errors(hits: Hits, settings: Settings) -> tuple[Doubles, Doubles]:
    """The m/z of the C-terminal ions that are among their scans' taller peaks, and how far off they are measured."""
    ions_mz, errors_mz = [], []
    for scan, match in hits:
        scoring = Scoring.choose(settings, scan)
        mz = Peptide.parse(match.proforma).fragment_mz(scoring.ions[1])
        expected_mz = mz * (1 + settings.fragment_offset_ppm * 1e-6)
        peaks = highest_peaks(scan, expected_mz, min(4 * scoring.tolerance_mz, 0.5))
        found = (peaks >= 0) & (scan.intensity[peaks] >= np.median(scan.intensity))
        ions_mz.append(mz[found])
        errors_mz.append(scan.mz[peaks[found]] - mz[found])
    return np.concatenate(ions_mz), np.concatenate(errors_mz)


def _rounded(ppm: float, step: float) -> float:
    """To a round step of at most this size, so that the runs of one method get the same settings."""
    step = max(each for each in (5, 10, 25, 50) if each <= max(step, 5))
    return float(step * math.floor(ppm / step + 0.5))
