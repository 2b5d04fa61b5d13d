"""A small neural network that learns what a linear score leaves over."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pepstream.engine.arrays import Bools, Doubles

HIDDEN_UNITS, _STEPS, _BATCH = 12, 150, 1024
_RATE = 0.03
_PRECISIONS = (5.0, 1.0, 1.0)  # of the normal priors on the three layers of numbers below


@dataclass(frozen=True, slots=True)
class Network:
    """One hidden layer of tanh units."""

    inner: Doubles
    thresholds: Doubles
    outer: Doubles

    @classmethod
    def fit(cls, features: Doubles, right: Bools, importance: Doubles, log_odds: Doubles) -> Self:
        """Adam on the cross-entropy of `log_odds` plus the network, which starts at 0. The seed is fixed."""
        rng = np.random.default_rng(0)
        inner = rng.normal(0, features.shape[1] ** -0.5, (features.shape[1], HIDDEN_UNITS))
        layers = inner, thresholds, outer = inner, rng.normal(0, 1, HIDDEN_UNITS), np.zeros(HIDDEN_UNITS)
        means, squares = [np.zeros_like(layer) for layer in layers], [np.zeros_like(layer) for layer in layers]
        batches = np.array_split(rng.permutation(right.size), -(-right.size // _BATCH))
        for step in range(1, _STEPS + 1):
            rows = batches[step % len(batches)]
            hidden = np.tanh(features[rows] @ inner + thresholds)
            chance = 0.5 + 0.5 * np.tanh((log_odds[rows] + hidden @ outer) / 2)
            error = len(batches) * importance[rows] * (chance - right[rows])
            back = np.outer(error, outer) * (1 - hidden * hidden)
            gradients = features[rows].T @ back, back.sum(axis=0), error @ hidden
            rate = _RATE * (1 - step / (_STEPS + 1)) * (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
            for layer, gradient, precision, mean, square in zip(
                layers, gradients, _PRECISIONS, means, squares, strict=True
            ):
                gradient += precision * layer
                mean += 0.1 * (gradient - mean)
                square += 0.01 * (gradient * gradient - square)
                layer -= rate * mean / (np.sqrt(square) + 1e-8)
        return cls(*layers)

    def score(self, features: Doubles) -> Doubles:
        scores: Doubles = np.tanh(features.dot(self.inner) + self.thresholds).dot(self.outer)
        return scores

    def rescaled(self, centre: Doubles, spread: Doubles, scale: float) -> Self:
        """For features that are not standardised, and with its output multiplied by `scale`."""
        inner = self.inner / spread[:, None]
        return type(self)(inner, self.thresholds - centre @ inner, scale * self.outer)
