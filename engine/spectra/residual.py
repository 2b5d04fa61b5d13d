"""The peaks that a match leaves over, in which a scan's further peptides are searched."""

import numpy as np

from pepstream.engine.chemistry.masses import AMMONIA_DA, CO_DA, ISOTOPE_STEP_DA, PROTON_DA, WATER_DA
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.results import Match
from pepstream.engine.scan import Scan
from pepstream.engine.spectra.centroid import centroid
from pepstream.engine.spectra.matching import within

_USUAL_HALF_WINDOW_MZ, _WIDEST_HALF_WINDOW_MZ = 1.0, 3.0
# An ion's isotopes and losses go too, or they would match peptides that resemble the first.
_SATELLITES_DA = np.array([0, ISOTOPE_STEP_DA, 2 * ISOTOPE_STEP_DA, -WATER_DA, -AMMONIA_DA, -CO_DA])


def residual(scan: Scan, match: Match, ions: str, tolerance_mz: float, offset_ppm: float = 0.0) -> Scan:
    """The scan, centroided, less the peaks that the match explains. They are measured `offset_ppm` too high."""
    mz, intensity = centroid(scan.mz, scan.intensity) if scan.profile else (scan.mz, scan.intensity)
    peptide = Peptide.parse(match.proforma)
    fragments_da = (peptide.fragment_mz(series) - PROTON_DA for series in ions)
    masses_da, charges = np.concatenate([[match.mass_da], *fragments_da]), np.arange(1, match.charge + 1)
    ions_mz = np.sort((masses_da[:, None] + _SATELLITES_DA) / charges[:, None, None] + PROTON_DA, axis=None)
    first, end = within(ions_mz * (1 + 1e-6 * offset_ppm), mz, tolerance_mz)
    kept = first == end
    return Scan(2, mz[kept], intensity[kept], scan.precursor, analyzer=scan.analyzer, activation=scan.activation)


def blind_window(scan: Scan) -> tuple[float, float]:
    """The centre and half the width, in m/z, of what the blind search covers."""
    assert scan.precursor
    selected_mz, usual_mz = scan.precursor.mz, _USUAL_HALF_WINDOW_MZ
    low_mz, high_mz = scan.precursor.isolation or (selected_mz - usual_mz, selected_mz + usual_mz)
    return (low_mz + high_mz) / 2, min((high_mz - low_mz) / 2, _WIDEST_HALF_WINDOW_MZ)
