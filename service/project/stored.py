"""A project of stored runs, which are not searched again."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import partial
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from pepstream.engine.confidence.columns import Columns
from pepstream.engine.confidence.final import UNLEARNED, Judgement, Verdicts
from pepstream.engine.confidence.inference import Peptides
from pepstream.engine.database.proteome import Protein
from pepstream.engine.errors import InputError
from pepstream.engine.inspection.report import DATABASE, Inspection
from pepstream.engine.results import FEATURE_NAMES, Verdict
from pepstream.engine.scan import Scan
from pepstream.engine.settings import Settings
from pepstream.service.exports.formats import require_known, write_formats
from pepstream.service.exports.matches import MATCHES, ScanMatch, finished, packed_matches, scan_columns
from pepstream.service.exports.subject import Database, RunRecord, Subject
from pepstream.service.project.combining import Plan, ProjectOptions, Run, combine, label_of, require_one_final_pass
from pepstream.service.project.design import assays_for, runs_of
from pepstream.service.store.columns import ColumnReader
from pepstream.service.store.measuring import Measurement
from pepstream.service.store.projects import final_attachment, new_proteins, try_to_attach
from pepstream.service.store.quality import QualityStore
from pepstream.service.store.quantities import MEASUREMENTS, packed_measurements, unpacked_measurements
from pepstream.service.store.reader import RunInfo, Store
from pepstream.service.store.replacing import INFERENCE, UNSEARCHED, last_waiting

_ROWS_A_READ = 2000


def open_project(
    store: Store,
    names: Sequence[str],
    options: ProjectOptions | None = None,
    final_pass: Mapping[str, Any] | None = None,
) -> Subject:
    """The runs with these names or patterns, or without any, the samples of the design.

    `final_pass` may have another `fdr` or `rescoring` than the runs. If it has not, a single closed run keeps the
    verdicts of its close.
    """
    options, stored = options or ProjectOptions(), {info.name: info for info in store.runs()}
    if not names and not options.design:
        raise InputError("no run is named: give the runs' names, or a design that lists them")
    infos = list(map(store.run, runs_named(store, names) or runs_of(options.design, _current(stored.values()))))
    own = {info.name: Settings.parse(info.settings) for info in infos}
    _require_alike(infos, own)
    asked = [Settings.parse({**info.settings, **(final_pass or {})}) for info in infos]
    require_one_final_pass(asked)
    plan = Plan.of(own, options, assays_for(options.design, list(own), stored))

    reader, proteins = ColumnReader(), dict[str, Protein]()
    runs = {info.name: _run(store, info, own[info.name], reader, own) for info in infos}
    for info in infos:
        proteins |= new_proteins(store, info.name, proteins)
        _require_unchanged(store, info)
    first = infos[0]
    is_as_closed = len(infos) == 1 and first.closed and asked[0] == own[first.name]
    judgement = _of_the_close(store, first, runs[first.name].matches) if is_as_closed else None
    return combine(runs, asked[0], proteins, runs[first.name].record.database, plan, judgement)


def export(store: Store, run: str, format_name: str, folder: Path, impurities: Path | None = None) -> list[Path]:
    """Write one stored run into `folder`, and return the files. `impurities` is the table of its label's lot."""
    require_known([format_name])
    return write_formats(open_project(store, [run], ProjectOptions(impurities=impurities)), [format_name], folder)


def runs_named(store: Store, names: Sequence[str]) -> list[str]:
    """Each once. A name with * or ? in it, if no run has that very name, stands for all that match, oldest first."""
    stored, chosen = {info.name: info for info in store.runs()}, []
    for name in names:
        if name in stored or not {"*", "?"} & set(name):
            with store.reading(name):  # refuses a run that is unknown, or partly deleted
                chosen.append(name)
        elif runs := [run for run in _current(stored.values()) if fnmatchcase(run, name.replace("[", "[[]"))]:
            chosen += runs
        else:
            raise InputError(f"no run in {store.path.parent} matches {name!r}: `pepstream runs` lists them")
    return list(dict.fromkeys(chosen))


def _current(infos: Iterable[RunInfo]) -> list[str]:
    return [info.name for info in infos if not (info.pruning or info.superseded_by)]


def _require_alike(infos: Sequence[RunInfo], settings: Mapping[str, Settings]) -> None:
    def database(info: RunInfo) -> str:
        return f"{', '.join(info.fasta_files)} ({info.fasta_proteins:,} proteins, digest {info.fasta_digest[:8]})"

    def label(info: RunInfo) -> str:
        return found.name if (found := label_of(settings[info.name])) else "no label"

    first = infos[0]
    for info in infos:
        if info.fasta_digest != first.fasta_digest:
            raise InputError(
                f"run {first.name!r} was searched against {database(first)}, but {info.name!r} against "
                f"{database(info)}. A project needs one database: `pepstream search --run` searches stored runs again"
            )
        if label(info) != label(first):
            raise InputError(
                f"run {first.name!r} has {label(first)}, but {info.name!r} has {label(info)}. "
                "Amounts cannot be compared between labels: make a project of each"
            )


def _run(store: Store, info: RunInfo, settings: Settings, reader: ColumnReader, project: Container[str]) -> Run:
    def scans() -> Iterator[Scan]:
        results = store.results(info.name, peaks=not info.peaks_removed)
        return (each.scan for each in takewhile(lambda each: each.seq <= info.stored, results))

    inference, notes = store.document(info.name, INFERENCE) or {}, list(_notes(store, info, project))
    stored = {"data_dir": str(store.path.parent.absolute()), "scans": info.scans, "closed": info.closed}
    record = RunRecord(
        info.pepstream,
        settings,
        _origins(inference, settings),
        Database(info.fasta_files, info.fasta_digest, info.fasta_proteins),
        store.files(info.name),
        scans,
        {"stored": stored, "inspection": inference.get("inspection")},
        str(info.metadata.get("file") or "") or None,
        not info.peaks_removed,
        QualityStore(store.path.parent).of_run(info.id) if info.closed else None,
    )
    matches = _kept(store, info, MATCHES, partial(_matches, store, info, settings))
    measured = _kept(
        store, info, MEASUREMENTS, lambda: packed_measurements(Measurement(store, info).measurements(info))
    )
    if problem := inference.get("problem"):
        notes.append(f"The run's settings could not be worked out or changed: {problem}.")
    return Run(record, reader.open(matches), lambda: unpacked_measurements(measured()), store.marks(info.name), notes)


def _notes(store: Store, info: RunInfo, project: Container[str]) -> Iterator[str]:
    """Why the run may count for less than it should, or for more."""
    if not info.closed:
        yield f"The run is not closed: the verdicts are those of a final pass over its {info.scans:,} scans so far."
    if last_waiting(store, info.name):
        yield UNSEARCHED if info.closed else "The run moved to other settings, and its earlier scans have no match yet."
    if info.superseded_by and info.superseded_by in project:
        yield f"This is an earlier result of {info.superseded_by!r}, so the project counts the same scans twice."


def _origins(inference: Mapping[str, Any], settings: Settings) -> dict[str, dict[str, str | None]]:
    """Inferred is what its inspection chose and it took, and what else differs from the settings of its profile.

    The latter was inferred for an earlier run of its instrument.
    """
    values, defaults, stated = settings.to_dict(), Settings().to_dict(), inference.get("own") or {}
    choices = Inspection.from_dict(inference["inspection"]).choices if inference.get("inspection") else ()
    evidence = {
        "fasta" if key == DATABASE else key: each.evidence
        for each in choices
        for key, value in each.values.items()
        if (not inference.get("problem") if key == DATABASE else value == values.get(key))
    }

    def origin(key: str) -> dict[str, str | None]:
        if key in evidence or (key in values and stated.get(key, values[key]) != values[key]):
            return {"source": "inferred", "evidence": evidence.get(key)}
        return {
            "source": "default" if key in values and values[key] == defaults[key] else "stored run",
            "evidence": None,
        }

    return {key: origin(key) for key in (*values, "fasta")}


def _kept(store: Store, info: RunInfo, kind: str, make: Callable[[], bytes]) -> Callable[[], bytes]:
    """Reads an attachment of the run's close. One that it lacks is made now, and stored if that is possible."""

    def read() -> bytes:
        if (content := final_attachment(store, info, kind)) is None:
            raise _changed(info)
        return content

    if info.closed and store.has_attachment(info.name, kind):
        return read
    content = make()
    if info.closed:
        _require_unchanged(store, info)
        if try_to_attach(store, info, kind, content):
            return read
    return lambda: content


def _matches(store: Store, info: RunInfo, settings: Settings) -> bytes:
    results = store.results(info.name, peaks=False, feature_names=FEATURE_NAMES)
    so_far = takewhile(lambda each: each.seq <= info.stored, results)
    psms = (ScanMatch.of_stored(info.name, each) for each in so_far if each.match)
    pieces = [scan_columns([], settings)]
    while some := list(islice(psms, _ROWS_A_READ)):
        pieces.append(scan_columns(some, settings))
    columns = {name: np.concatenate([piece.pop(name) for piece in pieces]) for name in list(pieces[0])}
    return packed_matches(finished(columns, settings))


def _of_the_close(store: Store, info: RunInfo, matches: Columns) -> Judgement | None:
    """None if some match has no verdict."""
    further, rows, rules, after = matches["rank"] > 0, [], {}, 0
    while some := store.verdicts(info.name, after, _ROWS_A_READ):
        for after, first in some.items():
            verdict: Verdict | None = first
            while verdict:
                rows.append((after, verdict.score, verdict.q_value, verdict.accepted))
                rules[verdict is not first], verdict = verdict.rule, verdict.second
    seq, scores, q_values, accepted = np.array(rows, float).reshape(-1, 4).T
    if not np.array_equal(seq, matches["seq"]):
        return None
    peptides, groups = Peptides.of(store.peptides(info.name)), store.protein_groups(info.name)
    notes = store.document(info.name, "notes") or []
    _require_unchanged(store, info)
    rule = rules.get(False, peptides.rule)
    verdicts = Verdicts(further, scores, q_values, accepted > 0, (rule, rules.get(True, rule)))
    rescored = Settings.parse(info.settings).rescoring != "none" and UNLEARNED not in notes
    return Judgement({info.name: verdicts}, peptides, groups, notes, rule, rescored)


def _require_unchanged(store: Store, info: RunInfo) -> None:
    """An open run may grow or be closed, but one that moves to another search loses the matches that it had."""
    now = store.run(info.name)
    is_same_search = (now.id, now.settings, now.fasta_digest) == (info.id, info.settings, info.fasta_digest)
    if not is_same_search or (info.closed and now.closed_at != info.closed_at):
        raise _changed(info)


def _changed(info: RunInfo) -> InputError:
    return InputError(
        f"run {info.name!r} was opened again, searched again or pruned while it was being exported: export it once more"
    )
