"""Opening the store's file: its version, its lock, and what SQLite's errors mean to a user.

The file is only ever opened through SQLite. Closing any other handle on it would drop this process's POSIX locks.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from pepstream.engine.errors import InputError
from pepstream.service.store.schema import APPLICATION_ID, TABLES, VERSION

STORE_FILE = "runs.sqlite"
_LOCK_FILE = "writer.lock"
_BUSY_WAIT_S = 20.0

_DAMAGED = "is damaged ({error}): restore a backup, or move the file away to start an empty store"
_READ_ONLY = "cannot be written ({error}): check that the folder and its disk are not read-only"
_CAUSES = {
    sqlite3.SQLITE_FULL: "cannot grow, as its disk is full: free some space",
    sqlite3.SQLITE_IOERR: "cannot be read or written ({error}): check that its disk is there and is not full",
    sqlite3.SQLITE_READONLY: _READ_ONLY,
    sqlite3.SQLITE_CANTOPEN: _READ_ONLY,
    sqlite3.SQLITE_PERM: _READ_ONLY,
    sqlite3.SQLITE_BUSY: "is locked by another program: close that program",
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_NOTADB: _DAMAGED,
}


class StoreError(InputError):
    """The store cannot be opened, read or written."""


def explain(path: Path, error: Exception) -> str:
    cause = _CAUSES.get(_code(error), "cannot be used ({error})")
    return f"the run store {path} {cause.format(error=error)}"


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise StoreError(explain(path, error)) from None
    except UnicodeDecodeError:  # SQLite's message quoted the damaged bytes
        raise StoreError(f"the run store {path} {_DAMAGED.format(error='its text is garbled')}") from None


@contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    db.execute("BEGIN IMMEDIATE")
    with db:
        yield


def lock_folder(data_dir: Path) -> sqlite3.Connection:
    """Be the folder's one writer until the result is closed, or the process ends in whatever way."""
    with explained(data_dir / STORE_FILE):
        # An exclusive transaction on an empty database is a file lock that works wherever SQLite does.
        lock = sqlite3.connect(data_dir / _LOCK_FILE, timeout=0.2, isolation_level=None, check_same_thread=False)
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            lock.close()
            if _code(error) == sqlite3.SQLITE_BUSY:
                advice = "stop it, or give this one another --data-dir"
                raise StoreError(f"another pepstream is already writing to {data_dir}: {advice}") from None
            raise
    return lock


def is_laid_out(path: Path) -> bool:
    """False for an absent or empty file. Refuses a newer or foreign store, and changes nothing on disk."""
    if not path.exists():
        return False
    # Read-only connections leave a log and its index behind. Without a log, the file itself is all there is.
    access = "mode=ro" if path.with_name(f"{path.name}-wal").exists() else "immutable=1"
    with explained(path), closing(_connect(path, access)) as db:
        application, version = (db.execute(f"PRAGMA {key}").fetchone()[0] for key in ("application_id", "user_version"))
        if application == APPLICATION_ID and version > VERSION:
            formats = f"its format is {version}, and this one reads up to {VERSION}"
            raise StoreError(f"the run store {path} was written by a newer pepstream ({formats}): upgrade pepstream")
        has_tables = db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0] > 0
    if has_tables and application != APPLICATION_ID:
        raise StoreError(f"{path} is another program's database, not a run store: choose another --data-dir")
    return bool(has_tables)


def connect_writer(path: Path) -> sqlite3.Connection:
    """The connection of whoever holds the folder's lock. Lays out the store if there is none."""
    laid_out = is_laid_out(path)
    with explained(path):
        db = _connect(path, "mode=rwc")
        try:
            if not laid_out:
                db.executescript("PRAGMA page_size = 8192; PRAGMA auto_vacuum = INCREMENTAL")
            db.executescript("PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 33554432")
            db.execute("PRAGMA temp_store = MEMORY")  # for the journals of single statements
            make_durable(db)
            # Stamping the version at every start also finds a read-only store now, not at the first scan.
            stamp = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION}"
            db.executescript(f"BEGIN IMMEDIATE; {'' if laid_out else TABLES} {stamp}; COMMIT")
        except sqlite3.Error:
            db.close()
            raise
    return db


@contextmanager
def connection(path: Path) -> Iterator[sqlite3.Connection]:
    """A short-lived connection to an existing store, which may lie on a read-only disk."""
    with explained(path):
        db = _connect(path, "mode=rw")
        try:
            try:
                db.execute("PRAGMA schema_version")
            except sqlite3.OperationalError as error:
                read_only = _code(error) in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)
                if not read_only or path.with_name(f"{path.name}-wal").exists():
                    raise
                db.close()
                db = _connect(path, "immutable=1")
            yield db
        finally:
            db.close()


def make_durable(db: sqlite3.Connection) -> None:
    """Let a commit return only when the disk has it. On macOS that takes more than fsync."""
    db.executescript("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON")


def _connect(path: Path, access: str) -> sqlite3.Connection:
    # SQLite takes no host in a URI, so a Windows share goes into the path: file:////server/share.
    uri = path.absolute().as_uri().removeprefix("file://")
    uri = f"file://{'' if uri.startswith('/') else '//'}{uri}?{access}"
    return sqlite3.connect(
        uri, timeout=_BUSY_WAIT_S, uri=True, isolation_level=None, check_same_thread=False, cached_statements=256
    )


def _code(error: Exception) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF
