"""Q-values: the lowest false discovery rate at which a match passes.

The two rules work on counts, so that they serve a sorted list and a histogram alike: `targets[i]` and `decoys[i]`
are how many score at least the i-th threshold, the strictest threshold first.
"""

from dataclasses import dataclass

import numpy as np

from pepstream.engine.arrays import Bools, Doubles, Ints

EVALUE = "evalue"
TARGET_DECOY = "target-decoy"


def by_competition(targets: Doubles, decoys: Doubles) -> Doubles:
    """FDR = (D + 1) / T."""
    return _lowest_from_here_on(decoys + 1, targets)


def by_evalue(targets: Doubles, decoys: Doubles, p_values: Doubles, wrong_targets: float) -> Doubles:
    """Benjamini-Hochberg: FDR = wrong_targets * p / T, but never less than the decoys show, D / T."""
    return _lowest_from_here_on(np.maximum(wrong_targets * p_values, decoys), targets)


def _lowest_from_here_on(false: Doubles, targets: Doubles) -> Doubles:
    return np.minimum(np.minimum.accumulate((false / np.maximum(targets, 1))[::-1])[::-1], 1)


def p_value(significance: Doubles) -> Doubles:
    """From -log10 of an E-value."""
    return -np.expm1(-(10.0**-significance))


def count_wrong_targets(decoys: float, under_a_tenth: float, under_a_hundredth: float) -> float:
    """How many wrong targets to reckon with, from the decoys and those of them with small p-values.

    There are about as many as decoys. That is doubled, since the E-values of real spectra can be too low by so much.
    If the decoys show that they flatter this sample even more, the count is raised to make up for it.
    """
    return max(2 * (decoys + 1), (under_a_tenth - 1) * 10, (under_a_hundredth - 1) * 100)


def wrong_targets_among(significance: Doubles, decoy: Bools) -> float:
    p_values = p_value(significance[decoy])
    return count_wrong_targets(p_values.size, int((p_values <= 0.1).sum()), int((p_values <= 0.01).sum()))


def competition_q_values(scores: Doubles, decoy: Bools) -> Doubles:
    _, place, targets, decoys = _counts(scores, decoy)
    return by_competition(targets, decoys)[place]


def evalue_q_values(significance: Doubles, decoy: Bools, wrong_targets: float) -> Doubles:
    thresholds, place, targets, decoys = _counts(significance, decoy)
    return by_evalue(targets, decoys, p_value(thresholds), wrong_targets)[place]


def _counts(scores: Doubles, decoy: Bools) -> tuple[Doubles, Ints, Doubles, Doubles]:
    negated, place = np.unique(-scores, return_inverse=True)  # equal scores pass or fail together
    targets, decoys = (np.bincount(place, kind, negated.size).cumsum(dtype=float) for kind in (~decoy, decoy))
    return -negated, place, targets, decoys


@dataclass(frozen=True, slots=True)
class Control:
    """The outcome of error control at one level: PSMs, peptides or proteins."""

    rule: str
    scores: Doubles  # those that the rule went by
    q_values: Doubles


def control(scores: Doubles, significance: Doubles, decoy: Bools, wrong_targets: float, fdr: float) -> Control:
    """Target-decoy competition on `scores`; if that accepts nothing, Benjamini-Hochberg on `significance`."""
    q_values = competition_q_values(scores, decoy)
    if (q_values <= fdr).any():
        return Control(TARGET_DECOY, scores, q_values)
    return Control(EVALUE, significance, evalue_q_values(significance, decoy, wrong_targets))
