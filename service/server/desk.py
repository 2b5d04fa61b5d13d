"""What the service does with each type of message."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

from pepstream.adapters.protocol import ProtocolError, decode, pack, pack_decisions, pack_result
from pepstream.engine.results import Result
from pepstream.engine.scan import Scan
from pepstream.service.server.connection import Connection, Request
from pepstream.service.server.outlets import Outlets
from pepstream.service.server.profile import FAULT
from pepstream.service.server.run import Reply, Run
from pepstream.service.server.runs import Known, Runs
from pepstream.service.store.reader import RunInfo

log = logging.getLogger(__name__)

_LATE_S = 0.25  # a scan that waited longer says so, and the time is taken off its decisions
_BEHIND_S = 2.0  # beyond this, the instrument's present is read from the newest scan in the queue
_PATIENCE_S = 2.0  # how long `open` waits for the disk to catch up, so that the client need resend nothing


class Desk:
    def __init__(self, runs: Runs, outlets: Outlets) -> None:
        self._runs, self._outlets, self._disk = runs, outlets, outlets.disk

    def costly_search(self, request: Request) -> Callable[[], Result] | None:
        """The search of this scan, if it is yet to start and is better done on a worker."""
        if request.scan is None or request.search:
            return None
        run, seq = self._runs.open.get(request.message["run"]), request.message["seq"]
        if run is None or seq in run.ledger or run.profile.is_cheap(request.scan):
            return None
        return partial(run.profile.search, seq, request.scan)

    def take_scans(self, connection: Connection) -> bool:
        """The hot path: answer the first requests, as far as they are new scans of one open run. False if none is."""
        requests = connection.requests
        run = self._runs.open.get(requests[0].message["run"]) if requests[0].scan else None
        if run is None or self._disk.is_behind or not may_use(run.owner, connection):
            return False
        late_s, results = time.perf_counter() - requests[0].arrived_s, _search(run, requests)
        if not results:
            return False
        taken = [requests.popleft() for _ in results]
        late_s = late_s if late_s > _LATE_S else 0
        try:
            replies = run.judge(results, late_s, _newest_rt_s(connection, run.name) if late_s > _BEHIND_S else None)
        except Exception:
            log.exception("run %r: scans could not be judged", run.name)
            replies = [_unjudged(run, result) for result in results]
        for reply in replies:
            if reply.frame:
                connection.send(reply.frame)
        replied_s = time.perf_counter()
        try:
            run.record(connection, replies)
        except Exception:  # they have had their answers, and what was not stored is not acknowledged
            log.exception("run %r: scans could not be recorded", run.name)
        for request, result in zip(taken, results, strict=True):
            if result.scan.level == 2:
                self._outlets.metrics.time_reply(replied_s - request.arrived_s)
        return True

    async def answer(self, connection: Connection, request: Request) -> None:
        """Any other request about a run. A refusal is raised."""
        if request.error:
            await self._pass_over(connection, request.error)
            raise request.error
        kind, name = request.message["type"], request.message["run"]
        if kind == "open":
            await self._hear_out(name, connection)
        async with self._runs.lock(name):
            known = self._runs.open.get(name) or await self._runs.stored(name)
            if known is None and kind in ("decisions", "close"):
                raise ProtocolError("unknown_run", f"there is no run {name!r}: it was never opened")
            if known and not may_use(known.owner, connection):
                raise ProtocolError(
                    "forbidden", "this run belongs to a client with another key: give yours another name"
                )
            handlers = {"scan": self._scan, "open": self._open, "decisions": self._decisions, "close": self._close}
            await handlers[kind](connection, request, known)

    async def _hear_out(self, name: str, newcomer: Connection) -> None:
        """Let what an earlier connection sent be answered first, or its decisions would pass the new one by."""
        deadline_s = time.perf_counter() + _PATIENCE_S
        while (run := self._runs.open.get(name)) and time.perf_counter() < deadline_s:
            if not (run.feedback.pending or any(each.waiting for each in run.clients if each is not newcomer)):
                return
            await asyncio.sleep(0.005)

    async def _scan(self, connection: Connection, request: Request, known: Known) -> None:
        """A scan that was sent before, or for which its run must be taken up or the disk must catch up."""
        name, seq, before = request.message["run"], request.message["seq"], None
        assert request.scan
        if isinstance(known, Run):
            known.attach(connection)
        elif known and known.closed:  # it is not opened again for a scan that it has
            before = await asyncio.to_thread(self._disk.store.result, name, seq)
            if before and not _same(before.scan, request.scan):
                connection.clashed_with = name
            if connection.clashed_with == name:  # its later scans would pass for more of the old run
                raise ProtocolError("conflict", "a closed run with other scans has this name: give a new run's name")
        if before is None:
            run = await self._runs.take_up(connection, request.message, known)
            if seq not in run.ledger:
                await self._disk.room()
                connection.requests.appendleft(request)  # now it can take the hot path
                return
            before = run.unstored.get(seq) or await asyncio.to_thread(self._disk.store.result, name, seq)
        if before is None or not _same(before.scan, request.scan):
            cause = f"the run has another scan with seq {seq}: go on from its `stored`, or give a new run's name"
            raise ProtocolError("conflict", cause)
        self._outlets.metrics.duplicates += 1
        if before.scan.level == 2:
            connection.send(pack_result(name, before))

    async def _pass_over(self, connection: Connection, error: ProtocolError) -> None:
        """A scan that would only be refused again must not hold back `stored`."""
        if error.run is not None and error.seq is not None and error.code != "type":
            async with self._runs.lock(error.run):
                with suppress(ProtocolError):
                    known = self._runs.open.get(error.run) or await self._runs.stored(error.run)
                    if known and not may_use(known.owner, connection):
                        return
                    if known and known.closed:
                        await self._runs.pass_over_closed(error.run, error.seq)
                    else:
                        run = await self._runs.take_up(connection, {"type": "scan", "run": error.run}, known)
                        run.attach(connection)
                        run.ledger.refuse(error.seq)

    async def _open(self, connection: Connection, request: Request, known: Known) -> None:
        name = request.message["run"]
        if isinstance(known, RunInfo) and known.closed:
            mark = await self._runs.stored_mark(name)
            _greet(connection, request)
            connection.send(pack("opened", run=name, stored=mark, last_decision=known.last_decision, closed=True))
            return
        run = await self._runs.take_up(connection, request.message, known)
        if token := request.message.get("token"):
            run.token = run.token or token
            if run.token != token:
                raise ProtocolError("conflict", "another client has opened a run of this name: give yours another")
        with suppress(TimeoutError, ProtocolError):  # a new run too, or a crash could lose its profile and owner
            await asyncio.wait_for(self._runs.acknowledge([run]), _PATIENCE_S)
        _greet(connection, request)
        run.greet(connection)

    async def _decisions(self, connection: Connection, request: Request, known: Known) -> None:
        name, after = request.message["run"], request.message["after"]
        run = known if isinstance(known, Run) else None
        recent = [decision for decision in run.unstored_decisions if decision.n > after] if run else []
        on_disk = run is None or run.stored_decision > after

        def packed() -> bytes:
            older = self._disk.store.decisions(name, after) if on_disk else []
            by_number = {decision.n: decision for decision in (*older, *recent)}
            return pack_decisions(name, by_number.values())

        connection.send(await asyncio.to_thread(packed))

    async def _close(self, connection: Connection, request: Request, known: Known) -> None:
        name = request.message["run"]
        if known and known.closed:
            _require_whole(connection, name, await self._runs.stored_mark(name))
            summary = await asyncio.to_thread(self._disk.store.document, name, "summary")
        else:
            run = await self._runs.take_up(connection, request.message, known)
            # A gap is the client's own choice only if it knew what to send, and all that it sent got here.
            informed = name in connection.informed or connection is run.founder
            _require_whole(connection, name, run.ledger.mark, 0 if informed else run.ledger.highest)
            run.ledger.forgive_gaps()
            run.attach(connection)
            summary = await self._runs.close(run)
        connection.informed.discard(name)
        connection.turned_away.pop(name, None)
        connection.send(pack("closed", run=name, summary=summary or {}))


def may_use(owner: str | None, connection: Connection) -> bool:
    return owner is None or connection.user is None or owner == connection.user


def _search(run: Run, requests: Iterable[Request]) -> list[Result]:
    """The results of the first requests, up to one that is not a new scan of this run or has to wait."""
    results, last_seq = [], 0
    for request in requests:
        if request.scan is None or request.message["run"] != run.name or request.is_with_worker:
            break
        seq = request.message["seq"]
        if seq <= last_seq or seq in run.ledger or not (request.search or run.profile.is_cheap(request.scan)):
            break
        results.append(request.search.result() if request.search else run.profile.search(seq, request.scan))
        last_seq = seq
    return results


def _unjudged(run: Run, result: Result) -> Reply:
    """The scan is stored all the same, and can be searched again from the store."""
    result = Result(result.seq, result.scan, skipped=FAULT if result.scan.level == 2 else None)
    return Reply(result, [], pack_result(run.name, result) if result.skipped else None)


def _greet(connection: Connection, request: Request) -> None:
    connection.informed.add(request.message["run"])
    connection.turned_away.pop(request.message["run"], None)
    connection.takes_pushes = request.message.get("push") is True


def _require_whole(connection: Connection, run: str, mark: int, expected: int = 0) -> None:
    if max(expected, connection.turned_away.get(run, 0)) > mark:
        cause = f"scans above seq {mark} are missing: send open, resend them, and close again"
        raise ProtocolError("incomplete", cause)


def _same(one: Scan, other: Scan) -> bool:
    return (one.level, one.number, one.mz.tobytes()) == (other.level, other.number, other.mz.tobytes())


def _newest_rt_s(connection: Connection, run: str) -> float | None:
    """How far the instrument has come, by the last message that is waiting."""
    with suppress(ProtocolError):
        message = decode(connection.backlog.newest)
        if message.get("run") == run and type(rt_s := message.get("rt")) in (int, float):
            return rt_s
    return None
