"""MOWSE, and the probability that chance gives a protein as many matches as it has."""

import math
from functools import lru_cache

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.database.digest import BARRIER_DA, Digest
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.methods.shared.frequencies import random_sequence
from pepstream.engine.settings import Settings

SIGNIFICANCE = 0.05
_BACKGROUND_RESIDUES = 5_000_000


def threshold(entries: int) -> float:
    """The score that chance exceeds in one search out of twenty."""
    return 10 * math.log10(entries / SIGNIFICANCE)


def mowse_factors(protein_da: Doubles, peptide_mh: Doubles) -> Doubles:
    """For each peptide of a whole digest: the count of its cell, 10 kDa by 100 Da, over the largest in its row."""
    rows, columns = (protein_da // 10_000).astype(np.int64), (peptide_mh // 100).astype(np.int64)
    width = int(columns.max()) + 1
    table = np.bincount(rows * width + columns, minlength=(int(rows.max()) + 1) * width).reshape(-1, width)
    factors: Doubles = table[rows, columns] / table.max(axis=1)[rows]
    return factors


def chance_of_windows(digest: Digest, low_da: Doubles, high_da: Doubles) -> Doubles:
    """For each window, the share of random peptides inside it, among those between the first window and the last.

    Peptide masses cluster, so the width of a window would not do; nor would a small database's own peptides.
    """
    masses = _background(digest.settings, digest.average)
    first, last = np.searchsorted(masses, low_da), np.searchsorted(masses, high_da, "right")
    return (last - first + 1) / float(last[-1] - first[0] + 1)


def probability_scores(chance: Doubles, peptides: Ints, matched: Ints) -> Doubles:
    """-10 log10 Pr(at least `matched` windows hold one of `peptides` random masses), for each protein."""
    sizes, row = np.unique(peptides, return_inverse=True)
    most = int(matched.max())
    log_miss = np.outer(np.log1p(-np.minimum(chance, 1 - 1e-12)), sizes)
    log_hit = np.log(-np.expm1(log_miss))
    # at_least[k] is the upper tail itself, and in logarithms, so nothing cancels and nothing underflows.
    at_least = np.full((most + 1, sizes.size), -np.inf)
    at_least[0] = 0.0
    for hit, miss in zip(log_hit, log_miss, strict=True):
        at_least[1:] = np.logaddexp(at_least[1:] + miss, at_least[:-1] + hit)
    scores: Doubles = np.abs(10 / math.log(10) * at_least[matched, row])
    return scores


@lru_cache(maxsize=4)
def _background(settings: Settings, average: bool) -> Doubles:
    proteome = Proteome([Protein("random", "", random_sequence(_BACKGROUND_RESIDUES))])
    return np.sort(Digest(proteome, settings, average=average).peptides(0, BARRIER_DA)[2])
