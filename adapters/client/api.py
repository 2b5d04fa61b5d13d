"""`Client` and `AsyncClient`. They differ only in how they wait."""

import asyncio
import logging
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from pepstream.adapters import protocol
from pepstream.adapters.client.link import Link, check_address
from pepstream.adapters.client.recovery import Recovery
from pepstream.adapters.client.session import WINDOW_BYTES, WINDOW_SCANS, RunRecord, ScanBuffer, Session, State
from pepstream.adapters.client.spool import MEMORY_BYTES, Spool, default_root
from pepstream.adapters.client.tables import CAPACITY, Tables
from pepstream.adapters.keys import ClientKey
from pepstream.adapters.protocol import Message
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan
from pepstream.engine.text.wording import counted

log = logging.getLogger(__name__)

SPOOL_BYTES = 8 * 2**30
INBOX_MESSAGES = 20_000
LONGEST_FAILURE = 1000


def sendable(text: str, length: int = protocol.MAX_NAME_LENGTH) -> str:
    """A file's name may hold what no message may."""
    return "".join(letter if letter.isprintable() else "_" for letter in text)[:length]


class ScansDropped(InputError):
    """The run is closed, but lacks scans. `summary` is the service's, of the rest."""

    def __init__(self, message: str, summary: Message) -> None:
        super().__init__(message)
        self.summary = summary


class _BaseClient:
    """The client of one run. It connects in the background, so the service need not be there yet.

    `spool` is a folder, True for the usual one, or False to keep scans in memory only. A client that finds the spool
    of a killed client of the same run carries on from it. If the run's name is taken, `-2`, `-3` ... is added.
    Other runs that were left in the spool for this address are delivered in the background.

    `resume` is for a source that can be read again: it joins the run of that name, the caller sends the same scans
    from the first, and those that the service has are passed over. It needs no spool, and uses none.

    `on_message` gets each result, error and burst of decisions in place of `receive`, on the client's own thread.
    Of the decisions made while it was not connected it gets those that still stand, or with `all_decisions` all.
    With `coisolated` it also gets a message of that type for each scan in which further peptides are found.
    """

    def __init__(
        self,
        run: str,
        address: str = protocol.DEFAULT_ADDRESS,
        *,
        instrument: str | None = None,
        profile: str | None = None,
        metadata: Mapping[str, Any] | None = None,
        key: Path | None = None,
        spool: Path | bool = True,
        spool_bytes: int = SPOOL_BYTES,
        table_rows: int = CAPACITY,
        resume: bool = False,
        on_message: Callable[[Message], None] | None = None,
        all_decisions: bool = False,
        coisolated: bool = False,
    ) -> None:
        check_address(address)
        given = {"instrument": instrument, "profile": profile, "metadata": metadata and dict(metadata)}
        checked = protocol.decode(protocol.pack("open", run=run, **given))
        record = RunRecord(checked["run"], {name: checked[name] for name in given if checked[name]})
        if not resume:
            record.keys["token"] = secrets.token_hex(8)  # so that another client cannot open the same new run
        client_key = ClientKey.load(Path(key)) if key else None
        self._recovery = None
        if resume or spool is False:
            buffer = ScanBuffer(record, min(spool_bytes, MEMORY_BYTES))
        else:
            root = default_root() if spool is True else Path(spool)
            buffer = Spool.open(root, address, record, spool_bytes)
            self._recovery = Recovery(root, address, client_key)
        self.tables = Tables(table_rows)
        self.dropped = 0  # scans that `send` could not take
        self._buffer = buffer
        self._session = Session(buffer, self.tables, resume=resume, all_decisions=all_decisions, coisolated=coisolated)
        self._inbox: deque[Message] = deque(maxlen=INBOX_MESSAGES)  # if nobody reads it, the oldest go
        self._sending = threading.Lock()
        self._dropping = self._close_called = False
        self._waiters: dict[Callable[[], None], Callable[[], object]] = {}
        on_online = self._recovery.start if self._recovery else lambda: None
        on_message = on_message or self._inbox.append
        self._link = Link(self._session, address, client_key, on_message, self._wake_waiters, on_online)
        self._link.start()

    @property
    def run(self) -> str:
        """The run's name at the service."""
        return self._session.run

    @property
    def online(self) -> bool:
        """Whether the run is open at the service, and the tables are current."""
        return self._session.state in (State.STREAMING, State.CLOSING)

    @property
    def stored(self) -> int:
        """Every scan up to this seq is on the service's disk."""
        return self._session.stored

    @property
    def reached(self) -> bool:
        """Whether something has picked up at the address, though it may not have answered yet."""
        return self._session.state is not State.OFFLINE

    @property
    def refusal(self) -> str | None:
        """Why the service turns the run down, if it does. The client keeps asking."""
        return self._session.refusal

    def send(self, scan: Scan) -> int | None:
        """Hand over a scan of any MS level and return its seq, at once. None means that it had to be dropped."""
        buffer = self._buffer
        with self._sending:
            seq = buffer.last + 1
            frame = protocol.pack_scan(buffer.record.name, seq, scan)
            if obstacle := self._obstacle(len(frame)):
                if not self._dropping:
                    log.error("dropping scans of %r: %s", self.run, obstacle)
                self._dropping = True
                self.dropped += 1
                buffer.record.dropped += not buffer.record.ended  # a scan after the end is no part of the run
                self._link.wake()
                return None
            buffer.append(frame)
            self._dropping = False
        if scan.rt_s is not None:
            self._session.rt_s = scan.rt_s
        self._link.wake()
        return seq

    def end(self, failure: str | None = None) -> None:
        """Say that no more scans will come, and return at once. The run is delivered and closed in the background.

        `failure` says why the run is incomplete, and makes its verdict a fail. "" takes an earlier one back.
        """
        with self._sending:
            if failure is not None:
                self._session.failure = sendable(failure, LONGEST_FAILURE)
            self._buffer.record.ended = True
        self._link.wake()

    def abandon(self) -> None:
        """Stop now and leave the run open. What is not stored stays in the spool."""
        self._link.stop()
        if threading.current_thread() is not self._link:
            self._link.join()
        if self._recovery:
            self._recovery.finish(0)

    def _obstacle(self, size_bytes: int) -> str | None:
        if self._buffer.record.ended or self._link.finished:
            return "the run has ended"
        if size_bytes > protocol.MAX_MESSAGE_BYTES:
            return f"a scan of {size_bytes:,} bytes is larger than a message may be"
        return None if self._buffer.has_room(size_bytes) else "the spool is full"

    def _wake_waiters(self) -> None:
        if self._waiters:
            for wake, condition in self._waiters.copy().items():
                if self._link.finished or condition():
                    wake()

    def _is_opened(self) -> bool:
        return bool(self._session.opened or self._session.refusal)

    def _opened(self) -> Message:
        if self._session.opened is None:
            raise InputError(self._session.refusal or self._problem())
        return self._session.opened

    def _is_ahead(self, share: float) -> bool:
        """Whether enough scans wait to keep the service busy. A waiter resumes well below that, to work in batches."""
        buffer = self._buffer
        most_bytes = min(buffer.capacity_bytes / 2, 2 * WINDOW_BYTES)
        return buffer.last - self._session.done > share * WINDOW_SCANS or buffer.size_bytes >= share * most_bytes

    def _has_room(self) -> bool:
        return not self._is_ahead(0.75)

    def _next_message(self) -> Message | None:
        return self._inbox.popleft() if self._inbox else None

    def _begin_close(self, timeout_s: float | None) -> float | None:
        """Returns the deadline."""
        self._close_called = True
        self.end()
        return None if timeout_s is None else time.monotonic() + timeout_s

    def _needs_close(self) -> bool:
        """At the end of a `with` block. A run that was closed in the background has yet to report what it lacks."""
        return not self._close_called and (not self._link.finished or self._session.summary is not None)

    def _summary(self, deadline_s: float | None) -> Message:
        if (summary := self._session.summary) is not None:
            if self._recovery:
                self._recovery.finish(None if deadline_s is None else deadline_s - time.monotonic())
            if missing := self._session.missing:
                raise ScansDropped(f"run {self.run!r} is closed without {counted(missing, 'dropped scan')}", summary)
            return summary
        problem, waiting = self._problem(), max(self._buffer.last - self.stored, 0)
        self.abandon()
        spooled = isinstance(self._buffer, Spool) and waiting
        advice = "; `pepstream replay --spool` delivers them" if spooled else ""
        raise InputError(f"{problem}: run {self.run!r} is not closed, and {waiting:,} scans are not stored{advice}")

    def _problem(self) -> str:
        if self._session.state is State.OFFLINE:
            return self._link.problem or f"no service answers at {self._link.address}"
        return self._session.refusal or f"the service at {self._link.address} is slow to answer"


class Client(_BaseClient):
    __doc__ = _BaseClient.__doc__

    def wait_open(self, timeout_s: float | None = 10) -> Message:
        """The service's `opened`. Raises InputError, with the cause, if it refuses or does not answer in time."""
        self._wait(self._is_opened, timeout_s)
        return self._opened()

    def wait_for_room(self, timeout_s: float | None = None) -> bool:
        """Hold back a source that can wait, such as a file, while the service is behind. False if the time ran out."""
        return not self._is_ahead(1) or self._wait(self._has_room, timeout_s)

    def receive(self, timeout_s: float | None = None) -> Message | None:
        """The next `result`, `error`, `decisions` or `coisolated`. None if the time ran out or the run is over."""
        self._wait(self._inbox.__len__, timeout_s)
        return self._next_message()

    def close(self, timeout_s: float | None = 120) -> Message:
        """End the run, wait until all of it is stored, and return its summary.

        Raises InputError if that fails, and after closing the run if scans were dropped. Earlier runs that are being
        delivered from the spool get what is left of the time.
        """
        deadline_s = self._begin_close(timeout_s)
        self._wait(lambda: False, timeout_s)
        return self._summary(deadline_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *details: object) -> None:
        if error_type or not self._needs_close():
            self.abandon()
        else:
            self.close()

    def _wait(self, condition: Callable[[], object], timeout_s: float | None) -> bool:
        if condition():
            return True
        event = threading.Event()
        self._waiters[event.set] = condition
        try:
            if not (condition() or self._link.finished):
                event.wait(timeout_s)
        finally:
            del self._waiters[event.set]
        return bool(condition())


class AsyncClient(_BaseClient):
    """`Client` for asyncio: the methods that wait are coroutines. It works with any event loop, Windows' too."""

    async def wait_open(self, timeout_s: float | None = 10) -> Message:
        """See `Client.wait_open`."""
        await self._wait(self._is_opened, timeout_s)
        return self._opened()

    async def wait_for_room(self, timeout_s: float | None = None) -> bool:
        """See `Client.wait_for_room`."""
        return not self._is_ahead(1) or await self._wait(self._has_room, timeout_s)

    async def receive(self, timeout_s: float | None = None) -> Message | None:
        """See `Client.receive`."""
        await self._wait(self._inbox.__len__, timeout_s)
        return self._next_message()

    async def close(self, timeout_s: float | None = 120) -> Message:
        """See `Client.close`."""
        deadline_s = self._begin_close(timeout_s)
        await self._wait(lambda: False, timeout_s)
        return await asyncio.to_thread(self._summary, deadline_s)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, error_type: type[BaseException] | None, *details: object) -> None:
        if error_type or not self._needs_close():
            await asyncio.to_thread(self.abandon)
        else:
            await self.close()

    async def _wait(self, condition: Callable[[], object], timeout_s: float | None) -> bool:
        if condition():
            return True
        loop, event = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(event.set)

        self._waiters[wake] = condition
        try:
            if not (condition() or self._link.finished):
                with suppress(TimeoutError):
                    await asyncio.wait_for(event.wait(), timeout_s)
        finally:
            del self._waiters[wake]
        return bool(condition())
