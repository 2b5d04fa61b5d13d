"""What an operator sets, and how long the instrument takes for a scan."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from pepstream.engine.errors import InputError

Route = Literal["custom-scans", "tables"]
ROUTES: tuple[Route, ...] = get_args(Route)

TRANSIENT_MS = {1: 128.0, 2: 32.0, 3: 96.0}  # by MS level
ISOLATION_MZ = 1.4
LOWEST_MZ = 110.0  # of an MS2 scan
INTENSITY_PER_FLUX = 1000.0  # intensities are ions a second

_OVERHEAD_MS = 10.0
_QUEUE = 40  # custom scans; a Tribrid silently overwrites the oldest when it is given more


@dataclass(frozen=True)
class Method:
    """The defaults are plain top-20, steered by custom scans."""

    top_n: int = 20  # the most ions that the instrument picks from one MS1 scan
    exclusion_s: float = 20.0
    max_injection_ms: float = 50.0
    least_intensity: float = 0.0
    ms3_always: bool = False  # follow every MS2 scan with an MS3 of its tallest peaks
    delay_s: float = 0.005  # from the end of a scan until its decisions reach the instrument's computer
    table_rows: int = 20_000  # that this computer keeps in each table
    cycle_s: float = 3.0  # from one MS1 scan to the next, at most
    apex_growth: float | None = None  # wait until an ion has grown by less than this factor since the last MS1 scan
    one_charge: bool = False  # dynamic exclusion holds for all charges of an ion
    precursor_ions: float = math.inf  # inject no longer than it takes to collect so many of the tallest isotope
    iterative_s: float = 0.0  # exclude what earlier runs fragmented, for so long before and after
    faims_v: tuple[float, ...] = ()  # cycles take these voltages in turn
    sends_intensity: bool = True  # a file gives a precursor's intensity; Thermo's live interfaces do not
    route: Route = "custom-scans"
    ahead: int = 2  # custom scans that are outstanding: one that runs, and those that wait in the queue
    swap_s: float = 2.0  # the tables route: from one swap to the next, at least
    swap_delay_s: float = 3.0  # until a swapped table holds
    swap_rows: int = 5_000

    def __post_init__(self) -> None:
        if self.route not in ROUTES:
            raise InputError(f"unknown route {self.route!r}: choose from {', '.join(ROUTES)}")
        if not 1 <= self.ahead <= _QUEUE:
            raise InputError(f"the instrument queues 1 to {_QUEUE} custom scans, not {self.ahead}")

    def injection_ms(self, flux: float) -> float:
        """The longest injection for an ion of this flux. One shorter than the transient would save no time."""
        return min(max(self.precursor_ions / flux, TRANSIENT_MS[2]), self.max_injection_ms)


def duration_s(level: int, injection_ms: float) -> float:
    """Of one scan. Its injection overlaps a transient."""
    return (max(TRANSIENT_MS[level], injection_ms) + _OVERHEAD_MS) / 1000
