"""The verdict on each run as a whole, and the notes on each instrument. Both outlive the pruning of runs."""

import json
import math
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from pepstream.engine.errors import InputError
from pepstream.service.store import rows
from pepstream.service.store.database import connection, make_durable, transaction
from pepstream.service.store.reader import Store
from pepstream.service.store.schema import PRUNING

VERDICTS = ("pass", "warn", "fail")
LONGEST_NOTE = 500


class UnknownRecord(InputError):
    """The store has no verdict or note of that number."""


@dataclass(frozen=True)
class RunQuality:
    """The verdict on a closed run, or on a file that could not be searched. Times are Unix times."""

    name: str
    instrument: str | None
    method: str | None
    sample_type: str  # qc, blank or sample
    acquired_at: float  # if nobody said, when the run was opened
    verdict: str  # one of VERDICTS
    reasons: list[str] = field(default_factory=list)
    alerts: list[dict[str, Any]] = field(default_factory=list)  # each kind's last: kind, message, rt_s, active
    measures: dict[str, float] = field(default_factory=dict)  # those of the engine's `FIGURES` are charted
    # A QC run's, by measure: verdict, and what its `Point` has of centre, warn_low, warn_high, fail_low, fail_high.
    limits: dict[str, dict[str, Any]] = field(default_factory=dict)
    failed_file: str | None = None  # the path of a file that could not be read or delivered whole
    synthetic: bool = False
    run_id: int | None = None  # as in RunInfo; None if no scan ever reached the store
    closed_at: float | None = None
    # The store fills in the rest.
    judged_at: float = 0.0
    id: int = 0
    pinned: bool = False  # chosen for the baseline
    acknowledged_at: float | None = None
    held_at: float | None = None  # since when a gate holds the queue for it
    released_at: float | None = None
    notified_at: float | None = None
    stored: bool = False  # whether the run's scans and results are still there

    @property
    def holds_queue(self) -> bool:
        return self.held_at is not None and self.released_at is None


@dataclass(frozen=True)
class Note:
    """Something that was done to an instrument. With `new_baseline`, earlier runs say nothing about later ones."""

    id: int
    instrument: str | None
    at: float
    text: str
    new_baseline: bool


_FIELDS = [each.name for each in fields(RunQuality)]
_WRITTEN = _FIELDS[: _FIELDS.index("id")]
_JSON = ("reasons", "alerts", "measures", "limits")
_NOT_PRUNING = f"NOT EXISTS (SELECT 1 FROM documents WHERE documents.run = runs.id AND kind = '{PRUNING}')"
_STORED = f"EXISTS (SELECT 1 FROM runs WHERE runs.id = run_id AND runs.name NOT NULL AND {_NOT_PRUNING})"
_RECORDS = f"SELECT {', '.join(_FIELDS[:-1])}, {_STORED} FROM quality"
# The verdict on a run that was opened again, or whose name a new run has taken, is not the present one.
CURRENT = """NOT EXISTS (
    SELECT 1 FROM runs WHERE runs.name = quality.name
        AND (runs.id IS NOT run_id OR runs.closed_at IS NOT quality.closed_at)
        AND (run_id NOT NULL OR runs.opened_at > judged_at)
)"""
_WAITING = "verdict = 'fail' AND acknowledged_at IS NULL OR held_at NOT NULL AND released_at IS NULL"  # as its index
_LATEST_FIRST = "ORDER BY acquired_at DESC, id DESC"
_ANY: Any = object()  # None is the instrument, or the method, of runs that name none


class QualityStore:
    """Like `Store`, it holds nothing open between calls. A change is on disk when its call returns."""

    def __init__(self, data_dir: Path) -> None:
        self.path = Store(data_dir).path

    def instruments(self) -> list[str | None]:
        """All that have a verdict, by name."""
        with connection(self.path) as db:
            return [name for (name,) in db.execute("SELECT DISTINCT instrument FROM quality ORDER BY 1")]

    def history(
        self,
        instrument: str | None = _ANY,
        *,
        sample_type: str = _ANY,
        method: str | None = _ANY,
        since: float = -math.inf,
        before: float = math.inf,
        limit: int | None = None,
    ) -> list[RunQuality]:
        """In the order of acquisition; with `limit`, the last so many. What is left out matches every run."""
        given = {"instrument": instrument, "sample_type": sample_type, "method": method}
        given = {column: value for column, value in given.items() if value is not _ANY}
        where = " AND ".join([*(f"{column} IS ?" for column in given), "acquired_at >= ? AND acquired_at < ?"])
        values = *given.values(), since, before, -1 if limit is None else limit
        return self._select(f"WHERE {where} {_LATEST_FIRST} LIMIT ?", *values)[::-1]

    def latest(self, sample_type: str | None = None) -> list[RunQuality]:
        """Each instrument's last run, or its last of one type."""
        chosen = _ANY if sample_type is None else sample_type
        return [last for each in self.instruments() for last in self.history(each, sample_type=chosen, limit=1)]

    def latest_standards(self, limit: int) -> list[RunQuality]:
        """The last QC run of each instrument and method, the latest first."""
        last = "SELECT id, max(acquired_at) FROM quality WHERE sample_type = 'qc' GROUP BY instrument, method"
        return self._select(f"WHERE id IN (SELECT id FROM ({last})) {_LATEST_FIRST} LIMIT ?", limit)

    def judged_since(self, at: float) -> list[RunQuality]:
        """In the order of acquisition."""
        return self._select("WHERE judged_at >= ? ORDER BY acquired_at, id", at)

    def unacknowledged(self) -> list[RunQuality]:
        """The failures that nobody has acknowledged, and whatever holds a queue, in the order of acquisition."""
        return self._select(f"WHERE {_WAITING} ORDER BY acquired_at, id")

    def waiting(self) -> dict[str | None, tuple[int, int]]:
        """By instrument: how many failures are not acknowledged, and how many hold its queue."""
        counts = "sum(acknowledged_at IS NULL), sum(held_at NOT NULL AND released_at IS NULL)"
        with connection(self.path) as db:
            found = db.execute(f"SELECT instrument, {counts} FROM quality WHERE {_WAITING} GROUP BY 1")
            return {instrument: (failures, holds) for instrument, failures, holds in found}

    def unnotified(self) -> list[RunQuality]:
        return self._select("WHERE notified_at IS NULL ORDER BY id")

    def find(self, name: str) -> RunQuality | None:
        """The verdict on the run or file that has this name now: none while it is open or waits to be judged."""
        return next(iter(self._select(f"WHERE name = ? AND {CURRENT} ORDER BY id DESC LIMIT 1", name)), None)

    def of_run(self, run_id: int) -> RunQuality | None:
        """The last verdict on a stored run, even if that has been opened again."""
        return next(iter(self._select("WHERE run_id = ?", run_id)), None)

    def get(self, record: int) -> RunQuality:
        for found in self._select("WHERE id = ?", _bounded(record)):
            return found
        raise UnknownRecord(f"there is no verdict number {record}")

    def details(self, record: int) -> Any:
        """What was put with a verdict, for judging later runs by; None if there is nothing."""
        with connection(self.path) as db:
            found = db.execute("SELECT details FROM quality_details WHERE id = ?", (_bounded(record),)).fetchone()
        return found and json.loads(zlib.decompress(found[0]))

    def unjudged(self, since: float = 0) -> list[str]:
        """The runs closed since then that have no verdict on that close, oldest first."""
        judged = "SELECT 1 FROM quality WHERE run_id = runs.id AND quality.closed_at = runs.closed_at"
        closed = f"SELECT name FROM runs WHERE name NOT NULL AND closed_at >= ? AND {_NOT_PRUNING}"
        closed += " AND json_extract(header, '$.superseded_by') IS NULL"  # an earlier result is no run of its own
        with connection(self.path) as db:
            return [name for (name,) in db.execute(f"{closed} AND NOT EXISTS ({judged}) ORDER BY id", (since,))]

    def put(self, quality: RunQuality, details: Any = None) -> RunQuality:
        """Store a verdict in place of the last one on that run, or on a file of its name that never became a run.

        A pin stays. So do an acknowledgement and a release, unless the verdict or its reasons have changed.
        """
        if quality.verdict not in VERDICTS:
            raise InputError(f"{quality.verdict!r} is not a verdict: choose from {', '.join(VERDICTS)}")
        row = {key: getattr(quality, key) for key in _WRITTEN} | {"judged_at": quality.judged_at or time.time()}
        row |= {key: rows.to_json(row[key]) for key in _JSON}
        same = "run_id = :run_id OR run_id IS NULL AND name = :name AND instrument IS :instrument"
        with self._writing() as db:
            last = db.execute(f"SELECT id, verdict, reasons FROM quality WHERE {same} ORDER BY run_id DESC", row)
            record, *said = last.fetchone() or (None,)
            if record is None:
                row |= {"acknowledged_at": quality.acknowledged_at, "notified_at": quality.notified_at}
                insert = f"INSERT INTO quality ({', '.join(row)}) VALUES ({', '.join(f':{key}' for key in row)})"
                record = db.execute(insert, row).lastrowid or 0
            else:
                if said != [row["verdict"], row["reasons"]]:
                    row |= dict.fromkeys(("acknowledged_at", "held_at", "released_at", "notified_at"))
                changes = ", ".join(f"{key} = :{key}" for key in row)
                db.execute(f"UPDATE quality SET {changes} WHERE id = :id", row | {"id": record})
                db.execute(f"DELETE FROM quality WHERE ({same}) AND id != :id", row | {"id": record})
                db.execute("DELETE FROM quality_details WHERE id = ?", (record,))
            if details is not None:
                packed = zlib.compress(rows.to_json(details).encode())
                db.execute("INSERT INTO quality_details (id, details) VALUES (?, ?)", (record, packed))
        return self.get(record)

    def acknowledge(self, record: int) -> RunQuality:
        """A person has seen it. A queue that it holds stays held."""
        return self._stamp(record, "acknowledged_at")

    def release(self, record: int) -> RunQuality:
        """Let the queue go on after this run. That acknowledges it too."""
        return self._stamp(record, "acknowledged_at", "released_at")

    def hold(self, record: int) -> RunQuality:
        """Say that a gate waits for the release."""
        return self._stamp(record, "held_at")

    def mark_notified(self, record: int) -> RunQuality:
        return self._stamp(record, "notified_at")

    def pin(self, record: int, pinned: bool = True) -> RunQuality:
        """Choose a QC run for the baseline of its instrument and method, or take it out again."""
        quality = self.get(record)
        if pinned and (quality.sample_type != "qc" or not quality.measures):
            raise InputError(f"{quality.name!r} cannot be pinned: only a QC run that was measured can be a baseline")
        with self._writing() as db:
            db.execute("UPDATE quality SET pinned = ? WHERE id = ?", (bool(pinned), record))
        return self.get(record)

    def notes(self, instrument: str | None) -> list[Note]:
        """Oldest first."""
        query = "SELECT id, at, text, new_baseline FROM instrument_notes WHERE instrument IS ? ORDER BY at, id"
        with connection(self.path) as db:
            return [Note(n, instrument, at, text, bool(new)) for n, at, text, new in db.execute(query, (instrument,))]

    def add_note(self, instrument: str | None, text: str, at: float | None = None, new_baseline: bool = False) -> Note:
        """`at` is when it was done, by default now."""
        text, at = text.strip().encode(errors="replace").decode(), time.time() if at is None else at
        if not 0 < len(text) <= LONGEST_NOTE:
            raise InputError(f"a note needs 1 to {LONGEST_NOTE} characters")
        if not 0 <= at < 1e11:
            raise InputError(f"a note's time must be a Unix time in seconds, not {at}")
        insert = "INSERT INTO instrument_notes (instrument, at, text, new_baseline) VALUES (?, ?, ?, ?)"
        with self._writing() as db:
            note = db.execute(insert, (instrument, at, text, new_baseline)).lastrowid or 0
        return Note(note, instrument, at, text, new_baseline)

    def remove_note(self, note: int) -> None:
        with self._writing() as db:
            if not db.execute("DELETE FROM instrument_notes WHERE id = ?", (_bounded(note),)).rowcount:
                raise UnknownRecord(f"there is no note number {note}")

    def moment(self, name: str, default: float) -> float:
        """A Unix time that is kept under this name. If there is none, `default` is kept from now on."""
        with connection(self.path) as db:
            if found := db.execute("SELECT at FROM moments WHERE name = ?", (name,)).fetchone():
                return float(found[0])
        self.set_moment(name, default)
        return default

    def set_moment(self, name: str, at: float) -> None:
        with self._writing() as db:
            db.execute("REPLACE INTO moments (name, at) VALUES (?, ?)", (name, at))

    def _stamp(self, record: int, *columns: str) -> RunQuality:
        changes = ", ".join(f"{column} = coalesce({column}, ?1)" for column in columns)
        with self._writing() as db:
            db.execute(f"UPDATE quality SET {changes} WHERE id = ?2", (time.time(), _bounded(record)))
        return self.get(record)

    def _select(self, clauses: str, *values: Any) -> list[RunQuality]:
        with connection(self.path) as db:
            return list(map(_quality_from, db.execute(f"{_RECORDS} {clauses}", values).fetchall()))

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        with connection(self.path) as db:
            make_durable(db)
            with transaction(db):
                yield db


def _quality_from(row: rows.Row) -> RunQuality:
    values = dict(zip(_FIELDS, row, strict=True))
    values |= zip(_JSON, json.loads(f"[{','.join(values[key] for key in _JSON)}]"), strict=True)
    values |= {key: bool(values[key]) for key in ("synthetic", "pinned", "stored")}
    return RunQuality(**values)


def _bounded(number: int) -> int:
    return max(0, min(number, 2**63 - 1))
