"""The peptides that a protein is expected to give, and which other proteins give them too."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.chemistry.masses import RESIDUE_DA, WATER_DA
from pepstream.engine.chemistry.modifications import residue_masses_da
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.settings import Settings

_BEST_LENGTH, _LONGEST = 13, 30  # longer ones are seldom seen


class Digest:
    def __init__(self, settings: Settings, proteome: Proteome) -> None:
        if not settings.enzyme.specific_ends:
            raise InputError("a protein's peptides cannot be foreseen without an enzyme")
        self._proteome = proteome
        self._length = settings.length[0], min(settings.length[1], _LONGEST)
        self._residue_da = residue_masses_da(settings.fixed_mod)
        self._on_ends = [each for each in settings.fixed_mod if each.terminus in ("nterm", "cterm")]
        letters = [chr(code) for code in range(128)]
        self._by_code_da = np.array([self._residue_da[each] if each in RESIDUE_DA else 0.0 for each in letters])
        self._cuts = np.array([[settings.enzyme.cuts(a, b) or "*" in a + b for b in letters] for a in letters])
        # Peptides are kept as hashes, since a proteome's would take ten times the room as strings.
        hashes = [np.array([_key(p) for p in self.peptides(each.sequence)], np.int64) for each in proteome.values()]
        owners = np.repeat(np.arange(len(hashes), dtype=np.int32), [len(each) for each in hashes])
        order = (keys := np.concatenate(hashes)).argsort()
        self._names, self._keys, self._owners = list(proteome), keys[order], owners[order]

    def peptides(self, sequence: str, missed_cleavages: int = 0) -> list[str]:
        """Those with exactly so many missed cleavages."""
        sites, (shortest, longest) = self._sites(sequence), self._length
        spans = zip(sites, sites[missed_cleavages + 1 :], strict=False)
        pieces = [sequence[start:end] for start, end in spans if shortest <= end - start <= longest]
        return [piece for piece in dict.fromkeys(pieces) if RESIDUE_DA.keys() >= set(piece)]

    def spans(self, sequence: str) -> tuple[Ints, Ints, Doubles, Bools]:
        """Start, end, mass and whether it misses a cleavage, for each peptide that misses at most one."""
        codes, sites = _codes(sequence), np.array(self._sites(sequence))
        starts, ends = np.append(sites[:-1], sites[:-2]), np.append(sites[1:], sites[2:])
        residues_da = np.append(0, self._by_code_da[codes])
        total_da, unknown = residues_da.cumsum(), (residues_da == 0).cumsum()
        fit = (ends - starts >= self._length[0]) & (ends - starts <= self._length[1])
        kept = np.flatnonzero(fit & (unknown[starts] == unknown[ends]))
        starts, ends = starts[kept], ends[kept]
        masses_da = total_da[ends] - total_da[starts] + WATER_DA
        for each in self._on_ends:
            outer = codes[starts if each.terminus == "nterm" else ends - 1]
            masses_da += each.mass_da * (np.isin(outer, list(map(ord, each.residues))) if each.residues else 1)
        return starts, ends, masses_da, kept >= len(sites) - 1

    def of(self, protein: str, missed_cleavages: int = 0) -> list[str]:
        return self.peptides(self._proteome[protein].sequence, missed_cleavages)

    def best(self, protein: str, count: int) -> list[str]:
        """Its own peptides that are likeliest to be seen: those of a middle length."""
        own = [peptide for peptide in self.of(protein) if self.holders(peptide) == [protein]]
        return sorted(own, key=lambda peptide: abs(len(peptide) - _BEST_LENGTH))[:count]

    def mass_da(self, peptide: str) -> float:
        """With its fixed modifications. As `Peptide.with_fixed` gives it, at a tenth of the cost."""
        mass_da = sum(map(self._residue_da.__getitem__, peptide), WATER_DA)
        for each in self._on_ends:
            if not each.residues or peptide[0 if each.terminus == "nterm" else -1] in each.residues:
                mass_da += each.mass_da
        return mass_da

    def holders(self, peptide: str) -> list[str]:
        """The proteins that give this peptide, I and L taken as one.

        For one with missed cleavages, those that give its longest piece; none if that is too short to tell.
        """
        key = _key(max((peptide[start:end] for start, end in pairwise(self._sites(peptide))), key=len))
        first, end = self._keys.searchsorted(key), self._keys.searchsorted(key, "right")
        return [self._names[owner] for owner in self._owners[first:end]]

    def _sites(self, sequence: str) -> list[int]:
        codes = _codes(sequence)
        return [0, *(np.flatnonzero(self._cuts[codes[:-1], codes[1:]]) + 1).tolist(), len(sequence)]


def _codes(sequence: str) -> NDArray[np.uint8]:
    return np.frombuffer(sequence.encode("ascii", "replace"), np.uint8)


def _key(peptide: str) -> int:
    return hash(fold_isoleucine(peptide))
