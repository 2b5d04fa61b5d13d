"""The searches that a run may move to, and the one that each instrument's next run begins with."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pepstream.engine.inspection.report import DATABASE
from pepstream.engine.settings import Settings
from pepstream.service.server.inspecting import Fasta, Question
from pepstream.service.server.profile import Profile
from pepstream.service.server.profiles import Profiles
from pepstream.service.server.record import Record

log = logging.getLogger(__name__)

_SEARCHES_KEPT = 6  # for instruments' next runs. Each has an index and up to 64 MB of peptidoforms in memory
_INSTRUMENTS_KEPT = 128

_Key = tuple[str | None, str | None, bool]  # an instrument, the profile of its runs, and whether they name that


class Choices:
    """What a run that is opened with the profile `own` can choose from. One that has `named` it stays within it."""

    def __init__(self, profiles: Profiles, own: Profile, named: bool) -> None:
        assert own.options
        self.own, self._profiles, self._options, self._named = own, profiles, own.options, named
        self._files = dict(own.options.databases)
        self._others = [each for each in profiles.named.values() if each.name != own.name and each.options]
        self._keeps_database = named and len(self._files) == 1
        if self._keeps_database or not named:  # for the former, only so as to tell of a contradiction
            for other in self._others:
                for name, fasta in other.options.databases.items() if other.options else ():
                    if fasta not in self._files.values():
                        self._files[f"{name} of {other.name}" if name in self._files else name] = fasta

    async def question(self) -> Question:
        loaded = {each.fasta: each.database for each in (*self._others, self.own)}
        sources = {name: await loaded[f].copy() if f in loaded else f for name, f in self._files.items()}
        return Question(self.own.settings, {*self._options.given, *[DATABASE] * self._keeps_database}, sources)

    def fasta_of(self, database: str) -> Fasta:
        return self._files[database]

    def allow(self, fasta: Fasta, settings: Settings) -> bool:
        """Whether that would overrule nothing."""
        offered = self._options.databases if self._named else self._files
        return fasta in offered.values() and _agrees(self.own, settings)

    async def profile(self, fasta: Fasta, settings: Settings) -> Profile:
        """With another profile's database it goes by that one's name, if nothing given there speaks against it."""
        owners = [each for each in (self.own, *self._others) if each.options and each.options.offers(fasta)]
        like = next((each for each in owners if _agrees(each, settings)), self.own)
        return await self._profiles.variant(like, fasta, settings)


@dataclass
class _Good:
    record: Record
    ready: tuple[Profile, Profile] | None = None  # the profile under which it was loaded, and what that gave


class LastGood:
    """Each instrument's last good settings. They are only a start: every run is inspected from its profile's own."""

    def __init__(self, profiles: Profiles) -> None:
        self._profiles = profiles
        self._known: dict[_Key, _Good] = {}  # the latest last

    @property
    def in_use(self) -> list[Profile]:
        return [good.ready[1] for good in self._known.values() if good.ready]

    def of(self, instrument: str | None, own: Profile, named: bool) -> Profile:
        """A run waits for nothing to be loaded."""
        good = self._known.get((instrument, own.name, named))
        return good.ready[1] if good and good.ready and good.ready[0] is own else own

    def keep(self, instrument: str | None, record: Record, ready: tuple[Profile, Profile] | None = None) -> None:
        self._known.pop(key := (instrument, record.profile, record.named), None)
        if not (record.inspection and record.inspection.outcome == "better"):
            return
        self._known = dict([*self._known.items(), (key, _Good(record, ready))][-_INSTRUMENTS_KEPT:])
        kept = list(dict.fromkeys(reversed(self.in_use)))[:_SEARCHES_KEPT]
        for good in self._known.values():
            if good.ready and good.ready[1] not in kept:
                good.ready = None

    def restore(self, stored: Iterable[tuple[str | None, Mapping[str, Any]]]) -> None:
        """From runs' instruments and records, oldest first."""
        for instrument, values in stored:
            self.keep(instrument, Record.from_dict(values))

    async def load(self) -> None:
        """After the start, and after the config has changed."""
        for good in self._known.values():
            good.ready = None
        for (instrument, name, named), good in reversed(list(self._known.items())):
            own, record = self._profiles.named.get(name or ""), good.record
            if not (own and own.infers and record.inspection and record.was_begun_with(own.settings)):
                continue
            choices, settings = Choices(self._profiles, own, named), record.inspection.settings
            if choices.allow(record.fasta, settings) and len(set(self.in_use)) < _SEARCHES_KEPT:
                try:
                    with self._profiles.borrowing():
                        good.ready = own, await choices.profile(record.fasta, settings)
                except Exception as error:
                    log.warning("the last good settings of instrument %r cannot be loaded: %s", instrument, error)


def _agrees(profile: Profile, settings: Settings) -> bool:
    own, other = profile.settings.to_dict(), settings.to_dict()
    return all(own[key] == other[key] for key in own.keys() & (profile.options.given if profile.options else own))
