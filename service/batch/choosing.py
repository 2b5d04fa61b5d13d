"""Each run's settings and database: what the user gave, what the run carries, and what its scans show."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pepstream.engine.database.proteome import Proteome, fasta_choices
from pepstream.engine.errors import InputError
from pepstream.engine.inspection.inspect import inspect
from pepstream.engine.inspection.report import DATABASE, Inspection
from pepstream.engine.inspection.sample import follow
from pepstream.engine.scan import Scan
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings, given_keys, preset_keys
from pepstream.engine.text.wording import settings_text
from pepstream.service.batch.sources import FileSource, Source, unwarned

log = logging.getLogger(__name__)

LoadSearcher = Callable[[Proteome, Settings, Path | None], Searcher]


@dataclass(frozen=True)
class Origin:
    """Where a setting came from."""

    source: str  # default, flag, config, profile, preset, file, stored run, inferred; or given, by a program
    evidence: str | None = None  # if it was inferred


@dataclass(frozen=True)
class Setup:
    """How one run is searched."""

    settings: Settings
    fasta: tuple[Path, ...]
    origins: Mapping[str, Origin] = field(default_factory=dict)  # by config key, with "fasta"
    inspection: Inspection | None = None


class Databases(Mapping[str, Proteome]):
    """The databases to choose from, by name. Each is read once, when it is first needed."""

    def __init__(
        self, fasta: Sequence[Path], decoys: str, cache_dir: Path | None = None, load: LoadSearcher = Searcher
    ) -> None:
        self.files = fasta_choices(fasta)
        self._decoys, self._cache_dir, self._load = decoys, cache_dir, load
        self._proteomes: dict[tuple[Path, ...], Proteome] = {}
        self._searchers: dict[tuple[tuple[Path, ...], Settings], Searcher] = {}

    def proteome(self, fasta: Sequence[Path]) -> Proteome:
        """The proteins of these files together."""
        if (files := tuple(dict.fromkeys(fasta))) not in self._proteomes:
            self._proteomes[files] = Proteome.read(files, self._decoys)
        return self._proteomes[files]

    def searcher(self, fasta: tuple[Path, ...], settings: Settings) -> Searcher:
        """The last two are kept."""
        if (searcher := self._searchers.pop((fasta, settings), None)) is None:
            self._searchers = dict(list(self._searchers.items())[-1:])
            searcher = self._load(self.proteome(fasta), settings, self._cache_dir)
        self._searchers[fasta, settings] = searcher
        return searcher

    def drop_searchers(self) -> None:
        """Give their memory back."""
        self._searchers.clear()

    def __getitem__(self, name: str) -> Proteome:
        return self.proteome(self.files[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self.files)

    def __len__(self) -> int:
        return len(self.files)


def stated_setup(source: Source, given: Mapping[str, Any], origins: Mapping[str, str]) -> Setup:
    """Before any scan is searched, and so without `fasta`. What is `given` wins over the run's own settings."""
    of_presets = preset_keys(given.get("preset"))
    own = source.own_settings({*given, *of_presets})
    settings = Settings.parse({**own, **given})
    if applied := {key: value for key, value in settings.to_dict().items() if key in own}:
        log.info("%s: using its own %s", source, settings_text(applied))
    sources = {
        **dict.fromkeys(settings.to_dict(), "default"),
        **dict.fromkeys(own, "file" if isinstance(source, FileSource) else "stored run"),
        **dict.fromkeys(of_presets, "preset"),
        **{key: origins.get(key, "given") for key in {"fasta", *given_keys(given)} - (of_presets - given.keys())},
    }
    return Setup(settings, (), {key: Origin(each) for key, each in sources.items()})


def inferred_setup(source: Source, stated: Setup, databases: Databases, with_index: bool = True) -> Setup:
    """The stated set-up with a database, and with what the scans show. `with_index`: this process will search too."""
    first = next(iter(databases.files.values()))
    if not stated.settings.infer:
        if len(databases) > 1:
            raise InputError("a folder of FASTA files is a choice of organisms, and --infer is off: name the files")
        return Setup(stated.settings, first, stated.origins)
    given = {key for key, origin in stated.origins.items() if origin.source != "default"}
    searcher = databases.searcher(first, stated.settings) if with_index and len(databases) == 1 else None

    inspection = follow(_readable(source), lambda scans: inspect(scans, stated.settings, given, databases, searcher))
    inferred = {
        "fasta" if key == DATABASE else key: Origin("inferred", choice.evidence)
        for choice in inspection.choices
        for key in choice.values
    }
    if len(databases) > 1:
        inferred.setdefault("fasta", Origin("inferred", inspection.summary))
    return Setup(inspection.settings, databases.files[inspection.database], {**stated.origins, **inferred}, inspection)


def _readable(source: Source) -> Iterator[Scan]:
    with suppress(InputError):  # the search will say what is wrong with the file
        yield from (scan for _, scan in unwarned(source.scans()))
