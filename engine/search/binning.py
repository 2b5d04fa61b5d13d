"""Which bins and which ions a scan is scored with."""

from dataclasses import dataclass
from typing import Self

from pepstream.engine.scan import Scan
from pepstream.engine.settings import Settings

XCORR_SCALE = 0.005
HIGH_RESOLUTION_BIN, LOW_RESOLUTION_BIN = 0.02, 1.0005
_LOW_RESOLUTION_ANALYZERS = ("ion_trap", "quadrupole")
_IONS_BY_ACTIVATION: dict[str | None, str] = {"etd": "cz", "ecd": "cz", "ethcd": "bycz", "etcid": "bycz"}


@dataclass(frozen=True, slots=True)
class Scoring:
    """An m/z falls into bin floor(m/z / bin_width + 1 - bin_offset)."""

    bin_width: float
    bin_offset: float
    flanks: bool
    ions: str  # pairs of an N-terminal and a C-terminal series: "by", "cz" or "bycz"

    @classmethod
    def choose(cls, settings: Settings, scan: Scan) -> Self:
        """What the settings fix, and for the rest what suits the scan's analyser and activation."""
        if settings.scoring == "sequest-1994":
            return cls(1.0, 0.5, True, "by")
        coarse = scan.analyzer in _LOW_RESOLUTION_ANALYZERS
        width = settings.fragment_bin or (LOW_RESOLUTION_BIN if coarse else HIGH_RESOLUTION_BIN)
        offset = (0.0 if width < 0.5 else 0.4) if settings.fragment_offset is None else settings.fragment_offset
        flanks = width < 0.5 if settings.flanks is None else settings.flanks
        return cls(width, offset, flanks, settings.ions or _IONS_BY_ACTIVATION.get(scan.activation, "by"))

    @property
    def tolerance_mz(self) -> float:
        """How far from a fragment's m/z a peak is taken to be that fragment."""
        return self.bin_width if self.flanks else self.bin_width / 2

    def __str__(self) -> str:
        ions = f"{', '.join(self.ions[:-1])} and {self.ions[-1]} ions"
        flanks = "with flanks" if self.flanks else "no flanks"
        return f"{ions} in bins of {self.bin_width:g} m/z (offset {self.bin_offset:g}, {flanks})"
