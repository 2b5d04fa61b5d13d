"""What confident matches teach about a run: its mass offset, its gradient, and its usual kinds of peptide.

Each lesson becomes a weight: how much more often right matches look like this one than wrong matches do. A weight
averages 1 over wrong matches, so an E-value divided by it is still an E-value, and a sharper one.
"""

from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.confidence.matrix import BLIND, COLUMN, FeatureMatrix
from pepstream.engine.confidence.qvalues import evalue_q_values, wrong_targets_among
from pepstream.engine.confidence.retention import Retention
from pepstream.engine.confidence.trend import Trend, robust_sd

WEIGHTS = ("precursor_fit", "retention_fit", "kind_fit")  # as log10
_KINDS = ("isotope", "missed_cleavages", "specific_ends", "variable_mods")
_FEWEST_FOR_MASS, _FEWEST_FOR_RETENTION = 5, 12
OUTLIERS = 0.05  # the share of right matches allowed to fit no better than wrong ones

Number = TypeVar("Number", float, Doubles)


def closeness(deviation: Number) -> Number:
    """Student's t with 4 degrees of freedom, 1 at its top."""
    density: Number = (1 + deviation * deviation / 4) ** -2.5
    return density


def _gain(wrong_deviations: Doubles) -> float:
    """Makes `OUTLIERS + gain * closeness` average 1 over wrong matches; less, while few of them are known."""
    return (1 - OUTLIERS) * (wrong_deviations.size + 1) / (float(closeness(wrong_deviations).sum()) + 1)


def _kind_weights(right: Doubles, wrong: Doubles) -> dict[float, float]:
    kinds, which = np.unique(np.concatenate([right, wrong]), return_inverse=True)
    if kinds.size < 2:
        return {}
    by_chance = (np.bincount(which[right.size :], minlength=kinds.size) + 1) / (wrong.size + kinds.size)
    when_right = (np.bincount(which[: right.size], minlength=kinds.size) + 10 * by_chance) / (right.size + 10)
    weights = OUTLIERS + (1 - OUTLIERS) * when_right / by_chance
    return dict(zip(kinds.tolist(), np.log10(weights).tolist(), strict=True))


def confident(significance: Doubles, decoy: Bools) -> Bools:
    """Targets that are good enough to learn from, judged by their E-values alone."""
    q_values = evalue_q_values(significance, decoy, wrong_targets_among(significance, decoy))
    return (q_values <= 0.05) & (significance > 1) & ~decoy


def _anchors(matrix: FeatureMatrix, sure: Bools) -> Ints:
    """The best spectrum of each confident peptide, in order of time."""
    rows = np.flatnonzero(sure)
    rows = rows[np.argsort(-matrix["significance"][rows], kind="stable")]
    rows = rows[np.unique(matrix.family[rows], return_index=True)[1]]
    return rows[np.argsort(matrix["time"][rows], kind="stable")]


def _wrong(matrix: FeatureMatrix) -> FeatureMatrix:
    """Hopeless targets swell the sample of wrong matches. The few right ones among them only lower the gains."""
    return matrix.take(matrix.decoy | (matrix["significance"] < 0))


@dataclass(frozen=True, slots=True)
class Calibration:
    """As made without arguments, it knows nothing and gives every match a weight of 1."""

    offset_ppm: Trend | None = None
    error_ppm: float = 0.0
    precursor_gain: float = 0.0
    retention: Retention | None = None
    retention_gain: float = 0.0
    kinds: tuple[tuple[int, dict[float, float]], ...] = ()  # a column, and the log weight of each value in it

    @classmethod
    def fit(cls, matrix: FeatureMatrix, sure: Bools) -> Self:
        right = matrix.take(_anchors(matrix, sure))
        if len(right) < _FEWEST_FOR_MASS:
            return cls()
        wrong = _wrong(matrix)
        offset = Trend.fit(right["time"], right["ppm"], per_knot=40)
        error_ppm = robust_sd(right["ppm"] - offset.over(right["time"])) * (1 + 5 / len(right)) + 0.1
        precursor_gain = _gain((wrong["ppm"] - offset.over(wrong["time"])) / error_ppm)
        retention, retention_gain = None, 0.0
        if len(right) >= _FEWEST_FOR_RETENTION:
            retention = Retention.fit(right["time"], right.composition)
            retention_gain = _gain(retention.deviations(wrong.composition, wrong["time"]))
        kinds = tuple((COLUMN[name], table) for name in _KINDS if (table := _kind_weights(right[name], wrong[name])))
        return cls(offset, error_ppm, precursor_gain, retention, retention_gain, kinds)

    def for_further(self, matrix: FeatureMatrix, sure: Bools) -> Self:
        """This one, of a run's first matches, and what its further matches teach about the evidence from MS1."""
        table = _kind_weights(matrix["ion_kind"][_anchors(matrix, sure)], _wrong(matrix)["ion_kind"])
        return replace(self, kinds=(*self.kinds, (COLUMN["ion_kind"], table)))

    def log_weights(self, matrix: FeatureMatrix) -> Doubles:
        """A row for each match, a column for each of WEIGHTS."""
        weights = np.zeros((len(matrix), len(WEIGHTS)))
        if self.offset_ppm:
            deviations = (matrix["ppm"] - self.offset_ppm.over(matrix["time"])) / self.error_ppm
            weights[:, 0] = np.log10(OUTLIERS + self.precursor_gain * closeness(deviations))
            weights[matrix["ion_kind"] == BLIND, 0] = 0
        if self.retention:
            deviations = self.retention.deviations(matrix.composition, matrix["time"])
            weights[:, 1] = np.log10(OUTLIERS + self.retention_gain * closeness(deviations))
        for column, table in self.kinds:
            for kind, weight in table.items():
                weights[:, 2] += weight * (matrix.rows[:, column] == kind)
        return weights
