"""A second look at the scans that stay unidentified, in a worker that runs only when a core is idle.

A thread would share the GIL with the replies. Here the service pays for one append, and later for pickling one scan.
"""

import logging
import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.results import Result
from pepstream.engine.scan import Scan
from pepstream.engine.second_look.finding import Finding
from pepstream.engine.settings import Settings
from pepstream.engine.text.options import between, parse_options
from pepstream.service.workers import Priority, Worker

log = logging.getLogger(__name__)

_FEWEST_PEAKS = 20
_CLEAR_EVALUE = 1e-4  # such a match is right, and only waits for the FDR to admit it
_RUNS_REMEMBERED = 64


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


class SecondLook:
    """Takes Results with `offer` and calls `on_finding(run, finding)` from its own thread.

    The newest `backlog` scans wait their turn; older ones are dropped and counted.
    """

    def __init__(
        self,
        proteome: Proteome,
        settings: Settings,
        on_finding: Callable[[str, Finding], None],
        options: SecondLookOptions,
    ) -> None:
        self.examined = self.dropped = 0
        self._on_finding = on_finding
        self._waiting: deque[tuple[str, Result]] = deque(maxlen=int(options.backlog))
        self._changed = threading.Condition()
        self._busy = self._closed = False
        self._substituted: dict[str, dict[str, set[str]]] = {}  # run -> protein -> peptides
        setup = [partial(_load, proteome, settings, options.max_shift)]
        self.worker = Worker("second look", Priority.IDLE, lambda: setup)
        self._thread = threading.Thread(target=self._feed, name="second-look", daemon=True)
        self._thread.start()

    @property
    def pending(self) -> int:
        return len(self._waiting) + self._busy

    def offer(self, run: str, result: Result) -> None:
        """Take any Result, and keep it if it is worth a look. Never waits."""
        scan, match = result.scan, result.match
        if scan.level != 2 or result.identified or result.skipped or scan.mz.size < _FEWEST_PEAKS:
            return
        if self._closed or (match and not match.decoy and match.evalue < _CLEAR_EVALUE):
            return
        with self._changed:
            self.dropped += len(self._waiting) == self._waiting.maxlen
            self._waiting.append((run, result))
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
        while taken := self._next():
            run, result = taken
            try:
                if finding := self.worker.run(partial(_examine, result.scan)):
                    self._report(run, replace(finding, seq=result.seq))
            except Exception:
                if not self._closed:
                    log.exception("the second look failed on scan %s of run %r", result.scan.number, run)
            self.examined += 1

    def _next(self) -> tuple[str, Result] | None:
        with self._changed:
            self._busy = False
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._waiting or self._closed)
            self._busy = not self._closed
            return self._waiting.popleft() if self._busy else None

    def _report(self, run: str, finding: Finding) -> None:
        self._on_finding(run, finding)
        if finding.kind != "substitution":
            return
        # One substitution is a variant. Several in one protein say that the sample holds a relative of it.
        peptides = self._substituted.setdefault(run, {}).setdefault(finding.proteins[0], set())
        if len(self._substituted) > _RUNS_REMEMBERED:
            del self._substituted[next(iter(self._substituted))]
        if not any(finding.peptide in known or known in finding.peptide for known in peptides):
            peptides.add(finding.peptide)
            if len(peptides) > 1:
                change = f"{len(peptides)} peptides with substitutions"
                self._on_finding(run, replace(finding, kind="homologue", change=change, proteins=finding.proteins[:1]))


_search: Any  # in the worker


def _load(proteome: Proteome, settings: Settings, max_shift_da: float) -> None:
    from pepstream.engine.methods import ErrorTolerantSearch  # only the worker needs these kernels

    global _search
    _search = ErrorTolerantSearch(proteome, settings, max_shift_da)


def _examine(scan: Scan) -> Finding | None:
    finding: Finding | None = _search.examine(scan)
    return finding
