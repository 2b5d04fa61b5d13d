"""One file's way: its scans to the service as they appear, then its exports and its command."""

import logging
import re
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from pepstream.adapters import protocol
from pepstream.adapters.client import Client
from pepstream.adapters.client.api import LONGEST_FAILURE, ScansDropped, sendable
from pepstream.adapters.client.compare import first_difference
from pepstream.adapters.follow.continuity import Continuity, OtherFile, scan_digest
from pepstream.adapters.follow.growth import PATIENCE, POLL_S, Growth, Rewritten, Stopped
from pepstream.adapters.follow.rules import Rule
from pepstream.adapters.follow.state import READERS, Entry, FollowState
from pepstream.adapters.masslists import layout_named, write_list
from pepstream.adapters.readers import CutOff, run_name
from pepstream.adapters.readers.mascot import warn_of_own_settings
from pepstream.adapters.samples import SampleRow, is_unknown_profile, queue_metadata
from pepstream.adapters.verdicts import NoAnswer, ask, wait_for_verdict
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.lists import Kind, ListRow, RunLists, action_of
from pepstream.engine.results import Decision
from pepstream.engine.scan import Scan

log = logging.getLogger(__name__)

Exporter = Callable[[str, Sequence[str], Path], None]  # run, formats, folder
# A closed run's list, by its name and its number of scans. None if the store that is at hand does not have that run.
Lister = Callable[[str, int, Kind], list[ListRow] | None]
_LIST_INTERVAL_S, _LIST_SHARE = 2.0, 0.05  # between two writes of a growing run's lists; of all time, at most
_CHECKPOINT_SCANS = 1000
_ANSWER_S = 60.0
_VERDICT_S = 1800.0  # then a command is run without one


@dataclass(frozen=True)
class Destination:
    """The service that the files go to, and how its results are exported."""

    address: str = protocol.DEFAULT_ADDRESS
    instrument: str = "follow"
    key: Path | None = None
    export: Exporter | None = None
    final_list: Lister | None = None


@dataclass
class FileReport:
    """What became of one file."""

    path: Path
    run: str | None = None
    scans: int = 0
    summary: dict[str, Any] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    repeat: bool = False  # the file had been done before, and held nothing new
    verdict: str | None = None
    reasons: list[str] = field(default_factory=list)


class FileDelivery:
    """Every attempt reads the file from its start, and the client passes over the scans that the service has."""

    def __init__(
        self,
        path: Path,
        name: str,
        rule: Rule,
        to: Destination,
        state: FollowState,
        quiet_s: float,
        stop: threading.Event,
        moved_from: Callable[[str], Entry | None] = lambda first_scan: None,
        row: SampleRow | None = None,
    ) -> None:
        """`moved_from` gives the entry of a file with that first scan that is no longer where it was.

        `row` is what a sample sheet says of the file, which wins over the rule.
        """
        self._row, self._failure = row, ""
        self.report = FileReport(path)
        self.waiting = False  # for the file or for the command, so that the next file may begin
        self._path, self._name, self._rule, self._to, self._state = path, name, rule, to, state
        self._quiet_s, self._stop = quiet_s, stop
        self._entry = state.get(name) or Entry()
        self._moved_from: Callable[[str], Entry | None] | None = moved_from
        self._client: Client | None = None
        self._continuity: Continuity | None = None
        self._sent = 0  # the client's highest seq
        self._decisions: list[Decision] = []
        self._listed = -1, 0.0  # how many of them the lists hold, and when those may be written again

    def deliver(self) -> None:
        """Faults go into `report`. Raises Stopped."""
        try:
            growth = Growth(self._path, self._quiet_s, self._stop, self._idle)
            self._send_until_finished(growth)
            if self._client:
                self._close(self._client)
                self._write_lists(self._to.final_list)
            elif self._path.exists():
                self.report_failure(self._failure)
            self._finish(*growth.stamp)
        except InputError as error:
            if self._stop.is_set():
                raise Stopped from None
            self.report.faults.append(str(error))
            if not self.report.summary and self._path.exists():
                self.report_failure(str(error))
        finally:
            self.interrupt()

    def report_failure(self, cause: str) -> None:
        """Have the service list the file as a failed run, and wait for it if it is away. Raises Stopped."""
        self.waiting, self._failure = True, cause
        self.report.verdict, self.report.reasons = "fail", [cause]
        about = {"run": self._run_name(), "instrument": self._to.instrument, "metadata": self._metadata(None)}
        said = False
        while True:
            try:
                ask(self._to.address, self._to.key, "failed", **about, failure=sendable(cause, LONGEST_FAILURE))
            except NoAnswer as error:
                if not said:
                    log.warning("%s; waiting for it", error)
                said = True
                self._pause(1)
            except InputError as error:
                return log.warning("%s is not listed as failed: %s", self._name, error)
            else:
                return None

    def interrupt(self) -> None:
        """Stop the client, and leave the run open. Any thread may call it."""
        if client := self._client:
            client.abandon()

    def _close(self, client: Client) -> None:
        client.end(self._failure)
        try:
            self.report.summary = client.close(None)
        except ScansDropped as error:  # they are too large, so another attempt would drop them too
            self.report.summary = error.summary
            self.report.faults.append(f"{self._path}: {error}")
        self._save_checkpoint()
        self._take_verdict(self.report.summary)

    def _take_verdict(self, said: protocol.Message) -> None:
        self.report.verdict, self.report.reasons = said.get("verdict"), said.get("reasons") or []

    def _pause(self, seconds: float) -> None:
        if self._stop.wait(seconds):
            raise Stopped

    def _send_until_finished(self, growth: Growth) -> None:
        """What looks like a fault may be a writer's pause, a lock or a copy under way: so try again on a change."""
        while True:
            fault = None
            try:
                self._send(growth)
            except OtherFile:
                self._forget_run()
                continue
            except Rewritten:
                growth.pause()
                continue
            except _Refused:
                if self._row and self._client and is_unknown_profile(self._client.refusal, self._row):
                    self._row = replace(self._row, profile=None)
                    continue
                raise
            except InputError as error:
                if self._changes(growth, error):
                    continue
                fault = str(error)
            if self._continuity and not self._continuity.is_confirmed:  # the file is shorter than its run
                self._forget_run()
                continue
            if fault:
                self.report.faults.append(fault)
                self._failure = fault
            return

    def _forget_run(self) -> None:
        log.info("%s is no longer the file of run %r, and becomes a new run", self._name, self._entry.run)
        self.interrupt()
        self._client = self._continuity = self.report.run = None
        self._entry, self.report.scans = Entry(), 0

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
        count = 0
        with closing(growth.scans()) as scans:
            for count, scan in enumerate(scans, 1):
                if count == 1:
                    client, continuity = self._open(scan)
                if seq := client.send(scan):  # the client passes it over until all stored scans are confirmed
                    self._sent = seq
                    continuity.add(scan)
                self.report.scans = count
                client.wait_for_room()
                if self._stop.is_set():
                    raise Stopped
                if count % _CHECKPOINT_SCANS == 0:
                    self._save_checkpoint()
                self._refresh_lists()
        if not count:
            raise InputError(f"{self._path} holds no scans")

    def _open(self, first: Scan) -> tuple[Client, Continuity]:
        self._end_attempt()
        first_scan = scan_digest(first)
        entry = self._entry_for(first_scan)
        self._decisions, self._listed = [], (-1, 0.0)
        self._client = client = Client(
            entry.run or self._run_name(),
            self._to.address,
            instrument=self._to.instrument,
            profile=(self._row and self._row.profile) or self._rule.profile or None,
            metadata=self._metadata(first),
            key=self._to.key,
            spool=False,  # the file is the spool
            resume=entry.run is not None,  # a new file must not join another's run: it gets a free name
            on_message=self._take,
            all_decisions=bool(self._rule.masslist),  # a list for the next run has the rows that ran out, too
        )
        stored = self._wait_until_open(client)
        self._continuity = Continuity((entry.stored, entry.stored_digest), stored, self._differ)
        self.report.run = client.run
        # Noted before any scan is sent, so that a restart finds this run.
        self._note(replace(entry, done=False, run=client.run, scans=entry.scans if stored else 0))
        warn_of_own_settings(self._path)
        log.info("%s: run %r%s", self._name, client.run, f", from scan {client.stored + 1:,}" * bool(client.stored))
        return client, self._continuity

    def _run_name(self) -> str:
        return sendable(run_name(self._path))

    def _metadata(self, first: Scan | None) -> protocol.Message:
        metadata = queue_metadata(first, self._row, self._rule.says)
        with suppress(OSError):
            metadata.setdefault("acquired_at", self._path.stat().st_mtime)
        return {"file": sendable(self._path.name), "sample": self._rule.sample or None, **metadata}

    def _entry_for(self, first_scan: str) -> Entry:
        """A file that was moved or renamed goes on in its run, if it then shows all the scans that the run has."""
        entry = self._entry if self._entry.first_scan == first_scan else None
        if entry is None and self._moved_from:
            entry = self._moved_from(first_scan)
        self._moved_from = None  # if it proves to be another file, the next attempt begins a new run
        entry = entry or Entry(first_scan=first_scan)
        # Without a digest to go by, the service compares the scans.
        return entry if entry.readers == READERS else replace(entry, stored=0, stored_digest="", readers=READERS)

    def _end_attempt(self) -> None:
        """Let the scans that are on their way be stored, so that the next attempt is held against them too."""
        deadline_s = time.monotonic() + _ANSWER_S
        while self._client and self._client.online and self._client.stored < self._sent:
            if time.monotonic() > deadline_s or self._stop.wait(POLL_S):
                break
        self._save_checkpoint()
        self.interrupt()
        self._continuity, self._sent = None, 0

    def _differ(self, scans: Sequence[tuple[int, Scan]]) -> bool:
        try:
            return bool(first_difference(self._to.address, self._to.key, self._entry.run or "", scans, _ANSWER_S))
        except InputError as error:
            raise _Refused(f"{self._path}: {error}") from None

    def _save_checkpoint(self) -> None:
        if self._client and self._continuity:
            stored, digest = self._continuity.checkpoint(self._client.stored)
            if stored != self._entry.stored:
                self._note(replace(self._entry, stored=stored, stored_digest=digest))

    def _wait_until_open(self, client: Client) -> int:
        """Returns how many scans the run has."""
        said = False
        while not self._stop.is_set():
            try:
                return int(client.wait_open(2)["stored"])
            except InputError as error:
                if client.refusal:
                    raise _Refused(f"{self._path}: {error}") from None
                if not said and not self._stop.is_set():
                    log.warning("%s; waiting for it", error)
                said = True
        raise Stopped

    def _finish(self, size: int, changed_ns: int) -> None:
        entry, rule, report = replace(self._entry, size=size, changed_ns=changed_ns), self._rule, self.report
        report.repeat = report.scans == entry.scans and not report.faults
        is_new = report.scans != entry.scans or bool(self._failure) != bool(entry.failure)
        exports_due = (is_new or entry.exports_due) and not self._export()
        report.repeat &= not (is_new or exports_due)
        if is_new and rule.command and (report.run or report.verdict):
            self._run_command()
        self._note(replace(entry, done=True, scans=report.scans, failure=self._failure, exports_due=exports_due))

    def _export(self) -> bool:
        """Whether all went well. One format's fault keeps no other from being written."""
        faults = []
        for name in self._rule.export:
            try:
                if self.report.run and self._to.export:
                    self._to.export(self.report.run, [name], self._out())
            except InputError as error:
                faults.append(f"{self._path}: no {name} was written: {error}")
            except Exception as error:  # the command must run all the same
                log.exception("%s: no %s was written", self._path, name)
                faults.append(f"{self._path}: no {name} was written: {error!r}")
        self.report.faults += faults
        return not faults

    def _run_command(self) -> None:
        report, self.waiting = self.report, True
        if report.verdict is None:  # it was not ready at the close
            look = partial(ask, self._to.address, self._to.key, "verdict", run=report.run)
            try:
                self._take_verdict(wait_for_verdict(look, _VERDICT_S, _ANSWER_S, self._pause))
            except InputError as error:
                log.warning("%s: the command gets no verdict: %s", self._name, error)
        run = report.run or self._run_name()
        try:
            self._rule.run_command(self._path, run, self._out(), report.verdict or "none", report.reasons)
        except InputError as error:
            report.faults.append(f"{self._path}: {error}")

    def _note(self, entry: Entry) -> None:
        self._state.put(self._name, entry)
        self._entry = entry

    def _out(self) -> Path:
        return self._rule.out_folder / re.sub(r'[<>:"/\\|?*]|^\.|[. ]$', "_", self.report.run or self._run_name())

    def _idle(self) -> None:
        self.waiting = True
        self._save_checkpoint()
        self._refresh_lists()

    def _take(self, message: protocol.Message) -> None:
        if self._rule.masslist:
            self._decisions += map(protocol.decision_from, message.get("decisions", ()))

    def _refresh_lists(self) -> None:
        listed, next_at = self._listed
        if self._client and listed != len(self._decisions) and time.monotonic() > next_at:
            self._write_lists()

    def _write_lists(self, final_list: Lister | None = None) -> None:
        """For the next injection: by the final verdicts if those are at hand, or else by the decisions so far."""
        if not (name := self._rule.masslist):
            return
        layout, decisions, began_at = layout_named(name), list(self._decisions), time.monotonic()
        live = RunLists(decisions, timed=any(each.rt_start_s for each in decisions))
        kinds: list[Kind] = ["include", "exclude"] if layout.excludes else ["include"]
        try:
            self._out().mkdir(parents=True, exist_ok=True)
            for kind in kinds:
                final = final_list(self.report.run, self.report.scans, kind) if final_list and self.report.run else None
                rows = live.rows(kind) if final is None else final
                write_list(self._out() / f"{kind}{layout.suffix}", name, rows, action_of(kind))
        except (InputError, OSError) as error:  # the scans must go on
            if (fault := f"mass list: {error}") not in self.report.faults:
                log.warning("%s", fault)
                self.report.faults.append(fault)
        self._listed = len(decisions), began_at + max(_LIST_INTERVAL_S, (time.monotonic() - began_at) / _LIST_SHARE)


class _Refused(InputError):
    """The service will not take this run, whatever becomes of the file."""
