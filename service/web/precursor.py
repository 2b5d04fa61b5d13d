"""What the MS1 scans show of an MS2 scan's ions: its isolation window, and their chromatograms."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, mz_of
from pepstream.engine.ms1.envelopes import MOBILITY_TOLERANCE, isolation_window
from pepstream.engine.results import Match
from pepstream.engine.scan import Scan
from pepstream.engine.spectra.centroid import centroid
from pepstream.service.store.browse import ms1_scans_between
from pepstream.service.store.reader import Store

_REACH_S = 45.0
_MARGIN_MZ = 2.0
_PPM, _UNIT_RESOLUTION_MZ = 20.0, 0.3
_MEASURED_PPM = 60.0  # a precursor further off says nothing of where MS1 shows the ion
_ISOTOPES = 6


def in_ms1(store: Store, run: str, scan: Scan, matches: Sequence[Match], offset_ppm: float = 0.0) -> dict[str, Any]:
    """An ion is named by its place in `matches`. Without any, the precursor is the only one."""
    if not (precursor := scan.precursor) or scan.rt_s is None or scan.level != 2:
        return {"window": None, "chromatograms": None}
    ions = _ions(matches, offset_ppm) or [(precursor.mz, precursor.charge or 0)]
    low, high = isolation_window(precursor)
    ends = min(low, *(mz for mz, _ in ions)) - _MARGIN_MZ / 2, max(high, *(mz for mz, _ in ions)) + _MARGIN_MZ
    times_s, heights, window, is_parent = [], [], None, False
    for ms1 in ms1_scans_between(store, run, scan.rt_s - _REACH_S, scan.rt_s + _REACH_S):
        assert ms1.rt_s is not None
        if (ms1.polarity == "negative") != (scan.polarity == "negative") or scan.faims_v not in (None, ms1.faims_v):
            continue
        mz, intensity = _peaks(ms1, ends, scan.ion_mobility)
        tolerance_mz = _UNIT_RESOLUTION_MZ if ms1.analyzer in ("ion_trap", "quadrupole") else _PPM * 1e-6 * high
        times_s.append(ms1.rt_s)
        heights.append([float(intensity[np.abs(mz - first_mz) <= tolerance_mz].max(initial=0)) for first_mz, _ in ions])
        if ms1.rt_s <= scan.rt_s and not is_parent:
            is_parent = scan.parent is not None and ms1.number == scan.parent
            window = ms1.number, mz, intensity, tolerance_mz
    lines = [{"mz": mz, "charge": z, "heights": [row[place] for row in heights]} for place, (mz, z) in enumerate(ions)]
    return {
        "window": window and {"ends": ends, "isolation": (low, high), **_window(*window, ions)},
        "chromatograms": {"rt_s": times_s, "ions": lines} if times_s else None,
    }


def _ions(matches: Sequence[Match], offset_ppm: float) -> list[tuple[float, int]]:
    """The monoisotopic m/z and the charge of each. One whose mass was not measured takes the first's error."""
    errors_ppm = (each.ppm if each.measured else matches[0].ppm for each in matches)
    trusted_ppm = (ppm if abs(ppm - offset_ppm) < _MEASURED_PPM else offset_ppm for ppm in errors_ppm)
    return [
        (mz_of(match.mass_da * (1 + ppm * 1e-6), match.charge), match.charge)
        for match, ppm in zip(matches, trusted_ppm, strict=True)
    ]


def _peaks(ms1: Scan, ends: tuple[float, float], mobility: float | None) -> tuple[Doubles, Floats]:
    inside = slice(*ms1.mz.searchsorted(ends))
    mz, intensity = ms1.mz[inside], ms1.intensity[inside]
    if mobility is not None and ms1.mobilities is not None:
        near = np.abs(ms1.mobilities[inside] - mobility) <= MOBILITY_TOLERANCE
        mz, intensity = mz[near], intensity[near]
    return centroid(mz, intensity) if ms1.profile else (mz, intensity)


def _window(
    number: int | None, mz: Doubles, intensity: Floats, tolerance_mz: float, ions: Sequence[tuple[float, int]]
) -> dict[str, Any]:
    """`owners` has the first ion of which each peak is an isotope, or -1."""
    owners = np.full(len(mz), -1)
    for place, (first_mz, charge) in enumerate(ions):
        for isotope in range(_ISOTOPES if charge else 1):
            near = np.abs(mz - first_mz - isotope * ISOTOPE_STEP_DA / (charge or 1)) <= tolerance_mz
            if not near.any():  # a peak beyond a gap is there by chance
                break
            owners[near & (owners < 0)] = place
    return {"number": number, "mz": mz.round(5).tolist(), "intensity": intensity.tolist(), "owners": owners.tolist()}
