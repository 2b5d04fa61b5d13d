"""Telling a file that has grown from another file under its name, whose scans must not join the same run."""

import hashlib
from collections import deque
from collections.abc import Callable, Sequence

from pepstream.adapters.client.compare import BATCH_SCANS
from pepstream.engine.scan import Scan


class OtherFile(Exception):
    """The file does not start with the scans that its run has."""


def scan_digest(scan: Scan, before: str = "") -> str:
    """A digest of this scan, and through `before` of those ahead of it. Saved states depend on its form."""
    facts = before + repr((scan.id, scan.rt_s, scan.precursor))
    return hashlib.sha256(facts.encode() + scan.mz.tobytes() + scan.intensity.tobytes()).hexdigest()


class Continuity:
    """Holds a file's scans against the `stored` scans of its run, before any new one is sent.

    `checkpoint` is a seq and the digest of all scans up to it. Stored scans beyond it, as after a kill, go to
    `differ`, which asks the service. So does the last, in case that the service now has another run of the name.
    """

    def __init__(
        self, checkpoint: tuple[int, str], stored: int, differ: Callable[[Sequence[tuple[int, Scan]]], bool]
    ) -> None:
        self._checkpoint = checkpoint if checkpoint[0] <= stored else (0, "")  # else the run was deleted
        self._stored, self._differ = stored, differ
        self._seq, self._digest = 0, ""
        self._unchecked: list[tuple[int, Scan]] = []
        self._digests: deque[tuple[int, str]] = deque()  # of the scans that are beyond the checkpoint

    @property
    def is_confirmed(self) -> bool:
        """Whether the file has shown all the scans that were stored."""
        return self._seq >= self._stored and not self._unchecked

    def add(self, scan: Scan) -> None:
        """Take the file's next scan. Raises OtherFile."""
        self._seq, self._digest = seq, digest = self._seq + 1, scan_digest(scan, self._digest)
        known, known_digest = self._checkpoint
        if seq == known and digest != known_digest:
            raise OtherFile
        if known < seq <= self._stored or seq == self._stored:
            self._unchecked.append((seq, scan))
            if seq == self._stored or len(self._unchecked) == BATCH_SCANS:
                if self._differ(self._unchecked):
                    raise OtherFile
                self._unchecked = []
        if seq > known and seq >= self._stored:
            self._digests.append((seq, digest))

    def checkpoint(self, stored: int) -> tuple[int, str]:
        """The latest checkpoint, now that the service has `stored` scans."""
        while self._digests and self._digests[0][0] <= stored:
            self._checkpoint = self._digests.popleft()
        return self._checkpoint
