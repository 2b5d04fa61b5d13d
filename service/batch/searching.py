"""Searching and analysing one run's scans. Only the matches are kept, so memory does not depend on the spectra."""

import heapq
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from operator import itemgetter
from typing import Any

from pepstream.engine.analysis import RunAnalysis
from pepstream.engine.confidence.matrix import near_rival
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.results import Match, Result
from pepstream.engine.scan import Scan
from pepstream.engine.search.binning import Scoring
from pepstream.engine.search.searcher import Searcher, Skipped
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.coadd import coadd
from pepstream.service.batch.sources import Numbered, Source
from pepstream.service.exports.identifications import ScanMatch

# The other alerts watch the instrument, and need the scans in order of time, which a file need not keep.
_ALERTS_SHOWN = ("dia", "wrong_setup")

Found = Match | str | None  # a scan's best match, or why it was skipped
# Starts the search of some MS2 scans, somewhere. What it returns waits for that search.
Submit = Callable[[list[Scan]], Callable[[], list[Found]]]


@dataclass
class SearchedRun:
    """What has come of a run so far."""

    run: str
    settings: Settings
    psms: list[ScanMatch] = field(default_factory=list)
    ms2: int = 0
    coadded: int = 0  # MS2 scans that were added to an earlier one
    profile: int = 0
    no_analyzer: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    scorings: Counter[Scoring] = field(default_factory=Counter)
    alerts: dict[str, str] = field(default_factory=dict)  # the first message of each kind
    problem: str | None = None  # why it could not be read to its end


Progress = Callable[[SearchedRun], object]  # called whenever a run has grown


def search_scans(searcher: Searcher, scans: Iterable[Scan]) -> list[Found]:
    """What the search finds for each of some MS2 scans."""
    found: list[Found] = []
    for scan in scans:
        try:
            found.append(searcher.search(scan))
        except Skipped as skipped:
            found.append(skipped.reason)
    return found


def result_of(seq: int, scan: Scan, found: Found) -> Result:
    return Result(seq, scan, skipped=found) if isinstance(found, str) else Result(seq, scan, found)


class RunSearch:
    """Passes a run's scans of every level, in order, through its analysis, while others search the MS2 scans ahead.

    The analysis gives the counts and the alerts. Its verdicts serve only those, so no model is trained for them.
    """

    def __init__(self, source: Source, settings: Settings, proteome: Proteome) -> None:
        self._source, self._searched = source, SearchedRun(source.run, settings)
        self._analysis = RunAnalysis(settings, proteome)
        self._shared: dict[Any, Any] = {}  # one copy of each sequence and of each list of proteins

    def run(self, submit: Submit, piece_size: int, ahead: int, coadded: bool, progress: Progress) -> SearchedRun:
        """Read on this thread, at most `ahead` pieces of `piece_size` scans before the analysis."""
        scans = self._coadded(list(self._read())) if coadded else self._read()
        pending: deque[tuple[list[Numbered], Callable[[], list[Found]]]] = deque()
        while (piece := list(islice(scans, piece_size))) or pending:
            if piece:
                pending.append((piece, submit([scan for _, scan in piece if scan.level == 2])))
            if len(pending) > ahead or not piece:
                oldest, wait = pending.popleft()
                self._analyse(oldest, iter(wait()))
                progress(self._searched)
        progress(self._searched)
        return self._searched

    def _read(self) -> Iterator[Numbered]:
        try:
            yield from self._source.scans()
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
        numbered = ((each.number, replace(each, number=ms2[each.number].number)) for each in sums if each.number)
        return heapq.merge(numbered, [each for each in scans if each[1].level != 2], key=itemgetter(0))

    def _analyse(self, piece: list[Numbered], found: Iterator[Found]) -> None:
        searched, analysis = self._searched, self._analysis
        results = [result_of(seq, scan, next(found) if scan.level == 2 else None) for seq, scan in piece]
        analysis.record(results, analysis.judge(results))
        searched.ms2, searched.skipped = analysis.figures.ms2, analysis.figures.skipped
        for alert in analysis.monitor.check(idle_s=0, queue_depth=0):
            if alert.kind in _ALERTS_SHOWN:
                searched.alerts.setdefault(alert.kind, alert.message)
        for result in results:
            scan = result.scan
            if scan.level == 2 and not result.skipped:
                searched.scorings[Scoring.choose(searched.settings, scan)] += 1
                searched.profile += scan.profile
                searched.no_analyzer += scan.analyzer is None
            if result.match:
                self._shrink(result.match)
                searched.psms.append(ScanMatch.of(searched.run, result.seq, scan, result.match))

    def _shrink(self, match: Match) -> None:
        """Keep only what the final pass and the tables read: of the ranking, a near tie."""
        rival, share = near_rival(match), self._shared.setdefault
        match.ranking = (match.ranking[0], rival) if rival else ()
        match.peptide, match.proforma = share(match.peptide, match.peptide), share(match.proforma, match.proforma)
        match.proteins = share(match.proteins, match.proteins)
        if match.second:
            self._shrink(match.second)
