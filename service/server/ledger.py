"""Which scans of a run have been counted, and how far the run can be acknowledged."""

from collections.abc import Iterable


class Ledger:
    """`mark` is the highest seq up to which nothing is owed.

    It never passes a gap, since the client forgets what is acknowledged, and a gap is what a dropped connection
    leaves behind. A malformed scan is no gap: sending it again would not help.
    """

    def __init__(self, counted: Iterable[int] = (), mark: int = 0) -> None:
        self.mark = mark
        self._unbroken = 0  # all up to here are counted; in a usual run the two sets stay empty
        self._others: set[int] = set()
        self._refused: set[int] = set()
        for seq in counted:
            self.count(seq)

    def __contains__(self, seq: int) -> bool:
        return seq <= self._unbroken or seq in self._others

    @property
    def counted(self) -> int:
        return self._unbroken + len(self._others)

    @property
    def highest(self) -> int:
        return max(self.mark, max(self._others, default=0), max(self._refused, default=0))

    def count(self, seq: int) -> None:
        self._others.add(seq)
        while self._unbroken + 1 in self._others:
            self._unbroken += 1
            self._others.remove(self._unbroken)
        self._advance()

    def refuse(self, seq: int) -> None:
        if seq > self.mark:
            self._refused.add(seq)
            self._advance()

    def forgive_gaps(self) -> None:
        self.mark = self.highest
        self._refused.clear()

    def _advance(self) -> None:
        while self.mark + 1 in self or self.mark + 1 in self._refused:
            self.mark += 1
            self._refused.discard(self.mark)
