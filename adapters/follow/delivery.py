"""One file's way: its scans to the service as they appear, then its exports and its command."""

import hashlib
import logging
import re
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pepstream.adapters import protocol
from pepstream.adapters.client import Client
from pepstream.adapters.client.tables import Tables
from pepstream.adapters.follow.growth import PATIENCE, Growth, Stopped
from pepstream.adapters.follow.rules import Rule
from pepstream.adapters.follow.state import Entry, FollowState
from pepstream.adapters.masslists import layout_named, write_list
from pepstream.adapters.readers import CutOff, embedded_settings, run_name
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan

log = logging.getLogger(__name__)

Exporter = Callable[[str, Sequence[str], Path], None]  # run, formats, folder
_LIST_INTERVAL_S = 2.0


@dataclass(frozen=True)
class Destination:
    address: str = protocol.DEFAULT_ADDRESS
    instrument: str = "follow"
    key: Path | None = None
    export: Exporter | None = None


@dataclass
class Outcome:
    path: Path
    run: str | None = None
    scans: int = 0
    summary: dict[str, Any] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    repeat: bool = False  # the file had been done before, and held nothing new


class Delivery:
    """Every attempt reads the file from its start, and the client passes over the scans that the service has."""

    def __init__(
        self,
        path: Path,
        name: str,
        rule: Rule,
        to: Destination,
        ledger: FollowState,
        quiet_s: float,
        stop: threading.Event,
    ) -> None:
        self.outcome = Outcome(path)
        self.waiting = False  # for the file or for the command, so that the next file may begin
        self._path, self._name, self._rule, self._to, self._ledger = path, name, rule, to, ledger
        self._quiet_s, self._stop = quiet_s, stop
        self._entry = ledger.get(name) or Entry()
        self._client: Client | None = None
        self._tables, self._listed = Tables(), (-1, 0.0)  # the version last written, and when

    def deliver(self) -> None:
        """Faults go into `outcome`. Raises Stopped."""
        try:
            growth = Growth(self._path, self._quiet_s, self._stop, self._idle)
            self._send_until_finished(growth)
            if self._client:
                self.outcome.summary = self._client.close(None)
                self._write_lists()
            self._finish(*growth.stamp)
        except InputError as error:
            if self._stop.is_set():
                raise Stopped from None
            self.outcome.faults.append(str(error))
        finally:
            self.interrupt()

    def interrupt(self) -> None:
        if client := self._client:
            client.abandon()

    def _send_until_finished(self, growth: Growth) -> None:
        """What looks like a fault may be a writer's pause, a lock or a copy under way: so try again on a change."""
        while True:
            try:
                return self._send(growth)
            except _Refused:
                raise
            except InputError as error:
                if not self._changes(growth, error):
                    return self.outcome.faults.append(str(error))

    def _changes(self, growth: Growth, error: InputError) -> bool:
        try:
            if isinstance(error, CutOff):
                log.info("%s is unfinished; waiting up to %g s for more", self._path.name, PATIENCE * self._quiet_s)
            changed = growth.wait_for_change(PATIENCE if isinstance(error, CutOff) else 1)
            for _ in range(10 * changed):  # a file that keeps growing and failing must not be read without a break
                growth.pause()
        except OSError:
            return False
        return changed

    def _send(self, growth: Growth) -> None:
        with closing(growth.scans()) as scans:
            for count, scan in enumerate(scans, 1):
                if count == 1:
                    client = self._open(_digest(scan), growth.stamp[0])
                client.send(scan)
                self.outcome.scans = count
                client.wait_for_room()
                if self._stop.is_set():
                    raise Stopped
                self._refresh_lists()
        if not self.outcome.scans:
            raise InputError(f"{self._path} holds no scans")

    def _open(self, first_scan: str, size: int) -> Client:
        self.interrupt()
        same = self._entry.first_scan == first_scan and size >= self._entry.size
        entry = self._entry if same else Entry(first_scan=first_scan)
        self._tables, self._listed = Tables(), (-1, 0.0)
        self._client = client = Client(
            entry.run or _sendable(run_name(self._path)),
            self._to.address,
            instrument=self._to.instrument,
            profile=self._rule.profile,
            metadata={"file": _sendable(self._path.name), "sample": self._rule.sample},
            key=self._to.key,
            spool=False,  # the file is the spool
            resume=entry.run is not None,  # a new file must not join another's run: it gets a free name
            on_message=self._take,
        )
        self._wait_until_open(client)
        self.outcome.run = client.run
        # Noted before any scan is sent, so that a restart finds this run.
        self._note(replace(entry, done=False, run=client.run))
        with suppress(InputError):
            if own := embedded_settings(self._path):
                log.warning("%s: the service's settings apply, not the file's own %s", self._name, ", ".join(own))
        log.info("%s: run %r%s", self._name, client.run, f", from scan {client.stored + 1:,}" * bool(client.stored))
        return client

    def _wait_until_open(self, client: Client) -> None:
        said = False
        while not self._stop.is_set():
            try:
                client.wait_open(2)
                return
            except InputError as error:
                if client.refusal:
                    raise _Refused(f"{self._path}: {error}") from None
                if not said and not self._stop.is_set():
                    log.warning("%s; waiting for it", error)
                said = True
        raise Stopped

    def _finish(self, size: int, changed_ns: int) -> None:
        entry, rule, outcome = replace(self._entry, size=size, changed_ns=changed_ns), self._rule, self.outcome
        outcome.repeat = outcome.scans == entry.scans and not outcome.faults
        if outcome.run and outcome.scans != entry.scans:
            if rule.export and self._to.export:
                self._to.export(outcome.run, rule.export, self._out())
            if rule.command:
                self.waiting = True
                try:
                    rule.run_command(self._path, outcome.run, self._out())
                except InputError as error:
                    outcome.faults.append(f"{self._path}: {error}")
        self._note(replace(entry, done=True, scans=outcome.scans))

    def _note(self, entry: Entry) -> None:
        self._ledger.put(self._name, entry)
        self._entry = entry

    def _out(self) -> Path:
        return self._rule.out / re.sub(r'[<>:"/\\|?*]|^\.|[. ]$', "_", self.outcome.run or "")

    def _idle(self) -> None:
        self.waiting = True
        self._refresh_lists()

    def _take(self, message: protocol.Message) -> None:
        if self._rule.masslist:
            self._tables.apply(map(protocol.decision_from, message.get("decisions", ())))

    def _refresh_lists(self) -> None:
        version, written_at = self._listed
        if self._client and version != self._tables.version and time.monotonic() > written_at + _LIST_INTERVAL_S:
            self._write_lists()

    def _write_lists(self) -> None:
        if not (name := self._rule.masslist):
            return
        layout, tables = layout_named(name), self._tables
        self._listed = tables.version, time.monotonic()
        try:
            self._out().mkdir(parents=True, exist_ok=True)
            write_list(self._out() / f"include{layout.suffix}", name, tables.inclusion.rows(), "include")
            if layout.excludes:
                write_list(self._out() / f"exclude{layout.suffix}", name, tables.exclusion.rows(), "exclude")
        except (InputError, OSError) as error:  # the scans must go on
            if (fault := f"mass list: {error}") not in self.outcome.faults:
                log.warning("%s", fault)
                self.outcome.faults.append(fault)


class _Refused(InputError):
    """The service will not take this run, whatever becomes of the file."""


def _digest(scan: Scan) -> str:
    content = repr((scan.id, scan.rt_s, scan.precursor)).encode() + scan.mz.tobytes() + scan.intensity.tobytes()
    return hashlib.sha256(content).hexdigest()


def _sendable(name: str) -> str:
    return "".join(letter if letter.isprintable() else "_" for letter in name)[: protocol.MAX_NAME_LENGTH]
