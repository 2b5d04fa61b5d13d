"""Chemical noise: singly charged ions from the solvents and the plastics, which are the same in every run."""

import math
from bisect import bisect

import numpy as np

from pepstream.adapters.virtual.sample import SCAN_RANGE_MZ
from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA

_IONS, _FRAGMENTS = 400, 8
_MEDIAN_FLUX, _FLUX_DECADES = 25.0, 0.6
_WIDTHS = (0.03, 0.3)  # standard deviations of their humps, as parts of the run


class Background:
    """Each ion rises and falls over minutes. Most are light."""

    def __init__(self, duration_s: float) -> None:
        rng, (low_mz, high_mz) = np.random.default_rng(0), SCAN_RANGE_MZ
        nominal = np.rint(low_mz + 1 + (high_mz - low_mz - 3) * rng.random(_IONS) ** 3)
        mz = np.sort(nominal * (1 + rng.uniform(2e-4, 8e-4, _IONS)))
        self._mz: list[float] = mz.tolist()
        self._peaks_mz = mz[:, None] + ISOTOPE_STEP_DA * np.arange(2)
        self._envelope = np.stack([np.ones(_IONS), mz / 1600], axis=1)
        self._flux = _MEDIAN_FLUX * 10 ** rng.normal(0, _FLUX_DECADES, _IONS)
        self._apex_s, self._sigma_s = duration_s * rng.random(_IONS), duration_s * rng.uniform(*_WIDTHS, _IONS)
        self._fragments_mz = np.rint(mz[:, None] * rng.uniform(0.2, 0.97, (_IONS, _FRAGMENTS))) * 1.0005
        self._shares = rng.dirichlet(np.ones(_FRAGMENTS), _IONS)

    def peaks(self, now_s: float, spray: float) -> tuple[Doubles, Doubles]:
        """The m/z values and fluxes of all isotopes."""
        flux = spray * self._flux * np.exp(-0.5 * ((now_s - self._apex_s) / self._sigma_s) ** 2)
        return self._peaks_mz.ravel(), (flux[:, None] * self._envelope).ravel()

    def fragments(self, low_mz: float, high_mz: float, now_s: float, spray: float) -> list[tuple[Doubles, Doubles]]:
        """The m/z values and fluxes of the fragments of each ion in an isolation window."""
        parts = []
        for i in range(bisect(self._mz, low_mz), bisect(self._mz, high_mz)):
            flux = spray * self._flux[i] * math.exp(-0.5 * ((now_s - self._apex_s[i]) / self._sigma_s[i]) ** 2)
            parts.append((self._fragments_mz[i], flux * self._shares[i]))
        return parts
