"""A run's scans between their reply and the store, while their further peptides are searched for.

Only what the store has is acknowledged. So a crash loses no further match: the client sends those scans again.
"""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from pepstream.engine.coisolation.further import is_cheap, search_window, window_steps
from pepstream.engine.coisolation.window import Window
from pepstream.engine.results import Decision, Match, Result
from pepstream.engine.search.searcher import Searcher
from pepstream.service.server.scheduler import Scheduler, Turn

log = logging.getLogger(__name__)

_SCAN_BYTES, _PEAK_BYTES = 2000, 16
_WINDOWS_A_JOB = 8
_BEHIND_WINDOWS, _CATCHING_UP_S = 200, 5.0

_Job = Future[list[Match | None]]


class FurtherSearches:
    """Shared by all runs. Cheap searches go step by step between replies, which a thread would delay more, by the GIL.

    Costly ones go to threads, of which there is one less than there are cores. So do all, for a while, if the loop
    cannot keep up with them.
    """

    def __init__(self, scheduler: Scheduler, workers: int) -> None:
        self.threads = max(workers - 1, 1)
        self._scheduler, self._loop = scheduler, asyncio.get_running_loop()
        self._pool = ThreadPoolExecutor(self.threads, "further")
        self._behind_s = -math.inf
        self._stepwise: deque[Iterator[bool]] = deque()

    def submit(self, searcher: Searcher, windows: Sequence[Window], then: Turn, waiting: int) -> _Job:
        """`then` gets its turn on the loop once the job is done. The run has `waiting` more windows."""

        def wake(_: object) -> None:
            with suppress(RuntimeError):  # the loop may have ended
                self._loop.call_soon_threadsafe(self._scheduler.join, then)

        now_s = self._loop.time()
        if waiting > _BEHIND_WINDOWS:
            self._behind_s = now_s
        if now_s > self._behind_s + _CATCHING_UP_S and all(is_cheap(searcher, window) for window in windows):
            self._stepwise.append(self._in_steps(searcher, windows, job := _Job(), then))
            self._scheduler.join(self._step)
        else:
            job = self._pool.submit(lambda: [_searched(searcher, window) for window in windows])
            job.add_done_callback(wake)
        return job

    def _step(self) -> bool:
        if not next(self._stepwise[0], False):
            self._stepwise.popleft()
        return bool(self._stepwise)

    def _in_steps(self, searcher: Searcher, windows: Sequence[Window], job: _Job, then: Turn) -> Iterator[bool]:
        found: list[Match | None] = [None] * len(windows)
        for place, window in enumerate(windows):
            with _logging_faults():
                for further in window_steps(searcher, window):
                    found[place] = further
                    yield True
        job.set_result(found)
        self._scheduler.join(then)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


@dataclass(slots=True)
class Held:
    """One change for the store: some scans, each with the decisions of its reply, or else a burst of decisions."""

    results: list[Result]
    decisions: Sequence[Sequence[Decision]]
    last_decision: int  # the run's, when this was made
    windows: int = 0  # that are yet to be searched


@dataclass
class HeldScans:
    """Changes leave it in the order in which they came, since the store must get decisions in order of number."""

    searches: FurtherSearches
    searcher: Searcher
    on_searched: Turn
    last_decision: int  # of those that have left
    results: dict[int, Result] = field(default_factory=dict)  # by seq
    size_bytes: int = 0  # of those, roughly. They count toward the store's limit on unstored scans
    _changes: deque[Held] = field(default_factory=deque)
    _waiting: deque[tuple[Held, int, Window]] = field(default_factory=deque)  # with its result's place in the change
    _jobs: deque[tuple[_Job, list[tuple[Held, int, Window]]]] = field(default_factory=deque)
    _found: deque[tuple[Held, int, Match | None]] = field(default_factory=deque)

    def __bool__(self) -> bool:
        return bool(self._changes)

    def add(self, change: Held) -> None:
        self._changes.append(change)
        for result in change.results:
            self.results[result.seq] = result
            self.size_bytes += _size_bytes(result)

    def search(self, change: Held, windows: Sequence[Window | None]) -> None:
        """Keep the change until `take_found` has given each of its scans that has a window."""
        for place, window in enumerate(windows):
            if window:
                change.windows += 1
                self._waiting.append((change, place, window))
        self._submit()

    def take_found(self) -> tuple[Held, int, Match | None] | None:
        """The next scan whose search has ended: its change, its place there, and its further matches."""
        if not self._found and self._jobs and (job := self._jobs[0][0]).done() and not job.cancelled():
            searched = zip(self._jobs.popleft()[1], job.result(), strict=True)
            self._found += [(change, place, match) for (change, place, _), match in searched]
            self._submit()
        if not self._found:
            return None
        self._found[0][0].windows -= 1
        return self._found.popleft()

    def take_complete(self) -> Iterator[Held]:
        """The changes that the store can have now."""
        while self._changes and not self._changes[0].windows:
            change = self._changes.popleft()
            self.last_decision = change.last_decision
            for result in change.results:
                del self.results[result.seq]
                self.size_bytes -= _size_bytes(result)
            yield change

    def clear(self) -> None:
        for each in (self.results, self._changes, self._waiting, self._jobs, self._found):
            each.clear()
        self.size_bytes = 0

    def _submit(self) -> None:
        """A run has few jobs out at a time, and small ones, so that a replay cannot keep a live run waiting."""
        while self._waiting and len(self._jobs) <= self.searches.threads:
            some = [self._waiting.popleft() for _ in range(min(len(self._waiting), _WINDOWS_A_JOB))]
            job = self.searches.submit(
                self.searcher, [window for _, _, window in some], self.on_searched, len(self._waiting)
            )
            self._jobs.append((job, some))


def _searched(searcher: Searcher, window: Window) -> Match | None:
    with _logging_faults():
        return search_window(searcher, window)
    return None


@contextmanager
def _logging_faults() -> Iterator[None]:
    try:
        yield
    except Exception:  # the scan is stored all the same, and can be searched again from the store
        log.exception("a scan could not be searched for further peptides")


def _size_bytes(result: Result) -> int:
    """An MS1 scan is in memory twice: as it came, and with its envelopes."""
    return _SCAN_BYTES + _PEAK_BYTES * len(result.scan.mz) * (2 if result.scan.level == 1 else 1)
