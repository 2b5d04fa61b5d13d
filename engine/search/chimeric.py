"""Searching the peaks that a scan's matches leave over, for peptides that were isolated together with them."""

from dataclasses import replace

from pepstream.engine.chemistry.masses import mass_of
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.results import Match
from pepstream.engine.scan import Scan
from pepstream.engine.search.exhaustive import ExhaustiveSearch
from pepstream.engine.search.precursor import FEWEST_PEAKS, INTERRUPTED, Skipped
from pepstream.engine.spectra.residual import blind_window, residual

WORST_FIRST_EVALUE = 0.1  # after a poor first match, what a blind search finds is not a second peptide but the first


class ResidualSearch:
    """`rest` is always a scan from `without`. Threads may share one."""

    def __init__(self, search: ExhaustiveSearch) -> None:
        self.settings, self._search = search.settings, search

    def without(self, scan: Scan, match: Match) -> Scan:
        """The scan, centroided, less the peaks that the match explains."""
        scoring = self._search.scoring_for(scan)
        return residual(scan, match, scoring.ions, scoring.tolerance_mz, self.settings.fragment_offset_ppm)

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
