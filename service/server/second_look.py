"""A second look at the scans that stay unidentified, in a child process that runs only when a core is idle.

A thread would share the GIL with the replies. Here the service pays for one append, and later for pickling one scan.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import psutil

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.results import Result
from pepstream.engine.second_look.finding import Finding
from pepstream.engine.settings import Settings

log = logging.getLogger(__name__)

_DEFAULTS = {"enabled": True, "max-shift": 250, "backlog": 2000}
_FEWEST_PEAKS = 20
_CLEAR_EVALUE = 1e-4  # such a match is right, and only waits for the FDR to admit it
_RUNS_REMEMBERED = 64


class SecondLook:
    """Takes Results with `offer` and calls `on_finding(run, finding)` from its own thread.

    The newest `backlog` scans wait their turn; older ones are dropped and counted.
    """

    def __init__(
        self,
        proteome: Proteome,
        settings: Settings,
        on_finding: Callable[[str, Finding], None],
        max_shift_da: float = 250,
        backlog: int = 2000,
    ) -> None:
        self.examined = self.dropped = 0
        self._on_finding = on_finding
        self._waiting: deque[tuple[str, Result]] = deque(maxlen=backlog)
        self._changed = threading.Condition()
        self._busy = self._closed = False
        self._substituted: dict[str, dict[str, set[str]]] = {}  # run -> protein -> peptides
        context = multiprocessing.get_context("spawn")  # forking a process that has threads is unsafe
        self._pipe, far_end = context.Pipe()
        self._child = context.Process(target=_examine, args=(far_end,), name="second-look", daemon=True)
        self._child.start()
        far_end.close()
        job = (proteome, settings, max_shift_da)
        self._thread = threading.Thread(target=self._feed, args=(job,), name="second-look", daemon=True)
        self._thread.start()

    @classmethod
    def from_config(
        cls,
        table: Mapping[str, Any],
        proteome: Proteome,
        settings: Settings,
        on_finding: Callable[[str, Finding], None],
    ) -> Self | None:
        """Start one as the [second-look] table says. None if the table is empty or says `enabled = false`."""
        for key, value in table.items():
            if key not in _DEFAULTS:
                raise InputError(f"[second-look]: unknown key {key!r}; the keys are {', '.join(_DEFAULTS)}")
            if key == "enabled" and not isinstance(value, bool):
                raise InputError(f"[second-look]: enabled is {value!r}; write true or false")
            if key != "enabled" and not (type(value) in (int, float) and 1 <= value <= 10 * _DEFAULTS[key]):
                raise InputError(f"[second-look]: {key} is {value!r}; write a number from 1 to {10 * _DEFAULTS[key]}")
        given = {**_DEFAULTS, **table}
        if not (table and given["enabled"]):
            return None
        return cls(proteome, settings, on_finding, given["max-shift"], int(given["backlog"]))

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
        self._stop()
        self._child.kill()
        self._thread.join()
        self._pipe.close()

    def _stop(self) -> None:
        with self._changed:
            self._closed, self._busy = True, False
            self._waiting.clear()
            self._changed.notify_all()

    def _feed(self, job: tuple[Proteome, Settings, float]) -> None:
        try:
            self._pipe.send(job)
            while taken := self._next():
                run, result = taken
                self._pipe.send(result.scan)
                finding = self._pipe.recv()
                self.examined += 1
                if finding:
                    self._report(run, replace(finding, seq=result.seq))
        except (EOFError, OSError):
            if not self._closed:
                log.warning("the second look's process has ended; scans are searched as before, without it")
        finally:
            self._stop()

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


def _examine(pipe: Any) -> None:
    """The child's life. It ends when the pipe does, so it never outlives a service that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "win32":
        psutil.Process().nice(psutil.IDLE_PRIORITY_CLASS)
    else:
        os.nice(19)
    with suppress(EOFError, OSError):
        from pepstream.engine.second_look.search import ErrorTolerantSearch  # only the child needs these kernels

        search = ErrorTolerantSearch(*pipe.recv())
        if sys.platform == "linux":
            with suppress(OSError):  # unlike a nice process, this one gives way the moment another wakes
                os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
        while True:
            scan, finding = pipe.recv(), None
            try:
                finding = search.examine(scan)
            except Exception:
                log.exception("the second look failed on scan %s", scan.number)
            pipe.send(finding)
