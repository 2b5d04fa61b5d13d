"""Learn from targets and decoys how to combine a match's features into one score."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.confidence.calibration import WEIGHTS
from pepstream.engine.confidence.matrix import COLUMNS
from pepstream.engine.confidence.network import Network
from pepstream.engine.confidence.qvalues import competition_q_values

INPUTS = (*COLUMNS, *WEIGHTS)

# Each feature's unit, beyond a few of which it is squashed, and its weight before anything is learned, in
# log odds per unit. The features overlap, so a likelihood ratio gets only a part of its face value.
_PRIOR = {
    "significance": (4.0, 2.5),
    "precursor_fit": (4.0, 3.5),
    "retention_fit": (4.0, 3.5),
    "kind_fit": (4.0, 3.5),
    "b_evidence": (20.0, 1.0),
    "y_evidence": (20.0, 1.5),
    "multiple_evidence": (20.0, 1.0),
    "isotope_evidence": (10.0, 0.25),
    "explained_intensity": (0.5, 0.5),
    "cleavage_pattern": (1.0, 0.75),
    "delta_cn": (0.5, 0.5),
    "near_tie": (1.0, -1.0),
    "bonds_seen": (1.0, 0.0),
    "b_ladder": (5.0, 0.0),
    "y_ladder": (5.0, 0.0),
    "complements": (5.0, 0.0),
    "fragment_error": (0.5, 0.0),
    "fragment_scatter": (0.5, 0.0),
    "sp": (100.0, 0.0),
    "ions_matched": (10.0, 0.0),
    "ions_total": (20.0, 0.0),
    "xcorr": (2.0, 0.0),
    "tailor": (2.0, 0.0),
    "delta_last": (1.0, 0.0),
    "length": (10.0, 0.0),
    "log_candidates": (10.0, 0.0),
    "charge": (3.0, 0.0),
    "excess_charge": (1.0, -0.5),
    "spare_bases": (1.0, -0.25),
    "missed_cleavages": (1.0, 0.0),
    "variable_mods": (1.0, 0.0),
    "specific_ends": (2.0, 0.0),
    "cysteines": (1.0, 0.0),
}
FEATURES = tuple(_PRIOR)  # never `decoy`; `ppm` and `time` only through their fits
USED = np.array([INPUTS.index(name) for name in FEATURES])
UNITS, _PRIOR_WEIGHTS = np.array(list(_PRIOR.values())).T.copy()
_RIDGE = 10.0  # the prior's precision, for weights in log odds per standard deviation of the decoys
_CHUNK = 2048  # rows squashed at a time, which spares three copies of the table
_ROUNDS = 2
_TRAINING_FDR = 0.05
FEWEST_TARGETS, FEWEST_DECOYS = 20, 10


def squash(rows: Doubles, weights: Doubles) -> Doubles:
    """The features of a table of matches, from their COLUMNS and their WEIGHTS."""
    features = np.empty((len(rows), USED.size))
    for start in range(0, len(rows), _CHUNK):
        part = slice(start, start + _CHUNK)
        features[part] = squashed(np.hstack([rows[part], weights[part]]).take(USED, axis=1))
    return features


def squashed(features: Doubles) -> Doubles:
    """A table of the FEATURES in their units, changed in place."""
    return np.arcsinh(np.divide(features, UNITS, out=features), out=features)


@dataclass(frozen=True, slots=True)
class Rescorer:
    """Gives decoys the mean and spread that their plain scores had, so that scores of different models compare."""

    weights: Doubles
    bias: float
    network: Network | None
    examples: int

    @classmethod
    def fit(cls, features: Doubles, plain: Doubles, decoy: Bools, family: Ints, neural: bool) -> Self | None:
        """Logistic regression of confident targets against decoys, shrunk toward the prior. None for too few."""
        if decoy.sum() < FEWEST_DECOYS:
            return None
        centre, spread = features[decoy].mean(axis=0), features[decoy].std(axis=0) + 0.05
        table = np.column_stack([(features - centre) / spread, np.ones(len(features))])
        weights = prior = np.append(_PRIOR_WEIGHTS * spread, 0)
        # Many spectra of one peptide are not as many witnesses.
        _, which, spectra = np.unique(2 * family + decoy, return_inverse=True, return_counts=True)
        for turn in range(_ROUNDS):
            scores = table @ weights
            right = (competition_q_values(scores, decoy) <= _TRAINING_FDR) & ~decoy
            if right.sum() < FEWEST_TARGETS:
                return None
            if turn == 0:
                weights = np.append(weights[:-1], -scores[right].min())
            used = right | decoy
            importance = 1 / np.sqrt(spectra[which[used]], dtype=np.float64)
            weights = _logistic(table[used], right[used], importance, weights, prior)
        scores, network = table @ weights, None
        if neural:
            network = Network.fit(table[used, :-1], right[used], importance, scores[used])
            scores = scores + network.score(table[:, :-1])
        scale = float((plain[decoy].std() + 0.01) / (scores[decoy].std() + 0.01))
        linear = weights[:-1] / spread
        bias = scale * (weights[-1] - centre @ linear - scores[decoy].mean()) + plain[decoy].mean()
        return cls(scale * linear, float(bias), network and network.rescaled(centre, spread, scale), int(used.sum()))

    def score(self, features: Doubles) -> Doubles:
        scores: Doubles = features.dot(self.weights) + self.bias
        return scores + self.network.score(features) if self.network else scores


def _logistic(table: Doubles, right: Bools, importance: Doubles, weights: Doubles, prior: Doubles) -> Doubles:
    """Newton's method, with steps kept short enough not to overshoot."""
    ridge = np.append(np.full(weights.size - 1, _RIDGE), 0.01)
    for _ in range(12):
        chance = 0.5 + 0.5 * np.tanh(table @ weights / 2)
        gradient = (importance * (right - chance)) @ table - ridge * (weights - prior)
        step = np.linalg.solve((table.T * (importance * chance * (1 - chance))) @ table + np.diag(ridge), gradient)
        longest = np.abs(step).max()
        weights = weights + step / max(longest, 1)
        if longest < 0.05:
            break
    return weights
