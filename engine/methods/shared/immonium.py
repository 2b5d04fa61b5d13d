"""What the ions at the low end of a spectrum say about a peptide's residues."""

from collections.abc import Iterable, Mapping

from pepstream.engine.chemistry.masses import CO_DA, HYDROGEN_DA, PROTON_DA, STANDARD_RESIDUES, formula_mass_da
from pepstream.engine.errors import InputError

# Pieces of side chains that come with the immonium ions, as formulas of the cations.
_RELATED = {
    "F": "C7H7",
    "H": "C4H6N2 C6H5N2O C6H7N2O C6H8N3O C7H8N3O2",
    "K": "C5H10N C6H13N2O",
    "M": "C2H5S",
    "P": "C6H8NO2",
    "Q": "C4H6NO C5H9N2O2",
    "R": "C4H8N C4H11N2 C4H10N3 C5H10N3",
    "W": "C8H7N C9H8N C11H8NO C11H9NO",
    "Y": "C7H7 C7H7O",
}
_ELECTRON_DA = HYDROGEN_DA - PROTON_DA


def constraints_from(
    require: Iterable[str], immonium: Iterable[float], residue_da: Mapping[str, float], tolerance_da: float = 0.02
) -> list[frozenset[str]]:
    """Sets of residues, of each of which a peptide has at least one. A whole number is taken as a nominal m/z."""
    constraints = []
    for letters in require:
        residues = frozenset(letters.strip("{}[] ").upper())
        if not residues or not residues <= set(STANDARD_RESIDUES):
            raise InputError(f"{letters!r} is not a set of residues: write V for one, or LI for either of two")
        constraints.append(residues)
    ions = [(residue, residue_da[residue] - CO_DA + PROTON_DA) for residue in STANDARD_RESIDUES]
    ions += [(residue, formula_mass_da(f) - _ELECTRON_DA) for residue, text in _RELATED.items() for f in text.split()]
    for mz in immonium:
        reach = 0.5 if mz == round(mz) else tolerance_da
        if not (residues := frozenset(residue for residue, at in ions if abs(at - mz) <= reach)):
            residue, at = min(ions, key=lambda ion: abs(ion[1] - mz))
            raise InputError(f"no immonium or related ion lies at m/z {mz:g}; the nearest is {at:.4f}, of {residue}")
        constraints.append(residues)
    return constraints
