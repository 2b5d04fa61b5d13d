"""Judging a blank by what was carried over into it."""

from collections.abc import Sequence
from statistics import median

from pepstream.engine.quality.verdicts.measures import RunMeasures
from pepstream.engine.quality.verdicts.options import QualityOptions
from pepstream.engine.quality.verdicts.records import EarlierRun, Finding
from pepstream.engine.text.wording import counted

_LOOK_BACK_RUNS = 10
_FEWEST_SHARED = 2  # a wrong match hardly ever falls on one of another run's strongest precursors
_ADVICE = "Wash the needle, the loop and the column, and run another blank."


def judge_blank(
    measures: RunMeasures, earlier: Sequence[EarlierRun], options: QualityOptions
) -> tuple[list[Finding], str | None]:
    """Also returns the run that its peptides came from. `earlier` has the latest last."""
    source = _source(measures, earlier)
    peptides = _peptides(measures) if source else int(measures.figures.get("sample_peptides", 0))
    found, few = f"This blank has {counted(peptides, 'peptide')}", peptides < options.carry_over_peptides
    if source is None:
        text = f"{found}, from none of the runs just before it. Check for carry-over, and its vial and solvent."
        return [] if few else [("fail" if peptides >= 5 * options.carry_over_peptides else "warn", text)], None
    name, theirs = source
    if (percent := _area_percent(measures, theirs)) is not None:
        amount, heavy = f"at {percent:,.2f}% of their areas there", percent > options.carry_over_percent
        if few and not heavy:  # few alone is no proof: a simple standard leaves no more, however much stays behind
            return [], None
    else:  # a run's number of peptides falls more slowly than its amount
        percent = 100 * peptides / max(_peptides(theirs), 1)
        amount, heavy = f"{percent:.0f}% as many as it had", percent > 10 * options.carry_over_percent
    return [("fail" if heavy and not few else "warn", f"{found}: carry-over from {name}, {amount}. {_ADVICE}")], name


def _peptides(measures: RunMeasures) -> int:
    return int(measures.figures.get("sample_peptides", 0) + measures.figures.get("standard_peptides", 0))


def _area_percent(blank: RunMeasures, source: RunMeasures) -> float | None:
    areas = [
        (area, source.precursors[ion][1]) for ion, (_, area) in blank.precursors.items() if ion in source.precursors
    ]
    percents = [100 * own / other for own, other in areas if own and other]
    return median(percents) if len(percents) >= _FEWEST_SHARED else None


def _source(blank: RunMeasures, earlier: Sequence[EarlierRun]) -> tuple[str, RunMeasures] | None:
    """Among runs that are alike, the latest. What stays behind is the strongest, which is what measures keep."""
    runs = [
        (run.name, run.measures) for run in earlier[-_LOOK_BACK_RUNS:] if run.measures and run.sample_type != "blank"
    ]
    shared = [len(blank.precursors.keys() & measures.precursors.keys()) for _, measures in runs]
    enough = max(_FEWEST_SHARED, 0.1 * len(blank.precursors), 0.7 * max(shared, default=0))
    return next((run for run, count in zip(runs[::-1], shared[::-1], strict=True) if count >= enough), None)
