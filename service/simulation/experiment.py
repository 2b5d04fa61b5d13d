"""Running a sample under a set of policies."""

import csv
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pepstream.adapters.virtual.instrument import Instrument, Method
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.config import POLICIES
from pepstream.engine.search.searcher import Searcher
from pepstream.service.simulation.acquisition import Injections
from pepstream.service.simulation.scorecard import Scorecard

RECOMMENDED = ("exclude", "triage", "carry-over")
NAMES = ("topn", "feedback", *POLICIES)

TUNED = Method(top_n=40, exclusion_s=60, max_injection_ms=32)  # see tests/benchmarks/feedback.py
# Policies move the time to fainter ions, which need longer injection times. Tuned on other seeds than the benchmark's.
_CLOSE_OUT_INJECTION_MS, _TRIAGE_INJECTION_MS, _TRIAGE_TOP_N = 45.0, 80.0, 6
CARRY_OVER_INJECTION_MS, _TRIAGE_CARRY_OVER_INJECTION_MS = 120.0, 160.0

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


def policy_table(name: str, *, tmt: bool = False, targets: bool = False) -> dict[str, Any]:
    """The [feedback] table for a name such as `topn`, `feedback` or `exclude+retry`."""
    table: dict[str, Any] = {"exclude": False}
    for part in name.split("+"):
        if part not in NAMES:
            raise InputError(f"unknown policy {part!r}: choose from {', '.join(NAMES)}, or join some with +")
        # Triage's requests would compete with those for the targets.
        recommended = ["include" if targets and each == "triage" else each for each in RECOMMENDED] + ["ms3"] * tmt
        table |= dict.fromkeys({"topn": [], "feedback": recommended}.get(part, [part]), True)
    return table


def with_tuned_method(experiment: Experiment, table: Mapping[str, Any]) -> Experiment:
    on = {name for name, value in table.items() if value is not False}
    method, later_injection_ms = experiment.method, CARRY_OVER_INJECTION_MS
    if "triage" in on:
        method = replace(method, top_n=_TRIAGE_TOP_N, max_injection_ms=_TRIAGE_INJECTION_MS)
        later_injection_ms = _TRIAGE_CARRY_OVER_INJECTION_MS
    elif "close-out" in on:
        method = replace(method, max_injection_ms=_CLOSE_OUT_INJECTION_MS)
    return replace(experiment, method=method, later_injection_ms=later_injection_ms if "carry-over" in on else None)


def simulate(searcher: Searcher, experiment: Experiment, table: Mapping[str, Any], folder: Path = Path()) -> Scorecard:
    """Inject one sample `experiment.runs` times. Paths in `table` are relative to `folder`."""
    each = experiment
    sample = Sample(
        searcher.proteome, each.minutes, each.seed, tmt=each.tmt, complexity=each.complexity, load=each.load
    )
    targets = _choose_targets(sample, each.targets, each.seed)
    method = replace(each.method, ms3_always=each.tmt and table.get("ms3", False) is False)
    later = replace(method, max_injection_ms=each.later_injection_ms or method.max_injection_ms)
    scorecard = Scorecard({sample.peptides[sample.ions.peptide[ion]] for ion in targets})

    with tempfile.TemporaryDirectory(prefix="pepstream-") as scratch:
        if targets and (include := table.get("include")):
            _write_targets(path := Path(scratch, "targets.csv"), sample, targets)
            table = {**table, "include": {**({} if include is True else include), "targets": str(path)}}
        injections = Injections(searcher, table, folder)
        for number in range(each.runs):
            instrument = Instrument(sample, later if number else method, 1000 * each.seed + number, each.drift)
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
