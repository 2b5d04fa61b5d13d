"""How far this run's retention times are from those of a list or an earlier run."""

from collections import deque
from statistics import median

_RECENT = 9  # landmarks: enough to outvote a false one, few enough to follow a wavering gradient
_FEWEST = 3
_DOUBT_PER_S = 0.15  # how fast the shift may change while no landmark is seen


class Drift:
    """Follows the shift from the latest landmarks. Until a few are seen, anything within `largest_s` is possible."""

    def __init__(self, largest_s: float) -> None:
        self._largest_s = largest_s
        self._seen: deque[tuple[float, float]] = deque(maxlen=_RECENT)  # when, and how much later than expected

    def add(self, expected_s: float, observed_s: float) -> None:
        if abs(observed_s - expected_s) <= self._largest_s:
            self._seen.append((observed_s, observed_s - expected_s))

    def shifts_s(self, now_s: float) -> tuple[float, float]:
        """The least and the greatest shift that are likely now."""
        if len(self._seen) < _FEWEST:
            return -self._largest_s, self._largest_s
        shift_s = median(shift for _, shift in self._seen)
        scatter_s = median(abs(shift - shift_s) for _, shift in self._seen)
        doubt_s = scatter_s + _DOUBT_PER_S * max(now_s - median(when for when, _ in self._seen), 0)
        return max(shift_s - doubt_s, -self._largest_s), min(shift_s + doubt_s, self._largest_s)
