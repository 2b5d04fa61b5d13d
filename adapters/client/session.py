"""What a client does and when, without I/O: frames go in through `receive` and come out of `outgoing`."""

import logging
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto

from pepstream.adapters import protocol
from pepstream.adapters.client.tables import Tables
from pepstream.adapters.protocol import Message

log = logging.getLogger(__name__)

# What may be on its way to the service. More would only wait in a socket's queue, where it takes memory.
WINDOW_SCANS = 512
WINDOW_BYTES = 32 * 2**20
_NAME_TAKEN = ("forbidden", "conflict")  # by a client with another key or token, or by a run with other settings


class State(Enum):
    """Where a connection stands, in the order that it goes through."""

    OFFLINE = auto()
    OPENING = auto()
    FETCHING = auto()  # the decisions so far
    STREAMING = auto()
    CLOSING = auto()
    CLOSED = auto()


@dataclass
class RunRecord:
    """What a client must remember of its run to carry on after it was killed."""

    name: str
    keys: Message = field(default_factory=dict)  # of `open`: instrument, profile, metadata, token
    granted: str | None = None  # the name under which the service opened it
    ended: bool = False  # no more scans will come
    dropped: int = 0  # scans that found no room, or were too large


class ScanBuffer:
    """The scans that are not stored yet, as frames. One thread may add while another reads and discards."""

    def __init__(self, record: RunRecord, limit_bytes: int) -> None:
        self.record, self.limit_bytes = record, limit_bytes
        self.service_away = False  # the last connection failed
        self.last = 0  # the highest seq given out
        self.discarded = 0
        self._frames: dict[int, bytes] = {}
        self._added_bytes = self._freed_bytes = 0  # each has one writer, so no lock is needed

    @property
    def size_bytes(self) -> int:
        return self._added_bytes - self._freed_bytes

    @property
    def sendable(self) -> int:
        """The highest seq that may be sent."""
        return self.last

    @property
    def capacity_bytes(self) -> int:
        """How much it may hold just now."""
        return self.limit_bytes

    def has_room(self, size_bytes: int) -> bool:
        return self.size_bytes + size_bytes <= self.capacity_bytes

    def append(self, frame: bytes) -> None:
        """Add the scan with seq `last` + 1."""
        self._frames[self.last + 1] = frame
        self._added_bytes += len(frame)
        self.last += 1

    def get(self, seq: int) -> bytes | None:
        """None if the scan is no longer there."""
        return self._frames.get(seq)

    def discard_through(self, seq: int) -> None:
        """Forget the scans up to `seq`, which the service has stored."""
        while self.discarded < min(seq, self.sendable):
            self.discarded += 1
            self._freed_bytes += self._forget(self.discarded)

    def persist(self) -> None:
        """Make the scans and the record outlive this process, if this kind of buffer can."""

    def release(self, *, delivered: bool) -> None:
        """Let go of the scans. Unless they were `delivered`, those on disk stay there."""
        self._frames.clear()

    def _forget(self, seq: int) -> int:
        return len(self._frames.pop(seq, b""))


class Session:
    """One run, over as many connections as it takes. Each connection starts afresh from what the service has stored.

    `resume`, `all_decisions` and `coisolated` are the client's. `borrowed` marks a run that another client left behind.
    """

    def __init__(
        self,
        buffer: ScanBuffer,
        tables: Tables,
        *,
        resume: bool = False,
        all_decisions: bool = False,
        borrowed: bool = False,
        coisolated: bool = False,
    ) -> None:
        self.buffer, self.tables, self.record = buffer, tables, buffer.record
        self.run = self.record.granted or self.record.name
        self.state = State.OFFLINE
        self.stored = 0
        self.done = 0  # every scan up to here is answered or stored
        self.rt_s = -1e9  # of the latest scan
        self.opened: Message | None = None  # the first answer to `open`
        self.summary: Message | None = None
        self.refusal: str | None = None  # why the service turned down the last `open` or `close`
        self.failure: str | None = None  # for `close`
        self._asked = {"push": True, "coisolated": True} if coisolated else {"push": True}
        self._resume, self._all_decisions, self._borrowed = resume, all_decisions, borrowed
        self._lost: set[int] = set()  # scans that were to be sent again, and were no longer there
        # How many of the service's scans under this name can be ours; None if we have never had the name.
        self._ours = math.inf if resume else buffer.last if self.record.granted else None
        self._tries = 1
        self._sent = self._answered = self._applied = self._delivered = self._last_decision = 0
        self._requests: deque[bytes] = deque()
        self._in_flight: deque[tuple[int, int]] = deque()  # seq, bytes
        self._in_flight_bytes = 0
        self._awaited = 0  # answers to `decisions`
        self._held: list[Message] = []  # decisions that came ahead of the last of those answers
        self._error_codes: set[str] = set()

    @property
    def missing(self) -> int:
        """How many of the run's scans will never reach the service."""
        return self.record.dropped + len(self._lost)

    def connected(self) -> None:
        """Begin a connection, with `open`."""
        self.state = State.OPENING
        self._requests.append(protocol.pack("open", run=self.run, **self._asked, **self.record.keys))

    def disconnected(self) -> None:
        """Without the service the tables cannot be trusted to be current, so the instrument goes back to plain DDA."""
        self.state = State.OFFLINE
        self._requests.clear()
        self._in_flight.clear()
        self._held.clear()
        self._in_flight_bytes = self._applied = 0
        self.tables.clear()

    def outgoing(self) -> Iterator[bytes]:
        """The frames to send now."""
        while self._requests:
            yield self._requests.popleft()
        self.tables.expire(self.rt_s)
        if self.state is not State.STREAMING:
            return
        ended = self.record.ended  # read first: a scan may be added just before the end
        self.buffer.discard_through(self.stored)
        while (
            self._sent < self.buffer.sendable
            and len(self._in_flight) < WINDOW_SCANS
            and self._in_flight_bytes < WINDOW_BYTES
        ):
            self._sent += 1
            frame = self._frame(self._sent)
            self._in_flight.append((self._sent, len(frame)))
            self._in_flight_bytes += len(frame)
            yield frame
        if ended and self._sent >= self.buffer.last:
            self.state = State.CLOSING
            yield protocol.pack("close", run=self.run, **({} if self.failure is None else {"failure": self.failure}))

    def receive(self, frame: bytes) -> Message | None:
        """Take in a frame. Returns it if it is for the application, without what that has seen already."""
        message = protocol.decode_reply(frame)
        match message.get("type"):
            case "result":
                self._take_decisions(message)
                return self._answer(message)
            case "coisolated":
                return message
            case "stored":
                self.stored = max(self.stored, message["seq"])
                self._advance(self.stored)
            case "decisions":
                return self._decisions(message)
            case "opened" if self.state is State.OPENING:
                self._open(message)
            case "closed" if self.state is State.CLOSING:
                self.summary, self.stored = message.get("summary") or {}, max(self.stored, self.buffer.last)
                self.state, self.refusal = State.CLOSED, None
                self.tables.expire(self.rt_s)
            case "error":
                return self._error(message)
        return None

    def _open(self, message: Message) -> None:
        stored, last_decision = message["stored"], message["last_decision"]
        if self._is_taken(stored, bool(message.get("closed"))):
            self._take_next_name()
            return
        if stored < self.buffer.discarded:
            log.error("the service does not have scans %d to %d of %r", stored + 1, self.buffer.discarded, self.run)
        self.opened = self.opened or message
        self.record.granted, self.refusal, self._ours = self.run, None, math.inf
        self.stored = self.done = self._sent = stored
        # Decisions above `last_decision` may have died with the service, which then gives their numbers out again.
        self._last_decision, self._delivered = last_decision, min(self._delivered, last_decision)
        self.state = State.FETCHING if last_decision else State.STREAMING
        if last_decision:
            self._request_decisions()

    def _request_decisions(self) -> None:
        """The answer from 0 rebuilds the tables but has no releases, so first ask for what the application missed."""
        standing = not self._all_decisions
        starts = [self._delivered, 0] if standing and 0 < self._delivered < self._last_decision else [0]
        self._awaited = len(starts)
        self._requests += (protocol.pack("decisions", run=self.run, after=n, standing=standing) for n in starts)

    def _is_taken(self, stored: int, closed: bool) -> bool:
        """Under another run's name, our scans would pass for repeats of its scans and be lost."""
        return stored > 0 or closed if self._ours is None else stored > self._ours

    def _take_next_name(self) -> None:
        self._tries += 1
        self._ours, suffix = None, f"-{self._tries}"
        self.run = self.record.name[: protocol.MAX_NAME_LENGTH - len(suffix)] + suffix
        log.warning("the run name %r is taken; trying %r", self.record.name, self.run)
        self.connected()

    def _decisions(self, message: Message) -> Message | None:
        through = message.get("through") or 0
        if self.state is State.FETCHING:
            self._awaited -= not self._is_push(message)
            if self._awaited:
                self._held += message["decisions"]
                return None
            # A row that the answer covers and leaves out no longer stands.
            held = [each for each in self._held if each["n"] > through or each["action"] in ("release", "ms3")]
            numbered = {each["n"]: each for each in (*message["decisions"], *held)}
            message["decisions"], self.state = [numbered[n] for n in sorted(numbered)], State.STREAMING
            self._held.clear()
        self._take_decisions(message)
        self._applied, self._delivered = max(self._applied, through), max(self._delivered, through)
        return message if message["decisions"] else None

    def _is_push(self, message: Message) -> bool:
        """An answer has `through`. An older service's has not, but it starts with a decision that is on disk."""
        decisions = message["decisions"]
        return message.get("through") is None and bool(decisions) and decisions[0]["n"] > self._last_decision

    def _take_decisions(self, message: Message) -> None:
        decisions = [each for each in message["decisions"] if each["n"] > self._applied]
        if decisions:
            self._applied = decisions[-1]["n"]
            self.tables.apply(map(protocol.decision_from, decisions))
            decisions = [each for each in decisions if each["n"] > self._delivered]
            self._delivered = max(self._delivered, self._applied)
        message["decisions"] = decisions

    def _answer(self, message: Message) -> Message | None:
        seq = message["seq"]
        self._advance(seq)
        if seq > self._answered:
            self._answered = seq
            return message
        if message.get("decisions"):  # the scan was resent: only what it led to is news
            return {"v": protocol.VERSION, "type": "decisions", "run": self.run, "decisions": message["decisions"]}
        return None

    def _advance(self, seq: int) -> None:
        self.done = max(self.done, seq)
        while self._in_flight and self._in_flight[0][0] <= seq:
            self._in_flight_bytes -= self._in_flight.popleft()[1]

    def _error(self, message: Message) -> Message | None:
        code = message["code"]
        # A refusal before the first scan reaches whoever waits for the run to open.
        if code not in self._error_codes and (self.opened or self.buffer.last):
            self._error_codes.add(code)
            log.warning("the service refused a message of run %r: %s", self.run, message["message"])
        if code in protocol.NO_ROOM:
            if code.startswith("too_many") and self.state is State.OPENING:
                self.refusal = message["message"]
            self.disconnected()
        elif message.get("seq") is not None:
            return self._answer(message)
        elif code in _NAME_TAKEN and self.state is State.OPENING and self._may_rename(code):
            self._take_next_name()
        elif self.state is not State.STREAMING:
            self.refusal = message["message"]
            self.disconnected()
        return None

    def _may_rename(self, code: str) -> bool:
        has_other_key = self._borrowed and code == "forbidden" and self.run == self.record.granted
        return not (self._resume or has_other_key) and self._tries < 1000

    def _frame(self, seq: int) -> bytes:
        frame = self.buffer.get(seq)
        if frame is None:  # lost from the spool: have the service refuse it, or `stored` would wait for it for ever
            self._lost.add(seq)
            return protocol.pack("scan", run=self.run, seq=seq)
        if self.run != self.record.name:
            return protocol.pack("scan", **{**protocol.decode_reply(frame), "run": self.run})
        return frame
