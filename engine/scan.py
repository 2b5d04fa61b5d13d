"""A scan, as every reader yields it and as the wire carries it."""

from dataclasses import dataclass
from typing import Literal

from pepstream.engine.arrays import Doubles, Floats

Analyzer = Literal["orbitrap", "fticr", "tof", "astral", "ion_trap", "quadrupole"]
Activation = Literal["cid", "hcd", "etd", "ecd", "ethcd", "etcid"]
Polarity = Literal["positive", "negative"]


@dataclass(frozen=True, slots=True)
class SourceFile:
    """The file that a scan was read from. All its scans share one."""

    name: str  # with its extensions, and without its folder
    format: str  # "mzml", "mzxml", "mgf", "ms2", "dta", "pkl", "thermo", "bruker" and so on
    location: str | None = None  # its absolute path, where it was read
    acquired_at: float | None = None  # Unix time at which the acquisition began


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
    file: SourceFile | None = None
    index: int | None = None  # its place among all the spectra of that file, from 0
    polarity: Polarity | None = None
    parent: int | None = None  # the `number` of the scan in which its precursor was selected
    further_precursors: tuple[Precursor, ...] = ()  # isolated together with `precursor`; of an MS3, all its SPS masses
    mobilities: Floats | None = None  # 1/K0 of each peak, for an MS1 scan that spans a range of them
