"""MS-Tag's test of a sequence, shared with the Unknome search: how many peaks does no ion of it explain?"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numba
import numpy as np

from pepstream.engine.arrays import Bytes, Doubles
from pepstream.engine.chemistry.masses import AMMONIA_DA, CO_DA, PROTON_DA, WATER_DA, mass_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.chemistry.tolerance import Tolerance
from pepstream.engine.errors import InputError
from pepstream.engine.methods.shared.peaks import fragment_peaks, precursor_charges
from pepstream.engine.scan import Scan

ION_TYPES = ("a", "b", "y", "a-NH3", "b-NH3", "y-NH3", "b-H2O", "b+H2O", "internal", "immonium")
_A, _B, _Y, _A_NH3, _B_NH3, _Y_NH3, _B_H2O, _B_PLUS_H2O, _INTERNAL, _IMMONIUM = (1 << i for i in range(len(ION_TYPES)))
_LOSES_AMMONIA, _LOSES_WATER, _BASIC = 1, 2, 4
_TRAITS = np.array(
    [
        _LOSES_AMMONIA * (letter in "RKQN") | _LOSES_WATER * (letter in "STED") | _BASIC * (letter in "RKH")
        for letter in map(chr, range(128))
    ]
)


@dataclass(frozen=True, slots=True)
class IdentityTest:
    """One scan at one precursor charge."""

    mass_da: float  # neutral, as observed
    charge: int
    peaks: Doubles  # a row for each: m/z, tolerance
    ions: int  # a bit for each of ION_TYPES
    allowed: int  # unexplained peaks

    @classmethod
    def for_scan(
        cls,
        scan: Scan,
        charges: Iterable[int],
        fragment_tol: str,
        ions: Iterable[str],
        unexplained: int,
        peaks: int,
        immonium: Iterable[float],
    ) -> list[Self]:
        """A test for each charge to try, on the highest peaks but for those already taken as immonium ions."""
        names, wanted = [name.lower() for name in ION_TYPES], [ion.strip() for ion in ions]
        if unknown := [ion for ion in wanted if ion.lower() not in names]:
            raise InputError(f"{unknown[0]!r} is not an ion type: choose from {', '.join(ION_TYPES)}")
        bits = sum({1 << names.index(ion.lower()) for ion in wanted})
        tolerance, tests = Tolerance.parse(fragment_tol), []
        for charge in precursor_charges(scan, charges):
            assert scan.precursor
            mz, intensity = fragment_peaks(scan, charge, tolerance.da_at(1000))
            for taken in immonium:
                other = np.abs(mz - taken) > (0.5 if taken == round(taken) else tolerance.da_at(taken))
                mz, intensity = mz[other], intensity[other]
            # Heavy peaks first: few ions lie near them, so a wrong sequence fails at once.
            rows = [
                (at, tolerance.da_at(at)) for at in np.sort(mz[np.argsort(-intensity, kind="stable")[:peaks]])[::-1]
            ]
            if len(rows) > unexplained:
                tests.append(cls(mass_of(scan.precursor.mz, charge), charge, np.array(rows), bits, unexplained))
        return tests

    def unexplained(self, peptide: Peptide) -> int:
        """The count is exact up to `allowed`, and stops one above it."""
        letters, prefix = np.array(bytearray(peptide.sequence, "ascii")), np.zeros(len(peptide.sequence) + 1)
        np.cumsum(peptide.residue_masses_da, out=prefix[1:])
        return int(_unexplained(letters, prefix, self.peaks, self.ions, max(self.charge - 1, 1), self.allowed))

    def best_orders(self, residues: str, letter_da: Doubles, nterm_da: float, cterm_da: float) -> tuple[int, list[str]]:
        """Try each distinct order of the residues. Return the fewest unexplained peaks, and the orders that tie."""
        letters = np.array(sorted(residues.encode()), np.uint8)
        test = self.peaks, self.ions, max(self.charge - 1, 1), self.allowed
        fewest, orders = _permute(letters, letter_da, nterm_da, cterm_da, *test)
        return fewest, [row.tobytes().decode() for row in orders.reshape(-1, letters.size)]


@numba.njit(cache=True, nogil=True, inline="always")
def _explains(letters: Bytes, prefix: Doubles, mass: float, reach: float, ions: int) -> bool:
    """`mass` is an ion's, without its protons."""
    size, n_traits, c_traits, traits = letters.size, 0, 0, 0
    for i in range(size):
        traits |= _TRAITS[letters[i]]
    for i in range(1, size):
        n_traits |= _TRAITS[letters[i - 1]]
        c_traits |= _TRAITS[letters[size - i]]
        b, y = prefix[i] - mass, prefix[size] - prefix[size - i] + WATER_DA - mass
        if -WATER_DA - reach <= b <= CO_DA + AMMONIA_DA + reach and (
            (ions & _B and abs(b) <= reach)
            or (ions & _A and abs(b - CO_DA) <= reach)
            or (ions & _B_NH3 and n_traits & _LOSES_AMMONIA and abs(b - AMMONIA_DA) <= reach)
            or (ions & _A_NH3 and n_traits & _LOSES_AMMONIA and abs(b - CO_DA - AMMONIA_DA) <= reach)
            or (ions & _B_H2O and n_traits & _LOSES_WATER and abs(b - WATER_DA) <= reach)
            or (ions & _B_PLUS_H2O and i >= size - 2 and traits & _BASIC and abs(b + WATER_DA) <= reach)
        ):
            return True
        if (ions & _Y and abs(y) <= reach) or (
            ions & _Y_NH3 and c_traits & _LOSES_AMMONIA and abs(y - AMMONIA_DA) <= reach
        ):
            return True
    return False


@numba.njit(cache=True, nogil=True, inline="always")
def _explains_inside(prefix: Doubles, mass: float, reach: float, ions: int) -> bool:
    size = prefix.size - 1
    for start in range(size):
        if ions & _IMMONIUM and abs(prefix[start + 1] - prefix[start] - CO_DA - mass) <= reach:
            return True
        if ions & _INTERNAL and start:
            for end in range(start + 2, size):
                run = prefix[end] - prefix[start] - mass
                if abs(run) <= reach or abs(run - CO_DA) <= reach:
                    return True
    return False


@numba.njit(cache=True, nogil=True)
def _unexplained(letters: Bytes, prefix: Doubles, peaks: Doubles, ions: int, charges: int, allowed: int) -> int:
    count = 0
    for i in range(len(peaks)):
        mass, reach, charge = peaks[i, 0] - PROTON_DA, peaks[i, 1], 1
        while charge <= charges and not _explains(letters, prefix, charge * mass, charge * reach, ions):
            charge += 1
        count += charge > charges and not _explains_inside(prefix, mass, reach, ions)
        if count > allowed:
            break
    return count


@numba.njit(cache=True, nogil=True)
def _permute(
    letters: Bytes,
    letter_da: Doubles,
    nterm_da: float,
    cterm_da: float,
    peaks: Doubles,
    ions: int,
    charges: int,
    allowed: int,
) -> tuple[int, Bytes]:
    size, ties = letters.size, 0
    prefix, orders = np.zeros(size + 1), np.empty(16 * size, np.uint8)
    while True:
        for i in range(size):
            prefix[i + 1] = prefix[i] + letter_da[letters[i]] + nterm_da * (i == 0) + cterm_da * (i == size - 1)
        count = _unexplained(letters, prefix, peaks, ions, charges, allowed)
        if count <= allowed:
            ties, allowed = ties * (count == allowed) + 1, count
            if ties * size > orders.size:
                orders = np.concatenate((orders, orders))
            for i in range(size):
                orders[(ties - 1) * size + i] = letters[i]
        # The next order, alphabetically: raise the last letter that can be raised, then sort the tail.
        pivot = size - 2
        while pivot >= 0 and letters[pivot] >= letters[pivot + 1]:
            pivot -= 1
        if pivot < 0:
            return allowed, orders[: ties * size]
        other = size - 1
        while letters[other] <= letters[pivot]:
            other -= 1
        letters[pivot], letters[other] = letters[other], letters[pivot]
        for i in range(1, (size - pivot + 1) // 2):
            letters[pivot + i], letters[size - i] = letters[size - i], letters[pivot + i]
