"""A bounded sample of a run's matches to learn from."""

import numpy as np
from numpy.typing import NDArray

from pepstream.engine.confidence.matrix import COLUMNS, FeatureMatrix
from pepstream.engine.confidence.retention import RESIDUE_KINDS, anagram_keys

_RECENT = 2048
_EARLIER = 2 * _RECENT
_EXAMPLE = np.dtype([("columns", "f4", len(COLUMNS)), ("composition", "u1", RESIDUE_KINDS)], align=True)
_GOLDEN = 0.6180339887498949  # the fractions of its multiples spread evenly, and stand in for random numbers

Examples = NDArray[np.void]


class TrainingSet:
    """The latest matches, which show drift, and a reservoir sample of all earlier ones, which shows the gradient."""

    def __init__(self) -> None:
        self.count = 0
        self.examples: Examples = np.zeros(_EARLIER + _RECENT, _EXAMPLE)

    def next_slots(self) -> tuple[int, int]:
        """Count one more match. Returns its slot in `examples`, and the one that the example there moves to first."""
        number = self.count
        self.count = number + 1
        if number < _EARLIER + _RECENT:
            return number, number
        slot = _EARLIER + number % _RECENT
        drawn = int(number * _GOLDEN % 1 * (number - _RECENT + 1))
        return slot, drawn if drawn < _EARLIER else slot

    def extend(self, matrix: FeatureMatrix) -> None:
        """Add many matches, in order."""
        new = np.zeros(len(matrix), _EXAMPLE)
        with np.errstate(over="ignore"):
            new["columns"], new["composition"] = matrix.rows, matrix.composition
        for example in new:
            slot, moved_to = self.next_slots()
            if moved_to != slot:
                self.examples[moved_to] = self.examples[slot]
            self.examples[slot] = example

    def snapshot(self) -> Examples:
        """A copy of the examples so far, in no order."""
        return self.examples[: self.count].view(np.uint8).copy().view(_EXAMPLE)  # numpy would copy field by field


def matrix_of(examples: Examples) -> FeatureMatrix:
    rows, composition = examples["columns"].astype(float), examples["composition"].astype(np.float32)
    return FeatureMatrix(np.where(np.isfinite(rows), rows, 0), composition, anagram_keys(composition))
