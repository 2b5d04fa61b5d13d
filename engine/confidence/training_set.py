"""A bounded sample of a run's matches to learn from."""

import numpy as np

from pepstream.engine.arrays import Floats
from pepstream.engine.confidence.matrix import COLUMNS, row_of
from pepstream.engine.results import Match

_CAPACITY, _RECENT = 8192, 2048


class TrainingSet:
    """The latest matches, which show drift, and an even sample of all earlier ones, which shows the gradient."""

    def __init__(self) -> None:
        self.count = 0
        self._rows = np.zeros((_CAPACITY, len(COLUMNS)), np.float32)
        self._proformas: list[str] = []
        self._numbers: list[int] = []
        self._stride = 1

    def add(self, match: Match, time: float) -> list[float]:
        """Returns the match's COLUMNS, in a list that the caller may change."""
        if len(self._numbers) == _CAPACITY:
            self._thin()
        row = row_of(match, time)
        self._rows[len(self._numbers)] = row
        self._proformas.append(match.proforma)
        self._numbers.append(self.count)
        self.count += 1
        return row

    def snapshot(self) -> tuple[Floats, str]:
        """Safe to read in another thread: a row is never written twice."""
        return self._rows[: len(self._numbers)], " ".join(self._proformas)

    def _thin(self) -> None:
        while self.count - _RECENT > self._stride * _CAPACITY // 2:
            self._stride *= 2
        numbers = np.array(self._numbers)
        kept = np.flatnonzero((numbers % self._stride == 0) | (numbers >= self.count - _RECENT))
        rows, self._rows = self._rows[kept], np.zeros_like(self._rows)
        self._rows[: kept.size] = rows
        self._numbers = numbers[kept].tolist()
        self._proformas = [self._proformas[row] for row in kept.tolist()]
