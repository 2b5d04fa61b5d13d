"""Which scans a run has, and how far it may be acknowledged. No I/O."""

from bisect import bisect_right
from collections.abc import Iterable


class AckTracker:
    """`mark` is the highest seq up to which nothing is owed, and `stored` the highest mark that is on disk.

    A mark never passes a gap, since the client forgets what is acknowledged, and a gap is what a dropped connection
    leaves behind. A malformed scan is no gap: sending it again would not help.
    """

    def __init__(self, ranges: Iterable[tuple[int, int]] = (), mark: int = 0) -> None:
        """For a stored run: the first and last seq of each unbroken stretch of its scans, in order, and its mark."""
        self._firsts, self._lasts = [0], [0]  # a usual run is one stretch
        for first, last in ranges:
            self._firsts.append(first)
            self._lasts.append(last)
        self.counted = sum(self._lasts) - sum(self._firsts) + len(self._firsts) - 1
        self.mark = mark
        self._refused: set[int] = set()
        self._advance()
        self.stored = self.mark

    def __contains__(self, seq: int) -> bool:
        return seq <= self._lasts[-1] and seq <= self._lasts[bisect_right(self._firsts, seq) - 1]

    @property
    def highest(self) -> int:
        return max(self.mark, self._lasts[-1], *self._refused)

    def count(self, seq: int) -> None:
        """A new scan has been handed to the store."""
        self.counted += 1
        place = bisect_right(self._firsts, seq) - 1
        if self._lasts[place] == seq - 1:
            self._lasts[place] = seq
        else:
            self._firsts.insert(place + 1, seq)
            self._lasts.insert(place + 1, seq)
        if seq == self.mark + 1:
            self.mark = seq
            if self._refused or seq < self._lasts[-1]:
                self._advance()

    def refuse(self, seq: int) -> None:
        """A scan was malformed."""
        if seq > self.mark:
            self._refused.add(seq)
            self._advance()

    def forgive_gaps(self) -> None:
        """The client has closed the run, and so has sent all that it ever will."""
        self.mark = self.highest
        self._refused.clear()

    def _advance(self) -> None:
        while (seq := self.mark + 1) in self or seq in self._refused:
            self._refused.discard(seq)
            self.mark = max(seq, self._lasts[bisect_right(self._firsts, seq) - 1])
