"""Searching one run's scans. Only the matches are kept, so memory does not depend on the size of the spectra."""

import sys
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import chain, islice

from pepstream.engine.errors import InputError
from pepstream.engine.methods.coadd import coadd
from pepstream.engine.search.binning import Scoring
from pepstream.engine.search.searcher import Searcher, Skipped
from pepstream.engine.settings import Settings
from pepstream.service.batch.sources import Numbered
from pepstream.service.exports.identifications import ScanMatch

Progress = Callable[[int], object]  # told how many more MS2 scans are done

_SCANS_A_TASK = 32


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
    problem: str | None = None  # why it could not be read to its end

    def add(self, piece: "Outcome") -> None:
        self.psms += piece.psms
        self.ms2 += piece.ms2
        self.profile += piece.profile
        self.no_analyzer += piece.no_analyzer
        self.skipped += piece.skipped
        self.scorings += piece.scorings


def ms2_scans(scans: Iterable[Numbered], outcome: Outcome, coadding: Settings | None) -> Iterator[Numbered]:
    """The scans to search, co-added under those settings if there are any. A fault in reading goes into `outcome`."""

    def readable() -> Iterator[Numbered]:
        try:
            yield from (numbered for numbered in scans if numbered[1].level == 2)
        except InputError as error:
            outcome.problem = str(error)

    if coadding is None:
        return readable()
    # A sum keeps its first scan's number. Lending that field to the seq finds the first scan again.
    whole = dict(readable())
    if not whole:
        return iter(())
    coarse = coadding.scoring == "sequest-1994" or Scoring.choose(coadding, next(iter(whole.values()))).bin_width >= 0.5
    lent = (replace(scan, number=seq) for seq, scan in whole.items())
    sums = coadd(lent, coadding.precursor_tol, 0.5 if coarse else 0.02)
    outcome.coadded = len(whole) - len(sums)
    return ((each.number, replace(each, number=whole[each.number].number)) for each in sums if each.number)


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
            match.peptide, match.proforma = sys.intern(match.peptide), sys.intern(match.proforma)
            outcome.psms.append(ScanMatch.of(run, seq, scan, match))
    return outcome


def search_run(
    searcher: Searcher, run: str, scans: Iterable[Numbered], coadded: bool, threads: int, progress: Progress
) -> Outcome:
    """Reads on this thread while others search, and stays only a few pieces ahead of them."""
    outcome, pending = Outcome(run), deque[Future[Outcome]]()
    chosen = pieces(ms2_scans(scans, outcome, searcher.settings if coadded else None), _SCANS_A_TASK)
    with ThreadPoolExecutor(threads, "search") as pool:
        for piece in chain(chosen, [[]]):
            pending.append(pool.submit(search_piece, searcher, run, piece))
            while len(pending) > (4 * threads if piece else 0):
                outcome.add(done := pending.popleft().result())
                progress(done.ms2)
    return outcome
