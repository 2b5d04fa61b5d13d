"""Whose scan is next. Each connection, and each burst of decisions, does one small piece of work in its turn."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable

log = logging.getLogger(__name__)

Turn = Callable[[], bool]  # says whether it has more to do

_STRETCH_S = 0.002  # then the loop's other work has its go: pages, timers, searches that have finished
_MOST_OVERTAKING = 8  # so that the line moves however many newcomers there are


class Scheduler:
    """A round robin in which whoever was idle goes first.

    So a scan from a live instrument waits for one turn at most, however much a bulk replay has queued.
    `listen` reads what has arrived, between any two turns, and says whether there is more to read.
    """

    def __init__(self, listen: Callable[[], bool]) -> None:
        self._listen = listen
        self._loop = asyncio.get_running_loop()
        self._line: deque[Turn] = deque()
        self._newcomers: deque[Turn] = deque()
        self._overtaken = 0
        self._in_line: set[Turn] = set()
        self._due = False  # `_work` is running, or about to
        self._stopped = False

    @property
    def idle(self) -> bool:
        return not self._in_line

    def join(self, turn: Turn, first: bool = False) -> None:
        if turn not in self._in_line:
            self._in_line.add(turn)
            (self._newcomers if first else self._line).append(turn)
            self.wake()

    def wake(self) -> None:
        if not self._due:
            self._due = True
            self._loop.call_soon(self._work)

    def on_readable(self) -> None:
        if not self._due:
            self._due = True
            self._work()

    def stop(self) -> None:
        self._stopped = True

    def _work(self) -> None:
        until_s, unread = time.perf_counter() + _STRETCH_S, False
        try:
            while not self._stopped:
                unread = self._listen()
                if not self._in_line or time.perf_counter() > until_s:
                    break
                turn = self._next()
                if self._take(turn):
                    self._line.append(turn)
                else:
                    self._in_line.discard(turn)
        finally:
            self._due = False
            if (self._in_line or unread) and not self._stopped:
                self.wake()

    def _next(self) -> Turn:
        if self._newcomers and (self._overtaken < _MOST_OVERTAKING or not self._line):
            self._overtaken += bool(self._line)
            return self._newcomers.popleft()
        self._overtaken = 0
        return self._line.popleft()

    @staticmethod
    def _take(turn: Turn) -> bool:
        try:
            return turn()
        except Exception:
            log.exception("a piece of work failed; the service goes on")
            return False
