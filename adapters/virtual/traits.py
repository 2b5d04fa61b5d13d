"""Random numbers that belong to a peptide's sequence, so that it behaves alike in every sample and every run."""

import math

import numpy as np
from numpy.typing import NDArray

from pepstream.engine.arrays import Bytes, Doubles

Keys = NDArray[np.uint64]

ROW_WIDTH = 40  # a peptide is a row of its letters, filled up with zeros to whole 64-bit words

# Each has a stream of its own, so that no two are correlated.
_TRAITS = (
    *("response", "width", "charge", "retention", "matrix", "fraction", "voltage"),
    *("oxidised", "oxidised time", "unsearched", "unsearched time", "unsearched site", "unsearched mass"),
)


def keys_of(rows: Bytes) -> Keys:
    """A 64-bit hash of each peptide."""
    keys = np.zeros(len(rows), np.uint64)
    for word in np.ascontiguousarray(rows).view("<u8").T:
        keys = _mixed(keys ^ word)
    return keys


def uniform(keys: Keys, trait: str) -> Doubles:
    """From 0 up to 1."""
    return (_bits(keys, trait) >> np.uint64(11)) / 2.0**53


def normal(keys: Keys, trait: str) -> Doubles:
    """With mean 0 and standard deviation 1, by Box and Muller's method from the two halves of one hash."""
    high, low = np.divmod(_bits(keys, trait), np.uint64(1 << 32))
    drawn: Doubles = np.sqrt(-2 * np.log((high + 0.5) / 2.0**32)) * np.cos(low * (2 * math.pi / 2.0**32))
    return drawn


def _bits(keys: Keys, trait: str) -> Keys:
    return _mixed(keys + np.uint64((_TRAITS.index(trait) + 1) * 0x9E3779B97F4A7C15 % 2**64))


def _mixed(keys: Keys) -> Keys:
    """The finaliser of SplitMix64."""
    keys = (keys ^ keys >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ keys >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return keys ^ keys >> np.uint64(31)
