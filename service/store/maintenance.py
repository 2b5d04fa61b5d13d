"""Freeing space, backing up and checking a store, also while a service writes it."""

import logging
import sqlite3
import time
from collections.abc import Iterable
from contextlib import closing, nullcontext, suppress
from functools import partial
from pathlib import Path

from pepstream.engine.errors import InputError
from pepstream.service.store import blocks
from pepstream.service.store.database import (
    DRAFT_LOCK_FILE,
    STORE_FILE,
    FolderInUse,
    StoreError,
    connection,
    explained,
    lock_folder,
    make_durable,
    transaction,
)
from pepstream.service.store.measuring import keep_quantities
from pepstream.service.store.migrations import columns_by_table
from pepstream.service.store.quantities import QUANTITIES
from pepstream.service.store.reader import RunInfo, Store
from pepstream.service.store.schema import PEAKS_REMOVED, PRUNING, RUN_TABLES, SHEDDING
from pepstream.service.store.steps import stepwise

log = logging.getLogger(__name__)

DAY_S = 86_400


def apply_retention(store: Store, peaks_days: float, runs_days: float) -> tuple[list[str], list[str]]:
    """Prune the runs that were closed over `runs_days` ago, and shed the peaks of those closed over `peaks_days` ago.

    0 keeps for ever. What an earlier call left unfinished is finished. Returns the runs shed, and those pruned.
    """
    runs = store.runs()
    with connection(store.path) as db:
        unfinished = set(_marked(db, SHEDDING))
    pruned = [run.name for run in runs if run.pruning or (runs_days and closed_over(run, runs_days))]
    if pruned:
        prune(store, pruned)
        runs = store.runs()
    shed = [run.name for run in runs if peaks_days and closed_over(run, peaks_days) and not run.peaks_removed]
    if shed or unfinished:
        shed_peaks(store, shed)
    return shed, pruned


def closed_over(run: RunInfo, days: float) -> bool:
    """Whether the run was closed longer ago than that."""
    return run.closed_at is not None and run.closed_at < time.time() - days * DAY_S


def prune(store: Store, runs: Iterable[str]) -> None:
    """Delete runs and give their space back. An open run goes only if no service is using the folder.

    A run stays in the list, as being pruned, until its space is free. If that is cut short, the next call finishes it.
    """
    chosen = [store.run(run) for run in runs]
    still_open = [run.name for run in chosen if not (run.closed or run.pruning)]
    try:
        lock = closing(lock_folder(store.path.parent)) if still_open else nullcontext()
    except FolderInUse as error:
        raise InputError(f"run {still_open[0]!r} is open, and cannot be pruned now: {error}") from None
    with lock, stepwise(store, locked=bool(still_open)) as work:
        for run in chosen:
            work.once(partial(_mark, work.db, run, PRUNING))
        doomed, present = [*_marked(work.db, PRUNING), *_leftovers(store)], columns_by_table(work.db)
        listed_by = ("documents", "counts")
        for number in doomed:
            for table in RUN_TABLES:
                if table in present and table not in listed_by:
                    work.repeat(partial(_delete_rows, work.db, table, number))
        work.shrink()
        for number in doomed:
            work.once(partial(_delete_run, work.db, number, listed_by))
        work.shrink()


def clear_leftovers(store: Store) -> None:
    """Give back the space of searches that were cut short."""
    if _leftovers(store):
        prune(store, [])


def shed_peaks(store: Store, runs: Iterable[str]) -> None:
    """Remove the peaks of closed runs for good, and give their space back. All results are kept."""
    chosen = _closed(store, runs)
    with stepwise(store, migrated=True) as work:
        for run in chosen:
            _keep_quantities(store, run)
            work.once(partial(_mark, work.db, run, PEAKS_REMOVED, SHEDDING))
        shedding = _marked(work.db, SHEDDING)
        for number in shedding:
            work.repeat(partial(_delete_rows, work.db, "peaks", number))
            work.repeat(partial(_clear_blocks, work.db, number))
        work.shrink()
        for number in shedding:
            work.once(partial(work.db.execute, "DELETE FROM documents WHERE run = ? AND kind = ?", (number, SHEDDING)))


def compact(store: Store, runs: Iterable[str]) -> None:
    """Compress, without loss, the scans of closed runs that were stored in format 1."""
    chosen = _closed(store, runs)
    with stepwise(store, migrated=True) as work:
        for run in chosen:
            plain = {
                blocks.block_of(seq) for (seq,) in work.db.execute("SELECT seq FROM peaks WHERE run = ?", (run.id,))
            }
            work.repeat(partial(_pack_blocks, work.db, run.id, sorted(plain)))
        work.shrink()


def back_up(store: Store, folder: Path) -> Store:
    """Copy the store as of one moment into `folder`, which is then a data folder itself."""
    target, unfinished = folder / STORE_FILE, folder / f"{STORE_FILE}.partial"
    if target.exists():
        raise InputError(f"{folder} holds a run store already: back up into a new folder")
    folder.mkdir(parents=True, exist_ok=True)
    unfinished.unlink(missing_ok=True)
    try:
        with connection(store.path) as db, explained(unfinished), closing(sqlite3.connect(unfinished)) as copy:
            make_durable(copy)
            db.backup(copy)  # in one step: a copy in several would start over at each of the service's commits
        if problem := _first_problem(unfinished):
            raise StoreError(f"the run store {store.path} is damaged ({problem}), so no backup was made")
        unfinished.replace(target)
    finally:
        unfinished.unlink(missing_ok=True)
    return Store(folder)


def check(store: Store) -> None:
    """Read every page and every scan, and raise if the store is damaged."""
    if problem := _first_problem(store.path):
        raise StoreError(f"the run store {store.path} is damaged ({problem}): restore a backup")
    for run in store.runs():
        if not run.pruning and sum(1 for _ in store.results(run.name, peaks=not run.peaks_removed)) < run.scans:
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


def _leftovers(store: Store) -> list[int]:
    """Runs without a name: drafts that nobody works on, and what format 1 had begun to prune."""
    query = "SELECT id FROM runs WHERE name IS NULL"
    with connection(store.path) as db, suppress(FolderInUse):
        if db.execute(query).fetchone():
            with closing(lock_folder(store.path.parent, 0, DRAFT_LOCK_FILE)):
                return [run for (run,) in db.execute(query)]
    return []


def _closed(store: Store, runs: Iterable[str]) -> list[RunInfo]:
    chosen = [store.run(run) for run in runs]
    if still_open := [run.name for run in chosen if not run.closed]:
        raise InputError(f"run {still_open[0]!r} is open: only a closed run can be made smaller")
    return chosen


def _keep_quantities(store: Store, run: RunInfo) -> None:
    """A run that was closed without any could never be measured once its peaks are gone."""
    if not run.peaks_removed and not store.has_attachment(run.name, QUANTITIES):
        try:
            keep_quantities(store, run)
        except StoreError as error:  # shedding must work on a full disk, and on damaged peaks
            log.warning("run %r loses its peaks without having been quantified: %s", run.name, error)


def _mark(db: sqlite3.Connection, run: RunInfo, *kinds: str) -> None:
    """Unless a service has opened or closed the run since it was chosen."""
    row = "SELECT id, ?, ? FROM runs WHERE id = ? AND closed_at IS ?"
    for kind in kinds:
        db.execute(
            f"INSERT OR IGNORE INTO documents (run, kind, document) {row}", (kind, time.time(), run.id, run.closed_at)
        )


def _marked(db: sqlite3.Connection, kind: str) -> list[int]:
    return [run for (run,) in db.execute("SELECT id FROM runs CROSS JOIN documents ON run = id AND kind = ?", (kind,))]


def _delete_rows(db: sqlite3.Connection, table: str, run: int, rows: int) -> bool:
    key = list(columns_by_table(db)[table])[1]  # every table's key starts with the run and its next column
    rows = 1 + rows // blocks.BLOCK_SCANS if table == "blocks" else rows
    some = f"SELECT {key} FROM main.{table} WHERE run = ?1 ORDER BY 1 LIMIT ?2"
    with transaction(db):
        return (
            db.execute(f"DELETE FROM main.{table} WHERE run = ?1 AND {key} IN ({some})", (run, rows)).rowcount >= rows
        )


def _delete_run(db: sqlite3.Connection, run: int, tables: Iterable[str]) -> None:
    for table in tables:
        db.execute(f"DELETE FROM main.{table} WHERE run = ?", (run,))
    db.execute("DELETE FROM main.runs WHERE id = ?", (run,))


def _clear_blocks(db: sqlite3.Connection, run: int, rows: int) -> bool:
    some = "SELECT rowid FROM blocks WHERE run = ? AND typeof(peaks) = 'blob' LIMIT ?"
    with transaction(db):
        cleared = db.execute(
            f"UPDATE blocks SET peaks = NULL WHERE rowid IN ({some})", (run, 1 + rows // blocks.BLOCK_SCANS)
        )
        return cleared.rowcount > 0


def _pack_blocks(db: sqlite3.Connection, run: int, numbers: list[int], rows: int) -> bool:
    """Takes those that it has packed off `numbers`."""
    count = 1 + rows // (4 * blocks.BLOCK_SCANS)
    with transaction(db):
        for number in numbers[:count]:
            blocks.pack(db, run, number, blocks.Bulk())
    del numbers[:count]
    return bool(numbers)
