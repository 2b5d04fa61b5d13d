"""Review work runs in child processes of low priority, so that it never holds the GIL that scans are waiting for."""

import asyncio
import gc
import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import psutil

from pepstream.service.web.arguments import Arguments

_WORKERS = 2  # so that a download does not hold up the pages


class Workers:
    """No process is started until a page asks for something."""

    def __init__(self, data_dir: Path) -> None:
        self._data_dir = data_dir
        self._pool: ProcessPoolExecutor | None = None

    async def ask(self, question: str, args: Arguments) -> bytes:
        try:
            return await self._ask(question, args)
        except BrokenProcessPool:  # a worker was killed, perhaps long ago
            return await self._ask(question, args)

    def stop(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    async def _ask(self, question: str, args: Arguments) -> bytes:
        pool = self._pool = self._pool or ProcessPoolExecutor(_WORKERS, multiprocessing.get_context("spawn"), _settle)
        try:
            return await asyncio.wrap_future(pool.submit(_answer, self._data_dir, question, args))
        except BrokenProcessPool:
            if self._pool is pool:
                self._pool = None
            raise


def _settle() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    if sys.platform == "win32":
        psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(5)
    gc.set_threshold(100_000)  # a long table is many tuples and no cycles
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)


def _answer(data_dir: Path, question: str, args: Arguments) -> bytes:
    from pepstream.service.web.answers import answer  # here, so that the service itself never loads pyFFTW

    return answer(data_dir, question, args)
