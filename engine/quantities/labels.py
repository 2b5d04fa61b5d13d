"""Isobaric labels, and the heights of their reporter ions in a scan."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA, formula_mass_da
from pepstream.engine.scan import Scan
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.centroid import centroid
from pepstream.engine.spectra.matching import within

NITROGEN_STEP_DA = formula_mass_da("[15N]") - formula_mass_da("N")

_UNIT_TOLERANCE_MZ = 0.35
_SAME_LABEL_DA, _SURELY_DA = 0.01, 0.0008  # TMTpro and iTRAQ8 differ by 0.0018


@dataclass(frozen=True)
class Label:
    """The kits of one mass, such as TMT6, TMT10 and TMT11, share a label that has the channels of them all."""

    name: str
    mass_da: float
    channels: tuple[str, ...]
    reporters_mz: tuple[float, ...]
    tolerance_mz: float

    @property
    def columns(self) -> list[str]:
        """The channels' names in a table."""
        return [f"reporter_{channel}" for channel in self.channels]

    @cached_property
    def mz(self) -> Doubles:
        return np.array(self.reporters_mz)

    def heights(self, scan: Scan, offset_ppm: float = 0.0) -> Floats | None:
        """The tallest peak at each reporter's m/z, or 0. None if the analyzer cannot tell the channels apart."""
        tolerance_mz, mz, heights = self.tolerance_mz, scan.mz, scan.intensity
        if scan.analyzer in ("ion_trap", "quadrupole"):
            if np.diff(self.mz).min() < 2 * _UNIT_TOLERANCE_MZ:
                return None
            tolerance_mz = _UNIT_TOLERANCE_MZ
        if scan.profile:
            region = slice(*mz.searchsorted([self.mz[0] - 2, self.mz[-1] + 2]))
            mz, heights = centroid(mz[region], heights[region])
        first, end = within(mz, self.mz * (1 + offset_ppm * 1e-6), tolerance_mz)
        found = np.zeros(len(first), np.float32)
        for step in range(int((end - first).max())):
            there = first + step < end
            found[there] = np.fmax(found[there], heights[first[there] + step])
        return found


def _label(name: str, formula: str, reporter: str, heavy: dict[str, tuple[int, int]], tolerance_mz: float) -> Label:
    """`reporter` is the formula before protonation, and `heavy` each channel's numbers of 13C and 15N."""
    light_mz = formula_mass_da(reporter) + PROTON_DA
    mz = tuple(
        light_mz + carbons * ISOTOPE_STEP_DA + nitrogens * NITROGEN_STEP_DA for carbons, nitrogens in heavy.values()
    )
    return Label(name, formula_mass_da(formula), tuple(heavy), mz, tolerance_mz)


def _tmt(count: int) -> dict[str, tuple[int, int]]:
    """126, 127N, 127C, 128N and so on."""
    return {f"{126 + (k + 1) // 2}{'CN'[k % 2] if k else ''}": (k // 2, k % 2) for k in range(count)}


_ITRAQ4 = {"114": (1, 0), "115": (1, 1), "116": (2, 1), "117": (3, 1)}
_ITRAQ8 = {"113": (0, 0), **_ITRAQ4, "118": (3, 2), "119": (4, 2), "121": (6, 2)}

# TMT's N and C forms are 0.0063 apart.
LABELS = (
    _label("TMT", "C8[13C]4H20N[15N]O2", "C8H15N", _tmt(11), 0.003),
    _label("TMTpro", "C8[13C]7H25N[15N]2O3", "C8H15N", _tmt(18), 0.003),
    _label("iTRAQ4", "C4[13C]3H12N[15N]O", "C6H12N2", _ITRAQ4, 0.01),
    _label("iTRAQ8", "C7[13C]7H24N3[15N]O3", "C6H12N2", _ITRAQ8, 0.01),
)


def labels_near(mass_da: float) -> list[Label]:
    """The labels that a modification of this mass may be: two for a mass as rough as 304.2."""
    near = [label for label in LABELS if abs(label.mass_da - mass_da) < _SAME_LABEL_DA]
    return [label for label in near if abs(label.mass_da - mass_da) < _SURELY_DA] or near


def labels_of(settings: Settings) -> list[Label]:
    """Those among the search's modifications. Reporters are measured if there is exactly one."""
    masses_da = [each.mass_da for each in (*settings.fixed_mod, *settings.variable_mod)]
    return list(dict.fromkeys(label for mass_da in masses_da for label in labels_near(mass_da)))
