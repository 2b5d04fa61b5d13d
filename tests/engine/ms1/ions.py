"""MS1 scans of made-up ions."""

import math

import numpy as np

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA
from pepstream.engine.scan import Precursor, Scan


def envelope(first_mz, charge=2, height=1000.0, peaks=3):
    """A typical peptide's isotopes, as heights by m/z. `height` is that of the first."""
    heavy = first_mz * charge / 1800
    return {first_mz + k * ISOTOPE_STEP_DA / charge: height * heavy**k / math.factorial(k) for k in range(peaks)}


def ms1(peaks, rt_s=0.0, **fields):
    order = sorted(peaks)
    return Scan(1, np.array(order, float), np.array([peaks[mz] for mz in order], np.float32), rt_s=rt_s, **fields)


def ms2(mz, rt_s=0.5, charge=2, width=2.0, **fields):
    precursor = Precursor(mz, charge, isolation=(mz - width / 2, mz + width / 2))
    return Scan(2, np.zeros(0), np.zeros(0, np.float32), precursor, rt_s=rt_s, **fields)


def gaussian(rt_s, apex_s, fwhm_s, height=1e6):
    return height * 0.5 ** ((2 * (rt_s - apex_s) / fwhm_s) ** 2)


def gaussian_area(first_mz, charge, fwhm_s, height=1e6):
    """Of all isotopes of an ion whose first has this height."""
    return height * fwhm_s * 1.06447 * math.exp(first_mz * charge / 1800)


def elution(ions, seconds=60, step_s=1.0, **fields):
    """Each ion is (m/z, charge, apex, FWHM, height). Peaks below 1,000 are not seen; one of background is."""
    for rt_s in np.arange(0, seconds, step_s).tolist():
        peaks = {}
        for first_mz, charge, *shape in ions:
            for mz, height in envelope(first_mz, charge, gaussian(rt_s, *shape), 4).items():
                peaks[mz] = peaks.get(mz, 0.0) + height
        yield ms1({mz: height for mz, height in peaks.items() if height >= 1000} | {300.1: 5e3}, rt_s, **fields)
