"""The profiles that the service has in memory: those of its config, and those that runs use or have moved to."""

import asyncio
import logging
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from weakref import WeakValueDictionary

from pepstream.engine.errors import InputError
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from pepstream.service.config import Config
from pepstream.service.server.background import Background
from pepstream.service.server.databases import Database, Databases, build_index
from pepstream.service.server.options import Configuration, ProfileOptions, search_text
from pepstream.service.server.profile import Profile
from pepstream.service.server.second_look import Listener

log = logging.getLogger(__name__)


class Profiles:
    """`named` is what a new run may choose from. All that takes time happens on a worker or a thread."""

    def __init__(self, databases: Databases, background: Background, listener: Listener) -> None:
        self.named: Mapping[str, Profile] = {}
        self.databases, self._background, self._listener = databases, background, listener
        self._loaded: list[Profile] = []
        self._loading: WeakValueDictionary[object, asyncio.Lock] = WeakValueDictionary()
        self._borrowers = 0

    def adopt(self, searchers: Mapping[str, Searcher], config: Config, read: Configuration | None) -> None:
        """Start with searchers that were made before there were any runs, from `read` if that is given."""
        named = {}
        for name, searcher in searchers.items():
            options = read.profiles[name] if read else None
            files = [(path, read.files[path]) for path in options.fasta] if read and options else []
            database = self.databases.of(searcher.proteome, files)
            self._loaded.append(profile := Profile(name, searcher, config, self._listener, database, options))
            named[name] = profile
        self.named = named

    async def replace(self, read: Configuration) -> None:
        """Take up all of a new config, or raise and take up nothing."""
        named = {}
        with self.borrowing():
            for name, options in read.profiles.items():
                try:
                    database = await self.databases.read(options.fasta, options.settings.fasta_decoys)
                    named[name] = await self._load(name, options, database, read.config)
                except InputError as error:
                    raise InputError(f"profile {name}: {error}") from None
            for name, profile in named.items():
                if (old := self.named.get(name)) and old.searcher is profile.searcher:
                    profile.models = old.models
                else:
                    log.info("profile %s: %s", name, search_text(profile.proteome, profile.settings))
            self.named = named

    async def variant(
        self, like: Profile, fasta: tuple[Path, ...], settings: Settings, name: str | None = None
    ) -> Profile:
        """A profile with another search. Runs that need the same one share it. Call it while `borrowing`."""
        name = name or like.name
        if (like.name, like.fasta, like.settings) == (name, fasta, settings):
            return like
        database = like.database if fasta == like.fasta else await self.databases.read(fasta, settings.fasta_decoys)
        wanted = name, database, settings
        async with self._loading.setdefault(wanted, asyncio.Lock()):
            for each in self._loaded:
                if (each.name, each.database, each.settings) == wanted and each.config is like.config:
                    return each
            options = ProfileOptions({name: fasta}, settings, like.cache_dir)
            return await self._load(name, options, database, like.config)

    @contextmanager
    def borrowing(self) -> Iterator[None]:
        """Nothing is unloaded meanwhile, so a profile can be held across a wait."""
        self._borrowers += 1
        try:
            yield
        finally:
            self._borrowers -= 1

    def unload_unused(self, in_use: Collection[Profile]) -> list[Profile]:
        """Returns those that stay."""
        if not self._borrowers:
            kept = {*in_use, *self.named.values()}
            unused = [each for each in self._loaded if each not in kept]
            self._loaded = [each for each in self._loaded if each in kept]
            if unused:
                self._background.unload(unused)
        return self._loaded

    def close(self) -> None:
        """A scan that is still being searched was not acknowledged, so its client has it."""
        for profile in self._loaded:
            profile.close()
            if profile.options:  # any other searcher is its maker's
                profile.searcher.interrupt()

    async def _load(self, name: str, options: ProfileOptions, database: Database, config: Config) -> Profile:
        settings = options.settings
        same = (each.searcher for each in self._loaded if each.database is database and each.settings == settings)
        if (searcher := next(same, None)) is None:
            await self._background.prepare(partial(build_index, await database.copy(), settings, options.cache_dir))
            searcher = await asyncio.to_thread(Searcher, database.proteome, settings, options.cache_dir)
        profile = await asyncio.to_thread(Profile, name, searcher, config, self._listener, database, options)
        self._loaded.append(profile)
        return profile
