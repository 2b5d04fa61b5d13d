"""Pruning and backing up a store, also while a service writes it."""

import sqlite3
import time
from contextlib import closing, nullcontext
from pathlib import Path

from pepstream.engine.errors import InputError
from pepstream.service.store.database import (
    STORE_FILE,
    StoreError,
    connection,
    explained,
    lock_folder,
    make_durable,
    transaction,
)
from pepstream.service.store.reader import Store
from pepstream.service.store.schema import RUN_TABLES

# Pruning goes in short transactions, with room between them for the service's commits.
_SCANS_A_STEP = 2000
_PAGES_A_STEP = 2000
_PAUSE_S = 0.02


def prune(store: Store, runs: list[str]) -> None:
    """Delete runs and give their space back. An open run goes only if no service is using the folder."""
    still_open = [run for run in runs if not store.run(run).closed]
    try:
        lock = closing(lock_folder(store.path.parent)) if still_open else nullcontext()
    except StoreError as error:
        raise InputError(f"run {still_open[0]!r} is open, and cannot be pruned now: {error}") from None
    with lock, connection(store.path) as db:
        make_durable(db)
        # Losing its name takes a run away at once. If pruning is cut short, the next one removes the rows.
        with transaction(db):
            for run in runs:
                db.execute("UPDATE runs SET name = NULL WHERE name = ? AND (closed_at OR ?)", (run, bool(still_open)))
        db.execute("PRAGMA secure_delete = OFF")  # some builds would write zeros over every freed page
        for (number,) in db.execute("SELECT id FROM runs WHERE name IS NULL").fetchall():
            _delete(db, number)
        for _ in range(0, db.execute("PRAGMA freelist_count").fetchone()[0], _PAGES_A_STEP):
            db.executescript(f"PRAGMA incremental_vacuum({_PAGES_A_STEP})")
            time.sleep(_PAUSE_S)


def back_up(store: Store, folder: Path) -> Store:
    """Copy the store as of one moment into `folder`, which is then a data folder itself."""
    target, partial = folder / STORE_FILE, folder / f"{STORE_FILE}.partial"
    if target.exists():
        raise InputError(f"{folder} holds a run store already: back up into a new folder")
    folder.mkdir(parents=True, exist_ok=True)
    partial.unlink(missing_ok=True)
    try:
        with connection(store.path) as db, explained(partial), closing(sqlite3.connect(partial)) as copy:
            make_durable(copy)
            db.backup(copy)  # in one step: a copy in several would start over at each of the service's commits
        if problem := _first_problem(partial):
            raise StoreError(f"the run store {store.path} is damaged ({problem}), so no backup was made")
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
    return Store(folder)


def check(store: Store) -> None:
    """Read every page and every scan, and raise if the store is damaged."""
    if problem := _first_problem(store.path):
        raise StoreError(f"the run store {store.path} is damaged ({problem}): restore a backup")
    for run in store.runs():
        if sum(1 for _ in store.results(run.name)) < run.scans:
            raise StoreError(f"the run store {store.path} is damaged (run {run.name!r} lacks scans): restore a backup")


def _first_problem(path: Path) -> str | None:
    with connection(path) as db:
        try:
            answer = db.execute("PRAGMA quick_check(1)").fetchone()[0]
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError as error:
            answer = str(error)
    return None if answer == "ok" else str(answer).splitlines()[-1]


def _delete(db: sqlite3.Connection, run: int) -> None:
    some = f"SELECT max(seq) FROM (SELECT seq FROM scans WHERE run = ? ORDER BY seq LIMIT {_SCANS_A_STEP})"
    while (last := db.execute(some, (run,)).fetchone()[0]) is not None:
        with transaction(db):
            for table in ("peaks", "details", "scans", "verdicts"):
                db.execute(f"DELETE FROM {table} WHERE run = ? AND seq <= ?", (run, last))
        time.sleep(_PAUSE_S)
    with transaction(db):
        for table in RUN_TABLES:
            db.execute(f"DELETE FROM {table} WHERE run = ?", (run,))
        db.execute("DELETE FROM runs WHERE id = ?", (run,))
