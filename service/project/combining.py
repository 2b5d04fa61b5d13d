"""From searched runs to a project's result. One run, files and stored runs all go this way."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

from pepstream.engine.across_runs.amounts import across_runs
from pepstream.engine.across_runs.design import columns_of, completed
from pepstream.engine.across_runs.inputs import Assay, Precursors, RunAmounts
from pepstream.engine.confidence.columns import Column, Columns, objects
from pepstream.engine.confidence.final import Judgement, judge, without_collection
from pepstream.engine.database.proteome import Protein
from pepstream.engine.errors import InputError
from pepstream.engine.inspection.report import Inspection
from pepstream.engine.quantities.amounts import ScanAmounts
from pepstream.engine.quantities.impurities import Impurities, impurities_for
from pepstream.engine.quantities.labels import Label, labels_of
from pepstream.engine.quantities.measurements import Measurements, precursor_rows
from pepstream.engine.settings import Settings
from pepstream.engine.text.wording import first_few
from pepstream.service.exports.identifications import FinalResults
from pepstream.service.exports.output import text_cell
from pepstream.service.exports.record import OF_THE_FINAL_PASS, notes_of_runs
from pepstream.service.exports.subject import Database, RunRecord, Subject

_OF_THE_CANDIDATES = (
    *("enzyme", "missed-cleavages", "length", "mass-range", "fixed-mod", "variable-mod", "max-variable-mods"),
    "scoring",
)


@dataclass(frozen=True)
class ProjectOptions:
    """What is asked of the runs together."""

    design: Sequence[Path] = ()  # sample sheets
    match_between_runs: bool = False
    normalise: bool = True
    impurities: Path | None = None  # the table of the label's lot


@dataclass(frozen=True)
class Run:
    """A run that has been searched and measured. Its bulk is read when it is needed, and let go again."""

    record: RunRecord
    matches: Columns
    measurements: Callable[[], Measurements]
    marks: Mapping[int, str] | None = None  # by seq; None unless the run was searched live
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Plan:
    """The options, read and checked against the runs before any time is spent on those."""

    options: ProjectOptions
    label: Label | None
    design: Sequence[Assay]
    impurities: Mapping[str, Impurities]
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, runs: Mapping[str, Settings], options: ProjectOptions, design: Sequence[Assay]) -> "Plan":
        """`design` is what the options' sheets say of the runs."""
        _require_told_apart(runs)
        labels = {name: label_of(settings) for name, settings in runs.items()}
        ((label, _),) = Counter(labels.values()).most_common(1)
        columns_of(completed(design, list(runs), label))
        notes = []
        if design and (left := [name for name in runs if all(each.run != name for each in design)]):
            notes.append(
                f"The design has no row for these runs, so they have no sample or condition: {first_few(left)}."
            )
        if others := [name for name, own in labels.items() if own != label]:
            notes.append(
                f"Amounts cannot be compared between labels. Most runs have {label.name if label else 'none'}, and "
                f"these others give only identifications: {first_few(others)}. Search them apart for their amounts."
            )
        values = [each.to_dict() for each in runs.values()]
        if keys := [key for key in _OF_THE_CANDIDATES if any(each[key] != values[0][key] for each in values)]:
            notes.append(
                f"The runs were searched with different settings ({', '.join(keys)}), which search.json lists. A "
                "peptide that is missing from a run may not have been looked for there."
            )
        return cls(options, label, design, impurities_for(options.impurities, list(runs.values())), notes)


def _require_told_apart(runs: Iterable[str]) -> None:
    """Some characters cannot stand in a table."""
    written: dict[bytes, str] = {}
    for name in runs:
        if (other := written.setdefault(text_cell(name).encode(errors="replace"), name)) != name:
            raise InputError(f"the runs {other!r} and {name!r} would have the same name in the tables: rename one")


def label_of(settings: Settings) -> Label | None:
    """The label whose reporter ions are measured."""
    labels = labels_of(settings)
    return labels[0] if len(labels) == 1 else None


def require_one_final_pass(runs: Sequence[Settings]) -> None:
    for key in OF_THE_FINAL_PASS:
        if len({getattr(each, key) for each in runs}) > 1:
            raise InputError(f"the runs differ in {key}, and one final pass judges them all: give --{key}")


@without_collection()
def combine(
    runs: Mapping[str, Run],
    settings: Settings,
    proteins: Mapping[str, Protein],
    database: Database,
    plan: Plan,
    judgement: Judgement | None = None,
) -> Subject:
    """Judge the runs together under the `fdr` and `rescoring` of `settings`, unless their `judgement` is known."""
    matches = {name: run.matches for name, run in runs.items()}
    enzymes = {name: run.record.settings.enzyme for name, run in runs.items()}
    judgement = judgement or judge(matches, proteins, settings, enzymes)

    precursors, quantities, measured = _PrecursorNumbers(), {}, []
    for name, run in runs.items():
        own, accepted = run.measurements(), np.flatnonzero(judgement.verdicts[name].accepted)
        seq, rank = run.matches["seq"][accepted], run.matches["rank"][accepted]
        rows = own.of_precursors(seq, rank, precursors.of(run.matches, accepted))
        quantities[name] = ScanAmounts(own.label, own.reporter_level, own.notes_on(rows, seq[rank == 0]), own.scans)
        comparable = rows if own.label == plan.label else precursor_rows(rows["precursor"], plan.label)
        measured.append(RunAmounts(name, plan.label, comparable))

    options = plan.options
    measure = partial(
        across_runs,
        precursors.columns(),
        measured,
        judgement.groups,
        plan.design,
        features=lambda name: runs[name].measurements().features,
        match_between_runs=options.match_between_runs,
        normalise=options.normalise,
        impurities=plan.impurities,
    )
    marks = {name: run.marks for name, run in runs.items() if run.marks is not None}
    if any(run.record.settings.chimeric for run in runs.values()):
        settings = replace(settings, chimeric=True)
    holders = objects(precursors.proteins)
    found = FinalResults(settings, matches, judgement, proteins, quantities, marks, holders, measure)
    said = {
        "design_files": [str(path.absolute()) for path in options.design],
        "match_between_runs": options.match_between_runs,
        "normalise": options.normalise,
        "impurities": str(options.impurities.absolute()) if options.impurities and plan.impurities else None,
    }
    notes = notes_of_runs({name: [*run.notes, *_doubts(run.record)] for name, run in runs.items()})
    records = {name: run.record for name, run in runs.items()}
    return Subject(found, records, database, said, [*notes, *plan.notes, *judgement.notes])


def _doubts(record: RunRecord) -> Iterator[str]:
    if inspected := record.facts.get("inspection"):
        inspection = Inspection.from_dict(inspected)
        if inspection.outcome == "nothing_fits" or inspection.contradictions:
            yield "The settings may not fit the run's scans: see its `inspection` in search.json."


class _PrecursorNumbers:
    """Numbers each peptidoform at each charge, in the order in which they are met."""

    def __init__(self) -> None:
        self._met: dict[tuple[str, float], int] = {}  # each with the count of matches before its first
        self._counts, self._matches = np.zeros(0, np.int64), 0
        self._peptides: list[str] = []
        self.proteins: list[tuple[str, ...]] = []

    def of(self, matches: Columns, rows: Column) -> Column:
        keys = zip(matches["proforma"][rows].tolist(), matches["charge"][rows].tolist(), strict=True)
        met = np.fromiter(map(self._met.setdefault, keys, count(self._matches)), np.int64)
        new = met == self._matches + np.arange(len(met))
        self._counts, self._matches = np.append(self._counts, met[new]), self._matches + len(met)
        self._peptides += matches["peptide"][rows[new]].tolist()
        self.proteins += matches["proteins"][rows[new]].tolist()
        return self._counts.searchsorted(met)

    def columns(self) -> Precursors:
        charges = np.array([charge for _, charge in self._met], np.int64)
        return Precursors([proforma for proforma, _ in self._met], self._peptides, charges)
