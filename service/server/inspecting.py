"""What a worker does to find the settings that fit a run. Each job may be done twice."""

import math
import os
import pickle
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import takewhile
from pathlib import Path

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.inspection.inspect import inspect
from pepstream.engine.inspection.report import Inspection
from pepstream.engine.inspection.sample import Sample
from pepstream.engine.settings import Settings
from pepstream.service.config import Stamp, stamps
from pepstream.service.server import databases
from pepstream.service.store.reader import Store

Fasta = tuple[Path, ...]


@dataclass(frozen=True)
class Question:
    """All that the answer depends on, besides the run's scans."""

    settings: Settings
    given: Collection[str]
    databases: Mapping[str, Path | Fasta]  # the service's copy of each, or else its files


@dataclass
class _Progress:
    seq: int = 0
    sample: Sample = field(default_factory=Sample)


def look(store: Store, run: str, question: Question, saved: Path, through: float) -> tuple[Inspection | None, bool]:
    """Go on from `saved` up to the seq `through`, which is infinite at the close.

    Returns the inspection to go by, and whether that settles it. Which scans are inspected depends on the scans alone,
    so a run comes to the same answer however fast it is sent, and also if `saved` is lost.
    """
    progress, proteomes = _read(saved), _Proteomes(question)
    sample = progress.sample

    def inspect_sample() -> None:
        sample.heard(inspect(sample.take(), question.settings, question.given, proteomes))

    for result in takewhile(lambda each: each.seq <= through and not sample.settled, store.results(run, progress.seq)):
        progress.seq = result.seq
        sample.add(result.scan)
        if sample.due:
            inspect_sample()
    settled = sample.settled  # a run that goes on after its close is inspected as if there had been none
    if math.isfinite(through):
        _write(saved, progress)
    elif sample.unfinished:
        inspect_sample()
    return sample.answer, settled


class _Proteomes(Mapping[str, Proteome]):
    """Each is read when it is first needed."""

    def __init__(self, question: Question) -> None:
        self._sources, self._decoys = question.databases, question.settings.fasta_decoys
        self._read: dict[str, Proteome] = {}

    def __getitem__(self, name: str) -> Proteome:
        if name not in self._read:
            if isinstance(source := self._sources[name], Path):
                self._read[name] = databases.load(source)
            else:
                self._read[name] = _parsed(tuple(stamps(source).items()), self._decoys)
        return self._read[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)


@lru_cache(16)
def _parsed(files: tuple[tuple[Path, Stamp], ...], decoys: str) -> Proteome:
    return Proteome.read([path for path, _ in files], decoys)


def _read(saved: Path) -> _Progress:
    with suppress(FileNotFoundError), saved.open("rb") as file:
        progress: _Progress = pickle.load(file)
        return progress
    return _Progress()


def _write(saved: Path, progress: _Progress) -> None:
    partial = saved.with_suffix(f".{os.getpid()}")
    try:
        partial.write_bytes(pickle.dumps(progress, pickle.HIGHEST_PROTOCOL))
        partial.replace(saved)
    except OSError:  # the next look only takes longer
        partial.unlink(missing_ok=True)
