"""Where on the library's time scale a run is, from the library's peptides that it has lately identified."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from pepstream.engine.confidence.trend import median, robust_sd

_FEWEST, _MOST = 8, 600  # landmarks
_RECENT_S, _ENOUGH = 90.0, 40  # older ones are used only to make up this number
_ROUNDS = 3


@dataclass(frozen=True, slots=True)
class Position:
    """The index of what elutes at one time."""

    irt: float
    irt_per_s: float
    spread: float  # the standard deviation of the index among the peptides that are identified at that time


class Alignment:
    """A straight line through the latest landmarks. It follows any gradient, and one false landmark in three."""

    def __init__(self) -> None:
        self._landmarks: deque[tuple[float, float]] = deque(maxlen=_MOST)

    def add(self, rt_s: float, irt: float) -> None:
        """A peptide with this index was identified at this time."""
        self._landmarks.append((rt_s, irt))

    def at(self, now_s: float) -> Position | None:
        """None until there are enough landmarks."""
        if len(self._landmarks) < _FEWEST:
            return None
        rt_s, irt = np.array(self._landmarks).T
        recent = max(int(np.sum(np.abs(rt_s - rt_s[-1]) < _RECENT_S)), _ENOUGH)
        ago_s, irt = now_s - rt_s[-recent:], irt[-recent:]
        third = max(len(irt) // 3, 1)
        span_s = median(ago_s[:third]) - median(ago_s[-third:])
        slope = 0.0
        for _ in range(_ROUNDS if span_s > 0 else 0):  # Tukey's resistant line
            now = irt + slope * ago_s
            slope = max(slope + (median(now[-third:]) - median(now[:third])) / span_s, 0.0)
        now = irt + slope * ago_s
        middle = median(now)
        spread = robust_sd(now - middle)
        # The line is the less sure the fewer landmarks it has, and the further it is drawn beyond them.
        reach = median(ago_s) / max(span_s, 1.0)
        return Position(middle, slope, spread * float(np.sqrt(1 + (4 + 16 * reach**2) / len(irt))))
