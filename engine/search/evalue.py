"""The E-value of a score, from the other scores of the same scan.

A wrong candidate's score is the sum of the few peaks that its ions hit by chance, less the background. It is modelled
as such: a Poisson number of peaks with exponential heights, shifted and scaled to the mean, variance and skew of the
scan's scores. Unlike a line fitted to the histogram's tail, this holds for sparse spectra, whose scores come in steps.
"""

import math

from pepstream.engine.kernels import Record, step

FEWEST_SCORES = 800  # with fewer candidates, shuffles make up the number; so few always lie in one batch

# The third moment over the variance is the size of a typical step. It is noisy, and a true match's relatives inflate
# it, so it is averaged with this, the step that a peak gives when the tallest have 50.
_USUAL_STEP = 34.0
_TOP_PERCENT_Z = 2.2


@step
def tail_of(score: float, work: Record) -> tuple[float, float]:
    """The chance that one wrong candidate reaches `score`, and the score that one in a hundred reaches."""
    count, top = work.scores - 1, work.highest  # the highest may be the true match, and is left out
    mean = (work.sum - top) / count
    variance = max((work.squares - top**2) / count - mean**2, 0.0) + 0.3
    third = (work.cubes - top**3) / count - 3 * mean * variance - mean**3
    peaks = 1.5 * variance / ((max(third / variance, 0.0) + _USUAL_STEP) / 2)  # the mean, were there no background
    # Lugannani and Rice's saddlepoint tail. For this distribution it is a normal tail in the root of the score.
    spread = math.sqrt(variance) / (2 * peaks)
    root = math.sqrt(max(1 + (score - mean) / peaks, 1.0))
    chance = 0.5 * math.erfc((root - 1) / spread / math.sqrt(2)) / math.sqrt(root)
    return max(chance, 1e-300), mean + peaks * ((1 + _TOP_PERCENT_Z * spread) ** 2 - 1)
