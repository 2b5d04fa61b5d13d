"""The work that no reply waits for, and the workers that do it."""

import asyncio
import logging
import time
from collections.abc import Coroutine
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from pepstream.engine.confidence.live import Model
from pepstream.service.server import checkpoints, jobs
from pepstream.service.server.options import ServiceOptions
from pepstream.service.server.profile import Profile
from pepstream.service.server.run import Run
from pepstream.service.server.runtime import free_gradually
from pepstream.service.store.database import DRAFT_LOCK_FILE
from pepstream.service.workers import Job, Priority, Worker, WorkerPool

log = logging.getLogger(__name__)

T = TypeVar("T")

CHECKPOINT_SCANS = 2000  # at least so many lie between two checkpoints
_IDLE_S = 20  # then a worker ends, with all the memory that a long run made it take
# A replay would keep a core training without a break. So once a run's model has learned from enough scans, a training
# is followed by a rest of so many times its length for as long as scans queue.
_LEARNED_SCANS, _REST = 2000, 20


@dataclass(slots=True)
class _Progress:
    setup: checkpoints.AnalysisSetup
    checkpointed: int  # scans
    rested_s: float = 0.0
    queued_s: float = -1.0  # when scans last waited


class Background:
    """Training has a worker to itself, so that a model never waits for another run's final pass."""

    def __init__(self, options: ServiceOptions) -> None:
        self._options = options
        self._trainer = WorkerPool([Worker("training")])
        self._awaited = WorkerPool(Worker("worker", idle_s=_IDLE_S) for _ in range(max(options.workers, 2)))
        self._checkpointer = WorkerPool([Worker("checkpoint", Priority.IDLE, idle_s=_IDLE_S)])
        self._preparing = WorkerPool(Worker("preparation", idle_s=_IDLE_S) for _ in range(options.workers + 1))
        self._runs: dict[Run, _Progress] = {}
        self._checkpointing = False
        self._tasks: set[asyncio.Task[None]] = set()
        self._trainer.start()

    def run(self, job: Job[T]) -> asyncio.Future[T]:
        """A job that a client is waiting for."""
        return self._awaited.run(job)

    def prepare(self, job: Job[T]) -> asyncio.Future[T]:
        """A job that may take minutes, such as building an index. It keeps no final pass waiting."""
        return self._preparing.run(job)

    def watch(self, run: Run, setup: checkpoints.AnalysisSetup) -> None:
        """When a run is loaded, and again when it has moved to other settings."""
        self._runs[run] = _Progress(setup, run.status.acks.counted)

    def forget(self, run: Run) -> None:
        """Free the memory of a run that is no longer live."""
        del self._runs[run]
        del run.profile, run.held.searcher  # the run itself waits for a full garbage collection
        self.free([vars(run).pop("analysis")])

    def free(self, objects: list[Any]) -> None:
        """Empty the list, a little at a time."""
        self._start(free_gradually(objects))

    def unload(self, profiles: list[Profile]) -> None:
        """Free profiles that no run can use any more. The list is emptied."""

        async def free() -> None:
            for place in range(len(profiles)):
                await asyncio.to_thread(profiles[place].close)
            await free_gradually(profiles)

        self._start(free())

    def learn(self, run: Run, queue: int, now: bool = False) -> None:
        """Train the run's model, if that is due. `queue` scans wait behind the latest."""
        progress = self._runs[run]
        if queue:
            progress.queued_s = run.heard_s
        replayed = not now and run.heard_s < progress.queued_s + 1
        if replayed and run.heard_s < progress.rested_s and run.status.acks.counted >= _LEARNED_SCANS:
            return
        if job := run.analysis.confidence.training(now):
            self._trainer.run(job).add_done_callback(partial(self._adopt, run, progress, time.perf_counter()))

    def housekeep(self) -> None:
        """Call about once a second."""
        for run in self._runs:
            if run.is_live and run.idle_s > 1:
                self.learn(run, 0, now=True)
        self._checkpoint()

    async def maintain(self) -> None:
        """Apply the retention rules, and clear what no run needs any more."""
        options = self._options
        may_have_leftovers = any((options.data_dir / each).exists() for each in (checkpoints.FOLDER, DRAFT_LOCK_FILE))
        if options.keep_peaks_days or options.keep_runs_days or may_have_leftovers:
            await self.run(partial(jobs.maintain, options.data_dir, options.keep_peaks_days, options.keep_runs_days))

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        for pool in (self._trainer, self._awaited, self._checkpointer, self._preparing):
            pool.close()

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    def _checkpoint(self) -> None:
        """Start the one that is most overdue, if none is being made."""
        run = None if self._checkpointing else max(self._runs, key=self._unsaved, default=None)
        if run and self._unsaved(run) >= 1:
            progress, self._checkpointing = self._runs[run], True
            progress.checkpointed = run.stored_scans
            saving = self._checkpointer.run(partial(checkpoints.save, self._options.data_dir, progress.setup))
            saving.add_done_callback(partial(self._checkpointed, run.name))

    def _unsaved(self, run: Run) -> float:
        """The scans since the last checkpoint, where 1 makes the next due. A long run's take longer to write."""
        scans = run.stored_scans
        return run.is_live * (scans - self._runs[run].checkpointed) / max(CHECKPOINT_SCANS, scans / 50)

    def _adopt(self, run: Run, progress: _Progress, began_s: float, training: asyncio.Future[Model]) -> None:
        error = None if training.cancelled() else training.exception()
        if training.cancelled() or self._runs.get(run) is not progress or self._trainer.closed:
            return
        now_s, confidence = time.perf_counter(), run.analysis.confidence
        progress.rested_s = now_s + _REST * (now_s - began_s)
        if error:
            log.error("run %r: training failed, so the last model stays", run.name, exc_info=error)
        confidence.adopt(confidence.model if error else training.result())

    def _checkpointed(self, name: str, saving: asyncio.Future[None]) -> None:
        self._checkpointing = False
        error = None if saving.cancelled() else saving.exception()
        if saving.cancelled() or self._checkpointer.closed:
            return
        if error:
            log.warning("run %r: no checkpoint could be made, so it would take longer to resume: %s", name, error)
        self._checkpoint()
