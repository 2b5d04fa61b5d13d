"""The one search, which serves the live service and the batch command alike."""

from collections.abc import Callable
from pathlib import Path

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.index.build import Progress
from pepstream.engine.results import Match
from pepstream.engine.scan import Scan
from pepstream.engine.search.binning import Scoring
from pepstream.engine.search.precursor import Skipped
from pepstream.engine.search.scorers import PublishedMethod, Scorer, XCorr
from pepstream.engine.settings import Settings

__all__ = ["Searcher", "Skipped"]

_SCORERS: dict[str, Callable[[Proteome, Settings, Path | None, Progress | None], Scorer]] = {
    "xcorr": XCorr,
    "sequest-1994": lambda proteome, settings, *_: PublishedMethod("Sequest1994", proteome, settings),
}


class Searcher:
    """Finds each scan's best match among all candidates. Threads may share one; a search releases the GIL.

    Making one builds or maps the index and compiles the kernels, so the first scan is as quick as any other.
    `warning` says, with advice, if the search space is too large for an instrument to wait for; else it is None.
    `residual` searches for a scan's further peptides. It is None for a scoring method that looks for none.
    `index` is None for one that has none.
    """

    def __init__(
        self, proteome: Proteome, settings: Settings, cache_dir: Path | None = None, progress: Progress | None = None
    ) -> None:
        self.proteome, self.settings = proteome, settings
        self._scorer = _SCORERS[settings.scoring](proteome, settings, cache_dir, progress)
        self.warning, self.residual, self.index = self._scorer.warning, self._scorer.residual, self._scorer.index

    def scoring_for(self, scan: Scan) -> Scoring:
        """The bins and ions that this scan is scored with."""
        return Scoring.choose(self.settings, scan)

    def is_cheap(self, scan: Scan) -> bool:
        """Whether the search will be over sooner than another thread could be woken for it."""
        return not self.settings.chimeric and self._scorer.is_cheap(scan)

    def search(self, scan: Scan) -> Match | None:
        """The best match, or None if no candidate scores above 0. Raises Skipped for a scan that cannot be searched.

        With `chimeric` on, the match has a `second` if there is one. That is found without the help of an MS1 scan.
        """
        match = self._scorer.search(scan)
        if self.settings.chimeric and match and self.residual:
            match.second = self.residual.second(scan, match)
        return match

    def first(self, scan: Scan) -> Match | None:
        """As `search`, but never with a `second`."""
        return self._scorer.search(scan)

    def interrupt(self) -> None:
        """From any thread: make the searches under way, and all later ones, raise Skipped at once."""
        self._scorer.interrupt()
