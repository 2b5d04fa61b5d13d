"""The one search, which serves the live service and the batch command alike."""

from dataclasses import replace
from pathlib import Path

from pepstream.engine.chemistry.masses import mass_of
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.index.build import Progress
from pepstream.engine.index.cache import open_index
from pepstream.engine.results import Match
from pepstream.engine.scan import Scan
from pepstream.engine.search.binning import Scoring
from pepstream.engine.search.chimeric import second_match
from pepstream.engine.search.cost import expected_candidates
from pepstream.engine.search.exhaustive import ExhaustiveSearch
from pepstream.engine.search.precursor import Skipped, charges_to_try
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.centroid import centroid

__all__ = ["Searcher", "Skipped"]

_CHEAP_CANDIDATES, _CHEAP_PEAKS = 12_000, 5_000  # about half a millisecond


class Searcher:
    """Finds each scan's best match among all candidates. Threads may share one; a search releases the GIL.

    Making one builds or maps the index and compiles the kernels, so the first scan is as quick as any other.
    """

    def __init__(
        self, proteome: Proteome, settings: Settings, cache_dir: Path | None = None, progress: Progress | None = None
    ) -> None:
        self.proteome, self.settings = proteome, settings
        self._classic, self._cheap = None, []
        if settings.scoring == "sequest-1994":
            from pepstream.engine.methods.sequest_1994 import Sequest1994  # compiled only when it is asked for

            self._classic = Sequest1994(proteome, settings)
            return
        self._search = ExhaustiveSearch(proteome, settings, open_index(proteome, settings, cache_dir, progress))
        if not settings.chimeric:
            self._cheap = (expected_candidates(self._search) <= _CHEAP_CANDIDATES).tolist()

    def scoring_for(self, scan: Scan) -> Scoring:
        return Scoring.choose(self.settings, scan) if self._classic else self._search.scoring_for(scan)

    def is_cheap(self, scan: Scan) -> bool:
        """Whether the search will be over sooner than another thread could be woken for it."""
        if not self._cheap or scan.profile or len(scan.mz) > _CHEAP_PEAKS:
            return False
        mass_da = mass_of(scan.precursor.mz, scan.precursor.charge or 2) if scan.precursor else 0
        return not 0 <= mass_da < len(self._cheap) or self._cheap[int(mass_da)]

    def search(self, scan: Scan) -> Match | None:
        """The best match, or None if no candidate scores above 0. Raises Skipped for a scan that cannot be searched."""
        if self._classic:
            return self._classic.search(scan)
        if scan.profile:
            mz, intensity = centroid(scan.mz, scan.intensity)
            scan = replace(scan, mz=mz, intensity=intensity, profile=False)
        charges = charges_to_try(scan, self.settings)
        assert scan.precursor
        best = None
        for charge in charges:
            match = self._search.best(scan, charge, mass_of(scan.precursor.mz, charge))
            if match and (best is None or match.evalue < best.evalue):
                best = match
        if best is None:
            return None
        best.evalue *= len(charges)
        if self.settings.chimeric:
            best.second = second_match(scan, best, self._search)
        return best
