"""A run's analysis as of some stored scan, so that resuming need not start from the first.

A worker makes it from the store, never from the run in memory, so making one costs the replies nothing. It is a
cache: one that is missing, damaged or from other code is made again.
"""

import os
import pickle
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from pepstream import engine
from pepstream.engine.analysis import RunAnalysis
from pepstream.engine.confidence.live import Model
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.feedback.prior_runs import PriorRuns, summarize_run
from pepstream.engine.ms1.tracker import FeatureTracker
from pepstream.engine.quality.alerts import AlertOptions
from pepstream.engine.results import FEATURE_NAMES, Result
from pepstream.engine.settings import Settings
from pepstream.service.server.pickling import REDUCERS, dumps
from pepstream.service.server.runtime import without_collections
from pepstream.service.store.database import StoreError
from pepstream.service.store.reader import RunInfo, Store
from pepstream.service.store.replacing import last_waiting
from pepstream.service.store.resuming import decisions_by, scans_up_to

FOLDER = "checkpoints"
CARRY_OVER = "carry-over"  # the attachment that holds what later runs of the sample need of a closed run

_PRIOR_RUNS = 10
_SCANS_A_STRETCH = 1000
_READ_BYTES = 1 << 18
_LONG_S = 0.002
_PLAIN = {
    "builtins": {"set", "frozenset", "bytearray", "list", "dict", "tuple", "int", "float"},
    "collections": {"deque", "Counter", "defaultdict", "OrderedDict"},
    "array": {"array", "_array_reconstructor"},
    "numpy": {"dtype", "frombuffer", "ndarray"},
    "numpy._core.multiarray": {"_reconstruct", "scalar"},
    "numpy._core.numeric": {"_frombuffer"},
}


@dataclass(frozen=True)
class AnalysisSetup:
    """All that a run's analysis starts from, but for the database."""

    run: str
    settings: Settings
    alerts: AlertOptions
    metadata: Mapping[str, Any]
    carries_over: bool = False
    model: Model | None = None

    @property
    def sample(self) -> str | None:
        """The sample whose earlier runs are carried over, if any are."""
        return (self.metadata.get("sample") or None) if self.carries_over else None

    def new(
        self, proteome: Proteome, prior: PriorRuns | None = None, tracker: FeatureTracker | None = None
    ) -> RunAnalysis:
        return RunAnalysis(self.settings, proteome, self.alerts, self.metadata, prior, self.model, tracker)


@dataclass(frozen=True)
class _Checkpoint:
    seq: int
    scans: int
    last_decision: int
    pickled: bytes


def pickled(data_dir: Path, setup: AnalysisSetup) -> bytes:
    """The analysis of all that the store has of a run, or of a new run, for `unpickled`. Work for a worker."""
    return _pickled(Store(data_dir), setup, whole=False)


def replayed(store: Store, setup: AnalysisSetup) -> RunAnalysis:
    """The analysis of a stored run from its first scan on, in this process."""
    return unpickled(_pickled(store, setup, whole=True), setup, Proteome(store.proteins(setup.run).values()))


def save(data_dir: Path, setup: AnalysisSetup) -> None:
    """Bring an open run's checkpoint up to date. Work for a worker."""
    if (info := (store := Store(data_dir)).find(setup.run)) and not (info.closed or last_waiting(store, setup.run)):
        pickled(data_dir, setup)


def unpickled(data: bytes, setup: AnalysisSetup, proteome: Proteome) -> RunAnalysis:
    """On a thread of the service, this lets go of the GIL often."""
    with without_collections():
        analysis: RunAnalysis = _Unpickler(data, {"Settings": setup.settings, "Proteome": proteome}).load()
    return analysis


def clear_unused(store: Store) -> None:
    """Delete all checkpoints but those of open runs."""
    paths = list((store.path.parent / FOLDER).glob("*"))
    needed = {str(run.id) for run in store.runs() if not run.closed} if paths else set()
    for path in paths:
        if path.name.partition(".")[0] not in needed:
            with suppress(OSError):
                path.unlink()


def carry_over_summary(store: Store, info: RunInfo) -> bytes:
    """That of the close. For a run that is still open, or was closed by an earlier release, it is made now."""
    if summary := store.attachment(info.name, CARRY_OVER):
        return summary
    final = store.verdicts(info.name)

    def judged() -> Iterator[Result]:
        for result in store.results(info.name, peaks=False):
            result.verdict = final.get(result.seq, result.verdict)
            yield result

    summary = summarize_run(judged())
    if info.closed:
        with suppress(StoreError):
            store.put_attachment(info.name, CARRY_OVER, summary)
    return summary


def _pickled(store: Store, setup: AnalysisSetup, whole: bool) -> bytes:
    """Unless it is to be `whole`, it starts after the scans that wait to be searched again, as at the run's move."""
    info = store.find(setup.run)
    waiting = last_waiting(store, setup.run) if info else 0
    saved = _read(store, info, setup) if info and not waiting else None
    if info and saved and (saved.scans, saved.last_decision) == (info.scans, info.last_decision):
        return saved.pickled
    proteome = Proteome(store.proteins(setup.run).values() if info else ())
    analysis = unpickled(saved.pickled, setup, proteome) if saved else setup.new(proteome, _prior_runs(store, setup))
    passed = 0 if whole else waiting
    for result in takewhile(lambda each: each.seq <= passed, store.results(setup.run)) if passed else ():
        analysis.tracker.add(result.scan)  # later scans' further peptides depend on the ions that it has traced
    if info:
        _replay(analysis, store, info, saved.seq if saved else passed)
    data = dumps(analysis, {**REDUCERS, Settings: _Shared.reduce, Proteome: _Shared.reduce})
    if info and not (info.closed or waiting):
        _write(store, info, setup, data)
    return data


def _prior_runs(store: Store, setup: AnalysisSetup) -> PriorRuns | None:
    if setup.sample is None:
        return None
    others = [other for other in store.runs(setup.sample) if other.name != setup.run and not other.pruning]
    return PriorRuns.of(carry_over_summary(store, other) for other in others[-_PRIOR_RUNS:])


def _replay(analysis: RunAnalysis, store: Store, info: RunInfo, after: int) -> None:
    results = store.results(info.name, after, peaks=not info.peaks_removed, feature_names=FEATURE_NAMES)
    while stretch := [each for each in islice(results, _SCANS_A_STRETCH) if each.seq <= info.stored]:
        analysis.replay(stretch, decisions_by(store, info, stretch[-1], analysis.last_decision))
    if missing := info.last_decision - analysis.last_decision:
        analysis.replay([], store.decisions(info.name, analysis.last_decision, missing))
    if job := analysis.confidence.training(now=True):
        analysis.confidence.adopt(job())


def _path(store: Store, info: RunInfo) -> Path:
    return store.path.parent / FOLDER / f"{info.id}.checkpoint"


def _stamp(info: RunInfo, setup: AnalysisSetup) -> int:
    """Differs for another run of the same number, for another search, for other options and for other code."""
    search = info.settings, info.fasta_digest, setup.settings.to_dict()
    known = info.opened_at, search, setup.alerts, setup.sample, np.__version__
    return zlib.crc32(repr(known).encode(), _code_stamp())


@cache
def _code_stamp() -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(engine.__file__).parent.rglob("*.py"))))


def _read(store: Store, info: RunInfo, setup: AnalysisSetup) -> _Checkpoint | None:
    try:
        with _path(store, info).open("rb") as file:
            stamp, checksum, seq, scans, last_decision = map(int, file.readline(200).split())
            data = file.read()
    except (OSError, ValueError):
        return None
    # The store may have been restored from a backup since, or a gap among the early scans may have been filled.
    fits = last_decision <= info.last_decision and scans == scans_up_to(store, info.name, seq)
    whole = (stamp, checksum) == (_stamp(info, setup), zlib.crc32(data))
    return _Checkpoint(seq, scans, last_decision, data) if fits and whole else None


def _write(store: Store, info: RunInfo, setup: AnalysisSetup, data: bytes) -> None:
    path = _path(store, info)
    partial = path.with_suffix(f".{os.getpid()}")
    numbers = _stamp(info, setup), zlib.crc32(data), info.stored, info.scans, info.last_decision
    try:
        path.parent.mkdir(exist_ok=True)
        with partial.open("wb") as file:
            file.writelines([f"{' '.join(map(str, numbers))}\n".encode(), data])
        partial.replace(path)
    except OSError:  # a full disk has its own alert, and the run only takes longer to resume
        with suppress(OSError):
            partial.unlink()
    clear_unused(store)  # the run may have been closed meanwhile


class _Shared:
    """Stands in a pickle for the settings or the database, which every process has its own of."""

    @classmethod
    def reduce(cls, value: object) -> tuple[Any, ...]:
        return cls, (type(value).__name__,)


class _Unpickler(pickle.Unpickler):
    """It makes only the engine's classes and plain containers, since a data folder may come from anywhere."""

    def __init__(self, data: bytes, shared: Mapping[str, object]) -> None:
        super().__init__(_Pieces(data))
        self._shared = shared

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (__name__, _Shared.__name__):
            return self._shared.__getitem__
        if name in _PLAIN.get(module, ()):
            return super().find_class(module, name)
        found = vars(import_module(module)).get(name) if module.startswith(f"{engine.__name__}.") else None
        if not (isinstance(found, type) and found.__module__ == module):
            raise pickle.UnpicklingError(f"a checkpoint may not hold {module}.{name}")
        return found


class _Pieces:
    """Reading through Python code gives other threads their chance at the GIL, between frames and within arrays."""

    def __init__(self, data: bytes) -> None:
        self._rest, self._read_s = memoryview(data), time.perf_counter()

    def read(self, size: int) -> bytes:
        if time.perf_counter() > self._read_s + _LONG_S:  # replies have waited, and each needs the GIL several times
            time.sleep(_LONG_S)
        self._read_s = time.perf_counter()
        piece, self._rest = self._rest[:size], self._rest[size:]
        return piece.tobytes()

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer)
        for start in range(0, len(view), _READ_BYTES):
            piece = view[start : start + _READ_BYTES]
            piece[:] = self.read(len(piece))
        return len(view)

    def readline(self) -> bytes:
        raise pickle.UnpicklingError("a checkpoint has no lines")
