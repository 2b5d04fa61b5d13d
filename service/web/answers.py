"""The review pages' questions by name, and their answers as bytes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pepstream.service.store.reader import Store
from pepstream.service.store.snapshot import Moment, Snapshot
from pepstream.service.web import decisions, instruments, matches, project, proteins, runs, scan
from pepstream.service.web.arguments import Arguments
from pepstream.service.web.encoding import to_json
from pepstream.service.web.report import report_html

_ANSWERS: dict[str, Callable[[Store, Arguments], Any]] = {
    "runs": runs.runs,
    "references": runs.references,
    "run": runs.run,
    "latest": runs.latest,
    "figures": runs.figures,
    "decisions": decisions.decisions,
    "decisions.tsv": decisions.decisions_tsv,
    "masslist.txt": decisions.mass_list,
    "findings": runs.findings,
    "matches": matches.matches,
    "matches.tsv": matches.matches_tsv,
    "steps": matches.steps,
    "scan": scan.scan,
    "mark": matches.mark,
    "peptides": proteins.peptides,
    "proteins": proteins.proteins,
    "protein": proteins.protein,
    "project": project.project,
    "project-runs": project.project_runs,
    "instruments": instruments.instruments,
    "trends": instruments.trends,
    "verdict": instruments.verdict,
    "acknowledge": instruments.acknowledge,
    "release": instruments.release,
    "pin": instruments.pin,
    "note": instruments.add_note,
    "remove-note": instruments.remove_note,
    "report.html": lambda store, args: report_html(store, args["run"]),
}


def answer(data_dir: Path, question: str, args: Arguments) -> bytes:
    """With `at`, the run is shown as it was at that moment."""
    run, at = args.get("run"), args.get("at")
    store = Snapshot(data_dir, run, Moment.parse(at)) if run and at else Store(data_dir)
    found = _ANSWERS[question](store, args)
    return (found if isinstance(found, str) else to_json(found)).encode()
