"""How common each residue is."""

import numpy as np

from pepstream.engine.arrays import Bytes

# Per cent of all residues in Swiss-Prot, rounded.
_PER_CENT = {
    **{"A": 8.3, "C": 1.4, "D": 5.5, "E": 6.7, "F": 3.9, "G": 7.1, "H": 2.3, "I": 5.9, "K": 5.8, "L": 9.7},
    **{"M": 2.4, "N": 4.0, "P": 4.7, "Q": 3.9, "R": 5.5, "S": 6.6, "T": 5.4, "V": 6.9, "W": 1.1, "Y": 2.9},
}
TYPICAL = {residue: share / sum(_PER_CENT.values()) for residue, share in _PER_CENT.items()}
_PRIOR_RESIDUES = 10_000


def frequencies_in(text: Bytes) -> dict[str, float]:
    """A database's own frequencies; translated ESTs differ from proteins. A tiny one leans on the typical ones."""
    counts = np.bincount(text[:: 1 + text.size // 1_000_000], minlength=128)
    smoothed = {residue: counts[ord(residue)] + _PRIOR_RESIDUES * share for residue, share in TYPICAL.items()}
    return {residue: float(count / sum(smoothed.values())) for residue, count in smoothed.items()}


def random_sequence(length: int, seed: int = 0) -> str:
    """Residues drawn at their typical frequencies."""
    urn = np.frombuffer("".join(residue * round(10 * share) for residue, share in _PER_CENT.items()).encode(), np.uint8)
    return urn.take(np.random.default_rng(seed).integers(urn.size, size=length, dtype=np.uint16)).tobytes().decode()
