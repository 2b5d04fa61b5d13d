"""What one transaction does to the tables."""

import hashlib
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from pepstream.engine.database.proteome import Protein
from pepstream.engine.results import DECOY_PREFIX
from pepstream.service.store import blocks, rows
from pepstream.service.store.compression import Peaks
from pepstream.service.store.rows import Row
from pepstream.service.store.schema import FINAL_TABLES, PRUNING

BAD_VALUES = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)

_ROWS_A_STATEMENT = 40  # times the widest table's columns, this stays under the 999 values that any SQLite binds
_COLUMNS = {
    "scans": rows.SCAN_COLUMNS,
    "protein_lists": "key, names",
    "files": rows.FILE_COLUMNS,
    "decisions": rows.DECISION_COLUMNS,
    "proteins": rows.PROTEIN_COLUMNS,
    "verdicts": rows.VERDICT_COLUMNS,
    "peptides": rows.PEPTIDE_COLUMNS,
    "protein_groups": rows.GROUP_COLUMNS,
    "events": "kind, seq, at, event",
    "documents": "kind, document",
    "attachments": "kind, final, content",
}

for _scalar in (np.bool_, np.int8, np.uint8, np.int16, np.int32, np.uint32, np.int64, np.uint64, np.float32):
    sqlite3.register_adapter(_scalar, _scalar.item)  # or sqlite3 would store their bytes as blobs


@dataclass
class Additions:
    """Rows for one run that go into the same transaction."""

    run: str
    proteome: Mapping[str, Protein] | None  # None once the run is closed, when it may also be pruned
    new: defaultdict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))  # by table
    scans: dict[int, tuple[Row, bytes, Peaks]] = field(default_factory=dict)  # by seq: row, details and peaks
    protein_lists: dict[str, str] = field(default_factory=dict)
    files: dict[int, Row] = field(default_factory=dict)  # by key
    proteins: list[str] = field(default_factory=list)
    events: list[Row] = field(default_factory=list)

    def __call__(self, db: sqlite3.Connection) -> None:
        if self.proteome is None and _find(db, self.run) is None:
            return
        run = id_of(db, self.run)
        targets = dict.fromkeys(name.removeprefix(DECOY_PREFIX) for name in self.proteins)
        proteins = filter(None, map((self.proteome or {}).get, targets))
        insert(db, "proteins", run, map(rows.protein_row, proteins))
        insert(db, "protein_lists", run, self.protein_lists.items())
        insert(db, "files", run, self.files.values())
        if self.scans:
            self._add_scans(db, run)
        for table, new in self.new.items():
            insert(db, table, run, new)
        insert(db, "events", run, [event for event in self.events if _is_new_event(db, run, event)])

    def _add_scans(self, db: sqlite3.Connection, run: int) -> None:
        known = "SELECT seq FROM scans WHERE run = ? AND seq BETWEEN ? AND ?"
        stored = {seq for (seq,) in db.execute(known, (run, min(self.scans), max(self.scans)))}
        if new := {seq: scan for seq, scan in self.scans.items() if seq not in stored}:
            (highest,) = db.execute("SELECT max(seq) FROM scans WHERE run = ?", (run,)).fetchone()
            insert(db, "scans", run, [row for row, _, _ in new.values()])
            details, peaks = {seq: scan[1] for seq, scan in new.items()}, {seq: scan[2] for seq, scan in new.items()}
            blocks.add(db, run, blocks.Bulk(details, peaks), highest)


@dataclass
class Opening:
    """Makes a run, or resumes one that is there. That keeps its header, and is no longer closed."""

    run: str
    sample: str | None
    at: float
    header: str
    documents: Sequence[Row] = ()  # for a new run
    number: int | None = None  # of the stored run that is meant

    def __call__(self, db: sqlite3.Connection) -> None:
        if self.number not in (None, _find(db, self.run)):
            raise LookupError("it was searched again or deleted a moment ago")
        if not db.execute("UPDATE runs SET closed_at = NULL WHERE name = ?", (self.run,)).rowcount:
            values = self.run, self.sample, self.at, self.header
            _execute(db, "INSERT INTO runs (name, sample, opened_at, header) VALUES (?, ?, ?, ?)", values)
            insert(db, "documents", id_of(db, self.run), self.documents)
        _forget_final_pass(db, id_of(db, self.run))


@dataclass
class Closing:
    """Replaces a run's final pass, and marks the run as closed."""

    run: str
    at: float
    new: Mapping[str, Sequence[Row]]  # by table

    def __call__(self, db: sqlite3.Connection) -> None:
        run = id_of(db, self.run)
        _forget_final_pass(db, run)
        for table, new in self.new.items():
            insert(db, table, run, new)
        accepted = "SELECT count(*) FROM verdicts WHERE run = :run AND accepted"
        db.execute(f"UPDATE counts SET accepted = ({accepted}) WHERE run = :run", {"run": run})
        db.execute("UPDATE runs SET closed_at = ? WHERE id = ?", (self.at, run))


def _find(db: sqlite3.Connection, run: str) -> int | None:
    pruning = "SELECT 1 FROM documents WHERE run = id AND kind = ?"
    found = db.execute(f"SELECT id FROM runs WHERE name = ? AND NOT EXISTS ({pruning})", (run, PRUNING)).fetchone()
    return int(found[0]) if found else None


def id_of(db: sqlite3.Connection, run: str) -> int:
    """The number of a run in the tables."""
    if (found := _find(db, run)) is None:
        raise LookupError("the run was deleted from the store, or is being pruned")
    return found


def _is_new_event(db: sqlite3.Connection, run: int, event: Row) -> bool:
    kind, seq, at, text = event
    # A finding is the same whenever it was made, but an alert may come back in the same words.
    digest = hashlib.blake2b(f"{kind} {at if seq is None else seq} {text}".encode(), digest_size=16).digest()
    return db.execute("INSERT OR IGNORE INTO event_digests (run, digest) VALUES (?, ?)", (run, digest)).rowcount > 0


def _forget_final_pass(db: sqlite3.Connection, run: int) -> None:
    for table in FINAL_TABLES:
        db.execute(f"DELETE FROM {table} WHERE run = ?", (run,))
    db.execute("DELETE FROM documents WHERE run = ? AND kind IN ('summary', 'notes')", (run,))
    db.execute("DELETE FROM attachments WHERE run = ? AND final", (run,))
    db.execute("UPDATE counts SET accepted = NULL WHERE run = ?", (run,))


def insert(db: sqlite3.Connection, table: str, run: int, new: Iterable[Row]) -> None:
    """Many rows to a statement: `executemany` would give up the GIL, and queue for it again, at every row."""
    remaining = iter(new)
    while some := list(islice(remaining, _ROWS_A_STATEMENT)):
        values: list[Any] = [run]
        for row in some:
            values += row
        _execute(db, _insertion(table, len(some)), values)


@cache
def _insertion(table: str, count: int) -> str:
    row = f"(?1{', ?' * len(_COLUMNS[table].split(','))})"
    into = f"INTO {table} (run, {_COLUMNS[table]}) VALUES {', '.join([row] * count)}"
    # What is sent twice is stored once. OR IGNORE would also pass over a row whose key is None.
    return f"REPLACE {into}" if table in ("documents", "attachments") else f"INSERT {into} ON CONFLICT DO NOTHING"


def _execute(db: sqlite3.Connection, statement: str, values: Sequence[Any]) -> None:
    try:
        db.execute(statement, values)
    except (OverflowError, UnicodeEncodeError):  # one odd scan number or title must not hold up every run
        db.execute(statement, [_bindable(value) for value in values])


def _bindable(value: Any) -> Any:
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    return float(value) if isinstance(value, int) and not -(2**63) <= value < 2**63 else value
