"""How an ion breaks, and what the detector makes of the pieces."""

from collections.abc import Sequence

import numpy as np

from pepstream.adapters.virtual.method import LOWEST_MZ
from pepstream.adapters.virtual.sample import Ions, Sample
from pepstream.engine.arrays import Doubles

REPORTER_MZ = np.array([126.12773, 127.12476, 128.13444, 129.13147, 130.14114, 131.13818])

_DETECTED_IONS = 10  # a peak of fewer is lost in the noise
_NOISE_PEAKS = 50
_ERROR_PPM = 3.0
_REPORTER_SHARE = 0.1  # of the fragment current, in all channels together
_DRAWS = 1000  # of the fixed random numbers, for one ion


class Fragmenter:
    """An ion breaks the same way each time, in every sample; only the counting statistics differ."""

    def __init__(self, sample: Sample, ions: Ions, rng: np.random.Generator) -> None:
        from pepstream.adapters.virtual.cleavage import MOST_PEAKS, cleave  # only now, since they need numba
        from pepstream.engine.quantities.labels import labels_of

        self._cleave, self._peaks = cleave, np.empty((2, MOST_PEAKS))
        self._sample, self._ions, self._rng = sample, ions, rng
        labels = [] if sample.tmt else labels_of(sample.chemistry)
        self._reporters_mz = labels[0].mz if labels else np.empty(0)
        fixed = np.random.default_rng(0)
        self._normal, self._uniform = fixed.normal(size=1 << 16), fixed.random(1 << 16)

    def pattern(self, ion: int) -> tuple[Doubles, Doubles]:
        """Fragment m/z values and their shares of the current."""
        ions, sample = self._ions, self._sample
        place, charge = ions.peptide[ion], int(ions.charge[ion])
        masses = sample.residue_masses_da(peptide := sample.peptides[place], bool(ions.heavy[ion]))
        masses[ions.site[ion]] += ions.shift_da[ion]
        start = (int(sample.keys[place]) + charge * 6133) % (len(self._normal) - _DRAWS)
        normal, uniform = self._normal[start : start + _DRAWS], self._uniform[start : start + _DRAWS]
        letters = np.frombuffer(peptide.encode(), np.uint8)
        count = self._cleave(letters, masses, charge, sample.is_isobaric, normal, uniform, self._peaks)
        mz, shares = self._peaks[:, :count]
        if not (channels := len(self._reporters_mz)):
            return mz.copy(), shares.copy()
        return np.append(mz, self._reporters_mz), np.append(shares, np.full(channels, _REPORTER_SHARE / channels))

    def spectrum(
        self, parts: Sequence[tuple[Doubles, Doubles]], injection_ms: float, offset_ppm: float
    ) -> tuple[Doubles, Doubles]:
        """The peaks, in ions, that are detected of fragments with these m/z values and fluxes."""
        rng = self._rng
        mz, flux = map(np.concatenate, zip(*parts, (np.empty(0), np.empty(0)), strict=True))
        expected = flux * injection_ms
        counts = expected + np.sqrt(expected) * rng.standard_normal(len(expected))
        seen = (counts >= _DETECTED_IONS) & (mz >= LOWEST_MZ)
        mz, counts = mz[seen], counts[seen]
        error_ppm = offset_ppm + _ERROR_PPM * (0.5 + np.sqrt(_DETECTED_IONS / counts)) * rng.standard_normal(len(mz))
        noise = rng.random((2, _NOISE_PEAKS))
        mz = np.concatenate([mz * (1 + 1e-6 * error_ppm), LOWEST_MZ + 1400 * noise[0] ** 2])
        counts = np.concatenate([counts, _DETECTED_IONS * (1 + 0.5 * noise[1])])
        order = mz.argsort()
        return mz[order], counts[order]
