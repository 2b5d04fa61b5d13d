"""Reading a file while it is written. The parsers pull their bytes, so a half-written spectrum simply waits."""

import threading
import time
import zlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path

from pepstream.adapters.readers import bruker, formats, thermo
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan
from pepstream.engine.text.files import CHUNK_BYTES, naming

Stamp = tuple[int, int]  # size in bytes, and time of the last change in ns

POLL_S = 0.1
PATIENCE = 10  # a file that is plainly unfinished, or a Bruker run, must be still for this many times `quiet_s`
_FIRST_LOOK_S = 1.0
_UNWRITTEN = bytes(64)
_REMEMBERED_BYTES = 256


class Stopped(Exception):
    """The follower was told to stop."""


class Rewritten(InputError):
    """What had been read of the file is no longer what it holds."""


def stamp_of(path: Path) -> Stamp:
    """Nothing is opened for this. A folder's stamp covers the files in it."""
    stats = [each.stat() for each in (path.iterdir() if path.is_dir() else [path])]
    return sum(each.st_size for each in stats), max((each.st_mtime_ns for each in stats), default=0)


class Growth:
    """One file or .d folder. `on_idle` is called whenever all that it holds so far has been read."""

    def __init__(self, path: Path, quiet_s: float, stop: threading.Event, on_idle: Callable[[], None]) -> None:
        self.path, self.quiet_s, self._stop, self._on_idle = path, quiet_s, stop, on_idle
        with naming(path):
            self.stamp = stamp_of(path)
        self._read_bytes = self._read_crc = 0
        self._changed_at = time.monotonic()
        self._age_s = max(time.time() - self.stamp[1] / 1e9, 0)  # counts only until a change is seen

    def scans(self) -> Generator[Scan, None, None]:
        """All scans from the first, until the file says that it is finished or has been still for `quiet_s`.

        Raises Rewritten, at the latest in place of the end, if the file has changed other than by growing.
        """
        if self.path.is_dir():
            with naming(self.path):
                while self.wait_for_change(PATIENCE) or bruker.in_use(self.path):
                    self.pause()
            yield from formats.read_scans(self.path)
            return
        with naming(self.path):
            self._look()
            while self.stamp[0] < len(thermo.SIGNATURE) and self.wait_for_change():
                pass
            if thermo.is_raw(self.path):
                yield from thermo.read(self.path, self._wait_for_instrument)
                return
        stamp, self._read_bytes, self._read_crc = self.stamp, 0, 0
        try:
            with naming(self.path):
                yield from formats.read_stream(self._chunks(), self.path, growing=True)
        except InputError:
            self._check_unchanged(stamp)
            raise
        self._check_unchanged(stamp)

    def wait_for_change(self, patience: float = 1) -> bool:
        """Whether the file changes before it has been still for `patience` times `quiet_s`."""
        while not self._look():
            if self._is_still(patience * self.quiet_s):
                return False
            self.pause()
        return True

    def pause(self) -> None:
        """Wait a moment for the file. Raises Stopped."""
        # A file that is long finished gets a short look, and keeps its place in the queue meanwhile.
        if self._age_s < self.quiet_s or time.monotonic() - self._changed_at > 2 * _FIRST_LOOK_S:
            self._on_idle()
        if self._stop.wait(POLL_S):
            raise Stopped

    def _check_unchanged(self, stamp: Stamp) -> None:
        """If the file was written to since `stamp`, the bytes that were read must still be its first."""
        if self.stamp == stamp:
            return
        crc, left = 0, self._read_bytes
        with naming(self.path), self.path.open("rb") as file:
            while chunk := file.read(min(left, CHUNK_BYTES)):
                crc, left = zlib.crc32(chunk, crc), left - len(chunk)
        if left or crc != self._read_crc:
            raise Rewritten(f"{self.path} was replaced or shortened while it was read")

    def _look(self) -> bool:
        stamp = stamp_of(self.path)
        changed, self.stamp = stamp != self.stamp, stamp
        if changed:
            self._changed_at, self._age_s = time.monotonic(), 0.0
        return changed

    def _is_still(self, seconds: float) -> bool:
        """The file's own time may come from another computer's clock, so it is never trusted alone."""
        watched_s = time.monotonic() - self._changed_at
        return watched_s >= min(seconds, _FIRST_LOOK_S) and watched_s + self._age_s >= seconds

    def _wait_for_instrument(self) -> None:
        self._look()
        if self._is_still(PATIENCE**2 * self.quiet_s):
            raise InputError("it is marked as being acquired, but no longer grows: the acquisition has failed")
        self.pause()

    def _chunks(self) -> Iterator[bytes]:
        last, growing = b"", True
        while True:
            self._look()
            # Opened anew each time: on Windows an open file can be neither renamed nor replaced.
            with self.path.open("rb") as file:
                file.seek(self._read_bytes - len(last))
                if file.read(len(last)) != last:
                    raise Rewritten("it was replaced or shortened while it was read")
                chunk = file.read(CHUNK_BYTES)
            if growing and chunk.endswith(_UNWRITTEN):  # a copy may be given its full length before its content
                chunk = chunk.rstrip(b"\0")
            if chunk:
                self._read_bytes, self._read_crc = self._read_bytes + len(chunk), zlib.crc32(chunk, self._read_crc)
                last = (last + chunk)[-_REMEMBERED_BYTES:]
                yield chunk
            elif growing:
                growing = self.wait_for_change()
            else:
                return
