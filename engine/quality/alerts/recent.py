"""A run's last ten minutes in slices of run time, and whether peptides should be eluting now.

Run time, not the clock, so that a replay at any speed raises the same alerts.
"""

import math
import statistics
from dataclasses import dataclass, field

import numpy as np

from pepstream.engine.quality.alerts.spectra import polymer_share, reads_as_peptide
from pepstream.engine.results import Match, Result
from pepstream.engine.scan import Scan

SLICE_S = 10.0
LONGEST_LOADING_S = 1200.0  # with no gradient given, peptides are expected by then
_SLICES = 60
_UNTIMED_SCAN_S = 0.1
_GOOD_EVALUE = 0.01
_PROOF_PEPTIDES = 8  # so many identified peptides show that there is a sample, and that the search fits it
_READ_EVERY_S = 0.05


@dataclass(slots=True)
class Slice:
    tics: list[float] = field(default_factory=list)
    tic: float | None = None  # their median
    faims_v: set[float | None] = field(default_factory=set)  # of its MS1 scans
    tenfold_falls: int = 0
    polymer_share: float = 0.0
    ms2: int = 0
    singly_charged: int = 0
    searched: int = 0
    hits: int = 0  # good targets less good decoys: it needs no FDR, which a small sample is slow to reach
    peptides: dict[str, Match] = field(default_factory=dict)


class RecentScans:
    def __init__(self, gradient_s: tuple[float, float]) -> None:
        self.start_s, self.end_s = gradient_s  # 0 and infinity where they are not known
        self.slices: list[Slice] = []  # the finished ones
        self.rt_s: float | None = None
        self.has_ms1 = False
        self.proven = False
        self.watched = 0  # slices in a row during which peptides should have eluted
        # Since the gradient began, and until the run is proven:
        self.searched = self.hits = 0
        self.readable: dict[float, bool] = {}  # by precursor: whether a spectrum that reads as a peptide was a hit
        self.first_s = 0.0
        self.all_hits, self.all_signal = 0, 0.0  # as `Progress` sums them
        self._open = Slice()
        self._now_s = 0.0
        self._opened_s: float | None = None
        self._read_s = -math.inf
        self._last_tics: dict[float | None, float] = {}  # by FAIMS voltage
        self._best_minute = 0

    @property
    def in_gradient(self) -> bool:
        """False only where the user has said that no peptides elute."""
        return self.rt_s is None or self.start_s <= self.rt_s <= self.end_s

    def add(self, result: Result) -> bool:
        """Returns whether a slice was finished."""
        scan = result.scan
        if scan.rt_s is not None:
            self._now_s = self.rt_s = scan.rt_s
        elif self.rt_s is None:
            self._now_s += _UNTIMED_SCAN_S
        if self._opened_s is None:
            self._opened_s = self.first_s = self._now_s
        finished = not -SLICE_S < self._now_s - self._opened_s < SLICE_S
        if finished:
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
            if age >= 2 and len(peptides) >= wanted:
                break
            peptides.update(each.peptides)
        return list(peptides.values())

    def scans_in_last_slice(self) -> int:
        return self.slices[-1].ms2 if self.slices else self._open.ms2

    def _add_ms1(self, scan: Scan) -> None:
        now, tic = self._open, float(np.add.reduce(scan.intensity))
        self.has_ms1 = True
        if not now.tics:
            now.polymer_share = polymer_share(scan)
        now.tics.append(tic)
        now.faims_v.add(scan.faims_v)
        if len(self._last_tics) > 16:
            self._last_tics.clear()
        now.tenfold_falls += 10 * tic < self._last_tics.get(scan.faims_v, 0.0)
        self._last_tics[scan.faims_v] = tic

    def _add_ms2(self, result: Result) -> None:
        now, match, precursor = self._open, result.match, result.scan.precursor
        now.ms2 += 1
        if precursor is None:
            return
        now.singly_charged += precursor.charge == 1
        if result.skipped:
            return
        hit = 0
        if match and result.verdict and result.verdict.accepted:
            hit, now.peptides[match.peptide] = 1, match
        elif match and match.evalue < _GOOD_EVALUE:
            hit = -1 if match.decoy else 1
        now.searched += 1
        now.hits += hit
        if self.proven or len(now.peptides) >= _PROOF_PEPTIDES:
            return
        if self.in_gradient and abs(self._now_s - self._read_s) >= _READ_EVERY_S:
            self._read_s = self._now_s
            if len(self.readable) < 100 and reads_as_peptide(result.scan):
                ion = round(precursor.mz, 1)
                self.readable[ion] = hit > 0 or self.readable.get(ion, False)

    def _finish_slice(self) -> None:
        done, self._open, self._opened_s = self._open, Slice(), self._now_s
        done.tic = statistics.median(done.tics) if done.tics else None
        self.all_hits += done.hits
        self.all_signal += SLICE_S * statistics.fmean(done.tics or [0])
        self.slices.append(done)
        del self.slices[:-_SLICES]
        self.proven = self.proven or len(self.recent_peptides(_PROOF_PEPTIDES)) >= _PROOF_PEPTIDES
        self._best_minute = max(self._best_minute, sum(each.hits for each in self.slices[-6:]))
        self.watched = self.watched + 1 if self._should_elute() else 0
        if self.watched:
            self.searched += done.searched
            self.hits += done.hits

    def _should_elute(self) -> bool:
        if self.rt_s is None:
            return True
        began = self.start_s > 0 or self.proven or len(self.readable) >= 10 or self.rt_s > LONGEST_LOADING_S
        return self.in_gradient and began and not (math.isinf(self.end_s) and self._has_faded())

    def _has_faded(self) -> bool:
        """A gradient's end thins the identifications out, where a failure cuts them off: so look 30 s back."""
        if len(self.slices) < 9 or self._best_minute < 30:
            return False
        return sum(each.hits for each in self.slices[-5:-3]) < 0.25 * self._best_minute / 3
