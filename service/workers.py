"""Worker processes. Whatever takes long runs in one, where it cannot hold the GIL that replies are waiting for."""

import asyncio
import gc
import logging
import mmap
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from enum import IntEnum
from multiprocessing.process import BaseProcess
from queue import LifoQueue
from typing import Any, TypeVar

import psutil

log = logging.getLogger(__name__)

T = TypeVar("T")
Job = Callable[[], T]  # it is pickled, so a module's function or a `partial` of one

_PIECE_BYTES = 1 << 17
_TRIES = 3  # a job that kills its worker every time must not be tried for ever
# A fork server starts a worker in milliseconds. The service itself is never forked, as it has threads.
_START_METHODS = ("forkserver", "spawn") if sys.platform == "linux" else ("spawn",)


class Priority(IntEnum):
    """As nice values. Even on a busy computer, work that someone waits for must get some time."""

    AWAITED = 10
    IDLE = 19


class WorkerLost(Exception):
    """A job could not be done, as its worker ended again and again, could not be set up, or was closed."""


def preload(*modules: str) -> None:
    """Have these imported once for all workers, where the system can do that."""
    multiprocessing.set_forkserver_preload(list(modules))


class Worker:
    """One child process, started when it is needed. If it dies, a new one gets the job again.

    `setup` gives the jobs that each new process does first. After `idle_s` without a job, the process ends, which
    gives its memory back.
    """

    def __init__(
        self,
        name: str,
        priority: Priority = Priority.AWAITED,
        setup: Callable[[], Iterable[Job[object]]] = tuple,
        idle_s: float | None = None,
    ) -> None:
        self._name, self._priority, self._setup, self._idle_s = name, priority, setup, idle_s
        self._process: BaseProcess | None = None
        self._pipe: Any = None
        self._lock = threading.Lock()
        self._closed = False

    def run(self, job: Job[T]) -> T:
        """Wait for the job's outcome, or its exception. Call it from one thread at a time.

        Long bytes come back as a memoryview.
        """
        for _ in range(_TRIES):
            try:
                if self._process is None:
                    self._start()
                    self._set_up()
                kind, value = self._exchange(job)
            except (EOFError, OSError) as error:
                cause = f"exit code {code}" if (code := self._stop()) is not None else str(error)
                if code != 0 and not self._closed:
                    log.warning("the %s process has ended (%s): starting another", self._name, cause)
            else:
                if kind == "error":
                    raise value
                return value  # type: ignore[no-any-return]
        raise WorkerLost(f"the {self._name} process ended {_TRIES} times ({cause}): check the computer's free memory")

    def close(self) -> None:
        """End it at once. A job that is running raises WorkerLost."""
        with self._lock:
            self._closed = True
            if self._process:
                self._process.kill()
                self._process.join()

    def _start(self) -> None:
        with self._lock:
            if self._closed:
                raise WorkerLost(f"the {self._name} process was stopped")
            self._pipe, far_end = multiprocessing.Pipe()
            with far_end:
                self._process = _started(self._name, far_end, self._priority, self._idle_s)

    def _set_up(self) -> None:
        for job in self._setup():
            kind, value = self._exchange(job)
            if kind == "error":  # such a process is of no use, and the next job tries a new one
                self._stop()
                raise WorkerLost(f"the {self._name} process could not be set up: {value}")

    def _exchange(self, job: Job[Any]) -> tuple[str, Any]:
        self._pipe.send(job)
        kind, value = self._pipe.recv()
        if kind == "pieces":
            size, value = value, memoryview(mmap.mmap(-1, value))
            for start in range(0, size, _PIECE_BYTES):
                self._pipe.recv_bytes_into(value, start)
        return kind, value

    def _stop(self) -> int | None:
        with self._lock:
            process, self._process = self._process, None
            if process is None:
                return None
            self._pipe.close()
            process.join(1)
            if process.exitcode is None:
                process.kill()
            return process.exitcode


class WorkerPool:
    """Workers for an asyncio loop. The one that was used last is used first, so the others are rarely started."""

    def __init__(self, workers: Iterable[Worker]) -> None:
        self._workers = list(workers)
        self._free: LifoQueue[Worker] = LifoQueue()
        for worker in self._workers:
            self._free.put(worker)
        self._threads = ThreadPoolExecutor(len(self._workers), "worker")
        self.closed = False

    def start(self, job: Job[object] = int) -> None:
        """Have a worker start now, rather than at its first job. One that cannot is tried again then."""
        self.run(job).add_done_callback(lambda done: done.cancelled() or done.exception())

    def run(self, job: Job[T]) -> asyncio.Future[T]:
        return asyncio.get_running_loop().run_in_executor(self._threads, self._run, job)

    def close(self) -> None:
        self.closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()
        self._threads.shutdown()

    def _run(self, job: Job[T]) -> T:
        worker = self._free.get()
        try:
            return worker.run(job)
        finally:
            self._free.put(worker)


def _started(name: str, *arguments: Any) -> BaseProcess:
    for method in _START_METHODS:
        context: Any = multiprocessing.get_context(method)
        process: BaseProcess = context.Process(target=_work, args=arguments, name=name, daemon=True)
        try:
            process.start()
            break
        except OSError:  # after weeks, the fork server's socket may have been cleared from the temporary folder
            if method == "spawn":
                raise
    return process


def _work(pipe: Any, priority: Priority, idle_s: float | None) -> None:
    """A worker's life."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    if sys.platform != "win32":
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.set_threshold(100_000)  # jobs make many objects and few cycles
    with suppress(OSError):
        _give_way(priority)
    with suppress(EOFError, OSError):
        while pipe.poll(idle_s):
            _do_job(pipe)


def _do_job(pipe: Any) -> None:
    job = pipe.recv()
    try:
        value = job()
    except Exception as error:
        error.add_note(f"In the worker: {traceback.format_exc()}")
        pipe.send(("error", error))
        return
    if isinstance(value, bytes) and len(value) > _PIECE_BYTES:  # at once, they would hold the parent's GIL for long
        pipe.send(("pieces", len(value)))
        for start in range(0, len(value), _PIECE_BYTES):
            pipe.send_bytes(value, start, min(_PIECE_BYTES, len(value) - start))
    else:
        pipe.send(("value", value))


def _give_way(priority: Priority) -> None:
    idle = priority is Priority.IDLE
    if sys.platform == "win32":
        psutil.Process().nice(psutil.IDLE_PRIORITY_CLASS if idle else psutil.BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(priority)
    if sys.platform == "linux":  # a batch process never takes a core from another on waking; an idle one yields it
        os.sched_setscheduler(0, os.SCHED_IDLE if idle else os.SCHED_BATCH, os.sched_param(0))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)
