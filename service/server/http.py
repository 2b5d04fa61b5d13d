"""The HTTP port: the pages, and what monitoring asks for."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web

from pepstream.service.monitoring.metrics import Metrics
from pepstream.service.server.options import ServiceOptions, host_and_port
from pepstream.service.server.sockets import cannot_listen
from pepstream.service.web.app import make_app
from pepstream.service.web.live import Live

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


@asynccontextmanager
async def serving_http(
    options: ServiceOptions,
    token: str | None,
    live: Live,
    metrics: Metrics,
    unready: Callable[[], str | None],
    refresh: Callable[[], None],
) -> AsyncIterator[str]:
    """Gives the address. `unready` says why scans cannot be searched now, if they cannot.

    `refresh` reads the store for the metrics.
    """

    async def show_metrics(_: web.Request) -> web.Response:
        await asyncio.to_thread(refresh)
        return web.Response(body=metrics.render(), headers={"Content-Type": _METRICS_TYPE})

    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="alive\n")

    async def readyz(_: web.Request) -> web.Response:
        cause = unready()
        return web.Response(status=503, text=f"{cause}\n") if cause else web.Response(text="ready\n")

    assert options.http is not None
    host, port = host_and_port("http", options.http)
    app = make_app(options.data_dir, live, token=token, hosts=(*options.http_host, host))
    app.add_routes([web.get("/metrics", show_metrics), web.get("/healthz", healthz), web.get("/readyz", readyz)])
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise cannot_listen("http", options.http, error.errno, str(error.strerror).partition(" (")[0]) from None
    with listener:
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            yield f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        finally:
            await runner.cleanup()
