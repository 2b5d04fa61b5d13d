"""The library, and its file."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self, TextIO

import numpy as np
from numpy.typing import NDArray

from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.chemistry.masses import PROTON_DA, mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.errors import InputError
from pepstream.engine.library.rows import Table, parse_amount, parse_charge, parse_count
from pepstream.engine.text.numbers import parse_number
from pepstream.engine.text.tables import parse_truth

COLUMNS = ("proforma", "charge", "mz", "irt", "intensity", "tried", "found", "decoy")
_NEEDED = ("proforma", "charge", "irt")


class Entry(NamedTuple):
    """A peptidoform at one charge.

    Some entries are false matches, and their ions would give the same false matches again. So the decoys that passed
    are kept too: a run that goes after both alike still has as many decoys as false targets.
    """

    proforma: str
    charge: int
    mass_da: float
    irt: float  # an index that rises with the retention time, on any scale
    intensity: float = math.nan  # on any scale; NaN if unknown
    tried: int = 0  # MS2 scans of it; 0 if unknown
    found: int = 0  # those that identified it
    decoy: bool = False


@dataclass(frozen=True, slots=True, eq=False)
class Library:
    """Entries in columns."""

    proforma: list[str]
    charge: Ints
    mass_da: Doubles
    irt: Doubles
    intensity: Doubles
    tried: Ints
    found: Ints
    decoy: Bools

    @classmethod
    def of(cls, entries: Iterable[Entry]) -> Self:
        proforma, *columns = list(zip(*entries, strict=True)) or [()] * len(Entry._fields)
        charge, tried, found = (np.array(columns[k], np.int64) for k in (0, 4, 5))
        mass_da, irt, intensity = (np.array(each, float) for each in columns[1:4])
        return cls(list(proforma), charge, mass_da, irt, intensity, tried, found, np.array(columns[6], bool))

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read what `write` wrote, also after a spreadsheet has saved it."""
        table = Table(path, lambda headings: set(_NEEDED) <= headings)
        if not table.headings:
            raise InputError(
                f"{path} is not a library, as it has no header with {', '.join(_NEEDED)}: "
                "`pepstream library` makes one from runs or from other programs' tables"
            )
        if not (library := cls.of(table.parse([name for name in COLUMNS if name != "mz"], _entry))):
            raise InputError(f"{path} holds no precursor")
        return library

    def write(self, file: TextIO) -> None:
        """A tab-separated table in order of elution. `mz` is there for people: it is not read."""
        file.write("\t".join(COLUMNS) + "\n")
        for each in sorted(self, key=lambda entry: (entry.irt, entry.proforma, entry.charge)):
            mz = mz_of(each.mass_da, each.charge)
            intensity = "" if math.isnan(each.intensity) else f"{each.intensity:.4g}"
            values = each.proforma, each.charge, f"{mz:.5f}", f"{each.irt:.7g}", intensity, each.tried, each.found
            file.write("\t".join(map(str, (*values, int(each.decoy)))) + "\n")

    def take(self, places: Ints) -> Self:
        """The entries at these places."""
        return type(self)([self.proforma[k] for k in places.tolist()], *(each[places] for each in self._numbers))

    @property
    def mz(self) -> Doubles:
        return self.mass_da / self.charge + PROTON_DA

    def __len__(self) -> int:
        return len(self.proforma)

    def __iter__(self) -> Iterator[Entry]:
        return map(Entry, self.proforma, *(each.tolist() for each in self._numbers))

    @property
    def _numbers(self) -> tuple[NDArray[Any], ...]:
        return self.charge, self.mass_da, self.irt, self.intensity, self.tried, self.found, self.decoy


def _entry(proforma: str, charge: str, irt: str, intensity: str, tried: str, found: str, decoy: str) -> Entry:
    tries, finds = parse_count(tried), parse_count(found)
    if finds > tries:
        raise InputError(f"it is found more often ({finds}) than it was tried ({tries})")
    mass_da = Peptide.parse(proforma).mass_da
    numbers = parse_charge(charge), mass_da, parse_number(irt), parse_amount(intensity)
    return Entry(proforma, *numbers, tries, finds, parse_truth(decoy or "no"))
