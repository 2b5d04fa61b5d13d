"""What one MS1 scan holds, and what of that an MS2 scan isolated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA
from pepstream.engine.ms1.records import Rows
from pepstream.engine.scan import Precursor, Scan

MOBILITY_TOLERANCE = 0.03  # in 1/K0: between two peaks of one ion, or between a peak and an MS2 scan of it
_USUAL_HALF_WINDOW_MZ = 1.0


@dataclass(frozen=True, slots=True)
class Envelope:
    """An ion that reaches into an isolation window."""

    mz: float  # monoisotopic, averaged over the scans so far; it may lie outside the window
    charge: int
    intensity: float  # the sum of its peaks within the window
    share: float  # of all the intensity within the window
    fit: float  # the cosine between its isotopes' heights and a typical peptide's
    peaks: int  # how many isotopes were found
    scans: int  # how many MS1 scans it has been seen in
    selected: bool  # one of its isotopes is the scan's precursor

    @property
    def mass_da(self) -> float:
        return (self.mz - PROTON_DA) * self.charge


@dataclass(frozen=True, slots=True, eq=False)
class ScanEnvelopes:
    """An MS1 scan's centroids and envelopes. It never changes, so any thread may read it at any later time."""

    number: int | None
    rt_s: float | None
    faims_v: float | None
    ppm: float  # within which two peaks are taken to be of one ion
    mz: Doubles
    heights: Floats
    mobilities: Floats | None
    owners: NDArray[np.int32]  # each peak's place in `envelopes`, or -1
    envelopes: Rows  # of type ENVELOPE

    def isolated(self, ms2: Scan) -> list[Envelope]:
        """The envelopes with a peak in the scan's isolation window, the strongest there first."""
        if ms2.precursor is None:
            return []
        peaks = self._window(ms2.precursor, ms2.ion_mobility)
        sums: dict[int, float] = {}
        for _, height, owner in peaks:
            sums[owner] = sums.get(owner, 0.0) + height
        total, found, taken = sum(sums.values()), [], False
        sums.pop(-1, None)
        for owner in sorted(sums, key=sums.__getitem__, reverse=True):
            mz, _, _, fit, _, _, _, scans, charge, count = self.envelopes.item(owner)
            isotope = self._isotope(ms2.precursor.mz, mz, charge)
            selected = not taken and isotope is not None and 0 <= isotope < count
            taken |= selected
            found.append(Envelope(mz, charge, sums[owner], sums[owner] / total, fit, count, scans, selected))
        return found

    def lone_peaks(self, ms2: Scan) -> list[tuple[float, float]]:
        """The m/z and the share of each peak in the scan's isolation window that is in no envelope, strongest first."""
        peaks = self._window(ms2.precursor, ms2.ion_mobility) if ms2.precursor else []
        total = sum(height for _, height, _ in peaks)
        return sorted(((mz, height / total) for mz, height, owner in peaks if owner < 0), key=lambda peak: -peak[1])

    def purity(self, ms2: Scan, charge: int | None = None) -> float | None:
        """The share of the window's intensity that lies at the precursor's m/z or at its isotopes.

        `charge` stands in for the precursor's own. Without either, that of the selected envelope is used, or else only
        the precursor's one peak counts. None if the window is empty.
        """
        if (precursor := ms2.precursor) is None or not (peaks := self._window(precursor, ms2.ion_mobility)):
            return None
        charge = charge or precursor.charge or next((each.charge for each in self.isolated(ms2) if each.selected), 0)
        own = total = 0.0
        for mz, height, _ in peaks:
            isotope = self._isotope(mz, precursor.mz, charge or 1)
            own += height * (isotope == 0 or (isotope is not None and charge > 0))
            total += height
        return own / total

    def _isotope(self, mz: float, first_mz: float, charge: int) -> int | None:
        """How many isotopes `mz` lies above `first_mz`, if that is a whole number."""
        steps = (mz - first_mz) * charge / ISOTOPE_STEP_DA
        if not abs(steps) < 100:
            return None
        return round(steps) if abs(steps - round(steps)) <= 1.5e-6 * self.ppm * mz * charge else None

    def _window(self, precursor: Precursor, mobility: float | None) -> list[tuple[float, float, int]]:
        """The m/z, height and owner of each peak that was let through."""
        low, high = isolation_window(precursor)
        inside = slice(self.mz.searchsorted(low), self.mz.searchsorted(high, "right"))
        columns = self.mz[inside], self.heights[inside], self.owners[inside]
        if mobility is not None and self.mobilities is not None:
            near = np.abs(self.mobilities[inside] - mobility) <= MOBILITY_TOLERANCE
            columns = columns[0][near], columns[1][near], columns[2][near]
        return list(zip(columns[0].tolist(), columns[1].tolist(), columns[2].tolist(), strict=True))


def isolation_window(precursor: Precursor) -> tuple[float, float]:
    """The lowest and highest m/z let through. Where the source gives no width, 2 m/z around the precursor."""
    if precursor.isolation and precursor.isolation[0] < precursor.isolation[1]:
        return precursor.isolation
    return precursor.mz - _USUAL_HALF_WINDOW_MZ, precursor.mz + _USUAL_HALF_WINDOW_MZ
