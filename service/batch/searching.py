"""Searching and analysing one run's scans. Only the matches are kept, so memory does not depend on the spectra."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from operator import attrgetter
from typing import Any

from pepstream.engine.analysis import RunAnalysis
from pepstream.engine.coisolation.further import search_window
from pepstream.engine.coisolation.window import Window
from pepstream.engine.confidence.matrix import near_rival
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.quantities.run import Quantifier
from pepstream.engine.results import Match, Result
from pepstream.engine.scan import Scan, SourceFile
from pepstream.engine.search.binning import Scoring
from pepstream.engine.search.searcher import Searcher, Skipped
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.coadd import coadd
from pepstream.service.batch.choosing import Setup
from pepstream.service.batch.ordering import OutOfOrder, if_in_time_order, in_time_order
from pepstream.service.batch.sources import FileSource, Numbered, Source
from pepstream.service.exports.matches import ScanMatch, finished, packed_matches, scan_columns
from pepstream.service.store.quantities import packed_measurements

# The other alerts watch the instrument, and need the scans in order of time, which a file need not keep.
_ALERTS_SHOWN = ("dia", "wrong_setup")

Found = Match | str | None  # a scan's best match, or why it was skipped
Search = Callable[[Searcher, list[Any]], list[Any]]  # `search_scans` or `search_windows`
# Starts a search of some scans or windows, somewhere. What it returns waits for that search.
Submit = Callable[[Search, list[Any]], Callable[[], list[Any]]]
_Read = Callable[[], Iterator[Numbered]]


@dataclass
class SearchedRun:
    """What has come of a run so far."""

    run: str
    settings: Settings
    ms2: int = 0
    coadded: int = 0  # MS2 scans that were added to an earlier one
    profile: int = 0
    no_analyzer: int = 0
    ms1: int = 0
    without_ms1: int = 0  # MS2 scans with a match whose isolation window no MS1 scan shows
    multiplexed: int = 0  # MS2 scans with further precursors
    skipped: Counter[str] = field(default_factory=Counter)
    scorings: Counter[Scoring] = field(default_factory=Counter)
    alerts: dict[str, str] = field(default_factory=dict)  # the first message of each kind
    problem: str | None = None  # why it could not be read to its end
    setup: Setup | None = None  # where its settings and its database came from
    files: dict[SourceFile, None] = field(default_factory=dict)  # that its scans were read from
    matches: bytes = b""  # these two are packed as the store keeps them, once the run has ended
    measurements: bytes = b""


Progress = Callable[[SearchedRun], object]  # called whenever a run has grown


def search_scans(searcher: Searcher, scans: Iterable[Scan]) -> list[Found]:
    """The first match of each of some MS2 scans."""
    found: list[Found] = []
    for scan in scans:
        try:
            found.append(searcher.first(scan))
        except Skipped as skipped:
            found.append(skipped.reason)
    return found


def search_windows(searcher: Searcher, windows: Iterable[Window]) -> list[Match | None]:
    """The further matches of each of some MS2 scans."""
    return [search_window(searcher, window) for window in windows]


def result_of(seq: int, scan: Scan, found: Found) -> Result:
    return Result(seq, scan, skipped=found) if isinstance(found, str) else Result(seq, scan, found)


class RunSearch:
    """Passes a run's scans of every level, in order, through its analysis, while others search the MS2 scans ahead.

    The analysis gives the counts, the alerts, and the isolation windows, which others search behind it. Its verdicts
    serve only the alerts, so no model is trained for them. A scan is quantified last, once it has all its matches.
    """

    def __init__(self, source: Source, settings: Settings, proteome: Proteome) -> None:
        self._source, self._settings, self._proteome = source, settings, proteome
        self._shared: dict[Any, Any] = {}  # one copy of each sequence and of each list of proteins

    def run(self, submit: Submit, piece_size: int, ahead: int, coadded: bool, progress: Progress) -> SearchedRun:
        """Read on this thread, at most `ahead` pieces of `piece_size` scans before the analysis.

        A file that proves to be out of time order is begun again, in the order in which `replay` would send it.
        """
        search, source = partial(self._run, submit, piece_size, ahead, coadded, progress), self._source
        if not isinstance(source, FileSource):
            searched = search(source.scans)
        else:
            try:
                searched = search(lambda: if_in_time_order(source.scans()))
            except OutOfOrder:
                searched = search(lambda: in_time_order(source.scans()))
        self._psms.sort(key=attrgetter("seq"))
        searched.matches = packed_matches(finished(scan_columns(self._psms, self._settings), self._settings))
        searched.measurements = packed_measurements(self._quantifier.measurements())
        return searched

    def _run(
        self, submit: Submit, piece_size: int, ahead: int, coadded: bool, progress: Progress, read: _Read
    ) -> SearchedRun:
        self._searched = SearchedRun(self._source.run, self._settings)
        self._psms, self._quantifier = list[ScanMatch](), Quantifier(self._settings)
        self._analysis = RunAnalysis(self._settings, self._proteome)
        scans = self._coadded(list(self._read(read))) if coadded else self._read(read)
        pending: deque[tuple[list[Numbered], Callable[[], list[Found]]]] = deque()
        behind: deque[tuple[list[Result], list[Window], Callable[[], list[Match | None]]]] = deque()
        while (piece := list(islice(scans, piece_size))) or pending or behind:
            if piece:
                pending.append((piece, submit(search_scans, [scan for _, scan in piece if scan.level == 2])))
            if len(pending) > (ahead if piece else 0):
                oldest, wait = pending.popleft()
                results, windows = self._analyse(oldest, iter(wait()))
                behind.append((results, windows, submit(search_windows, windows) if windows else list))
                progress(self._searched)
            if len(behind) > (ahead if piece or pending else 0) or (behind and not behind[0][1]):
                results, windows, further = behind.popleft()
                for window, match in zip(windows, further(), strict=True):
                    window.first.second = match and self._shrunk(match)
                for result in results:
                    self._quantifier.add(Result(result.seq, result.scan, result.match))
        progress(self._searched)
        return self._searched

    def _read(self, read: _Read) -> Iterator[Numbered]:
        try:
            yield from read()
        except InputError as error:
            self._searched.problem = str(error)

    def _coadded(self, scans: Sequence[Numbered]) -> Iterator[Numbered]:
        settings, ms2 = self._searched.settings, {seq: scan for seq, scan in scans if scan.level == 2}
        if not ms2:
            return iter(scans)
        coarse = settings.scoring == "sequest-1994" or Scoring.choose(settings, ms2[min(ms2)]).bin_width >= 0.5
        # A sum keeps the number of its first scan. Lending that field to the seq finds the first scan again.
        lent = (replace(scan, number=seq) for seq, scan in ms2.items())
        sums = coadd(lent, settings.precursor_tol, 0.5 if coarse else 0.02)
        self._searched.coadded = len(ms2) - len(sums)
        summed = {each.number: replace(each, number=ms2[each.number].number) for each in sums if each.number}
        return ((seq, summed.get(seq, scan)) for seq, scan in scans if scan.level != 2 or seq in summed)

    def _analyse(self, piece: list[Numbered], found: Iterator[Found]) -> tuple[list[Result], list[Window]]:
        searched, analysis = self._searched, self._analysis
        results = [result_of(seq, scan, next(found) if scan.level == 2 else None) for seq, scan in piece]
        windows, figures = analysis.record(results, analysis.judge(results)), analysis.figures
        searched.ms1, searched.ms2, searched.skipped = figures.ms1, figures.ms2, figures.skipped
        for alert in analysis.monitor.check(idle_s=0, queue_depth=0):
            if alert.kind in _ALERTS_SHOWN:
                searched.alerts.setdefault(alert.kind, alert.message)
        for result, window in zip(results, windows, strict=True):
            scan = result.scan
            if scan.file:
                searched.files[scan.file] = None
            if scan.level == 2 and not result.skipped:
                searched.scorings[Scoring.choose(searched.settings, scan)] += 1
                searched.profile += scan.profile
                searched.no_analyzer += scan.analyzer is None
                searched.multiplexed += bool(scan.further_precursors)
            if result.match:
                searched.without_ms1 += window is None or window.ms1 is None
                self._psms.append(ScanMatch.of(searched.run, result.seq, scan, result.match))
                self._shrunk(result.match)  # only now, since `of` reads the ranking
        return results, [window for window in windows if window]

    def _shrunk(self, match: Match) -> Match:
        """Keep only what the final pass and the tables read: of the ranking, a near tie."""
        rival, share = near_rival(match), self._shared.setdefault
        match.ranking = (match.ranking[0], rival) if rival else ()
        match.peptide, match.proforma = share(match.peptide, match.peptide), share(match.proforma, match.proforma)
        match.proteins = share(match.proteins, match.proteins)
        if match.second:
            self._shrunk(match.second)
        return match
