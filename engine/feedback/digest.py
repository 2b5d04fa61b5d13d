"""The peptides that a protein is expected to give, and which other proteins give them too."""

from itertools import pairwise

import numpy as np

from pepstream.engine.chemistry.masses import RESIDUE_DA
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.settings import Settings

_BEST_LENGTH, _LONGEST = 13, 30  # longer ones are seldom seen


class Digest:
    """Fully cleaved peptides only: the others are so much rarer that a row for one would mostly hit a stranger."""

    def __init__(self, settings: Settings, proteome: Proteome) -> None:
        if not settings.enzyme.specific_ends:
            raise InputError("a protein's peptides cannot be foreseen without an enzyme")
        self._proteome = proteome
        self._length = settings.length[0], min(settings.length[1], _LONGEST)
        letters = [chr(code) for code in range(128)]
        self._cuts = np.array([[settings.enzyme.cuts(a, b) or "*" in a + b for b in letters] for a in letters])
        # Peptides are kept as hashes, since a proteome's would take ten times the room as strings.
        hashes = [np.array([_key(p) for p in self.peptides(each.sequence)], np.int64) for each in proteome.values()]
        owners = np.repeat(np.arange(len(hashes), dtype=np.int32), [len(each) for each in hashes])
        order = (keys := np.concatenate(hashes)).argsort()
        self._names, self._keys, self._owners = list(proteome), keys[order], owners[order]

    def peptides(self, sequence: str) -> list[str]:
        codes = np.frombuffer(sequence.encode("ascii", "replace"), np.uint8)
        sites = (np.flatnonzero(self._cuts[codes[:-1], codes[1:]]) + 1).tolist()
        shortest, longest = self._length
        pieces = [sequence[a:b] for a, b in pairwise([0, *sites, len(sequence)]) if shortest <= b - a <= longest]
        return [piece for piece in dict.fromkeys(pieces) if RESIDUE_DA.keys() >= set(piece)]

    def of(self, protein: str) -> list[str]:
        return self.peptides(self._proteome[protein].sequence)

    def best(self, protein: str, count: int) -> list[str]:
        """Its own peptides that are likeliest to be seen: those of a middle length."""
        own = [peptide for peptide in self.of(protein) if self.holders(peptide) == [protein]]
        return sorted(own, key=lambda peptide: abs(len(peptide) - _BEST_LENGTH))[:count]

    def holders(self, peptide: str) -> list[str]:
        """The proteins that give this peptide, I and L taken as one."""
        key = _key(peptide)
        first, end = self._keys.searchsorted(key), self._keys.searchsorted(key, "right")
        return [self._names[owner] for owner in self._owners[first:end]]


def _key(peptide: str) -> int:
    return hash(peptide.replace("I", "L"))
