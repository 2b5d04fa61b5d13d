"""Q-values on a stream, from histograms: the cost of a scan does not depend on how many came before it."""

import numpy as np

from pepstream.engine.confidence.qvalues import (
    EVALUE,
    TARGET_DECOY,
    by_competition,
    by_evalue,
    count_wrong_targets,
    p_value,
)
from pepstream.engine.results import Verdict

_HIGHEST_SCORE, _BINS_PER_UNIT, BINS = 13.0, 32, 512  # bin 0 holds the best scores
_P_VALUES = p_value(_HIGHEST_SCORE - np.arange(1, BINS + 1) / _BINS_PER_UNIT)  # the largest in each bin
_A_TENTH, _A_HUNDREDTH = np.searchsorted(_P_VALUES, [0.1, 0.01]) - 1
_LONGEST_STALE = 256


def bin_of(score: float) -> int:
    place = (_HIGHEST_SCORE - score) * _BINS_PER_UNIT
    return 0 if place < 0 else int(place) if place < BINS else BINS - 1


class OnlineFdr:
    """One live competition. A match has a `score` for target-decoy and a `significance`, -log10 of its E-value."""

    def __init__(self, fdr: float) -> None:
        self.rule = EVALUE
        self.wrong_targets = 1.0
        self._fdr = fdr
        self._by_score, self._by_significance = np.zeros((2, 2, BINS))  # targets, then decoys
        self._passed = [0, 0]  # targets and decoys that passed when they came
        self._count = self._refresh_at = 0
        self.refresh()

    def judge(self, score: float, significance: float, decoy: bool) -> Verdict:
        if self._count >= self._refresh_at:
            self.refresh()
        q_value = self.q_value(score, significance)
        self.add(score, significance, decoy, q_value)
        return Verdict(score, q_value, q_value <= self._fdr and not decoy, self.rule)

    def add(self, score: float, significance: float, decoy: bool, q_value: float) -> None:
        self._by_score[int(decoy), bin_of(score)] += 1
        self._by_significance[int(decoy), bin_of(significance)] += 1
        self._passed[decoy] += q_value <= self._fdr
        self._count += 1
        if decoy and q_value <= 3 * self._fdr:  # a decoy near the cut-off counts at once
            self._refresh_at = 0

    def q_value(self, score: float, significance: float) -> float:
        return self._q_values.item(bin_of(significance if self.rule == EVALUE else score))

    @property
    def cut_off(self) -> int:
        """The first bin that does not pass."""
        return int(self._q_values.searchsorted(self._fdr, "right"))

    def refresh(self) -> None:
        """Work out the q-value that one more target would get in each bin."""
        self._refresh_at = self._count + min(1 + self._count // 12, _LONGEST_STALE)
        # What was accepted stays accepted, so a run that turns to noise would gather errors beyond its q-values.
        # The decoys that passed measure those, and each decoy weighs more for as long as there are too many.
        caution = max(1.0, (self._passed[1] - 1) / (self._fdr * max(self._passed[0], 1 / self._fdr))) ** 4
        plain_targets, plain_decoys = self._by_significance.cumsum(axis=1)
        self.wrong_targets = count_wrong_targets(plain_decoys[-1], plain_decoys[_A_TENTH], plain_decoys[_A_HUNDREDTH])
        if (plain_targets[-1] + 1) * self._fdr >= 1:
            targets, decoys = self._by_score.cumsum(axis=1)
            self.rule, self._q_values = TARGET_DECOY, by_competition(targets + 1, caution * decoys)
            if self._q_values[0] <= self._fdr:
                return
        self.rule = EVALUE
        self._q_values = by_evalue(plain_targets + 1, plain_decoys, _P_VALUES, caution * self.wrong_targets)
