"""What workers do to judge a closed run. Each job may be done twice."""

import json
import logging
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from pepstream.adapters.protocol import MAX_NAME_LENGTH
from pepstream.engine.confidence.final import Report
from pepstream.engine.errors import InputError
from pepstream.engine.quality.verdicts import (
    Baseline,
    EarlierRun,
    History,
    QualityOptions,
    RunMeasures,
    RunVerdict,
    baseline_of,
    judge_run,
    measure_run,
    sample_type_of,
)
from pepstream.engine.quantities.amounts import Quantities
from pepstream.engine.quantities.measurements import Measurements
from pepstream.engine.results import Result
from pepstream.service.server.options import DEFAULT_PROFILE
from pepstream.service.store.measuring import final_quantities
from pepstream.service.store.quality import QualityStore, RunQuality
from pepstream.service.store.reader import RunInfo, Store, unix_time
from pepstream.service.store.rows import to_json

log = logging.getLogger(__name__)

_MEASURES = "measures"  # an attachment
_LATEST_RUNS = 20
_FIRST_GOOD_RUNS = 20  # of each verdict: more than any baseline is learned from


def method_of(metadata: Mapping[str, Any], profile: str | None = None) -> str | None:
    """Runs that name no method are told apart by their profile, since another search finds other numbers."""
    method = metadata.get("method")
    if isinstance(method, str) and method.strip():
        return method.strip()[:MAX_NAME_LENGTH]
    return None if profile in (None, DEFAULT_PROFILE) else profile


def judge(data_dir: Path, name: str, options: QualityOptions, failure: str | None = None) -> RunQuality | None:
    """Store the verdict on a closed run. None if it was opened again or deleted meanwhile."""
    store, verdicts = Store(data_dir), QualityStore(data_dir)
    if (info := store.find(name)) is None or not info.closed or info.pruning or info.superseded_by:
        return None
    run = _about(info.name, info.instrument, info.metadata, info.profile, info.acquired_at or info.opened_at)
    run = replace(run, run_id=info.id, closed_at=info.closed_at)
    alerts, measures = store.alerts(name), None
    try:
        measures = _measure(store, info)
        verdict = judge_run(run.sample_type, measures, alerts, _history(verdicts, run), options, method=run.method)
    except InputError:  # the store's trouble, which may pass
        if store.find(name) != info:
            return None
        raise
    except Exception as error:  # a gate must not wait for ever
        log.exception("run %r could not be judged", name)
        verdict = RunVerdict("warn", [f"The run could not be judged, by a fault in the service ({error!r})."])
    if store.find(name) != info:
        return None
    run = replace(with_verdict(run, measures or RunMeasures(), verdict), alerts=_each_kind(alerts))
    if failure:
        run = replace(run, verdict="fail", reasons=[failure, *run.reasons], failed_file=_file_of(info.metadata, name))
    return verdicts.put(run, measures and measures.to_dict())


def measures_attachment(
    results: Sequence[Result], report: Report, quantities: Quantities, measured: Measurements
) -> dict[str, bytes]:
    """What the close stores so that `judge` need not read the scans again. If it fails, `judge` will say why."""
    try:
        measures = measure_run(results, report, quantities.precursors, measured.features)
        return {_MEASURES: to_json(measures.to_dict()).encode()}
    except Exception:
        return {}


def with_verdict(run: RunQuality, measures: RunMeasures, verdict: RunVerdict) -> RunQuality:
    """The engine's verdict as the store keeps it."""
    limits = {
        key: {what: value for what, value in asdict(point).items() if what != "value" and value is not None}
        for key, point in verdict.points.items()
        if run.sample_type == "qc"
    }
    figures = {**measures.figures, **{key: point.value for key, point in verdict.points.items()}}
    figures = {key: float(f"{value:.5g}") if isinstance(value, float) else value for key, value in figures.items()}
    return replace(run, verdict=verdict.verdict, reasons=list(verdict.reasons), measures=figures, limits=limits)


def failed_file(name: str, instrument: str | None, metadata: Mapping[str, Any], failure: str) -> RunQuality:
    """The record of a file that gave no run."""
    run = _about(name, instrument, metadata, None, unix_time(metadata.get("acquired_at")) or time.time())
    return replace(run, reasons=[failure], failed_file=_file_of(metadata, name))


def baseline_for(data_dir: Path, instrument: str | None, metadata: Mapping[str, Any], profile: str) -> Baseline | None:
    """What a QC run that is open now will be held against."""
    run = _about("", instrument, metadata, profile, unix_time(metadata.get("acquired_at")) or time.time())
    return baseline_of(_history(QualityStore(data_dir), run), run.method)


def _about(
    name: str, instrument: str | None, metadata: Mapping[str, Any], profile: str | None, at: float
) -> RunQuality:
    method, synthetic = method_of(metadata, profile), metadata.get("synthetic") is True
    return RunQuality(name, instrument, method, sample_type_of(metadata), at, "fail", synthetic=synthetic)


def _file_of(metadata: Mapping[str, Any], name: str) -> str:
    return str(metadata.get("file") or name)


def _measure(store: Store, info: RunInfo) -> RunMeasures:
    if measured := store.attachment(info.name, _MEASURES):
        return RunMeasures.from_dict(json.loads(measured))
    verdicts = list(store.verdicts(info.name).values())
    report = Report(verdicts, store.peptides(info.name), store.protein_groups(info.name), [], "")
    precursors = final_quantities(store, info).precursors
    return measure_run(store.results(info.name, peaks=not info.peaks_removed), report, precursors)


def _history(store: QualityStore, run: RunQuality) -> History:
    """As much of the instrument's past as can bear on this run."""
    renewals = [note.at for note in store.notes(run.instrument) if note.new_baseline]
    start = max((at for at in renewals if at <= run.acquired_at), default=-math.inf)
    end = min((at for at in renewals if at > run.acquired_at), default=math.inf)
    just_after = math.nextafter(run.acquired_at, math.inf)  # copies of one file have one time

    def others(**chosen: Any) -> list[RunQuality]:
        found = store.history(run.instrument, **chosen)
        return [each for each in found if each.run_id is None or each.run_id != run.run_id]

    standards = others(sample_type="qc", method=run.method, since=start, before=end) if run.sample_type == "qc" else []
    # An old file that is searched late is better held against later runs than against none.
    earlier = [each for each in standards if each.acquired_at < just_after] or standards
    chosen = [
        *others(before=just_after, limit=_LATEST_RUNS),
        *others(sample_type="qc", before=just_after, limit=2),
        *earlier[-_LATEST_RUNS:],
        *[each for each in earlier if each.verdict == "pass"][:_FIRST_GOOD_RUNS],
        *[each for each in earlier if each.verdict == "warn"][:_FIRST_GOOD_RUNS],
        *(each for each in standards if each.pinned),
    ]
    by_id = {each.id: each for each in chosen if each.run_id is not None or each.name != run.name}
    return History([_earlier_run(store, by_id[n]) for n in sorted(by_id)], [start] if start > -math.inf else [])


def _earlier_run(store: QualityStore, run: RunQuality) -> EarlierRun:
    """A file's trouble says nothing of the instrument, so such a run has no verdict here."""
    details, verdict = store.details(run.id), None if run.failed_file else run.verdict
    measures = RunMeasures.from_dict(details) if details and (verdict or run.sample_type != "qc") else None
    return EarlierRun(run.name, run.sample_type, run.method, run.acquired_at, measures, verdict, run.pinned)


def _each_kind(alerts: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Each kind as it was last raised, and whether it lasted to the end."""
    raised = {alert["kind"]: alert for alert in alerts if alert["active"]}
    active = {alert["kind"]: alert["active"] for alert in alerts}
    return [
        {"kind": kind, "message": alert["message"], "rt_s": alert.get("rt_s"), "active": active[kind]}
        for kind, alert in raised.items()
    ]
