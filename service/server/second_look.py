"""A second look at the scans that stay unidentified, in a worker that runs only when a core is idle.

A thread would share the GIL with the replies. Here the service pays for one append, and later for pickling one scan.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.results import Result
from pepstream.engine.scan import Scan
from pepstream.engine.second_look.finding import Finding
from pepstream.engine.second_look.selection import Coverage, is_explained
from pepstream.engine.settings import Settings
from pepstream.engine.text.options import between, parse_options
from pepstream.service.workers import Priority, Worker

log = logging.getLogger(__name__)

_RUNS_REMEMBERED = 64
_TELL_EVERY_S = 2.0


@dataclass(frozen=True)
class SecondLookOptions:
    """The [second-look] table of the config file."""

    enabled: bool = True
    max_shift: float = between(1, 2500, 250.0)
    backlog: float = between(1, 20_000, 2000.0)

    @classmethod
    def parse(cls, table: Mapping[str, Any]) -> Self:
        """Without any key, the second look is off."""
        options: Self = parse_options(cls, table or {"enabled": False}, "[second-look]")
        return options


@dataclass(frozen=True)
class Progress:
    """How far the second look has come with a run's scans from `seq` on."""

    seq: int
    coverage: Coverage


Listener = Callable[[str, Finding | Progress], None]


@dataclass
class _Run:
    name: str
    first_seq: int
    coverage: Coverage = field(default_factory=Coverage)
    told: Coverage = field(default_factory=Coverage)
    substituted: dict[str, set[str]] = field(default_factory=dict)  # peptides by protein


class SecondLook:
    """Takes Results with `offer`, and from its own thread tells the `listener` of findings and of its progress.

    The newest `backlog` scans wait their turn; older ones are dropped and counted.
    """

    def __init__(
        self,
        proteome: Proteome,
        settings: Settings,
        listener: Listener,
        options: SecondLookOptions,
    ) -> None:
        self.examined = self.dropped = 0
        self._tell, self._told_s = listener, 0.0
        self._waiting: deque[tuple[_Run, Result]] = deque(maxlen=int(options.backlog))
        self._changed = threading.Condition()
        self._busy = self._closed = False
        self._runs: dict[str, _Run] = {}
        setup = [partial(_load, proteome, settings, options.max_shift)]
        self.worker = Worker("second look", Priority.IDLE, lambda: setup)
        self._thread = threading.Thread(target=self._feed, name="second-look", daemon=True)
        self._thread.start()

    @property
    def pending(self) -> int:
        return len(self._waiting) + self._busy

    def offer(self, run: str, result: Result) -> None:
        """Take any Result, and keep it if it is worth a look. Never waits."""
        with self._changed:
            if (known := self._runs.get(run)) is None or result.seq <= known.first_seq:  # a name may be used again
                self._runs.pop(run, None)
                known = self._runs[run] = _Run(run, result.seq)
                if len(self._runs) > _RUNS_REMEMBERED:
                    del self._runs[next(iter(self._runs))]
            if known.coverage.choose(result.scan, is_explained(result)) and not self._closed:
                self.dropped += len(self._waiting) == self._waiting.maxlen
                self._waiting.append((known, result))
                self._changed.notify_all()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Block until every scan offered has been looked at. False if the time ran out first."""
        with self._changed:
            return self._changed.wait_for(lambda: not self.pending, timeout_s)

    def close(self) -> None:
        """Stop at once; scans that still wait are dropped."""
        with self._changed:
            self._closed = True
            self._waiting.clear()
            self._changed.notify_all()
        self.worker.close()
        self._thread.join()

    def _feed(self) -> None:
        while not self._closed:
            if taken := self._next():
                self._look(*taken)
            if time.monotonic() - self._told_s >= _TELL_EVERY_S:
                self._tell_progress()
        self._busy = False
        self._tell_progress()

    def _next(self) -> tuple[_Run, Result] | None:
        with self._changed:
            self._busy = False
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._waiting or self._closed, _TELL_EVERY_S)
            self._busy = bool(self._waiting)
            return self._waiting.popleft() if self._busy else None

    def _look(self, run: _Run, result: Result) -> None:
        try:
            if finding := run.coverage.take(self.worker.run(partial(_read, result.scan)), is_explained(result)):
                self._report(run, replace(finding, seq=result.seq))
        except Exception:
            if not self._closed:
                log.exception("the second look failed on scan %s of run %r", result.scan.number, run.name)
        self.examined += 1

    def _tell_progress(self) -> None:
        with self._changed:
            self._told_s, runs = time.monotonic(), list(self._runs.values())
        for run in runs:
            if run.coverage != run.told:
                run.told = replace(run.coverage)
                self._tell(run.name, Progress(run.first_seq, run.told))

    def _report(self, run: _Run, finding: Finding) -> None:
        self._tell(run.name, finding)
        if finding.kind != "substitution":
            return
        # One substitution is a variant. Several in one protein say that the sample holds a relative of it.
        peptides = run.substituted.setdefault(finding.proteins[0], set())
        if not any(finding.peptide in known or known in finding.peptide for known in peptides):
            peptides.add(finding.peptide)
            if len(peptides) > 1:
                change = f"{len(peptides)} peptides with substitutions"
                self._tell(run.name, replace(finding, kind="homologue", change=change, proteins=finding.proteins[:1]))


_search: Any  # in the worker


def _load(proteome: Proteome, settings: Settings, max_shift_da: float) -> None:
    from pepstream.engine.methods import ErrorTolerantSearch  # only the worker needs these kernels

    global _search
    _search = ErrorTolerantSearch(proteome, settings, max_shift_da)


def _read(scan: Scan) -> Finding | None:
    finding: Finding | None = _search.read(scan)
    return finding
