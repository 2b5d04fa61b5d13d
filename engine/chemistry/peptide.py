"""A peptide with its modifications, its ProForma text and its fragment ions."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.masses import PROTON_DA, RESIDUE_DA, SERIES_SHIFT_DA, WATER_DA
from pepstream.engine.chemistry.modifications import Modification, shift_of
from pepstream.engine.errors import InputError

HIGHEST_FRAGMENT_CHARGE = 3

_LABEL = r"\[(?:[^\[\]]|\[[^\[\]]*\])++\]"  # a name may hold brackets itself, as Cation:Fe[II] does
_RESIDUE = re.compile(rf"([A-Z])((?:{_LABEL})*)")
_PROFORMA = re.compile(
    rf"(?:((?:{_LABEL})+)-)?((?:[{''.join(RESIDUE_DA)}](?:{_LABEL})*)+)(?:-((?:{_LABEL})+))?(?:/\+?[1-9]\d?)?"
)


def fold_isoleucine(sequence: str) -> str:
    """The sequence with every I written as L. The two have one mass, so no search can tell them apart."""
    return sequence.replace("I", "L")


def fragment_charges(precursor_charge: int) -> range:
    """The charges that fragments are sought at: up to one below the precursor's."""
    return range(1, min(max(precursor_charge - 1, 1), HIGHEST_FRAGMENT_CHARGE) + 1)


def split_charge(proforma: str) -> tuple[str, int | None]:
    """`PEPTIDEK/2` as the peptide and its charge."""
    found = re.fullmatch(r"(.+)/\+?(\d{1,2})", proforma)
    return (found[1], int(found[2])) if found else (proforma, None)


def shift_label(mass_da: float) -> str:
    """A mass shift as ProForma writes it; nothing for none."""
    return f"[{mass_da:+.4f}]" if mass_da else ""


@dataclass(frozen=True, slots=True)
class Peptide:
    """A peptidoform: a sequence with the mass shifts on its residues and termini."""

    sequence: str
    shifts_da: tuple[float, ...]  # one for each residue, 0 where it is unmodified
    nterm_da: float = 0.0
    cterm_da: float = 0.0

    @classmethod
    def parse(cls, proforma: str) -> Self:
        """Read ProForma with masses, Unimod names or accessions, such as `[+229.1629]-PEPM[Oxidation]K`.

        A charge, as in `PEPTIDEK/2`, may follow. It is no part of the peptide: `split_charge` reads it.
        """
        found = _PROFORMA.fullmatch(proforma)
        if not found:
            raise InputError(
                f"{proforma!r} is not a peptide: write it as PEPTIDEK, PEPM[+15.9949]K or PEPM[Oxidation]K"
            )
        residues = _RESIDUE.findall(found[2])
        shifts = tuple(_total_da(labels) for _, labels in residues)
        return cls("".join(letter for letter, _ in residues), shifts, _total_da(found[1]), _total_da(found[3]))

    @classmethod
    def with_fixed(cls, sequence: str, fixed: tuple[Modification, ...]) -> Self:
        """The peptide with its fixed modifications, but for those of a protein's ends."""
        shifts = tuple(sum((each.mass_da for each in fixed if each.fits(letter)), 0.0) for letter in sequence)
        nterm_da = sum((each.mass_da for each in fixed if each.fits(sequence[0], "nterm")), 0.0)
        cterm_da = sum((each.mass_da for each in fixed if each.fits(sequence[-1], "cterm")), 0.0)
        return cls(sequence, shifts, nterm_da, cterm_da)

    @property
    def proforma(self) -> str:
        """With mass shifts, to four decimals."""
        body = "".join(letter + shift_label(shift) for letter, shift in zip(self.sequence, self.shifts_da, strict=True))
        return "-".join(filter(None, (shift_label(self.nterm_da), body, shift_label(self.cterm_da))))

    @property
    def residue_masses_da(self) -> Doubles:
        """Modifications included; those of the termini are added to the first and the last residue."""
        masses = np.array(self.shifts_da, np.float64)
        masses += [RESIDUE_DA[letter] for letter in self.sequence]
        masses[0] += self.nterm_da
        masses[-1] += self.cterm_da
        return masses

    @property
    def mass_da(self) -> float:
        """Neutral and monoisotopic."""
        return float(self.residue_masses_da.sum()) + WATER_DA

    def fragment_mz(self, series: str, charge: int = 1) -> Doubles:
        """Ions 1 to n - 1 of series a, b, c, y or z."""
        masses = self.residue_masses_da
        ladder = np.cumsum(masses[:-1] if series in "abc" else masses[:0:-1])
        return (ladder + SERIES_SHIFT_DA[series]) / charge + PROTON_DA


def _total_da(labels: str | None) -> float:
    return sum((shift_of(label[1:-1]) for label in re.findall(_LABEL, labels)), 0.0) if labels else 0.0
