"""The web application: the pages, and the routes that they read."""

from collections.abc import Iterable
from pathlib import Path

from aiohttp import web

from pepstream.service.web.access import add_headers, guard
from pepstream.service.web.feed import Feed
from pepstream.service.web.live import Live


def make_app(
    data_dir: Path, live: Live | None = None, *, token: str | None = None, hosts: Iterable[str] = ()
) -> web.Application:
    """The pages for the store in `data_dir`. The Host check and the token also cover routes added afterwards."""
    app = web.Application(middlewares=[guard(token, hosts)], client_max_size=16_384)
    app.on_response_prepare.append(add_headers)
    if live is not None:
        feed = Feed(live)
        app.cleanup_ctx.append(feed.running)
        app.on_shutdown.append(feed.hang_up)
        app.router.add_get("/api/live", feed.serve)
    return app
