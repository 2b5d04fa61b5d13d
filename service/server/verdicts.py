"""Having closed runs judged, and telling of their verdicts. All that takes time happens on a worker or a thread."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Coroutine, Mapping
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from pepstream.adapters.protocol import Message, pack
from pepstream.adapters.samples import sample_type_by_name, sample_type_named
from pepstream.engine.quality.verdicts import QualityOptions, sample_type_of
from pepstream.service.monitoring.alerts import AlertSink
from pepstream.service.monitoring.notifications import summary_text
from pepstream.service.monitoring.quality import QualityMetrics
from pepstream.service.server import judging
from pepstream.service.server.background import Background
from pepstream.service.server.run import Run
from pepstream.service.store import gate
from pepstream.service.store.quality import QualityStore, RunQuality
from pepstream.service.store.reader import RunInfo, Store

log = logging.getLogger(__name__)

PATIENCE_S = 60.0  # how long `closed` waits for the verdict


def typed(name: str, metadata: Mapping[str, Any]) -> Mapping[str, Any]:
    """A new run's metadata, with its type in our spelling, or by its name if the client gives none."""
    said = metadata.get("sample_type")
    if said is not None or "blank" in metadata:
        return {**metadata, "sample_type": named} if (named := sample_type_named(said)) else metadata
    return metadata if (named := sample_type_by_name(name)) == "sample" else {**metadata, "sample_type": named}


class Verdicts:
    """An instrument's runs are judged one after another, since each is held against those before it."""

    def __init__(
        self,
        data_dir: Path,
        options: QualityOptions,
        background: Background,
        alerts: AlertSink,
        publish: Callable[[str, str, bytes], None],
    ) -> None:
        self.stored = 0  # goes up with each verdict
        self._data_dir, self._options, self._background = data_dir, options, background
        self._alerts, self._publish = alerts, publish
        self._runs, self._store = Store(data_dir), QualityStore(data_dir)
        self._began_at = self._store.moment("verdicts began", time.time())
        self.metrics = QualityMetrics(self._store)
        self._turns: WeakValueDictionary[str | None, asyncio.Lock] = WeakValueDictionary()
        self._judging: dict[str, asyncio.Task[RunQuality | None]] = {}
        self._failures: dict[int, str] = {}  # by run: those that could not be stored yet
        self._tasks: set[asyncio.Task[Any]] = set()
        self._telling = asyncio.Lock()

    def judge(self, run: RunInfo, failure: str | None = None) -> asyncio.Task[RunQuality | None]:
        """Start to judge a closed run, unless it has its verdict. `failure` is as in `close`."""
        unstored = self._failures.pop(run.id, None)
        task = self._judging[run.name] = self._start(self._judge(run, unstored if failure is None else failure))
        task.add_done_callback(lambda _: self._judging.get(run.name) is task and self._judging.pop(run.name))
        return task

    async def for_summary(self, name: str, failure: str | None) -> Message:
        """What `closed` says of the verdict: nothing, if that takes too long."""
        task = self.judge(await asyncio.to_thread(self._runs.run, name), failure)
        done, _ = await asyncio.wait([task], timeout=PATIENCE_S)
        run = task.result() if done and not task.cancelled() else None
        return {"verdict": run.verdict, "reasons": run.reasons} if run else {}

    async def answer(self, message: Message, user: str | None) -> bytes:
        """To `verdict` or to `failed`."""
        name = message["run"]
        if message["type"] == "failed":
            about = message.get("instrument") or user, typed(name, message.get("metadata") or {})
            await asyncio.to_thread(self._store.put, judging.failed_file(name, *about, message["failure"]))
            self.stored += 1
            await self._tell()
        hold = message.get("hold") is True
        found = await asyncio.to_thread(gate.look, self._data_dir, name, hold, message.get("max_age_s"))
        if found["run"] in self._judging:  # a verdict that is there may be about to change
            found = {"run": found["run"], "state": "closed"}
        elif found["state"] == "closed":
            run = await asyncio.to_thread(self._runs.run, found["run"])
            if (run.closed_at or math.inf) < self._began_at:  # any other is seen to anyway
                self.judge(run)
        return pack("verdict", **found)

    def give_baseline(self, run: Run) -> None:
        """So that a QC run that is failing is called while it runs. Its scans do not wait for this."""
        if sample_type_of(run.about["metadata"]) == "qc":
            self._start(self._give_baseline(run))

    async def catch_up(self, is_busy: Callable[[str], bool]) -> None:
        """Judge and tell what was left undone. Runs from before the store had verdicts are judged only on request."""
        for name in await asyncio.to_thread(self._store.unjudged, self._began_at):
            run = await asyncio.to_thread(self._runs.find, name)
            if run and name not in self._judging and not is_busy(name):
                await asyncio.wait([self.judge(run)])
        await self._tell()

    async def send_summary(self) -> None:
        """Once a day, as soon as its time has come."""
        notifier, now = self._alerts.notifier, time.time()
        if (due_at := notifier.options.last_summary_time(now)) is None:
            return
        since = await asyncio.to_thread(self._store.moment, "summary sent", now)
        if since < due_at:
            await asyncio.to_thread(self._store.set_moment, "summary sent", now)
            notifier.send(*await asyncio.to_thread(summary_text, self._store, since))

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()

    def _start(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)
        return task

    async def _judge(self, run: RunInfo, failure: str | None) -> RunQuality | None:
        try:
            async with self._turns.setdefault(run.instrument, asyncio.Lock()):
                last = await asyncio.to_thread(self._store.of_run, run.id)
                if (
                    last
                    and last.closed_at == run.closed_at
                    and (failure is None or bool(failure) == bool(last.failed_file))
                ):
                    return last
                job = partial(judging.judge, self._data_dir, run.name, self._options, failure)
                verdict = await self._background.run(job)
            self.stored += 1
            await self._tell()
        except Exception as error:
            log.error("run %r could not be judged, and is tried again later: %s", run.name, error)
            if failure is not None:
                self._failures.setdefault(run.id, failure)
            return None
        return verdict

    async def _tell(self) -> None:
        """Each verdict is noted as told before it goes out, so that a restart does not send it again."""
        async with self._telling:
            for run in await asyncio.to_thread(self._store.unnotified):
                await asyncio.to_thread(self._store.mark_notified, run.id)
                level = logging.INFO if run.verdict == "pass" else logging.WARNING
                log.log(level, "run %r: %s", run.name, " ".join([f"{run.verdict}.", *run.reasons]))
                self.metrics.count(run)
                self._publish("verdict", run.name, pack("verdict", **gate.judged(run)))
                self._alerts.report_verdict(run)

    async def _give_baseline(self, run: Run) -> None:
        job = partial(judging.baseline_for, self._data_dir, run.instrument, run.about["metadata"], run.profile.name)
        try:
            baseline = await self._background.run(job)
        except Exception as error:
            log.error("run %r: its baseline could not be read, so it is judged only at its end: %s", run.name, error)
        else:
            if run.is_live:
                run.analysis.monitor.expect(baseline)
