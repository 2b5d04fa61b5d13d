"""Keeping the folder of indexes within a size, beside other processes that use it.

A file's time of modification says when it was last used. A process holds a shared lock on an index for as long as it
has it mapped. Windows needs none, since it refuses to delete a mapped file.
"""

import logging
import math
import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from pepstream.engine.errors import InputError

if sys.platform != "win32":
    import fcntl

log = logging.getLogger(__name__)

LIMIT_VARIABLE, _USUAL_LIMIT_GB = "PEPSTREAM_CACHE_LIMIT_GB", 10
_INDEX_NAME = "[0-9a-f]" * 32 + ".index"
_JUST_WRITTEN_S = 60  # so new a file may be about to be mapped by its builder


def mark_in_use(path: Path, file: BinaryIO) -> None:
    """The mark lasts until `file` is closed and every mapping made from it is gone."""
    with suppress(OSError):  # the folder may be read-only
        os.utime(path)
    if sys.platform != "win32":
        with suppress(OSError):  # where there are no locks, nothing is evicted either
            fcntl.flock(file, fcntl.LOCK_SH)


def evict(folder: Path, incoming_bytes: int = 0) -> None:
    """Delete unused indexes, least recently used first, until the rest and one of `incoming_bytes` fit the limit."""
    files = []
    for path in folder.glob(_INDEX_NAME):
        with suppress(OSError):  # another process was quicker
            status = path.stat()
            files.append((status.st_mtime, status.st_size, path))
    excess = sum(size for _, size, _ in files) + incoming_bytes - _limit_bytes()
    for used_s, size, path in sorted(files):
        if excess > 0 and time.time() - used_s > _JUST_WRITTEN_S and _delete_unless_in_use(path):
            log.info("deleted the unused index %s (%.0f MB) to keep within %s", path, size / 1e6, LIMIT_VARIABLE)
            excess -= size


def _delete_unless_in_use(path: Path) -> bool:
    try:
        if sys.platform == "win32":
            path.unlink()
        else:
            with path.open("r+b") as file:  # NFS locks exclusively only what is open for writing
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                path.unlink()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return True


def _limit_bytes() -> float:
    text = os.environ.get(LIMIT_VARIABLE) or str(_USUAL_LIMIT_GB)
    try:
        limit_gb = float(text)
    except ValueError:
        limit_gb = math.nan
    if not limit_gb >= 0:
        raise InputError(f"{LIMIT_VARIABLE} is {text!r}: give a number of gigabytes, or inf for no limit")
    return 1e9 * limit_gb
