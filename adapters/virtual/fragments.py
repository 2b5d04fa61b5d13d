"""How an ion breaks, and what the detector makes of the pieces."""

from collections.abc import Sequence

import numpy as np

from pepstream.adapters.virtual.sample import Ions, Sample
from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.masses import AMMONIA_DA, CO_DA, ISOTOPE_STEP_DA, PROTON_DA, WATER_DA

REPORTER_MZ = np.array([126.12773, 127.12476, 128.13444, 129.13147, 130.14114, 131.13818])

_BY_SHARE = 0.3  # of the fragment current; the rest is isotopes, losses, internal ions and the like
_B_BESIDE_Y = 0.7
_BOND_SPREAD, _ION_SPREAD, _YIELD_SPREAD = 0.7, 0.5, 0.6  # natural logarithms
_OTHERS_PER_RESIDUE = 10
_DETECTED_IONS = 10  # a peak of fewer is lost in the noise
_NOISE_PEAKS = 50
_ERROR_PPM = 3.0
_LOWEST_MZ = 110.0


class Fragmenter:
    """An ion breaks the same way each time, in every run of its sample; only the counting statistics differ."""

    def __init__(self, sample: Sample, ions: Ions, rng: np.random.Generator) -> None:
        self._sample, self._ions, self._rng = sample, ions, rng
        fixed = np.random.default_rng(0)
        self._normal, self._uniform = fixed.normal(size=1 << 16), fixed.random(1 << 16)

    def pattern(self, ion: int) -> tuple[Doubles, Doubles]:
        """Fragment m/z values and their shares of the current."""
        ions = self._ions
        peptide, charge = self._sample.peptides[ions.peptide[ion]], int(ions.charge[ion])
        masses = self._sample.residue_masses_da(peptide)
        masses[ions.site[ion]] += ions.shift_da[ion]
        bonds, others = len(peptide) - 1, _OTHERS_PER_RESIDUE * len(peptide)
        start = (int(ions.peptide[ion]) * 7919 + charge * 613) % (len(self._normal) - 1000)
        normal, uniform = self._normal[start : start + 1000], self._uniform[start : start + 1000]

        letters = np.frombuffer(peptide.encode(), np.uint8)
        bond = np.exp(_BOND_SPREAD * normal[:bonds]) * _BEFORE[letters[1:]] * _AFTER[letters[:-1]]
        b = np.cumsum(masses[:-1]) + PROTON_DA
        y = masses.sum() + WATER_DA + 2 * PROTON_DA - b
        position = np.arange(bonds)
        b_share = bond * _B_BESIDE_Y * (1.0 if self._sample.tmt else 2.5 * np.exp(-position / 2.2) * (position > 0))
        y_share = bond * np.minimum(0.15 + position / 2.5, 1) * np.minimum(1100 / y, 1) ** 2
        doubled = np.clip((y - 700) / 1200, 0, 0.8) * (0.15 if charge < 3 else 1)
        mz = np.concatenate([b, y, (y + PROTON_DA) / 2])
        share = np.concatenate([b_share, y_share * (1 - doubled), y_share * doubled])
        share *= np.exp(_ION_SPREAD * normal[100 : 100 + 3 * bonds])
        share *= _BY_SHARE / share.sum()

        # What else is seen lies near the masses that peptides can have, mostly at the low end.
        internal = np.rint(_LOWEST_MZ + uniform[:others] ** 2.2 * (y[0] - _LOWEST_MZ)) * 1.00052
        internal += 0.02 * normal[600 : 600 + others]
        rest = np.exp(1.1 * normal[250 : 250 + others])
        ladder, on_ladder = mz[: 2 * bonds], share[: 2 * bonds]
        loss = np.where(uniform[400 : 400 + 2 * bonds] < 0.5, WATER_DA, AMMONIA_DA)
        satellites = np.concatenate([on_ladder * ladder / 3500, on_ladder * 0.15, share[:bonds] * 0.4])
        rest *= max(1 - _BY_SHARE - satellites.sum(), 0.1) / rest.sum()
        return (
            np.concatenate([mz, ladder + ISOTOPE_STEP_DA, ladder - loss, b - CO_DA, internal]),
            np.concatenate([share, satellites, rest]) * np.exp(_YIELD_SPREAD * normal[-1]),
        )

    def spectrum(
        self, parts: Sequence[tuple[Doubles, Doubles]], injection_ms: float, offset_ppm: float
    ) -> tuple[Doubles, Doubles]:
        """The peaks, in ions, that are detected of fragments with these m/z values and fluxes."""
        rng = self._rng
        mz, flux = map(np.concatenate, zip(*parts, (np.empty(0), np.empty(0)), strict=True))
        expected = flux * injection_ms
        counts = expected + np.sqrt(expected) * rng.standard_normal(len(expected))
        seen = (counts >= _DETECTED_IONS) & (mz >= _LOWEST_MZ)
        mz, counts = mz[seen], counts[seen]
        error_ppm = offset_ppm + _ERROR_PPM * (0.5 + np.sqrt(_DETECTED_IONS / counts)) * rng.standard_normal(len(mz))
        noise = rng.random((2, _NOISE_PEAKS))
        mz = np.concatenate([mz * (1 + 1e-6 * error_ppm), _LOWEST_MZ + 1400 * noise[0] ** 2])
        counts = np.concatenate([counts, _DETECTED_IONS * (1 + 0.5 * noise[1])])
        order = mz.argsort()
        return mz[order], counts[order]


def _propensity(factors: dict[str, float]) -> Doubles:
    return np.array([factors.get(chr(code), 1.0) for code in range(128)])


_BEFORE = _propensity({"P": 5.0, "G": 1.6, "S": 1.4})  # of the bond before this residue
_AFTER = _propensity({"P": 0.12, "G": 0.4, "D": 1.6, "V": 1.5, "I": 1.5, "L": 1.4})
