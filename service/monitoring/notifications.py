"""Verdicts, alerts and a daily summary for people, through Apprise: the [notifications] table of the config file."""

import logging
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from typing import Any, Self

from pepstream.engine.errors import InputError
from pepstream.engine.quality.alerts import Alert
from pepstream.engine.text.options import parse_options
from pepstream.engine.text.wording import counted
from pepstream.service.monitoring.outbox import Outbox
from pepstream.service.store.quality import VERDICTS, QualityStore, RunQuality

PAUSES_S = (5.0, 30.0, 120.0, 600.0)
_TONES = {"pass": "success", "warn": "warning", "fail": "failure"}  # as Apprise names them
_MOST_LISTED = 10  # runs of one instrument in a summary


@dataclass(frozen=True)
class NotificationOptions:
    """`summary` is a local time of day, or empty for none."""

    to: tuple[str, ...] = ()
    verdicts: tuple[str, ...] = ("warn", "fail")
    alerts: bool = True
    summary: str = "07:00"

    @classmethod
    def parse(cls, table: Mapping[str, Any]) -> Self:
        options: Self = parse_options(cls, table, "[notifications]")
        for verdict in set(options.verdicts) - set(VERDICTS):
            raise InputError(f"[notifications] verdicts has {verdict!r}: choose from {', '.join(VERDICTS)}")
        if not re.fullmatch(r"(([01]?\d|2[0-3]):[0-5]\d)?", options.summary):
            raise InputError(f'[notifications] summary is {options.summary!r}: write a time as "07:00", or "" for none')
        return options

    def last_summary_time(self, now: float) -> float | None:
        """The latest Unix time up to `now` at which a summary was due."""
        if not (self.to and self.summary):
            return None
        hour, minute = map(int, self.summary.split(":"))
        today = datetime.fromtimestamp(now).replace(hour=hour, minute=minute, second=0, microsecond=0)
        return (today if today.timestamp() <= now else today - timedelta(days=1)).timestamp()


class Notifier:
    """No method waits for a receiver, but `close` for a moment."""

    def __init__(self, options: NotificationOptions) -> None:
        self.options = options
        receivers = [_receiver(url, number) for number, url in enumerate(options.to, 1)]
        self._outboxes = [
            (receiver, Outbox(f"address {number} of [notifications]", PAUSES_S))
            for number, receiver in enumerate(receivers, 1)
        ]

    def alert(self, alert: Alert, run: str | None, instrument: str | None) -> None:
        if self.options.alerts:
            self.send(heading_of(alert, run, instrument), alert.message, "warning" if alert.active else "success")

    def verdict(self, run: RunQuality) -> None:
        if run.verdict in self.options.verdicts:
            title = f"{_place(run.instrument, run.name)}: {run.verdict}"
            self.send(title, "\n".join(run.reasons) or "Nothing was found wrong.", _TONES[run.verdict])

    def send(self, title: str, body: str, tone: str = "info") -> None:
        for receiver, outbox in self._outboxes:
            outbox.put(partial(_notify, receiver, title, body, tone))

    def close(self) -> None:
        for _, outbox in self._outboxes:
            outbox.close(2 / len(self._outboxes))


def heading_of(alert: Alert, run: str | None, instrument: str | None) -> str:
    """As in "QE-1, HeLa_3: spray lost"."""
    return f"{_place(instrument, run)}: {alert.kind.replace('_', ' ')}{'' if alert.active else ' is over'}"


def summary_text(store: QualityStore, since: float) -> tuple[str, str, str]:
    """The title, text and tone of a summary. An instrument without runs is named too, as its queue may have stopped."""
    runs, waiting, lines = store.judged_since(since), store.waiting(), []
    for last in store.latest():
        own, name = [run for run in runs if run.instrument == last.instrument], last.instrument or "unnamed"
        lines.append(f"{name}: {_tally(own) if own else f'no runs; its last was acquired {_when(last.acquired_at)}'}.")
        poor = sorted((run for run in own if run.verdict != "pass"), key=lambda run: run.verdict != "fail")
        lines += [f"- {run.name}: {run.verdict}. {' '.join(run.reasons[:1])}" for run in poor[:_MOST_LISTED]]
        if len(poor) > _MOST_LISTED:
            lines.append(f"- and {len(poor) - _MOST_LISTED:,} more")
        for standard in store.history(last.instrument, sample_type="qc", limit=1):
            peptides = f", {counted(standard.measures['peptides'], 'peptide')}" if standard.measures else ""
            lines.append(f"Last QC run: {standard.name}, {_when(standard.acquired_at)}, {standard.verdict}{peptides}.")
        failures, holds = waiting.get(last.instrument, (0, 0))
        if holds:
            lines.append("Its queue is held, and waits for a release.")
        elif failures:
            lines.append(f"Not yet acknowledged: {counted(failures, 'failure')}.")
    worst = max((run.verdict for run in runs), key=VERDICTS.index, default="")
    return f"pepstream since {_when(since)}: {_tally(runs)}", "\n".join(lines) or "No runs.", _TONES.get(worst, "info")


def _tally(runs: list[RunQuality]) -> str:
    counts = Counter(run.verdict for run in runs)
    return ", ".join([counted(len(runs), "run"), *(f"{counts[each]:,} {each}" for each in VERDICTS if counts[each])])


def _when(at: float) -> str:
    return f"{datetime.fromtimestamp(at):%Y-%m-%d %H:%M}"


def _place(instrument: str | None, run: str | None) -> str:
    return ", ".join(filter(None, (instrument, run))) or "pepstream"


def _receiver(url: str, number: int) -> Any:
    try:
        import apprise
    except ImportError:
        raise InputError("[notifications] needs Apprise: pip install 'pepstream[notify]'") from None
    asset = apprise.AppriseAsset(async_mode=False)
    asset.app_id = asset.app_desc = "pepstream"
    receiver = apprise.Apprise(asset=asset)
    own_log = logging.getLogger("apprise")
    own_log.disabled = True  # it would show an address that it cannot read, with the secret in it
    try:
        taken = receiver.add(url)
    finally:
        own_log.disabled = False
    if not taken:
        raise InputError(f"[notifications] to: address {number} is not one that Apprise can read")
    return receiver


def _notify(receiver: Any, title: str, body: str, tone: str) -> tuple[str | None, bool]:
    try:
        taken = bool(receiver.notify(title=title, body=body, notify_type=tone, body_format="text"))
    except Exception as error:  # its text may hold the address
        return type(error).__name__, True
    return (None, False) if taken else ("it refused, or could not be reached", True)
