"""A bounded sample of a run's matches to learn from."""

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.confidence.evidence import COLUMNS, write_row
from pepstream.engine.confidence.rescoring import INPUTS
from pepstream.engine.results import Match

_CAPACITY, _RECENT = 8192, 2048


class History:
    """The latest matches, which show drift, and an even sample of all earlier ones, which shows the gradient."""

    def __init__(self) -> None:
        self.count = 0
        self._rows = np.empty((_CAPACITY, len(INPUTS)))
        self._proformas: list[str] = []
        self._numbers: list[int] = []
        self._stride = 1

    def add(self, match: Match, time: float) -> Doubles:
        """Returns the match's row of INPUTS, whose weights are left to be filled in."""
        if len(self._numbers) == _CAPACITY:
            self._thin()
        row: Doubles = self._rows[len(self._numbers)]
        write_row(row, match, time)
        self._proformas.append(match.proforma)
        self._numbers.append(self.count)
        self.count += 1
        return row

    def snapshot(self) -> tuple[Doubles, list[str]]:
        """Safe to read in another thread: a row is never written twice."""
        return self._rows[: len(self._numbers), : len(COLUMNS)], self._proformas.copy()

    def _thin(self) -> None:
        while self.count - _RECENT > self._stride * _CAPACITY // 2:
            self._stride *= 2
        numbers = np.array(self._numbers)
        kept = np.flatnonzero((numbers % self._stride == 0) | (numbers >= self.count - _RECENT))
        rows, self._rows = self._rows[kept], np.empty_like(self._rows)
        self._rows[: kept.size] = rows
        self._numbers = numbers[kept].tolist()
        self._proformas = [self._proformas[row] for row in kept.tolist()]
