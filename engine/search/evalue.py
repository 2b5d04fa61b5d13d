"""The E-value of a score, from the other scores of the same scan.

A wrong candidate's score is the sum of the few peaks that its ions hit by chance, less the background. It is modelled
as such: a Poisson number of peaks with exponential heights, shifted and scaled to the mean, variance and skew of the
scan's scores. Unlike a line fitted to the histogram's tail, this holds for sparse spectra, whose scores come in steps.
"""

import math

import numpy as np

from pepstream.engine.compiled.intrinsics import load_word
from pepstream.engine.compiled.kernels import Record, mixed, record_type, step, summing_step, unsigned
from pepstream.engine.search.peptidoforms import HEADER_BYTES, length_of

FEWEST_SCORES = 800  # with fewer candidates, shuffles of the first batch make up the number

# The third moment over the variance is the size of a typical step. It is noisy, and a true match's relatives inflate
# it, so it is averaged with this, the step that a peak gives when the tallest have 50.
_USUAL_STEP = 34.0
_TOP_PERCENT_Z = 2.2

# Of the quick scores of a scan's candidates and of their shuffles.
MOMENTS = record_type(
    [
        ("count", "i8"),
        ("sum", "f8"),
        ("squares", "f8"),
        ("cubes", "f8"),
        ("highest", "f8"),
        ("last_header", "i8"),  # of the last peptidoform taken in
    ]
)


@step
def start_moments(moments: Record) -> None:
    moments.count = moments.sum = moments.squares = moments.cubes = moments.highest = moments.last_header = 0


@step
def pass_over_isomers(batch: Record, moments: Record) -> None:
    """Keep the scores of only the first of a peptide's positional isomers, which follow one another.

    They share most of their ions, so hundreds of a true match's would pass for wrong candidates that score as high.
    """
    last, isomers = moments.last_header, 0
    for i in range(unsigned(batch.count)):
        header, k = load_word(batch.stream, batch.start[i]), unsigned(2 * i)
        if header == last:
            batch.quick[k] = batch.quick[k + unsigned(1)] = 0
            isomers += 1
        last = header
    moments.last_header, moments.count = last, moments.count - 2 * isomers


@step
def shuffle_batch(batch: Record, state: int) -> int:
    """Shuffle all residues but the anchor in each peptidoform, and return the generator's new state."""
    for k in range(batch.count):
        codes = batch.stream[batch.start[k] + HEADER_BYTES :]
        for i in range(2, length_of(load_word(batch.stream, batch.start[k]))):
            state = mixed(state, 1)
            j = unsigned(1 + ((state >> 32 & 0xFFFFFFFF) * i >> 32))
            codes[unsigned(i)], codes[j] = codes[j], codes[unsigned(i)]
    return state


@summing_step
def add_to_moments(batch: Record, moments: Record) -> None:
    """Take in the batch's quick scores, and clear them for the next."""
    total, squares, cubes = moments.sum, moments.squares, moments.cubes
    highest = np.float32(moments.highest).view(np.int32)  # positive floats order as their bits do, which vectorises
    for k in range(unsigned(2 * batch.count)):
        quick = np.float32(batch.quick[k])
        score = np.float64(quick)
        total, squares, cubes = total + score, squares + score * score, cubes + score * score * score
        highest, batch.quick[k] = max(highest, quick.view(np.int32)), 0
    moments.sum, moments.squares, moments.cubes = total, squares, cubes
    moments.highest, moments.count = np.int32(highest).view(np.float32), moments.count + 2 * batch.count


@step
def tail_of(score: float, moments: Record) -> tuple[float, float]:
    """The chance that one wrong candidate reaches `score`, and the score that one in a hundred reaches."""
    count, top = moments.count - 1, moments.highest  # the highest may be the true match, and is left out
    mean = (moments.sum - top) / count
    variance = max((moments.squares - top**2) / count - mean**2, 0.0) + 0.3
    third = (moments.cubes - top**3) / count - 3 * mean * variance - mean**3
    peaks = 1.5 * variance / ((max(third / variance, 0.0) + _USUAL_STEP) / 2)  # the mean, were there no background
    # Lugannani and Rice's saddlepoint tail. For this distribution it is a normal tail in the root of the score.
    spread = math.sqrt(variance) / (2 * peaks)
    root = math.sqrt(max(1 + (score - mean) / peaks, 1.0))
    chance = 0.5 * math.erfc((root - 1) / spread / math.sqrt(2)) / math.sqrt(root)
    return max(chance, 1e-300), mean + peaks * ((1 + _TOP_PERCENT_Z * spread) ** 2 - 1)
