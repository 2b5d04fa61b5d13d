"""The E-value of a score, from the other scores of the same scan.

A wrong candidate's score is the sum of the few peaks that its ions hit by chance, less the background. It is modelled
as such: a Poisson number of peaks with exponential heights, shifted and scaled to the mean, variance and skew of the
scan's scores. Unlike a line fitted to the histogram's tail, this holds for sparse spectra, whose scores come in steps.
"""

import math

import numpy as np

from pepstream.engine.compiled.intrinsics import load_word
from pepstream.engine.compiled.kernels import Record, step, summing_step, unsigned

FEWEST_SCORES = 800  # with fewer candidates, shuffles of the first batch make up the number

# The third moment over the variance is the size of a typical step. It is noisy, and a true match's relatives inflate
# it, so it is averaged with this, the step that a peak gives when the tallest have 50.
_USUAL_STEP = 34.0
_TOP_PERCENT_Z = 2.2


@step
def pass_over_isomers(work: Record) -> None:
    """Keep the scores of only the first placing of a peptide's modifications. Placings follow one another.

    They share most of their ions, so hundreds of a true match's would pass for wrong candidates that score as high.
    """
    last, isomers = work.last_header, 0
    for form in range(unsigned(work.forms)):
        header, k = load_word(work.batch, work.start[form]), unsigned(2 * form)
        if header == last:
            work.quick[k] = work.quick[k + unsigned(1)] = 0
            isomers += 1
        last = header
    work.last_header, work.scores = last, work.scores - 2 * isomers


@summing_step
def add_to_moments(work: Record) -> None:
    """Take in the batch's quick scores, and clear them for the next."""
    total, squares, cubes = work.sum, work.squares, work.cubes
    highest = np.float32(work.highest).view(np.int32)  # the bits of positive floats order as they do, and vectorise
    for k in range(unsigned(2 * work.forms)):
        quick = np.float32(work.quick[k])
        score = np.float64(quick)
        total, squares, cubes = total + score, squares + score * score, cubes + score * score * score
        highest, work.quick[k] = max(highest, quick.view(np.int32)), 0
    work.sum, work.squares, work.cubes, work.highest = total, squares, cubes, np.int32(highest).view(np.float32)
    work.scores += 2 * work.forms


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
