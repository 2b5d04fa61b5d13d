"""The ions that have lately been fragmented, by their neutral masses, so that all charges of one count alike."""

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.feedback.scheduling.ions import masses_da
from pepstream.engine.ms1.records import Rows
from pepstream.engine.spectra.matching import all_pairs

_SAME_PEAK_FWHM, _KEPT_FWHM = 2.0, 12.0

IDENTIFIED = 2.0  # above any chance


class Attempts:
    """Each has the chance that its spectrum was readable, or IDENTIFIED."""

    def __init__(self) -> None:
        self._rows: Doubles = np.zeros((0, 3))  # in order of mass

    def add(self, mass_da: Doubles, rt_s: Doubles, readable: Doubles) -> None:
        """More attempts, in any order."""
        rows = np.concatenate([self._rows, np.column_stack([mass_da, rt_s, readable])])
        self._rows = rows[rows[:, 0].argsort(kind="stable")]

    def forget(self, mass_da: float, ppm: float) -> None:
        """As if this mass had never been tried."""
        self._rows = self._rows[np.abs(self._rows[:, 0] - mass_da) > mass_da * ppm * 1e-6]

    def expire(self, now_s: float, fwhm_s: float) -> None:
        """Drop those whose peaks are long gone."""
        self._rows = self._rows[np.abs(now_s - self._rows[:, 1]) < _KEPT_FWHM * fwhm_s]

    def on(self, ions: Rows, now_s: float, fwhm_s: float, ppm: float) -> tuple[Doubles, Ints]:
        """For each ion the best attempt on its present peak, or 0, and the number of attempts."""
        mass_da, rt_s, readable = self._rows.T
        own, attempts = all_pairs(np.ascontiguousarray(mass_da), wanted_da := masses_da(ions), wanted_da * ppm * 1e-6)
        same_peak = rt_s[attempts] >= np.minimum(ions["start_s"][own], now_s - _SAME_PEAK_FWHM * fwhm_s)
        best = np.zeros(len(ions))
        np.maximum.at(best, own[same_peak], readable[attempts[same_peak]])
        return best, np.bincount(own[same_peak], minlength=len(ions))
