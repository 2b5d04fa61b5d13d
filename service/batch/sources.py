"""Where a batch search gets its runs: files, and the store."""

import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pepstream.adapters.readers import CutOff, embedded_settings, read_scans, run_name
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan
from pepstream.engine.settings import Settings
from pepstream.service.store.reader import Store

log = logging.getLogger(__name__)

Numbered = tuple[int, Scan]  # a scan with its seq


@dataclass
class FileSource:
    run: str
    path: Path

    def scans(self) -> Iterator[Numbered]:
        return enumerate(read_scans(self.path), 1)

    def own_settings(self, overridden: Collection[str]) -> dict[str, Any]:
        """Also refuses a missing or foreign file, before any time is spent on the others."""
        try:
            next(unwarned(self.scans()), None)
        except CutOff:
            return {}
        return embedded_settings(self.path, overridden)

    def __str__(self) -> str:
        return str(self.path)


@dataclass
class StoredSource:
    run: str
    store: Store
    stored_name: str

    def scans(self) -> Iterator[Numbered]:
        """As far as the run had come when it was first asked for: it may still be growing."""
        remaining = range(self.store.run(self.stored_name).scans)
        return (
            (result.seq, result.scan)
            for _, result in zip(remaining, self.store.results(self.stored_name), strict=False)
        )

    def own_settings(self, overridden: Collection[str]) -> dict[str, Any]:
        """The ones that were not defaults when the run was searched live."""
        stored = self.store.run(self.stored_name).settings
        defaults = Settings.parse({"scoring": stored["scoring"]}).to_dict() | {"scoring": Settings().scoring}
        defaults["missed-cleavages"] = Settings.parse({"enzyme": stored["enzyme"]}).missed_cleavages
        return {key: value for key, value in stored.items() if key not in overridden and value != defaults.get(key)}

    def __str__(self) -> str:
        return f"stored run {self.stored_name!r}"


Source = FileSource | StoredSource


def unwarned(scans: Iterator[Numbered]) -> Iterator[Numbered]:
    """For a look at a run ahead of its search, which will give the reader's warnings."""
    while True:
        logging.disable(logging.WARNING)
        try:
            numbered = next(scans, None)
        finally:
            logging.disable(logging.NOTSET)
        if numbered is None:
            return
        yield numbered


def rereader(sources: Sequence[Source]) -> Callable[[str], Iterator[Scan]]:
    """Gives a run's scans once more, as far as they can be read. The search has said why they end there."""

    def scans(run: str) -> Iterator[Scan]:
        with suppress(InputError):
            yield from (scan for source in sources if source.run == run for _, scan in source.scans())

    return scans


def gather(paths: Sequence[Path], store: Store | None, runs: Sequence[str]) -> list[Source]:
    """One source for each file and run, under a name of its own. What is given twice would count twice in the FDR."""
    files: dict[Path, Path] = {}
    for path in paths:
        if path.resolve() in files:
            log.warning("%s is given twice, and is searched once", path)
        files.setdefault(path.resolve(), path)
    sources: list[Source] = [FileSource(run_name(path), path) for path in files.values()]
    for name in dict.fromkeys(runs):
        assert store
        if not (info := store.run(name)).closed:
            log.info("run %r is not closed: its %s scans so far are searched", name, f"{info.scans:,}")
        sources.append(StoredSource(name, store, name))

    wanted, given = {source.run for source in sources}, set()
    for source in sources:
        name, copy = source.run, 1
        while source.run in given or (copy > 1 and source.run in wanted):
            copy += 1
            source.run = f"{name}~{copy}"
        if copy > 1:
            log.warning("there is a run %r already, so %s is called %r", name, source, source.run)
        given.add(source.run)
    return sources
