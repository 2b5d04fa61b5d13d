"""A bounded sample of a run's matches to learn from."""

import struct

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.confidence.matrix import COLUMNS, row_of
from pepstream.engine.results import Match

_CAPACITY, _RECENT = 8192, 2048
_ROW = struct.Struct(f"{len(COLUMNS)}d")


class TrainingSet:
    """The latest matches, which show drift, and an even sample of all earlier ones, which shows the gradient."""

    def __init__(self) -> None:
        self.count = 0
        self._rows = np.empty((_CAPACITY, len(COLUMNS)))
        self._bytes = self._rows.data  # quicker than writing through numpy
        self._proformas: list[str] = []
        self._numbers: list[int] = []
        self._stride = 1

    def add(self, match: Match, time: float) -> list[float]:
        """Returns the match's COLUMNS, in a list that the caller may change."""
        if len(self._numbers) == _CAPACITY:
            self._thin()
        row = row_of(match, time)
        _ROW.pack_into(self._bytes, _ROW.size * len(self._numbers), *row)
        self._proformas.append(match.proforma)
        self._numbers.append(self.count)
        self.count += 1
        return row

    def snapshot(self) -> tuple[Doubles, list[str]]:
        """Safe to read in another thread: a row is never written twice."""
        return self._rows[: len(self._numbers)], self._proformas.copy()

    def _thin(self) -> None:
        while self.count - _RECENT > self._stride * _CAPACITY // 2:
            self._stride *= 2
        numbers = np.array(self._numbers)
        kept = np.flatnonzero((numbers % self._stride == 0) | (numbers >= self.count - _RECENT))
        rows, self._rows = self._rows[kept], np.empty_like(self._rows)
        self._rows[: kept.size], self._bytes = rows, self._rows.data
        self._numbers = numbers[kept].tolist()
        self._proformas = [self._proformas[row] for row in kept.tolist()]
