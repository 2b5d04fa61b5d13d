"""A mass tolerance with its unit."""

import re
from dataclasses import dataclass
from typing import Literal, Self, TypeVar

from pepstream.engine.arrays import Doubles
from pepstream.engine.errors import InputError

Mass = TypeVar("Mass", float, Doubles)


@dataclass(frozen=True, slots=True)
class Tolerance:
    """Plus or minus `value`, ends included."""

    value: float
    unit: Literal["ppm", "Da"]

    @classmethod
    def parse(cls, text: str | Self) -> Self:
        """Read `20ppm`, `1.5Da`, `5mmu` or `0.05%`. A Tolerance stays as it is, and a bare number is refused."""
        if isinstance(text, cls):
            return text
        found = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(ppm|da|mmu|%)", str(text).strip().lower())
        if not found or float(found[1]) == 0:
            raise InputError(f"{text!r} is not a tolerance: write a positive number and a unit, as in 20ppm or 1.5Da")
        value = float(found[1]) * {"mmu": 1e-3, "%": 1e4}.get(found[2], 1)
        return cls(value, "ppm" if found[2] in ("ppm", "%") else "Da")

    def da_at(self, mass_da: float) -> float:
        """Half the width of the window around a mass."""
        return self.value * mass_da * 1e-6 if self.unit == "ppm" else self.value

    def __str__(self) -> str:
        return f"{self.value:g}{self.unit}"


def calculated_window(observed: Mass, tolerance: Tolerance) -> tuple[Mass, Mass]:
    """The lowest and highest calculated mass that an observed one matches. A ppm is one of the calculated mass."""
    if tolerance.unit == "Da":
        return observed - tolerance.value, observed + tolerance.value
    share = min(tolerance.value * 1e-6, 0.5)
    return observed / (1 + share), observed / (1 - share)
