"""The web application: the pages, and the routes that they read."""

import asyncio
from collections.abc import Iterable
from pathlib import Path

from aiohttp import web

from pepstream.engine.errors import InputError
from pepstream.service.web.access import add_headers, guard
from pepstream.service.web.arguments import Arguments
from pepstream.service.web.assets import asset_types, read_asset
from pepstream.service.web.encoding import to_json
from pepstream.service.web.feed import Feed
from pepstream.service.web.live import Live
from pepstream.service.web.workers import Workers

_QUESTIONS = "runs|run|figures|decisions|findings|matches|scan|peptides|proteins|protein|comparison"
_DOWNLOADS = {"matches.tsv": "text/tab-separated-values", "report.html": "text/html"}


def make_app(
    data_dir: Path, live: Live | None = None, *, token: str | None = None, hosts: Iterable[str] = ()
) -> web.Application:
    """The pages for the store in `data_dir`. The Host check and the token also cover routes added afterwards."""
    app = web.Application(middlewares=[guard(token, hosts)], client_max_size=16_384)
    app.on_response_prepare.append(add_headers)
    pages = _Pages(data_dir, live)
    app.on_cleanup.append(pages.stop)
    app.router.add_get("/", pages.index)
    app.router.add_get("/static/{name:.+}", pages.asset)
    app.router.add_get(f"/api/{{question:{_QUESTIONS}}}", pages.question)
    app.router.add_get(f"/api/{{name:{'|'.join(_DOWNLOADS).replace('.', '[.]')}}}", pages.download)
    app.router.add_put("/api/mark", pages.mark)
    if live is not None:
        feed = Feed(live)
        app.cleanup_ctx.append(feed.running)
        app.on_shutdown.append(feed.hang_up)
        app.router.add_get("/api/live", feed.serve)
    return app


class _Pages:
    def __init__(self, data_dir: Path, live: Live | None) -> None:
        self._live = live
        self._workers = Workers(data_dir)

    async def stop(self, app: web.Application) -> None:
        await asyncio.to_thread(self._workers.stop)

    async def index(self, request: web.Request) -> web.Response:
        page = read_asset("index.html")
        return web.Response(
            body=page.replace(b"<body>", b"<body data-live>") if self._live else page, content_type="text/html"
        )

    async def asset(self, request: web.Request) -> web.Response:
        name = request.match_info["name"]
        if name not in asset_types():
            raise web.HTTPNotFound
        return web.Response(body=read_asset(name), content_type=asset_types()[name])

    async def question(self, request: web.Request) -> web.Response:
        question, args = request.match_info["question"], Arguments(request.query.items())
        if question == "figures" and self._live:
            for run in self._live.live_runs():
                if run.name == args.get("run"):
                    return web.json_response(run.figures.snapshot(), dumps=to_json)
        return await self._respond(question, args)

    async def download(self, request: web.Request) -> web.Response:
        name = request.match_info["name"]
        response = await self._respond(name, Arguments(request.query.items()), _DOWNLOADS[name])
        response.headers["Content-Disposition"] = "attachment"  # the link names the file: no run's name in a header
        return response

    async def mark(self, request: web.Request) -> web.Response:
        # Another site's page can send neither a PUT nor JSON without the browser first asking us, in vain.
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="send the mark as application/json")
        try:
            args = Arguments((await request.json()).items())
        except (ValueError, AttributeError, LookupError, RecursionError):
            raise web.HTTPBadRequest(text="send a JSON object with run, seq and mark") from None
        return await self._respond("mark", args)

    async def _respond(self, question: str, args: Arguments, kind: str = "application/json") -> web.Response:
        try:
            return web.Response(body=await self._workers.ask(question, args), content_type=kind, charset="utf-8")
        except InputError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
