"""One injection of a sample: what the spray delivers at each moment, and what an MS1 scan sees of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pepstream.adapters.virtual.background import Background
from pepstream.adapters.virtual.column import drifted
from pepstream.adapters.virtual.faults import Condition, Fault
from pepstream.adapters.virtual.sample import SCAN_RANGE_MZ, Sample
from pepstream.adapters.virtual.traits import normal
from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA

ISOTOPES = 4

_REACH_S = (16.0, 26.0)  # before and after its apex, beyond which an ion is taken as absent
_TAILING = 1.5
_JITTER_S, _REPEAT_SPREAD = 1.0, 0.2  # from one injection to the next: apex, and logarithm of the amount
_TARGET_IONS, _MAX_INJECTION_MS = 3e6, 25.0
_DETECTED_IONS = 90
_ERROR_PPM = 1.0  # of a strong peak; twice that at the limit of detection
_UNRESOLVED_FLUX = 3e5
_SOLVENT_MZ, _SOLVENT_FLUX = np.array([371.1012, 391.2843, 445.1200, 519.1388]), np.array([900.0, 400, 2500, 500])
_PEG_MZ = 19.01784 + 44.026215 * np.arange(8, 24)
_DIMETHYL_DA = 28.0313
_JUMP_PPM = 30.0
_FADING_S = 100.0  # for each factor of ten
_RESOLUTION, _RESOLUTION_MZ = 60_000, 200.0  # it falls with the square root of m/z
_NOISE_PEAKS = 40
_MISPICKED = 0.22  # the chance that a pattern is taken by a later peak, for an ion with one heavy atom on average
_FAIMS_WIDTH_V, _FAIMS_SPREAD_V = 8.0, 8.0  # standard deviations: of an ion's transmission, and of its best voltage
_FAIMS_SINGLY_CHARGED = 0.03  # the part of the background that passes
_SORTED_S = 4.0  # for so long, one ordering of the eluting ions by m/z serves


@dataclass(frozen=True, slots=True)
class Ms1Scan:
    """An MS1 scan in ions a millisecond, and the ions whose charge can be read from it, the strongest first."""

    mz: Doubles
    flux: Doubles
    injection_ms: float
    ions: Ints
    ion_mz: Doubles  # what the instrument takes for the monoisotopic peak
    ion_flux: Doubles


class IonSource:
    def __init__(
        self,
        sample: Sample,
        drift: float,
        faults: Sequence[Fault],
        rng: np.random.Generator,
        condition: Condition | None = None,
    ) -> None:
        self._condition = condition = condition or Condition()
        self._rng, self._faults, self._duration_s = rng, faults, sample.duration_s
        peptidoforms = len(sample.peptides)
        apex_s = sample.duration_s * drifted(sample.ions.apex, drift, rng) + condition.late_s
        apex_s += rng.normal(0, _JITTER_S, peptidoforms)[sample.ions.peptide]
        order = apex_s.argsort()
        self.ions = ions = sample.ions.take(order)
        self.apex_s = apex_s[order]
        self._flux = ions.flux * rng.lognormal(0, _REPEAT_SPREAD, peptidoforms)[ions.peptide]
        self._flux *= condition.injected * condition.transmission / condition.peak_width
        self._sigma_s = ions.sigma_s * condition.peak_width
        heavy = (ions.mz * ions.charge / 1800)[:, None]  # the mean number of heavy atoms
        self._envelope = np.exp(-heavy) * heavy ** np.arange(ISOTOPES) / [1, 1, 2, 6]
        self._steps_mz = ISOTOPE_STEP_DA * np.arange(ISOTOPES) / ions.charge[:, None]
        keys = sample.keys[ions.peptide] + ions.charge.astype(np.uint64)
        chance, luck = _MISPICKED * heavy[:, 0], rng.random(len(order))
        self._picked = (luck < chance).astype(np.int64) + (luck < chance / 15)  # the isotope taken for the first
        self._best_v = -55 + 0.04 * (ions.mz - 650) - 8 * (ions.charge - 2) + _FAIMS_SPREAD_V * normal(keys, "voltage")
        self._best_v[ions.charge == 1] += 30
        self._background = Background(sample.duration_s)
        self._sorted: tuple[float, Ints, Doubles] = (-math.inf, order[:0], apex_s[:0])
        self._offset_ppm, self._creep_ppm = rng.normal(condition.offset_ppm, 1.2), rng.normal(0, 0.8)

    def staged(self, kind: str, now_s: float) -> Fault | None:
        return next((f for f in self._faults if f.kind == kind and f.start_s <= now_s < f.end_s), None)

    def offset_ppm(self, now_s: float) -> float:
        fault = self.staged("calibration-drift", now_s)
        lost_ppm = min(0.6 * (now_s - fault.start_s), 12.0) if fault else 0.0
        lost_ppm += _JUMP_PPM if self.staged("calibration-jump", now_s) else 0.0
        return self._offset_ppm + self._creep_ppm * now_s / self._duration_s + lost_ppm

    def isolate(
        self, low_mz: float, high_mz: float, now_s: float, faims_v: float | None = None
    ) -> tuple[Ints, Doubles]:
        """The ions with an isotope in the window, seen in MS1 or not, and the flux that each sends through it."""
        if not 0 <= now_s - self._sorted[0] < _SORTED_S:
            near = slice(self._near(now_s).start, self._near(now_s + _SORTED_S).stop)
            order = (mz := self._mz(near, now_s)).argsort()
            self._sorted = now_s, near.start + order, mz[order]
        _, by_mz, mz = self._sorted
        inside = slice(*mz.searchsorted((low_mz - 1.6, high_mz)).tolist())
        ions = by_mz[inside]
        peaks_mz = mz[inside, None] + self._steps_mz[ions]
        passed = (self._envelope[ions] * ((peaks_mz > low_mz) & (peaks_mz < high_mz))).sum(axis=1)
        return ions, passed * self._flux_at(ions, now_s, faims_v)

    def background(
        self, low_mz: float, high_mz: float, now_s: float, faims_v: float | None = None
    ) -> list[tuple[Doubles, Doubles]]:
        """The fragments of each singly charged background ion in the window: their m/z values and fluxes."""
        return self._background.fragments(low_mz, high_mz, now_s, self._spray(now_s, faims_v))

    def ion_at(self, mz: float, charge: int, ions: Ints, flux: Doubles) -> int:
        """The strongest of some isolated ions that has a peak at this m/z, or -1."""
        peaks_mz = self.ions.mz[ions, None] + self._steps_mz[ions]
        own = flux * ((np.abs(peaks_mz - mz) < 2e-5 * mz).any(axis=1) & (self.ions.charge[ions] == charge))
        return int(ions[own.argmax()]) if own.any() else -1

    def change(self, ion: int, then_s: float, now_s: float) -> float:
        """An ion's flux now, as a multiple of what it was."""
        then, now = (self._flux_at(np.array([ion]), time_s)[0] for time_s in (then_s, now_s))
        return float(now / max(then, 1e-9))

    def ms1(self, now_s: float, faims_v: float | None = None) -> Ms1Scan:
        rng, near = self._rng, self._near(now_s)
        flux, spray = self._flux_at(near, now_s, faims_v), self._spray(now_s, faims_v)
        solvent_mz, solvent_flux = _SOLVENT_MZ, _SOLVENT_FLUX * spray
        if self.staged("contamination", now_s):
            polymer = 6e4 * spray * np.exp(-0.5 * ((_PEG_MZ - 640) / 200) ** 2)
            solvent_mz, solvent_flux = np.append(solvent_mz, _PEG_MZ), np.append(solvent_flux, polymer)
        other_mz, other_flux = self._background.peaks(now_s, spray)
        total = flux.sum() + solvent_flux.sum() + other_flux.sum()
        injection_ms = min(_TARGET_IONS / (total + min(total, _UNRESOLVED_FLUX)), _MAX_INJECTION_MS)
        floor = _DETECTED_IONS / injection_ms

        strong = np.flatnonzero(flux > 1.5 * floor)
        ions = near.start + strong
        mz = np.append(self._mz(ions, now_s)[:, None] + self._steps_mz[ions], other_mz)
        heights = np.append(flux[strong, None] * self._envelope[ions], other_flux)
        heights += np.sqrt(heights / injection_ms + (0.05 * heights) ** 2) * rng.standard_normal(len(mz))
        seen = np.flatnonzero(heights > floor)
        scale = 1 + 1e-6 * self.offset_ppm(now_s)
        error_ppm = _ERROR_PPM * (1 + np.sqrt(floor / heights[seen])) * rng.standard_normal(len(seen))
        centroid, own = np.full(len(mz), -1), heights[: ISOTOPES * len(ions)].reshape(-1, ISOTOPES)
        mz, heights, centroid[seen] = _resolved(
            np.concatenate(
                [mz[seen] * (scale + 1e-6 * error_ppm), solvent_mz * scale, rng.uniform(*SCAN_RANGE_MZ, _NOISE_PEAKS)]
            ),
            np.concatenate([heights[seen], solvent_flux, floor * rng.uniform(1, 1.5, _NOISE_PEAKS)]),
            len(seen),
        )

        # A charge is read from two neighbouring peaks that are mostly the ion's own. If the first isotope is lost,
        # the second passes for it.
        centroids = centroid[: ISOTOPES * len(ions)].reshape(-1, ISOTOPES)
        shown, rows = (centroids >= 0) & (own > 0.5 * heights[centroids]), np.arange(len(ions))
        picked = np.where(shown[rows, self._picked[ions]], self._picked[ions], 0)
        picked = np.maximum(picked, ~shown[:, 0])
        tallest = np.where(shown, heights[centroids], 0).max(axis=1)
        readable = np.flatnonzero(shown[:, 1] & (shown[:, 0] | shown[:, 2]))
        readable = readable[np.argsort(-tallest[readable])]
        picked_mz = mz[centroids[readable, picked[readable]]]
        return Ms1Scan(mz, heights, injection_ms, ions[readable], picked_mz, tallest[readable])

    def _spray(self, now_s: float, faims_v: float | None) -> float:
        """The part of the solvent's ions that gets through."""
        spray = 0.002 if self.staged("spray-lost", now_s) else self._condition.transmission * self._faded(now_s)
        return spray if faims_v is None else spray * _FAIMS_SINGLY_CHARGED

    def _faded(self, now_s: float) -> float:
        fault = self.staged("spray-fading", now_s)
        return 0.1 ** min((now_s - fault.start_s) / _FADING_S, 6) if fault else 1.0

    def _near(self, now_s: float) -> slice:
        before_s, after_s = (reach_s * self._condition.peak_width for reach_s in _REACH_S)
        return slice(*self.apex_s.searchsorted([now_s - after_s, now_s + before_s]).tolist())

    def _mz(self, ions: slice | Ints, now_s: float) -> Doubles:
        mz = self.ions.mz[ions]
        return mz + _DIMETHYL_DA / self.ions.charge[ions] if self.staged("wrong-label", now_s) else mz

    def _flux_at(self, ions: slice | Ints, now_s: float, faims_v: float | None = None) -> Doubles:
        distance = (now_s - self.apex_s[ions]) / self._sigma_s[ions]
        # The front is steeper and the tail longer than a Gaussian's, at the same width at half height.
        distance *= np.where(distance > 0, 1 / _TAILING, 1) * (1 + _TAILING) / 2
        flux: Doubles = self._flux[ions] * np.exp(-0.5 * distance**2)
        if faims_v is not None:
            flux *= np.exp(-0.5 * ((faims_v - self._best_v[ions]) / _FAIMS_WIDTH_V) ** 2)
        if not self._faults:
            return flux
        flux *= self._faded(now_s)
        if self.staged("spray-lost", now_s) or self.staged("empty-injection", now_s):
            flux *= 1e-5
        if self.staged("poor-digestion", now_s):
            flux *= np.where(self.ions.missed[ions], 10, 0.5)
        if self.staged("contamination", now_s):
            flux *= np.where(self.ions.contaminant[ions], 300, 0.5)
        return flux


def _resolved(mz: Doubles, heights: Doubles, asked: int) -> tuple[Doubles, Doubles, Ints]:
    """Join peaks that are closer than their width. Returns the centroids, and which holds each of the first peaks."""
    order = mz.argsort()
    mz, heights = mz[order], heights[order] + 1e-12
    width_mz = mz / _RESOLUTION * np.sqrt(mz / _RESOLUTION_MZ)
    group = np.cumsum(np.diff(mz, prepend=0) > width_mz) - 1
    joined, place = np.bincount(group, heights), np.empty(len(mz), np.int64)
    place[order] = group
    return np.bincount(group, heights * mz) / joined, joined.astype(np.float64), place[:asked]
