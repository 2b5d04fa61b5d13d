"""A buffer on disk, so that it may be large and outlives a killed client.

Each run has a folder in the spool, with its record and its scans in numbered segments. Every scan is written before
it is sent, and a segment is deleted once the service has stored all of it.
"""

import hashlib
import json
import logging
import shutil
import struct
import sys
import tempfile
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import BinaryIO, Self

from pepstream.adapters.client.session import RunRecord, ScanBuffer

log = logging.getLogger(__name__)

SEGMENT_BYTES = 16 * 2**20
MEMORY_BYTES = 256 * 2**20  # for scans that are not on disk
RESERVE_BYTES = 256 * 2**20  # for live scans on their way to the service, however full earlier runs left the spool
_MEASURE_INTERVAL_S = 0.5
_HEADER = struct.Struct("<QII")  # seq, length, CRC-32
_RECORD = "run.json"


def default_root() -> Path:
    """The spool of a client that is given none."""
    return Path.home() / ".pepstream" / "spool"


def folder_prefix(address: str, run: str) -> str:
    """How the name of a run's folder starts. It is a digest, since a run's name must not become a path."""
    return hashlib.sha256(f"{address} {run}".encode(errors="replace")).hexdigest()[:16] + "-"


def segment_bytes(folder: Path) -> int:
    """What a run's scans take on disk."""
    try:
        return sum(path.stat().st_size for path in folder.glob("*.scans"))
    except OSError:  # its client is deleting them
        return 0


class Spool(ScanBuffer):
    """Raises OSError if another client has the folder."""

    def __init__(self, folder: Path, record: RunRecord, limit_bytes: int) -> None:
        super().__init__(record, limit_bytes)
        self.folder = folder
        self._lock = _locked(folder / "lock")
        self._locations: dict[int, tuple[Path, int, int]] = {}  # segment, offset of the header, length of the frame
        self._segments: deque[tuple[int, Path]] = deque()  # with the first seq of each
        self._file: BinaryIO | None = None
        self._file_bytes = self._written_bytes = 0
        self._saved: tuple[str | None, bool, int] | None = None
        self._failing = False
        for path in sorted(folder.glob("*.scans")):
            self._index(path)
        self._written = self._unloaded = self._tried = self.last
        self.discarded = min(self._locations, default=self.last + 1) - 1
        self._inherited_bytes = self.size_bytes
        self._others_bytes, self._measured_s = 0, 0.0

    @classmethod
    def open(cls, root: Path, address: str, record: RunRecord, limit_bytes: int) -> Self:
        """The spool that a killed client of this run left, or a new one. All of `root` shares the limit."""
        prefix = folder_prefix(address, record.name)
        root.mkdir(parents=True, exist_ok=True)
        for spool in cls.left_in(root, limit_bytes, lambda folder, _: folder.name.startswith(prefix)):
            if not spool.record.ended:
                break
            spool.release(delivered=False)
        else:
            spool = cls(Path(tempfile.mkdtemp(prefix=prefix, dir=root)), record, limit_bytes)
        spool._measure_others()
        return spool

    @classmethod
    def left_in(
        cls, root: Path, limit_bytes: int = 0, wanted: Callable[[Path, RunRecord], bool] = lambda *_: True
    ) -> Iterator[Self]:
        """The spools that no living client holds, oldest first. Those that are not `wanted` are never locked."""
        for folder in sorted(root.glob("*"), key=_changed_s):
            try:
                record = RunRecord(**json.loads((folder / _RECORD).read_bytes()))
                if not wanted(folder, record):
                    continue
                spool = cls(folder, record, limit_bytes)
            except (ValueError, TypeError):
                log.warning("the spool %s is damaged; its scans are left where they are", folder)
            except OSError:
                continue
            else:
                yield spool

    @property
    def sendable(self) -> int:
        return self._tried

    @property
    def capacity_bytes(self) -> int:
        """What other runs leave of the limit. While the service takes scans, there is at least the reserve."""
        reserve = min(self.limit_bytes, RESERVE_BYTES) + max(self._inherited_bytes - self._freed_bytes, 0)
        return max(self.limit_bytes - self._others_bytes, 0 if self.service_away else reserve)

    def has_room(self, size_bytes: int) -> bool:
        return super().has_room(size_bytes) and self._added_bytes - self._written_bytes < MEMORY_BYTES

    def get(self, seq: int) -> bytes | None:
        if (frame := self._frames.get(seq)) or seq not in self._locations:
            return frame
        path, offset, length = self._locations[seq]
        with suppress(OSError, struct.error), path.open("rb", buffering=0) as file:
            file.seek(offset)
            data = file.read(_HEADER.size + length)
            frame = data[_HEADER.size :]
            if _HEADER.unpack_from(data) == (seq, length, zlib.crc32(frame)):
                return frame
        log.error("scan %d is damaged in %s, and is lost", seq, path)
        return None

    def discard_through(self, seq: int) -> None:
        super().discard_through(seq)
        # The newest segment stays: it tells a restarted client how far the numbers went.
        while len(self._segments) > 1 and self._segments[1][0] <= self.discarded + 1:
            with suppress(OSError):
                self._segments.popleft()[1].unlink()

    def persist(self) -> None:
        while self._unloaded < self._written:  # the last call's scans have had their chance to be sent from memory
            self._unloaded += 1
            self._frames.pop(self._unloaded, None)
        is_tight = self._others_bytes and 2 * self.size_bytes >= self.limit_bytes - self._others_bytes
        if (is_tight or self.record.dropped) and time.monotonic() > self._measured_s + _MEASURE_INTERVAL_S:
            self._measure_others()  # they may have been delivered since
        last = self.last
        try:
            self._save_record()
            while self._written < last:
                self._write(self._written + 1)
                self._failing = False
        except OSError as error:
            if not self._failing:
                log.error("cannot write to the spool %s (%s); scans are kept in memory", self.folder, error.strerror)
            self._failing = True
            self._close_segment()
        self._tried = last

    def release(self, *, delivered: bool) -> None:
        super().release(delivered=delivered)
        self._close_segment()
        if finished := delivered or not self.last:
            with suppress(OSError):
                (self.folder / _RECORD).unlink()  # while we hold the lock, so that nobody takes the rest for a run
        elif self.discarded >= self.last:
            self._empty_segments()
        self._lock.close()
        if finished:
            shutil.rmtree(self.folder, ignore_errors=True)

    def _measure_others(self) -> None:
        others = (folder for folder in self.folder.parent.glob("*") if folder != self.folder)
        self._others_bytes, self._measured_s = sum(map(segment_bytes, others)), time.monotonic()

    def _empty_segments(self) -> None:
        """All is stored, so an empty segment's name is enough to tell how far the numbers went."""
        with suppress(OSError):
            (self.folder / f"{self.last + 1:012}.scans").touch()
            for first, path in self._segments:
                if first <= self.last:
                    path.unlink()

    def _forget(self, seq: int) -> int:
        length = super()._forget(seq)
        if seq > self._written:  # stored by the service before our disk took it
            self._written, self._written_bytes = seq, self._written_bytes + length
        return self._locations.pop(seq)[2] if seq in self._locations else length

    def _write(self, seq: int) -> None:
        frame = self._frames[seq]
        if self._file is None or self._file_bytes >= min(SEGMENT_BYTES, self.limit_bytes // 8):
            self._close_segment()
            path = self.folder / f"{seq:012}.scans"
            self._file, self._file_bytes = path.open("wb", buffering=0), 0
            if not self._segments or self._segments[-1][0] != seq:
                self._segments.append((seq, path))
        data = _HEADER.pack(seq, len(frame), zlib.crc32(frame)) + frame
        if self._file.write(data) != len(data):
            raise OSError(0, "the disk is full")
        self._locations[seq] = (self._segments[-1][1], self._file_bytes, len(frame))
        self._file_bytes += len(data)
        self._written, self._written_bytes = seq, self._written_bytes + len(frame)

    def _close_segment(self) -> None:
        if self._file:
            self._file.close()
            self._file = None

    def _save_record(self) -> None:
        state = (self.record.granted, self.record.ended, self.record.dropped)
        if state != self._saved:
            draft = self.folder / f"{_RECORD}.new"
            draft.write_text(json.dumps(asdict(self.record)))
            draft.replace(self.folder / _RECORD)
            self._saved = state

    def _index(self, path: Path) -> None:
        """Find a segment's scans, up to one that a kill cut short."""
        first = seq = int(path.stem)
        size, offset = path.stat().st_size, 0
        with path.open("rb") as file:
            while len(header := file.read(_HEADER.size)) == _HEADER.size:
                number, length, _ = _HEADER.unpack(header)
                if number != seq or offset + _HEADER.size + length > size:
                    break
                self._locations[seq] = (path, offset, length)
                self._written_bytes = self._added_bytes = self._added_bytes + length
                seq, offset = seq + 1, file.seek(length, 1)
        self._segments.append((first, path))
        self.last = seq - 1


def _changed_s(folder: Path) -> float:
    try:
        return (folder / _RECORD).stat().st_mtime
    except OSError:  # its client has just finished with it
        return 0.0


def _locked(path: Path) -> BinaryIO:
    """The system lifts the lock when the file is closed, however the process ends."""
    file = path.open("ab")
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        file.close()
        raise
    return file
