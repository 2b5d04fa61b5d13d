"""The spectrum's side of XCorr: a table with the score that an ion earns in each bin."""

import math

import numpy as np

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.chemistry.masses import PROTON_DA, SERIES_SHIFT_DA
from pepstream.engine.chemistry.peptide import HIGHEST_FRAGMENT_CHARGE
from pepstream.engine.compiled.intrinsics import LANES, add_scaled
from pepstream.engine.compiled.kernels import Record, Records, array_of, elements, record_type, step, unsigned
from pepstream.engine.search.binning import Scoring
from pepstream.engine.settings import Settings

REACH = 76  # how far a peak is felt, in bins: 75 of background and a flank
STAMP_BINS = 160  # 2 * REACH + 1, and enough more to begin and end on whole vectors
MOST_LADDERS = 2 * HIGHEST_FRAGMENT_CHARGE
_CLEARED_BINS = 2048  # at a time
_WINDOWS = 10  # of the normalisation

# Ladder k is one pair of ion series at one charge. Its bins are running sums in 32.32 fixed point.
SCORING = record_type(
    [
        ("step", "i8", (MOST_LADDERS, 256)),  # [ladder, code]
        ("free_origin", "i8", MOST_LADDERS),  # of the series that grows from the peptidoform's first byte
        ("anchored_origin", "i8", MOST_LADDERS),  # of the series that grows from its last
        ("stamp", "f4", LANES + STAMP_BINS),  # what a peak of height 1 adds to the table, after a vector of zeros
        ("bin_width", "f8"),
        ("bins_per_mz", "f8"),
        ("bin_origin", "f8"),
        ("margin", "i8"),  # bins of the table ahead of m/z 0
        ("series_pairs", "i8"),
        ("series_da", "f8", 4),  # N-terminal and C-terminal in turn
        ("collisional", "u1", 4),
        ("tolerance_mz", "f8"),
    ]
)

SPECTRUM = record_type(
    [
        ("table", array_of("f4")),
        ("bins", array_of("i8")),  # of the peaks that count
        ("heights", array_of("f4")),
        ("peaks", "i8"),
        ("window_top", "f8", _WINDOWS),
    ]
)


def make_scoring(scoring: Scoring, settings: Settings, alphabet: Record) -> Records:
    """A SCORING record."""
    record = np.zeros(1, SCORING)[0]
    record["bin_width"], record["bins_per_mz"] = scoring.bin_width, 1 / scoring.bin_width
    record["bin_origin"] = 1 - scoring.bin_offset
    # Modifications that take mass away can push a fragment below 0, or above its peptide.
    lost_da = -(settings.max_variable_mods + 2) * min(0.0, alphabet["mass_da"].min())
    record["margin"] = margin = REACH + int(lost_da / scoring.bin_width) + 1

    # Subtracting the background and adding flanks are both linear, so together they are one stamp.
    background = np.full(2 * REACH - 1, -1 / 150)
    background[REACH - 1] = 1
    record["stamp"][LANES:][: 2 * REACH + 1] = np.convolve(background, [scoring.flanks / 2, 1, scoring.flanks / 2])

    pairs = [scoring.ions[i : i + 2] for i in range(0, len(scoring.ions), 2)]
    record["series_pairs"], record["tolerance_mz"] = len(pairs), scoring.tolerance_mz
    for i, series in enumerate(scoring.ions):
        record["series_da"][i], record["collisional"][i] = SERIES_SHIFT_DA[series], series in "by"
    ladders = [(charge, pair) for charge in range(1, HIGHEST_FRAGMENT_CHARGE + 1) for pair in pairs]
    for ladder, (charge, pair) in enumerate(ladders):
        record["step"][ladder] = np.round(alphabet["mass_da"] / charge / scoring.bin_width * 2**32)
        for side, series in zip(("free", "anchored"), pair[::-1] if alphabet["mirrored"] else pair, strict=True):
            bins = (SERIES_SHIFT_DA[series] / charge + PROTON_DA) / scoring.bin_width + record["bin_origin"]
            record[f"{side}_origin"][ladder] = round((bins + margin) * 2**32)
    return np.array([record])


def table_bins(scoring: Record, settings: Settings) -> int:
    """The size of a table in which every fragment and every peak's stamp has a place."""
    return int((settings.mass_range[1] + 50) * scoring["bins_per_mz"]) + 2 * (int(scoring["margin"]) + STAMP_BINS)


@step
def bin_peaks(mz: Doubles, intensity: Floats, mh_da: float, end: int, scoring: Record, spectrum: Record) -> None:
    """Write the bins below `end` that count, with their heights.

    A bin's height is the root of its largest peak, scaled to 50 in each of ten windows. Those under a twentieth
    of the largest are dropped. `mz` must be ascending.
    """
    bins, heights = elements(spectrum.bins), elements(spectrum.heights)
    count, highest, tallest = 0, -1, 0.0
    for i in range(len(mz)):
        if 0 < intensity[i] < math.inf and 0 <= mz[i] < mh_da + 50:
            at, height = int(mz[i] * scoring.bins_per_mz + scoring.bin_origin), math.sqrt(intensity[i])
            if at < end:
                if at == highest:
                    count -= 1
                    height = max(height, heights[unsigned(count)])
                bins[unsigned(count)], heights[unsigned(count)] = at, height
                tallest = max(tallest, height)
                count += 1
            highest = max(highest, at)
    windows_per_bin = 1 / (max(highest, 0) // _WINDOWS + 1)
    for window in range(_WINDOWS):
        spectrum.window_top[window] = 0
    for i in range(count):
        window = unsigned((bins[i] + 0.5) * windows_per_bin)
        spectrum.window_top[window] = max(spectrum.window_top[window], heights[i])
    kept = 0
    for i in range(count):
        at, height = bins[i], heights[i]
        bins[unsigned(kept)] = at
        heights[unsigned(kept)] = 50 * height / spectrum.window_top[unsigned((at + 0.5) * windows_per_bin)]
        kept += height > 0.05 * tallest
    spectrum.peaks = kept


@step
def stamp_peaks(end: int, scoring: Record, spectrum: Record) -> float:
    """Fill the table for bins up to `end`, and return the depth of the background where it is deepest beside a peak."""
    table, bins, heights = elements(spectrum.table), elements(spectrum.bins), elements(spectrum.heights)
    # Between two scans the table leaves the cache. Clearing all of it fetches it far quicker than the ions' scattered
    # reads would, and clearing just ahead of the stamps lets them find it in the nearest cache.
    count, cleared, stop = spectrum.peaks, 0, min(2 * scoring.margin + end + STAMP_BINS, len(table))
    for i in range(count):
        first, height = scoring.margin + bins[i] - REACH, heights[i]
        while cleared < min(first + STAMP_BINS, stop):
            _clear(table, cleared, min(cleared + _CLEARED_BINS, stop))
            cleared += _CLEARED_BINS
        # On whole vectors, a stamp can read what the last one wrote without waiting for it to reach the cache.
        shift = first & LANES - 1
        for j in range(0, STAMP_BINS, LANES):
            add_scaled(table, first - shift + j, scoring.stamp, LANES - shift + j, height)
    _clear(table, cleared, stop)
    deepest = np.float32(0)
    for i in range(count):
        deepest = min(deepest, table[unsigned(scoring.margin + bins[i] + 2)])
    return -float(deepest)


@step
def _clear(table: Floats, start: int, stop: int) -> None:
    for at in range(unsigned(start), unsigned(stop)):
        table[at] = 0
