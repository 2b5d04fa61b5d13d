"""A scan, as every reader yields it and as the wire carries it."""

from dataclasses import dataclass
from typing import Literal

from pepstream.engine.arrays import Doubles, Floats

Analyzer = Literal["orbitrap", "fticr", "tof", "astral", "ion_trap", "quadrupole"]
Activation = Literal["cid", "hcd", "etd", "ecd", "ethcd", "etcid"]


@dataclass(slots=True)
class Precursor:
    """The ion selected for fragmentation."""

    mz: float
    charge: int | None = None
    intensity: float | None = None
    isolation: tuple[float, float] | None = None  # lowest and highest m/z let through
    possible_charges: tuple[int, ...] = ()  # the ones to try when `charge` is unknown


@dataclass(slots=True)
class Scan:
    """One spectrum. None means that the source does not say.

    Whoever makes a Scan keeps `mz` (float64) ascending and as long as `intensity` (float32). Scans are not
    changed afterwards; the class is not frozen only because that would triple the cost of making one.
    """

    level: int
    mz: Doubles
    intensity: Floats
    precursor: Precursor | None = None
    number: int | None = None  # the source's own scan number, not a position
    id: str | None = None  # native id or title
    rt_s: float | None = None
    injection_ms: float | None = None
    analyzer: Analyzer | None = None
    activation: Activation | None = None
    faims_v: float | None = None
    ion_mobility: float | None = None  # 1/K0
    profile: bool = False  # the peaks are raw points that still need centroiding
