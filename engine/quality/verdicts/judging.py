"""The verdict on a run of any type."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from statistics import median
from typing import Any

from pepstream.engine.quality.kinds import ALERT_KINDS
from pepstream.engine.quality.verdicts.baseline import baseline_of, qc_runs
from pepstream.engine.quality.verdicts.blanks import judge_blank
from pepstream.engine.quality.verdicts.charted import FIGURES
from pepstream.engine.quality.verdicts.measures import RunMeasures
from pepstream.engine.quality.verdicts.options import QualityOptions
from pepstream.engine.quality.verdicts.records import EarlierRun, Finding, History, Outcome, Point, RunVerdict
from pepstream.engine.quality.verdicts.standards import judge_standard
from pepstream.engine.text.wording import counted

_WORST_FIRST: tuple[Outcome, ...] = ("fail", "warn", "pass")
_LOST_SHARE = 0.05  # of a run's time: a failure that ended sooner is only a warning
_FEW_PEPTIDES, _MANY_SCANS = 10, 200
_YIELD_ADVICE = "Check the injection, the spray, the calibration and the FASTA."
_NOT_OF_THE_RUN = ("service_lagging", "qc_failing")  # the service's own trouble, and a forecast of this verdict


def judge_run(
    sample_type: str,
    measures: RunMeasures,
    alerts: Iterable[Mapping[str, Any]],
    history: History,
    options: QualityOptions,
    *,
    method: str | None,
) -> RunVerdict:
    """`alerts` are the run's, with their recoveries, as the store lists them. `method` is the run's own."""
    figures, earlier, alerts = measures.figures, history.in_order(), list(alerts)
    points = {each.key: Point(figures[each.key]) for each in FIGURES if each.key in figures}
    findings = list(_of_alerts(alerts, measures, _ran_to_its_end(measures, earlier, method)))
    baseline = source = None
    if not figures.get("scans"):
        findings.append(("fail", "The run has no scans in positive mode. Check the method and the instrument's queue."))
    elif sample_type != "blank" and not figures.get("peptides"):
        findings.append(_nothing_identified(sample_type, measures, alerts))
    elif sample_type != "blank" and figures["peptides"] < _FEW_PEPTIDES and figures.get("ms2", 0) >= _MANY_SCANS:
        text = f"{figures['ms2']:,.0f} MS2 scans gave only {counted(int(figures['peptides']), 'peptide')}."
        findings.append(("warn", f"{text} {_YIELD_ADVICE}"))
    if sample_type == "qc":
        baseline = baseline_of(history, method)
        before = [run.measures for run in qc_runs(history, method) if run.measures]
        charted, points = judge_standard(measures, baseline, before, options)
        findings += charted
        if baseline is None:
            findings.append(("pass", "This method has no baseline yet, so only alerts and fixed limits were judged."))
    elif sample_type == "blank":
        carried, source = judge_blank(measures, earlier, options)
        findings = carried + findings
    else:
        findings += _of_health(history)
    findings.sort(key=lambda finding: _WORST_FIRST.index(finding[0]))
    verdict = findings[0][0] if findings else "pass"
    return RunVerdict(verdict, [text for _, text in findings], points, list(baseline.runs if baseline else ()), source)


def _nothing_identified(sample_type: str, measures: RunMeasures, alerts: Sequence[Mapping[str, Any]]) -> Finding:
    """A method that cannot be searched says nothing against the instrument."""
    if not measures.figures.get("ms2") or any(alert["kind"] == "dia" for alert in alerts):
        text = "The run has no DDA scans to identify peptides from. Check the method and the injection."
        return "fail" if sample_type == "qc" else "warn", text
    return "fail", f"No peptide was identified. {_YIELD_ADVICE}"


def _of_alerts(alerts: Sequence[Mapping[str, Any]], measures: RunMeasures, complete: bool) -> Iterator[Finding]:
    kinds = dict.fromkeys(alert["kind"] for alert in alerts if alert["active"])
    if "calibration_lost" in kinds:  # it says all that the lesser one does
        kinds.pop("calibration_drift", None)
    if "dia" in kinds:  # that little matches is then no fault of the run
        kinds.pop("wrong_search", None)
    for kind in kinds:
        if kind in _NOT_OF_THE_RUN or kind not in ALERT_KINDS:
            continue
        own = [alert for alert in alerts if alert["kind"] == kind]
        first, lasted_s, began_s = next(alert for alert in own if alert["active"]), 0.0, None
        for alert in own:
            if began_s is not None and alert.get("rt_s") is not None:
                lasted_s += abs(alert["rt_s"] - began_s)
            began_s = alert.get("rt_s") if alert["active"] else None
        lasting = own[-1]["active"] and not (kind == "acquisition_stopped" and complete)
        long = lasted_s > _LOST_SHARE * measures.figures.get("duration_s", 0)
        when = "" if first.get("rt_s") is None else f"At {first['rt_s'] / 60:.1f} min: "
        ending = "" if own[-1]["active"] else f" It recovered{f' after {lasted_s:,.0f} s' if lasted_s >= 1 else ''}."
        outcome: Outcome = "fail" if ALERT_KINDS[kind].ruins_run and (lasting or long) else "warn"
        yield outcome, f"{when}{first['message']}{ending}"


def _ran_to_its_end(measures: RunMeasures, earlier: Sequence[EarlierRun], method: str | None) -> bool:
    """Whether it is as long as the method's other runs, so that silence only means that it was closed late."""
    alike = [run.measures.figures for run in earlier if run.measures and (run.method or "") == (method or "")]
    durations_s = [figures["duration_s"] for figures in alike if "duration_s" in figures]
    return bool(durations_s) and measures.figures.get("duration_s", 0) >= 0.95 * median(durations_s)


def _of_health(history: History) -> list[Finding]:
    """The latest QC run speaks for the instrument, unless it has been serviced since."""
    standards = [run for run in history.since_new_baseline() if run.sample_type == "qc" and run.verdict]
    findings: list[Finding] = []
    if standards and standards[-1].verdict == "fail":
        findings.append(("warn", f"The last QC run before it, {standards[-1].name}, failed. Check that run's reasons."))
    last = history.in_order()[-1:]
    if last and last[0].sample_type == "blank" and last[0].verdict == "fail":
        findings.append(("warn", f"The blank just before it, {last[0].name}, failed. Check this run for carry-over."))
    return findings
