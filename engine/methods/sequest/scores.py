"""The two scores of Eng, McCormack and Yates (1994): Sp, and XCorr by Fourier transform. Bins are 1 u wide.

This Sp shares its formula with the main search's, but its terms are the paper's: raw intensities, singly charged
ions by average mass, a peak within one bin, and the immonium ions.
"""

import threading
from dataclasses import dataclass
from typing import Any, Self

import numba
import numpy as np

from pepstream.engine.arrays import Bytes, Doubles, Floats, Ints
from pepstream.engine.chemistry.masses import PROTON_DA, formula_mass_da
from pepstream.engine.database.digest import Digest
from pepstream.engine.spectra.sp import SP_BINS, sp_formula

_WATER_DA, _AMMONIA_DA, _CO_DA = (formula_mass_da(formula, average=True) for formula in ("H2O", "NH3", "CO"))
_IMMONIUM_BINS = {"M": 104, "H": 110, "F": 120, "Y": 136, "W": 159}
_PRECURSOR_HALF_WIDTH = 5.0
_REGIONS = 10
_LAGS = 74  # to either side
_ROWS = 32  # model spectra transformed at once


@dataclass(frozen=True, slots=True)
class Prepared:
    """A spectrum made ready for both scores."""

    near: Doubles  # for Sp: the highest peak within one bin of each bin
    rho: Doubles  # by letter: 0.15 where the residue's immonium ion is there
    observed: Doubles  # for XCorr: each tenth of the range scaled to 50
    region_width: int

    @classmethod
    def of(cls, mz: Doubles, intensity: Floats, precursor_mz: float, heaviest_da: float) -> Self | None:
        """None if no peak is left. No candidate may weigh more than `heaviest_da`."""
        kept = (abs(mz - precursor_mz) > _PRECURSOR_HALF_WIDTH) & (intensity > 0) & (mz > 0) & (mz < heaviest_da + 50)
        if not kept.any():
            return None
        bins = (mz[kept] + 0.5).astype(np.int64)
        base = np.zeros(max(4096, 1 << int(heaviest_da + 52 + _LAGS).bit_length()))
        np.maximum.at(base, bins, intensity[kept])
        top, highest = np.zeros_like(base), np.argsort(-base, kind="stable")[:SP_BINS]
        top[highest] = 100 * base[highest] / base.max()
        rho = np.zeros(128)
        rho[[ord(residue) for residue, at in _IMMONIUM_BINS.items() if top[at]]] = 0.15
        width = -(-(int(bins.max()) + 1) // _REGIONS)
        for region in np.split(base, np.arange(1, _REGIONS) * width):
            region *= 50 / (region.max(initial=0) or 1)
        return cls(_spread(np.where(top > 0, _spread(top), 0)), rho, base, width)


def _spread(bins: Doubles) -> Doubles:
    padded = np.pad(bins, 1)
    return np.maximum(np.maximum(padded[:-2], padded[2:]), bins)


def sp_1994_terms(spectrum: Prepared, digest: Digest, starts: Ints, ends: Ints, *, decoy: bool = False) -> Doubles:
    """A row for each slice, or for its decoy: Sp, matched ions, their summed intensity, consecutive pairs, rho."""
    out, kept = np.empty((starts.size, 5)), -1 if not decoy else int(digest.enzyme.recognises_first)
    slices = np.ascontiguousarray(starts), np.ascontiguousarray(ends)
    _sp(digest.text, *slices, kept, digest.letter_da, *_origins(digest), spectrum.near, spectrum.rho, out)
    _, matched, summed, consecutive, immonium = out.T
    out[:, 0] = sp_formula(summed, matched, consecutive, np.maximum(2.0 * (ends - starts - 1), 1), immonium)
    return out


def model_spectra(digest: Digest, sequences: list[str], out: Doubles) -> None:
    """Write each sequence's theoretical spectrum to a row of `out`."""
    out[:] = 0
    letters = np.frombuffer("".join(sequences).encode(), np.uint8)
    _models(digest.letter_da[letters], np.cumsum([0, *map(len, sequences)]), *_origins(digest), out)


def raw_xcorrs(spectrum: Prepared, digest: Digest, sequences: list[str]) -> Doubles:
    """R(0) less the mean of R(-74) to R(74), where R is the correlogram of the model and the observed spectrum."""
    forward, backward = _plans.of_size(spectrum.observed.size)
    forward.input_array[0] = spectrum.observed
    observed, scores = forward()[0].copy(), np.empty(len(sequences))
    for first in range(0, len(sequences), _ROWS):
        block = sequences[first : first + _ROWS]
        model_spectra(digest, block, forward.input_array)
        np.multiply(np.conj(forward(), out=backward.input_array), observed, out=backward.input_array)
        lags = backward()[: len(block)]
        background = (lags[:, : _LAGS + 1].sum(axis=1) + lags[:, -_LAGS:].sum(axis=1)) / (2 * _LAGS + 1)
        scores[first : first + _ROWS] = lags[:, 0] - background
    return scores


class _Plans(threading.local):
    """A plan owns its buffers, so each thread has its own."""

    def __init__(self) -> None:
        self._by_size: dict[int, tuple[Any, Any]] = {}

    def of_size(self, size: int) -> tuple[Any, Any]:
        if size not in self._by_size:
            import pyfftw

            signal = pyfftw.zeros_aligned((_ROWS, size))
            transform = pyfftw.zeros_aligned((_ROWS, size // 2 + 1), np.complex128)
            flags = (
                "FFTW_ESTIMATE",
            )  # a measured plan, and with it the last digits, would depend on the machine's load
            self._by_size[size] = (
                pyfftw.FFTW(signal, transform, flags=flags),
                pyfftw.FFTW(transform, signal, direction="FFTW_BACKWARD", flags=flags),
            )
        return self._by_size[size]


_plans = _Plans()


def _origins(digest: Digest) -> tuple[float, float]:
    """What a b and a y ion weigh beyond their residues, plus the half that rounds them to a bin."""
    return digest.nterm_da + PROTON_DA + 0.5, digest.cterm_da + _WATER_DA + PROTON_DA + 0.5


@numba.njit(cache=True, nogil=True)
def _sp(
    text: Bytes,
    starts: Ints,
    ends: Ints,
    kept: int,
    letter_da: Doubles,
    b_origin: float,
    y_origin: float,
    near: Doubles,
    rho: Doubles,
    out: Doubles,
) -> None:
    """`kept` is -1 for targets. Decoys are reversed but for the last residue (0) or the first (1)."""
    masses, counted, all_rho = np.empty(512), np.full(128, -1), rho.sum()
    for row in range(starts.size):
        start, length, own_rho = starts[row], ends[row] - starts[row], 0.0
        for i in range(length):
            at = i if kept < 0 else length - 2 + 2 * kept - i
            letter = text[start + (at if 0 <= at < length else i)]
            masses[i] = letter_da[letter]
            own_rho += rho[letter] * (counted[letter] != row)
            counted[letter] = row
        b, y, summed, matched, pairs, had_b, had_y = b_origin, y_origin, 0.0, 0, 0, 0, 0
        for i in range(length - 1):
            b += masses[i]
            y += masses[length - 1 - i]
            b_peak, y_peak = near[np.uint64(b)], near[np.uint64(y)]
            has_b, has_y = int(b_peak > 0), int(y_peak > 0)
            summed += b_peak + y_peak
            matched += has_b + has_y
            pairs += (has_b & had_b) + (has_y & had_y)
            had_b, had_y = has_b, has_y
        out[row, 1], out[row, 2], out[row, 3], out[row, 4] = matched, summed, pairs, 2 * own_rho - all_rho


@numba.njit(cache=True, nogil=True)
def _models(masses: Doubles, bounds: Ints, b_origin: float, y_origin: float, out: Doubles) -> None:
    for row in range(bounds.size - 1):
        b, y = b_origin, y_origin
        for i in range(bounds[row + 1] - bounds[row] - 1):
            b += masses[bounds[row] + i]
            y += masses[bounds[row + 1] - 1 - i]
            ions = (b, y, b - _WATER_DA, y - _WATER_DA, b - _AMMONIA_DA, y - _AMMONIA_DA, b - _CO_DA)
            for kind in range(len(ions)):
                centre = int(ions[kind])
                for at in range(centre - 1, centre + 2):
                    out[row, at] = max(out[row, at], 10.0 if kind > 1 else 50.0 if at == centre else 25.0)
