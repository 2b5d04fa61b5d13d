"""Answering requests: each connection's session says which step is next, and the steps are done here."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from pepstream.adapters.protocol import Message, ProtocolError, decode, pack_decisions
from pepstream.engine.results import Result
from pepstream.service.monitoring.metrics import Metrics
from pepstream.service.server.connection import Connection, Request
from pepstream.service.server.run import Run
from pepstream.service.server.runs import LOOK_AGAIN_S, Runs
from pepstream.service.server.session import Phase, RunStatus, Step
from pepstream.service.server.storage import AsyncStore

log = logging.getLogger(__name__)

_LATE_S = 0.25  # a scan that waited longer says so, and the time is taken off its decisions
_BEHIND_S = 2.0  # beyond this, the instrument's present is read from the newest scan in the queue
_PATIENCE_S = 2.0  # how long `open` waits for the disk to catch up, so that the client need resend nothing


class RequestHandler:
    def __init__(self, runs: Runs, store: AsyncStore, metrics: Metrics) -> None:
        self._runs, self._store, self._metrics = runs, store, metrics

    def costly_search(self, request: Request) -> Callable[[], Result] | None:
        """The search of this scan, if it is yet to start and is better done on a thread."""
        if request.scan is None or request.search or request.is_cheap:
            return None
        run, seq = self._runs.live.get(request.message["run"]), request.message["seq"]
        if run is None or seq in run.status.acks:
            return None
        request.is_cheap, request.searcher = run.profile.is_cheap(request.scan), run.profile.searcher
        return None if request.is_cheap else partial(run.profile.search, seq, request.scan)

    def take_scans(self, connection: Connection) -> Run | None:
        """The reply path: answer the first requests, as far as they are new scans of one live run, and return it."""
        requests = connection.requests
        run = self._runs.live.get(requests[0].message["run"]) if requests[0].scan else None
        if run is None or not self._store.has_room(run.held.size_bytes) or not connection.session.may_use(run.status):
            return None
        late_s, results = time.perf_counter() - requests[0].arrived_s, _search(run, requests)
        if not results:
            return None
        arrivals_s = [requests.popleft().arrived_s for _ in results]
        late_s, present_s = (late_s, _present_s(connection, run, results, late_s)) if late_s > _LATE_S else (0, None)
        try:
            decisions, frames = run.reply(connection, results, late_s, present_s)
            replied_s = time.perf_counter()
            run.attach(connection)
            change = run.hold(results, decisions)
        except Exception as error:
            log.exception("run %r: scans could not be answered", run.name)
            run.attach(connection)
            self._runs.abandon(run.name, f"a fault in the service ({error!r})", results[-1].seq)
            return run
        try:
            run.record(change, frames, connection.backlog.count)
            self._runs.learn(run, connection.backlog.count)
        except Exception:
            log.exception("run %r: scans are stored, but may be missing from its live figures", run.name)
        run.hand_over()
        for arrived_s, result in zip(arrivals_s, results, strict=True):
            if result.scan.level == 2:
                self._metrics.time_reply(replied_s - arrived_s)
        return run

    async def answer(self, connection: Connection, request: Request) -> bool:
        """Any request about a run that has to wait for something. A refusal is raised.

        False for a new scan, which `take_scans` can now take.
        """
        if error := request.error:
            if error.code != "type":  # a scan that would only be refused again must not hold back `stored`
                with suppress(ProtocolError):
                    malformed = {"type": "malformed scan", "run": error.run, "seq": error.seq}
                    await self._follow_session(connection, Request(request.arrived_s, malformed))
            raise error
        if request.message["type"] in ("verdict", "failed"):
            connection.send(await self._runs.verdicts.answer(request.message, connection.user))
            return True
        if request.message["type"] == "open":
            await self._drain_previous(request.message["run"], connection)
        return await self._follow_session(connection, request)

    async def _follow_session(self, connection: Connection, request: Request) -> bool:
        session, message, runs = connection.session, request.message, self._runs
        async with runs.lock(message["run"]):
            status = await runs.status(message["run"])
            while (step := session.step(message, status)) in (Step.LOAD, Step.FINALIZE):
                if step is Step.LOAD:
                    status = await runs.open_or_resume(connection, message, status)
                else:
                    status.acks.forgive_gaps()
                    await runs.close(status, connection, message.get("failure"))
            run = runs.live.get(status.name)
            if run and step is not Step.SEND_DECISIONS:
                run.attach(connection)
            match step:
                case Step.ANALYSE:
                    while run and run.held and not self._store.has_room(run.held.size_bytes):
                        await asyncio.sleep(LOOK_AGAIN_S)
                    await self._store.room()
                    return False
                case Step.COMPARE:
                    await self._compare(connection, request, status, run)
                case Step.SKIP:
                    await runs.skip(status, message["seq"])
                case Step.SEND_OPENED:
                    await self._send_opened(connection, message, status, run)
                case Step.SEND_DECISIONS:
                    connection.send(
                        await runs.packed_decisions(status, message["after"], message.get("standing") is True)
                    )
                case Step.SEND_CLOSED:
                    summary = await asyncio.to_thread(self._store.reader.document, status.name, "summary")
                    verdict = await runs.verdicts.for_summary(status.name, message.get("failure"))
                    if session.takes_pushes and (last := status.delivery.take_waiting()):
                        connection.send(pack_decisions(status.name, last))
                    connection.send(session.closed(status, (summary or {}) | verdict))
        return True

    async def _drain_previous(self, name: str, newcomer: Connection) -> None:
        """Let what an earlier connection sent be answered first, or its decisions would pass the new one by."""
        deadline_s = time.perf_counter() + _PATIENCE_S
        while (run := self._runs.live.get(name)) and time.perf_counter() < deadline_s:
            is_busy = run.analysis.pending or run.held
            if not (is_busy or any(each.waiting for each in run.clients if each is not newcomer)):
                return
            await asyncio.sleep(0.005)

    async def _compare(self, connection: Connection, request: Request, status: RunStatus, run: Run | None) -> None:
        assert request.scan
        seq = request.message["seq"]
        stored = partial(self._store.reader.result, status.name, seq, peaks=status.has_peaks)
        before = (run and (run.held.results.get(seq) or run.unstored.get(seq))) or await asyncio.to_thread(stored)
        if before and before.match and before.match.second and not await self._replies_with_second(status, run):
            before = replace(before, match=replace(before.match, second=None))
        frame = connection.session.repeated(seq, request.scan, before, status)
        self._metrics.duplicates += 1
        if frame:
            connection.send(frame)

    async def _replies_with_second(self, status: RunStatus, run: Run | None) -> bool:
        if run:
            return bool(run.profile.settings.chimeric)
        return (await asyncio.to_thread(self._store.reader.run, status.name)).settings.get("chimeric") is True

    async def _send_opened(self, connection: Connection, message: Message, status: RunStatus, run: Run | None) -> None:
        if run:
            self._runs.profile_for(message, run.profile.name, run.profile)
            with suppress(TimeoutError, ProtocolError):  # a new run too, or a crash could lose its profile and owner
                await asyncio.wait_for(self._runs.acknowledge([run]), _PATIENCE_S)
        connection.send(connection.session.opened(message, status))
        if status.phase is Phase.LIVE and (again := status.delivery.reopen(connection.session.takes_pushes)):
            connection.send(pack_decisions(status.name, again))


def _search(run: Run, requests: Iterable[Request]) -> list[Result]:
    """The results of the first requests, up to one that is not a new scan of this run or has to wait."""
    results, last_seq, name, acks, profile = [], 0, run.name, run.status.acks, run.profile
    for request in requests:
        scan, message = request.scan, request.message
        if scan is None or message["run"] != name or (seq := message["seq"]) <= last_seq or seq in acks:
            break
        if request.searcher is not profile.searcher:  # the run may have moved since
            request.search, request.is_cheap = None, False
        if request.search is None and (request.is_cheap or profile.is_cheap(scan)):
            results.append(profile.search(seq, scan))
        elif request.search and request.search.done():
            results.append(request.search.result())
        else:
            break
        last_seq = seq
    return results


def _present_s(connection: Connection, run: Run, results: list[Result], late_s: float) -> float:
    """How far the instrument has come, by the scans' wait or by the last message that is waiting."""
    present_s = (results[0].scan.rt_s or 0) + late_s
    if late_s > _BEHIND_S:
        with suppress(ProtocolError):
            message = decode(connection.backlog.newest)
            if message.get("run") == run.name and type(rt_s := message.get("rt")) in (int, float):
                return max(present_s, float(rt_s))  # type: ignore[arg-type]
    return present_s
