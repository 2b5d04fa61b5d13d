"""What a method's QC runs gave while the instrument was well."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from pepstream.engine.quality.progress import Progress
from pepstream.engine.quality.verdicts.charted import FIGURES, Figure
from pepstream.engine.quality.verdicts.measures import Peak, RunMeasures
from pepstream.engine.quality.verdicts.records import EarlierRun, History
from pepstream.engine.quality.verdicts.references import pick_references, reference_figures

_LEARNED_RUNS = 10  # and then no more, since a baseline that moved on would follow a slow decline
_SETTLED_RUNS = 5  # until then a warning may be the baseline's fault, so runs with one count too
_FEWEST_FOR_SIGNED = 3  # with fewer, one odd run would be the standard for all later ones


@dataclass(frozen=True, slots=True)
class Usual:
    """A figure's median, and the standard deviation expected of a new run, both as `Figure.scaled` gives them."""

    centre: float
    scatter: float


@dataclass(frozen=True, slots=True)
class Baseline:
    """`runs` names those that it rests on. `references` are its reference peptides, with their times and areas."""

    runs: tuple[str, ...]
    pinned: bool
    usual: Mapping[str, Usual]
    references: Mapping[str, Peak]
    progress: Progress

    def figures_of(self, measures: RunMeasures) -> dict[str, float]:
        """A run's figures, with those that rest on the reference peptides."""
        return {**measures.figures, **reference_figures(measures, self.references)}


def qc_runs(history: History, method: str | None) -> list[EarlierRun]:
    """Those of a method since the last new baseline, the earliest first."""
    runs = history.since_new_baseline()
    return [run for run in runs if run.sample_type == "qc" and (run.method or "") == (method or "")]


def baseline_of(history: History, method: str | None) -> Baseline | None:
    """Of the method's QC runs since the last new baseline: those that are pinned, or else the first ten good ones."""
    runs = [run for run in qc_runs(history, method) if run.measures and run.measures.figures.get("peptides")]
    chosen = [run for run in runs if run.pinned]
    if not (pinned := bool(chosen)):
        for run in runs:
            good = run.verdict == "pass" or (run.verdict == "warn" and len(chosen) < _SETTLED_RUNS)
            if good and len(chosen) < _LEARNED_RUNS:
                chosen.append(run)
    if not (measures := [run.measures for run in chosen if run.measures]):
        return None
    references = pick_references(measures)
    rows = [{**each.figures, **reference_figures(each, references)} for each in measures]
    usual = {}
    for figure in FIGURES:
        values = [figure.scaled(row[figure.key]) for row in rows if figure.key in row]
        if len(values) >= (_FEWEST_FOR_SIGNED if figure.signed and not pinned else 1):
            usual[figure.key] = _usual(values, _least_scatter(figure, rows))
    progress = Progress.median([each.progress for each in measures])
    return Baseline(tuple(run.name for run in chosen), pinned, usual, references, progress)


def _usual(values: list[float], least_scatter: float) -> Usual:
    """The median deviation finds the outliers. It is too erratic in a few runs to give the scatter as well."""
    centre = median(values)
    reach = 4 * max(1.4826 * median(abs(value - centre) for value in values), least_scatter)
    squares = [(value - centre) ** 2 for value in values if abs(value - centre) <= reach]
    scatter = math.sqrt(sum(squares) / max(len(squares) - 1, 1))
    return Usual(centre, max(scatter, least_scatter) * math.sqrt(1 + 1 / len(values)))  # the centre is uncertain too


def _least_scatter(figure: Figure, rows: Sequence[Mapping[str, float]]) -> float:
    """Few peptides, a coarse analyzer and a long gradient each scatter more."""

    def typical(key: str) -> float:
        return median([row[key] for row in rows if key in row] or [0.0])

    match figure.key:
        case "peptides":
            return math.hypot(figure.least_scatter, 0.5 / math.sqrt(typical("peptides")))
        case "mass_error_ppm":
            return max(figure.least_scatter, 0.3 * typical("mass_scatter_ppm"))
        case "retention_shift_s":
            return max(figure.least_scatter, 0.01 * typical("duration_s"))
    return figure.least_scatter
