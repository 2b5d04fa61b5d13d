"""Modifications, by mass or by Unimod name."""

import re
from dataclasses import dataclass

from pepstream.engine.chemistry.masses import RESIDUE_DA, formula_mass_da
from pepstream.engine.errors import InputError

TERMINI = ("nterm", "cterm", "protein-nterm", "protein-cterm")
_LARGEST_DA = 3000.0


@dataclass(frozen=True, slots=True)
class Unimod:
    """An entry of Unimod, with the atoms that it adds."""

    name: str
    accession: int
    formula: str

    @property
    def mass_da(self) -> float:
        """Monoisotopic, to six decimals as Unimod has it."""
        return round(formula_mass_da(self.formula), 6)


UNIMOD = (
    Unimod("Acetyl", 1, "C2H2O"),
    Unimod("Amidated", 2, "HNO-1"),
    Unimod("Carbamidomethyl", 4, "C2H3NO"),
    Unimod("Carbamyl", 5, "CHNO"),
    Unimod("Carboxymethyl", 6, "C2H2O2"),
    Unimod("Deamidated", 7, "H-1N-1O"),
    Unimod("Phospho", 21, "HO3P"),
    Unimod("Propionamide", 24, "C3H5NO"),
    Unimod("Glu->pyro-Glu", 27, "H-2O-1"),
    Unimod("Gln->pyro-Glu", 28, "H-3N-1"),
    Unimod("Methyl", 34, "CH2"),
    Unimod("Oxidation", 35, "O"),
    Unimod("Dimethyl", 36, "C2H4"),
    Unimod("Trimethyl", 37, "C3H6"),
    Unimod("Methylthio", 39, "CH2S"),
    Unimod("HexNAc", 43, "C8H13NO5"),
    Unimod("Succinyl", 64, "C4H4O3"),
    Unimod("Nethylmaleimide", 108, "C6H7NO2"),
    Unimod("GG", 121, "C4H6N2O2"),
    Unimod("Formyl", 122, "CO"),
    Unimod("Label:13C(6)", 188, "C-6[13C]6"),
    Unimod("iTRAQ4plex", 214, "C4[13C]3H12N[15N]O"),
    Unimod("Label:13C(6)15N(2)", 259, "C-6[13C]6N-2[15N]2"),
    Unimod("Label:13C(6)15N(4)", 267, "C-6[13C]6N-4[15N]4"),
    Unimod("Cysteinyl", 312, "C3H5NO2S"),
    Unimod("Dioxidation", 425, "O2"),
    Unimod("iTRAQ8plex", 730, "C7[13C]7H24N3[15N]O3"),
    Unimod("TMT6plex", 737, "C8[13C]4H20N[15N]O2"),
    Unimod("TMTpro", 2016, "C8[13C]7H25N[15N]2O3"),
)


@dataclass(frozen=True, slots=True)
class Modification:
    """A mass added to any of `residues`, to a terminus, or to a terminus at which one of `residues` stands."""

    mass_da: float
    residues: str = ""
    terminus: str = ""

    @property
    def name(self) -> str:
        """Unimod's name, or else the mass."""
        known = unimod_of(self.mass_da)
        return known.name if known else f"{self.mass_da:+.4f}"

    @property
    def on_some_termini(self) -> bool:
        """Whether it goes on a terminus, but only at certain residues or at a protein's end."""
        return bool(self.terminus and (self.residues or self.terminus.startswith("protein")))

    def fits(self, residue: str, terminus: str = "") -> bool:
        """Whether it goes on this residue or, if one is named, on the terminus beside it.

        A protein's terminus is a peptide's too, and selenocysteine is modified as cysteine is.
        """
        if self.terminus not in (terminus, terminus.removeprefix("protein-")):
            return False
        return not self.residues or residue in self.residues.replace("C", "CU")

    def __str__(self) -> str:
        return f"{'-'.join(filter(None, (self.terminus, self.residues)))}{self.mass_da:+.6f}".rstrip("0").rstrip(".")


def unimod_of(mass_da: float) -> Unimod | None:
    """The common modification that has this mass, if there is one."""
    return next((entry for entry in UNIMOD if abs(entry.mass_da - mass_da) < 5e-4), None)


def parse_modification(text: str) -> Modification:
    """Read `STY+79.966331`, `nterm+229.162932`, `Phospho:STY`, `Acetyl:protein-nterm` or `Gln->pyro-Glu:nterm-Q`."""
    text = text.strip()
    if by_mass := re.fullmatch(r"([^:+]+?)\s*([+-]\d+\.?\d*)", text):
        place, mass_da = by_mass[1], float(by_mass[2])
    elif ":" in text:
        name, _, place = text.rpartition(":")
        mass_da = _mass_by_name(name.strip())
    else:
        raise InputError(f"{text!r} is not a modification: write it as M+15.9949, nterm+229.162932 or Phospho:STY")
    if not 0 < abs(mass_da) <= _LARGEST_DA:
        raise InputError(f"the mass in {text!r} must not be 0, nor beyond {_LARGEST_DA:g} Da")
    place = place.strip()
    end = re.match(r"(protein[-_ ]?)?([nc])-?term-?", place, re.IGNORECASE)
    terminus = f"{'protein-' if end[1] else ''}{end[2].lower()}term" if end else ""
    residues = place[end.end() if end else 0 :].upper()
    if not (terminus or residues) or not set(residues) <= RESIDUE_DA.keys():
        raise InputError(f"{place!r} in {text!r} is neither a list of residues nor one of {', '.join(TERMINI)}")
    return Modification(mass_da, "".join(sorted(set(residues))), terminus)


def _mass_by_name(name: str) -> float:
    for entry in UNIMOD:
        if entry.name.lower() == name.lower():
            return entry.mass_da
    known = ", ".join(entry.name for entry in UNIMOD)
    raise InputError(f"unknown modification {name!r}: give its mass, as in K+42.010565, or one of {known}")


def residue_masses_da(fixed: tuple[Modification, ...], plain: dict[str, float] = RESIDUE_DA) -> dict[str, float]:
    """Each residue's mass with its fixed modifications."""
    return {letter: mass + sum(each.mass_da for each in fixed if each.fits(letter)) for letter, mass in plain.items()}


def terminal_shifts_da(fixed: tuple[Modification, ...]) -> tuple[float, float]:
    """What fixed modifications add to every peptide's N and C terminus."""
    for modification in fixed:
        if modification.on_some_termini:
            raise InputError(f"this method cannot take {modification} as a fixed modification: make it a variable one")
    nterm, cterm = (sum(mod.mass_da for mod in fixed if mod.terminus == end) for end in ("nterm", "cterm"))
    return nterm, cterm
