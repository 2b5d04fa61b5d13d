"""Which library entry each ion may be, and which entries should be eluting although MS1 does not show them."""

import math

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.masses import PROTON_DA
from pepstream.engine.confidence.trend import median
from pepstream.engine.feedback.scheduling.expected import Expected
from pepstream.engine.feedback.scheduling.ions import ION, Cycle, masses_da
from pepstream.engine.library.alignment import Position
from pepstream.engine.ms1.records import Rows
from pepstream.engine.spectra.matching import all_pairs

_DEVIATIONS = 4.0
_UNCALIBRATED_PPM = 4.0
_PRESENT, _OTHER_CHARGE = 0.5, 0.2  # the chance that an entry is in this sample, and a factor on it
_PEPTIDE_RANGE_PPM = 3e5  # the part of the m/z range in which peptides lie, as their masses cluster
_LIKELY, _SURE = 0.3, 0.9  # chances of a match
_TIMELY_FWHM = 0.6  # with a larger spread, the library cannot tell when an ion is at its apex
_DUE_FWHM = (-0.25, 0.1)  # the apex of an entry that is due, from now
_NEAR_NOISE = 2.5
_FEWEST_RATIOS, _RECENT_RATIOS = 10, 300


class Matcher:
    """One run's. It learns how the library's intensities compare with the run's heights."""

    def __init__(self, expected: Expected, error_ppm: float) -> None:
        self._expected, self._error_ppm = expected, error_ppm
        self._ratios: Doubles = np.zeros(0)

    def annotate(self, ions: Rows, cycle: Cycle, position: Position, fwhm_s: float, offset_ppm: float | None) -> Rows:
        """The ions with their entries, and the unseen ones that are due, in order of m/z."""
        expected, library = self._expected, self._expected.library
        self._match(ions, cycle.now_s, position, fwhm_s, offset_ppm)
        likely = ions["matched"] > _LIKELY
        ions["charge"] = np.where(ions["lone"] & likely, library.charge[ions["entry"]], ions["charge"])
        self._compare(ions)
        whole = cycle.scan.faims_v is None and cycle.scan.mobilities is None  # a library has no voltage or mobility
        if whole and offset_ppm is not None and position.spread < _TIMELY_FWHM * fwhm_s * position.irt_per_s:
            low, high = (position.irt + each * fwhm_s * position.irt_per_s for each in _DUE_FWHM)
            due = np.arange(*library.irt.searchsorted((low, high + cycle.length_s / 2 * position.irt_per_s)))
            noise = float(np.partition(cycle.scan.heights, faint := len(cycle.scan.heights) // 10)[faint])
            # The library's time also serves where a trace is too faint or too ragged to show its apex.
            ragged = (ions["height"] < _NEAR_NOISE * noise) | (ions["apex_s"] <= cycle.now_s)
            ions["at_apex"] |= likely & np.isin(ions["entry"], due) & ragged
            unseen = np.zeros(len(due := np.setdiff1d(due, ions["entry"][likely])), ION)
            unseen["mz"], unseen["charge"] = expected.mz[due] * (1 + offset_ppm * 1e-6), library.charge[due]
            unseen["entry"], unseen["matched"], unseen["unseen"], unseen["at_apex"] = due, 1.0, True, True
            unseen["start_s"] = unseen["apex_s"] = cycle.now_s
            ratio = median(self._ratios) if len(self._ratios) >= _FEWEST_RATIOS else math.nan
            height = np.nan_to_num(ratio * expected.height[due], nan=noise / 2)
            unseen["height"], unseen["shortfall"] = np.minimum(height, noise), np.log(np.maximum(height / noise, 1))
            scanned = (unseen["mz"] > cycle.scan.mz[0]) & (unseen["mz"] < cycle.scan.mz[-1])
            ions = np.concatenate([ions, unseen.compress(scanned)])
            ions = ions.take(ions["mz"].argsort(kind="stable"))
        ions["reliability"] = expected.reliability[ions["entry"]]
        return ions

    def _match(self, ions: Rows, now_s: float, position: Position, fwhm_s: float, offset_ppm: float | None) -> None:
        """An ion with a charge is sought by its mass, at any charge; a peak without isotopes by its m/z.

        The chance of a match is its likelihood against that of any other ion's being there.
        """
        library, width = self._expected.library, fwhm_s * position.irt_per_s
        reach = _DEVIATIONS * position.spread + width
        near = np.arange(*library.irt.searchsorted((position.irt - reach, position.irt + reach)))
        scale, lone = 1 + (offset_ppm or 0.0) * 1e-6, ions["lone"]
        error_ppm = math.hypot(self._error_ppm, _UNCALIBRATED_PPM * (offset_ppm is None))
        spread = math.hypot(position.spread, 0.15 * width) or 1e-9
        eluting = min(width / (2.5 * spread) + 0.02, 1.0)  # the chance of that, for an entry that is due
        measured_da = (masses_da(ions) + PROTON_DA * ions["charge"]) / scale - PROTON_DA * ions["charge"]
        for own, seen, listed in ((~lone, measured_da, library.mass_da), (lone, ions["mz"] / scale, self._expected.mz)):
            places, entries = np.flatnonzero(own), near[listed[near].argsort()]
            pairs = all_pairs(listed[entries], seen[places], seen[places] * _DEVIATIONS * error_ppm * 1e-6)
            ion, entry = places[pairs[0]], entries[pairs[1]]
            in_mass = (seen[ion] / listed[entry] - 1) * 1e6 / error_ppm
            in_time = (position.irt + position.irt_per_s * (ions["apex_s"][ion] - now_s) - library.irt[entry]) / spread
            weight = _PRESENT * eluting * np.exp(-0.5 * in_mass**2) / (2.5 * error_ppm) * (1 + in_time**2 / 5) ** -3
            weight[~lone[ion] & (ions["charge"][ion] != library.charge[entry])] *= _OTHER_CHARGE
            total = np.bincount(ion, weight, len(ions))[own]
            ions["matched"][own] = total / (total + len(places) / _PEPTIDE_RANGE_PPM)
            order = weight.argsort()
            ions["entry"][ion[order]] = entry[order]  # the last one stays

    def _compare(self, ions: Rows) -> None:
        """By the entries that are stronger in the library, since of the weaker only those that came out high show."""
        expected = self._expected
        sure = ions["at_apex"] & (ions["matched"] > _SURE) & (ions["charge"] == expected.library.charge[ions["entry"]])
        listed = expected.height[ions["entry"]]
        if (sure := sure & (listed > 0)).any():
            sure &= listed >= median(listed[sure])
            self._ratios = np.append(self._ratios, ions["height"][sure] / listed[sure])[-_RECENT_RATIOS:]
