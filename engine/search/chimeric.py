"""A second peptide that was isolated and fragmented together with the first."""

from dataclasses import replace

import numpy as np

from pepstream.engine.chemistry.masses import AMMONIA_DA, CO_DA, ISOTOPE_STEP_DA, PROTON_DA, WATER_DA, mass_of
from pepstream.engine.chemistry.peptide import Peptide, fold_isoleucine
from pepstream.engine.results import Match
from pepstream.engine.scan import Scan
from pepstream.engine.search.binning import Scoring
from pepstream.engine.search.exhaustive import ExhaustiveSearch
from pepstream.engine.search.precursor import FEWEST_PEAKS
from pepstream.engine.spectra.matching import within

_WORST_FIRST_EVALUE = 0.1  # after a poor first match, what is left is not a second peptide but the first
_USUAL_HALF_WINDOW_MZ, _WIDEST_HALF_WINDOW_MZ = 1.0, 3.0
# An ion's isotopes and losses go too, or they would match peptides that resemble the first.
_SATELLITES_DA = np.array([0, ISOTOPE_STEP_DA, 2 * ISOTOPE_STEP_DA, -WATER_DA, -AMMONIA_DA, -CO_DA])


def second_match(scan: Scan, first: Match, search: ExhaustiveSearch) -> Match | None:
    """The best match of any mass in the isolation window to the peaks that `first` does not explain.

    Its precursor was not measured, so its `ppm` is 0.
    """
    assert scan.precursor
    if first.evalue > _WORST_FIRST_EVALUE:
        return None
    rest = _without(scan, first, search.scoring_for(scan))
    if len(rest.mz) < FEWEST_PEAKS:
        return None
    selected_mz = scan.precursor.mz
    low_mz, high_mz = scan.precursor.isolation or (
        selected_mz - _USUAL_HALF_WINDOW_MZ,
        selected_mz + _USUAL_HALF_WINDOW_MZ,
    )
    centre_mz, half_mz = (low_mz + high_mz) / 2, min((high_mz - low_mz) / 2, _WIDEST_HALF_WINDOW_MZ)
    charges = search.settings.charges
    matches = [match for z in charges if (match := search.best(rest, z, mass_of(centre_mz, z), half_mz * z))]
    best = min(matches, key=lambda match: match.evalue, default=None)
    if best is None or fold_isoleucine(best.peptide) == fold_isoleucine(first.peptide):
        return None
    return replace(best, evalue=best.evalue * len(charges), ppm=0.0, isotope=0, ranking=best.ranking[:1])


def _without(scan: Scan, match: Match, scoring: Scoring) -> Scan:
    peptide = Peptide.parse(match.proforma)
    masses_da = np.concatenate([[match.mass_da], *(peptide.fragment_mz(series) - PROTON_DA for series in scoring.ions)])
    charges = np.arange(1, match.charge + 1)[:, None, None]
    ions_mz = np.sort((masses_da[:, None] + _SATELLITES_DA) / charges + PROTON_DA, axis=None)
    first, end = within(ions_mz, scan.mz, scoring.tolerance_mz)
    return replace(scan, mz=scan.mz[first == end], intensity=scan.intensity[first == end])
