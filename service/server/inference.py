"""Working out each run's settings from its stored scans, and moving it to better ones. No reply waits for this.

A move is one change in the store: the run gets its new settings, and all its scans so far wait to be searched again.
Whatever else there is to do follows from the store, so the service may be killed at any moment.
"""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from pepstream.adapters.protocol import ProtocolError
from pepstream.engine.errors import InputError
from pepstream.engine.inspection.report import Inspection
from pepstream.engine.quality.alerts import Alert
from pepstream.engine.quality.verdicts import sample_type_of
from pepstream.engine.results import FEATURE_NAMES
from pepstream.engine.settings import Settings
from pepstream.service.server import inspecting
from pepstream.service.server.background import Background
from pepstream.service.server.choices import Choices, LastGood
from pepstream.service.server.options import search_text
from pepstream.service.server.profile import Profile
from pepstream.service.server.profiles import Profiles
from pepstream.service.server.record import Record
from pepstream.service.server.run import Run, announce
from pepstream.service.server.searching_again import search_earlier_scans
from pepstream.service.server.sockets import Publisher
from pepstream.service.server.storage import AsyncStore
from pepstream.service.store.database import StoreError
from pepstream.service.store.instruments import last_inferences
from pepstream.service.store.reader import RunInfo
from pepstream.service.store.replacing import INFERENCE, Move, last_waiting, search_keys

log = logging.getLogger(__name__)

_FIRST_LOOK_SCANS, _LOOK_SCANS = 100, 50  # are stored before a worker looks, and then between two looks at least
_RETRY_S = 30
_HELD_S = 60
# Wrong settings raise these, so they wait for the next inspection before they blame the sample or the instrument.
_DOUBTFUL = ("wrong_search", "wrong_setup", "qc_failing", "calibration_lost", "poor_digestion")

# Gives a run in memory another profile, and calls the function at the very moment at which it does.
Switch = Callable[[Run, Profile, Callable[[], None]], Awaitable[None]]


@dataclass(eq=False)
class _Case:
    """One run. It need not be in memory to be closed."""

    name: str
    instrument: str | None
    is_blank: bool
    record: Record
    profile: Profile
    choices: Choices | None  # None if its settings are not to be changed any more
    saved: Path
    run: Run | None = None
    task: asyncio.Task[None] | None = None
    looked: int = 0  # the seq up to which it has been
    has_waiting: bool = False  # scans may wait to be searched again
    rests_until_s: float = 0.0
    held: list[Alert] = field(default_factory=list)
    held_s: float = 0.0

    @property
    def is_undecided(self) -> bool:
        return self.choices is not None and not self.record.settled


class Inference:
    """`tell` is given the alerts that were held back, once it is clear that the settings did not cause them."""

    def __init__(
        self,
        store: AsyncStore,
        background: Background,
        profiles: Profiles,
        events: Publisher,
        switch: Switch,
        tell: Callable[[Run, Alert], None],
    ) -> None:
        self.last_good = LastGood(profiles)
        self._store, self._background, self._profiles, self._events = store, background, profiles, events
        self._switch, self._tell_alert = switch, tell
        self._cases: dict[str, _Case] = {}

    @property
    def in_use(self) -> list[Profile]:
        cases = self._cases.values()
        own = [case.choices.own for case in cases if case.choices]
        return [*self.last_good.in_use, *own, *(case.profile for case in cases)]

    async def restore(self) -> None:
        """Load what the store says of each instrument's last good settings."""
        self.last_good.restore(await asyncio.to_thread(last_inferences, self._store.reader))
        await self.last_good.load()

    def begin(self, own: Profile, named: bool, instrument: str | None) -> tuple[Profile, Record | None]:
        """What a new run starts with."""
        if not own.infers:
            return own, None
        first = self.last_good.of(instrument, own, named)
        began_with = "profile" if first is own else "last good"
        return first, Record(own.name, named, own.settings.to_dict(), began_with, first.fasta)

    async def stored_record(self, name: str) -> Record | None:
        values = await asyncio.to_thread(self._store.reader.document, name, INFERENCE)
        return Record.from_dict(values) if values else None

    async def resume(self, stored: RunInfo, record: Record | None, own: Profile) -> Profile:
        """What a stored run goes on with. If the config has changed under it, that is `own`, which will refuse it."""
        if not (record and own.options and record.was_begun_with(own.settings)):
            return own
        try:
            return await self._profiles.variant(own, record.fasta, Settings.parse(stored.settings), stored.profile)
        except InputError as error:
            raise ProtocolError("conflict", f"the run's search cannot be loaded ({error}): close it") from None

    def watch(self, run: Run, record: Record, own: Profile) -> None:
        case = self._case(run.name, run.instrument, run.about["metadata"], record, run.profile, own)
        case.run = run
        if record.began_with == "last good" and not run.status.acks.counted:
            text = search_text(run.profile.proteome, run.profile.settings)
            log.info("run %r begins with its instrument's last good settings: %s", run.name, text)

    def forget(self, name: str) -> None:
        if case := self._cases.pop(name, None):
            if case.task:
                case.task.cancel()
            with suppress(OSError):
                case.saved.unlink()

    def own_profile(self, run: Run) -> Profile:
        """The one that it was opened with."""
        case = self._cases.get(run.name)
        return case.choices.own if case and case.choices else run.profile

    def record_of(self, name: str) -> Record | None:
        return case.record if (case := self._cases.get(name)) else None

    def holds_back(self, name: str, alert: Alert) -> bool:
        """Whether the alert is to wait. If so, it is kept."""
        case = self._cases.get(name)
        if not (case and case.is_undecided and alert.kind in _DOUBTFUL):
            return False
        if not (alert.active or alert.kind in self.held_kinds(name)):
            return False
        case.held_s = case.held_s if case.held else time.perf_counter()
        case.held.append(alert)
        return True

    def held_kinds(self, name: str) -> set[str]:
        return {alert.kind for alert in case.held} if (case := self._cases.get(name)) else set()

    async def housekeep(self) -> None:
        """Call several times a second."""
        now_s = time.perf_counter()
        for case in self._cases.values():
            if not (case.run and case.run.is_live) or (case.task and not case.task.done()):
                continue
            if now_s > case.held_s + _HELD_S:
                self._release_alerts(case)
            stored = case.run.status.acks.stored
            enough = 1 if case.run.idle_s > 1 else max(_LOOK_SCANS, case.looked // 20)
            is_due = case.is_undecided and stored >= max(_FIRST_LOOK_SCANS, case.looked + enough)
            if (is_due or case.has_waiting) and now_s > case.rests_until_s and not self._store.fault:
                case.task = asyncio.create_task(self._go_on(case, stored))

    async def finish(self, name: str) -> bool:
        """Do all that is left before a run's final pass. Returns whether it has ever moved."""
        if (case := self._cases.get(name) or await self._dormant_case(name)) is None:
            return False
        try:
            if case.task:
                await asyncio.wait([case.task])
            if name in self._cases:  # else some of its scans were lost meanwhile
                case.task = asyncio.create_task(self._advance(case, math.inf))
                await asyncio.wait([case.task])
                if not case.task.cancelled():
                    case.task.result()
                    self._release_alerts(case)
        finally:
            if case.run is None:
                self.forget(name)
        return bool(case.record.moves)

    def close(self) -> None:
        for name in list(self._cases):
            self.forget(name)

    def _case(
        self,
        name: str,
        instrument: str | None,
        metadata: Mapping[str, Any],
        record: Record,
        profile: Profile,
        own: Profile,
    ) -> _Case:
        may_move = own.infers and record.was_begun_with(own.settings)
        choices = Choices(self._profiles, own, record.named) if may_move else None
        is_blank, saved = sample_type_of(metadata) == "blank", self._profiles.databases.new_path()
        case = self._cases[name] = _Case(name, instrument, is_blank, record, profile, choices, saved)
        case.has_waiting = bool(record.moves)
        return case

    async def _dormant_case(self, name: str) -> _Case | None:
        """For a run that is open in the store only. It is closed with its own search, whatever the config says now."""
        record, named = await self.stored_record(name), self._profiles.named
        if record is None or (record.settled and not await asyncio.to_thread(last_waiting, self._store.reader, name)):
            return None
        if not named:
            raise ProtocolError("storage", "the service is still loading: close the run again later")
        info, own = await asyncio.to_thread(self._store.reader.run, name), named.get(record.profile or "")
        like = own or next(iter(named.values()))
        with self._profiles.borrowing(), suppress(InputError):  # the final pass says if scans are left waiting
            profile = await self._profiles.variant(like, record.fasta, Settings.parse(info.settings), info.profile)
            if profile.proteome.digest == info.fasta_digest:
                self._store.open_run(name, profile.settings, profile.proteome, {"number": info.id})
                case = self._case(name, info.instrument, info.metadata, record, profile, like)
                case.choices = case.choices if own else None
                return case
        return None

    async def _go_on(self, case: _Case, through: int) -> None:
        try:
            await self._advance(case, through)
        except Exception as error:
            log.error("run %r: its earlier scans could not be searched again yet: %s", case.name, error)
            case.rests_until_s = time.perf_counter() + _RETRY_S

    async def _advance(self, case: _Case, through: float) -> None:
        """Inspect the scans up to that seq, move if they say so, and search those that wait."""
        if case.choices and not case.record.settled:
            try:
                await self._decide(case, case.choices, through)
            except (ProtocolError, StoreError):  # the disk's trouble, which may pass
                raise
            except Exception as error:
                log.debug("run %r: inference failed", case.name, exc_info=True)
                case.rests_until_s = time.perf_counter() + _RETRY_S
                failed = replace(case.record, problem=str(error) or repr(error))
                with self._profiles.borrowing():
                    await self._conclude(case, failed, case.choices.own if through == math.inf else case.profile)
        if case.has_waiting:
            await self._store.flush()
            profile = case.profile
            search = await profile.database.copy(), profile.settings, profile.cache_dir
            await self._background.prepare(partial(search_earlier_scans, self._store.reader, case.name, *search))
            case.has_waiting = False

    async def _decide(self, case: _Case, choices: Choices, through: float) -> None:
        is_closing, question = through == math.inf, await choices.question()
        look = partial(inspecting.look, self._store.reader, case.name, question, case.saved, through)
        inspection, settled = await self._background.prepare(look)
        case.looked = 0 if is_closing else int(through)
        record = replace(case.record, inspection=inspection, settled=settled, problem=None)
        if inspection is None or (record == case.record and not is_closing):
            return
        with self._profiles.borrowing():
            # Settings that its own scans have not borne out do not outlast the run. But what a blank may hold was
            # carried over from the run before it.
            if _identifies(inspection) or ((is_closing or settled) and not case.is_blank):
                profile = await choices.profile(choices.fasta_of(inspection.database), inspection.settings)
            else:
                profile = case.profile
            await self._conclude(case, record, profile)
            if _identifies(inspection):
                self.last_good.keep(case.instrument, case.record, (choices.own, case.profile))

    async def _conclude(self, case: _Case, record: Record, profile: Profile) -> None:
        """Store what was found, move the run unless it has that profile, and tell of it."""
        before = case.record
        moves = not profile.searches_like(case.profile)
        if not moves:
            case.record = record
            self._store.put(case.name, INFERENCE, record.to_dict())
            self._release_alerts(case)
        elif case.run:
            await self._switch(case.run, profile, partial(self._move, case, record, profile))
        else:
            self._move(case, record, profile)
        if moves or _gist(record) != _gist(before):
            self._tell(case, moves)

    def _move(self, case: _Case, record: Record, profile: Profile) -> None:
        run, old = case.run, case.profile
        move = {"at": time.time(), "settings": old.settings.to_dict(), "fasta_files": old.proteome.sources}
        move |= {"scans": run.status.acks.counted, "seq": run.status.acks.highest} if run else {}
        case.record = replace(record, fasta=profile.fasta, moves=(*record.moves, move))
        keys = search_keys(profile.settings, profile.proteome, FEATURE_NAMES) | {"profile": profile.name}
        self._store.move_run(Move(case.name, keys, case.record.to_dict()), profile.settings, profile.proteome)
        case.profile, case.has_waiting, case.held = profile, True, []

    def _release_alerts(self, case: _Case) -> None:
        held, case.held = case.held, []
        if case.run:
            for alert in held:
                self._tell_alert(case.run, alert)

    def _tell(self, case: _Case, moved: bool) -> None:
        record, profile, inspection = case.record, case.profile, case.record.inspection
        level = logging.WARNING if record.is_doubtful else logging.INFO
        for line in record.lines():
            log.log(level, "run %r: %s", case.name, line)
        if moved:
            log.info("run %r now has %s", case.name, search_text(profile.proteome, profile.settings))
        search = {"settings": profile.settings.to_dict(), "fasta_files": list(profile.proteome.sources)}
        keys = {"moved": moved, "lines": record.lines(), "inspection": inspection and inspection.to_dict(), **search}
        announce(self._events, case.name, "inspected", case.instrument, profile.name, **keys)


def _identifies(inspection: Inspection) -> bool:
    return inspection.outcome in ("fits", "better")


def _gist(record: Record) -> object:
    """What is told only once, however often it is found."""
    found = record.inspection
    return record.problem, found and (found.outcome, found.of_peptides, [each.values for each in found.contradictions])
