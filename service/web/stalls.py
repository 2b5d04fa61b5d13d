"""A browser that stops reading is dropped, so that nothing piles up for it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from pepstream.service.web.live import Live

STALLED_S = 20.0


@asynccontextmanager
async def dropped_if_stalled(request: web.Request, live: Live | None) -> AsyncIterator[None]:
    """Goes around one write, and raises ConnectionError if that does not end."""
    try:
        async with asyncio.timeout(STALLED_S):
            yield
    except TimeoutError:
        drop(request)
        if live:
            live.browser_stalled(f"The browser at {request.remote} stopped reading and was dropped.")
        raise ConnectionAbortedError from None


def drop(request: web.Request) -> None:
    if request.transport:
        request.transport.abort()
