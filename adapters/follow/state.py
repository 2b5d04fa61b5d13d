"""What has become of each file, kept on disk so that a restart neither repeats nor skips one."""

import hashlib
import json
import os
import sqlite3
import threading
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from pepstream.engine.errors import InputError

READERS = 2  # goes up when the readers give a scan other values than before, and so another digest


@dataclass(frozen=True)
class Entry:
    """How far one file has come."""

    done: bool = False  # as of `size` and `changed_ns`
    run: str | None = None  # as the service named it
    first_scan: str = ""  # a digest, by which another file under the same name is told from this one
    scans: int = 0  # as many as the exports and the command have seen
    size: int = 0
    changed_ns: int = 0
    stored: int = 0  # the service is known to have so many scans of it
    stored_digest: str = ""  # of all those, by which a file that has grown is told from one that was replaced
    readers: int = 1  # `READERS`, when that digest was made
    failure: str = ""  # what the service was last told is wrong with the file
    exports_due: bool = False  # one of them failed


def default_path(followed: Path) -> Path:
    """Where the state is kept without --state."""
    digest = hashlib.sha256(os.fsencode(followed.resolve())).hexdigest()[:16]
    return Path.home() / ".pepstream" / "follow" / f"{digest}.sqlite"


class FollowState:
    """Any thread may use it, but only one process: SQLite's lock ends with its holder, however that ends."""

    def __init__(self, path: Path) -> None:
        self.path, self._lock = path, threading.Lock()
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._db = sqlite3.connect(path, timeout=1, isolation_level=None, check_same_thread=False)
            self._db.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE;"
                "CREATE TABLE IF NOT EXISTS files (name BLOB PRIMARY KEY, entry TEXT NOT NULL); COMMIT"
            )
            rows = self._db.execute("SELECT name, entry FROM files")
            self._entries = {os.fsdecode(name): Entry(**json.loads(entry)) for name, entry in rows}
        except (sqlite3.Error, ValueError, TypeError) as error:
            if "locked" in str(error):
                raise InputError(f"another `pepstream follow` is already at work with {path}") from None
            raise InputError(f"cannot use {path} ({error}); without it, every file is searched again") from None

    def get(self, name: str) -> Entry | None:
        """`name` is the file's path below the followed folder."""
        return self._entries.get(name)

    def starting_with(self, first_scan: str) -> dict[str, Entry]:
        """The entries, by name, of the files that have this digest of their first scan."""
        with self._lock:
            return {name: entry for name, entry in self._entries.items() if entry.first_scan == first_scan}

    def put(self, name: str, entry: Entry) -> None:
        """Returns once the entry is on disk."""
        self.put_all({name: entry})

    def put_all(self, entries: Mapping[str, Entry]) -> None:
        """All of them are stored, or none."""
        rows = [(os.fsencode(name), json.dumps(asdict(entry))) for name, entry in entries.items()]
        with self._lock:
            try:
                self._db.execute("BEGIN")
                with self._db:
                    self._db.executemany("REPLACE INTO files VALUES (?, ?)", rows)
            except sqlite3.Error as error:
                raise InputError(f"cannot write {self.path}: {error}") from None
            self._entries |= entries

    def close(self) -> None:
        with self._lock:
            self._db.close()
