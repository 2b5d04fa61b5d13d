"""A synthetic proteome, for simulations that need no file."""

import math

import numpy as np

from pepstream.engine.database.proteome import Protein, Proteome

# A cell line expresses about 10,000 of 20,000 proteins, and a run takes 90 minutes. A shorter run gets a smaller
# sample, so that as many ions compete for each second.
SAMPLE_PROTEINS_PER_MINUTE = 110

_PERCENT = {
    **{"A": 7.0, "C": 2.3, "D": 4.7, "E": 7.1, "F": 3.7, "G": 6.6, "H": 2.6, "I": 4.3, "K": 5.7, "L": 10.0},
    **{"M": 2.1, "N": 3.6, "P": 6.3, "Q": 4.8, "R": 5.6, "S": 8.3, "T": 5.4, "V": 6.0, "W": 1.2, "Y": 2.7},
}
_MEDIAN_LENGTH = 415
_CONTAMINANTS = 10


def make_proteome(minutes: float) -> Proteome:
    """Twice as many random proteins as a run of `minutes` has in its sample."""
    return random_proteome(round(2 * SAMPLE_PROTEINS_PER_MINUTE * minutes))


def random_proteome(count: int) -> Proteome:
    """Random proteins of human composition and lengths, and ten contaminants. A larger one begins with a smaller."""
    rng = np.random.default_rng(0)
    letters = np.frombuffer("".join(_PERCENT).encode(), np.uint8)
    limits = np.cumsum(list(_PERCENT.values()))[:-1] / sum(_PERCENT.values())
    proteins = []
    for number in range(_CONTAMINANTS + count):
        length = int(min(max(rng.lognormal(math.log(_MEDIAN_LENGTH), 0.7), 60), 3000))
        sequence = "M" + letters[limits.searchsorted(rng.random(length))].tobytes().decode()
        contaminant = number < _CONTAMINANTS
        name = f"{'CON_' * contaminant}SYN{number + 1:05}"
        proteins.append(Protein(name, f"Synthetic {'keratin' if contaminant else 'protein'}", sequence, contaminant))
    return Proteome(proteins, ["synthetic"])
