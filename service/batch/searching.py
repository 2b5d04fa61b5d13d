"""Searching one run's scans. Only the matches are kept, so memory does not depend on the size of the spectra."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import chain, islice

from pepstream.engine.errors import InputError
from pepstream.engine.quality.alerts.notices import Notices
from pepstream.engine.results import Result
from pepstream.engine.scan import Scan
from pepstream.engine.search.binning import Scoring
from pepstream.engine.search.precursor import Skipped, charges_to_try
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.coadd import coadd
from pepstream.service.batch.sources import Numbered
from pepstream.service.exports.identifications import ScanMatch

_SCANS_A_TASK = 32
_SCANS_FOR_NOTICES = 1024


@dataclass
class Outcome:
    """What came of a run, or of a piece of one."""

    run: str
    psms: list[ScanMatch] = field(default_factory=list)
    ms2: int = 0
    coadded: int = 0  # MS2 scans that were added to an earlier one
    profile: int = 0
    no_analyzer: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    scorings: Counter[Scoring] = field(default_factory=Counter)
    notices: list[str] = field(default_factory=list)  # signs that the search is set up for other data
    problem: str | None = None  # why it could not be read to its end

    def add(self, piece: "Outcome") -> None:
        self.psms += piece.psms
        self.ms2 += piece.ms2
        self.profile += piece.profile
        self.no_analyzer += piece.no_analyzer
        self.skipped += piece.skipped
        self.scorings += piece.scorings


Progress = Callable[[Outcome], object]  # shown a run's outcome so far, whenever it has grown


def ms2_scans(scans: Iterable[Numbered], outcome: Outcome, settings: Settings, coadded: bool) -> Iterator[Numbered]:
    """The scans to search. What is noticed while reading them, and a fault that ends the reading, go into `outcome`."""
    chosen = _watched(scans, outcome, settings)
    return _coadded(dict(chosen), outcome, settings) if coadded else chosen


def pieces(scans: Iterator[Numbered], size: int) -> Iterator[list[Numbered]]:
    return iter(lambda: list(islice(scans, size)), [])


def search_piece(searcher: Searcher, run: str, scans: list[Numbered]) -> Outcome:
    outcome = Outcome(run, ms2=len(scans))
    for seq, scan in scans:
        try:
            match = searcher.search(scan)
        except Skipped as skipped:
            outcome.skipped[skipped.reason] += 1
            continue
        outcome.scorings[searcher.scoring_for(scan)] += 1
        outcome.profile += scan.profile
        outcome.no_analyzer += scan.analyzer is None
        if match:
            outcome.psms.append(ScanMatch.of(run, seq, scan, match))
    return outcome


def search_run(
    searcher: Searcher, run: str, scans: Iterable[Numbered], coadded: bool, threads: int, progress: Progress
) -> Outcome:
    """Reads on this thread while others search, and stays only a few pieces ahead of them."""
    outcome, pending = Outcome(run), deque[Future[Outcome]]()
    chosen = pieces(ms2_scans(scans, outcome, searcher.settings, coadded), _SCANS_A_TASK)
    pool = ThreadPoolExecutor(threads, "search")
    try:
        for piece in chain(chosen, [[]]):
            pending.append(pool.submit(search_piece, searcher, run, piece))
            while len(pending) > (4 * threads if piece else 0):
                outcome.add(pending.popleft().result())
                progress(outcome)
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C does not wait for them
    return outcome


def _watched(scans: Iterable[Numbered], outcome: Outcome, settings: Settings) -> Iterator[Numbered]:
    notices = Notices(settings)
    try:
        for count, (seq, scan) in enumerate(numbered for numbered in scans if numbered[1].level == 2):
            if count < _SCANS_FOR_NOTICES:
                found = notices.add(Result(seq, scan, skipped=_why_skipped(scan, settings)))
                outcome.notices += [text for _, text in found if text not in outcome.notices]
            yield seq, scan
    except InputError as error:
        outcome.problem = str(error)


def _why_skipped(scan: Scan, settings: Settings) -> str | None:
    try:
        charges_to_try(scan, settings)
    except Skipped as skipped:
        return skipped.reason
    return None


def _coadded(scans: dict[int, Scan], outcome: Outcome, settings: Settings) -> Iterator[Numbered]:
    if not scans:
        return iter(())
    coarse = settings.scoring == "sequest-1994" or Scoring.choose(settings, next(iter(scans.values()))).bin_width >= 0.5
    # A sum keeps the number of its first scan. Lending that field to the seq finds the first scan again.
    lent = (replace(scan, number=seq) for seq, scan in scans.items())
    sums = coadd(lent, settings.precursor_tol, 0.5 if coarse else 0.02)
    outcome.coadded = len(scans) - len(sums)
    return ((each.number, replace(each, number=scans[each.number].number)) for each in sums if each.number)
