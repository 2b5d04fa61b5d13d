"""Running a service from code that has no asyncio loop."""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from pepstream.service.server.server import Service


@contextmanager
def in_thread(service: Service) -> Iterator[Service]:
    """Its coroutines can be run with `asyncio.run_coroutine_threadsafe(service.settled(), service.loop)`."""
    loop = asyncio.SelectorEventLoop()  # on Windows the default loop cannot watch ZeroMQ's sockets
    thread = threading.Thread(target=loop.run_forever, name="service", daemon=True)
    thread.start()
    try:
        asyncio.run_coroutine_threadsafe(service.__aenter__(), loop).result()
        try:
            yield service
        finally:
            asyncio.run_coroutine_threadsafe(service.__aexit__(), loop).result()
    finally:
        asyncio.run_coroutine_threadsafe(loop.shutdown_default_executor(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
