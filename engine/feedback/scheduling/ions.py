"""The ions that the tracker sees in the latest MS1 scan, and which of them are at their apex."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA
from pepstream.engine.confidence.trend import median
from pepstream.engine.ms1.envelopes import ScanEnvelopes
from pepstream.engine.ms1.records import Rows
from pepstream.engine.ms1.tracker import FeatureTracker
from pepstream.engine.spectra.envelopes import HEAVY_ATOM_DA
from pepstream.engine.spectra.matching import within

# A monoisotopic peak. The last five fields come from the library, and are 0 without one.
ION = np.dtype(
    [
        ("mz", "f8"),
        ("charge", "i8"),  # 0 for a peak that shows no isotopes, until the library gives it one
        ("lone", "?"),  # it shows none
        ("height", "f8"),
        ("mobility", "f8"),
        ("start_s", "f8"),
        ("apex_s", "f8"),  # as far as it can be told yet
        ("at_apex", "?"),
        ("entry", "i8"),  # the one that fits it best
        ("matched", "f8"),  # the chance that it is that entry
        ("reliability", "f8"),  # how often that was found when tried, in log odds
        ("unseen", "?"),  # the MS1 scan does not show it, and it is taken from the library alone
        ("shortfall", "f8"),  # of an unseen ion: the logarithm of how far above the noise it should have been
    ],
    align=True,
)

_HALF_WINDOW_MZ = 0.75
_HIGHEST_CHARGE = 5
# A Gaussian peak that has been above half of its present height for 0.4 of its FWHM is at 0.95 of its apex. Unlike the
# growth from one scan to the next, that time is hardly moved by noise.
_RISEN_FWHM = 0.4
_LEAD_FWHM = 0.1  # how far ahead a peak is judged at most
_FALLEN = 0.75  # of its apex, below which an ion is past
_POINTS = 3
_USUAL_FWHM_S, _FEWEST_WIDTHS, _RECENT_WIDTHS = 12.0, 10, 400
_LONGEST_CYCLE_S = 15.0


@dataclass(frozen=True, slots=True, eq=False)
class Cycle:
    """An MS1 scan, and the traces at its voltage as they stand after it."""

    scan: ScanEnvelopes
    traces: Rows
    now_s: float
    length_s: float  # since the scan before at this voltage

    @classmethod
    def latest(cls, tracker: FeatureTracker) -> Self | None:
        """None unless the latest scan went on with the traces of one before it."""
        if (scan := tracker.latest) is None or scan.rt_s is None:
            return None
        traces, before_s = tracker.traces()[scan.faims_v], tracker.recent(scan.faims_v)[-2:][0].rt_s
        if before_s is None or not 0 < scan.rt_s - before_s < _LONGEST_CYCLE_S:
            return None
        traced = len(traces) and traces["last_s"].max() == np.float32(scan.rt_s)
        return cls(scan, traces, scan.rt_s, scan.rt_s - before_s) if traced else None

    def ions(self, fwhm_s: float) -> Rows:
        """The peaks that were seen before and may be of a peptide of 2+ or more, in order of m/z."""
        scan, traces = self.scan, self.traces.compress((self.traces["missed"] == 0) & (self.traces["points"] > 1))
        free = scan.owners < 0
        free[scan.envelopes["first_peak"]] = True
        traces = traces.compress(free[traces["peak"]] & (traces["charge"] != 1) & (traces["charge"] <= _HIGHEST_CHARGE))
        ions = np.zeros(len(traces), ION)
        for name in ("mz", "charge", "mobility", "start_s"):
            ions[name] = traces[name]
        ions["lone"], ions["height"] = traces["charge"] == 0, traces["last"]
        risen_s = traces["rise_s"] + _RISEN_FWHM * fwhm_s
        ions["apex_s"] = np.maximum(traces["apex_s"], risen_s)
        soon_s = self.now_s + min(self.length_s / 2, _LEAD_FWHM * fwhm_s)  # when a request is run, on average
        ions["at_apex"] = (soon_s >= risen_s) & (traces["last"] >= _FALLEN * traces["apex"])
        ions["at_apex"] &= traces["points"] >= _POINTS
        return ions

    def purity(self, ions: Rows) -> Doubles:
        """Each one's share of its isolation window."""
        first, end = within(self.scan.mz, ions["mz"], _HALF_WINDOW_MZ)
        sums, own = np.append(0.0, self.scan.heights.cumsum(dtype=float)), isolated(ions)
        share: Doubles = own / np.maximum(sums[end] - sums[first] + own * ions["unseen"], own)
        return share


def masses_da(ions: Rows) -> Doubles:
    """Neutral, as measured."""
    mass_da: Doubles = (ions["mz"] - PROTON_DA) * ions["charge"]
    return mass_da


def isolated(ions: Rows) -> Doubles:
    """The height of each one's isotopes within the isolation window, if it is a typical peptide."""
    heavy, isotopes = masses_da(ions) / HEAVY_ATOM_DA, _HALF_WINDOW_MZ * ions["charge"] / ISOTOPE_STEP_DA
    total: Doubles = ions["height"] * (1 + heavy * (isotopes >= 1) + heavy**2 / 2 * (isotopes >= 2))
    return total


class PeakWidth:
    """The usual FWHM of the stronger peaks that have lately fallen to half of their height."""

    def __init__(self) -> None:
        self.fwhm_s = _USUAL_FWHM_S
        self._widths_s: Doubles = np.zeros(0)

    def add(self, cycle: Cycle) -> None:
        """Take in the peaks that have fallen in this cycle."""
        traces = cycle.traces
        if len(ions := traces.compress((traces["charge"] > 1) & (traces["led"] > 2) & ~traces["cut"])):
            fallen = (ions["fall_s"] > cycle.now_s - cycle.length_s) & (ions["apex"] >= median(ions["apex"]))
            self._widths_s = np.append(self._widths_s, (ions["fall_s"] - ions["rise_s"])[fallen])[-_RECENT_WIDTHS:]
        if len(self._widths_s) >= _FEWEST_WIDTHS:
            self.fwhm_s = median(self._widths_s)
