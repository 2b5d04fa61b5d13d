"""The server's side of the wire protocol, as a state machine without I/O.

A `Session` is one connection's. Given a request and the status of its run, it says what the next `Step` is, or raises
the refusal. Whoever does the step tells the session, and gets the frame to send.
"""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from pepstream.adapters.protocol import NO_ROOM, Message, ProtocolError, pack, pack_error, pack_result
from pepstream.engine.results import Result
from pepstream.engine.scan import Scan
from pepstream.service.server.acks import AckTracker
from pepstream.service.server.delivery import Delivery


class Phase(Enum):
    """Where a run is."""

    ABSENT = auto()
    DORMANT = auto()  # open in the store and not in memory, as after a restart
    LIVE = auto()
    CLOSED = auto()


class Step(Enum):
    LOAD = auto()  # begin the run, or resume it; then ask again
    ANALYSE = auto()  # a new scan
    COMPARE = auto()  # look up the run's scan of this seq, for `repeated`
    SKIP = auto()  # a malformed scan: let the mark pass its seq
    SEND_OPENED = auto()
    SEND_DECISIONS = auto()
    FINALIZE = auto()  # run the final pass; then ask again
    SEND_CLOSED = auto()


_STEPS = {  # by request, for a run that is absent, dormant, live and closed
    "open": (Step.LOAD, Step.LOAD, Step.SEND_OPENED, Step.SEND_OPENED),
    "scan": (Step.LOAD, Step.LOAD, Step.ANALYSE, Step.LOAD),
    "malformed scan": (Step.LOAD, Step.LOAD, Step.SKIP, Step.SKIP),
    "decisions": (None, Step.SEND_DECISIONS, Step.SEND_DECISIONS, Step.SEND_DECISIONS),
    "close": (None, Step.FINALIZE, Step.FINALIZE, Step.SEND_CLOSED),
}


@dataclass(slots=True)
class RunStatus:
    """All that the protocol needs to know of a run."""

    name: str
    phase: Phase = Phase.ABSENT
    owner: str | None = None  # the name of the key that began it
    acks: AckTracker = field(default_factory=AckTracker)
    delivery: Delivery = field(default_factory=Delivery)
    has_peaks: bool = True  # an old run may have shed them
    token: object = None  # of the first `open` that had one: it tells two clients that chose one name apart


@dataclass(slots=True)
class _Relation:
    """What one connection has to do with one run."""

    informed: bool = False  # it began the run, or `opened` has told it what to resend
    owed: int = 0  # the highest seq that it has sent since then and that was not taken


class Session:
    def __init__(self, user: str | None = None) -> None:
        self.user = user  # the name of its key, if the service has keys
        self.takes_pushes = self.takes_coisolated = False
        self._runs: dict[str, _Relation] = {}
        self._clashed_with: str | None = None  # a closed run whose name it uses for other scans

    def may_use(self, run: RunStatus) -> bool:
        return run.owner is None or self.user is None or run.owner == self.user

    def step(self, message: Message, run: RunStatus) -> Step:
        kind = message["type"]
        step = _STEPS[kind][run.phase.value - 1]
        if step is None:
            raise ProtocolError("unknown_run", f"there is no run {run.name!r}: it was never opened")
        if not self.may_use(run):
            raise ProtocolError("forbidden", "this run belongs to a client with another key: give yours another name")
        if kind == "scan" and run.phase in (Phase.LIVE, Phase.CLOSED):
            if run.phase is Phase.CLOSED and self._clashed_with == run.name:
                raise _clash()  # its later scans would pass for more of the old run
            if message["seq"] in run.acks:  # a closed run is not opened again for a scan that it has
                return Step.COMPARE
        elif kind == "open" and run.phase is Phase.LIVE and (token := message.get("token")):
            run.token = run.token or token
            if run.token != token:
                raise ProtocolError("conflict", "another client has opened a run of this name: give yours another")
        elif kind == "close":
            self._require_whole(run)
        return step

    def created(self, run: RunStatus) -> None:
        """This connection began the run, and so has lost nothing of it."""
        self._relation(run.name).informed = True

    def owes(self, run: str, seq: int) -> None:
        """A scan was not taken after all, and the run cannot be closed without it."""
        relation = self._relation(run)
        relation.owed = max(relation.owed, seq)

    def opened(self, message: Message, run: RunStatus) -> bytes:
        self._runs[run.name] = _Relation(informed=True)
        self.takes_pushes = message.get("push") is True
        self.takes_coisolated = message.get("coisolated") is True
        closed = {"closed": True} if run.phase is Phase.CLOSED else {}
        return pack("opened", run=run.name, stored=run.acks.stored, last_decision=run.delivery.stored, **closed)

    def repeated(self, seq: int, scan: Scan, before: Result | None, run: RunStatus) -> bytes | None:
        """The answer to a scan whose seq the run has: the first answer again, if the scan is the same."""
        if before and _identity(before.scan, run.has_peaks) == _identity(scan, run.has_peaks):
            return pack_result(run.name, before) if scan.level == 2 else None
        if run.phase is Phase.CLOSED:
            self._clashed_with = run.name
            raise _clash()
        cause = f"the run has another scan with seq {seq}: go on from its `stored`, or give a new run's name"
        raise ProtocolError("conflict", cause)

    def closed(self, run: RunStatus, summary: Any) -> bytes:
        self._runs.pop(run.name, None)
        return pack("closed", run=run.name, summary=summary or {})

    def refused(self, error: ProtocolError) -> bytes:
        if error.code in NO_ROOM and error.run and error.seq:
            self.owes(error.run, error.seq)
        return pack_error(error)

    def _relation(self, run: str) -> _Relation:
        return self._runs.setdefault(run, _Relation())

    def _require_whole(self, run: RunStatus) -> None:
        """A gap is the client's own choice only if it knew what to send, and all that it sent was taken."""
        relation = self._runs.get(run.name) or _Relation()
        expected = 0 if relation.informed or run.phase is Phase.CLOSED else run.acks.highest
        if max(expected, relation.owed) > run.acks.mark:
            cause = f"scans above seq {run.acks.mark} are missing: send open, resend them, and close again"
            raise ProtocolError("incomplete", cause)


def _clash() -> ProtocolError:
    return ProtocolError("conflict", "a closed run with other scans has this name: give a new run's name")


def _identity(scan: Scan, with_peaks: bool) -> tuple[object, ...]:
    ion = scan.precursor and (scan.precursor.mz, scan.precursor.charge)
    return scan.level, scan.number, scan.rt_s, ion, with_peaks and (scan.mz.tobytes(), scan.intensity.tobytes())
