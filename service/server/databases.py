"""The service's FASTA files as they were when it read them, for itself and for its workers."""

import asyncio
import pickle
import shutil
import uuid
import weakref
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from pepstream.service.config import Stamp, stamps
from pepstream.service.workers import Job

FOLDER = "scratch"


class Database:
    """A FASTA file may be replaced while a run needs it. So workers read a copy, which lasts as long as this object."""

    def __init__(self, proteome: Proteome, path: Path, is_written: bool = False) -> None:
        self.proteome, self._path, self._is_written = proteome, path, is_written
        self._writing = asyncio.Lock()
        weakref.finalize(self, _remove, path)

    async def copy(self) -> Path:
        """For `load`, in a worker."""
        async with self._writing:
            if not self._is_written:
                await asyncio.to_thread(_write, self.proteome, self._path)
                self._is_written = True
        return self._path


class Databases:
    """Files that have not changed are in memory once, however many profiles search them."""

    def __init__(self, data_dir: Path, run: Callable[[Job[None]], Awaitable[None]]) -> None:
        self._folder, self._run = data_dir / FOLDER, run
        self._known: weakref.WeakValueDictionary[object, Database] = weakref.WeakValueDictionary()
        self.clear()

    def of(self, proteome: Proteome, files: Iterable[tuple[Path, Stamp]] = ()) -> Database:
        """For one that was read already, from `files` as they were stamped before that."""
        key = (tuple(files), proteome.decoy_mark) if files else id(proteome)
        return self._known.setdefault(key, Database(proteome, self.new_path()))

    async def read(self, fasta: Iterable[Path], decoys: str) -> Database:
        """A worker parses the files."""
        files = await asyncio.to_thread(stamps, fasta)
        key = tuple(files.items()), decoys
        if database := self._known.get(key):
            return database
        path = self.new_path()
        try:
            await self._run(partial(_parse, list(files), decoys, path))
            proteome = await asyncio.to_thread(_read, path)
        except BaseException:
            _remove(path)
            raise
        return self._known.setdefault(key, Database(proteome, path, is_written=True))

    def clear(self) -> None:
        """Only copies that this service has made are ever read."""
        shutil.rmtree(self._folder, ignore_errors=True)

    def new_path(self) -> Path:
        """For a file that the workers need, and that no later start does."""
        return self._folder / f"{uuid.uuid4().hex}.pickle"


@lru_cache(4)
def load(copy: Path) -> Proteome:
    """Work for a worker."""
    return _read(copy)


def build_index(copy: Path, settings: Settings, cache_dir: Path | None) -> None:
    """Work for a worker: it leaves the index and the compiled kernels in their caches."""
    Searcher(load(copy), settings, cache_dir)


def _parse(fasta: list[Path], decoys: str, path: Path) -> None:
    _write(Proteome.read(fasta, decoys), path)


def _write(proteome: Proteome, path: Path) -> None:
    """Pickling to and from a file lets go of the GIL at every frame."""
    _ = proteome.digest  # it is cached, and so goes along
    path.parent.mkdir(exist_ok=True)
    with path.open("wb") as file:
        pickle.dump(proteome, file, pickle.HIGHEST_PROTOCOL)


def _read(path: Path) -> Proteome:
    with path.open("rb") as file:
        proteome: Proteome = pickle.load(file)
    return proteome


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
