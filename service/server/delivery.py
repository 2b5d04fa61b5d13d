"""How a run's decisions reach its client: inside results, or pushed between them. No I/O."""

from collections import deque
from collections.abc import Iterable, Sequence

from pepstream.engine.results import Decision

_CARRIED_AT_ONCE = 256  # decisions of a burst that one result takes along
_MOST_UNDELIVERED = 100_000


class Delivery:
    """Decisions go out in the order of their numbers. `stored` is the highest number on disk."""

    def __init__(self, stored: int = 0) -> None:
        self.stored = stored
        self.unstored: deque[Decision] = deque()
        self._undelivered: deque[Decision] = deque(maxlen=_MOST_UNDELIVERED)

    def hold(self, burst: Iterable[Decision]) -> None:
        """No client takes pushes, so these wait for the next results."""
        self._undelivered += burst

    def to_carry(self, own: Sequence[Decision]) -> Sequence[Decision]:
        """What a result takes along: some of those that wait, or all of them if it has decisions of its own."""
        waiting = self._undelivered
        if not waiting:
            return own
        return [*(waiting.popleft() for _ in range(len(waiting) if own else min(len(waiting), _CARRIED_AT_ONCE))), *own]

    def take_waiting(self) -> list[Decision]:
        """All that no result has carried."""
        waiting = list(self._undelivered)
        self._undelivered.clear()
        return waiting

    def confirm(self, last_decision: int) -> None:
        """All up to this number are on disk."""
        while self.unstored and self.unstored[0].n <= last_decision:
            self.stored = self.unstored.popleft().n

    def reopen(self, takes_pushes: bool) -> Sequence[Decision]:
        """On `opened` a client forgets the decisions that are not on disk. Returns those to push to it again."""
        on_disk = [decision for decision in self.take_waiting() if decision.n <= self.stored]
        if takes_pushes:
            return self.unstored
        self.hold([*on_disk, *self.unstored])
        return ()
