"""The live page's updates. Each is computed once for all viewers, and holds only what changed."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Any

from aiohttp import WSMsgType, web

from pepstream.service.web.encoding import to_json
from pepstream.service.web.live import Live, LiveRun
from pepstream.service.web.stalls import drop, dropped_if_stalled

TICK_S = 0.7
MOST_VIEWERS = 100


class Feed:
    """A viewer gets the whole state first, and again whenever it missed an update. Nothing is queued for it."""

    def __init__(self, live: Live) -> None:
        self._live = live
        self._viewers: dict[int, web.Request] = {}
        self._revisions: dict[str, tuple[int, int]] = {}
        self._number = 0
        self._update = b""
        self._ticked = asyncio.Event()

    async def running(self, app: web.Application) -> AsyncIterator[None]:
        ticker = asyncio.create_task(self._tick())
        yield
        ticker.cancel()

    async def hang_up(self, app: web.Application) -> None:
        for request in list(self._viewers.values()):
            drop(request)

    async def serve(self, request: web.Request) -> web.WebSocketResponse:
        if len(self._viewers) >= MOST_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"{MOST_VIEWERS} live pages are open already.\n")
        socket = web.WebSocketResponse(compress=False, max_msg_size=1024)
        await socket.prepare(request)
        self._viewers[id(request)] = request
        sender = asyncio.create_task(self._send(request, socket))
        try:
            async for _ in socket:  # pages say nothing; reading is how we learn that one has left
                pass
        finally:
            del self._viewers[id(request)]
            sender.cancel()
        return socket

    async def _send(self, request: web.Request, socket: web.WebSocketResponse) -> None:
        sent = None
        with contextlib.suppress(ConnectionError):
            while True:
                message = self._update if sent == self._number - 1 else self._state({})[0]
                sent, ticked = self._number, self._ticked
                async with dropped_if_stalled(request, self._live):
                    await socket.send_frame(message, WSMsgType.TEXT)
                await ticked.wait()

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            if self._viewers:
                self._update, self._revisions = self._state(self._revisions)
                self._number += 1
                ticked, self._ticked = self._ticked, asyncio.Event()
                ticked.set()

    def _state(self, known: dict[str, tuple[int, int]]) -> tuple[bytes, dict[str, tuple[int, int]]]:
        runs = self._live.live_runs()
        state = {
            "closed": self._live.closed_runs(),
            "alerts": self._live.service_alerts(),
            "runs": [_run_state(run, known.get(run.name)) for run in runs],
        }
        revisions = {run.name: (id(run.figures), run.figures.revision) for run in runs}
        return to_json(state).encode(), revisions


def _run_state(run: LiveRun, known: tuple[int, int] | None) -> dict[str, Any]:
    # A run that was put away and opened again has new figures, whose revisions start anew.
    since = known[1] if known and known[0] == id(run.figures) else 0
    return {
        "name": run.name,
        "instrument": run.instrument,
        "idle_s": round(run.idle_s, 1),
        "queue": run.queue,
        "sample_type": run.sample_type,
        "method": run.method,
        "synthetic": run.synthetic,
        "inference": run.inference,
        "status": run.status,
        "alerts": run.alerts,
        "findings": run.findings,
        "whole": not since,
        "figures": None if since and since == run.figures.revision else run.figures.snapshot(since),
    }
