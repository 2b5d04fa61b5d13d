"""The one writer of a data folder: a thread that commits in groups, and says what the disk has."""

import logging
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from operator import index
from pathlib import Path
from typing import Any, Self

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.results import Decision, Result
from pepstream.engine.settings import Settings
from pepstream.service.store import rows, space
from pepstream.service.store.changes import BAD_VALUES, Additions, Opening
from pepstream.service.store.database import (
    STORE_FILE,
    StoreError,
    checkpoint,
    claim,
    connect_writer,
    explain,
    is_disk_fault,
    transaction,
)
from pepstream.service.store.replacing import Move, search_keys

log = logging.getLogger(__name__)

_GATHER_S = 0.05  # how long a group waits for more, unless someone is waiting for it
_RETRY_S = 0.5
_IDLE_S = 0.25  # with nothing to write, it checkpoints this often: other connections leave that to the writer
_GROUP_BYTES = 4 << 20  # after a fault the backlog goes in pieces, which keeps the log small
_ROW_BYTES = 1500  # what a waiting scan takes in memory beside its peaks

_Change = Additions | Opening | Move


@dataclass
class _Group:
    """One transaction."""

    changes: list[_Change] = field(default_factory=list)
    additions: dict[str, Additions] = field(default_factory=dict)  # those that still take rows, by run
    waiting: list[Future[None]] = field(default_factory=list)
    size_bytes: int = 0
    sealed: bool = False


@dataclass
class _OpenRun:
    proteome: Proteome
    proteins: set[str] = field(default_factory=set)  # the ones handed in so far


class Writer:
    """No method but `close` waits for the disk. What one call hands in is stored whole or not at all, in order.

    `flush` says when the disk has it. `on_fault(message)`, on the writer's thread, says that writing fails; all is
    then kept and tried again, until `on_fault(None)`. What cannot be stored for any other cause fails its own run
    alone: the run is in `failed` before the flush is done, and takes nothing more until `open_run` is called for it.

    Whatever is added twice is stored once. With `claimed`, another process holds the folder through `claim`.
    """

    def __init__(
        self, data_dir: Path, on_fault: Callable[[str | None], object] = lambda _: None, *, claimed: bool = False
    ) -> None:
        self.path = data_dir / STORE_FILE
        self.fault: str | None = None
        self.failed: dict[str, str] = {}  # by run, why some of it was not stored; replaced, never changed in place
        self.pending_bytes = 0  # handed in and not yet on disk; the caller must stop taking scans if it grows
        self._on_fault = on_fault
        self._runs: dict[str, _OpenRun] = {}
        self._groups: deque[_Group] = deque()
        self._lock = threading.Lock()
        self._changed = threading.Condition(self._lock)
        self._stopping = False
        self._release = version("pepstream")
        with ExitStack() as held:
            if not claimed:
                held.enter_context(closing(claim(data_dir)))
            self._db = held.enter_context(closing(connect_writer(self.path)))
            self._file = self.path.stat().st_ino
            self._held = held.pop_all()
        self._thread = threading.Thread(target=self._write, name="store", daemon=True)
        self._thread.start()

    def open_run(
        self,
        run: str,
        settings: Settings,
        proteome: Proteome,
        feature_names: Sequence[str],
        *,
        instrument: str | None = None,
        metadata: Mapping[str, Any] | None = None,
        profile: str | None = None,
        owner: str | None = None,
        documents: Mapping[str, Any] | None = None,
        number: int | None = None,
    ) -> None:
        """Start a run or take one up again, before anything is added. A stored run keeps what it was opened with.

        A new run is stored together with its `documents`. With `number`, the stored run must have that `id`.
        """
        header = {
            "pepstream": self._release,
            **search_keys(settings, proteome, feature_names),
            "instrument": instrument,
            "metadata": dict(metadata or {}),
            "profile": profile,
            "owner": owner,
        }
        sample = (metadata or {}).get("sample")
        try:
            texts = rows.to_json(header), [(kind, rows.to_json(value)) for kind, value in (documents or {}).items()]
            opening = Opening(run, None if sample is None else str(sample), time.time(), *texts, number)
        except BAD_VALUES as error:
            return self._fail(run, error)
        with self._lock:
            self._append(opening)
            self._runs[run] = _OpenRun(proteome)
            self.failed = {other: why for other, why in self.failed.items() if other != run}

    def move_run(self, run: str, move: Move) -> None:
        """Give an open run another search. Call `open_run` with its database before any more scans are added."""
        with self._lock:
            if run not in self.failed:
                self._append(move)

    def release_run(self, run: str) -> None:
        """Free what is held for a run that takes no more scans. Documents, alerts and findings may still follow."""
        with self._lock:
            self._runs.pop(run, None)

    def add_result(self, run: str, result: Result, decisions: Iterable[Decision] = ()) -> None:
        """Results may come in any order. One whose seq is there already is dropped."""
        # Rows are made here: made on the writer's thread, a group's worth would hold the GIL for milliseconds.
        lists: dict[str, str] = {}
        try:
            seq, peaks = index(result.seq), rows.peaks_of(result.scan)
            scan = rows.scan_row(result, lists), rows.details_of(result, lists), peaks
            file = result.scan.file and rows.file_row(result.scan.file)
            decided = [rows.decision_row(decision, result.seq) for decision in decisions]
            if run not in self._runs:
                raise LookupError("it is not open")
        except BAD_VALUES as error:
            return self._fail(run, error)
        known, match = self._runs[run].proteins, result.match
        with self._lock:
            additions = self._additions(run, _ROW_BYTES + len(peaks[0]) + len(peaks[1]))
            additions.scans.setdefault(seq, scan)
            additions.protein_lists.update(lists)
            if file and file[0] not in additions.files:
                additions.files[file[0]] = seq, *file
            additions.new["decisions"] += decided
            while match:
                if not known.issuperset(match.proteins):
                    additions.proteins += [name for name in match.proteins if name not in known]
                    known.update(match.proteins)
                match = match.second

    def add_decisions(self, run: str, decisions: Iterable[Decision]) -> None:
        """Decisions that no result carried. One whose number is there already is dropped."""
        try:
            new = [rows.decision_row(decision, None) for decision in decisions]
        except BAD_VALUES as error:
            return self._fail(run, error)
        if new:
            with self._lock:
                self._additions(run, 300 * len(new)).new["decisions"] += new

    def add_alert(self, run: str, alert: Any, at: float | None = None) -> None:
        """Alerts and findings are maps or dataclasses, and come back as maps. They may follow the close.

        `at` is a Unix time, by default now. An alert is known again by its content and its `at`.
        """
        self._add_event(run, "alert", None, at, alert)

    def add_finding(self, run: str, seq: int, finding: Any, at: float | None = None) -> None:
        """A finding is known again by its content and its `seq`."""
        self._add_event(run, "finding", seq, at, finding)

    def put(self, run: str, kind: str, document: Any) -> None:
        """Keep a JSON value with the run, in place of the last one of its kind."""
        try:
            text = rows.to_json(document)
        except BAD_VALUES as error:
            return self._fail(run, error)
        with self._lock:
            self._additions(run, len(text)).new["documents"].append((kind, text))

    def flush(self) -> Future[None]:
        """Done when all so far is on disk, but for the runs in `failed`. Fails only if the writer is closed first."""
        done: Future[None] = Future()
        done.set_running_or_notify_cancel()  # a waiter that gives up cannot cancel it under the writer's hands
        with self._lock:
            self._group().waiting.append(done)
            self._changed.notify()
        return done

    def close(self) -> None:
        """Write what is left and free the folder. If the disk still refuses, `fault` says why."""
        with self._lock:
            self._stopping = True
            self._changed.notify()
        self._thread.join()
        self._held.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _append(self, change: _Change) -> None:
        group = self._group()
        group.changes.append(change)
        group.additions.pop(change.run, None)

    def _add_event(self, run: str, kind: str, seq: int | None, at: float | None, event: Any) -> None:
        try:
            row = kind, seq, time.time() if at is None else float(at), rows.to_json(event)
        except BAD_VALUES as error:
            return self._fail(run, error)
        with self._lock:
            self._additions(run).events.append(row)

    def _fail(self, run: str, error: Exception, change: _Change | None = None) -> None:
        """Take nothing more for a run. If a waiting `change` failed, drop it and all of the run that follows it."""
        with self._lock:
            if run not in self.failed:
                self.failed = {**self.failed, run: f"run {run!r} cannot be stored: {error}"}
                log.error("%s", self.failed[run])
            if change:
                for group in self._groups:
                    first = next((i for i, each in enumerate(group.changes) if each is change), 0)
                    group.changes[first:] = [each for each in group.changes[first:] if each.run != run]
                    group.additions.pop(run, None)

    def _additions(self, run: str, size_bytes: int = _ROW_BYTES) -> Additions:
        if run in self.failed:
            return Additions(run, None)  # in no group, so it is never written
        group = self._group()
        group.size_bytes += size_bytes
        self.pending_bytes += size_bytes
        if run not in group.additions:
            group.additions[run] = Additions(run, self._runs[run].proteome if run in self._runs else None)
            group.changes.append(group.additions[run])
        return group.additions[run]

    def _group(self) -> _Group:
        if self._stopping:
            raise StoreError(f"the run store {self.path} is closed")
        if not self._groups or self._groups[-1].sealed or self._groups[-1].size_bytes > _GROUP_BYTES:
            self._groups.append(_Group())
            self._changed.notify()
        return self._groups[-1]

    def _write(self) -> None:
        while not self._stopping or self._groups:
            if not (group := self._next_group()):
                self._checkpoint()
                continue
            last_try = self._stopping
            try:
                self._commit(group)
            except Exception as error:  # whatever it is, the thread must live on and acknowledge nothing
                with suppress(sqlite3.Error):
                    self._db.rollback()
                self._report(explain(self.path, error))
                if last_try:
                    break
                self._checkpoint()
                with self._lock:
                    self._changed.wait_for(lambda: self._stopping, _RETRY_S)
                continue
            with self._lock:
                self._groups.popleft()
                self.pending_bytes -= group.size_bytes
            self._report(None)
            for done in group.waiting:
                done.set_result(None)
        for done in (done for group in self._groups for done in group.waiting):
            done.set_exception(StoreError(self.fault))

    def _next_group(self) -> _Group | None:
        with self._lock:
            groups = self._groups
            self._changed.wait_for(lambda: groups or self._stopping, _IDLE_S)
            if not groups:
                return None
            self._changed.wait_for(lambda: len(groups) > 1 or groups[0].waiting or self._stopping, _GATHER_S)
            groups[0].sealed = True
            return groups[0]

    def _commit(self, group: _Group) -> None:
        while group.changes:
            # SQLite would go on writing to a deleted file, and all that was acknowledged would vanish with it.
            if not self.path.exists() or self.path.stat().st_ino != self._file:
                raise sqlite3.DatabaseError("it was deleted or replaced while the service was running")
            space.keep_reserve(self.path)
            space.require_room(self.path, group.size_bytes)
            at_work = None
            try:
                with transaction(self._db):
                    for at_work in group.changes:
                        at_work(self._db)
                    at_work = None
                return
            except Exception as error:
                if at_work is None or is_disk_fault(error):
                    raise
                self._fail(at_work.run, error, at_work)

    def _checkpoint(self) -> None:
        with suppress(sqlite3.Error):  # the log keeps what it holds, and a commit will report the fault
            checkpoint(self._db)

    def _report(self, fault: str | None) -> None:
        if fault != self.fault:
            self.fault = fault
            if fault:
                log.error("%s; scans are not acknowledged until they can be stored", fault)
            else:
                log.info("the run store %s can be written again", self.path)
            with suppress(RuntimeError):  # an event loop that was to be told may have ended
                self._on_fault(fault)
