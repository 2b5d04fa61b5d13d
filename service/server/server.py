"""The service: its three ports and its store, started and stopped together on one asyncio loop."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AsyncExitStack, suppress
from dataclasses import asdict, dataclass
from typing import Any, Self

import zmq

from pepstream.adapters.keys import ServiceKeys
from pepstream.adapters.protocol import ProtocolError, pack
from pepstream.engine.feedback.config import check_table
from pepstream.engine.quality.alerts import AlertOptions
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.second_look.finding import Finding
from pepstream.engine.text.wording import counted
from pepstream.service.config import Config
from pepstream.service.monitoring.metrics import Metrics
from pepstream.service.server.alarms import Alarms
from pepstream.service.server.desk import Desk
from pepstream.service.server.disk import Disk
from pepstream.service.server.dispatch import Dispatcher
from pepstream.service.server.http import serving_http
from pepstream.service.server.options import DEFAULT_PROFILE, ServiceOptions
from pepstream.service.server.outlets import Outlets
from pepstream.service.server.profile import Profile
from pepstream.service.server.runs import Runs
from pepstream.service.server.sockets import Context, Gate, Publisher, Router
from pepstream.service.server.trainer import Trainer
from pepstream.service.web.live import LiveRun

log = logging.getLogger(__name__)

_ACKNOWLEDGE_S = 0.04  # under the writer's own wait, so that each commit carries its mark
_DRAIN_S = 5.0  # on stopping; what is still queued then was never acknowledged, so its client has it


@dataclass(frozen=True)
class Addresses:
    scans: str
    events: str
    http: str | None


class Service:
    """Use it with `async with`. Without a `searcher` it listens and queues, and answers once `serve` is called."""

    addresses: Addresses
    context: Context  # for a client on an inproc:// address
    loop: asyncio.AbstractEventLoop

    def __init__(self, options: ServiceOptions, config: Config | None = None, searcher: Searcher | None = None) -> None:
        self.options, self._config, self._searcher = options, config or Config(), searcher
        self.metrics = Metrics(self._state)
        self._unready: str | None = "loading the database and its index"

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            self._stack = stack
            await self._start()
            if self._searcher:
                self.serve({DEFAULT_PROFILE: self._searcher})
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._stack:
            was_ready, self._unready = self._unready is None, "stopping"
            self._dispatcher.stop_listening()
            with suppress(TimeoutError, ProtocolError):
                await asyncio.wait_for(self._until(lambda: not self._dispatcher.waiting), _DRAIN_S * was_ready)
            self._dispatcher.turns.stop()
            with suppress(ProtocolError):
                await self._runs.acknowledge()
            for run in self._runs.open.values():
                run.announce("interrupted")

    def serve(self, searchers: Mapping[str, Searcher]) -> None:
        """Begin to answer, with a searcher for each profile."""
        profiles = {}
        for name, searcher in searchers.items():
            profile = profiles[name] = Profile(name, searcher, self._config, self._on_finding)
            if profile.second_look:
                self._stack.callback(profile.second_look.close)
        self._runs.profiles = profiles
        self._dispatcher.serve(Desk(self._runs, self._outlets))
        self._unready = None

    async def settled(self) -> None:
        """Wait until no message is queued, no burst of decisions is pending and no model is being trained."""

        def is_settled() -> bool:
            busy = any(run.training or run.feedback.pending for run in self._runs.open.values())
            return not (busy or self._dispatcher.waiting)

        await self._until(is_settled)

    @property
    def idle_s(self) -> float:
        """Time since any client was heard from."""
        heard_s = max((each.heard_s for each in self._dispatcher.connections), default=-1e9)
        return 0 if self._dispatcher.waiting else time.perf_counter() - heard_s

    def summary(self) -> str:
        total, still_open = self.metrics.total, list(self._runs.open.values())
        parts = [
            f"{counted(self._runs.begun, 'run')}, {counted(total('results'), 'MS2 scan')}, "
            f"{total('identifications'):,} identified, {counted(total('decisions'), 'decision')}, "
            f"{counted(total('errors'), 'error')}"
        ]
        if still_open:
            parts.append(f"{len(still_open):,} left open in the store")
        if unstored := sum(len(run.unstored) for run in still_open):
            parts.append(f"{unstored:,} scans could not be stored and were not acknowledged")
        return "; ".join(parts)

    def live_runs(self) -> list[LiveRun]:
        return [
            LiveRun(
                run.name,
                run.instrument,
                run.figures,
                run.idle_s,
                run.queue,
                [asdict(alert) for alert in run.monitor.active],
                list(run.findings),
            )
            for run in self._runs.open.values()
        ]

    def closed_runs(self) -> int:
        return self._runs.ended

    def service_alerts(self) -> list[dict[str, Any]]:
        return [asdict(alert) for alert in self._alarms.active.values()]

    def browser_stalled(self, message: str) -> None:
        self._alarms.flash("browser_stalled", message)

    async def _start(self) -> None:
        options, stack, metrics = self.options, self._stack, self.metrics
        self.loop = asyncio.get_running_loop()
        check_table(self._config.section("feedback"))
        alert_options = AlertOptions.parse(self._config.section("alerts"))
        keys = ServiceKeys.load(options.keys) if options.keys else None
        disk = Disk(options.data_dir, lambda fault: self._alarms.set("storage", fault))
        stack.callback(disk.writer.close)

        self.context = context = zmq.Context()
        stack.callback(context.destroy)
        if keys:
            stack.callback(Gate(context, keys, lambda: metrics.errors.update(["unknown_key"])).close)
        router = Router(context, options.scans, keys)
        events = Publisher(context, options.events, keys, self._on_stalled_watcher)
        self._alarms = Alarms(alert_options, events, metrics)
        stack.callback(self._alarms.close)
        trainer = Trainer()
        stack.callback(trainer.close)
        self._dispatcher = Dispatcher(router, metrics, options)
        stack.push_async_callback(self._dispatcher.close)
        self._outlets = Outlets(disk, events, metrics, self._alarms, self._dispatcher.turns, trainer)
        self._runs = Runs(self._outlets, options)

        self._every(_ACKNOWLEDGE_S, self._acknowledge)
        self._every(1, self._watch)
        self._every(1, self._runs.close_idle)
        http = None
        if options.http:
            site = serving_http(options, keys.token if keys else None, self, metrics, lambda: self._unready)
            http = await stack.enter_async_context(site)
        self.addresses = Addresses(router.address, events.address, http)

    def _every(self, period_s: float, chore: Callable[[], Awaitable[None]]) -> None:
        async def repeat() -> None:
            while True:
                await asyncio.sleep(period_s)
                try:
                    await chore()
                except Exception:
                    log.exception("a periodic task failed, and will be tried again")

        self._stack.callback(self.loop.create_task(repeat()).cancel)

    async def _until(self, condition: Callable[[], bool]) -> None:
        self._dispatcher.turns.wake()
        await asyncio.sleep(0)
        while not condition():
            await asyncio.sleep(0.0005 if self._dispatcher.turns.idle else 0)

    async def _acknowledge(self) -> None:
        with suppress(ProtocolError):  # the disk has its own alert
            await self._runs.acknowledge()
        self._dispatcher.tend()

    async def _watch(self) -> None:
        self._alarms.expire()
        self._outlets.events.is_watched()
        for run in self._runs.open.values():
            run.check_alerts()
            if run.idle_s > 1:
                run.train(now=True)

    def _on_stalled_watcher(self) -> None:
        message = "A program that watches the events has stopped reading, and misses some. Runs are not affected."
        self.loop.call_soon(self._alarms.flash, "watcher_stalled", message)

    def _on_finding(self, name: str, finding: Finding) -> None:
        def record() -> None:
            keys = finding.to_dict()
            if run := self._runs.open.get(name):
                run.findings.append(keys)
            self._outlets.disk.writer.add_finding(name, finding.seq, keys)
            self._outlets.events.publish("finding", name, pack("finding", run=name, **keys))

        self.loop.call_soon_threadsafe(record)

    def _state(self) -> dict[str, float]:
        return {
            "ready": self._unready is None,
            "open_runs": len(self._runs.open),
            "clients": len(self._dispatcher.connections),
            "queue_depth": self._dispatcher.waiting,
            "unstored_scans": sum(len(run.unstored) for run in self._runs.open.values()),
            "store_healthy": self._outlets.disk.writer.fault is None,
        }
