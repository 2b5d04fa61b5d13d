"""Where alerts go: the log, the events, the metrics, the store, the webhook and the notifications."""

import logging
import time
from collections.abc import Callable
from dataclasses import asdict

from pepstream.adapters.protocol import pack
from pepstream.engine.quality.alerts import Alert, AlertOptions
from pepstream.service.monitoring.metrics import Metrics
from pepstream.service.monitoring.notifications import NotificationOptions, Notifier
from pepstream.service.monitoring.webhook import Webhook
from pepstream.service.store.quality import RunQuality

log = logging.getLogger(__name__)

_SHOWN_S = 60  # for how long an alert about one moment stays active


class AlertSink:
    """`active` holds the service's own alerts. A run's are held by its monitor."""

    def __init__(
        self,
        options: AlertOptions,
        publish: Callable[[str, str, bytes], None],
        metrics: Metrics,
        notifications: NotificationOptions | None = None,
    ) -> None:
        self.options, self.notifier = options, Notifier(notifications or NotificationOptions())
        self.active: dict[str, Alert] = {}
        self._ends_s: dict[str, float] = {}
        self._publish, self._metrics = publish, metrics
        self._webhook = Webhook(options.webhook) if options.webhook else None

    def report(self, alert: Alert, run: str | None = None, instrument: str | None = None) -> None:
        about = f"run {run!r}: " if run else ""
        if not alert.active:
            log.info("%srecovered from %s", about, alert.kind)
        elif alert.kind != "storage":  # the store has said so itself
            log.warning("%salert %s: %s", about, alert.kind, alert.message)
        self._metrics.alerts[alert.kind] += alert.active
        self._publish("alert", run or "", pack("alert", run=run, instrument=instrument, **asdict(alert)))
        if self._webhook:
            self._webhook.post(alert, run, instrument)
        self.notifier.alert(alert, run, instrument)

    def report_verdict(self, run: RunQuality) -> None:
        """The webhook's receivers know only alerts, so they get a failure as one. A sample's own alerts tell of it."""
        if self._webhook and run.verdict == "fail" and (run.failed_file or run.sample_type != "sample"):
            self._webhook.post(Alert("run_failed", True, " ".join(run.reasons)), run.name, run.instrument)
        self.notifier.verdict(run)

    def set(self, kind: str, message: str | None) -> None:
        """Raise one of the service's own alerts, or with None end it."""
        if message is not None:
            was_active, self.active[kind] = kind in self.active, Alert(kind, True, message, None)
            if not was_active:
                self.report(self.active[kind])
        elif self.active.pop(kind, None):
            self.report(Alert(kind, False, "This is over.", None))

    def flash(self, kind: str, message: str) -> None:
        self._ends_s[kind] = time.perf_counter() + _SHOWN_S
        self.set(kind, message)

    def expire(self) -> None:
        for kind in [kind for kind, end_s in self._ends_s.items() if end_s < time.perf_counter()]:
            del self._ends_s[kind]
            self.set(kind, None)

    def close(self) -> None:
        self.notifier.close()
        if self._webhook:
            self._webhook.close()
