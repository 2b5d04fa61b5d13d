"""Sharing a cycle's time among the ions."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.confidence.trend import median

_CHOICES = 14  # injection times, in equal ratios
_USUAL_SCAN_MS, _USUAL_OVERHEAD_MS = 45.0, 10.0
_FEWEST_SCANS, _RECENT_SCANS = 10, 400
_SPARE = 1.4  # a plan is so much longer than its cycle, as it must last until the next has arrived
_LEAST_GAIN = 0.01
_LOWEST_PRICE, _PRICE_STEP = 1e-4, 0.1


class ScanTimes:
    """An MS2 scan takes its injection time and an overhead, but no less than the analyzer needs. Both are measured."""

    def __init__(self) -> None:
        self.shortest_ms, self.overhead_ms = _USUAL_SCAN_MS, _USUAL_OVERHEAD_MS
        self._scans: deque[tuple[float, float]] = deque(maxlen=_RECENT_SCANS)

    def add(self, injection_ms: float, duration_ms: float) -> None:
        """A scan's injection time, and the time from it to the next."""
        self._scans.append((injection_ms, duration_ms))

    def fit(self) -> None:
        """Until the shortest injections are seen to save no time, ever shorter ones are allowed."""
        if (count := len(self._scans)) < _FEWEST_SCANS:
            return
        injection_ms, duration_ms = np.array(self._scans).T
        extra_ms, briefest = duration_ms - injection_ms, injection_ms.argsort()[:_FEWEST_SCANS]
        self.overhead_ms = max(float(np.sort(extra_ms)[count // 20]), 0.0)  # an instrument may pause between scans
        if median(extra_ms[briefest]) > self.overhead_ms + 1:
            self.shortest_ms = median(duration_ms[briefest])
        else:
            self.shortest_ms = max(0.97 * min(median(duration_ms[briefest]), self.shortest_ms), self.overhead_ms + 1)

    def choices_ms(self, longest_ms: float) -> Doubles:
        """From the longest injection time that costs nothing."""
        free_ms = min(max(self.shortest_ms - self.overhead_ms, 1.0), longest_ms)
        return free_ms * (longest_ms / free_ms) ** np.linspace(0, 1, _CHOICES)

    def duration_ms(self, injection_ms: Doubles) -> Doubles:
        """How long scans with these injection times take."""
        return np.maximum(injection_ms + self.overhead_ms, self.shortest_ms)


@dataclass(frozen=True, slots=True, eq=False)
class Plan:
    """The ions to fragment, the most profitable first."""

    ions: Ints
    choices: Ints  # of an injection time
    rates: Doubles  # the expected gain for each millisecond


class Allocator:
    """Time has a price: the gain for each millisecond of the last ion that still fits into a cycle.

    An ion's injection is made longer for as long as that adds more than the price. So a crowded part of the gradient
    gets short scans, and an empty one long ones.
    """

    def __init__(self) -> None:
        self.price = math.nan

    def plan(self, gains: Doubles, duration_ms: Doubles, cycle_ms: float) -> Plan:
        """`gains` has a row for each ion, and a column for each of the scans' possible durations."""
        if math.isnan(self.price):
            self.price = 0.3 / duration_ms[0]
        choices = np.maximum((gains / duration_ms).argmax(axis=1), (gains - self.price * duration_ms).argmax(axis=1))
        gain = gains[np.arange(len(gains)), choices]
        rates = gain / duration_ms[choices]
        ions = np.argsort(-rates)
        ions = ions[gain[ions] > _LEAST_GAIN]
        ends_ms = duration_ms[choices[ions]].cumsum()
        last = ends_ms.searchsorted(cycle_ms)
        marginal = rates[ions[last]] if last < len(ions) else self.price / 4
        self.price = max(self.price * (marginal / self.price) ** _PRICE_STEP, _LOWEST_PRICE)
        ions = ions[: ends_ms.searchsorted(_SPARE * cycle_ms) + 2]
        return Plan(ions, choices[ions], rates[ions])
