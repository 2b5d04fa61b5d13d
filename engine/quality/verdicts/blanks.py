"""Judging a blank by what was carried over into it."""

from collections.abc import Mapping, Sequence
from itertools import islice
from statistics import median

from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.peptide import Peptide, split_charge
from pepstream.engine.quality.verdicts.measures import Peak, RunMeasures
from pepstream.engine.quality.verdicts.options import QualityOptions
from pepstream.engine.quality.verdicts.records import EarlierRun, Finding
from pepstream.engine.text.wording import counted

_LOOK_BACK_RUNS = 10
_FEWEST_SHARED = 2  # a wrong match hardly ever falls on one of another run's strongest precursors
# One ion may fit by chance, but hardly four of so few.
_TRACED_PRECURSORS, _TRACED_PPM, _FEWEST_TRACED = 50, 10, 4
_ADVICE = "Wash the needle, the loop and the column, and run another blank."


def judge_blank(
    measures: RunMeasures, earlier: Sequence[EarlierRun], options: QualityOptions
) -> tuple[list[Finding], str | None]:
    """Also returns the run that its peptides came from. `earlier` has the latest last."""
    source = _source(measures, earlier)
    traced = _traced(measures, source[1]) if source else {}
    peptides = _peptides(measures) + len(traced) if source else int(measures.figures.get("sample_peptides", 0))
    found, few = f"This blank has {counted(peptides, 'peptide')}", peptides < options.carry_over_peptides
    if source is None:
        text = f"{found}, from none of the runs just before it. Check for carry-over, and its vial and solvent."
        return [] if few else [("fail" if peptides >= 5 * options.carry_over_peptides else "warn", text)], None
    name, theirs = source
    found += f" ({len(traced)} by their mass and time alone)" * bool(traced)
    if (percent := _area_percent({**measures.precursors, **traced}, theirs)) is not None:
        amount, heavy = f"at {percent:,.2f}% of their areas there", percent > options.carry_over_percent
        if few and not heavy:  # few alone is no proof: a simple standard leaves no more, however much stays behind
            return [], None
    else:  # a run's number of peptides falls more slowly than its amount
        percent = 100 * peptides / max(_peptides(theirs), 1)
        amount, heavy = f"{percent:.0f}% as many as it had", percent > 10 * options.carry_over_percent
    return [("fail" if heavy and not few else "warn", f"{found}: carry-over from {name}, {amount}. {_ADVICE}")], name


def _peptides(measures: RunMeasures) -> int:
    return int(measures.figures.get("sample_peptides", 0) + measures.figures.get("standard_peptides", 0))


def _traced(blank: RunMeasures, source: RunMeasures) -> dict[str, Peak]:
    """The source's strongest precursors that the blank's MS1 scans show, though they were not identified there."""
    reach_s = max(2 * source.figures.get("peak_width_s", 0), 0.01 * source.figures.get("duration_s", 0))
    traced: dict[str, Peak] = {}
    ions = list(blank.ions)
    for name, (rt_s, area) in islice(source.precursors.items(), _TRACED_PRECURSORS * bool(blank.ions)):
        proforma, charge = split_charge(name)
        if name in blank.precursors or rt_s is None or not (area and charge):
            continue
        mz = mz_of(Peptide.parse(proforma).mass_da, charge) * (1 + 1e-6 * source.figures.get("mass_error_ppm", 0))
        for ion in ions:
            own_mz, own_charge, apex_s, own_area = ion
            if own_charge == charge and abs(own_mz / mz - 1) < 1e-6 * _TRACED_PPM and abs(apex_s - rt_s) < reach_s:
                traced[name] = apex_s, own_area
                ions.remove(ion)  # it is no evidence for an isomer too
                break
    return traced if len(traced) + len(blank.precursors.keys() & source.precursors.keys()) >= _FEWEST_TRACED else {}


def _area_percent(blank: Mapping[str, Peak], source: RunMeasures) -> float | None:
    areas = [(area, source.precursors[ion][1]) for ion, (_, area) in blank.items() if ion in source.precursors]
    percents = [100 * own / other for own, other in areas if own and other]
    return median(percents) if len(percents) >= _FEWEST_SHARED else None


def _source(blank: RunMeasures, earlier: Sequence[EarlierRun]) -> tuple[str, RunMeasures] | None:
    """Among runs that are alike, the latest. What stays behind is the strongest, which is what measures keep."""
    runs = [
        (run.name, run.measures) for run in earlier[-_LOOK_BACK_RUNS:] if run.measures and run.sample_type != "blank"
    ]
    shared = [len(blank.precursors.keys() & each.precursors.keys()) + len(_traced(blank, each)) for _, each in runs]
    enough = max(_FEWEST_SHARED, 0.1 * len(blank.precursors), 0.7 * max(shared, default=0))
    return next((run for run, count in zip(runs[::-1], shared[::-1], strict=True) if count >= enough), None)
