"""Saying early, and once, that a run is not the kind of data that the search is set up for."""

from itertools import pairwise
from statistics import median

from pepstream.engine.scan import Scan
from pepstream.engine.settings import Settings

SCANS_JUDGED = 30
_WIDE_WINDOW_MZ = 4.5  # ion traps isolate up to 4 m/z in DDA
_LOW_RESOLUTION = ("ion_trap", "quadrupole")


class AcquisitionCheck:
    """Give it every scan of a run. It judges the first MS2 scans, and costs nothing afterwards."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._first: list[Scan] | None = []

    def add(self, scan: Scan) -> list[str]:
        """What looks wrong; empty for all but one scan of a run."""
        if self._first is None or scan.level != 2:
            return []
        self._first.append(scan)
        return self.finish() if len(self._first) >= SCANS_JUDGED else []

    def finish(self) -> list[str]:
        """For the end of a run, which may have been too short to be judged."""
        scans, self._first = self._first, None
        if scans is None:
            return []
        if not scans:
            return ["it has no MS2 scans, so there is nothing to search"]
        return [*filter(None, (_precursor_fault(scans), self._resolution_fault(scans)))]

    def _resolution_fault(self, scans: list[Scan]) -> str | None:
        width = self._settings.fragment_bin
        if width and width < 0.3 and _mostly([scan.analyzer in _LOW_RESOLUTION for scan in scans]):
            return f"its MS2 scans are of unit resolution, but fragment-bin is {width:g}: set it to auto or 1.0005"
        return None


def _precursor_fault(scans: list[Scan]) -> str | None:
    if _mostly([scan.precursor is None for scan in scans]):
        return "its MS2 scans name no precursor, so they cannot be searched: is it all-ion fragmentation or MSE?"
    ions = [scan.precursor for scan in scans if scan.precursor]
    if _mostly([(ion.charge or 0) < 0 for ion in ions]):
        return "it was acquired in negative mode, and only positive ions are searched"
    widths = [ion.isolation[1] - ion.isolation[0] for ion in ions if ion.isolation and not ion.charge]
    if len(widths) > len(ions) / 2 and median(widths) >= _WIDE_WINDOW_MZ:
        sign = f"isolation windows {median(widths):.3g} m/z wide, without charges"
    elif _steps_evenly([ion.mz for ion in ions]):
        sign = "precursors at even steps of m/z"
    else:
        return None
    return f"it looks like DIA ({sign}): pepstream searches one precursor a scan, and will identify little or nothing"


def _steps_evenly(mz: list[float]) -> bool:
    steps = [after - before for before, after in pairwise(mz)]
    usual = median(steps) if len(steps) >= 7 else 0.0
    return abs(usual) >= 1.5 and _mostly([abs(step - usual) < 0.05 for step in steps])


def _mostly(truths: list[bool]) -> bool:
    return sum(truths) > 0.7 * len(truths)
