"""Reviewers' marks.

A row of `marks` is about a scan's best match as it is stored now. Each change is also an event that names the peptide,
so that a table can keep its rows while marks change, and a mark outlasts a search that gives its scan another match.
"""

import json
import sqlite3
import time
from collections.abc import Iterable
from typing import NamedTuple

from pepstream.engine.errors import InputError

MARKS = ("yes", "no", "maybe")

_CHANGES = "SELECT seq, at, event FROM events WHERE run = ? AND kind = 'mark' ORDER BY rowid LIMIT -1 OFFSET ?"
_CURRENT = "SELECT seq, proforma, mark, marked_at FROM marks JOIN scans USING (run, seq) WHERE run = ?"


class NamedMark(NamedTuple):
    """A mark with the peptide that it was set on."""

    seq: int
    proforma: str
    mark: str | None  # None takes it off
    at: float  # Unix time


def put(db: sqlite3.Connection, run: int, seq: int, mark: str | None, proforma: str | None) -> bool:
    """False if the scan has no match. With `proforma`, the mark is refused unless that is the best match."""
    if mark is not None and mark not in MARKS:
        raise InputError(f"{mark!r} is not a mark: choose from {', '.join(MARKS)}")
    if (best := _best_match(db, run, seq)) is None:
        return False
    if proforma not in (None, best):
        raise InputError(f"only a scan's best match can be marked, and that is {best}, not {proforma}")
    _change(db, run, NamedMark(seq, best, mark, time.time()), applies=True)
    return True


def named(db: sqlite3.Connection, run: int) -> list[NamedMark]:
    """All of a run's marks, also those on peptides that an earlier search of it gave."""
    latest = {}
    for seq, at, text in db.execute(_CHANGES, (run, 0)).fetchall():
        event = json.loads(text)
        if event["proforma"] != _best_match(db, run, seq):
            latest[seq, event["proforma"]] = NamedMark(seq, event["proforma"], event["mark"], at)
    return [*map(NamedMark._make, db.execute(_CURRENT, (run,))), *(each for each in latest.values() if each.mark)]


def restore(db: sqlite3.Connection, run: int, kept: Iterable[NamedMark]) -> int:
    """Put back what `named` gave before the run was searched again. Returns how many are on no best match now."""
    lapsed = 0
    for each in map(NamedMark._make, kept):
        applies = each.proforma == _best_match(db, run, each.seq)
        _change(db, run, each, applies)
        lapsed += not applies
    return lapsed


def changes(db: sqlite3.Connection, run: int) -> int:
    """How often the run's marks have changed."""
    return int(db.execute("SELECT count(*) FROM events WHERE run = ? AND kind = 'mark'", (run,)).fetchone()[0])


def as_they_were(db: sqlite3.Connection, run: int, after_changes: int | None) -> dict[int, str]:
    """The marks by seq after so many changes, or with None as they are."""
    marks = dict(db.execute("SELECT seq, mark FROM marks WHERE run = ?", (run,)))
    if after_changes is not None:
        for seq, _, event in reversed(db.execute(_CHANGES, (run, after_changes)).fetchall()):
            marks[seq] = json.loads(event)["was"]
    return {seq: mark for seq, mark in marks.items() if mark}


def _best_match(db: sqlite3.Connection, run: int, seq: int) -> str | None:
    found = db.execute("SELECT proforma FROM scans WHERE run = ? AND seq = ?", (run, seq)).fetchone()
    return found[0] if found else None


def _change(db: sqlite3.Connection, run: int, new: NamedMark, applies: bool) -> None:
    key = run, new.seq
    (was,) = db.execute("SELECT mark FROM marks WHERE run = ? AND seq = ?", key).fetchone() or (None,)
    event = json.dumps({"proforma": new.proforma, "mark": new.mark, "was": was})
    db.execute("INSERT INTO events (run, seq, kind, at, event) VALUES (?, ?, 'mark', ?, ?)", (*key, new.at, event))
    if applies:
        db.execute("DELETE FROM marks WHERE run = ? AND seq = ?", key)
        if new.mark:
            db.execute("INSERT INTO marks (run, seq, mark, marked_at) VALUES (?, ?, ?, ?)", (*key, new.mark, new.at))
