"""The web application: the pages, and the routes that they read."""

import asyncio
import contextlib
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from aiohttp import web

from pepstream.engine.errors import InputError
from pepstream.service.web.access import add_headers, guard
from pepstream.service.web.arguments import Arguments
from pepstream.service.web.assets import asset_types, index_page, read_asset
from pepstream.service.web.encoding import to_json
from pepstream.service.web.feed import Feed
from pepstream.service.web.live import Live
from pepstream.service.web.stalls import dropped_if_stalled
from pepstream.service.workers import Worker, WorkerPool

_DOWNLOADS = {"matches.tsv": "text/tab-separated-values", "report.html": "text/html"}
_DOWNLOADS |= {"decisions.tsv": "text/tab-separated-values", "masslist.txt": "text/plain"}
_QUESTIONS = (
    *("runs", "run", "figures", "decisions", "findings", "matches", "scan", "peptides", "proteins", "protein"),
    *("project", "project-runs", "references", "instruments", "trends", "verdict", "latest", "steps"),
)
_CHANGES = ("mark", "acknowledge", "release", "pin", "note", "remove-note")
_KEEP = {"Cache-Control": "private, max-age=31536000, immutable"}
_WORKERS = 2  # so that a download does not hold up the pages
_MOST_IN_HAND = 64
_PIECE_BYTES = 1 << 17


def make_app(
    data_dir: Path, live: Live | None = None, *, token: str | None = None, hosts: Iterable[str] = ()
) -> web.Application:
    """The pages for the store in `data_dir`. The Host check and the token also cover routes added afterwards."""
    app = web.Application(middlewares=[guard(token, hosts)], client_max_size=16_384)
    app.on_response_prepare.append(add_headers)
    pages = _Pages(data_dir, live)
    app.on_cleanup.append(pages.stop)
    app.router.add_get("/", pages.index)
    app.router.add_get("/static/{digest:[0-9a-f]{12}}/{name:.+}", pages.asset)
    app.router.add_get("/static/{name:.+}", pages.asset)
    questions = "|".join((*_QUESTIONS, *map(re.escape, _DOWNLOADS)))
    app.router.add_get(f"/api/{{question:{questions}}}", pages.question)
    app.router.add_put(f"/api/{{change:{'|'.join(_CHANGES)}}}", pages.change)
    if live is not None:
        feed = Feed(live)
        app.cleanup_ctx.append(feed.running)
        app.on_shutdown.append(feed.hang_up)
        app.router.add_get("/api/live", feed.serve)
    return app


class _Pages:
    def __init__(self, data_dir: Path, live: Live | None) -> None:
        self._live = live
        self._data_dir = data_dir
        self._workers = WorkerPool(Worker("pages") for _ in range(_WORKERS))
        self._in_hand = 0

    async def stop(self, app: web.Application) -> None:
        await asyncio.to_thread(self._workers.close)

    async def index(self, request: web.Request) -> web.Response:
        return web.Response(body=index_page(self._live is not None), content_type="text/html")

    async def asset(self, request: web.Request) -> web.Response:
        name = request.match_info["name"]
        if name not in asset_types():
            raise web.HTTPNotFound
        headers = _KEEP if "digest" in request.match_info else None
        return web.Response(body=read_asset(name), content_type=asset_types()[name], headers=headers)

    async def question(self, request: web.Request) -> web.StreamResponse:
        question, args = request.match_info["question"], Arguments(request.query.items())
        if question == "figures" and self._live:
            for run in self._live.live_runs():
                if run.name == args.get("run"):
                    return web.json_response(run.figures.snapshot(), dumps=to_json)
        return await self._respond(request, question, args)

    async def change(self, request: web.Request) -> web.StreamResponse:
        # Another site's page can send neither a PUT nor JSON without the browser first asking us, in vain.
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="send the change as application/json")
        try:
            args = Arguments((await request.json()).items())
        except (ValueError, AttributeError, LookupError, RecursionError):
            raise web.HTTPBadRequest(text="send the change as a JSON object") from None
        return await self._respond(request, request.match_info["change"], args)

    async def _respond(self, request: web.Request, question: str, args: Arguments) -> web.StreamResponse:
        if self._in_hand >= _MOST_IN_HAND:
            raise web.HTTPServiceUnavailable(text="The pages are busy: try again in a moment.")
        self._in_hand += 1
        try:
            body = await self._workers.run(partial(_answer, self._data_dir, question, args))
            response = web.StreamResponse()
            response.content_type, response.charset = _DOWNLOADS.get(question, "application/json"), "utf-8"
            if question in _DOWNLOADS:
                response.headers["Content-Disposition"] = "attachment"  # the link names the file, not a header
            await self._send(request, response, body)
            return response
        except InputError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        finally:
            self._in_hand -= 1

    async def _send(self, request: web.Request, response: web.StreamResponse, body: bytes) -> None:
        """In pieces, so that a long answer does not hold up the loop, nor stay in memory for one who does not read."""
        response.content_length = len(body)
        with contextlib.suppress(ConnectionError):
            await response.prepare(request)
            for start in range(0, len(body), _PIECE_BYTES):
                async with dropped_if_stalled(request, self._live):
                    await response.write(body[start : start + _PIECE_BYTES])
                await asyncio.sleep(0)


def _answer(data_dir: Path, question: str, args: Arguments) -> bytes:
    from pepstream.service.web.answers import answer  # only in a worker, so that the service never loads pyFFTW

    return answer(data_dir, question, args)
