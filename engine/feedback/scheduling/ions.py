"""The ions that the tracker sees in the latest MS1 scan, and which of them are at their apex."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA
from pepstream.engine.confidence.trend import median
from pepstream.engine.ms1.envelopes import ScanEnvelopes
from pepstream.engine.ms1.records import Rows
from pepstream.engine.spectra.envelopes import HEAVY_ATOM_DA
from pepstream.engine.spectra.matching import within

_HALF_WINDOW_MZ = 0.75
_HIGHEST_CHARGE = 5
# A Gaussian peak that has been above half of its present height for 0.4 of its FWHM is at 0.95 of its apex. Unlike the
# growth from one scan to the next, that time is hardly moved by noise.
_RISEN_FWHM = 0.4
_LEAD_FWHM = 0.1

_POINTS = 3
_FALLEN = 0.75  # of its apex, below which an ion is past
_USUAL_FWHM_S, _FEWEST_WIDTHS, _RECENT_WIDTHS = 12.0, 10, 400


@dataclass(frozen=True, slots=True, eq=False)
class Ions:
    """Monoisotopic peaks in columns."""

    mz: Doubles
    charge: Ints  # 0 for a peak that shows no isotopes
    height: Doubles
    in_window: Doubles  # the sum of all heights in its isolation window
    mobility: Doubles
    start_s: Doubles
    apex_s: Doubles  # as far as it can be told yet
    at_apex: Bools

    @classmethod
    def of(cls, scan: ScanEnvelopes, traces: Rows, fwhm_s: float, cycle_s: float) -> Self:
        """Those of the traces, as they stand after this scan, that may be of a peptide of 2+ or more."""
        traces = traces[(traces["missed"] == 0) & (traces["points"] > 1)]
        owners, leads = scan.owners[traces["peak"]], np.zeros(len(scan.mz), bool)
        leads[scan.envelopes["first_peak"]] = True
        charge = traces["charge"].astype(np.int64)
        kept = (leads[traces["peak"]] | (owners < 0)) & (charge != 1) & (charge <= _HIGHEST_CHARGE)
        traces, now_s = traces[kept], scan.rt_s or 0.0
        mz, height, apex, apex_s, rise_s, start_s = (
            traces[name].astype(float) for name in ("mz", "last", "apex", "apex_s", "rise_s", "start_s")
        )
        first, end = within(scan.mz, mz, _HALF_WINDOW_MZ)
        sums = np.append(0.0, scan.heights.cumsum(dtype=float))
        soon_s = now_s + min(cycle_s / 2, _LEAD_FWHM * fwhm_s)  # on average a request is run half a cycle from now
        risen = soon_s - rise_s >= _RISEN_FWHM * fwhm_s
        at_apex = risen & (height >= _FALLEN * apex) & (traces["points"] >= _POINTS)
        apex_s = np.maximum(apex_s, rise_s + _RISEN_FWHM * fwhm_s)
        mobility = traces["mobility"].astype(float)
        return cls(mz, charge[kept], height, sums[end] - sums[first], mobility, start_s, apex_s, at_apex)

    def take(self, places: Ints | Bools) -> Self:
        """The ions at these places."""
        return type(self)(*(getattr(self, each.name)[places] for each in fields(self)))

    @property
    def mass_da(self) -> Doubles:
        return (self.mz - PROTON_DA) * self.charge

    @property
    def isolated(self) -> Doubles:
        """The height of its isotopes within the isolation window, for a typical peptide."""
        heavy, isotopes = self.mass_da / HEAVY_ATOM_DA, _HALF_WINDOW_MZ * self.charge / ISOTOPE_STEP_DA
        total: Doubles = self.height * (1 + heavy * (isotopes >= 1) + heavy**2 / 2 * (isotopes >= 2))
        return total

    def __len__(self) -> int:
        return len(self.mz)


class PeakWidth:
    """The usual FWHM of the stronger peaks that have lately fallen to half of their height."""

    def __init__(self) -> None:
        self.fwhm_s = _USUAL_FWHM_S
        self._widths_s: Doubles = np.zeros(0)

    def add(self, traces: Rows, since_s: float) -> None:
        """`traces` are all that have not ended, and `since_s` is the time of the scan before."""
        ions = traces[(traces["charge"] > 1) & (traces["led"] > 2) & ~traces["cut"]]
        if len(ions):
            fallen = ions[(ions["fall_s"] > since_s) & (ions["apex"] >= median(ions["apex"]))]
            self._widths_s = np.append(self._widths_s, fallen["fall_s"] - fallen["rise_s"])[-_RECENT_WIDTHS:]
        if len(self._widths_s) >= _FEWEST_WIDTHS:
            self.fwhm_s = median(self._widths_s)
