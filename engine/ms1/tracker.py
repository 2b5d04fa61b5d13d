"""The feature tracker: give it a run's scans in order, and it follows every ion of the MS1 scans.

numba is imported with the first MS1 scan, so a run without any never needs it.
"""

import math
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any, Literal, cast

import numpy as np

from pepstream.engine.ms1.envelopes import Envelope, ScanEnvelopes
from pepstream.engine.ms1.features import Features
from pepstream.engine.ms1.records import TRACE, Rows
from pepstream.engine.scan import Scan

Reason = Literal["negative", "low_resolution", "empty", "untimed", "out_of_order"]
_REASONS: dict[Reason, str] = {
    "negative": "of negative polarity",
    "low_resolution": "from an ion trap or a quadrupole, which cannot resolve isotopes",
    "empty": "without peaks",
    "untimed": "without a retention time",
    "out_of_order": "out of time order",
}

_KEPT_SCANS = 4  # an instrument may still fragment the ions of one MS1 scan after it has taken the next
_LONGEST_GAP_S = 30.0  # scans further apart than this say nothing of each other
_MOST_VOLTAGES = 32
_NO_TRACES: Rows = np.zeros(0, TRACE)


@dataclass(slots=True)
class _Series:
    """The MS1 scans at one FAIMS voltage."""

    traces: Rows = field(default_factory=_NO_TRACES.copy)
    traced_s: float = math.nan
    recent: deque[ScanEnvelopes] = field(default_factory=lambda: deque(maxlen=_KEPT_SCANS))


class FeatureTracker:
    """It keeps only the ions that are eluting, and can be pickled between any two scans."""

    def __init__(self) -> None:
        self.ms1_scans = 0
        self.untraced: Counter[Reason] = Counter()  # MS1 scans that add to no area
        self.latest: ScanEnvelopes | None = None
        self._series: dict[float | None, _Series] = {}
        self._workspace: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_workspace": None}

    def add(self, scan: Scan) -> Rows:
        """Take in a scan of any level. Returns the traces that ended with it, in order of m/z: see `Features.among`."""
        if scan.level != 1:
            return _NO_TRACES
        self.ms1_scans += 1
        if scan.polarity == "negative":
            return self._skip("negative")
        if scan.analyzer in ("ion_trap", "quadrupole"):
            return self._skip("low_resolution")
        if self._workspace is None:
            from pepstream.engine.ms1.workspace import Workspace

            self._workspace = Workspace()
        if not (found := self._workspace.deisotope(scan)):
            return self._skip("empty")
        series = self._series_at(scan.faims_v)
        series.recent.append(found)
        self.latest, now_s = found, found.rt_s
        if now_s is None or -_LONGEST_GAP_S <= now_s - series.traced_s <= 0:
            self._workspace.extend(_NO_TRACES, found, 0.0, 0.0)  # its envelopes stand alone
            return self._skip("untimed" if now_s is None else "out_of_order")
        if abs(now_s - series.traced_s) <= _LONGEST_GAP_S:
            series.traces, ended = self._workspace.extend(series.traces, found, now_s, series.traced_s)
        else:
            ended, (series.traces, _) = series.traces, self._workspace.extend(_NO_TRACES, found, now_s, now_s)
        series.traced_s = now_s
        return cast(Rows, ended)

    def preceding(self, ms2: Scan) -> ScanEnvelopes | None:
        """The MS1 scan that this one's precursor was selected in: its `parent`, or the last before it at its voltage.

        Ask before later scans are added. It takes a microsecond, and the answer can be kept.
        """
        series = self._series.get(ms2.faims_v)
        if series is None and ms2.faims_v is None and len(self._series) == 1:
            (series,) = self._series.values()
        if series is None or ms2.polarity == "negative":
            return None
        found = None
        for each in series.recent:
            if ms2.rt_s is None or each.rt_s is None or 0 <= ms2.rt_s - each.rt_s <= _LONGEST_GAP_S:
                if ms2.parent is not None and each.number == ms2.parent:
                    return each
                found = each
        return found

    def isolated(self, ms2: Scan) -> list[Envelope]:
        """The envelopes of the `preceding` scan that reach into the isolation window, the strongest there first."""
        found = self.preceding(ms2)
        return found.isolated(ms2) if found else []

    def recent(self, faims_v: float | None = None) -> list[ScanEnvelopes]:
        """The last few MS1 scans at a voltage, in order."""
        return list(self._series[faims_v].recent) if faims_v in self._series else []

    def traces(self) -> dict[float | None, Rows]:
        """Those that have not ended, by FAIMS voltage and in order of m/z."""
        return {faims_v: series.traces for faims_v, series in self._series.items()}

    def eluting(self, faims_v: float | None = None) -> Features:
        """The features that have not ended, with their values so far."""
        return Features.among(self.traces().get(faims_v, _NO_TRACES))

    def unmeasured(self) -> list[str]:
        """What could not be measured and why, in sentences for the run's summary."""
        if not self.ms1_scans:
            return ["The run has no MS1 scans, so it has no peak areas, peak widths or precursor purities."]
        return [
            f"Peak areas and widths leave out MS1 scans {_REASONS[reason]}: {count:,} of {self.ms1_scans:,}."
            for reason, count in self.untraced.items()
        ]

    def _skip(self, reason: Reason) -> Rows:
        self.untraced[reason] += 1
        return _NO_TRACES

    def _series_at(self, faims_v: float | None) -> _Series:
        if faims_v not in self._series:
            if len(self._series) == _MOST_VOLTAGES:  # a sweep of the voltage, whose scans never repeat one
                del self._series[next(iter(self._series))]
            self._series[faims_v] = _Series()
        return self._series[faims_v]


def compile_tracker() -> None:
    """Compile the kernels, or load them from disk, so that a run's first MS1 scan does not wait for that."""
    FeatureTracker().add(Scan(1, np.array([500.0]), np.ones(1, np.float32), rt_s=0.0))
