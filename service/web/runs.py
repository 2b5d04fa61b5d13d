"""Answers about whole runs."""

from collections.abc import Mapping
from typing import Any

from pepstream.engine.quality.figures import RunFigures
from pepstream.engine.quality.kinds import sample_type_of
from pepstream.service.store.browse import alert_states
from pepstream.service.store.listing import ListedRun, ListedVerdict, listed_runs, listed_verdicts
from pepstream.service.store.quality import QualityStore, RunQuality
from pepstream.service.store.reader import RunInfo, Store
from pepstream.service.store.replacing import INFERENCE
from pepstream.service.store.second_look import stored_coverage
from pepstream.service.store.snapshot import moment_of
from pepstream.service.web.arguments import Arguments
from pepstream.service.web.caching import kept_for_runs
from pepstream.service.web.findings import finding_rows, survey_of, unfinished

_NO_PEAKS = "The peaks of this run were removed to save space. Its results are kept, but no spectrum can be shown."
_OF_VERDICT = (
    *("id", "name", "instrument", "method", "sample_type", "acquired_at", "verdict", "reasons", "failed_file"),
    *("synthetic", "stored", "pinned", "acknowledged_at", "holds_queue"),
)


def runs(store: Store, args: Arguments) -> dict[str, Any]:
    """Latest first, and apart from them the files that never became runs."""
    verdicts, alerts = listed_verdicts(store), alert_states(store)
    unread = (each.id for each in verdicts.values() if each.failed_file and not each.run_id)
    return {
        "runs": [_listed(run, verdicts.get(run.name), alerts.get(run.name, {})) for run in listed_runs(store)],
        "failed_files": list(map(without_scans, map(QualityStore(store.path.parent).get, unread))),
    }


def references(store: Store, args: Arguments) -> dict[str, Any]:
    """The closed runs, latest first."""
    closed = (run for run in listed_runs(store) if run.final)
    return {"runs": [{"name": run.name, "instrument": run.instrument, "final": run.final} for run in closed]}


def run(store: Store, args: Arguments) -> dict[str, Any]:
    info = store.run(args["run"])
    keys = ("settings", "fasta_files", "fasta_proteins", "metadata", "profile", "pepstream", "superseded_by")
    quality = QualityStore(store.path.parent).find(info.name) if info.closed else None
    return {
        **headline(info, store.document(info.name, "summary"), quality),
        **{key: getattr(info, key) for key in keys},
        "later_stored": bool(info.superseded_by and store.find(info.superseded_by)),
        "inference": store.document(info.name, INFERENCE),
        "alerts": store.alerts(info.name),
        "notes": [
            *(store.document(info.name, "notes") or []),
            *[_NO_PEAKS] * info.peaks_removed,
            *unfinished(info, stored_coverage(store, info.name)),
        ],
        "findings": store.count_findings(info.name),
    }


def latest(store: Store, args: Arguments) -> dict[str, Any]:
    """The run's present moment, which a view keeps as `at`."""
    info = store.run(args["run"])
    moment = moment_of(store, info)
    return {"at": str(moment), "scans": info.scans, "closed": info.closed, "findings": moment.findings}


def figures(store: Store, args: Arguments) -> dict[str, Any]:
    """Those that were kept when the run was closed, or else worked out again from its scans."""
    info = store.run(args["run"])
    kept: dict[str, Any] | None = store.document(info.name, "figures") if info.closed else None
    return kept or _figures_from_scans(store, info)


def findings(store: Store, args: Arguments) -> dict[str, Any]:
    return {"rows": finding_rows(store, args["run"]), **survey_of(store, store.run(args["run"]))}


def headline(info: RunInfo, summary: Mapping[str, Any] | None, quality: RunQuality | None) -> dict[str, Any]:
    counts = {"psms": info.accepted, **{key: (summary or {}).get(key) for key in ("peptides", "proteins")}}
    keys = ("name", "instrument", "sample", "opened_at", "closed_at", "scans", "ms2", "identified", "peaks_removed")
    return {
        **{key: getattr(info, key) for key in keys},
        "stored": True,
        "acquired_at": info.acquired_at,
        "sample_type": quality.sample_type if quality else sample_type_of(info.metadata),
        "synthetic": info.metadata.get("synthetic") is True,
        "final": counts if info.closed else None,
        "quality": quality and verdict_row(quality),
    }


def without_scans(quality: RunQuality) -> dict[str, Any]:
    """The headline of a file that never became a run, or of a run that was pruned."""
    keys = ("name", "instrument", "closed_at", "stored", "acquired_at", "sample_type", "synthetic")
    row = {key: getattr(quality, key) for key in keys}
    return {**row, "opened_at": quality.judged_at, "raised": {}, "quality": verdict_row(quality)}


def verdict_row(quality: RunQuality) -> dict[str, Any]:
    return {key: getattr(quality, key) for key in _OF_VERDICT}


def _listed(run: ListedRun, judged: ListedVerdict | None, raised: dict[str, bool]) -> dict[str, Any]:
    """As much of a `headline` as the list of runs shows."""
    row = run._asdict()
    metadata = row.pop("metadata")
    row["stored"], row["raised"], row["synthetic"] = True, raised, metadata.get("synthetic") is True
    row["sample_type"] = judged.sample_type if judged else sample_type_of(metadata)
    row["quality"] = judged and {
        "verdict": judged.verdict,
        "reasons": judged.reasons,
        "failed_file": judged.failed_file,
    }
    return row


@kept_for_runs(8)
def _figures_from_scans(store: Store, info: RunInfo) -> dict[str, Any]:
    name = info.name
    contaminants = {protein.name for protein in store.proteins(name).values() if protein.contaminant}
    measured = RunFigures(contaminants.__contains__)
    for result in store.results(name, peaks=not info.peaks_removed):
        measured.add(result)
    measured.add_decisions(store.decisions(name))
    return measured.snapshot()
