"""What one transaction of the writer does to the tables."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from pepstream.engine.confidence.final import Report
from pepstream.engine.database.proteome import Protein
from pepstream.engine.results import DECOY_PREFIX
from pepstream.service.store import rows
from pepstream.service.store.rows import Row
from pepstream.service.store.schema import FINAL_TABLES

_ROWS_A_STATEMENT = 40  # times the widest table's columns, this stays under the 999 values that any SQLite binds
_COLUMNS = {
    "scans": rows.SCAN_COLUMNS,
    "details": "seq, details",
    "peaks": "seq, mz, intensity",
    "decisions": rows.DECISION_COLUMNS,
    "proteins": rows.PROTEIN_COLUMNS,
    "verdicts": rows.VERDICT_COLUMNS,
    "peptides": rows.PEPTIDE_COLUMNS,
    "protein_groups": rows.GROUP_COLUMNS,
    "events": "kind, seq, at, event",
    "documents": "kind, document",
}

for _scalar in (np.bool_, np.int8, np.uint8, np.int16, np.int32, np.uint32, np.int64, np.uint64, np.float32):
    sqlite3.register_adapter(_scalar, _scalar.item)  # or sqlite3 would store their bytes as blobs


@dataclass
class Additions:
    """Rows for one run that go into the same transaction."""

    run: str
    proteome: Mapping[str, Protein] | None  # None once the run is closed, when it may also be pruned
    new: defaultdict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))  # by table
    proteins: list[str] = field(default_factory=list)

    def __call__(self, db: sqlite3.Connection) -> None:
        if self.proteome is None and not db.execute("SELECT 1 FROM runs WHERE name = ?", (self.run,)).fetchone():
            return
        run = _id_of(db, self.run)
        targets = dict.fromkeys(name.removeprefix(DECOY_PREFIX) for name in self.proteins)
        proteins = filter(None, map((self.proteome or {}).get, targets))
        _insert(db, "proteins", run, map(rows.protein_row, proteins))
        for table, new in self.new.items():
            _insert(db, table, run, new)


@dataclass
class Opening:
    """Makes a run, or takes up one that is there. That keeps its header, and is no longer closed."""

    run: str
    sample: str | None
    at: float
    header: str

    def __call__(self, db: sqlite3.Connection) -> None:
        if not db.execute("UPDATE runs SET closed_at = NULL WHERE name = ?", (self.run,)).rowcount:
            values = self.run, self.sample, self.at, self.header
            _execute(db, "INSERT INTO runs (name, sample, opened_at, header) VALUES (?, ?, ?, ?)", values)
        _forget_final_pass(db, _id_of(db, self.run))


@dataclass
class Closing:
    run: str
    at: float
    seqs: Sequence[int]
    report: Report
    documents: list[Row]

    def __call__(self, db: sqlite3.Connection) -> None:
        run, report = _id_of(db, self.run), self.report
        _forget_final_pass(db, run)
        _insert(db, "verdicts", run, map(rows.verdict_row, self.seqs, report.verdicts))
        _insert(db, "peptides", run, (rows.peptide_row(*ranked) for ranked in enumerate(report.peptides, 1)))
        _insert(db, "protein_groups", run, (rows.group_row(*ranked) for ranked in enumerate(report.proteins, 1)))
        _insert(db, "documents", run, self.documents)
        accepted = "SELECT count(*) FROM verdicts WHERE run = :run AND accepted"
        db.execute(f"UPDATE counts SET accepted = ({accepted}) WHERE run = :run", {"run": run})
        db.execute("UPDATE runs SET closed_at = ? WHERE id = ?", (self.at, run))


def _id_of(db: sqlite3.Connection, run: str) -> int:
    found = db.execute("SELECT id FROM runs WHERE name = ?", (run,)).fetchone()
    if found is None:
        raise sqlite3.DatabaseError(f"the open run {run!r} was deleted from it")
    return int(found[0])


def _forget_final_pass(db: sqlite3.Connection, run: int) -> None:
    for table in FINAL_TABLES:
        db.execute(f"DELETE FROM {table} WHERE run = ?", (run,))
    db.execute("DELETE FROM documents WHERE run = ? AND kind IN ('summary', 'notes')", (run,))
    db.execute("UPDATE counts SET accepted = NULL WHERE run = ?", (run,))


def _insert(db: sqlite3.Connection, table: str, run: int, new: Iterable[Row]) -> None:
    """Many rows to a statement: `executemany` would give up the GIL, and queue for it again, at every row."""
    remaining = iter(new)
    while some := list(islice(remaining, _ROWS_A_STATEMENT)):
        values: list[Any] = [run]
        for row in some:
            values += row
        _execute(db, _insertion(table, len(some)), values)


@cache
def _insertion(table: str, count: int) -> str:
    on_conflict = "REPLACE" if table == "documents" else "IGNORE"  # what is sent twice is stored once
    row = f"(?1{', ?' * len(_COLUMNS[table].split(','))})"
    return f"INSERT OR {on_conflict} INTO {table} (run, {_COLUMNS[table]}) VALUES {', '.join([row] * count)}"


def _execute(db: sqlite3.Connection, statement: str, values: Sequence[Any]) -> None:
    try:
        db.execute(statement, values)
    except (OverflowError, UnicodeEncodeError):  # one odd scan number or title must not hold up every run
        db.execute(statement, [_bindable(value) for value in values])


def _bindable(value: Any) -> Any:
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    return float(value) if isinstance(value, int) and not -(2**63) <= value < 2**63 else value
