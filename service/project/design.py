"""A project's design, from the queue's sample sheets."""

import difflib
from collections.abc import Collection, Sequence
from pathlib import Path

from pepstream.adapters.samples import SampleRow, SampleSheet, folded_name, sample_type_by_name
from pepstream.engine.across_runs.inputs import Assay
from pepstream.engine.errors import InputError
from pepstream.engine.text.wording import first_few


def assays_for(sheets: Sequence[Path], runs: Sequence[str], others: Collection[str] = ()) -> list[Assay]:
    """What the sheets say of these runs. They may also name QC runs, blanks, and `others` that were left out."""
    rows = _rows(sheets)
    _require(rows, [*runs, *others], "the project has no such run" if not others else "the store has no such run")
    named = _by_name(runs)
    assays = [
        Assay(run, row.channel, row.sample, row.fraction, row.condition)
        for row in rows
        if (run := _run_of(row, named)) is not None
    ]
    if sheets and not assays:
        raise InputError(f"the design has no row for any of the project's runs: {first_few(list(map(repr, runs)))}")
    return assays


def runs_of(sheets: Sequence[Path], stored: Sequence[str]) -> list[str]:
    """The runs of the sheets' samples, in their order; not the QC runs and the blanks."""
    rows, named = list(filter(_is_sample, _rows(sheets))), _by_name(stored)
    _require(rows, stored, "the store has no such run")
    if not rows:
        raise InputError("the design has only QC runs and blanks: name the runs that are wanted")
    return list(dict.fromkeys(filter(None, (_run_of(row, named) for row in rows))))


def _rows(sheets: Sequence[Path]) -> list[SampleRow]:
    """A fault that a queue passes over is refused here, since it could put a run into the wrong condition."""
    rows: list[SampleRow] = []
    for path in sheets:
        sheet = SampleSheet.read(path)
        if sheet.design_problems:
            raise InputError(f"the design cannot be used: {first_few(sheet.design_problems)}")
        if not sheet.rows:
            raise InputError(f"{path} has no row below its headings")
        rows += sheet.rows
    return rows


def _is_sample(row: SampleRow) -> bool:
    """By its type, or else by its name, unless it has a condition."""
    return (row.sample_type or ("sample" if row.condition else sample_type_by_name(row.file))) == "sample"


def _by_name(runs: Sequence[str]) -> dict[str, list[str]]:
    named: dict[str, list[str]] = {}
    for run in dict.fromkeys(runs):
        named.setdefault(folded_name(run), []).append(run)
    return named


def _run_of(row: SampleRow, named: dict[str, list[str]]) -> str | None:
    """A stored run may have any name, so a cell as it was written counts before the name of a file does."""
    for name in (row.written, row.file):
        runs = named.get(folded_name(name), [])
        if len(runs) > 1 and name not in runs:
            raise InputError(f"{row.place}: {name!r} may be run {runs[0]!r} or {runs[1]!r}: write it exactly")
        if runs:
            return name if name in runs else runs[0]
    return None


def _require(rows: Sequence[SampleRow], runs: Sequence[str], lack: str) -> None:
    named = _by_name(runs)
    if missing := {row.file: row for row in rows if _is_sample(row) and _run_of(row, named) is None}:
        (name, row), *more = missing.items()
        listed = {_run_of(each, named) for each in rows}
        close = difflib.get_close_matches(name, [run for run in runs if run not in listed], 1)
        advice = f"did you mean {close[0]!r}?" if close else "correct the name, or take the row out"
        also = f" Missing too: {first_few([repr(each) for each, _ in more])}" if more else ""
        raise InputError(
            f"{row.place}: the design names {name!r}, but {lack}: {advice}{'.' * (not close and bool(more))}{also}"
        )
