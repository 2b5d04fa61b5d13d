"""A run's last ten minutes in slices of run time, and whether peptides should be eluting now.

Run time, not the clock, so that a replay at any speed raises the same alerts.
"""

import math
import statistics
from dataclasses import dataclass, field

import numpy as np

from pepstream.engine.quality.alerts.known_ions import KnownIons
from pepstream.engine.quality.alerts.spectra import multiply_charged_ions, polymer_share, reads_as_peptide
from pepstream.engine.quality.progress import hit_of
from pepstream.engine.results import Match, Result
from pepstream.engine.scan import Scan

SLICE_S = 10.0
LONGEST_LOADING_S = 1200.0  # with no gradient given, peptides are expected by then
_SLICES = 60
_UNTIMED_SCAN_S = 0.1
_PROOF_PEPTIDES = 8  # so many identified peptides show that there is a sample, and that the search fits it
_STRAY_SHARE = 0.025  # of scans, which match another species' database by their conserved peptides
_READ_EVERY_S = 0.1
_LOOKED_AT_MS1, _LOOKED_AT_MS2 = 4, 12  # of each slice, for known ions


@dataclass(slots=True)
class Slice:
    start_s: float
    tics: list[float] = field(default_factory=list)
    tic: float | None = None  # their median
    faims_v: set[float | None] = field(default_factory=set)  # of its MS1 scans
    tenfold_falls: int = 0
    polymer_share: float = 0.0
    ms1_ions: int = 0  # multiply charged ones in its first MS1 scan; only counted until the run's first MS2 scan
    ms2: int = 0
    singly_charged: int = 0
    searched: int = 0
    hits: int = 0  # the sum of `hit_of`
    peptides: dict[str, Match] = field(default_factory=dict)
    failed: bool = False  # it lies in a failure, and so says nothing of the gradient

    @property
    def many_match(self) -> bool:
        return self.hits >= max(3, 0.25 * self.searched)


@dataclass(frozen=True, slots=True)
class Signs:
    """What some slices identified."""

    peptides: int
    hits: int
    searched: int

    @property
    def convincing(self) -> bool:
        """Whether it is more than stray matches give."""
        strays = _STRAY_SHARE * self.searched
        return self.peptides >= 3 and self.hits >= strays + max(2 * math.sqrt(strays), strays)


class RecentScans:
    def __init__(self, gradient_s: tuple[float, float]) -> None:
        self.start_s, self.end_s = gradient_s  # 0 and infinity where they are not known
        self.slices: list[Slice] = []  # the finished ones
        self.rt_s: float | None = None
        self.first_s = self.now_s = 0.0  # as `rt_s`, but counted in scans where a run has no times
        self.identified_s: float | None = None  # when a match was last accepted
        self.has_ms1 = self.has_ms2 = False
        self.ms1_shows_peptides = False
        self.proven = False
        self.watched = 0  # slices in a row during which peptides should have eluted
        self.best_minute = 0  # in hits
        self.all_hits, self.all_signal = 0, 0.0  # as `Progress` sums them
        self.known_ions = KnownIons()
        # Since the gradient began, and until the run is proven:
        self.searched = self.hits = 0
        self.readable: dict[float, bool] = {}  # by precursor: whether a spectrum that reads as a peptide was a hit
        self._open = Slice(math.nan)
        self._looked_at: list[Scan] = []
        self._read_s = -math.inf
        self._last_tics: dict[float | None, float] = {}  # by FAIMS voltage

    @property
    def in_gradient(self) -> bool:
        """False only where the user has said that no peptides elute."""
        return self.rt_s is None or self.start_s <= self.rt_s <= self.end_s

    @property
    def end_is_known(self) -> bool:
        return self.end_s < math.inf

    def add(self, result: Result) -> bool:
        """Returns whether a slice was finished."""
        scan = result.scan
        if scan.rt_s is not None:
            self.now_s = self.rt_s = scan.rt_s
        elif self.rt_s is None:
            self.now_s += _UNTIMED_SCAN_S
        finished = not -SLICE_S < self.now_s - self._open.start_s < SLICE_S
        if finished and math.isnan(self._open.start_s):
            finished, self._open.start_s, self.first_s = False, self.now_s, self.now_s
        elif finished:
            self._finish_slice()
        if scan.level == 2:
            self._add_ms2(result)
        elif scan.level == 1:
            self._add_ms1(scan)
        return finished

    def recent_peptides(self, wanted: int) -> list[Match]:
        """The distinct ones of the last 20 s, or of as much longer as it takes to have `wanted`."""
        peptides: dict[str, Match] = {}
        for age, each in enumerate(reversed(self.slices)):
            if each.peptides:
                if age >= 2 and len(peptides) >= wanted:
                    break
                peptides.update(each.peptides)
        return list(peptides.values())

    def evidence(self, within_s: float) -> Signs:
        """Of the slices that began at most so long ago, the unfinished one too."""
        slices = [each for each in (*self.slices[-6:], self._open) if 0 <= self.now_s - each.start_s <= within_s]
        peptides = set().union(*(each.peptides for each in slices))
        return Signs(len(peptides), sum(each.hits for each in slices), sum(each.searched for each in slices))

    def scans_in_last_slice(self) -> int:
        return self.slices[-1].ms2 if self.slices else self._open.ms2

    def _add_ms1(self, scan: Scan) -> None:
        now, tic = self._open, float(np.add.reduce(scan.intensity))
        self.has_ms1 = True
        if not math.isfinite(tic):
            return
        if not now.tics:
            now.polymer_share = polymer_share(scan)
            if not (self.has_ms2 or self.ms1_shows_peptides):
                now.ms1_ions = multiply_charged_ions(scan)
        if len(now.tics) < _LOOKED_AT_MS1:
            self._looked_at.append(scan)
        now.tics.append(tic)
        now.faims_v.add(scan.faims_v)
        if len(self._last_tics) > 16:
            self._last_tics.clear()
        now.tenfold_falls += 10 * tic < self._last_tics.get(scan.faims_v, 0.0)
        self._last_tics[scan.faims_v] = tic

    def _add_ms2(self, result: Result) -> None:
        now, match, precursor = self._open, result.match, result.scan.precursor
        now.ms2 += 1
        if now.ms2 <= _LOOKED_AT_MS2:
            self.has_ms2 = True
            self._looked_at.append(result.scan)
        if precursor is None:
            return
        now.singly_charged += precursor.charge == 1
        if result.skipped:
            return
        if match and result.verdict and result.verdict.accepted:
            hit, now.peptides[match.peptide], self.identified_s = 1, match, self.now_s
        else:
            hit = hit_of(result)
        now.searched += 1
        now.hits += hit
        if self.proven or (len(now.peptides) >= _PROOF_PEPTIDES and now.hits > 0.1 * now.searched):
            return
        if self.in_gradient and abs(self.now_s - self._read_s) >= _READ_EVERY_S:
            self._read_s = self.now_s
            if len(self.readable) < 100 and reads_as_peptide(result.scan):
                ion = round(precursor.mz, 1)
                self.readable[ion] = hit > 0 or self.readable.get(ion, False)

    def _finish_slice(self) -> None:
        done, self._open = self._open, Slice(self.now_s)
        done.tic = statistics.median(done.tics) if done.tics else None
        self.slices.append(done)
        del self.slices[:-_SLICES]
        self.all_hits += done.hits
        if done.tics:
            self.all_signal += SLICE_S * sum(done.tics) / len(done.tics)
        # While many scans match, their errors tell the calibration, and this work is spared.
        self.known_ions.add([] if done.many_match else self._looked_at)
        self._looked_at = []
        if not (self.has_ms2 or self.ms1_shows_peptides):
            self.ms1_shows_peptides = sum(each.ms1_ions for each in self.slices[-3:]) >= 30
        self.proven = self.proven or self._is_proven()
        self.best_minute = max(self.best_minute, sum(each.hits for each in self.slices[-6:]))
        self.watched = self.watched + 1 if self._should_elute() else 0
        if self.watched:
            self.searched += done.searched
            self.hits += done.hits

    def _is_proven(self) -> bool:
        """Conserved peptides add up in time with another species' database, while most good spectra find nothing."""
        if len(self.recent_peptides(_PROOF_PEPTIDES)) < _PROOF_PEPTIDES:
            return False
        doubtful = len(self.readable) >= 25 and sum(self.readable.values()) < 0.1 * len(self.readable)
        return not doubtful or self.evidence(2.5 * SLICE_S).convincing

    def _should_elute(self) -> bool:
        if self.rt_s is None:
            return True
        began = self.start_s > 0 or self.proven or len(self.readable) >= 10 or self.rt_s > LONGEST_LOADING_S
        return self.in_gradient and began and (self.end_is_known or not self._has_faded())

    def _has_faded(self) -> bool:
        """A gradient's end thins the identifications out, where a failure cuts them off: so look 30 s back."""
        if self.best_minute < 30 or len(hits := [each.hits for each in self.slices if not each.failed]) < 9:
            return False
        return max((hits[-5] + hits[-4]) / 2, hits[-3]) < 0.25 * self.best_minute / 6
