"""The measurements of one run, behind both the live page and the metrics.

They count what was accepted when each scan was answered; the final q-values do not change them.
"""

import math
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pepstream.engine.feedback.tables import Table, Tables, empty_tables
from pepstream.engine.quantities.run import Quantifier
from pepstream.engine.results import Decision, Match, Result

SEARCH_BUCKETS_MS = (0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 1000)
MOST_BINS = 600
LATEST = 6
_RECENT_SCANS = 300
_RECENT_PSMS = 100

# A bin's columns. All are sums but `queue`, the longest seen, so that bins can be joined without loss.
COLUMNS = (
    *("ms1", "ms1_tic", "ms1_timed", "ms1_injection_ms", "ms2", "ms2_tic", "ms2_timed", "ms2_injection_ms"),
    *("psms", "peptides", "proteins", "ppm", "ppm_squared", "searched", "search_ms", "decisions", "queue"),
)
_PSMS, _PEPTIDES, _PROTEINS, _PPM, _PPM_SQUARED, _SEARCHED, _SEARCH_MS, _DECISIONS, _QUEUE = range(8, len(COLUMNS))


class RunFigures:
    """Totals, recent values and a timeline of at most `MOST_BINS` bins, which widen as the run goes on.

    `tables` are the run's, if someone else applies its decisions to them. Someone else feeds `quantifier`, too.
    """

    def __init__(
        self,
        is_contaminant: Callable[[str], bool] | None = None,
        tables: Tables[Table] | None = None,
        quantifier: Quantifier | None = None,
    ) -> None:
        self.revision = 0  # goes up with every change
        self.ms1 = self.ms2 = self.psms = self.contaminant_psms = 0
        self.skipped: Counter[str] = Counter()
        self.decisions: Counter[str] = Counter()
        self.search_buckets = [0] * (len(SEARCH_BUCKETS_MS) + 1)  # not cumulative; the last has no upper bound
        self.search_ms = 0.0
        self._has_ms1 = False
        self._is_contaminant, self._quantifier = is_contaminant, quantifier
        self._charges: dict[int, int] = {}
        self._missed_cleavages: dict[int, int] = {}
        self._peptides: set[str] = set()
        self._proteins = _Proteins()
        self._first_ppm: list[float] = []
        self._recent_ppm: deque[float] = deque(maxlen=_RECENT_PSMS)
        self._recent_search_ms: deque[float] = deque(maxlen=_RECENT_SCANS)
        self._recent_identified: deque[bool] = deque(maxlen=_RECENT_SCANS)
        self._latest_matches: deque[tuple[int, float | None, Match]] = deque(maxlen=LATEST)
        self._latest_decisions: deque[Decision] = deque(maxlen=LATEST)
        self._rule: str | None = None
        self._timeline = _Timeline()
        self._tables, self._keeps_tables = tables or empty_tables(), tables is None

    def add(self, result: Result, queue: int = 0) -> None:
        """Count a scan of any level, once. `queue` is how many scans of the run wait behind it.

        A scan in negative mode is counted, and is left out of every other figure.
        """
        self.revision += 1
        scan = result.scan
        if scan.polarity == "negative":  # as while a column is loaded or washed: no part of the experiment
            self.ms1 += scan.level == 1
            self.ms2 += scan.level == 2
            if result.skipped and scan.level == 2:
                self.skipped[result.skipped] += 1
            return
        row = self._timeline.advance(scan.rt_s, result.seq, self.revision)
        if queue > row[_QUEUE]:
            row[_QUEUE] = queue
        if (level := scan.level) == 2:
            self.ms2 += 1
            first, verdict = 4, result.verdict
            if result.skipped:
                self.skipped[result.skipped] += 1
            else:
                search_ms = result.search_ms
                row[_SEARCHED] += 1
                row[_SEARCH_MS] += search_ms
                self.search_ms += search_ms
                self.search_buckets[bisect_left(SEARCH_BUCKETS_MS, search_ms)] += 1
                self._recent_search_ms.append(search_ms)
            self._recent_identified.append(verdict is not None and verdict.accepted)
            if verdict and verdict.accepted and (match := result.match):
                self._rule = verdict.rule
                self._latest_matches.append((result.seq, scan.rt_s, match))
                self._add_psm(match, row)
        elif level == 1:
            self.ms1 += 1
            self._has_ms1 = True
            first = 0
        else:
            return
        row[first] += 1
        # Fragment scans stand in for the TIC only in a run without MS1 scans.
        if (level == 1 or not self._has_ms1) and math.isfinite(tic := float(np.add.reduce(scan.intensity))):
            row[first + 1] += tic
        if scan.injection_ms is not None and 0 <= scan.injection_ms < 1e9:
            row[first + 2] += 1
            row[first + 3] += scan.injection_ms

    def add_further(self, accepted: Result) -> None:
        """Count a scan's further match toward peptides and proteins. The PSMs are first matches only."""
        assert accepted.match
        self.revision += 1
        self._add_peptide(accepted.match, self._timeline.earlier(accepted.scan.rt_s, self.revision))

    def add_decisions(self, decisions: Sequence[Decision]) -> None:
        if not decisions:
            return
        self.revision += 1
        self._timeline.touch(self.revision)[_DECISIONS] += len(decisions)
        self._latest_decisions += decisions
        for decision in decisions:
            self.decisions[decision.action] += 1
        if self._keeps_tables:
            self._tables.apply(decisions)
            self._expire()

    def totals(self) -> dict[str, Any]:
        """The run's single numbers. Recent means the last 300 MS2 scans, or for the mass error, 100 PSMs."""
        self._expire()
        ppm = _quantile(sorted(self._recent_ppm), 0.5)
        first_ppm = _quantile(self._first_ppm, 0.5) if self.psms >= 2 * _RECENT_PSMS else None
        search_ms, identified = sorted(self._recent_search_ms), self._recent_identified
        return {
            "rt_s": self._timeline.rt_s,
            "ms1": self.ms1,
            "ms2": self.ms2,
            "psms": self.psms,
            "peptides": len(self._peptides),
            "proteins": self._proteins.groups,
            "proteins_with_two_peptides": self._proteins.confirmed,
            "contaminant_psms": self.contaminant_psms,
            "rule": self._rule,
            "recent_id_rate": sum(identified) / len(identified) if identified else None,
            "recent_ppm": ppm,
            "drift_ppm": ppm - first_ppm if ppm is not None and first_ppm is not None else None,
            "recent_search_ms": _quantile(search_ms, 0.5),
            "recent_search_p99_ms": _quantile(search_ms, 0.99),
            "charges": {str(charge): count for charge, count in self._charges.items()},
            "missed_cleavages": {str(missed): count for missed, count in self._missed_cleavages.items()},
            "skipped": dict(self.skipped),
            "decisions": dict(self.decisions),
            "lists": {action: len(self._tables.of(action)) for action in ("exclude", "include")},
            "ms1_features": self._quantifier and self._quantifier.figures(),
        }

    def snapshot(self, since: int = 0) -> dict[str, Any]:
        """Plain values, fit for JSON. Of the timeline it holds the bins changed after revision `since`."""
        return {
            "totals": self.totals(),
            "timeline": self._timeline.snapshot(since),
            "matches": [_match_row(*latest) for latest in reversed(self._latest_matches)],
            "decisions": [_decision_row(decision) for decision in reversed(self._latest_decisions)],
        }

    def _expire(self) -> None:
        if self._timeline.rt_s is not None:
            self._tables.expire(self._timeline.rt_s)

    def _add_psm(self, match: Match, row: list[float]) -> None:
        ppm = match.ppm
        self.psms += 1
        row[_PSMS] += 1
        row[_PPM] += ppm
        row[_PPM_SQUARED] += ppm * ppm
        self._recent_ppm.append(ppm)
        if self.psms <= _RECENT_PSMS:
            self._first_ppm.insert(bisect_left(self._first_ppm, ppm), ppm)
        self._charges[match.charge] = self._charges.get(match.charge, 0) + 1
        self._missed_cleavages[match.missed_cleavages] = self._missed_cleavages.get(match.missed_cleavages, 0) + 1
        if self._is_contaminant:
            for protein in match.proteins:
                if self._is_contaminant(protein):
                    self.contaminant_psms += 1
                    break
        self._add_peptide(match, row)

    def _add_peptide(self, match: Match, row: list[float]) -> None:
        if match.peptide not in self._peptides:
            self._peptides.add(match.peptide)
            row[_PEPTIDES] += 1
            row[_PROTEINS] += self._proteins.explain(match.proteins)


class _Proteins:
    """Parsimony as the peptides come: a group is the proteins that hold every peptide put down to it."""

    def __init__(self) -> None:
        self.groups = self.confirmed = 0  # a group is confirmed by its second peptide
        self._group_of: dict[str, Sequence[str]] = {}
        self._unconfirmed: set[str] = set()

    def explain(self, holders: Sequence[str]) -> bool:
        """Take a new peptide's proteins, and say whether it needed a new group."""
        for protein in holders:
            if group := self._group_of.get(protein):
                break
        else:
            self.groups += 1
            for protein in holders:
                self._group_of[protein] = holders
            self._unconfirmed.update(holders)
            return True
        self.confirmed += group[0] in self._unconfirmed
        self._unconfirmed.difference_update(group)
        if len(group) > 1:
            for protein in group:
                self._group_of.pop(protein, None)
            kept = tuple(set(group).intersection(holders))
            self._group_of.update(dict.fromkeys(kept, kept))
        return False


class _Timeline:
    """Bins of retention time, or of scans when the run has no times."""

    def __init__(self) -> None:
        self.rt_s: float | None = None
        self._width = 2
        self._now = 0
        self._bins: dict[int, list[float]] = {}
        self._changed: dict[int, int] = {}

    def advance(self, rt_s: float | None, seq: int, revision: int) -> list[float]:
        if rt_s is not None and 0 <= rt_s < 1e9:
            if self.rt_s is None:  # the first time: whatever came without one belongs here
                self._rebin(lambda number: int(rt_s // self._width), revision)
            self.rt_s = rt_s
        self._now = now = int((seq if self.rt_s is None else self.rt_s) // self._width)
        if (row := self._bins.get(now)) is None:
            return self.touch(revision)
        self._changed[now] = revision
        return row

    def earlier(self, rt_s: float | None, revision: int) -> list[float]:
        """The bin of a scan that was counted before."""
        number = None if rt_s is None else int(rt_s // self._width)
        if number is None or number not in self._bins:
            return self.touch(revision)
        self._changed[number] = revision
        return self._bins[number]

    def touch(self, revision: int) -> list[float]:
        """The current bin."""
        while self._now not in self._bins:
            if len(self._bins) < MOST_BINS:
                self._bins[self._now] = [0] * len(COLUMNS)
            else:
                self._width *= 2
                self._now //= 2
                self._rebin(lambda number: number // 2, revision)
        self._changed[self._now] = revision
        return self._bins[self._now]

    def snapshot(self, since: int) -> dict[str, Any]:
        """Each row is a bin's number, then its COLUMNS. Bin n starts at n times `width`."""
        rows = [[number, *self._bins[number]] for number, revision in self._changed.items() if revision > since]
        return {"axis": "scan" if self.rt_s is None else "rt_s", "width": self._width, "columns": COLUMNS, "rows": rows}

    def _rebin(self, new_number: Callable[[int], int], revision: int) -> None:
        bins: dict[int, list[float]] = {}
        for number, row in self._bins.items():
            other = bins.setdefault(new_number(number), row)
            if other is not row:
                other[:] = [*map(sum, zip(other[:-1], row[:-1], strict=True)), max(other[-1], row[-1])]
        self._bins, self._changed = bins, dict.fromkeys(bins, revision)


def _quantile(ordered: Sequence[float], share: float) -> float | None:
    return ordered[int(share * len(ordered))] if ordered else None


def _match_row(seq: int, rt_s: float | None, match: Match) -> dict[str, Any]:
    return {
        "seq": seq,
        "rt_s": rt_s,
        "proforma": match.proforma,
        "charge": match.charge,
        "proteins": match.proteins[:1],
        "xcorr": match.xcorr,
        "ppm": match.ppm,
    }


def _decision_row(decision: Decision) -> dict[str, Any]:
    keys = ("n", "action", "mz", "charge", "rt_end_s", "reason", "peptide")
    return {key: getattr(decision, key) for key in keys}
