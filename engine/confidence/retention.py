"""Retention time from sequence.

A peptide's hydrophobicity is a weighted sum of its composition, and the gradient is the hydrophobicity that
elutes at each time. Keeping the two apart lets a model that has seen only the start of a run look ahead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pepstream.engine.arrays import Doubles, Floats, Ints
from pepstream.engine.confidence.trend import Trend, robust_sd

# Typical of C18 at low pH; a run corrects them. `o` stands for an oxidation and `p` for a phosphate.
_TYPICAL = {
    **{"W": 11.0, "F": 10.5, "L": 9.0, "M": 6.0, "V": 5.0, "Y": 4.5, "A": 1.0, "P": 1.0, "E": 0.5, "T": 0.5},
    **{"C": 0.0, "D": 0.0, "G": -0.5, "Q": -0.5, "S": -0.5, "N": -1.0, "R": -2.0, "H": -2.5, "K": -2.5},
    **{"o": -5.0, "p": 2.0},
}
_PRIOR = np.array(list(_TYPICAL.values()))
_PRIOR_SD = 1.5
RESIDUE_KINDS = _PRIOR.size
OXIDATION, PHOSPHATE = "[+15.99", "[+79.966"
KIND_OF_LETTER = np.full(256, _PRIOR.size)  # what is no residue goes to a column that is dropped
KIND_OF_LETTER[[ord(letter) for letter in _TYPICAL]] = range(_PRIOR.size)
KIND_OF_LETTER[ord("I")] = KIND_OF_LETTER[ord("L")]  # a search cannot tell them apart
_RESIDUES = _PRIOR.size - 2
DAMPING = 0.2  # in a long peptide each residue counts for less
_KEYS = np.array([pow(48271, 7 * kind + 7, 2**31 - 1) for kind in range(_RESIDUES)], float)


def compositions(proformas: Sequence[str]) -> Floats:
    """How often each peptide holds each kind of residue."""
    text = np.frombuffer("\n".join(proformas).replace(OXIDATION, "o").replace(PHOSPHATE, "p").encode(), np.uint8)
    width = _PRIOR.size + 1
    counts = np.bincount((text == ord("\n")).cumsum() * width + KIND_OF_LETTER[text], minlength=len(proformas) * width)
    return counts.reshape(-1, width)[:, :-1].astype(np.float32)


def anagram_keys(composition: Floats) -> Ints:
    """A well-mixed number that depends only on which residues a peptide has."""
    keys: Ints = (composition[:, :_RESIDUES] @ _KEYS).astype(np.int64) % (2**31 - 1)
    return keys


def _terms(composition: Floats) -> Doubles:
    length = np.maximum(composition[:, :_RESIDUES].sum(axis=1, keepdims=True, dtype=float), 1)
    terms: Doubles = composition * (1 - DAMPING * np.log(length))
    return terms


def _gradient(times: Doubles, hydrophobicity: Doubles) -> Trend:
    rough = Trend.fit(times, hydrophobicity, per_knot=40, fewest_knots=2)
    values = np.maximum.accumulate(rough.values).tolist()
    span = rough.times[-1] - rough.times[0]
    return Trend(rough.times, values, (values[-1] - values[0]) / span if span else 0.0)


@dataclass(frozen=True, slots=True)
class Retention:
    coefficients: Doubles
    gradient: Trend
    error: float  # robust standard deviation around the gradient, in units of hydrophobicity
    predictive: bool  # whether enough of the gradient was seen to turn hydrophobicity into time

    @classmethod
    def fit(cls, times: Doubles, composition: Floats) -> Self:
        """From distinct, confident peptides in order of time."""
        terms, coefficients = _terms(composition), _PRIOR
        typical = terms @ _PRIOR
        eluting = _gradient(times, typical).over(times)
        terms_c, typical_c, eluting_c = terms - terms.mean(axis=0), typical - typical.mean(), eluting - eluting.mean()
        scale = float(typical_c @ eluting_c / (typical_c @ typical_c + 1e-9))
        freedom = 0.0
        if scale > 0.05:
            # Ridge regression toward the typical coefficients, whose common scale is left free.
            across = terms_c - np.outer(typical_c, typical_c @ terms_c / (typical_c @ typical_c))
            residuals = eluting_c / scale - typical_c
            spread = robust_sd(residuals) + 0.1
            weighted = across.T / np.maximum(np.abs(residuals) / (2 * spread), 1) ** 2  # outliers count little
            gram = weighted @ across
            inverse = np.linalg.inv(gram + (spread / _PRIOR_SD) ** 2 * np.eye(_PRIOR.size))
            change = inverse @ (weighted @ residuals)
            coefficients = _PRIOR * (1 - typical_c @ (terms_c @ change) / (typical_c @ typical_c)) + change
            freedom = float((inverse * gram).sum())
        hydrophobicity = terms @ coefficients
        gradient = _gradient(times, hydrophobicity)
        # Peptides that were not fitted lie further out than those that were.
        optimism = max(1 - (freedom + len(gradient.times)) / times.size, 0.4)
        error = max(robust_sd(hydrophobicity - gradient.over(times)) / optimism, 0.3)
        rise = gradient.slope * (gradient.times[-1] - gradient.times[0])
        predictive = rise > error * max(0.5, 8 / math.sqrt(times.size))
        return cls(coefficients, gradient, error, predictive)

    def deviations(self, composition: Floats, times: Doubles) -> Doubles:
        """How far each peptide is from what elutes at its time, in standard deviations."""
        return (_terms(composition) @ self.coefficients - self.gradient.over(times)) / self.error

    def predict(self, proformas: Sequence[str]) -> Doubles:
        elution = Trend(self.gradient.values, self.gradient.times, 1 / self.gradient.slope)
        return elution.over(_terms(compositions(proformas)) @ self.coefficients)

    @property
    def time_error(self) -> float:
        return self.error / self.gradient.slope
