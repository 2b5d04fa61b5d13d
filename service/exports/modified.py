"""Modifications one by one and by name, as the standard formats want them. ProForma gives only each site's sum."""

from typing import NamedTuple

from pepstream.engine.chemistry.naming import name_shift
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.chemistry.unimod import Unimod, unimod_at
from pepstream.engine.settings import Settings


class Searched(NamedTuple):
    """A modification of the search, on one residue at most."""

    residue: str
    terminus: str
    fixed: bool
    mass_da: float  # its own
    unimod: Unimod | None
    site_da: float  # all that its site then carries


def searched(settings: Settings) -> list[Searched]:
    found = []
    for fixed, modifications in ((True, settings.fixed_mod), (False, settings.variable_mod)):
        for each in modifications:
            for residue in each.residues or [""]:
                site = residue, each.terminus
                site_da = sum(other.mass_da for other in settings.fixed_mod if other.fits(*site))
                site_da += 0 if fixed else each.mass_da
                mass_da, known = each.own_da, unimod_at(each.own_da, *site)
                if not (known or fixed):  # it may be given as its difference to a fixed one
                    mass_da, known = site_da, unimod_at(site_da, *site)
                found.append(Searched(*site, fixed, mass_da, known, site_da))
    return found


def placed(proforma: str, settings: Settings) -> list[tuple[int, float, Unimod | None]]:
    """The position, mass and name of each. Residues count from 1; 0 and the length plus 1 are the termini."""
    if "[" not in proforma:
        return []
    peptide, found = Peptide.parse(proforma), list[tuple[int, float, Unimod | None]]()
    letters = peptide.sequence
    sites = [(letters[0], "nterm"), *((letter, "") for letter in letters), (letters[-1], "cterm")]
    for position, shift_da in enumerate((peptide.nterm_da, *peptide.shifts_da, peptide.cterm_da)):
        if shift_da:
            entries = name_shift(shift_da, *sites[position], settings)
            found += [(position, each.mass_da, each) for each in entries] or [(position, shift_da, None)]
    return found
