"""The open runs: how they begin, are taken up again, are acknowledged and end."""

import asyncio
import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any
from weakref import WeakValueDictionary

from pepstream.adapters.protocol import Message, ProtocolError
from pepstream.engine.confidence.final import Psm, Report, finalize
from pepstream.engine.confidence.live import Model
from pepstream.engine.results import FEATURE_NAMES, Result
from pepstream.engine.text.options import setting_key
from pepstream.engine.text.wording import accepted_counts, counted
from pepstream.service.server.connection import Connection
from pepstream.service.server.options import DEFAULT_PROFILE, ServiceOptions
from pepstream.service.server.outlets import Outlets
from pepstream.service.server.profile import Profile
from pepstream.service.server.run import Run
from pepstream.service.store.reader import RunInfo

log = logging.getLogger(__name__)

_ACKNOWLEDGED = "acknowledged"  # the store's document that holds a ledger's mark
_BUSY_S = 10  # a run that was heard from as lately as this is not closed to make room for another
_EARLIER_RUNS = 10
_MODELS_KEPT = 64


Known = Run | RunInfo | None  # a run as it is in memory, or else in the store, or else nowhere


class Runs:
    """Hold a run's `lock` around `stored`, `take_up` and `close`, which wait for the disk."""

    def __init__(self, outlets: Outlets, options: ServiceOptions) -> None:
        self.open: dict[str, Run] = {}
        self.profiles: Mapping[str, Profile] = {}
        self.begun = self.ended = 0
        self._outlets, self._options = outlets, options
        self._disk, self._store, self._writer = outlets.disk, outlets.disk.store, outlets.disk.writer
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._opening = 0

    def lock(self, name: str) -> asyncio.Lock:
        return self._locks.setdefault(name, asyncio.Lock())

    async def stored(self, name: str) -> RunInfo | None:
        return await asyncio.to_thread(self._store.find, name)

    async def stored_mark(self, name: str) -> int:
        return int(await asyncio.to_thread(self._store.document, name, _ACKNOWLEDGED) or 0)

    async def pass_over_closed(self, name: str, seq: int) -> None:
        """A malformed scan does not open a run again, but must leave no gap if the next one does."""
        if seq == await self.stored_mark(name) + 1:
            self._writer.put(name, _ACKNOWLEDGED, seq)
            await self._disk.flush()

    def _profile(self, message: Message, own: str | None) -> Profile:
        """The profile that a message asks for; `own` is the one that its run has, if the run is not new."""
        asked = message.get("profile") if message["type"] == "open" else None  # a scan's is about its peaks
        name = setting_key(asked) if asked else own or DEFAULT_PROFILE
        if name not in self.profiles:
            raise ProtocolError("unknown_profile", f"unknown profile {name!r}: choose from {', '.join(self.profiles)}")
        if own not in (None, name):
            raise ProtocolError("conflict", f"the run was begun with the profile {own!r}: give a new run's name")
        return self.profiles[name]

    async def take_up(self, connection: Connection, message: Message, stored: Known) -> Run:
        """Begin a run, or go on with one."""
        if isinstance(stored, Run):
            self._profile(message, stored.profile.name)
            return stored
        profile = self._profile(message, stored.profile if stored else None)
        if stored and (changed := profile.differences(stored)):
            cause = f"the run is stored with other settings than the service has now ({'; '.join(changed)})"
            raise ProtocolError("conflict", f"{cause}: give a new run's name")
        said = message if message["type"] == "open" else {}
        name, metadata = message["run"], stored.metadata if stored else said.get("metadata") or {}
        instrument = stored.instrument if stored else said.get("instrument") or connection.user
        owner = stored.owner if stored else connection.user

        def load() -> Run:
            earlier = self._earlier(name, metadata.get("sample")) if profile.plan.carries_over else ()
            run = Run(name, profile, self._outlets, instrument, owner, metadata, earlier)
            if stored:
                mark = self._store.document(name, _ACKNOWLEDGED) or 0
                run.restore(self._store.results(name, feature_names=FEATURE_NAMES), self._store.decisions(name), mark)
            return run

        self._opening += 1
        try:
            await self._make_room()
            run = await asyncio.to_thread(load)
        finally:
            self._opening -= 1
        about: dict[str, Any] = {
            "instrument": instrument,
            "metadata": metadata,
            "profile": profile.name,
            "owner": owner,
        }
        self._writer.open_run(name, profile.settings, profile.proteome, FEATURE_NAMES, **about)
        self.open[name] = run
        self.begun += 1
        run.founder = None if stored else connection
        run.attach(connection)
        self._outlets.metrics.watch(run)
        run.announce("resumed" if stored else "opened")
        log.info("run %r %s", name, f"goes on after {stored.scans:,} stored scans" if stored else "opened")
        return run

    async def acknowledge(self, runs: list[Run] | None = None) -> None:
        """Wait until all that was taken so far is on disk, and tell the clients."""
        if self._writer.fault:
            await self._disk.flush()  # refuses at once
        due = [
            (run, run.ledger.mark, run.last_decision, list(run.unstored))
            for run in runs or self.open.values()
            if runs or run.unstored or run.unstored_decisions or run.ledger.mark > run.stored_seq
        ]
        for run, mark, _, _ in due:
            self._writer.put(run.name, _ACKNOWLEDGED, mark)
        if due:
            await self._disk.flush()
        for run, *stored in due:
            run.acknowledge(*stored)  # type: ignore[arg-type]

    async def close(self, run: Run) -> dict[str, Any]:
        """Compute and store the final q-values. If the disk fails, the run stays open."""
        del self.open[run.name]  # whatever comes for it now waits for the lock
        run.closed = True
        run.check_alerts()
        try:
            await self.acknowledge([run])
            seqs, report = await asyncio.to_thread(self._final_pass, run)
        except BaseException:
            self.open[run.name], run.closed, run.heard_s = run, False, time.perf_counter()
            raise
        summary = _summary(run, report)
        stored = self._writer.close_run(run.name, seqs, report, summary, run.figures.snapshot())
        self._outlets.metrics.retire(run)
        self._keep_model(run)
        for client in run.clients:
            client.runs.discard(run.name)
        await asyncio.wrap_future(stored)  # however long the disk takes: the store must not be read before it has this
        self.ended += 1
        run.announce("closed", summary=summary)
        counts = ", ".join([counted(summary["ms2"], "MS2 scan"), *accepted_counts(summary)])
        log.info("run %r closed: %s at %g%% FDR", run.name, counts, 100 * run.profile.settings.fdr)
        return summary

    async def close_idle(self) -> None:
        """Runs whose clients never closed them must not pile up. The next scan opens such a run again."""
        for run in list(self.open.values()):
            await self._close_if_idle(run, 60 * self._options.idle_minutes)

    async def _make_room(self) -> None:
        for run in sorted(self.open.values(), key=lambda run: run.heard_s):
            if len(self.open) + self._opening > self._options.max_runs:
                await self._close_if_idle(run, _BUSY_S)
        if len(self.open) + self._opening > self._options.max_runs:
            cause = f"the service has {self._options.max_runs} open runs, which is its limit (max-runs): close one"
            raise ProtocolError("too_many_runs", cause)

    async def _close_if_idle(self, run: Run, longest_s: float) -> None:
        idle_s, lock = run.idle_s, self.lock(run.name)
        if idle_s > longest_s and self.open.get(run.name) is run and not (lock.locked() or self._writer.fault):
            async with lock:
                log.info("run %r has been silent for %.0f s: closing it", run.name, idle_s)
                with suppress(ProtocolError):
                    await self.close(run)

    def _final_pass(self, run: Run) -> tuple[list[int], Report]:
        results = self._store.results(run.name, peaks=False, feature_names=FEATURE_NAMES)
        psms = [Psm(run.name, each.seq, each.match, each.scan.rt_s) for each in results if each.match]
        return [psm.seq for psm in psms], finalize(psms, run.profile.proteome, run.profile.settings)

    def _earlier(self, name: str, sample: str | None) -> Iterator[tuple[str, Result]]:
        """The latest runs of a sample, with their final verdicts, or the live ones if a run was never closed."""
        others = [other.name for other in self._store.runs(sample) if other.name != name] if sample else []
        for other in others[-_EARLIER_RUNS:]:
            final = self._store.verdicts(other)
            for result in self._store.results(other, peaks=False):
                result.verdict = final.get(result.seq, result.verdict)
                yield other, result

    @staticmethod
    def _keep_model(run: Run) -> None:
        models, rescorer = run.profile.models, run.confidence.model.rescorer
        if rescorer and run.instrument and (run.instrument in models or len(models) < _MODELS_KEPT):
            models[run.instrument] = Model(rescorer=rescorer)


def _summary(run: Run, report: Report) -> dict[str, Any]:
    figures = run.figures
    return {
        "scans": run.ledger.counted,
        "ms1": figures.ms1,
        "ms2": figures.ms2,
        "skipped": figures.skipped.total(),
        "identified": figures.psms,
        "decisions": run.last_decision,
        "psms": sum(verdict.accepted for verdict in report.verdicts),
        "peptides": sum(peptide.accepted for peptide in report.peptides),
        "proteins": sum(group.accepted for group in report.proteins),
        "fdr": run.profile.settings.fdr,
        "rule": report.rule,
        "notes": report.notes,
    }
