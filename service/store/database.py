"""Opening the store's file: its version, its lock, and what SQLite's errors mean to a user.

The file is only ever opened through SQLite. Closing any other handle on it would drop this process's POSIX locks.
"""

import errno
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from pepstream.engine.errors import InputError
from pepstream.service.store.migrations import format_of, migrate, view_as_current
from pepstream.service.store.schema import APPLICATION_ID, VERSION
from pepstream.service.store.space import log_bytes

STORE_FILE = "runs.sqlite"
DRAFT_LOCK_FILE = "search.lock"  # held while a run is searched again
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


class FolderInUse(StoreError):
    """Another process holds the data folder's lock."""


def is_disk_fault(error: Exception) -> bool:
    """Whether the machine or the file is at fault, rather than what was to be written."""
    passing = sqlite3.SQLITE_PROTOCOL, sqlite3.SQLITE_LOCKED
    return isinstance(error, OSError | MemoryError) or _code(error) in (*_CAUSES, *passing)


def may_be_full(error: Exception) -> bool:
    """Whether lack of space can be the cause."""
    return _code(error) in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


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


def claim(data_dir: Path) -> sqlite3.Connection:
    """Take a data folder for writing, with a store of the current format in it. Close the result to give it up."""
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise StoreError(f"cannot make the data folder {data_dir}: {cause}") from None
    path = data_dir / STORE_FILE
    is_laid_out(path)  # refuses a newer store before the lock file is put beside it
    with ExitStack() as on_failure:
        lock = on_failure.enter_context(closing(lock_folder(data_dir)))
        laid_out = is_laid_out(path)
        with explained(path), closing(_connect(path, "mode=rwc")) as db:
            if not laid_out:
                db.executescript("PRAGMA page_size = 8192; PRAGMA auto_vacuum = INCREMENTAL")
            db.execute("PRAGMA journal_mode = WAL")
            make_durable(db)
            with transaction(db):
                migrate(db)  # it always writes, which finds a read-only store now and not at the first scan
        on_failure.pop_all()
    return lock


def lock_folder(data_dir: Path, wait_s: float = 1.0, file: str = _LOCK_FILE) -> sqlite3.Connection:
    """Be the folder's one writer until the result is closed, or the process ends in whatever way."""
    with explained(data_dir / STORE_FILE):
        # An exclusive transaction on an empty database is a file lock that works wherever SQLite does.
        lock = sqlite3.connect(data_dir / file, timeout=wait_s, isolation_level=None, check_same_thread=False)
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            lock.close()
            if _code(error) == sqlite3.SQLITE_BUSY:
                advice = "stop it, or give this one another --data-dir"
                raise FolderInUse(f"another pepstream is already writing to {data_dir}: {advice}") from None
            raise
    return lock


def is_laid_out(path: Path) -> bool:
    """False for an absent or empty file. Refuses a newer or foreign store, and changes nothing on disk."""
    if not path.exists():
        return False
    # Read-only connections leave a log and its index behind. Without a log, the file itself is all there is.
    access = "mode=ro" if path.with_name(f"{path.name}-wal").exists() else "immutable=1"
    with explained(path), closing(_connect_reader(path, access)) as db:
        application, version = (db.execute(f"PRAGMA {key}").fetchone()[0] for key in ("application_id", "user_version"))
        if application == APPLICATION_ID and version > VERSION:
            formats = f"its format is {version}, and this one reads up to {VERSION}"
            raise StoreError(f"the run store {path} was written by a newer pepstream ({formats}): upgrade pepstream")
        has_tables = db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0] > 0
    if has_tables and application != APPLICATION_ID:
        raise StoreError(f"{path} is another program's database, not a run store: choose another --data-dir")
    return bool(has_tables)


def connect_writer(path: Path) -> sqlite3.Connection:
    """The connection of the one writer of a claimed folder.

    No other may checkpoint the log meanwhile: SQLite up to 3.51.2 can lose commits if one connection does so while
    another writes.
    """
    with explained(path):
        db = _connect(path, "mode=rw")
        try:
            db.execute("PRAGMA secure_delete = OFF")  # some builds would write zeros over every freed page
            db.execute("PRAGMA journal_size_limit = 33554432")
            db.execute("PRAGMA temp_store = MEMORY")  # for the journals of single statements
            make_durable(db)
        except sqlite3.Error:
            db.close()
            raise
    return db


@contextmanager
def connection(path: Path) -> Iterator[sqlite3.Connection]:
    """A short-lived connection to an existing store, which may be of an older format or on a read-only or full disk."""
    with explained(path):
        db = _connect_reader(path, "mode=rw")
        try:
            db.execute("PRAGMA wal_autocheckpoint = 0")  # see connect_writer
            db.execute("PRAGMA temp_store = MEMORY")
            if format_of(db) < VERSION:
                view_as_current(db)
            yield db
        finally:
            db.close()


def checkpoint(db: sqlite3.Connection) -> None:
    """Move the log into the store, and empty it unless someone is using it. Waits for nobody."""
    db.execute("PRAGMA busy_timeout = 0")
    try:
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    finally:
        db.execute(f"PRAGMA busy_timeout = {1000 * _BUSY_WAIT_S:.0f}")


def make_durable(db: sqlite3.Connection) -> None:
    """Let a commit return only when the disk has it. On macOS that takes more than fsync."""
    db.executescript("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON")


def _connect_reader(path: Path, access: str) -> sqlite3.Connection:
    """On a read-only or full disk SQLite cannot make the log's index, which an empty log can do without."""
    db = _connect(path, access)
    try:
        db.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        db.close()
        read_only = _code(error) in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)
        if not (read_only or may_be_full(error)) or log_bytes(path):
            raise
        return _connect(path, "immutable=1")
    return db


def _connect(path: Path, access: str) -> sqlite3.Connection:
    # SQLite takes no host in a URI, so a Windows share goes into the path: file:////server/share.
    uri = path.absolute().as_uri().removeprefix("file://")
    uri = f"file://{'' if uri.startswith('/') else '//'}{uri}?{access}"
    return sqlite3.connect(
        uri, timeout=_BUSY_WAIT_S, uri=True, isolation_level=None, check_same_thread=False, cached_statements=256
    )


def _code(error: Exception) -> int:
    if isinstance(error, OSError) and error.errno == errno.ENOSPC:
        return sqlite3.SQLITE_FULL
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF
