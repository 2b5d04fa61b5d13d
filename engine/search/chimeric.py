"""Searching the peaks that a scan's matches leave over, for peptides that were isolated together with them."""

from dataclasses import replace

import numpy as np

from pepstream.engine.chemistry.masses import AMMONIA_DA, CO_DA, ISOTOPE_STEP_DA, PROTON_DA, WATER_DA, mass_of
from pepstream.engine.chemistry.peptide import Peptide, fold_isoleucine
from pepstream.engine.results import Match
from pepstream.engine.scan import Scan
from pepstream.engine.search.exhaustive import ExhaustiveSearch
from pepstream.engine.search.precursor import FEWEST_PEAKS, INTERRUPTED, Skipped
from pepstream.engine.spectra.centroid import centroid
from pepstream.engine.spectra.matching import within

WORST_FIRST_EVALUE = 0.1  # after a poor first match, what a blind search finds is not a second peptide but the first
_USUAL_HALF_WINDOW_MZ, _WIDEST_HALF_WINDOW_MZ = 1.0, 3.0
# An ion's isotopes and losses go too, or they would match peptides that resemble the first.
_SATELLITES_DA = np.array([0, ISOTOPE_STEP_DA, 2 * ISOTOPE_STEP_DA, -WATER_DA, -AMMONIA_DA, -CO_DA])


class ResidualSearch:
    """`rest` is always a scan from `without`. Threads may share one."""

    def __init__(self, search: ExhaustiveSearch) -> None:
        self.settings, self._search = search.settings, search

    def without(self, scan: Scan, match: Match) -> Scan:
        """The scan, centroided, less the peaks that the match explains."""
        mz, intensity = centroid(scan.mz, scan.intensity) if scan.profile else (scan.mz, scan.intensity)
        scoring, peptide = self._search.scoring_for(scan), Peptide.parse(match.proforma)
        fragments_da = (peptide.fragment_mz(series) - PROTON_DA for series in scoring.ions)
        masses_da, charges = np.concatenate([[match.mass_da], *fragments_da]), np.arange(1, match.charge + 1)
        ions_mz = np.sort((masses_da[:, None] + _SATELLITES_DA) / charges[:, None, None] + PROTON_DA, axis=None)
        first, end = within(ions_mz * (1 + self.settings.fragment_offset_ppm * 1e-6), mz, scoring.tolerance_mz)
        kept = first == end
        return Scan(2, mz[kept], intensity[kept], scan.precursor, analyzer=scan.analyzer, activation=scan.activation)

    def at(self, rest: Scan, charge: int, mass_da: float, window_da: float | None = None) -> Match | None:
        """The best match at a neutral mass: by the settings' tolerance and isotopes, or else within `window_da`."""
        if len(rest.mz) < FEWEST_PEAKS:
            return None
        try:
            return self._search.best(rest, charge, mass_da, window_da)
        except Skipped as skipped:  # too many candidates here must not cost the scan its other matches
            if skipped.reason == INTERRUPTED:
                raise
            return None

    def blind(self, rest: Scan, charges: tuple[int, ...]) -> Match | None:
        """The best match of any mass in the isolation window. Its precursor was not measured, so its `ppm` is 0."""
        centre_mz, half_mz = blind_window(rest)
        matches = [match for z in charges if (match := self.at(rest, z, mass_of(centre_mz, z), half_mz * z))]
        if (best := min(matches, key=lambda match: match.evalue, default=None)) is None:
            return None
        return replace(best, evalue=best.evalue * len(charges), ppm=0.0, isotope=0, ranking=best.ranking[:1])

    def second(self, scan: Scan, first: Match) -> Match | None:
        """Another peptide than that of a good first match, by the blind search alone."""
        if first.evalue > WORST_FIRST_EVALUE:
            return None
        best = self.blind(self.without(scan, first), self.settings.charges)
        return best if best and fold_isoleucine(best.peptide) != fold_isoleucine(first.peptide) else None


def blind_window(scan: Scan) -> tuple[float, float]:
    """The centre and half the width, in m/z, of what the blind search covers."""
    assert scan.precursor
    selected_mz, usual_mz = scan.precursor.mz, _USUAL_HALF_WINDOW_MZ
    low_mz, high_mz = scan.precursor.isolation or (selected_mz - usual_mz, selected_mz + usual_mz)
    return (low_mz + high_mz) / 2, min((high_mz - low_mz) / 2, _WIDEST_HALF_WINDOW_MZ)
