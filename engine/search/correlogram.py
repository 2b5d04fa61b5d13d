"""XCorr as it was first defined: the correlogram of a spectrum and a peptide's ions, by FFT."""

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.masses import PROTON_DA, mass_of
from pepstream.engine.chemistry.peptide import HIGHEST_FRAGMENT_CHARGE, Peptide
from pepstream.engine.scan import Scan
from pepstream.engine.search.binning import XCORR_SCALE, Scoring
from pepstream.engine.spectra.centroid import centroid

LAGS = 75


def correlogram(
    scan: Scan, peptide: Peptide, charge: int, scoring: Scoring, window_da: float = 0.0
) -> tuple[Ints, Doubles]:
    """The lags from -75 to 75 bins, and the correlation at each. XCorr is its value at 0 less the mean of the rest.

    `window_da` is how far above the precursor's mass the search reached.
    """
    from pyfftw.interfaces import numpy_fft  # FFTW is GPL, so only a process that needs it loads it

    mh_da = (mass_of(scan.precursor.mz, charge) if scan.precursor else peptide.mass_da) + PROTON_DA
    size = 1 << (int((max(mh_da + window_da, peptide.mass_da) + 50) / scoring.bin_width) + 2 * LAGS).bit_length()
    charges = range(1, min(max(charge - 1, 1), HIGHEST_FRAGMENT_CHARGE) + 1)
    ions_mz = np.concatenate([peptide.fragment_mz(series, each) for series in scoring.ions for each in charges])
    model = np.zeros(size)
    model[_bins(ions_mz[ions_mz > 0], scoring)] = 1
    if scoring.flanks:
        model = np.convolve(model, [0.5, 1, 0.5], "same")
    product = numpy_fft.rfft(model).conj() * numpy_fft.rfft(_observed(scan, mh_da, window_da, scoring, size))
    lags = np.arange(-LAGS, LAGS + 1)
    return lags, XCORR_SCALE * numpy_fft.irfft(product, size)[lags]


def _observed(scan: Scan, mh_da: float, window_da: float, scoring: Scoring, size: int) -> Doubles:
    mz, intensity = centroid(scan.mz, scan.intensity) if scan.profile else (scan.mz, scan.intensity)
    kept = (intensity > 0) & (mz >= 0) & (mz < mh_da + 50)
    bins, heights = _bins(mz[kept], scoring), np.zeros(size)
    np.maximum.at(heights, bins, np.sqrt(intensity[kept]))
    heights[int((mh_da + window_da + 2) / scoring.bin_width) :] = 0
    heights[heights <= 0.05 * heights.max()] = 0
    width = bins.max(initial=0) // 10 + 1
    for first in range(0, 10 * width, width):
        window = heights[first : first + width]
        window *= 50 / (window.max(initial=0) or 1)
    return heights


def _bins(mz: Doubles, scoring: Scoring) -> Ints:
    return (mz * (1 / scoring.bin_width) + (1 - scoring.bin_offset)).astype(np.int64)
