"""Where a peptide's fragment current goes. It is compiled, since a long run breaks some 100,000 ions."""

import math

import numpy as np

from pepstream.adapters.virtual.method import LOWEST_MZ
from pepstream.adapters.virtual.traits import ROW_WIDTH
from pepstream.engine.arrays import Bytes, Doubles
from pepstream.engine.chemistry.masses import AMMONIA_DA, CO_DA, ISOTOPE_STEP_DA, PROTON_DA, WATER_DA
from pepstream.engine.compiled.kernels import kernel

_BY_SHARE = 0.3  # of the fragment current; the rest is isotopes, losses, internal ions and the like
_B_BESIDE_Y = 0.7
_BOND_SPREAD, _ION_SPREAD, _YIELD_SPREAD = 0.7, 0.5, 0.6  # natural logarithms
_PER_BOND, _OTHERS_PER_RESIDUE = 8, 10  # peaks

MOST_PEAKS = (_PER_BOND + _OTHERS_PER_RESIDUE) * ROW_WIDTH


def _propensity(factors: dict[str, float]) -> Doubles:
    return np.array([factors.get(chr(code), 1.0) for code in range(128)])


_BEFORE = _propensity({"P": 5.0, "G": 1.6, "S": 1.4})  # of the bond before this residue
_AFTER = _propensity({"P": 0.12, "G": 0.4, "D": 1.6, "V": 1.5, "I": 1.5, "L": 1.4})


@kernel
def cleave(
    letters: Bytes, masses: Doubles, charge: int, tmt: bool, normal: Doubles, uniform: Doubles, peaks: Doubles
) -> int:
    """Fill the two rows of `peaks` with m/z values and shares of the current. Returns how many there are.

    `normal` and `uniform` are the ion's own 1,000 random numbers. The peaks come in series of one for each bond: b, y
    and doubly charged y, the isotopes of b and y, their losses, and a. All others follow.
    """
    mz, share, bonds = peaks[0], peaks[1], len(letters) - 1
    b, both = PROTON_DA, masses.sum() + WATER_DA + 2 * PROTON_DA
    for i in range(bonds):
        b += masses[i]
        y = both - b
        bond = math.exp(_BOND_SPREAD * normal[i]) * _BEFORE[letters[i + 1]] * _AFTER[letters[i]]
        y_share = bond * min(0.15 + i / 2.5, 1) * min(1100 / y, 1) ** 2
        doubled = min(max((y - 700) / 1200, 0), 0.8) * (0.15 if charge < 3 else 1)
        mz[i], share[i] = b, bond * _B_BESIDE_Y * (1.0 if tmt else 2.5 * math.exp(-i / 2.2) * (i > 0))
        mz[bonds + i], share[bonds + i] = y, y_share * (1 - doubled)
        mz[2 * bonds + i], share[2 * bonds + i] = (y + PROTON_DA) / 2, y_share * doubled
    for i in range(3 * bonds):
        share[i] *= math.exp(_ION_SPREAD * normal[100 + i])
    scale = _BY_SHARE / share[: 3 * bonds].sum()
    for i in range(3 * bonds):
        share[i] *= scale

    for i in range(2 * bonds):
        mz[3 * bonds + i], share[3 * bonds + i] = mz[i] + ISOTOPE_STEP_DA, share[i] * mz[i] / 3500
        mz[5 * bonds + i] = mz[i] - (WATER_DA if uniform[400 + i] < 0.5 else AMMONIA_DA)
        share[5 * bonds + i] = share[i] * 0.15
    for i in range(bonds):
        mz[7 * bonds + i], share[7 * bonds + i] = mz[i] - CO_DA, share[i] * 0.4

    # What else is seen lies near the masses that peptides can have, mostly at the low end.
    first = _PER_BOND * bonds
    count = first + _OTHERS_PER_RESIDUE * len(letters)
    for i in range(count - first):
        nominal = np.rint(LOWEST_MZ + uniform[i] ** 2.2 * (mz[bonds] - LOWEST_MZ))
        mz[first + i], share[first + i] = nominal * 1.00052 + 0.02 * normal[600 + i], math.exp(1.1 * normal[250 + i])
    scale = max(1 - share[:first].sum(), 0.1) / share[first:count].sum()
    efficiency = math.exp(_YIELD_SPREAD * normal[-1])
    for i in range(count):
        share[i] *= efficiency if i < first else efficiency * scale
    return count
