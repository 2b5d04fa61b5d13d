"""Failures and wear that the instrument can stage, to try out the alerts and the verdicts."""

import math
from dataclasses import dataclass
from typing import Self

from pepstream.engine.errors import InputError

FAULTS = (
    "spray-lost",
    "empty-injection",
    "wrong-label",
    "calibration-drift",
    "contamination",
    "poor-digestion",
    "stopped",
    "flood",
    "spray-fading",
    "calibration-jump",
)


@dataclass(frozen=True, slots=True)
class Condition:
    """How the instrument and the injection stand for a whole run. The defaults are those of a sound one."""

    injected: float = (
        1.0  # the part of the sample that reaches the column: little after a failed injection or in a blank
    )
    transmission: float = 1.0  # the part of all ions that a dirty source still lets through
    peak_width: float = 1.0  # a worn column's peaks are so many times as wide, at the same area
    late_s: float = 0.0
    offset_ppm: float = 0.0


@dataclass(frozen=True, slots=True)
class Fault:
    """`stopped` takes no scans. `flood` holds scans back and sends them all at its end, so that the service lags.

    `spray-fading` loses a factor of ten every 100 s, and `calibration-jump` puts every m/z 30 ppm up.
    """

    kind: str
    start_s: float = 0.0
    end_s: float = math.inf

    def __post_init__(self) -> None:
        if self.kind not in FAULTS:
            raise InputError(f"unknown fault {self.kind!r}: choose from {', '.join(FAULTS)}")
        if not 0 <= self.start_s < self.end_s:
            raise InputError(f"the fault {self.kind} must start at 0 s or later, and end after it starts")

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `spray-lost`, `spray-lost@60` or `spray-lost@60-120`, in seconds."""
        kind, _, span = text.partition("@")
        try:
            times = [float(time) for time in span.split("-", 1) if span]
        except ValueError:
            raise InputError(f"{text!r} is not a fault: write it as spray-lost@60 or spray-lost@60-120") from None
        return cls(kind, *times)
