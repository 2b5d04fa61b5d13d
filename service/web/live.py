"""What the pages need to know of a running service."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from pepstream.engine.quality.figures import RunFigures


@dataclass(slots=True)
class LiveRun:
    """An open run. The maps hold plain values."""

    name: str
    instrument: str | None
    figures: RunFigures
    idle_s: float  # since its last scan arrived
    queue: int  # scans that wait to be searched
    alerts: Sequence[Mapping[str, Any]] = ()  # the active ones, with their figures as they are now: kind, message, rt_s
    findings: Sequence[Mapping[str, Any]] = ()  # the second look's latest few, oldest first
    status: Mapping[str, Any] | None = None  # the monitor's: level, text. The page judges nothing itself
    sample_type: str | None = None  # qc, blank or sample
    method: str | None = None
    synthetic: bool = False  # made by the virtual instrument, not measured
    inference: Mapping[str, Any] | None = None  # how it came by its settings: outcome, doubtful, moved, lines


class Live(Protocol):
    """Called on the service's loop, under twice a second and only while a page is open."""

    def live_runs(self) -> Sequence[LiveRun]: ...

    def closed_runs(self) -> int:
        """Goes up whenever a run's close or verdict is on disk, which tells the pages to read the store again."""
        ...

    def service_alerts(self) -> Sequence[Mapping[str, Any]]:
        """Active alerts that belong to no open run, such as a full disk: kind, message.

        The message of "client_refused" has the run's name in quotes.
        """
        ...

    def browser_stalled(self, message: str) -> None:
        """Told when a page that stopped reading was dropped."""
        ...
