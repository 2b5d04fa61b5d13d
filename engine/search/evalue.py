"""The E-value of a score, from the tail of the same scan's other scores."""

import math

from pepstream.engine.kernels import Record, step
from pepstream.engine.search.workspace import SLOT_WIDTH, SLOTS, ZERO_SLOT

FEWEST_SCORES = 400  # with fewer candidates, shuffles of them make up the number


@step
def score_at_rank(work: Record, rank: float) -> float:
    """The raw score that `rank` of the histogram's scores lie above."""
    above = 0
    for slot in range(SLOTS - 1, -1, -1):
        count = work.histogram[slot]
        if above + count >= rank:
            return float((slot + 1 - (rank - above) / count - ZERO_SLOT) * SLOT_WIDTH)
        above += count
    return -ZERO_SLOT * SLOT_WIDTH


@step
def evalue_of(score: float, scores: int, work: Record) -> float:
    low, high = score_at_rank(work, 0.1 * scores), score_at_rank(work, 0.01 * scores)
    decades = (score - high) / max(high - low, SLOT_WIDTH)
    return float(work.candidates * min(1.0, 0.01 * math.pow(10.0, -decades)))
