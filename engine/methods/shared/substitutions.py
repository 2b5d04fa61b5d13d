"""Single substitutions that account for a difference in mass (Clauser, Baker and Burlingame, 1999)."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pepstream.engine.arrays import Bools, Doubles
from pepstream.engine.chemistry.masses import RESIDUE_DA, STANDARD_RESIDUES, formula_mass_da
from pepstream.engine.chemistry.peptide import Peptide, shift_label
from pepstream.engine.database.digest import STOP, Digest

WIDEST_SHIFT_DA = 130.0  # admits every pair: G to W is 129.06


@dataclass(frozen=True, slots=True)
class Substitution:
    """One residue in place of another, and what that does to the mass."""

    old: str
    new: str
    shift_da: float
    modification_da: float = 0.0  # of the new residue: oxidised Met, or pyro-Glu
    first_only: bool = False

    def label(self, position: int) -> str:
        """As in A4V; `position` counts from 0."""
        return f"{self.old}{position + 1}{self.new}{shift_label(self.modification_da)}"


class Substitutions:
    """Every replacement of one residue by another, by oxidised Met or by pyro-Glu, in order of shift."""

    def __init__(self, digest: Digest, limit_da: float = WIDEST_SHIFT_DA) -> None:
        self._digest = digest
        masses = digest.residue_da
        targets = [(new, 0.0, False) for new in STANDARD_RESIDUES]
        targets += [("M", formula_mass_da("O"), False), ("Q", -formula_mass_da("NH3"), True)]
        every = (
            Substitution(old, new, masses[new] + extra - masses[old], extra, first_only)
            for old in STANDARD_RESIDUES
            for new, extra, first_only in targets
            if old != new or extra
        )
        self.table = sorted((s for s in every if abs(s.shift_da) <= limit_da), key=lambda s: s.shift_da)
        self._shifts = [each.shift_da for each in self.table]

    def any_between(self, low_da: Doubles, high_da: Doubles) -> Bools:
        """For each window of mass shifts, whether some substitution's lies in it."""
        return np.searchsorted(self._shifts, high_da, "right") > np.searchsorted(self._shifts, low_da)

    def between(self, low_da: float, high_da: float) -> list[Substitution]:
        """The substitutions whose mass shift lies in the window."""
        return self.table[bisect_left(self._shifts, low_da) : bisect_right(self._shifts, high_da)]

    def within(self, start: int, end: int, low_da: float, high_da: float) -> Iterator[tuple[int, Substitution]]:
        """Those with a shift in the range that a database peptide allows, by position. None undoes its cleavage."""
        sequence, text, enzyme = self._digest.sequence(start, end), self._digest.text, self._digest.enzyme
        for each in self.between(low_da, high_da):
            position = sequence.find(each.old)
            while position == 0 or (position > 0 and not each.first_only):
                cut_after = position == len(sequence) - 1 and text[end] != STOP and each.old in enzyme.after
                cut_before = position == 0 and text[start - 1] != STOP and each.old in enzyme.before
                if not ((cut_after and each.new not in enzyme.after) or (cut_before and each.new not in enzyme.before)):
                    yield position, each
                position = sequence.find(each.old, position + 1)

    def apply(self, peptide: Peptide, position: int, substitution: Substitution) -> Peptide:
        """The peptide with the residue at a position, counted from 0, replaced."""
        shifts, new = list(peptide.shifts_da), substitution.new
        shifts[position] = round(self._digest.residue_da[new] - RESIDUE_DA[new], 6) * (not self._digest.average)
        shifts[position] += substitution.modification_da
        sequence = peptide.sequence[:position] + new + peptide.sequence[position + 1 :]
        return Peptide(sequence, tuple(shifts), peptide.nterm_da, peptide.cterm_da)
