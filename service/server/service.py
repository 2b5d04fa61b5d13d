"""The service: its three ports and its store, started and stopped together on one asyncio loop."""

import asyncio
import itertools
import logging
import threading
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import AsyncExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from typing import Any, Self

import zmq

from pepstream.adapters.keys import ServiceKeys
from pepstream.adapters.protocol import ProtocolError, pack
from pepstream.engine.confidence.live import compile_judge
from pepstream.engine.feedback.config import carries_over, check_table
from pepstream.engine.ms1.tracker import compile_tracker
from pepstream.engine.quality.alerts import AlertOptions
from pepstream.engine.quality.alerts.status import Status
from pepstream.engine.quality.verdicts import QualityOptions, sample_type_of
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.second_look.finding import Finding
from pepstream.engine.text.wording import counted
from pepstream.service import workers
from pepstream.service.config import Config
from pepstream.service.monitoring.alerts import AlertSink
from pepstream.service.monitoring.metrics import Metrics
from pepstream.service.monitoring.notifications import NotificationOptions
from pepstream.service.server.background import Background
from pepstream.service.server.databases import Databases
from pepstream.service.server.dispatch import Dispatcher
from pepstream.service.server.further import FurtherSearches
from pepstream.service.server.handler import RequestHandler
from pepstream.service.server.http import serving_http
from pepstream.service.server.judging import method_of
from pepstream.service.server.options import DEFAULT_PROFILE, Configuration, ServiceOptions
from pepstream.service.server.profiles import Profiles
from pepstream.service.server.reloading import ConfigReloader, KeyReloader, Problems
from pepstream.service.server.run import Run
from pepstream.service.server.runs import Runs
from pepstream.service.server.second_look import Progress, SecondLookOptions
from pepstream.service.server.sockets import Context, Gate, Publisher, Router
from pepstream.service.server.storage import AsyncStore
from pepstream.service.server.verdicts import Verdicts
from pepstream.service.store.second_look import coverage_kind
from pepstream.service.web.live import LiveRun

log = logging.getLogger(__name__)

_ACKNOWLEDGE_S = 0.04
_INSPECTING = Status("unknown", "Other search settings are being tried.")
_INSPECT_S = 0.25
_LOOK_S = 0.5  # for changed files
_RESTORE_S = 10  # how long the start waits for the instruments' last good settings
_MAINTAIN_S = 3600
_CATCH_UP_S = 60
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
        self._reloaders: list[ConfigReloader | KeyReloader] = []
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
                await asyncio.wait_for(self._until(self._is_drained), _DRAIN_S * was_ready)
            self._dispatcher.scheduler.stop()
            with suppress(ProtocolError):
                await self._runs.acknowledge()
            for run in self._runs.live.values():
                run.announce("interrupted")

    def serve(self, searchers: Mapping[str, Searcher]) -> None:
        """Begin to answer, with a searcher for each profile. Its runs keep these settings."""
        self._adopt(searchers, None)
        self._answer()

    async def serve_config(
        self, searchers: Mapping[str, Searcher], first: Configuration, read: Callable[[], Configuration]
    ) -> None:
        """As `serve`, with searchers that were made from `first`. Their runs may move to better settings.

        Whenever a file that the config rests on has changed, what `read` gives is taken up.
        """

        def checked() -> Configuration:
            _check((found := read()).config)
            return found

        async def replace(found: Configuration) -> None:
            await self._profiles.replace(found)
            await self._runs.inference.last_good.load()

        self._adopt(searchers, first)
        self._stack.callback((restoring := self.loop.create_task(self._runs.inference.restore())).cancel)
        await asyncio.wait([restoring], timeout=_RESTORE_S)
        self._answer()
        self._keep_looking(ConfigReloader(first, checked, replace, self._problems))

    def reload(self) -> None:
        """Read the config and the keys again, whether or not they seem changed."""
        for reloader in self._reloaders:
            reloader.watch.is_asked = True

    @property
    def idle_s(self) -> float:
        """Time since any client was heard from."""
        heard_s = max((each.heard_s for each in self._dispatcher.connections), default=-1e9)
        return 0 if self._dispatcher.waiting else time.perf_counter() - heard_s

    def summary(self) -> str:
        total, still_open = self.metrics.total, list(self._runs.live.values())
        parts = [
            f"{counted(self._runs.begun, 'run')}, {counted(total('results'), 'MS2 scan')}, "
            f"{total('identifications'):,} identified, {counted(total('decisions'), 'decision')}, "
            f"{counted(total('errors'), 'error')}"
        ]
        if still_open:
            parts.append(f"{len(still_open):,} left open in the store")
        if unstored := sum(len(run.unstored) + len(run.held.results) for run in still_open):
            parts.append(f"{unstored:,} scans were not acknowledged, so their client still has them")
        return "; ".join(parts)

    def live_runs(self) -> list[LiveRun]:
        return list(map(self._live_run, self._runs.live.values()))

    def closed_runs(self) -> int:
        return self._runs.ended + self._runs.verdicts.stored

    def service_alerts(self) -> list[dict[str, Any]]:
        return [asdict(alert) for alert in self._alerts.active.values()]

    def browser_stalled(self, message: str) -> None:
        self._alerts.flash("browser_stalled", message)

    async def _start(self) -> None:
        options, stack, metrics = self.options, self._stack, self.metrics
        self.loop = asyncio.get_running_loop()
        alert_options, quality_options, notifications = _check(self._config)
        keys = ServiceKeys.load(options.keys) if options.keys else None
        workers.preload(*(f"{__package__}.{module}" for module in ("jobs", "judging", "writing", "inference")))
        self._store = AsyncStore(options.data_dir, self._on_disk_fault, lambda *failure: self._runs.abandon(*failure))
        stack.push_async_callback(self._store.close)

        self.context = context = zmq.Context()
        stack.callback(context.destroy)
        if keys:
            self._gate = Gate(context, keys, lambda: metrics.errors.update(["unknown_key"]))
            stack.callback(self._gate.close)
        router = Router(context, options.scans, keys)
        self._events = events = Publisher(context, options.events, keys, self._on_stalled_watcher)
        self._alerts = AlertSink(alert_options, events.publish, metrics, notifications)
        stack.callback(self._alerts.close)
        self._problems = Problems(self._alerts)
        self._background = background = Background(options)
        databases = Databases(options.data_dir, background.prepare)
        stack.callback(databases.clear)
        stack.callback(background.close)
        self._profiles = profiles = Profiles(databases, background, self._on_second_look)
        stack.callback(profiles.close)
        verdicts = Verdicts(options.data_dir, quality_options, self._background, self._alerts, events.publish)
        stack.callback(verdicts.close)
        metrics.add_collector(verdicts.metrics)
        self._dispatcher = Dispatcher(router, metrics, options)
        stack.push_async_callback(self._dispatcher.close)
        searches = FurtherSearches(self._dispatcher.scheduler, options.workers)
        stack.callback(searches.close)
        self._runs = Runs(options, self._store, background, events, metrics, self._alerts, searches, verdicts, profiles)
        if keys and options.keys:
            self._keep_looking(KeyReloader(options.keys, keys, self._admit, self._problems))

        updating = self._runs.update_checkpoints(carries_over(self._config.section("feedback")))
        stack.callback(self.loop.create_task(updating).cancel)
        self._every(_ACKNOWLEDGE_S, self._acknowledge)
        stack.callback(self._runs.inference.close)
        self._every(_INSPECT_S, self._runs.inference.housekeep)
        self._every(1, self._watch)
        self._every(1, self._runs.close_idle)
        self._every(_MAINTAIN_S, self._background.maintain, first_s=1)
        self._every(_CATCH_UP_S, lambda: verdicts.catch_up(lambda name: self._runs.lock(name).locked()), first_s=1)
        self._every(_CATCH_UP_S, verdicts.send_summary, first_s=1)
        http = None
        if options.http:
            token = keys.token if keys else None
            site = serving_http(options, token, self, metrics, lambda: self._unready, verdicts.metrics.refresh)
            http = await stack.enter_async_context(site)
        self.addresses = Addresses(router.address, events.address, http)

    def _adopt(self, searchers: Mapping[str, Searcher], read: Configuration | None) -> None:
        compile_judge()
        compile_tracker()
        self._profiles.adopt(searchers, self._config, read)
        for searcher in searchers.values():
            self._store.add_proteome(searcher.proteome)

    def _answer(self) -> None:
        self._dispatcher.serve(RequestHandler(self._runs, self._store, self.metrics))
        self._unready = None

    def _every(self, period_s: float, chore: Callable[[], Awaitable[None]], first_s: float = 0) -> None:
        async def repeat() -> None:
            for wait_s in itertools.chain([first_s or period_s], itertools.repeat(period_s)):
                await asyncio.sleep(wait_s)
                try:
                    await chore()
                except Exception:
                    log.exception("a periodic task failed, and will be tried again")

        self._stack.callback(self.loop.create_task(repeat()).cancel)

    def _live_run(self, run: Run) -> LiveRun:
        monitor, metadata, inference = run.analysis.monitor, run.about["metadata"], self._runs.inference
        held, record = inference.held_kinds(run.name), inference.record_of(run.name)
        alerts = [alert for alert in monitor.active if alert.kind not in held]
        is_excused = len(alerts) < len(monitor.active) and not alerts
        return LiveRun(
            run.name,
            run.instrument,
            run.analysis.figures,
            run.idle_s,
            run.queue,
            list(map(asdict, alerts)),
            list(run.findings),
            asdict(_INSPECTING if is_excused else monitor.status(run.idle_s)),
            sample_type_of(metadata),
            method_of(metadata, run.profile.name),
            metadata.get("synthetic") is True,
            record.for_page() if record else None,
        )

    def _keep_looking(self, reloader: ConfigReloader | KeyReloader) -> None:
        self._reloaders.append(reloader)
        self._every(_LOOK_S, reloader.look)

    def _admit(self, clients: dict[bytes, str]) -> None:
        self._gate.clients, self._runs.allowed = clients, set(clients.values())

    def _is_drained(self) -> bool:
        return not (self._dispatcher.waiting or any(run.held for run in self._runs.live.values()))

    async def _until(self, condition: Callable[[], bool]) -> None:
        self._dispatcher.scheduler.wake()
        await asyncio.sleep(0)
        while not condition():
            await asyncio.sleep(0.0005 if self._dispatcher.scheduler.idle else 0)

    async def _acknowledge(self) -> None:
        with suppress(ProtocolError):  # the disk has its own alert
            await self._runs.acknowledge()
        self._dispatcher.housekeep()

    async def _watch(self) -> None:
        self._alerts.expire()
        self._events.is_watched()
        for run in self._runs.live.values():
            self._runs.check_alerts(run)
        self._background.housekeep()
        self._store.keep_only(each.proteome for each in self._profiles.unload_unused(self._runs.profiles_in_use))

    def _on_disk_fault(self, fault: str | None) -> None:
        self._alerts.set("storage", fault)

    def _on_stalled_watcher(self) -> None:
        message = "A program that watches the events has stopped reading, and misses some. Runs are not affected."
        self.loop.call_soon(self._alerts.flash, "watcher_stalled", message)

    def _on_second_look(self, name: str, news: Finding | Progress) -> None:
        def record() -> None:
            inferred = self._runs.inference.record_of(name)
            if inferred and inferred.moves and news.seq <= inferred.moves[-1].get("seq", 0):
                return  # it was made under the settings that the run has left
            if isinstance(news, Progress):
                return self._store.put(name, coverage_kind(news.seq), vars(news.coverage))
            keys = news.to_dict()
            if run := self._runs.live.get(name):
                run.findings.append(keys)
            self._store.add_finding(name, news.seq, keys)
            self._events.publish("finding", name, pack("finding", run=name, **keys))

        self.loop.call_soon_threadsafe(record)

    def _state(self) -> dict[str, float]:
        return {
            "ready": self._unready is None,
            "open_runs": len(self._runs.live),
            "clients": len(self._dispatcher.connections),
            "queue_depth": self._dispatcher.waiting,
            "unstored_scans": sum(len(run.unstored) + len(run.held.results) for run in self._runs.live.values()),
            "store_healthy": self._store.fault is None,
        }


def _check(config: Config) -> tuple[AlertOptions, QualityOptions, NotificationOptions]:
    """Refuse what is wrong without a database. Returns the options of the service as a whole."""
    check_table(config.section("feedback"))
    SecondLookOptions.parse(config.section("second-look"))
    return (
        AlertOptions.parse(config.section("alerts")),
        QualityOptions.parse(config.section("quality")),
        NotificationOptions.parse(config.section("notifications")),
    )


@contextmanager
def in_thread(service: Service) -> Iterator[Service]:
    """Run a service from code that has no asyncio loop."""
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
