"""Failures that the instrument can stage, to try out the alerts."""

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
)


@dataclass(frozen=True, slots=True)
class Fault:
    """`stopped` takes no scans. `flood` holds scans back and sends them all at its end, so that the service lags."""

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
