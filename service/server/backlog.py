"""A queue of messages that overflows to disk, so that overload costs a bounded amount of memory."""

import shutil
import struct
import tempfile
from collections import deque
from pathlib import Path
from typing import IO

MEMORY_BYTES = 4 << 20
DISK_BYTES = 8 << 30

_HEADER = struct.Struct("<dI")  # time of arrival, length of the frame
_STORES_BYTES = 256 << 20  # of free space, which is left to the store
_ENTRY_BYTES = 150  # what Python spends on keeping even an empty frame


class Backlog:
    """Frames with their times of arrival, first in and first out.

    The oldest are in memory and the others in a temporary file. That file need not survive a crash: nothing in it
    has been acknowledged, so the client still has it.
    """

    def __init__(self, folder: Path) -> None:
        self.count = 0
        self.newest = b""
        self._folder = folder
        self._memory: deque[tuple[float, bytes]] = deque()
        self._memory_bytes = 0
        self._file: IO[bytes] | None = None
        self._read_at = self._write_at = 0

    def put(self, arrived_s: float, frame: bytes) -> None:
        """Raises OSError if the disk has no room for the frame, and is then unchanged."""
        if self._file is None and self._memory_bytes < MEMORY_BYTES:
            self._memory.append((arrived_s, frame))
            self._memory_bytes += len(frame) + _ENTRY_BYTES
        else:
            self._spill(_HEADER.pack(arrived_s, len(frame)) + frame)
        self.count += 1
        self.newest = frame

    def first(self) -> tuple[float, bytes]:
        if not self._memory:
            self._fetch()
        return self._memory[0]

    def take(self) -> tuple[float, bytes]:
        entry = self.first()
        self._memory.popleft()
        self._memory_bytes -= len(entry[1]) + _ENTRY_BYTES
        self.count -= 1
        if not self.count:
            self.newest = b""
        return entry

    def clear(self) -> None:
        self._memory.clear()
        self.count, self.newest, self._memory_bytes = 0, b"", 0
        self._drop_file()

    def _spill(self, record: bytes) -> None:
        if self._write_at + len(record) > DISK_BYTES:
            raise OSError(f"{DISK_BYTES >> 30} GB of its messages are waiting already")
        if shutil.disk_usage(self._folder).free < _STORES_BYTES:
            raise OSError("the disk is nearly full")
        # Unbuffered, so that a full disk is noticed by the write that does not fit.
        file = self._file or tempfile.TemporaryFile(buffering=0, dir=self._folder, prefix="backlog-")  # noqa: SIM115
        try:
            file.seek(self._write_at)
            if file.write(record) != len(record):
                raise OSError("the disk is full")
        except OSError:
            if file is not self._file:
                file.close()
            raise
        self._file = file
        self._write_at += len(record)

    def _fetch(self) -> None:
        assert self._file is not None
        self._file.seek(self._read_at)
        arrived_s, length = _HEADER.unpack(self._file.read(_HEADER.size))
        self._memory.append((arrived_s, self._file.read(length)))
        self._memory_bytes += length + _ENTRY_BYTES
        self._read_at += _HEADER.size + length
        if self._read_at == self._write_at:
            self._drop_file()

    def _drop_file(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file, self._read_at, self._write_at = None, 0, 0
