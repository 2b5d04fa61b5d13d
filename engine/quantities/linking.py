"""Which chromatographic peak each MS2 scan and each match belongs to.

A query names an ion and a time. It waits for the traces of that m/z to end, and takes the one nearest in time; of
several, the largest. The work is done every few seconds, for all queries at once.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.ms1.envelopes import MOBILITY_TOLERANCE
from pepstream.engine.ms1.features import Features
from pepstream.engine.ms1.records import TRACE, Rows
from pepstream.engine.ms1.tracker import FeatureTracker
from pepstream.engine.quantities.figures import Chromatography
from pepstream.engine.quantities.measurements import FEATURE, PEAK
from pepstream.engine.quantities.table import Table
from pepstream.engine.scan import Scan
from pepstream.engine.spectra.matching import all_pairs

_QUERY = np.dtype(
    [
        ("mz", "f8"),
        ("rt_s", "f8"),
        ("faims_v", "f8"),  # NaN where there is none, as is the next
        ("mobility", "f8"),
        ("charge", "i8"),  # 0 if unknown
        ("row", "i8"),  # in `Linker.peaks`; or _SELECTED or _IDENTIFIED, which only count toward the figures
        ("accepted", "i8"),
    ]
)
_Query = tuple[float, float, float | None, float | None, int, int, bool]
_PEAK = np.dtype([("distance_s", "f4"), *PEAK])

_EARLY_S = 5.0  # how long before its first point a peak may be fragmented
_LATE_S = 15.0  # how far a query may lag behind the latest, as that of a co-isolated peptide does under load
_STALE_S = 600.0  # after this, a query that only counts toward the figures is dropped, as when MS1 scans have ceased
_EVERY_S, _MOST_NEW, _SETTLES_A_SWEEP = 8.0, 1000, 3
_SELECTED, _IDENTIFIED = -1, -2
_MOST_UNIDENTIFIED = 5000  # features that have ended, and that a late match may still identify


@dataclass(slots=True)
class _Batch:
    traces: Rows
    faims_v: Doubles
    ended_s: Doubles
    latest_s: float

    @classmethod
    def of(cls, parts: list[tuple[Rows, float | None, float]]) -> "_Batch":
        counts = [len(traces) for traces, _, _ in parts]
        faims_v, ended_s = (np.repeat(np.array([part[k] for part in parts], float), counts) for k in (1, 2))
        return cls(_joined([each for each, _, _ in parts], TRACE), faims_v, ended_s, ended_s.max(initial=-math.inf))

    def take(self, places: Ints) -> "_Batch":
        return _Batch(self.traces.take(places), self.faims_v[places], self.ended_s[places], self.latest_s)

    def features(self) -> Rows:
        """As rows of FEATURE, all traces that have shown a charge. The faint ones are what other runs lack most."""
        chosen = self.take(np.flatnonzero((self.traces["led"] > 0) & (self.traces["points"] > 1)))
        found = Features.of(chosen.traces, chosen.traces["charge"].astype(np.int64))
        rows = np.zeros(len(found), FEATURE)
        for name in FEATURE.names or ():
            rows[name] = getattr(chosen if name == "faims_v" else found, name)
        return rows

    def followed_by(self, later: "_Batch", most: int) -> "_Batch":
        """The last `most` traces of the two."""
        faims_v, ended_s = np.append(self.faims_v, later.faims_v), np.append(self.ended_s, later.ended_s)
        traces = _joined([self.traces, later.traces], TRACE)
        return _Batch(traces[-most:], faims_v[-most:], ended_s[-most:], max(self.latest_s, later.latest_s))


class Linker:
    """`most_kept` bounds the traces held for MS2 scans still to come, as in a file with all its MS1 scans first.

    With 0, no features are kept either.
    """

    def __init__(self, tracker: FeatureTracker, most_kept: int) -> None:
        self._figures, self._unidentified = Chromatography(), _Batch.of([])
        self._tracker, self._most_kept = tracker, most_kept
        self._peaks = Table(_PEAK)
        self._features: list[Rows] = []
        self._new: list[_Query] = []
        self._late: list[_Query] = []  # accepted ones from before the last settling
        self._waiting: Rows = np.zeros(0, _QUERY)  # in order of m/z
        self._ended: list[tuple[Rows, float | None, float]] = []
        self._kept: deque[_Batch] = deque()
        self._kept_traces = self._settles = 0
        self._now_s = self._settled_s = self._asked_s = -math.inf
        self._ppm = 0.0

    @property
    def figures(self) -> Chromatography:
        self._count_late()
        return self._figures

    def add_ms1(self, scan: Scan, ended: Rows) -> None:
        """`ended` is what the tracker returned for this scan."""
        if (latest := self._tracker.latest) is None or (now_s := latest.rt_s) is None:
            return
        self._ppm = latest.ppm
        if len(ended):  # when time starts again, the traces that end are later than the scan
            self._ended.append((_measurable(ended), scan.faims_v, max(now_s, self._now_s)))
        self._now_s = now_s
        if abs(now_s - self._settled_s) >= _EVERY_S:
            self._settle()

    def note(self, scan: Scan, mz: float, charge: int) -> None:
        """The instrument has selected this ion."""
        self._ask(scan, mz, charge, _SELECTED, False)

    def note_identified(self, scan: Scan, mz: float, charge: int) -> None:
        """A match of this ion was accepted, and its peak is not asked for."""
        self._ask(scan, mz, charge, _IDENTIFIED, True)

    def request(self, scan: Scan, mz: float, charge: int, accepted: bool) -> int:
        """Ask for the peak of a match's ion, by its monoisotopic m/z. Returns its row in `peaks`."""
        row = self._peaks.append(math.inf, math.nan, math.nan, math.nan, 0, math.nan, math.nan)
        self._ask(scan, mz, charge, row, accepted)
        return row

    def peaks(self) -> Rows:
        """The fields of PEAK for each request, as of now. NaN where no peak was found."""
        peaks, new = self._peaks.rows.copy(), _by_mz(np.array(self._new, _QUERY))
        self._catch_up(new, peaks)
        queries, batch = _merged(self._waiting, new), self._unsettled()
        _improve(peaks, queries, batch, *self._pairs(queries, batch))
        return peaks

    def features(self) -> Rows:
        """All of the run so far, as rows of FEATURE."""
        return _joined([*self._features, self._unsettled().features()], FEATURE)

    def _unsettled(self) -> _Batch:
        eluting = [(_measurable(traces), faims_v, math.inf) for faims_v, traces in self._tracker.traces().items()]
        return _Batch.of(self._ended + eluting)

    def _ask(self, scan: Scan, mz: float, charge: int, row: int, accepted: bool) -> None:
        if scan.rt_s is not None and math.isfinite(scan.rt_s + mz) and scan.polarity != "negative":
            self._new.append((mz, scan.rt_s, scan.faims_v, scan.ion_mobility, charge, row, accepted))
            self._asked_s = scan.rt_s
            if accepted and scan.rt_s <= self._unidentified.latest_s:
                self._late.append(self._new[-1])
            if len(self._new) >= _MOST_NEW:
                self._settle()

    def _settle(self) -> None:
        new, batch = _by_mz(np.array(self._new, _QUERY)), _Batch.of(self._ended)
        self._new, self._ended, self._settled_s = [], [], self._now_s
        self._catch_up(new, self._peaks.rows)
        self._waiting = waiting = _merged(self._waiting, new)
        traces, queries, distances_s = self._pairs(waiting, batch)
        _improve(self._peaks.rows, waiting, batch, traces, queries, distances_s)
        traces, on_peak = traces[distances_s == 0], waiting.take(queries[distances_s == 0])
        selected, accepted = on_peak["row"] == _SELECTED, on_peak["accepted"] > 0
        left = self.figures.add(batch.traces, traces, on_peak["charge"], on_peak["rt_s"], selected, accepted)
        self._unidentified = self._unidentified.followed_by(batch.take(np.flatnonzero(left)), _MOST_UNIDENTIFIED)
        self._keep(batch)
        if self._most_kept:
            self._features.append(batch.features())
        self._settles += 1
        if self._settles % _SETTLES_A_SWEEP == 0:
            self._retire()

    def _count_late(self) -> None:
        """Under load, a co-isolated peptide may be found only after its feature was counted."""
        if self._late:
            late, batch, self._late = _by_mz(np.array(self._late, _QUERY)), self._unidentified, []
            places, asked, distances_s = self._pairs(late, batch)
            left = np.ones(len(batch.traces), bool)
            left[places[(distances_s == 0) & (late["charge"][asked] == batch.traces["charge"][places])]] = False
            self._figures.identified += int(np.count_nonzero(~left))
            self._unidentified = batch.take(np.flatnonzero(left))

    def _catch_up(self, new: Rows, peaks: Rows) -> None:
        """Try new queries on the traces that had ended before they were made."""
        earliest_s = new["rt_s"].min(initial=math.inf)
        for batch in self._kept:
            if batch.latest_s >= earliest_s:
                _improve(peaks, new, batch, *self._pairs(new, batch))

    def _keep(self, batch: _Batch) -> None:
        if len(batch.traces):
            self._kept.append(batch)
            self._kept_traces += len(batch.traces)
        while self._kept and (self._kept_traces > self._most_kept or self._kept[0].latest_s < self._asked_s - _LATE_S):
            self._kept_traces -= len(self._kept.popleft().traces)

    def _retire(self) -> None:
        """Drop the queries that no trace, eluting or still to begin, can answer."""
        waiting = self._waiting
        stays = waiting["rt_s"] + _EARLY_S >= self._now_s
        for faims_v, traces in self._tracker.traces().items():
            stays[self._pairs(waiting, _Batch.of([(traces, faims_v, math.inf)]))[1]] = True
        stays &= (waiting["row"] >= 0) | (waiting["rt_s"] + _STALE_S >= self._asked_s)
        self._waiting = waiting.compress(stays)

    def _pairs(self, queries: Rows, batch: _Batch) -> tuple[Ints, Ints, Doubles]:
        """The traces and the queries that fit each other, and by how much each query misses the trace's time."""
        mz = batch.traces["mz"]
        places, asked = all_pairs(np.ascontiguousarray(queries["mz"]), mz, mz * self._ppm * 1e-6)
        trace, query = batch.traces.take(places), queries.take(asked)
        rt_s, lasts_s = query["rt_s"], np.where(trace["missed"] > 0, trace["fading_s"], np.inf)
        fits = (trace["start_s"] - _EARLY_S <= rt_s) & (rt_s <= trace["last_s"] + 2 * lasts_s)
        fits &= (rt_s <= batch.ended_s[places]) & ~(np.abs(query["faims_v"] - batch.faims_v[places]) > 0)
        fits &= (trace["mobility"] == 0) | ~(np.abs(query["mobility"] - trace["mobility"]) > MOBILITY_TOLERANCE)
        distances_s = np.maximum(np.maximum(trace["start_s"] - rt_s, rt_s - trace["last_s"] - lasts_s), 0)
        return places[fits], asked[fits], distances_s[fits]


def _measurable(traces: Rows) -> Rows:
    """A single peak in a single scan is no evidence of an ion."""
    return traces.compress((traces["points"] > 1) | (traces["led"] > 0))


def _by_mz(queries: Rows) -> Rows:
    return queries.take(queries["mz"].argsort(kind="stable"))


def _merged(first: Rows, second: Rows) -> Rows:
    return _by_mz(_joined([first, second], _QUERY))


def _joined(parts: list[Rows], kind: np.dtype[np.void]) -> Rows:
    """As bytes, since numpy would join records field by field."""
    return np.concatenate([np.zeros(0, np.uint8), *(each.view(np.uint8) for each in parts)]).view(kind)


def _improve(peaks: Rows, queries: Rows, batch: _Batch, places: Ints, asked: Ints, distances_s: Doubles) -> None:
    """Give each request the best of these traces, if that is better than the one it has."""
    wanted = queries["row"][asked] >= 0
    if not wanted.any():
        return
    asked, distance_s = asked[wanted], distances_s[wanted].astype(np.float32)
    found = Features.of(batch.traces.take(places[wanted]), queries["charge"][asked])
    rows, area = queries["row"][asked], found.area.astype(np.float32)
    order = np.lexsort((-area, distance_s, rows))
    best = order[np.diff(rows[order], prepend=-1) > 0]
    had = peaks.take(rows[best])
    tied = (distance_s[best] == had["distance_s"]) & (area[best] > had["area"])
    best = best[((distance_s[best] < had["distance_s"]) | tied) & (area[best] > 0)]
    faims_v = batch.faims_v[places[wanted]]
    columns: list[np.ndarray] = [distance_s, area, found.apex_s, found.fwhm_s, found.points, faims_v, found.mobility]
    for name, values in zip(_PEAK.names or (), columns, strict=True):
        peaks[name][rows[best]] = values[best]
