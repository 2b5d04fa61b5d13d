"""MS-Comp: every composition of residues that fits a mass and the immonium ions (Clauser et al., 1999)."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.masses import RESIDUE_FORMULAS, STANDARD_RESIDUES, WATER_DA, adduct_da, parse_formula
from pepstream.engine.chemistry.modifications import Modification, residue_masses_da, terminal_shifts_da, unimod_of
from pepstream.engine.chemistry.peptide import shift_label
from pepstream.engine.chemistry.tolerance import Tolerance, calculated_window
from pepstream.engine.database.digest import Chemistry, settings_from
from pepstream.engine.errors import InputError
from pepstream.engine.methods.shared.immonium import constraints_from

_STEP_DA = 0.001
_HEAVIEST_DA = 6000


@dataclass(frozen=True, slots=True)
class Composition:
    """Residues, in no order, whose mass fits."""

    residues: str  # in alphabetical order
    formula: str  # of the neutral peptide, with its fixed modifications
    ppm: float
    permutations: int  # how many sequences have this composition


def list_compositions(
    mass: float,
    *,
    tol: str = "10ppm",
    require: Iterable[str] = (),
    immonium: Iterable[float] = (),
    absent: str = "",
    adduct: str = "proton",
    settings: Chemistry = None,
    limit: int = 200_000,
) -> list[Composition]:
    """Compositions of the 20 residues whose MH+ is `mass`, in alphabetical order. No enzyme rule applies.

    Each item of `require` names residues of which at least one is present; `immonium` gives the same by m/z.
    Of `settings` only the fixed modifications count. More than `limit` compositions are refused.
    """
    if not 0 < mass <= _HEAVIEST_DA:
        raise InputError(f"the mass is {mass:g}: it must lie between 0 and {_HEAVIEST_DA}")
    fixed, tolerance = settings_from(settings).fixed_mod, Tolerance.parse(tol)
    residue_da = residue_masses_da(fixed)
    banned = frozenset().union(*constraints_from([absent] if absent else [], (), residue_da))
    constraints = [residues - banned for residues in constraints_from(require, immonium, residue_da)]
    if not all(constraints):
        raise InputError(f"a residue is both required and absent ({absent})")
    certain = {residue for residues in constraints if len(residues) == 1 for residue in residues}
    letters = sorted(set(STANDARD_RESIDUES) - banned, key=lambda residue: (-residue_da[residue], residue))
    masses = np.array([residue_da[residue] for residue in letters])
    ends_da = WATER_DA + sum(terminal_shifts_da(fixed)) + adduct_da(adduct)
    known_da = ends_da + sum(residue_da[residue] for residue in sorted(certain))
    low, high = (end - known_da for end in calculated_window(mass, tolerance))
    if high < 0 or not letters:
        return []
    if (expected := _count(masses, low, min(high, _HEAVIEST_DA))) > limit:
        raise InputError(
            f"about {expected:.2g} compositions fit {mass:g} within {tolerance}, and the limit is {limit:,}: "
            "narrow the tolerance, name single residues that are present or absent, or raise the limit"
        )
    counts = _enumerate(masses, low, high) + [residue in certain for residue in letters]
    for residues in constraints:
        counts = counts[counts[:, [residue in residues for residue in letters]].any(axis=1)]
    counts = counts[counts.any(axis=1)]
    ppm = 1e6 * (mass / (counts @ masses + ends_da) - 1)
    found = (
        Composition(
            "".join(sorted("".join(map(str.__mul__, letters, row)))),
            formula,
            round(error, 2),
            math.factorial(sum(row)) // math.prod(map(math.factorial, row)),
        )
        for row, formula, error in zip(counts.tolist(), _formulas(counts, letters, fixed), ppm.tolist(), strict=True)
    )
    return sorted(found, key=lambda composition: composition.residues)


def _admit(ways: Doubles, mass_da: float) -> Doubles:
    """The ways to make each mass of the grid, once any number of one more residue may be used."""
    steps = round(mass_da / _STEP_DA)
    return np.pad(ways, (0, -ways.size % steps)).reshape(-1, steps).cumsum(axis=0).ravel()[: ways.size]


def _count(masses: Doubles, low_da: float, high_da: float) -> float:
    """Close to the number of compositions; only rounding to the grid makes it inexact."""
    ways = np.r_[1.0, np.zeros(round(high_da / _STEP_DA))]
    for mass_da in masses:
        ways = _admit(ways, mass_da)
    return float(ways[max(round(low_da / _STEP_DA), 0) :].sum())


def _enumerate(masses: Doubles, low_da: float, high_da: float) -> Ints:
    """A row of counts for each composition. Choose how many of each residue in turn, heaviest first, and keep only
    the choices that the lighter residues can still complete.
    """
    slack = math.ceil(high_da / masses[-1] / 2) + 1  # in steps: half a one for each residue that was rounded
    ways, makeable = np.r_[1.0, np.zeros(round(high_da / _STEP_DA) + slack)], []
    for mass_da in masses[::-1]:
        makeable.append(np.flatnonzero(ways))
        ways = _admit(ways, mass_da)
    counts, used_da = np.zeros((1, 0), np.uint8), np.zeros(1)
    for mass_da, rest in zip(masses, makeable[::-1], strict=True):
        total = used_da[:, None] + mass_da * np.arange(int(high_da / mass_da) + 1)
        first = np.searchsorted(rest, (low_da - total) / _STEP_DA - slack)
        row, count = np.nonzero(np.searchsorted(rest, (high_da - total) / _STEP_DA + slack, "right") > first)
        counts, used_da = np.column_stack((counts[row], count.astype(np.uint8))), total[row, count]
    return counts[(used_da >= low_da) & (used_da <= high_da)].astype(np.int64)


def _formulas(counts: Ints, letters: list[str], fixed: tuple[Modification, ...]) -> list[str]:
    """A modification of unknown formula stands in it as its mass."""
    atoms = {residue: Counter(parse_formula(RESIDUE_FORMULAS[residue])) for residue in letters}
    ends = Counter(parse_formula("H2O"))
    for modification in fixed:
        known = unimod_of(modification.mass_da)
        added: Mapping[str, int] = parse_formula(known.formula) if known else {shift_label(modification.mass_da): 1}
        for each in [ends] if modification.terminus else [atoms[r] for r in modification.residues if r in atoms]:
            each.update(added)
    elements = sorted({*ends, *(element for each in atoms.values() for element in each)})
    table = np.array([[atoms[residue][element] for element in elements] for residue in letters])
    totals = (counts @ table + [ends[element] for element in elements]).tolist()
    return ["".join(f"{e}{n if n != 1 else ''}" for e, n in zip(elements, row, strict=True) if n) for row in totals]
