"""Q-values on a stream, from histograms: the cost of a scan does not depend on how many came before it."""

import numpy as np

from pepstream.engine.arrays import Bools, Doubles
from pepstream.engine.confidence.qvalues import (
    EVALUE,
    TARGET_DECOY,
    by_competition,
    by_evalue,
    count_wrong_targets,
    p_value,
)

HIGHEST_SCORE, BINS_PER_UNIT, BINS = 13.0, 32, 512  # bin 0 holds the best scores
P_VALUES = p_value(HIGHEST_SCORE - np.arange(1, BINS + 1) / BINS_PER_UNIT)  # the largest in each bin
A_TENTH, A_HUNDREDTH = (np.searchsorted(P_VALUES, [0.1, 0.01]) - 1).tolist()
RULES = (EVALUE, TARGET_DECOY)

_STATE = np.dtype(
    [
        ("fdr", "f8"),
        ("wrong_targets", "f8"),
        ("rule", "i8"),  # a place in RULES
        ("count", "i8"),
        ("refresh_at", "i8"),
        ("passed", "i8", 2),  # when they came; here and below targets, then decoys
        ("by_score", "i4", (2, BINS)),
        ("by_significance", "i4", (2, BINS)),
        ("q_values", "f8", BINS),
    ]
)


def bin_of(score: float) -> int:
    place = (HIGHEST_SCORE - score) * BINS_PER_UNIT
    return 0 if place < 0 else int(place) if place < BINS else BINS - 1


class OnlineFdr:
    """One live competition. A match has a `score` for target-decoy and a `significance`, -log10 of its E-value.

    New matches are judged by kernel.py, which works on `state`.
    """

    def __init__(self, fdr: float) -> None:
        self.state = np.zeros(1, _STATE)
        self.state["fdr"] = fdr
        self.refresh()

    @property
    def rule(self) -> str:
        return RULES[int(self.state["rule"][0])]

    @property
    def wrong_targets(self) -> float:
        return float(self.state["wrong_targets"][0])

    @property
    def cut_off(self) -> int:
        """The first bin that does not pass."""
        state = self.state[0]
        return int(state["q_values"].searchsorted(state["fdr"], "right"))

    def extend(self, scores: Doubles, significance: Doubles, decoy: Bools, q_values: Doubles) -> None:
        """Count matches that have been judged already."""
        state, side = self.state[0], decoy.astype(int)
        for name, values in ("by_score", scores), ("by_significance", significance):
            np.add.at(state[name], (side, np.fromiter(map(bin_of, values.tolist()), int)), 1)
        state["passed"] += np.bincount(side[q_values <= state["fdr"]], minlength=2)
        state["count"] += side.size
        self.refresh()

    def refresh(self) -> None:
        """Work out the q-value that one more target would get in each bin."""
        state = self.state[0]
        fdr, (passed_targets, passed_decoys) = state["fdr"], state["passed"]
        # What was accepted stays accepted, so a run that turns to noise would gather errors beyond its q-values.
        # The decoys that passed measure those, and each decoy weighs more for as long as there are too many.
        caution = max(1.0, (passed_decoys - 1) / (fdr * max(passed_targets, 1 / fdr))) ** 4
        plain_targets, plain_decoys = state["by_significance"].cumsum(axis=1, dtype=float)
        state["wrong_targets"] = count_wrong_targets(plain_decoys[-1], plain_decoys[A_TENTH], plain_decoys[A_HUNDREDTH])
        targets, decoys = state["by_score"].cumsum(axis=1, dtype=float)
        q_values = by_competition(targets + 1, caution * decoys)
        state["rule"] = competing = q_values[0] <= fdr
        if not competing:
            q_values = by_evalue(plain_targets + 1, plain_decoys, P_VALUES, caution * state["wrong_targets"])
        state["q_values"] = q_values
