"""The runs in memory: how they begin, are resumed, are acknowledged and end."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

from pepstream.adapters.protocol import Message, ProtocolError, pack_error
from pepstream.engine.analysis import RunAnalysis
from pepstream.engine.errors import InputError
from pepstream.engine.quality.alerts import Alert
from pepstream.engine.settings import Settings
from pepstream.engine.text.options import setting_key
from pepstream.engine.text.wording import accepted_counts, counted
from pepstream.service.monitoring.alerts import AlertSink
from pepstream.service.monitoring.metrics import Metrics
from pepstream.service.server import checkpoints, jobs
from pepstream.service.server.acks import AckTracker
from pepstream.service.server.background import CHECKPOINT_SCANS, Background
from pepstream.service.server.connection import Connection
from pepstream.service.server.delivery import Delivery
from pepstream.service.server.further import FurtherSearches
from pepstream.service.server.inference import Inference
from pepstream.service.server.options import DEFAULT_PROFILE, ServiceOptions
from pepstream.service.server.profile import Profile
from pepstream.service.server.profiles import Profiles
from pepstream.service.server.run import Run, announce
from pepstream.service.server.session import Phase, RunStatus
from pepstream.service.server.sockets import Publisher
from pepstream.service.server.storage import AsyncStore
from pepstream.service.server.verdicts import Verdicts, typed
from pepstream.service.server.writing import MARK
from pepstream.service.store.reader import RunInfo
from pepstream.service.store.replacing import INFERENCE, LASTING_ALERTS
from pepstream.service.store.resuming import StoredDecisions, seq_ranges
from pepstream.service.workers import WorkerLost

log = logging.getLogger(__name__)

_BUSY_S = 10  # a run that was heard from as lately as this is not closed to make room for another
_MODELS_KEPT = 64
_LIKELY_RESUMED = 8
LOOK_AGAIN_S = 0.005  # for whoever waits for a run's held scans


class Runs:
    """Hold a run's `lock` from `status` on, through whatever is done with that status."""

    def __init__(
        self,
        options: ServiceOptions,
        store: AsyncStore,
        background: Background,
        events: Publisher,
        metrics: Metrics,
        alerts: AlertSink,
        searches: FurtherSearches,
        verdicts: Verdicts,
        profiles: Profiles,
    ) -> None:
        self.verdicts = verdicts
        self.live: dict[str, Run] = {}
        self.allowed: Collection[str] | None = None  # the names of the keys, once these have changed
        self._profiles = profiles
        self.inference = Inference(store, background, profiles, events, self._switch, self._tell)
        self.begun = self.ended = 0
        self.learn = background.learn
        self._options, self._store, self._reader, self._background = options, store, store.reader, background
        self._events, self._metrics, self._alerts, self._searches = events, metrics, alerts, searches
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._loaded: dict[str, Run] = {}  # the live ones, and those that are being closed
        self._abandoned: dict[str, Profile] = {}  # they go on with what they had, whatever the config says by then
        self._opening = 0
        # Runs that are open in the store only, with the time from which their silence is counted.
        self._dormant = {
            run.name: time.perf_counter() for run in self._reader.runs() if not (run.closed or run.pruning)
        }

    def lock(self, name: str) -> asyncio.Lock:
        return self._locks.setdefault(name, asyncio.Lock())

    async def status(self, name: str) -> RunStatus:
        if run := self.live.get(name):
            return run.status
        if self._store.has_pending(name):  # it may have been abandoned a moment ago
            await self._store.flush()
        return await asyncio.to_thread(self._stored_status, name)

    @property
    def profiles_in_use(self) -> list[Profile]:
        return [*(run.profile for run in self._loaded.values()), *self._abandoned.values(), *self.inference.in_use]

    def profile_for(self, message: Message, own: str | None, kept: Profile | None = None) -> Profile:
        """The one that a message asks for. A run that is not new has the name `own`, and may have `kept` it."""
        asked = message.get("profile") if message["type"] == "open" else None  # a scan's is about its peaks
        name = setting_key(asked) if asked else own or DEFAULT_PROFILE
        named = self._profiles.named
        if name not in named and not (kept and name == own):
            raise ProtocolError("unknown_profile", f"unknown profile {name!r}: choose from {', '.join(named)}")
        if own not in (None, name):
            raise ProtocolError("conflict", f"the run was begun with the profile {own!r}: give a new run's name")
        return kept or named[name]

    async def open_or_resume(self, connection: Connection, message: Message, status: RunStatus) -> RunStatus:
        """Bring a run that is not live into memory."""
        try:
            with self._profiles.borrowing():
                return await self._open_or_resume(connection, message, status)
        except ProtocolError as error:
            if error.code != "storage":  # that has its own alert
                self._alerts.flash("client_refused", f"The client of run {status.name!r} is refused: {error.message}.")
            raise

    async def _open_or_resume(self, connection: Connection, message: Message, status: RunStatus) -> RunStatus:
        name = status.name
        stored = None if status.phase is Phase.ABSENT else await asyncio.to_thread(self._reader.run, name)
        if status.phase is not Phase.DORMANT and self.allowed is not None and connection.user not in self.allowed:
            raise ProtocolError("forbidden", "this client's key was withdrawn, so it can begin no run")
        own = self.profile_for(message, stored.profile if stored else None, self._abandoned.get(name))
        said = message if message["type"] == "open" else {}
        metadata = stored.metadata if stored else typed(name, said.get("metadata") or {})
        instrument = stored.instrument if stored else said.get("instrument") or connection.user
        if stored:
            if (record := await self.inference.stored_record(name)) and name not in self._abandoned:
                own = self._profiles.named.get(record.profile or "", own)
            profile = await self.inference.resume(stored, record, own)
            profile.require_same(stored)
        else:
            profile, record = self.inference.begin(own, bool(said.get("profile")), instrument)
        setup = self._setup(name, profile, profile.settings_for(stored), instrument, metadata)
        self._opening += 1
        try:
            await self._make_room()
            analysis = await self._analysis(setup, profile, stored)
        finally:
            self._opening -= 1

        if not stored:
            status.owner = connection.user
            connection.session.created(status)
        about = {"instrument": instrument, "metadata": metadata, "profile": profile.name, "owner": status.owner}
        status.phase = Phase.LIVE
        run = Run(status, about, profile, analysis, self._store, self._events, self._searches, self.abandon)
        self._loaded[name] = run
        self._admit(run, number=stored and stored.id, documents=record and {INFERENCE: record.to_dict()})
        self._dormant.pop(name, None)
        self._abandoned.pop(name, None)
        self.begun += 1
        run.attach(connection)
        self._metrics.watch(run)
        self._background.watch(run, setup)
        self.verdicts.give_baseline(run)
        run.announce("resumed" if stored else "opened")
        log.info("run %r %s", name, f"goes on after {stored.scans:,} stored scans" if stored else "opened")
        if record:
            self.inference.watch(run, record, own)
        return status

    async def update_checkpoints(self, carries_over: bool) -> None:
        """Of the latest runs that were left open. Done while the index loads, it shortens their clients' wait."""
        for name in list(self._dormant)[: -_LIKELY_RESUMED - 1 : -1]:
            async with self.lock(name):
                with suppress(InputError, WorkerLost):  # resuming the run will say what is wrong
                    info = await asyncio.to_thread(self._reader.run, name)
                    if name in self._dormant and info.scans >= CHECKPOINT_SCANS:
                        given = Settings.parse(info.settings), self._alerts.options, info.metadata, carries_over
                        setup = checkpoints.AnalysisSetup(name, *given)
                        await self._background.run(partial(checkpoints.save, self._store.data_dir, setup))

    async def skip(self, status: RunStatus, seq: int) -> None:
        """A malformed scan does not open a closed run again, but must leave no gap if the next one does."""
        status.acks.refuse(seq)
        if status.phase is Phase.CLOSED and status.acks.mark > status.acks.stored:
            self._store.put_mark(status.name, status.acks.mark)
            await self._store.flush()

    async def packed_decisions(self, status: RunStatus, after: int, standing: bool) -> bytes:
        """The answer to `decisions`."""
        delivery = status.delivery
        job = partial(jobs.packed_decisions, self._store.data_dir, status.name, after, standing)
        job = partial(job, delivery.stored, list(delivery.unstored))
        return await self._background.run(job)

    async def acknowledge(self, runs: list[Run] | None = None) -> None:
        """Wait until all that the store was handed so far is on disk, and tell the clients."""
        if self._store.fault:
            await self._store.flush()  # refuses at once
        due = [
            (run, run.storable_mark, run.held.last_decision, list(run.unstored))
            for run in runs or self.live.values()
            if runs or run.unstored or run.status.delivery.unstored or run.status.acks.mark > run.status.acks.stored
        ]
        for run, mark, _, _ in due:
            self._store.put_mark(run.name, mark)
        await self._store.flush()
        for run, mark, last_decision, seqs in due:
            if run.status.phase is Phase.LIVE:  # else its rows were lost meanwhile
                run.acknowledge(mark, last_decision, seqs)

    def check_alerts(self, run: Run) -> None:
        for alert in run.analysis.monitor.check(run.idle_s, run.queue):
            if not self.inference.holds_back(run.name, alert):
                self._tell(run, alert)

    async def close(self, status: RunStatus, connection: Connection | None = None, failure: str | None = None) -> None:
        """Have a worker store the final results, and start on the verdict. If it cannot, the run stays open."""
        name, figures = status.name, None
        if run := self.live.get(name):
            if connection:
                run.attach(connection)
            self.check_alerts(run)
            self._withdraw(run)
        try:
            if run:
                await self._last_acknowledgement(run)
                has_moved = await self.inference.finish(name)
                await self._last_acknowledgement(run)
                figures = None if has_moved else jobs.LiveFigures.of(run.analysis)
            else:
                self._store.put_mark(name, status.acks.mark)
                await self.inference.finish(name)
                await self._store.flush()
            self._store.leave_run(name)
            closing = partial(jobs.close_run, self._reader, name, figures, self._alerts.options)
            info, summary = await self._background.run(closing)
        except BaseException:
            if run and status.phase is Phase.LIVE:
                self._admit(run)
            raise
        status.phase = Phase.CLOSED
        self._dormant.pop(name, None)
        self._abandoned.pop(name, None)
        if run and name in self._loaded:
            self._keep_model(run)
            self._unload(run)
        self.ended += 1
        announce(self._events, name, "closed", info.instrument, info.profile, summary=summary)
        counts = ", ".join([counted(summary["ms2"], "MS2 scan"), *accepted_counts(summary)])
        log.info("run %r closed: %s at %g%% FDR", name, counts, 100 * summary["fdr"])
        self.verdicts.judge(await asyncio.to_thread(self._reader.run, name), failure)

    def abandon(self, name: str, cause: str, seq: int = 0) -> None:
        """Some of a run's rows were lost, up to `seq` at least. It leaves memory, and its clients send them again."""
        run = self._loaded.get(name)
        if run is None:
            return
        message = f"scans of the run {name!r} could not be stored: {cause}"
        log.error("%s; they are not acknowledged", message)
        self._alerts.flash("storage", f"Some {message}.")
        run.held.clear()
        for client in run.clients:
            client.session.owes(name, max(seq, run.status.acks.highest))
            client.send(pack_error(ProtocolError("storage", f"{message}; send open, and resend them", name)))
        self._withdraw(run)
        self._store.leave_run(name)
        run.status.phase, self._dormant[name] = Phase.DORMANT, time.perf_counter()
        self._abandoned[name] = self.inference.own_profile(run)
        self._unload(run)

    async def close_idle(self) -> None:
        """Runs whose clients never closed them must not pile up. The next scan opens such a run again."""
        for name in [*self.live, *self._dormant]:
            await self._close_if_idle(name, 60 * self._options.idle_minutes)

    def _stored_status(self, name: str) -> RunStatus:
        info = self._reader.find(name)
        if info is None:
            return RunStatus(name)
        if info.pruning:
            raise ProtocolError("conflict", "a run of this name is being deleted: give a new run's name")
        acks = AckTracker(seq_ranges(self._reader, info), int(self._reader.document(name, MARK) or 0))
        phase = Phase.CLOSED if info.closed else Phase.DORMANT
        return RunStatus(name, phase, info.owner, acks, Delivery(info.last_decision), not info.peaks_removed)

    async def _analysis(
        self, setup: checkpoints.AnalysisSetup, profile: Profile, stored: RunInfo | None
    ) -> RunAnalysis:
        """What has to be read from the store is read by a worker. Policies, a user's too, start on a thread."""
        pickled = None
        if stored or setup.sample:
            pickled = await self._background.run(partial(checkpoints.pickled, self._store.data_dir, setup))

        def start() -> RunAnalysis:
            analysis = (
                checkpoints.unpickled(pickled, setup, profile.proteome) if pickled else setup.new(profile.proteome)
            )
            if stored:
                analysis.monitor.restore_alerts(self._reader.alerts(stored.name))
            analysis.steer(profile.policies, StoredDecisions(self._reader, stored) if stored else None)
            return analysis

        return await asyncio.to_thread(start)

    async def _last_acknowledgement(self, run: Run) -> None:
        while run.held:
            await asyncio.sleep(LOOK_AGAIN_S)
        await self.acknowledge([run])
        if run.status.phase is not Phase.LIVE:
            raise ProtocolError("storage", "some scans could not be stored: send open, resend them, and close again")

    def _setup(
        self, name: str, profile: Profile, settings: Settings, instrument: str | None, metadata: Mapping[str, Any]
    ) -> checkpoints.AnalysisSetup:
        carries_over, model = profile.policies.carries_over, profile.models.get(instrument)
        return checkpoints.AnalysisSetup(name, settings, self._alerts.options, metadata, carries_over, model)

    async def _switch(self, run: Run, profile: Profile, store_move: Callable[[], None]) -> None:
        """Give a run another profile between two replies. Its live figures and its confidence start anew."""
        setup = self._setup(run.name, profile, profile.settings, run.instrument, run.about["metadata"])
        earlier = [run.analysis]
        analysis = setup.new(profile.proteome, run.analysis.prior, run.analysis.tracker)
        await asyncio.to_thread(analysis.steer, profile.policies)
        run.is_moving = True
        try:
            while run.held:
                await asyncio.sleep(LOOK_AGAIN_S)
        finally:
            run.is_moving = False
        if run.is_live:  # one that is being closed is not silent, however long its inspection took
            self.check_alerts(run)
        untold, active = self.inference.held_kinds(run.name), run.analysis.monitor.active
        analysis.monitor.restore_alerts(asdict(alert) for alert in active if alert.kind in LASTING_ALERTS)
        for kind in [alert.kind for alert in active if alert.kind not in (*LASTING_ALERTS, *untold)]:
            self._alerts.report(Alert(kind, False, "The run has moved to other settings."), run.name, run.instrument)
        store_move()
        self._metrics.retire(run)
        run.move(profile, analysis)
        self._metrics.watch(run)
        self._background.watch(run, setup)
        self.verdicts.give_baseline(run)
        run.take_over(earlier[0])
        self._background.free(earlier)

    def _tell(self, run: Run, alert: Alert) -> None:
        """Once it is stored, so that it is not raised again after a kill."""
        self._store.add_alert(run.name, alert)
        self._store.when_stored(partial(self._alerts.report, alert, run.name, run.instrument))

    def _admit(self, run: Run, **keys: Any) -> None:
        self._store.open_run(run.name, run.analysis.settings, run.profile.proteome, run.about | keys)
        self.live[run.name], run.is_live, run.heard_s = run, True, time.perf_counter()

    def _withdraw(self, run: Run) -> None:
        """Whatever comes for the run now waits for its lock."""
        self.live.pop(run.name, None)
        run.is_live = False

    def _unload(self, run: Run) -> None:
        del self._loaded[run.name]
        self.inference.forget(run.name)
        self._metrics.retire(run)
        self._background.forget(run)
        for client in run.clients:
            client.runs.discard(run.name)

    async def _make_room(self) -> None:
        for run in sorted(self.live.values(), key=lambda run: run.heard_s):
            if len(self.live) + self._opening > self._options.max_runs:
                await self._close_if_idle(run.name, _BUSY_S)
        if len(self.live) + self._opening > self._options.max_runs:
            cause = f"the service has {self._options.max_runs} open runs, which is its limit (max-runs): close one"
            raise ProtocolError("too_many_runs", cause)

    async def _close_if_idle(self, name: str, longest_s: float) -> None:
        now_s, lock = time.perf_counter(), self.lock(name)
        idle_s = now_s - (self.live[name].heard_s if name in self.live else self._dormant.get(name, now_s))
        if idle_s <= longest_s or lock.locked() or self._store.fault:
            return
        async with lock:
            status = await self.status(name)
            if status.phase in (Phase.ABSENT, Phase.CLOSED):
                self._dormant.pop(name, None)
                return
            log.info("run %r has been silent for %.0f s: closing it", name, idle_s)
            try:
                await self.close(status)
            except Exception as error:  # it is tried again after as long a silence
                log.error("run %r could not be closed: %s", name, error)
                if name in self._dormant:
                    self._dormant[name] = time.perf_counter()

    @staticmethod
    def _keep_model(run: Run) -> None:
        models, model = run.profile.models, run.analysis.confidence.model
        if model.rescorer and run.instrument and (run.instrument in models or len(models) < _MODELS_KEPT):
            models[run.instrument] = model.for_next_run()
