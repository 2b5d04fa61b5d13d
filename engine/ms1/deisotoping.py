"""The isotope envelopes of one centroided MS1 scan.

Each peak is tried as the monoisotopic one at each charge, against the isotopes of a typical peptide of that mass (a
Poisson distribution). A peak then goes to the candidate with the highest score among those that hold it, and a
candidate that keeps its first two peaks is an envelope.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA
from pepstream.engine.compiled.intrinsics import lowest_bit
from pepstream.engine.compiled.kernels import inlined_step, kernel, unsigned
from pepstream.engine.ms1.records import Rows

Places = NDArray[np.int32]

_HIGHEST_MZ = 8000.0
_BINS_PER_MZ = 32
BINS = int((_HIGHEST_MZ + 4) * _BINS_PER_MZ)

_HIGHEST_CHARGE = 6
_MOST_PEAKS = 10
CHAIN = 2 + _MOST_PEAKS
_TALLEST, _LOWEST = 2.2, 0.3  # an isotope's height, as a multiple of what the peaks before it predict
_LATER_SLACK = 1.5  # more room from the third peak on, where sulphur and oxygen add to it
_LEAST_FIT = 0.75
_OUTWEIGHS = 4.0  # a third or later isotope of a candidate that scores so many times its height starts no other


@kernel
def real_peaks(mz: Doubles, heights: Floats, places: Places, kept_mz: Doubles, kept_heights: Floats) -> int:
    """Copy the peaks that have a height and an m/z in range, note their places, and count them."""
    count = 0
    for peak in range(len(mz)):
        places[count], kept_mz[count], kept_heights[count] = peak, mz[peak], heights[peak]
        count += (mz[peak] > 1) & (mz[peak] < _HIGHEST_MZ) & (heights[peak] > 0) & (heights[peak] < 1e30)
    return count


@kernel
def find_envelopes(
    mz: Doubles,
    heights: Floats,
    mobilities: Floats,
    tolerance: float,
    mobility_tolerance: float,
    heavy_atom_da: float,
    bins: Places,
    owners: Places,
    scores: Floats,
    chains: Places,
    envelopes: Rows,
) -> int:
    """Fill `envelopes` in order of m/z and return their number. `owners` gets each peak's envelope, or -1.

    The peaks are `real_peaks`, in order, and `tolerance` is a fraction of it. `bins` is BINS zeros, and is left so.
    For each peak `scores` has a place, `envelopes` half a place, and `chains` a row of CHAIN, with one row to spare.
    """
    for peak in range(len(mz) - 1, -1, -1):
        _mark(bins, mz[peak], tolerance, peak + 1)
        owners[peak], scores[peak] = -1, 0.0
    heavy_per_da = 1 / heavy_atom_da
    trial = len(mz)  # the spare row of `chains`. A row is the charge, the number of peaks, and the peaks.
    for peak in range(len(mz)):
        best = 0.0
        chains[peak, 1] = 0
        if scores[peak] > _OUTWEIGHS * heights[peak] and chains[owners[peak], 3] != peak:
            continue
        charges = _possible_charges(mz, heights, tolerance, heavy_per_da, bins, peak)
        while charges:
            charge = lowest_bit(charges)
            charges &= charges - 1
            heavy = mz[peak] * charge * heavy_per_da
            count = _follow(mz, heights, mobilities, tolerance, mobility_tolerance, bins, chains, peak, charge, heavy)
            if count < 2:
                continue
            fit, total, _ = _compare(heights, chains, trial, count, heavy)
            if fit >= _LEAST_FIT and total * fit**4 > best:
                best = total * fit**4
                chains[peak, 0], chains[peak, 1] = charge, count
                for place in range(2, 2 + count):
                    chains[peak, place] = chains[trial, place]
        if best > scores[peak]:  # candidates come in order of m/z, so no later one can hold this peak
            for place in range(2, 2 + chains[peak, 1]):
                if best > scores[chains[peak, place]]:
                    scores[chains[peak, place]], owners[chains[peak, place]] = best, peak
    for peak in range(len(mz)):
        _mark(bins, mz[peak], tolerance, 0)
    return _collect(mz, heights, mobilities, heavy_atom_da, owners, chains, envelopes)


@inlined_step
def _mark(bins: Places, mz: float, tolerance: float, value: int) -> None:
    """A bin names, from 1, the first peak within the tolerance of any m/z in it."""
    low, high = unsigned(mz * (1 - tolerance) * _BINS_PER_MZ), unsigned(mz * (1 + tolerance) * _BINS_PER_MZ)
    bins[low] = bins[high] = value
    for between in range(int(low) + 1, int(high)):
        bins[between] = value


@inlined_step
def _possible_charges(
    mz: Doubles, heights: Floats, tolerance: float, heavy_per_da: float, bins: Places, peak: int
) -> int:
    """A bit for each charge at which the peak may have a second isotope. It spares `_follow` most of its calls.

    It has no branches, since the processor could not predict them.
    """
    charges, last = 0, unsigned(len(mz) - 1)
    for charge in range(1, _HIGHEST_CHARGE + 1):
        wanted = mz[peak] + ISOTOPE_STEP_DA / charge
        predicted, reach = heights[peak] * mz[peak] * heavy_per_da * charge, wanted * tolerance
        other = min(unsigned(bins[unsigned(wanted * _BINS_PER_MZ)] - 1), last)
        fits = (_LOWEST * predicted < heights[other]) & (heights[other] < _TALLEST * predicted)
        several = mz[min(other + unsigned(1), last)] <= wanted + reach
        charges |= ((fits & (abs(mz[other] - wanted) <= reach)) | several) << charge
    return charges


@inlined_step
def _follow(
    mz: Doubles,
    heights: Floats,
    mobilities: Floats,
    tolerance: float,
    mobility_tolerance: float,
    bins: Places,
    chains: Places,
    first: int,
    charge: int,
    heavy: float,
) -> int:
    """Put into the spare row the peaks that continue an envelope from `first`, and count them."""
    chains[len(mz), 2] = first
    count, step_mz, last = 1, ISOTOPE_STEP_DA / charge, first
    seen, expected, term = float(heights[first]), 1.0, 1.0
    while count < _MOST_PEAKS:
        wanted = mz[last] + step_mz
        term *= heavy / count
        predicted, slack = seen / expected * term, _LATER_SLACK if count > 1 else 1.0
        other, found, nearest = bins[unsigned(wanted * _BINS_PER_MZ)] - 1, -1, wanted * tolerance
        while 0 <= other < len(mz) and mz[other] <= wanted + nearest:
            if (
                abs(mz[other] - wanted) <= nearest
                and _LOWEST / slack * predicted < heights[other] < _TALLEST * slack * predicted
                and abs(mobilities[other] - mobilities[first]) <= mobility_tolerance
            ):
                found, nearest = other, abs(mz[other] - wanted)
            other += 1
        if found < 0:
            break
        chains[len(mz), 2 + count] = last = found
        seen, expected, count = seen + heights[found], expected + term, count + 1
    return count


@inlined_step
def _compare(heights: Floats, chains: Places, row: int, count: int, heavy: float) -> tuple[float, float, float]:
    """The fit of a row's first `count` peaks, their sum, and the sum expected if the first is 1.

    The next isotope counts toward the fit as missing.
    """
    product = squares = expected_squares = total = expected = 0.0
    term = 1.0
    for isotope in range(count):
        height = float(heights[chains[row, 2 + isotope]])
        product, squares, expected_squares = product + height * term, squares + height**2, expected_squares + term**2
        total, expected = total + height, expected + term
        term *= heavy / (isotope + 1)
    return product / math.sqrt(squares * (expected_squares + term**2)), total, expected


@inlined_step
def _collect(
    mz: Doubles, heights: Floats, mobilities: Floats, heavy_atom_da: float, owners: Places, chains: Places, out: Rows
) -> int:
    """Turn the candidates that kept their peaks into envelopes. Meanwhile an owner below -1 stands for an envelope."""
    found = 0
    for peak in range(len(mz)):
        count = 0
        while count < chains[peak, 1] and owners[chains[peak, 2 + count]] == peak:
            count += 1
        if count >= 2:
            envelope, heavy = out[found], mz[peak] * chains[peak, 0] / heavy_atom_da
            fit, total, expected = _compare(heights, chains, peak, count, heavy)
            tallest = 0.0
            for place in range(2, 2 + count):
                owners[chains[peak, place]] = -2 - found
                tallest = max(tallest, heights[chains[peak, place]])
            envelope["mz"], envelope["charge"], envelope["mobility"] = mz[peak], chains[peak, 0], mobilities[peak]
            envelope["intensity"], envelope["height"] = total / expected * math.exp(heavy), tallest
            envelope["fit"], envelope["peaks"], envelope["first_peak"] = fit, count, peak
            found += 1
        owners[peak] = max(-2 - owners[peak], -1)
    return found
