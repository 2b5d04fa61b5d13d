"""Masses in daltons, computed from elemental formulas."""

import re

from pepstream.engine.errors import InputError

PROTON_DA = 1.00727646688
ISOTOPE_STEP_DA = 1.00335483  # 13C less 12C

# Monoisotopic and average. The first are Comet's, so that a fragment near a bin's edge falls on the same side.
_ELEMENTS = {
    "H": (1.007825035, 1.00794),
    "C": (12.0, 12.011),
    "N": (14.0030740, 14.00674),
    "O": (15.99491463, 15.9994),
    "P": (30.973762, 30.973762),
    "S": (31.9720707, 32.066),
    "Se": (79.9165196, 78.96),
    "F": (18.99840322, 18.9984032),
    "Na": (22.9897677, 22.98977),
    "Cl": (34.96885272, 35.453),
    "K": (38.9637074, 39.0983),
    "Ca": (39.9625906, 40.078),
    "Fe": (55.9349393, 55.845),
    "Br": (78.9183361, 79.904),
    "I": (126.904473, 126.90447),
    "[2H]": (2.014101779, 2.014101779),
    "[13C]": (13.00335483, 13.00335483),
    "[15N]": (15.00010897, 15.00010897),
    "[18O]": (17.9991603, 17.9991603),
}
_TERM = re.compile(r"(\[\d+[A-Z][a-z]?\]|[A-Z][a-z]?)(-?\d+)?")

# B, J, X and Z stand for more than one residue: they have no mass, and no peptide that holds one is searched.
RESIDUE_FORMULAS = {
    "A": "C3H5NO",
    "C": "C3H5NOS",
    "D": "C4H5NO3",
    "E": "C5H7NO3",
    "F": "C9H9NO",
    "G": "C2H3NO",
    "H": "C6H7N3O",
    "I": "C6H11NO",
    "K": "C6H12N2O",
    "L": "C6H11NO",
    "M": "C5H9NOS",
    "N": "C4H6N2O2",
    "O": "C12H19N3O2",  # pyrrolysine
    "P": "C5H7NO",
    "Q": "C5H8N2O2",
    "R": "C6H12N4O",
    "S": "C3H5NO2",
    "T": "C4H7NO2",
    "U": "C3H5NOSe",  # selenocysteine
    "V": "C5H9NO",
    "W": "C11H10N2O",
    "Y": "C9H9NO2",
}
STANDARD_RESIDUES = "ACDEFGHIKLMNPQRSTVWY"


def parse_formula(formula: str) -> dict[str, int]:
    """Count the atoms of a formula such as `C2H3NO`, `H-1N-1O` or `C-6[13C]6`."""
    atoms: dict[str, int] = {}
    terms = _TERM.findall(formula)
    if _TERM.sub("", formula) or any(element not in _ELEMENTS for element, _ in terms):
        raise InputError(f"{formula!r} is not a formula of the elements {', '.join(_ELEMENTS)}")
    for element, count in terms:
        atoms[element] = atoms.get(element, 0) + int(count or 1)
    return atoms


def formula_mass_da(formula: str, *, average: bool = False) -> float:
    """The monoisotopic mass of a formula, or its average mass."""
    return sum(_ELEMENTS[element][average] * count for element, count in parse_formula(formula).items())


HYDROGEN_DA = formula_mass_da("H")
WATER_DA = formula_mass_da("H2O")
AMMONIA_DA = formula_mass_da("NH3")
CO_DA = formula_mass_da("CO")
RESIDUE_DA = {letter: formula_mass_da(formula) for letter, formula in RESIDUE_FORMULAS.items()}
AVERAGE_RESIDUE_DA = {letter: formula_mass_da(formula, average=True) for letter, formula in RESIDUE_FORMULAS.items()}
ADDUCTS_DA = {"proton": PROTON_DA, "hydrogen": HYDROGEN_DA, "none": 0.0}

# What an ion of each series weighs beyond its residues and its protons. z is the radical that ETD gives.
SERIES_SHIFT_DA = {"a": -CO_DA, "b": 0.0, "c": AMMONIA_DA, "y": WATER_DA, "z": WATER_DA - AMMONIA_DA + HYDROGEN_DA}


def mz_of(mass_da: float, charge: int) -> float:
    """The m/z of a neutral mass that carries so many protons."""
    return mass_da / charge + PROTON_DA


def mass_of(mz: float, charge: int) -> float:
    """The neutral mass of an ion that carries so many protons."""
    return (mz - PROTON_DA) * charge


def adduct_da(name: str) -> float:
    """What a measured mass holds beyond the peptide. Some older papers add a hydrogen atom instead of a proton."""
    if name not in ADDUCTS_DA:
        raise InputError(f"the adduct is {name!r}: choose from {', '.join(ADDUCTS_DA)}")
    return ADDUCTS_DA[name]
