"""A robust curve through noisy points in time."""

from bisect import bisect
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from pepstream.engine.arrays import Doubles

MOST_KNOTS = 24


def median(values: Doubles) -> float:
    """As np.median, at a tenth of its cost for short arrays."""
    ordered = np.sort(values)
    return float(ordered[(ordered.size - 1) // 2] + ordered[ordered.size // 2]) / 2


def robust_sd(residuals: Doubles) -> float:
    return 1.4826 * median(np.abs(residuals))


@dataclass(frozen=True, slots=True)
class Trend:
    """Straight between its knots, and with `slope` beyond them."""

    times: list[float]
    values: list[float]
    slope: float = 0.0

    @classmethod
    def fit(cls, times: Doubles, values: Doubles, per_knot: int, fewest_knots: int = 1) -> Self:
        """Each knot is the median of a stretch of at least `per_knot` points. `times` ascends."""
        knots = min(max(times.size // per_knot, fewest_knots), MOST_KNOTS)
        stretches = [slice(*ends) for ends in pairwise(times.size * knot // knots for knot in range(knots + 1))]
        return cls([median(times[each]) for each in stretches], [median(values[each]) for each in stretches])

    def at(self, time: float) -> float:
        after = bisect(self.times, time)
        if after in (0, len(self.times)):
            end = max(after - 1, 0)
            return self.values[end] + self.slope * (time - self.times[end])
        share = (time - self.times[after - 1]) / (self.times[after] - self.times[after - 1])
        return self.values[after - 1] + share * (self.values[after] - self.values[after - 1])

    def over(self, times: Doubles) -> Doubles:
        beyond = times - np.minimum(np.maximum(times, self.times[0]), self.times[-1])
        values: Doubles = np.interp(times, self.times, self.values) + self.slope * beyond
        return values
