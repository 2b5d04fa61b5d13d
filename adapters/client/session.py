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


class Backlog:
    """The scans that are not stored yet, as frames. One thread may add while another reads and discards."""

    def __init__(self, record: RunRecord, limit_bytes: int) -> None:
        self.record, self.limit_bytes = record, limit_bytes
        self.last = 0  # the highest seq given out
        self.discarded = 0
        self._frames: dict[int, bytes] = {}
        self._added_bytes = self._freed_bytes = 0  # each has one writer, so no lock is needed

    @property
    def size_bytes(self) -> int:
        return self._added_bytes - self._freed_bytes

    @property
    def sendable(self) -> int:
        return self.last

    def has_room(self, size_bytes: int) -> bool:
        return self.size_bytes + size_bytes <= self.limit_bytes

    def append(self, frame: bytes) -> None:
        self._frames[self.last + 1] = frame
        self._added_bytes += len(frame)
        self.last += 1

    def get(self, seq: int) -> bytes | None:
        return self._frames.get(seq)

    def discard_through(self, seq: int) -> None:
        while self.discarded < min(seq, self.sendable):
            self.discarded += 1
            self._freed_bytes += self._forget(self.discarded)

    def persist(self) -> None:
        """Make the scans and the record outlive this process, if this kind of backlog can."""

    def release(self, *, delivered: bool) -> None:
        self._frames.clear()

    def _forget(self, seq: int) -> int:
        return len(self._frames.pop(seq, b""))


class Session:
    """One run, over as many connections as it takes. Each connection starts afresh from what the service has stored."""

    def __init__(self, backlog: Backlog, tables: Tables, *, resume: bool = False) -> None:
        self.backlog, self.tables, self.record = backlog, tables, backlog.record
        self.run = self.record.granted or self.record.name
        self.state = State.OFFLINE
        self.stored = 0
        self.done = 0  # every scan up to here is answered or stored
        self.rt_s = -1e9  # of the latest scan
        self.opened: Message | None = None  # the first answer to `open`
        self.summary: Message | None = None
        self.refusal: str | None = None  # why the service turned down the last `open` or `close`
        self._resume = resume
        # How many of the service's scans under this name can be ours; None if we have never had the name.
        self._ours = math.inf if resume else backlog.last if self.record.granted else None
        self._tries = 1
        self._sent = self._answered = self._applied = self._delivered = self._last_decision = 0
        self._requests: deque[bytes] = deque()
        self._in_flight: deque[tuple[int, int]] = deque()  # seq, bytes
        self._in_flight_bytes = 0
        self._overtakers: list[Message] = []
        self._error_codes: set[str] = set()

    def connected(self) -> None:
        self.state = State.OPENING
        self._requests.append(protocol.pack("open", run=self.run, push=True, **self.record.keys))

    def disconnected(self) -> None:
        """Without the service the tables cannot be trusted to be current, so the instrument goes back to plain DDA."""
        self.state = State.OFFLINE
        self._requests.clear()
        self._in_flight.clear()
        self._overtakers.clear()
        self._in_flight_bytes = self._applied = 0
        self.tables.clear()

    def outgoing(self) -> Iterator[bytes]:
        while self._requests:
            yield self._requests.popleft()
        self.tables.expire(self.rt_s)
        if self.state is not State.STREAMING:
            return
        ended = self.record.ended  # read first: a scan may be added just before the end
        self.backlog.discard_through(self.stored)
        while (
            self._sent < self.backlog.sendable
            and len(self._in_flight) < WINDOW_SCANS
            and self._in_flight_bytes < WINDOW_BYTES
        ):
            self._sent += 1
            frame = self._frame(self._sent)
            self._in_flight.append((self._sent, len(frame)))
            self._in_flight_bytes += len(frame)
            yield frame
        if ended and self._sent >= self.backlog.last:
            self.state = State.CLOSING
            yield protocol.pack("close", run=self.run)

    def receive(self, frame: bytes) -> Message | None:
        """Take in a frame. Returns the result, error or decisions that the application has not seen yet."""
        message = protocol.decode_reply(frame)
        match message.get("type"):
            case "result":
                self._take_decisions(message)
                return self._answer(message)
            case "stored":
                self.stored = max(self.stored, message["seq"])
                self._advance(self.stored)
            case "decisions":
                return self._burst(message)
            case "opened" if self.state is State.OPENING:
                self._open(message)
            case "closed" if self.state is State.CLOSING:
                self.summary, self.stored = message.get("summary") or {}, max(self.stored, self.backlog.last)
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
        if stored < self.backlog.discarded:
            log.error("the service does not have scans %d to %d of %r", stored + 1, self.backlog.discarded, self.run)
        self.opened = self.opened or message
        self.record.granted, self.refusal, self._ours = self.run, None, math.inf
        self.stored = self.done = self._sent = stored
        # Decisions above `last_decision` may have died with the service, which then gives their numbers out again.
        self._last_decision, self._delivered = last_decision, min(self._delivered, last_decision)
        self.state = State.FETCHING if last_decision else State.STREAMING
        if last_decision:
            self._requests.append(protocol.pack("decisions", run=self.run, after=0))

    def _is_taken(self, stored: int, closed: bool) -> bool:
        """Under another run's name, our scans would pass for repeats of its scans and be lost."""
        return stored > 0 or closed if self._ours is None else stored > self._ours

    def _take_next_name(self) -> None:
        self._tries += 1
        self._ours, suffix = None, f"-{self._tries}"
        self.run = self.record.name[: protocol.MAX_NAME_LENGTH - len(suffix)] + suffix
        log.warning("the run name %r is taken; trying %r", self.record.name, self.run)
        self.connected()

    def _burst(self, message: Message) -> Message | None:
        if self.state is State.FETCHING:
            if message["decisions"] and message["decisions"][0]["n"] > self._last_decision:
                self._overtakers += message["decisions"]  # pushed ahead of the answer, though they are later
                return None
            numbered = {each["n"]: each for each in (*message["decisions"], *self._overtakers)}
            message["decisions"], self.state = list(numbered.values()), State.STREAMING
        self._take_decisions(message)
        return message if message["decisions"] else None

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
        if code not in self._error_codes and (self.opened or self.backlog.last):
            self._error_codes.add(code)
            log.warning("the service refused a message of run %r: %s", self.run, message["message"])
        if code in protocol.NO_ROOM:
            if code.startswith("too_many") and self.state is State.OPENING:
                self.refusal = message["message"]
            self.disconnected()
        elif message.get("seq") is not None:
            return self._answer(message)
        elif code in _NAME_TAKEN and self.state is State.OPENING and not self._resume and self._tries < 1000:
            self._take_next_name()
        elif self.state is not State.STREAMING:
            self.refusal = message["message"]
            self.disconnected()
        return None

    def _frame(self, seq: int) -> bytes:
        frame = self.backlog.get(seq)
        if frame is None:  # lost from the spool: have the service refuse it, or `stored` would wait for it for ever
            return protocol.pack("scan", run=self.run, seq=seq)
        if self.run != self.record.name:
            return protocol.pack("scan", **{**protocol.decode_reply(frame), "run": self.run})
        return frame
