"""The Python runtime as a service needs it: signals, logging, and freeing memory without holding up replies."""

import asyncio
import ctypes
import gc
import logging
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler, QueueListener
from queue import Full, Queue
from typing import Any

_SWITCH_S = 0.0001  # a reply takes the GIL back several times, and by default would wait 5 ms each time
_QUIET_S = 5
_SOONEST_S, _LATEST_S = 60, 86_400
_NEVER = 2**30
_FREEING_S = 0.0002


async def keep_responsive(idle_s: Callable[[], float]) -> None:
    """Runs for ever. A full garbage collection takes as long as hundreds of scans, so it waits for a quiet moment."""
    sys.setswitchinterval(_SWITCH_S)
    gc.freeze()  # modules and databases stay for good
    gc.set_threshold(2000, 3, _NEVER)
    collected_s = time.perf_counter()
    while True:
        await asyncio.sleep(_QUIET_S)
        if time.perf_counter() - collected_s > (_SOONEST_S if idle_s() > _QUIET_S else _LATEST_S):
            gc.unfreeze()
            gc.collect()
            gc.freeze()
            collected_s = time.perf_counter()


@contextmanager
def without_collections() -> Iterator[None]:
    """For making a great many objects that are to stay: each young collection would go through all of them."""
    gc.disable()
    try:
        yield
    finally:
        if gc.get_threshold()[2] == _NEVER:  # `keep_responsive` is running, and will get to them at a quiet moment
            gc.freeze()
        gc.enable()


async def free_gradually(objects: list[Any]) -> None:
    """Empty the list, and give the memory back. Dropping a long run at once would take a tenth of a second."""
    while objects:
        until_s = time.perf_counter() + _FREEING_S
        while objects and time.perf_counter() < until_s:
            last = objects.pop()
            if sys.getrefcount(last) <= 2:  # ours and the call's: it is about to go, so its parts are kept for later
                objects += gc.get_referents(last)
            del last
        await asyncio.sleep(0)
    if sys.platform == "linux":
        with suppress(AttributeError):  # only glibc has it, and needs it
            await asyncio.to_thread(ctypes.CDLL(None).malloc_trim, 0)


@contextmanager
def stop_signals() -> Iterator[asyncio.Future[None]]:
    """Done at the first Ctrl-C or SIGTERM. A second one ends the process at once, which loses nothing acknowledged."""
    loop = asyncio.get_running_loop()
    stop: asyncio.Future[None] = loop.create_future()
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]

    def on_signal(*_: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
        loop.call_soon_threadsafe(stop.set_result, None)

    before = {number: signal.signal(number, on_signal) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def on_hangup(act: Callable[[], None]) -> Iterator[None]:
    """Have the loop call `act` at each SIGHUP, on a system that has it."""
    if sys.platform == "win32":
        yield
    else:
        loop = asyncio.get_running_loop()
        before = signal.signal(signal.SIGHUP, lambda *_: loop.call_soon_threadsafe(act))
        try:
            yield
        finally:
            signal.signal(signal.SIGHUP, before)


class _Dropping(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        with suppress(Full):
            self.queue.put_nowait(record)


@contextmanager
def logging_aside() -> Iterator[None]:
    """Log from a thread: a full pipe, or text selected in a Windows console, blocks whoever writes."""
    root = logging.getLogger()
    records: Queue[logging.LogRecord] = Queue(10_000)
    handlers, root.handlers = root.handlers, [_Dropping(records)]
    listener = QueueListener(records, *handlers)
    listener.start()
    try:
        yield
    finally:
        root.handlers = handlers
        with suppress(Full):
            listener.stop()
