"""A closed run's copy, which is searched again unseen and then takes the run's place in one transaction."""

import itertools
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import Any

from pepstream.engine.errors import InputError
from pepstream.service.store import blocks, maintenance, marks, rows, space
from pepstream.service.store.changes import insert
from pepstream.service.store.database import DRAFT_LOCK_FILE, FolderInUse, lock_folder, transaction
from pepstream.service.store.migrations import columns_by_table
from pepstream.service.store.reader import PeaksRemoved, RunInfo, Store
from pepstream.service.store.replacing import INFERENCE, LASTING_EVENT, WAITING_ROW, change_header, header_of
from pepstream.service.store.schema import PEAKS_REMOVED, PRUNING
from pepstream.service.store.steps import Steps, stepwise

# What does not depend on the search, each with the column that orders it. Decisions are what the instrument was told.
_COPIED = {"scans": "seq", "details": "seq", "peaks": "seq", "blocks": "number", "decisions": "n", "files": "key"}
_STEP_BYTES = 16 << 20


class Draft(Store):
    """A store in which the run's name stands for its copy. The copy has no name of its own, so no one else sees it."""

    def __init__(self, store: Store, original: RunInfo, info: RunInfo) -> None:
        super().__init__(store.path.parent)
        self.info, self._original = info, original
        self.earlier_name: str | None = None  # once it is published: what the earlier result is called
        self.marks_kept = self.marks_lapsed = 0

    def find(self, run: str) -> RunInfo | None:
        return self.info if run == self.info.name else super().find(run)

    def publish(self, db: sqlite3.Connection) -> None:
        """Call in the transaction that stores the final pass."""
        name, old, new = self.info.name, self._original.id, self.info.id
        changed = "SELECT 1 FROM documents WHERE run = id AND kind IN (?, ?)"
        same = f"SELECT 1 FROM runs WHERE id = ? AND closed_at = ? AND NOT EXISTS ({changed})"
        if not db.execute(same, (old, self._original.closed_at, PRUNING, PEAKS_REMOVED)).fetchone():
            raise InputError(f"run {name!r} was resumed, pruned or shed while it was searched: it stays as it is")
        names = (f"{name}.search-{number}" for number in itertools.count(1))
        earlier = next(each for each in names if not db.execute("SELECT 1 FROM runs WHERE name = ?", [each]).fetchone())
        # Without its sample, later runs of that do not take it for a run of its own.
        db.execute("UPDATE runs SET name = ?, sample = NULL WHERE id = ?", (earlier, old))
        db.execute("UPDATE runs SET name = ? WHERE id = ?", (name, new))
        db.execute("UPDATE quality SET run_id = ? WHERE run_id = ?", (new, old))
        change_header(db, old, {"superseded_by": name})
        kept = marks.named(db, old)
        self.earlier_name, self.marks_lapsed = earlier, marks.restore(db, new, kept)
        self.marks_kept = len(kept) - self.marks_lapsed

    def _number(self, db: sqlite3.Connection, run: str) -> int:
        return self.info.id if run == self.info.name else super()._number(db, run)


def require_searchable(info: RunInfo) -> None:
    """Raise unless the run can be searched again."""
    if not info.closed:
        raise InputError(f"run {info.name!r} is open: only a closed run can be searched again into the store")
    if info.peaks_removed:
        raise PeaksRemoved(info.name)
    if info.superseded_by:
        raise InputError(f"{info.name!r} is an earlier result: search the run {info.superseded_by!r} itself")


@contextmanager
def drafting(store: Store, run: str, keys: Mapping[str, Any], inference: Any) -> Iterator[Draft]:
    """A copy whose header has these `keys`, and whose scans all wait. Unless it is published, it is deleted."""
    maintenance.clear_leftovers(store)
    try:
        lock = lock_folder(store.path.parent, file=DRAFT_LOCK_FILE)
    except FolderInUse:
        raise InputError(f"another `pepstream runs search` is at work in {store.path.parent}: let it end") from None
    try:
        with closing(lock):
            require_searchable(original := store.run(run))
            with stepwise(store, migrated=True, frees=False) as work:
                number = _begin(work.db, original.id, keys, inference)
                for table, key in _COPIED.items():
                    _copy(work, store, table, key, original.id, number)
            known = {key: value for key, value in keys.items() if hasattr(original, key)}
            yield Draft(store, original, replace(original, id=number, **known))
    finally:
        with suppress(InputError):  # the service or the next search will
            maintenance.clear_leftovers(store)


def _begin(db: sqlite3.Connection, old: int, keys: Mapping[str, Any], inference: Any) -> int:
    with transaction(db):
        header = rows.to_json({"first_id": old} | header_of(db, old) | dict(keys))
        row = "SELECT sample, opened_at, closed_at, ? FROM runs WHERE id = ?"
        new = db.execute(f"INSERT INTO runs (sample, opened_at, closed_at, header) {row}", (header, old)).lastrowid or 0
        events = f"SELECT ?, kind, seq, at, event FROM events WHERE run = ? AND {LASTING_EVENT} ORDER BY rowid"
        db.execute(f"INSERT INTO events (run, kind, seq, at, event) {events}", (new, old))
        mark = "SELECT ?, kind, document FROM documents WHERE run = ? AND kind = 'acknowledged'"
        db.execute(f"INSERT INTO documents (run, kind, document) {mark}", (new, old))
        insert(db, "documents", new, [(INFERENCE, rows.to_json(inference))])
    return new


def _copy(work: Steps, store: Store, table: str, key: str, old: int, new: int) -> None:
    columns = ", ".join(list(columns_by_table(work.db)[table])[1:])
    into, values = (rows.SCAN_COLUMNS, WAITING_ROW) if table == "scans" else (columns, columns)
    rest = f"run = :old AND {key} > (SELECT coalesce(max({key}), -1) FROM {table} WHERE run = :new)"
    copy = f"INSERT INTO {table} (run, {into}) SELECT :new, {values} FROM {table} WHERE {rest} ORDER BY {key} LIMIT :n"

    def step(most: int) -> bool:
        space.require_room(store.path, _STEP_BYTES)
        most = 1 + most // blocks.BLOCK_SCANS if table == "blocks" else most
        with transaction(work.db):
            return work.db.execute(copy, {"old": old, "new": new, "n": most}).rowcount >= most

    work.repeat(step)
