"""A backlog on disk, so that it may be large and outlives a killed client.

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
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import BinaryIO, Self

from pepstream.adapters.client.session import Backlog, RunRecord

log = logging.getLogger(__name__)

SEGMENT_BYTES = 16 * 2**20
MEMORY_BYTES = 256 * 2**20  # for scans that are not on disk
_HEADER = struct.Struct("<QII")  # seq, length, CRC-32
_RECORD = "run.json"


def default_root() -> Path:
    return Path.home() / ".pepstream" / "spool"


class Spool(Backlog):
    """Raises OSError if another client has the folder."""

    def __init__(self, folder: Path, record: RunRecord, limit_bytes: int) -> None:
        super().__init__(record, limit_bytes)
        self.folder = folder
        self._lock = _locked(folder / "lock")
        self._places: dict[int, tuple[Path, int, int]] = {}  # segment, offset of the header, length of the frame
        self._segments: deque[tuple[int, Path]] = deque()  # with the first seq of each
        self._file: BinaryIO | None = None
        self._file_bytes = self._written_bytes = 0
        self._saved: tuple[str | None, bool] | None = None
        self._failing = False
        for path in sorted(folder.glob("*.scans")):
            self._index(path)
        self._written = self._unloaded = self._tried = self.last
        self.discarded = min(self._places, default=self.last + 1) - 1

    @classmethod
    def open(cls, root: Path, address: str, record: RunRecord, limit_bytes: int) -> Self:
        """The spool that a killed client of this run left, or a new one. All of `root` shares the limit."""
        # A digest, since a run's name must not become a path.
        prefix = hashlib.sha256(f"{address} {record.name}".encode(errors="replace")).hexdigest()[:16] + "-"
        root.mkdir(parents=True, exist_ok=True)
        for spool in cls.left_in(root, limit_bytes, prefix):
            if not spool.record.ended:
                break
            spool.release(delivered=False)
        else:
            spool = cls(Path(tempfile.mkdtemp(prefix=prefix, dir=root)), record, limit_bytes)
        with suppress(FileNotFoundError):  # another client is tidying up
            spool.limit_bytes -= sum(p.stat().st_size for p in root.glob("*/*.scans") if p.parent != spool.folder)
        return spool

    @classmethod
    def left_in(cls, root: Path, limit_bytes: int = 0, prefix: str = "") -> Iterator[Self]:
        """The spools that no living client holds, oldest first."""
        for folder in sorted(root.glob(f"{prefix}*"), key=_changed_s):
            try:
                spool = cls(folder, RunRecord(**json.loads((folder / _RECORD).read_bytes())), limit_bytes)
            except (ValueError, TypeError):
                log.warning("the spool %s is damaged; its scans are left where they are", folder)
            except OSError:
                continue
            else:
                yield spool

    @property
    def sendable(self) -> int:
        return self._tried

    def has_room(self, size_bytes: int) -> bool:
        return super().has_room(size_bytes) and self._added_bytes - self._written_bytes < MEMORY_BYTES

    def get(self, seq: int) -> bytes | None:
        if (frame := self._frames.get(seq)) or seq not in self._places:
            return frame
        path, offset, length = self._places[seq]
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
        self._lock.close()
        if finished:
            shutil.rmtree(self.folder, ignore_errors=True)

    def _forget(self, seq: int) -> int:
        length = super()._forget(seq)
        if seq > self._written:  # stored by the service before our disk took it
            self._written, self._written_bytes = seq, self._written_bytes + length
        return self._places.pop(seq)[2] if seq in self._places else length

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
        self._places[seq] = (self._segments[-1][1], self._file_bytes, len(frame))
        self._file_bytes += len(data)
        self._written, self._written_bytes = seq, self._written_bytes + len(frame)

    def _close_segment(self) -> None:
        if self._file:
            self._file.close()
            self._file = None

    def _save_record(self) -> None:
        state = (self.record.granted, self.record.ended)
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
                self._places[seq] = (path, offset, length)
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
