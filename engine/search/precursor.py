"""Which scans can be searched, and at which charges."""

from collections.abc import Sequence

from pepstream.engine.chemistry.masses import PROTON_DA
from pepstream.engine.scan import Scan
from pepstream.engine.settings import HIGHEST_CHARGE, Settings

FEWEST_PEAKS = 10
INTERRUPTED = "interrupted"  # the reason after `Searcher.interrupt`


class Skipped(Exception):
    """A scan is not searched. `reason` is one of a few fixed phrases, fit for counting; the text adds the detail."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(reason, detail)
        self.reason, self.detail = reason, detail

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}" if self.detail else self.reason


def charges_to_try(scan: Scan, settings: Settings) -> Sequence[int]:
    precursor = scan.precursor
    if scan.level != 2:
        raise Skipped("not an MS2 scan", f"its level is {scan.level}")
    if scan.polarity == "negative":
        raise Skipped("negative mode")
    if precursor is None:
        raise Skipped("no precursor")
    if len(scan.mz) < FEWEST_PEAKS:
        raise Skipped("too few peaks", f"{len(scan.mz)}, and a search needs {FEWEST_PEAKS}")
    charges: Sequence[int]
    if precursor.charge or precursor.possible_charges:
        charges = (precursor.charge,) if precursor.charge else precursor.possible_charges
    elif scan.intensity[: scan.mz.searchsorted(precursor.mz)].sum() > 0.95 * scan.intensity.sum():
        charges = (1,)  # only a multiply charged ion has fragments above its own m/z
    else:
        charges = settings.charges
    lowest, highest = settings.mass_range
    usable = []
    for z in charges:  # a comprehension would be one more call, and on cold caches that takes microseconds
        if 0 < z <= HIGHEST_CHARGE and lowest <= z * (precursor.mz - PROTON_DA) + PROTON_DA <= highest:
            usable.append(z)
    if usable:
        return usable
    tried = ", ".join(map(str, charges))
    if not any(0 < z <= HIGHEST_CHARGE for z in charges):
        raise Skipped("charge out of range", f"{tried} is not from 1 to {HIGHEST_CHARGE}")
    raise Skipped("mass out of range", f"m/z {precursor.mz:g} at charge {tried} is outside MH+ {lowest}-{highest}")
