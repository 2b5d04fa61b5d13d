"""The peptides that feedback expects to see: by protein, and by mass."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.database.digest import BARRIER_DA, Digest
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.settings import Settings

_BEST_LENGTH, _LONGEST = 13, 30  # longer ones are seldom seen
_ROUNDING_DA = 1e-4  # the digest's masses are differences of large sums


class ExpectedPeptides:
    """Those peptides of the digest that are likely to be seen: fully specific, and not too long."""

    def __init__(self, settings: Settings, proteome: Proteome) -> None:
        if not settings.enzyme.specific_ends:
            raise InputError("a protein's peptides cannot be foreseen without an enzyme")
        everywhere = tuple(each for each in settings.fixed_mod if not each.on_some_termini)
        self.digest = Digest(proteome, replace(settings, fixed_mod=everywhere))
        self._on_some_termini = [each for each in settings.fixed_mod if each.on_some_termini]
        starts, ends, mass_da = self._spans(self.digest, 0)
        order = mass_da.argsort()
        self._starts, self._lengths = starts[order], (ends - starts)[order].astype(np.int8)
        self._mass_da = mass_da[order]  # without `_on_some_termini`, so it depends on the sequence alone
        self._folded = fold_isoleucine(self.digest.sequence(0, proteome.text.size))

    def spans(self, missed_cleavages: int) -> tuple[Ints, Ints, Doubles]:
        """Start and end in the proteome's text, and mass, of all that miss exactly so many cleavages."""
        starts, ends, mass_da = self._spans(self.digest, missed_cleavages)
        for each in self._on_some_termini:
            mass_da += each.mass_da * self.digest.count_sites(each, starts, ends)
        return starts, ends, mass_da

    def peptides(self, sequence: str, missed_cleavages: int = 0) -> list[str]:
        """Those of any protein's sequence, with exactly so many missed cleavages."""
        digest = Digest(Proteome([Protein("", "", sequence)]), self.digest.settings)
        return self._sequences(digest, missed_cleavages, 0)

    def of(self, protein: str, missed_cleavages: int = 0) -> list[str]:
        """Those of a protein of the database, with exactly so many missed cleavages."""
        return self._sequences(self.digest, missed_cleavages, self.digest.proteome.number(protein))

    def best(self, protein: str, count: int) -> list[str]:
        """Its own peptides that are likeliest to be seen: those of a middle length."""
        own = [peptide for peptide in self.of(protein) if self.holders(peptide) == [protein]]
        return sorted(own, key=lambda peptide: abs(len(peptide) - _BEST_LENGTH))[:count]

    def mass_da(self, peptide: str) -> float:
        """With its fixed modifications. As `Peptide.with_fixed` gives it, at a tenth of the cost."""
        mass_da = sum(map(self.digest.residue_da.__getitem__, peptide), self.digest.ends_da)
        for each in self._on_some_termini:
            mass_da += each.mass_da * (each.fits(peptide[0], "nterm") or each.fits(peptide[-1], "cterm"))
        return mass_da

    def holders(self, peptide: str) -> list[str]:
        """The proteins that give this peptide, I and L taken as one.

        For one with missed cleavages, those that give its longest piece; none if that is too short to tell.
        """
        digest = self.digest
        sites = [0, *digest.enzyme.sites(peptide), len(peptide)]
        piece = max((peptide[start:end] for start, end in pairwise(sites)), key=len)
        mass_da = sum((digest.residue_da.get(letter, BARRIER_DA) for letter in piece), digest.ends_da)
        isobaric = slice(*self._mass_da.searchsorted((mass_da - _ROUNDING_DA, mass_da + _ROUNDING_DA)))
        starts, folded = self._starts[isobaric][self._lengths[isobaric] == len(piece)], fold_isoleucine(piece)
        same = [start for start in starts.tolist() if self._folded.startswith(folded, start)]
        return [digest.proteome.names[entry] for entry in sorted(set(digest.entry_of(np.array(same)).tolist()))]

    def _sequences(self, digest: Digest, missed_cleavages: int, entry: int) -> list[str]:
        starts, ends, _ = self._spans(digest, missed_cleavages, entry)
        return list(dict.fromkeys(map(digest.sequence, starts.tolist(), ends.tolist())))

    @staticmethod
    def _spans(digest: Digest, missed_cleavages: int, entry: int | None = None) -> tuple[Ints, Ints, Doubles]:
        starts, ends, mass_da = digest.spans(missed_cleavages, entry)
        (shortest, longest), lengths = digest.settings.length, ends - starts
        kept = (lengths >= shortest) & (lengths <= min(longest, _LONGEST)) & (mass_da < BARRIER_DA)
        return starts[kept], ends[kept], mass_da[kept]


class Catalogue:
    """The expected peptidoforms in order of mass. A shared one stands once for each protein.

    Each has at most one missed cleavage or else one variable modification: more would fit every ion by chance.
    Positional isomers are one entry.
    """

    def __init__(self, expected: ExpectedPeptides) -> None:
        digest = expected.digest
        self.names = digest.proteome.names
        self.numbers = {name: number for number, name in enumerate(self.names)}
        starts, ends, mass_da = expected.spans(0)
        parts = [(starts, ends, mass_da), expected.spans(1)]
        for each in digest.variable if digest.settings.max_variable_mods else ():
            has_site = digest.count_sites(each, starts, ends) > 0
            parts.append((starts[has_site], ends[has_site], mass_da[has_site] + each.mass_da))
        starts, ends, mass_da = map(np.concatenate, zip(*parts, strict=True))
        order = mass_da.argsort()
        part = np.repeat(np.arange(len(parts), dtype=np.int8), [len(each[0]) for each in parts])[order]
        self.mass_da, self.missed, self.modified = mass_da[order], part == 1, part > 1
        self.protein = digest.entry_of(starts).astype(np.int32)[order]
        self._digest, self._starts, self._ends = digest, starts[order].astype(np.uint32), ends[order].astype(np.uint32)

    def peptides(self, entries: Ints) -> list[str]:
        """The sequences of these entries, without their modifications."""
        return list(map(self._digest.sequence, self._starts[entries].tolist(), self._ends[entries].tolist()))
