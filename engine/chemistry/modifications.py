"""Modifications, by mass or by Unimod name."""

import difflib
import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

from pepstream.engine.chemistry.masses import RESIDUE_DA, WATER_DA, formula_mass_da
from pepstream.engine.chemistry.unimod import UNIMOD, Unimod, unimod_at, unimod_named, unimod_of
from pepstream.engine.errors import InputError

__all__ = [
    "PHOSPHATE_DA",
    "UNIMOD",
    "Modification",
    "parse_modification",
    "residue_masses_da",
    "shift_of",
    "terminal_shifts_da",
    "unimod_of",
]

TERMINI = ("nterm", "cterm", "protein-nterm", "protein-cterm")
PHOSPHATE_DA = formula_mass_da("HO3P")
_LARGEST_DA = 3000.0
_ROUNDED_DA = 0.005  # as in STY+79.97
_FALLS_OFF_WHOLE = re.compile(r"d?Hex|Sulfo|Glucuronyl")  # from the oxygen of S, T or Y
_FORMS = "write it as M+15.9949, nterm+229.162932, Phospho:STY or M[UNIMOD:35]"


@dataclass(frozen=True, slots=True)
class Modification:
    """A mass added to any of `residues`, to a terminus, or to a terminus at which one of `residues` stands.

    Where it takes the place of a fixed modification, `mass_da` is the difference of the two.
    """

    mass_da: float
    residues: str = ""
    terminus: str = ""
    loss_da: float | None = None  # what collisions take off a fragment that holds it, if the user said
    meeting: str = ""  # "adds" to a fixed modification of its site, or "replaces" it; if empty, chemistry decides
    replaced_da: float = 0.0

    @property
    def own_da(self) -> float:
        """What it adds to the bare site."""
        return round(self.mass_da + self.replaced_da, 6) if self.replaced_da else self.mass_da

    @property
    def unimod(self) -> Unimod | None:
        """The entry of its mass that fits the most of its sites, if any does."""
        entries = [
            entry for letter in self.residues or [""] if (entry := unimod_at(self.own_da, letter, self.terminus))
        ]
        return max(entries, key=entries.count, default=None)

    @property
    def name(self) -> str:
        """Unimod's name, or else the mass."""
        return known.name if (known := self.unimod) else f"{self.own_da:+.4f}"

    @property
    def description(self) -> str:
        """As in "Oxidation (M+15.9949)"."""
        text = f"{self._place}{self.own_da:+.4f}" + (f", loses {self.loss_da:.4f}" if self.loss_da else "")
        return f"{known.name} ({text})" if (known := self.unimod) else text

    @property
    def is_isotopic(self) -> bool:
        """Whether it only exchanges atoms for heavier ones, as SILAC does, and so leaves the site free."""
        return self.name.startswith("Label:")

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

    def meets(self, other: Self) -> bool:
        """Whether some site can take both."""
        ends = (self.terminus, other.terminus)
        return any(self.fits(letter, end) and other.fits(letter, end) for letter in RESIDUE_DA for end in ends)

    def loss_at(self, residue: str) -> float:
        """The neutral loss of a fragment that holds it on this residue, under collisions; 0 for none."""
        if self.terminus or not self.fits(residue):
            return 0.0
        if self.loss_da is not None:
            return self.loss_da
        if abs(self.own_da - PHOSPHATE_DA) < _ROUNDED_DA:
            return (self.own_da + WATER_DA) * (residue in "ST")
        near = (entry for entry in UNIMOD if _FALLS_OFF_WHOLE.match(entry.name))
        return self.own_da * (residue in "STY" and any(abs(each.mass_da - self.own_da) < _ROUNDED_DA for each in near))

    def in_place_of(self, replaced_da: float) -> Self:
        """As it is searched on a site whose fixed modification, of this mass, it replaces."""
        return replace(self, mass_da=round(self.own_da - replaced_da, 6), meeting="replaces", replaced_da=replaced_da)

    def alone(self) -> Self:
        """As it is on a bare site."""
        return replace(self, mass_da=self.own_da, replaced_da=0.0)

    @property
    def _place(self) -> str:
        return "-".join(filter(None, (self.terminus, self.residues)))

    def __str__(self) -> str:
        loss = "" if self.loss_da is None else f"loss={_trimmed(f'{self.loss_da:.6f}')}"
        return ",".join(filter(None, (self._place + _trimmed(f"{self.own_da:+.6f}"), loss, self.meeting)))


def _trimmed(number: str) -> str:
    return number.rstrip("0").rstrip(".")


def parse_modification(text: str) -> Modification:
    """Read `STY+79.966331`, `Phospho:STY`, `UNIMOD:21:STY`, `STY[Phospho]`, `Phospho (STY)` or `Acetyl:protein-nterm`.

    After it may come `,loss=MASS` or `,loss=FORMULA`, and `,adds` or `,replaces`.
    """
    text, *options = re.split(r"[,;\s]\s*(?=loss\s*=|(?:adds|replaces)\b)", text.strip(), flags=re.IGNORECASE)
    place, mass_da = _place_and_mass(text := text.strip(" ,"))
    if not 0 < abs(mass_da) <= _LARGEST_DA:
        raise InputError(f"the mass in {text!r} must not be 0, nor beyond {_LARGEST_DA:g} Da")
    place = place.strip()
    end = re.match(r"(?:(protein)[-_ ]?|any[-_ ]?)?([nc])-?term[- ]?", place, re.IGNORECASE)
    terminus = f"{'protein-' if end[1] else ''}{end[2].lower()}term" if end else ""
    residues = place[end.end() if end else 0 :].upper().replace(",", "")
    if not (terminus or residues) or not set(residues) <= RESIDUE_DA.keys() or "TERM" in residues:
        raise InputError(f"{place!r} in {text!r} is neither a list of residues nor one of {', '.join(TERMINI)}")
    modification = Modification(mass_da, "".join(sorted(set(residues))), terminus)
    for option in options:
        modification = _with_option(modification, option.strip(" ,"))
    return modification


def _place_and_mass(text: str) -> tuple[str, float]:
    if found := re.fullmatch(r"([^:+\[]+?)\s*([+-]\d+\.?\d*)", text):
        return found[1], float(found[2])
    if found := re.fullmatch(r"\[(.+)\]-|-\[(.+)\]", text):
        return "nterm" if found[1] else "cterm", shift_of(found[1] or found[2])
    if found := re.fullmatch(r"([A-Za-z-]+)\[(.+)\]", text):
        return found[1], shift_of(found[2])
    if unimod_named(text):
        raise InputError(f"{text!r} names no site: {_FORMS}")
    if found := re.fullmatch(r"(.+?)\s*\(([A-Za-z][A-Za-z ,-]*)\)", text) or re.fullmatch(r"(.+)[:@](.*)", text):
        return found[2], shift_of(found[1])
    raise InputError(f"{text!r} is not a modification: {_FORMS}")


def _with_option(modification: Modification, option: str) -> Modification:
    key, _, value = (part.strip() for part in option.partition("="))
    if option.lower() in ("adds", "replaces"):
        return replace(modification, meeting=option.lower())
    if key.lower() != "loss" or not value:
        raise InputError(f"{option!r} is not one of adds, replaces and loss=MASS")
    if modification.terminus:
        raise InputError("a neutral loss serves to tell residues apart, so a terminus takes none")
    if re.fullmatch(r"[+-]?\d+\.?\d*", value):
        return replace(modification, loss_da=abs(float(value)))
    if known := unimod_named(value):
        return replace(modification, loss_da=abs(known.mass_da))
    return replace(modification, loss_da=0.0 if value.lower() == "none" else round(formula_mass_da(value), 6))


@lru_cache(1024)
def shift_of(label: str) -> float:
    """The mass of what ProForma has between brackets: `+15.9949`, `Oxidation`, `UNIMOD:35` or `Formula:O`."""
    name = label.partition("|")[0].strip()
    if found := re.fullmatch(r"(?:(?:U|Obs):)?([+-]\d+\.?\d*)", name, re.IGNORECASE):
        return float(found[1])
    if name.lower().startswith("formula:"):
        atoms = re.sub(r"\[(\d+[A-Z][a-z]?)(-?\d+)\]", r"[\1]\2", name[len("formula:") :].replace(" ", ""))
        return round(formula_mass_da(atoms), 6)
    # MaxQuant and Spectronaut add the site, as in "Oxidation (M)".
    if known := unimod_named(name) or unimod_named(name.rpartition(" (")[0]):
        return known.mass_da
    names = {entry.name.lower(): entry.name for entry in UNIMOD}
    close = [names[each] for each in difflib.get_close_matches(name.lower(), names)]
    advice = f"; or did you mean {' or '.join(close)}?" if close else ""
    raise InputError(f"unknown modification {name!r}: give its mass, as in K+42.010565 or K[+42.0106]{advice}")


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
