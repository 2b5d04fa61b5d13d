"""Changing much of a store, also while a service writes it."""

import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path

from pepstream.service.store import space
from pepstream.service.store.database import (
    FolderInUse,
    StoreError,
    checkpoint,
    claim,
    connection,
    lock_folder,
    make_durable,
    may_be_full,
    transaction,
)
from pepstream.service.store.migrations import format_of
from pepstream.service.store.reader import Store
from pepstream.service.store.schema import VERSION

# The work goes in short transactions, with room between them for the service's commits.
_ROWS_A_STEP = 2048
_PAUSE_S = 0.02
_CHECKPOINT_WAIT_S = 1.0
_LONGEST_LOG_BYTES = 40 << 20


class Steps:
    """Changes the store in transactions that get smaller when the disk has no room for them."""

    def __init__(self, db: sqlite3.Connection, path: Path, locked: bool) -> None:
        self.db, self._path, self._locked = db, path, locked
        self._rows = _ROWS_A_STEP

    def once(self, change: Callable[[], object]) -> None:
        def step(rows: int) -> bool:
            with transaction(self.db):
                change()
            return False

        self.repeat(step)

    def repeat(self, step: Callable[[int], bool]) -> None:
        """`step` changes about as many rows as it is told, in a transaction, and says whether more are left."""
        more = True
        while more:
            try:
                more = step(self._rows)
            except sqlite3.Error as error:
                if not may_be_full(error) or self._rows == 1:
                    raise
                self._rows = max(self._rows // 4, 1)
                self._empty_log(0)
            else:
                self._empty_log(_LONGEST_LOG_BYTES)

    def shrink(self) -> None:
        """Give the free pages back to the disk."""

        def step(rows: int) -> bool:
            before = self._free_pages()
            self.db.executescript(f"PRAGMA incremental_vacuum({1 + rows // 2})")
            return 0 < self._free_pages() != before

        self.repeat(step)

    def _free_pages(self) -> int:
        return int(self.db.execute("PRAGMA freelist_count").fetchone()[0])

    def _empty_log(self, tolerated_bytes: int) -> None:
        """Beside a service only its writer may checkpoint, so it is given time to."""
        try:
            with nullcontext() if self._locked else closing(lock_folder(self._path.parent, wait_s=0)):
                checkpoint(self.db)
        except FolderInUse:
            deadline = time.monotonic() + _CHECKPOINT_WAIT_S
            time.sleep(_PAUSE_S)
            while space.log_bytes(self._path) > tolerated_bytes and time.monotonic() < deadline:
                time.sleep(_PAUSE_S)
        except sqlite3.Error as error:
            if not may_be_full(error):  # else the log holds more than the file can grow by, until pages are freed
                raise


@contextmanager
def stepwise(store: Store, *, locked: bool = False, migrated: bool = False, frees: bool = True) -> Iterator[Steps]:
    """`locked` says that the caller holds the folder. With `migrated`, an older store is upgraded first.

    Only work that `frees` space may use the room that is kept in reserve.
    """
    if frees:
        space.release_reserve(store.path)
    try:
        with connection(store.path) as db:
            outdated = format_of(db) < VERSION
        if migrated and outdated:
            try:
                claim(store.path.parent).close()
            except FolderInUse:
                raise StoreError(f"an older pepstream is using {store.path.parent}: upgrade or stop it first") from None
        with connection(store.path) as db:
            make_durable(db)
            db.execute("PRAGMA secure_delete = OFF")  # some builds would write zeros over every freed page
            yield Steps(db, store.path, locked)
    finally:
        space.keep_reserve(store.path)
