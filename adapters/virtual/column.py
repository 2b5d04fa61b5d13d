"""When peptides leave the column. No part of the engine sees this model."""

import math

import numpy as np

from pepstream.adapters.virtual.traits import keys_of, normal
from pepstream.engine.arrays import Bytes, Doubles

LOADING, WASHING = 0.04, 0.03  # the parts of a run, at its ends, in which nothing elutes

_RETENTION = {
    **{"W": 11.5, "F": 10.4, "L": 9.1, "I": 8.0, "M": 6.0, "V": 4.8, "Y": 4.6, "P": 1.7, "A": 1.3, "E": 1.0},
    **{"T": 0.9, "D": 0.6, "C": 0.5, "Q": 0.0, "S": 0.0, "G": -0.1, "N": -0.5, "R": -1.8, "H": -2.6, "K": -2.8},
}
# Neighbours and turns of a helix (1, 3 and 4 residues apart) move a peptide in ways that its composition cannot tell.
_GAPS = (1, 3, 4)
_PAIR_SPREAD = 0.95
_MIDDLE, _SPREAD = 29.0, 18.0  # of tryptic peptides on this scale
_UNLEARNABLE = 0.0175  # of the gradient: what belongs to a sequence, yet follows no rule


def elution(rows: Bytes) -> Doubles:
    """Each peptide's apex, as a part of the run. It depends on the sequence alone."""
    single = np.zeros(128)
    single[[ord(letter) for letter in _RETENTION]] = list(_RETENTION.values())
    pairs = np.random.default_rng(0).normal(0, _PAIR_SPREAD, (len(_GAPS), 128, 128))
    pairs[:, 0, :] = pairs[:, :, 0] = 0
    lengths, places = np.count_nonzero(rows, axis=1), np.ascontiguousarray(rows.T)
    index = -0.4 * single[places[0]]  # the charged N-terminus shields its residue
    for place in range(lengths.max(initial=0)):
        index += single[places[place]]
        for table, gap in zip(pairs, _GAPS, strict=True):
            if place >= gap:
                index += table.take(places[place - gap].astype(np.intp) * 128 + places[place])
    index *= 1 - 0.02 * np.maximum(10 - lengths, 0) - 0.012 * np.maximum(lengths - 20, 0)
    gradient: Doubles = 0.5 + 0.5 * np.tanh((index - _MIDDLE) / (1.7 * _SPREAD))
    gradient = np.clip(gradient + _UNLEARNABLE * normal(keys_of(rows), "retention"), 0, 1)
    return LOADING + (1 - LOADING - WASHING) * gradient


def drifted(apex: Doubles, drift: float, rng: np.random.Generator) -> Doubles:
    """One injection's apexes: late or early by up to `drift` of the run, by an amount that grows and wavers."""
    waver = np.sin(2 * math.pi * (1.5 * apex + rng.random()))
    shift: Doubles = rng.choice([-1, 1]) * drift * (0.75 * np.minimum(1.5 * apex, 1) + 0.25 * waver)
    return apex + shift
