"""Raising a run's alerts, and ending them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from pepstream.engine.database.proteome import Protein
from pepstream.engine.quality.alerts.failures import Failures
from pepstream.engine.quality.alerts.notices import Notices
from pepstream.engine.quality.alerts.options import AlertOptions
from pepstream.engine.quality.alerts.recent import LONGEST_LOADING_S, RecentScans
from pepstream.engine.quality.alerts.status import Status, status_of
from pepstream.engine.quality.kinds import ALERT_KINDS, sample_type_of
from pepstream.engine.quality.progress import Progress
from pepstream.engine.results import Result
from pepstream.engine.scan import Scan
from pepstream.engine.settings import Settings

_LAGGING_CHECKS = 5
_LEAST_QUEUE = 10
_BY_THE_CLOCK = ("acquisition_stopped", "service_lagging")  # the others follow from the scans alone


@dataclass(frozen=True, slots=True)
class Alert:
    """A failure that has begun or, with `active` false, ended."""

    kind: str
    active: bool
    message: str
    rt_s: float | None = None


class _Baseline(Protocol):
    @property
    def progress(self) -> Progress: ...


class Monitor:
    """Watches one run. Of the run's `metadata` it reads `gradient`, [start, end] in seconds, and its type."""

    def __init__(
        self,
        options: AlertOptions,
        settings: Settings,
        metadata: Mapping[str, Any] | None = None,
        proteins: Mapping[str, Protein] | None = None,
    ) -> None:
        metadata = metadata or {}
        self._options = options
        self._recent = RecentScans(_gradient_s(options, metadata.get("gradient")))
        proteins = {} if proteins is None else proteins
        self._sample_type = sample_type_of(metadata)
        self._failures = Failures(self._recent, options, settings, proteins, self._sample_type)
        self._notices = Notices(settings)
        self._active: dict[str, Alert] = {}
        self._news: list[Alert] = []
        self._scans = self._positive_scans = self._scans_at_check = self._lagging_checks = 0
        self._scans_at_silence = self._scans_at_resume = 0
        self._identified_at_check_s: float | None = None
        self._unidentified_checks = 0  # the only clock of a run without retention times
        self._told_until_s: dict[str, float] = {}  # after a restart: how far each kind's story has been told

    @property
    def active(self) -> list[Alert]:
        """With their figures as they are now. `rt_s` is when each began."""
        return list(self._active.values())

    def status(self, idle_s: float) -> Status:
        """How the run stands, `idle_s` after its latest scan."""
        alerts = sorted(self._active.values(), key=lambda alert: not ALERT_KINDS[alert.kind].ruins_run)
        if alerts:
            return Status("bad" if ALERT_KINDS[alerts[0].kind].ruins_run else "warning", alerts[0].message)
        if self._scans == self._scans_at_resume:
            return Status("unknown", "Waiting for the run to go on." if self._scans else "Waiting for the first scan.")
        recent = self._recent
        unidentified_s = abs(recent.now_s - (recent.first_s if recent.identified_s is None else recent.identified_s))
        if recent.rt_s is None:
            unidentified_s = max(unidentified_s, self._unidentified_checks)
        return status_of(recent, idle_s, unidentified_s + idle_s, self._sample_type == "blank")

    def expect(self, baseline: _Baseline | None) -> None:
        """Hold a QC run against its baseline from now on. A run of another type takes no notice."""
        self._failures.expected = baseline.progress if baseline else Progress()

    def restore_alerts(self, stored: Iterable[Mapping[str, Any]]) -> None:
        """After `replay`: go on from what was told before a restart, as the store lists it."""
        latest = {alert["kind"]: alert for alert in stored if alert["kind"] in ALERT_KINDS}
        replayed, self._active, self._news = self._active, {}, []
        for kind, alert in latest.items():
            if alert["active"]:
                message = replayed[kind].message if kind in replayed else alert["message"]
                self._active[kind] = Alert(kind, True, message, alert.get("rt_s"))
            # The scans that led to it may not have reached the disk, and then they come again.
            if kind not in _BY_THE_CLOCK and alert.get("rt_s") is not None:
                self._told_until_s[kind] = alert["rt_s"]
        for kind, each in replayed.items():
            if kind not in latest:  # the service ended before it could tell
                self._raise(kind, each.message)

    def add(self, result: Result) -> None:
        """Take a scan of any level."""
        recent = self._recent
        self._scans += 1
        if result.scan.polarity == "negative":
            self._pass_over(result.scan)
            return
        self._positive_scans += 1
        if recent.add(result):
            for kind, finding in self._failures.review(self._active):
                self._update(kind, finding)
        if result.scan.level == 2 and (not recent.proven or self._positive_scans < 100):
            for kind, message in self._notices.add(result):
                self._raise(kind, message)

    def replay(self, results: Iterable[Result]) -> None:
        """Take stored scans, whose alerts were told at the time."""
        for result in results:
            self.add(result)
        self._news = []
        self._scans_at_check = self._scans_at_silence = self._scans_at_resume = self._scans

    def check(self, idle_s: float, queue_depth: int) -> list[Alert]:
        """Call about once a second. Returns the alerts that began or ended since the last call."""
        identified_s, self._identified_at_check_s = self._identified_at_check_s, self._recent.identified_s
        self._unidentified_checks = self._unidentified_checks + 1 if identified_s == self._recent.identified_s else 0
        self._update("acquisition_stopped", self._stopped(idle_s))
        self._update("service_lagging", self._lagging(queue_depth))
        news, self._news = self._news, []
        return news

    def _pass_over(self, negative: Scan) -> None:
        """Methods load and wash in negative mode to keep the source clean. A run that stays in it is set up wrongly."""
        if not self._positive_scans and (negative.rt_s or 0) > max(LONGEST_LOADING_S, self._recent.start_s):
            self._raise("wrong_setup", "All scans are in negative mode, and none is searched. Check the polarity.")

    def _stopped(self, idle_s: float) -> str | None:
        recent, limit_s = self._recent, self._options.silence_s
        if not recent.has_ms1 and recent.scans_in_last_slice() < 5:
            limit_s *= 10  # without MS1 scans, a run falls silent whenever there is nothing to fragment
        if idle_s < limit_s:
            return "" if self._scans > self._scans_at_silence else None  # a client that comes back is no scan
        self._scans_at_silence = self._scans
        return f"No scan has come for {idle_s:.0f} s." if self._scans and recent.in_gradient else None

    def _lagging(self, queue_depth: int) -> str | None:
        """By how long the queue takes to clear: a bulk replay keeps it long, and yet no scan waits."""
        per_second, self._scans_at_check = self._scans - self._scans_at_check, self._scans
        behind = queue_depth >= _LEAST_QUEUE and queue_depth > per_second * self._options.lag_s
        self._lagging_checks = self._lagging_checks + 1 if behind else 0
        if self._lagging_checks >= _LAGGING_CHECKS:
            return f"{queue_depth:,} scans wait to be searched, so decisions come late."
        return "" if queue_depth <= per_second * self._options.lag_s / 4 else None

    def _update(self, kind: str, finding: str | None) -> None:
        if kind in self._told_until_s:
            if (self._recent.rt_s or 0) <= self._told_until_s[kind]:
                return
            del self._told_until_s[kind]
        if finding:
            self._raise(kind, f"{finding} {ALERT_KINDS[kind].advice}")
        elif finding is not None and kind in self._active:
            del self._active[kind]
            self._news.append(Alert(kind, False, ALERT_KINDS[kind].recovery, self._recent.rt_s))

    def _raise(self, kind: str, message: str) -> None:
        if kind in self._active:
            self._active[kind] = Alert(kind, True, message, self._active[kind].rt_s)
        elif kind not in self._options.mute:
            self._active[kind] = Alert(kind, True, message, self._recent.rt_s)
            self._news.append(self._active[kind])


def _gradient_s(options: AlertOptions, given: Any) -> tuple[float, float]:
    match given:
        case [int() | float() as start_s, int() | float() as end_s] if 0 <= start_s < end_s:
            return max(start_s, 1e-9), end_s  # a start of 0 would mean that it is not known
    return 60 * options.gradient_start_min, 60 * options.gradient_end_min or math.inf
