"""What the service does with each type of message."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

from pepstream.adapters.protocol import ProtocolError, decode, pack, pack_decisions, pack_result
from pepstream.engine.results import Result
from pepstream.engine.scan import Scan
from pepstream.service.live.connection import Connection, Request
from pepstream.service.live.outlets import Outlets
from pepstream.service.live.run import Run
from pepstream.service.live.runs import Runs, check_owner

_LATE_S = 0.25  # a scan that waited longer says so, and its decisions are checked against the instrument's present
_PATIENCE_S = 2.0  # how long `open` waits for the disk to catch up, so that the client need resend nothing
_PONG = pack("pong")


class Desk:
    def __init__(self, runs: Runs, outlets: Outlets) -> None:
        self._runs, self._outlets, self._disk = runs, outlets, outlets.disk

    def has_run_of(self, connection: Connection) -> bool:
        return any(connection in run.clients for run in self._runs.open.values())

    def costly_search(self, request: Request) -> Callable[[], Result] | None:
        """The search of this scan, if it is better done on a worker."""
        run, seq, scan = self._runs.open.get(request.message["run"]), request.message["seq"], request.scan
        if run is None or scan is None or run.profile.is_cheap(scan) or seq in run.ledger:
            return None
        return partial(run.profile.search, seq, scan)

    def answer(self, connection: Connection, request: Request) -> Awaitable[None] | None:
        """Answer now, or return what is left to do. A refusal is raised."""
        message, scan = request.message, request.scan
        if scan is not None:
            run = self._runs.open.get(message["run"])
            if run is None or message["seq"] in run.ledger or self._disk.is_behind:
                return self._scan_slowly(connection, request, scan)
            if request.search is None and not run.profile.is_cheap(scan):
                return self._scan_slowly(connection, request, scan)
            check_owner(run.owner, connection)
            self._take(connection, request, run, scan)
            return None
        if request.error:
            return self._refuse(connection, request.error)
        if message["type"] == "ping":
            connection.send(_PONG)
            return None
        handlers = {"open": self._open, "decisions": self._decisions, "close": self._close}
        return self._in_turn(handlers[message["type"]], connection, request)

    async def _in_turn(
        self, handler: Callable[[Connection, Request], Awaitable[None]], connection: Connection, request: Request
    ) -> None:
        async with self._runs.lock(request.message["run"]):
            await handler(connection, request)

    def _take(
        self, connection: Connection, request: Request, run: Run, scan: Scan, found: Result | None = None
    ) -> None:
        seq = request.message["seq"]
        try:
            result = found or (request.search.result() if request.search else run.profile.search(seq, scan))
            late_s = time.perf_counter() - request.arrived_s - result.search_ms / 1e3
            if late_s < _LATE_S:
                run.take(connection, result)
            else:
                run.take(connection, result, late_s, _newest_rt_s(connection, run.name))
        except Exception:
            run.refuse(seq)  # it would fail again, so the client must not be left to resend it for ever
            raise
        if scan.level == 2:
            self._outlets.metrics.time_reply(run.replied_s - request.arrived_s)

    async def _scan_slowly(self, connection: Connection, request: Request, scan: Scan) -> None:
        """A scan that needs the disk: its run is not in memory, it was sent before, or the store is behind."""
        name, seq = request.message["run"], request.message["seq"]
        async with self._runs.lock(name):
            run = self._runs.open.get(name)
            stored = None if run else await self._runs.stored(name)
            if known := run or stored:
                check_owner(known.owner, connection)
            if run and seq in run.ledger:
                run.attach(connection)
                before = run.unstored.get(seq) or await asyncio.to_thread(self._disk.store.result, name, seq)
            else:  # a closed run is not opened again for a scan that it has
                before = await asyncio.to_thread(self._disk.store.result, name, seq) if stored else None
            if run is None and not (before and stored and stored.closed):
                run = await self._runs.take_up(connection, request.message, stored)
            if before:
                self._repeat(connection, name, before, scan)
                return
            assert run is not None
            await self._disk.room()
            found = None if run.profile.is_cheap(scan) else await asyncio.to_thread(run.profile.search, seq, scan)
            if seq in run.ledger:  # another connection brought it meanwhile
                self._repeat(connection, name, run.unstored.get(seq) or found or run.profile.search(seq, scan), scan)
            else:
                self._take(connection, request, run, scan, found)

    def _repeat(self, connection: Connection, name: str, before: Result, scan: Scan) -> None:
        if not _same(before.scan, scan):
            cause = f"the run has another scan with seq {before.seq}: go on from its `stored`, or give a new run's name"
            raise ProtocolError("conflict", cause)
        self._outlets.metrics.duplicates += 1
        if scan.level == 2:
            connection.send(pack_result(name, before))

    async def _refuse(self, connection: Connection, error: ProtocolError) -> None:
        if error.run is not None and error.seq is not None:
            async with self._runs.lock(error.run):
                with suppress(ProtocolError):
                    run = self._runs.open.get(error.run)
                    if run is None and not ((stored := await self._runs.stored(error.run)) and stored.closed):
                        run = await self._runs.take_up(connection, {"type": "scan", "run": error.run}, stored)
                    if run:
                        check_owner(run.owner, connection)
                        run.refuse(error.seq)
        raise error

    async def _open(self, connection: Connection, request: Request) -> None:
        message, name = request.message, request.message["run"]
        if run := self._runs.open.get(name):
            check_owner(run.owner, connection)
            self._runs.check_profile(message, run.profile.name)
            with suppress(TimeoutError, ProtocolError):
                await asyncio.wait_for(self._runs.acknowledge(), _PATIENCE_S)
        else:
            stored = await self._runs.stored(name)
            if stored and stored.closed:
                check_owner(stored.owner, connection)
                _greet(connection, request)
                mark = max(stored.stored, await self._runs.stored_mark(name))
                connection.send(pack("opened", run=name, stored=mark, last_decision=stored.last_decision, closed=True))
                return
            run = await self._runs.take_up(connection, message, stored)
        _greet(connection, request)
        run.greet(connection)

    async def _decisions(self, connection: Connection, request: Request) -> None:
        name, after = request.message["run"], request.message["after"]
        run = self._runs.open.get(name)
        known = run or await self._runs.stored(name)
        if known is None:
            raise ProtocolError("unknown_run", f"there is no run {name!r}")
        check_owner(known.owner, connection)
        recent = [decision for decision in run.unstored_decisions if decision.n > after] if run else []
        on_disk = run is None or run.stored_decision > after

        def packed() -> bytes:
            older = self._disk.store.decisions(name, after) if on_disk else []
            return pack_decisions(name, {decision.n: decision for decision in (*older, *recent)}.values())

        connection.send(await asyncio.to_thread(packed))

    async def _close(self, connection: Connection, request: Request) -> None:
        name = request.message["run"]
        run = self._runs.open.get(name)
        known = run or await self._runs.stored(name)
        if known is None:
            raise ProtocolError("unknown_run", f"there is no run {name!r} to close")
        check_owner(known.owner, connection)
        if not isinstance(known, Run) and known.closed:
            summary = await asyncio.to_thread(self._disk.store.document, name, "summary")
        else:
            run = known if isinstance(known, Run) else await self._runs.take_up(connection, request.message, known)
            # A gap is the client's own choice only if it knew what to send, and all that it sent got here.
            informed = connection.knows_stored or connection is run.founder
            if connection.turned_away or (run.ledger.highest > run.ledger.mark and not informed):
                cause = f"scans above seq {run.ledger.mark} are missing: send open, resend them, and close again"
                raise ProtocolError("incomplete", cause)
            run.ledger.forgive_gaps()
            run.attach(connection)
            summary = await self._runs.close(run)
        connection.send(pack("closed", run=name, summary=summary or {}))


def _greet(connection: Connection, request: Request) -> None:
    connection.knows_stored, connection.turned_away = True, False
    connection.takes_pushes = request.message.get("push") is True


def _same(one: Scan, other: Scan) -> bool:
    return (one.level, one.number, one.mz.tobytes()) == (other.level, other.number, other.mz.tobytes())


def _newest_rt_s(connection: Connection, run: str) -> float | None:
    """How far the instrument has come, by the last message that is waiting."""
    with suppress(ProtocolError):
        message = decode(connection.backlog.newest)
        if message.get("run") == run and type(rt_s := message.get("rt")) in (int, float):
            return rt_s
    return None
