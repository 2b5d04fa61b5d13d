"""A match's modifications one by one, as the standard formats want them. ProForma gives only each site's sum."""

from functools import lru_cache
from itertools import combinations

from pepstream.engine.chemistry.modifications import Modification
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.settings import Settings

_ROUNDING_DA = 2e-4


def searched(settings: Settings) -> list[tuple[Modification, bool]]:
    """Each modification with one residue at most, and whether it is fixed."""
    return [
        (Modification(modification.mass_da, residue, modification.terminus), fixed)
        for fixed, modifications in ((True, settings.fixed_mod), (False, settings.variable_mod))
        for modification in modifications
        for residue in modification.residues or [""]
    ]


def placed(proforma: str, settings: Settings) -> list[tuple[int, float]]:
    """(position, mass) of each. Residues count from 1; 0 and the length plus 1 are the termini."""
    if "[" not in proforma:
        return []
    peptide = Peptide.parse(proforma)
    masses_da = tuple(modification.mass_da for modification in settings.fixed_mod + settings.variable_mod)
    shifts_da = enumerate((peptide.nterm_da, *peptide.shifts_da, peptide.cterm_da))
    return [(position, part) for position, shift in shifts_da if shift for part in _parts(shift, masses_da)]


@lru_cache(1024)
def _parts(shift_da: float, masses_da: tuple[float, ...]) -> tuple[float, ...]:
    sums = (parts for count in (1, 2, 3) for parts in combinations(masses_da, count))
    return next((parts for parts in sums if abs(sum(parts) - shift_da) < _ROUNDING_DA), (shift_da,))
