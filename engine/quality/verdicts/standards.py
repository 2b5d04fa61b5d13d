"""Judging a QC run by its control charts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from pepstream.engine.quality.verdicts.baseline import Baseline, Usual
from pepstream.engine.quality.verdicts.charted import FIGURES, Figure
from pepstream.engine.quality.verdicts.measures import RunMeasures
from pepstream.engine.quality.verdicts.options import QualityOptions
from pepstream.engine.quality.verdicts.records import Finding, Outcome, Point

_WARN, _FAIL = 3.0, 5.0  # standard deviations
_RUNS_OUTSIDE = 3  # in a row beyond the same warning limit: a failure
_RUNS_DECLINING = 5  # in a row more than halfway to it: a warning


def judge_standard(
    measures: RunMeasures, baseline: Baseline | None, earlier: Sequence[RunMeasures], options: QualityOptions
) -> tuple[list[Finding], dict[str, Point]]:
    """`earlier` are the method's QC runs before this one, the latest last."""
    figures = baseline.figures_of(measures) if baseline else measures.figures
    before = [baseline.figures_of(each) for each in earlier[1 - _RUNS_DECLINING :]] if baseline else []
    findings: list[Finding] = []
    points: dict[str, Point] = {}
    for figure in FIGURES:
        fixed = options.fixed_limits(figure.key)
        if figure.key not in figures:
            if any(fixed) and figure.key in _NEED_NO_BASELINE:
                findings.append(("warn", f"{figure.label} has a fixed limit, but could not be measured in this run."))
            continue
        point = _point(figure, figures[figure.key], baseline.usual.get(figure.key) if baseline else None, fixed)
        verdict, text = _judge_point(figure, point, before)
        points[figure.key] = replace(point, verdict=verdict)
        if verdict != "pass":
            findings.append((verdict, f"{figure.label}: {text}. {figure.advice or FIGURES[0].advice}"))
    return findings, points


_NEED_NO_BASELINE = {figure.key for figure in FIGURES} - {"retention_shift_s", "reference_area_percent"}


def _point(figure: Figure, value: float, usual: Usual | None, fixed: tuple[float | None, float | None]) -> Point:
    lowest, highest = fixed
    if figure.signed and highest:
        lowest = -highest
    if usual is None:
        return Point(value, fail_low=lowest, fail_high=highest)
    fail = min(_FAIL * usual.scatter, figure.always_fails)
    warn, centre = fail * _WARN / _FAIL, usual.centre
    warn_low = warn_high = None
    if figure.bad in ("low", "both"):
        warn_low = figure.unscaled(centre - warn)
        if not figure.only_warns:
            lowest = max(each for each in (lowest, figure.unscaled(centre - fail)) if each is not None)
    if figure.bad in ("high", "both"):
        warn_high = figure.unscaled(centre + warn)
        if not figure.only_warns:
            highest = min(each for each in (highest, figure.unscaled(centre + fail)) if each is not None)
    return Point(value, figure.unscaled(centre), warn_low, warn_high, lowest, highest)


def _judge_point(figure: Figure, point: Point, before: Sequence[Mapping[str, float]]) -> tuple[Outcome, str]:
    value, centre = point.value, point.centre
    text = figure.text(value) + ("" if centre is None else f", where the baseline has {figure.text(centre)}")
    for sign, limit in ((-1, point.fail_low), (1, point.fail_high)):
        if limit is not None and sign * (value - limit) > 0:
            return "fail", f"{text}; it fails {'above' if sign > 0 else 'below'} {figure.text(limit)}"
    limit = None if centre is None else point.warn_high if value > centre else point.warn_low
    if centre is None or limit is None:
        return "pass", ""
    start, end = figure.scaled(centre), figure.scaled(limit)
    values = [*(each[figure.key] for each in before if figure.key in each), value]
    ways = [(figure.scaled(each) - start) / (end - start) for each in values]  # 0 at the centre, 1 at the limit
    if len(ways) >= _RUNS_OUTSIDE and min(ways[-_RUNS_OUTSIDE:]) > 1 and not figure.only_warns:
        return "fail", f"{text}; {_RUNS_OUTSIDE} QC runs in a row were beyond the limit of {figure.text(limit)}"
    if ways[-1] > 1:
        return "warn", f"{text}; the limit is {figure.text(limit)}"
    if len(ways) >= _RUNS_DECLINING and min(ways) > 0.5:
        return "warn", f"{text}; {_RUNS_DECLINING} QC runs in a row were near the limit of {figure.text(limit)}"
    return "pass", ""
