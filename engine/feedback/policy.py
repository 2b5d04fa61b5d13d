"""The base of every feedback policy, the project's and a user's."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.feedback.state import RunState, Sighting
from pepstream.engine.results import Decision, Result

Burst = Iterable[Decision | None]  # worked through after the reply; a None hands the turn back to the service
T = TypeVar("T")


class Policy:
    """One way of steering, made anew for each run. Override the hooks you need; each returns or yields decisions.

    All hooks run on the service's one loop. `on_result` delays the reply, so keep it to microseconds, and do longer
    work in `on_tick`, as a generator.
    """

    @dataclass(frozen=True)
    class Options:
        """The keys of the policy's table in the config file, with their defaults."""

    name: ClassVar[str] = ""  # every reason that it gives starts with this and a colon

    @classmethod
    def prepare(cls, options: Any, setup: Setup) -> Any:
        """Once, as the service starts: check and load. What it returns is every run's `options`."""
        return options

    def __init__(self, run: RunState, options: Any) -> None:
        self.run = run
        self.options = options

    def on_result(self, result: Result) -> Iterable[Decision]:
        """An MS2 scan has a match, accepted or not. The decisions go out with its reply."""
        return ()

    def on_unmatched(self, result: Result) -> None:
        """An MS2 scan has no match at all. Its reply waits for this."""

    def on_ms1_scan(self) -> Burst:
        """`run.ms1_scan` is new. Between replies; if MS1 scans come faster than this work, some are left out."""
        return ()

    def on_survey(self) -> Burst:
        """Another name for `on_ms1_scan`. Override either."""
        return self.on_ms1_scan()

    def on_tick(self) -> Burst:
        """About once a second of retention time, between replies."""
        return ()

    def on_withdrawn(self, sighting: Sighting) -> Burst:
        """A peptide is no longer accepted, and `run` has forgotten it."""
        return ()

    def restore(self, decisions: Sequence[Decision]) -> None:
        """The service has restarted in mid-run: `run` is up to date again, and these decisions were already issued."""

    def made(self, decision: Decision) -> bool:
        return decision.reason.startswith(f"{self.name}:")

    def rows(self, peptide: str) -> list[Decision]:
        """This policy's decisions on a peptide that still stand."""
        return list(filter(self.made, self.run.standing(peptide)))

    def release(self, peptide: str, why: str) -> list[Decision]:
        return self.run.release(self.rows(peptide), f"{self.name}: {why}")


def slices(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    """For a hook with much to go through, which yields a None after each slice."""
    return (items[first : first + size] for first in range(0, len(items), size))
