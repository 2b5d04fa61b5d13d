"""A sequence tag: a short stretch read between two peaks, and the masses that are left to either side of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from pepstream.engine.chemistry.masses import PROTON_DA, RESIDUE_DA, WATER_DA
from pepstream.engine.chemistry.tolerance import Tolerance
from pepstream.engine.errors import InputError

Series = Literal["y", "b", "either"]


@dataclass(frozen=True, slots=True)
class Reading:
    """A tag taken as one series. The flanks are sums of residue masses, terminal modifications included."""

    sequence: str  # from N to C
    n_da: float
    c_da: float
    n_tol_da: float
    c_tol_da: float
    series: str


@dataclass(frozen=True, slots=True)
class Tag:
    """The peaks are singly charged, and `stretch` is written in order of rising m/z."""

    mass_da: float  # of the precursor, neutral
    low_mz: float
    stretch: str
    high_mz: float
    series: Series = "y"

    def __post_init__(self) -> None:
        if self.series not in ("y", "b", "either"):
            raise InputError(f"the series is {self.series!r}: choose from y, b, either")
        if not self.stretch:
            raise InputError("the tag has no residues between its two masses")
        for position, letter in enumerate(self.stretch, 1):
            if letter not in RESIDUE_DA:
                raise InputError(f"{letter!r} at position {position} of {self.stretch!r} is not a residue")
        if not 0 < self.low_mz < self.high_mz:
            raise InputError(f"in {self} the first m/z must be above 0 and below the second")

    def check(
        self, residue_da: Mapping[str, float], tolerance: Tolerance | str, fragment_tolerance: Tolerance | str
    ) -> None:
        """Raise InputError if the tag's masses and residues contradict each other."""
        tolerance, fragment_tolerance = Tolerance.parse(tolerance), Tolerance.parse(fragment_tolerance)
        gap_da, stretch_da = self.high_mz - self.low_mz, sum(residue_da[letter] for letter in self.stretch)
        if abs(gap_da - stretch_da) > 2 * fragment_tolerance.da_at(self.high_mz):
            raise InputError(
                f"in {self} the peaks are {gap_da:.3f} apart, but {self.stretch} weighs {stretch_da:.3f}: "
                f"check the residues, the fixed modifications and the fragment tolerance ({fragment_tolerance})"
            )
        reach_da = tolerance.da_at(self.mass_da) + fragment_tolerance.da_at(self.high_mz)
        if not self.high_mz - reach_da <= self.mass_da + PROTON_DA < 12_000:
            raise InputError(
                f"{self} cannot come from a peptide of {self.mass_da:.2f} Da: check the precursor's charge"
            )

    def readings(self, tolerance: Tolerance | str, fragment_tolerance: Tolerance | str) -> list[Reading]:
        """The flank below the tag rests on one peak. The one above rests on the precursor too, and is less certain."""
        tolerance, fragment_tolerance = Tolerance.parse(tolerance), Tolerance.parse(fragment_tolerance)
        below, above = self.low_mz - PROTON_DA, self.mass_da + PROTON_DA - self.high_mz
        near = fragment_tolerance.da_at(self.low_mz)
        far = fragment_tolerance.da_at(self.high_mz) + tolerance.da_at(self.mass_da)
        y = Reading(self.stretch[::-1], above, below - WATER_DA, far, near, "y")
        b = Reading(self.stretch, below, above - WATER_DA, near, far, "b")
        return [reading for reading in (y, b) if self.series in (reading.series, "either")]

    def __str__(self) -> str:
        return f"({self.low_mz:.2f}){self.stretch}({self.high_mz:.2f})"
