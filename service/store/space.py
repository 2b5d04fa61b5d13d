"""Keeping enough of the disk free to prune: SQLite must write to its log even to delete.

The writer stops before the disk is quite full. In case another program fills it, a reserve file holds some room too.
"""

import errno
import os
import shutil
from contextlib import suppress
from pathlib import Path

RESERVE_FILE = "reserve"
_RESERVE_UNIT_BYTES = 256 << 10
_MOST_RESERVE_UNITS = 64


def log_bytes(path: Path) -> int:
    """The size of a store's write-ahead log."""
    return _size(path.with_name(f"{path.name}-wal"))


def require_room(path: Path, size_bytes: int) -> None:
    """Raise OSError unless that much can be written, with room left to checkpoint the log and to prune."""
    disk = shutil.disk_usage(path.parent)
    if disk.total and disk.free < 2 * size_bytes + log_bytes(path) + _reserve_bytes(path):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def keep_reserve(path: Path) -> None:
    """Let the reserve grow with the store. On a tight disk it does not, as pruning may just have released it."""
    reserve, wanted = path.with_name(RESERVE_FILE), _reserve_bytes(path)
    with suppress(OSError):
        if (lacking := wanted - _size(reserve)) > 0 and shutil.disk_usage(path.parent).free > 3 * wanted:
            with reserve.open("ab") as file:
                file.write(os.urandom(lacking))  # zeros take no room on a disk that compresses


def release_reserve(path: Path) -> None:
    with suppress(OSError):
        path.with_name(RESERVE_FILE).unlink()


def _reserve_bytes(path: Path) -> int:
    return _RESERVE_UNIT_BYTES * min(1 + _size(path) // (32 * _RESERVE_UNIT_BYTES), _MOST_RESERVE_UNITS)


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0
