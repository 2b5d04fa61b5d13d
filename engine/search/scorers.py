"""The ways to find a scan's best match, one for each value of the `scoring` setting."""

from concurrent.futures import FIRST_COMPLETED, Future, InvalidStateError, ThreadPoolExecutor, wait
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Protocol

from pepstream.engine.chemistry.masses import PROTON_DA
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.index.build import Progress
from pepstream.engine.index.cache import Index, open_index
from pepstream.engine.results import Match
from pepstream.engine.scan import Scan
from pepstream.engine.search.chimeric import ResidualSearch
from pepstream.engine.search.cost import MOST_CANDIDATES, expected_candidates, most_candidates, size_warning
from pepstream.engine.search.exhaustive import ExhaustiveSearch
from pepstream.engine.search.precursor import INTERRUPTED, Skipped
from pepstream.engine.settings import Settings

_CHEAP_CANDIDATES, _CHEAP_PEAKS = 12_000, 5_000  # about half a millisecond
_MOST_THREADS = 1024  # one is started only when all are busy, so there are as many as callers


class Scorer(Protocol):
    """What `Searcher` needs of a scoring method. It documents the members."""

    warning: str | None
    residual: ResidualSearch | None
    index: Index | None

    def is_cheap(self, scan: Scan) -> bool: ...

    def search(self, scan: Scan) -> Match | None: ...

    def interrupt(self) -> None: ...


class XCorr:
    """XCorr of every candidate, at each charge that the scan may have."""

    def __init__(
        self, proteome: Proteome, settings: Settings, cache_dir: Path | None, progress: Progress | None
    ) -> None:
        self._settings, index = settings, open_index(proteome, settings, cache_dir, progress)
        self._search = ExhaustiveSearch(proteome, settings, index)
        expected = expected_candidates(index, self._search.combinations, settings)
        bounded = most_candidates(index, self._search.combinations, settings) <= MOST_CANDIDATES
        self._cheap: list[bool] = ((expected <= _CHEAP_CANDIDATES) & bounded).tolist()  # by whole daltons
        self.warning = size_warning(expected, settings)
        self.residual: ResidualSearch | None = ResidualSearch(self._search)
        self.index: Index | None = index
        self.search = self._search.first

    def is_cheap(self, scan: Scan) -> bool:
        if scan.profile or len(scan.mz) > _CHEAP_PEAKS:
            return False
        if (precursor := scan.precursor) is None:
            return True
        for charge in (precursor.charge,) if precursor.charge else precursor.possible_charges or self._charges():
            mass_da = charge * (precursor.mz - PROTON_DA)
            if 0 <= mass_da < len(self._cheap) and not self._cheap[int(mass_da)]:
                return False
        return True

    def interrupt(self) -> None:
        self._search.interrupt()

    def _charges(self) -> tuple[int, ...]:
        return 1, *self._settings.charges


class PublishedMethod:
    """A class of `pepstream.engine.methods`, found by name: those build on the search, and compile when they are made.

    They cannot be stopped halfway. So each search runs on a thread of its own, which an interrupted caller leaves to
    finish; the method's own limit on candidates bounds that time.
    """

    warning: str | None = None
    residual: ResidualSearch | None = None
    index: Index | None = None

    def __init__(self, name: str, proteome: Proteome, settings: Settings) -> None:
        self._method = getattr(import_module("pepstream.engine.methods"), name)(proteome, settings)
        self._threads = ThreadPoolExecutor(_MOST_THREADS, name)
        self._interrupted: Future[Match | None] = Future()

    def is_cheap(self, scan: Scan) -> bool:
        return False

    def search(self, scan: Scan) -> Match | None:
        if not self._interrupted.done():
            search: Future[Match | None] = self._threads.submit(self._method.search, scan)
            if search in wait((search, self._interrupted), return_when=FIRST_COMPLETED).done:
                return search.result()
        raise Skipped(INTERRUPTED)

    def interrupt(self) -> None:
        with suppress(InvalidStateError):  # a second time
            self._interrupted.set_result(None)
