"""What workers do for the service, besides training and checkpoints. Each job may be done twice."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from pepstream.adapters.protocol import pack_decisions
from pepstream.engine.analysis import RunAnalysis
from pepstream.engine.confidence.final import judge
from pepstream.engine.feedback.prior_runs import summarize_run
from pepstream.engine.feedback.tables import standing
from pepstream.engine.quality.alerts import AlertOptions
from pepstream.engine.quantities.measurements import Measurements
from pepstream.engine.results import FEATURE_NAMES, Decision, Result
from pepstream.engine.settings import Settings
from pepstream.service.exports.matches import MATCHES, ScanMatch, finished, packed_matches, scan_columns
from pepstream.service.server import checkpoints, judging
from pepstream.service.store import closing, maintenance
from pepstream.service.store.drafts import Draft
from pepstream.service.store.measuring import Measurement
from pepstream.service.store.projects import LARGEST_VALUE_BYTES
from pepstream.service.store.quantities import MEASUREMENTS, QUANTITIES, packed, packed_measurements
from pepstream.service.store.reader import RunInfo, Store
from pepstream.service.store.replacing import UNSEARCHED, last_waiting
from pepstream.service.store.resuming import decisions_run_out

_NO_MZ = np.zeros(1)


@dataclass(frozen=True)
class LiveFigures:
    """What a run's close keeps of its live analysis."""

    counts: dict[str, int]
    snapshot: dict[str, Any]

    @classmethod
    def of(cls, analysis: RunAnalysis) -> Self:
        figures = analysis.figures
        counts = {
            "ms1": figures.ms1,
            "ms2": figures.ms2,
            "skipped": figures.skipped.total(),
            "identified": figures.psms,
        }
        return cls(counts, figures.snapshot())


def close_run(
    store: Store, name: str, live: LiveFigures | None, alerts: AlertOptions
) -> tuple[RunInfo, dict[str, Any]]:
    """The final pass, and its summary. It needs only the store, so a run can be closed whatever has changed since.

    Without `live` figures the run is replayed, which also finds the alerts of scans that were searched again.
    """
    info, proteins = store.run(name), store.proteins(name)
    settings = Settings.parse(info.settings)
    untold = []
    if live is None:
        analysis = checkpoints.replayed(store, checkpoints.AnalysisSetup(name, settings, alerts, info.metadata))
        live, told = LiveFigures.of(analysis), {alert["kind"]: alert["active"] for alert in store.alerts(name)}
        untold = [alert for alert in analysis.monitor.active if not told.get(alert.kind)]

    results, measured = _read_once(store, info)
    matched = [result for result in results if result.match]
    psms = [ScanMatch.of_stored(name, result) for result in matched]
    columns = finished(scan_columns(psms, settings), settings)
    report = judge({name: columns}, proteins, settings).report()
    judged = ((psm.seq, psm.match, verdict) for psm, verdict in zip(psms, report.verdicts, strict=True))
    quantities = measured.under(judged)
    report.notes += [*quantities.notes, *[UNSEARCHED] * bool(last_waiting(store, name))]
    summary = {
        "scans": info.scans,
        **live.counts,
        "decisions": info.last_decision,
        "psms": sum(verdict.accepted for verdict in report.verdicts),
        "peptides": sum(peptide.accepted for peptide in report.peptides),
        "proteins": sum(group.accepted for group in report.proteins),
        "precursors": len(quantities.precursors),
        "precursors_with_area": sum(each.area is not None for each in quantities.precursors),
        "fdr": settings.fdr,
        "rule": report.rule,
        "notes": report.notes,
    }
    attachments = judging.measures_attachment(results, report, quantities, measured)  # by the live verdicts
    for result, verdict in zip(matched, report.verdicts, strict=True):
        result.verdict = verdict
    attachments |= {checkpoints.CARRY_OVER: summarize_run(results)} if info.sample else {}
    attachments |= {QUANTITIES: packed(quantities), MEASUREMENTS: packed_measurements(measured)}
    if len(kept := packed_matches(columns)) < LARGEST_VALUE_BYTES:  # else a project makes them when it needs them
        attachments[MATCHES] = kept
    seqs, first = [psm.seq for psm in psms], store.publish if isinstance(store, Draft) else None
    closing.close_run(store.path.parent, name, seqs, report, summary, live.snapshot, attachments, untold, first)
    checkpoints.clear_unused(store)
    return info, summary


def _read_once(store: Store, info: RunInfo) -> tuple[list[Result], Measurements]:
    """All of a run's results, and what their peaks show. Of those, each scan keeps only the sum, as one peak."""
    kept = []

    def read() -> Iterator[Result]:
        for result in store.results(info.name, peaks=not info.peaks_removed, feature_names=FEATURE_NAMES):
            summed = np.add.reduce(result.scan.intensity, keepdims=True)
            kept.append(replace(result, scan=replace(result.scan, mz=_NO_MZ, intensity=summed, mobilities=None)))
            yield result

    measured = Measurement(store, info).measurements(info, results := read())
    deque(results, maxlen=0)  # a run with nothing to measure is still unread
    return kept, measured


def packed_decisions(
    data_dir: Path, name: str, after: int, only_standing: bool, last_stored: int, unstored: Sequence[Decision]
) -> bytes:
    """The answer to `decisions`: from the store up to the number `last_stored`, and from `unstored` above it."""
    store = Store(data_dir)

    def above(n: int) -> list[Decision]:
        stored = store.decisions(name, n, last_stored - n) if last_stored > n else []
        return [*stored, *(each for each in unstored if each.n > n)]

    if not only_standing:
        return pack_decisions(name, above(after))
    info = store.find(name)
    now_s = -math.inf if info is None or info.last_rt_s is None else info.last_rt_s
    run_out = min(decisions_run_out(store, info, now_s), last_stored) if info else 0
    needed = standing(above(run_out), now_s, after)
    return pack_decisions(name, needed, through=unstored[-1].n if unstored else last_stored)


def maintain(data_dir: Path, keep_peaks_days: float, keep_runs_days: float) -> None:
    store = Store(data_dir)
    checkpoints.clear_unused(store)
    maintenance.clear_leftovers(store)
    if keep_peaks_days or keep_runs_days:
        maintenance.apply_retention(store, keep_peaks_days, keep_runs_days)
