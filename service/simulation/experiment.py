"""Running a sample under a set of policies."""

import csv
import math
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from pepstream.adapters.virtual.instrument import Instrument
from pepstream.adapters.virtual.method import Method
from pepstream.adapters.virtual.picking import Fragmented
from pepstream.adapters.virtual.proteins import make_proteome, random_proteome
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.config import POLICIES, carries_over
from pepstream.engine.search.searcher import Searcher
from pepstream.service.simulation.acquisition import Injections
from pepstream.service.simulation.libraries import acquire_source, cached_library, write_library
from pepstream.service.simulation.scorecard import Scorecard

RECOMMENDED = ("exclude", "schedule", "earlier-runs")
NAMES = ("topn", "feedback", *POLICIES)

# The fair baseline, which tests/benchmarks/topn.py tunes.
TUNED = Method(
    top_n=100,
    cycle_s=1.5,
    exclusion_s=20,
    apex_growth=1.1,
    one_charge=True,
    max_injection_ms=32,
    iterative_s=15,
    sends_intensity=False,
)
# Policies move the time to fainter ions, which need longer injection times. Tuned on other seeds than the benchmark's.
_TRIAGE_INJECTION_MS, _TRIAGE_CYCLE_S = 80.0, 0.6
CARRY_OVER_INJECTION_MS, _TRIAGE_CARRY_OVER_INJECTION_MS = 120.0, 160.0

LIBRARY_FRACTIONS, _LIBRARY_SEED = 6, 2**32  # no trial can have that seed

_TARGET_FLUX = (40.0, 200.0)  # from about the limit of detection to well below what top-N reaches in a busy cycle


@dataclass(frozen=True)
class Experiment:
    """All that two arms of a comparison have in common."""

    minutes: float = 5.0
    seed: int = 1
    runs: int = 1
    method: Method = TUNED
    later_injection_ms: float | None = None  # the maximum injection time from the second run on, if it differs
    drift: float = 0.01
    tmt: bool = False
    targets: int = 0
    complexity: float = 1.0
    load: float = 1.0
    proteins: int | None = None  # in the sample, whose database has twice as many; by default as suits the run's length
    fractions: int = 0  # inject each of so many fractions, in the place of the whole digest
    batch: bool = False  # the runs are replicates, so no run excludes what an earlier one had

    def proteome(self) -> Proteome:
        """The synthetic database."""
        return random_proteome(2 * self.proteins) if self.proteins else make_proteome(self.minutes)

    def samples(self, proteome: Proteome) -> Iterator[Sample]:
        """What each run injects. All seeds give samples of one kind."""
        count = self.fractions or 1
        for number in range(count):
            sample = Sample(
                proteome,
                self.minutes,
                self.seed,
                tmt=self.tmt,
                complexity=self.complexity,
                load=self.load,
                kind=0,
                proteins=self.proteins,
                fraction=(number, count),
            )
            yield from [sample] * self.runs

    def instruments(self, proteome: Proteome) -> Iterator[Instrument]:
        """One for each run. Take the next only when a run has ended, since iterative exclusion rests on it."""
        method, last = replace(self.method, iterative_s=0) if self.batch else self.method, None
        later = replace(method, max_injection_ms=self.later_injection_ms or method.max_injection_ms)
        earlier: list[Fragmented] = []
        for number, sample in enumerate(self.samples(proteome)):
            again = last is not None and last.sample is sample
            earlier = earlier + last.fragmented if last and again else []
            last = Instrument(
                sample, later if again else method, 1000 * self.seed + number, self.drift, earlier=earlier
            )
            yield last


SCALES = {"small": Experiment(), "human": Experiment(minutes=20, proteins=10_000)}


def policy_table(name: str, *, tmt: bool = False, targets: bool = False) -> dict[str, Any]:
    """The [feedback] table for a name such as `topn`, `feedback` or `exclude+retry`."""
    table: dict[str, Any] = {"exclude": False}
    for part in name.split("+"):
        if part not in NAMES:
            raise InputError(f"unknown policy {part!r}: choose from {', '.join(NAMES)}, or join some with +")
        recommended = [*RECOMMENDED, *["include"] * targets, *["ms3"] * tmt]
        table |= dict.fromkeys({"topn": [], "feedback": recommended}.get(part, [part]), True)
    return table


def with_tuned_method(experiment: Experiment, table: Mapping[str, Any]) -> Experiment:
    """With the method that suits these policies. Without any, the instrument runs by itself, whatever the route."""
    on = {name for name, value in table.items() if value is not False}
    method, later_injection_ms = experiment.method, CARRY_OVER_INJECTION_MS
    if not on:
        method = replace(method, route="tables")
    elif "ms3" in on and method.route == "tables":
        raise InputError("a table cannot ask for an MS3: the ms3 policy needs the route custom-scans")
    if "triage" in on:
        method = replace(
            method, cycle_s=_TRIAGE_CYCLE_S, max_injection_ms=_TRIAGE_INJECTION_MS, precursor_ions=math.inf
        )
        later_injection_ms = _TRIAGE_CARRY_OVER_INJECTION_MS
    if not carries_over(table):
        return replace(experiment, method=method)
    return replace(experiment, method=replace(method, iterative_s=0), later_injection_ms=later_injection_ms)


def with_schedule(
    table: Mapping[str, Any], experiment: Experiment, aim: str, library: Callable[[], Path] | None
) -> dict[str, Any]:
    """With the scheduler's options, if it is on without any. A batch has its own aim and library."""
    if table.get("schedule") is not True:
        return dict(table)
    options = {"aim": "batch" if experiment.batch else aim, "route": experiment.method.route}
    if experiment.batch:
        return {**table, "schedule": options, "earlier-runs": False}
    return {**table, "schedule": options | ({"library": str(library().absolute())} if library else {})}


def lab_library(searcher: Searcher, experiment: Experiment, cache_dir: Path | None = None) -> Path:
    """That of another sample of the experiment's kind, whose fractions were acquired by top-N on the same gradient."""
    fractions = Experiment(
        float(experiment.minutes),  # 20 and 20.0 must give one key
        _LIBRARY_SEED,
        method=replace(TUNED, route="tables", faims_v=experiment.method.faims_v),
        tmt=experiment.tmt,
        complexity=experiment.complexity,
        load=experiment.load,
        proteins=experiment.proteins,
        fractions=LIBRARY_FRACTIONS,
    )
    return cached_library(searcher, fractions.instruments(searcher.proteome), repr(fractions), cache_dir)


def simulate(searcher: Searcher, experiment: Experiment, table: Mapping[str, Any], folder: Path = Path()) -> Scorecard:
    """Acquire all runs of an experiment under the policies of a [feedback] table, whose paths start at `folder`.

    With the scheduler's aim `batch` and no library, the first run is the instrument's own, and becomes the library.
    """
    ms3_always = experiment.tmt and table.get("ms3", False) is False
    experiment = replace(experiment, method=replace(experiment.method, ms3_always=ms3_always))
    instruments = experiment.instruments(searcher.proteome)
    sample = (first := next(instruments)).sample
    targets = _choose_targets(sample, experiment.targets, experiment.seed) if experiment.targets else []
    scorecard = Scorecard(searcher.proteome, {sample.peptides[sample.ions.peptide[ion]] for ion in targets})

    with tempfile.TemporaryDirectory(prefix="pepstream-") as scratch:
        if targets and (include := table.get("include")):
            _write_targets(path := Path(scratch, "targets.csv"), sample, targets)
            table = {**table, "include": {**({} if include is True else include), "targets": str(path)}}
        schedule = table.get("schedule")
        if isinstance(schedule, Mapping) and schedule.get("aim") == "batch" and "library" not in schedule:
            source, run = acquire_source(searcher, Injections(searcher, {**table, "schedule": False}), first, "first")
            scorecard.add(first, run)
            write_library([source], path := Path(scratch, "library.tsv"))
            table = {**table, "schedule": {**schedule, "library": str(path)}}
        else:
            instruments = chain([first], instruments)
        injections = Injections(searcher, table, folder)
        for instrument in instruments:
            scorecard.add(instrument, injections.acquire(instrument))
    return scorecard


def _choose_targets(sample: Sample, count: int, seed: int) -> list[int]:
    """The strongest ions of faint, unmodified peptides."""
    ions = sample.ions
    plain = np.flatnonzero((ions.shift_da == 0) & (ions.charge > 1) & ~ions.missed)
    strongest = {int(ions.peptide[ion]): int(ion) for ion in plain[ions.flux[plain].argsort()]}
    faint = sorted(ion for ion in strongest.values() if _TARGET_FLUX[0] < ions.flux[ion] < _TARGET_FLUX[1])
    return [faint[i] for i in np.random.default_rng(seed).permutation(len(faint))[:count]]


def _write_targets(path: Path, sample: Sample, targets: Sequence[int]) -> None:
    """With the times of a column that has not drifted."""
    ions = sample.ions
    rows = [(sample.peptides[ions.peptide[i]], ions.charge[i], ions.apex[i] * sample.duration_s) for i in targets]
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([("peptide", "charge", "rt_s"), *rows])
