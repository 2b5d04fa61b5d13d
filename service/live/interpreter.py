"""Keeps Python itself from delaying replies. All this is process-wide, so it is for a command to call."""

import asyncio
import gc
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler, QueueListener
from queue import Full, Queue

_SWITCH_S = 0.0001  # a reply takes the GIL back several times, and by default would wait 5 ms each time
_QUIET_S = 5
_SOONEST_S, _LATEST_S = 60, 3600


async def keep_responsive(idle_s: Callable[[], float]) -> None:
    """Runs for ever. A full garbage collection takes as long as hundreds of scans, so it waits for a quiet moment."""
    sys.setswitchinterval(_SWITCH_S)
    gc.freeze()  # modules and databases stay for good
    gc.set_threshold(2000, 3, 2**30)
    collected_s = time.perf_counter()
    while True:
        await asyncio.sleep(_QUIET_S)
        if time.perf_counter() - collected_s > (_SOONEST_S if idle_s() > _QUIET_S else _LATEST_S):
            gc.collect()
            collected_s = time.perf_counter()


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
