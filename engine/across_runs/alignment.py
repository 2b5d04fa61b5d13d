"""Putting the retention times of several runs on one scale: that of the run with the most identified peaks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pepstream.engine.across_runs.inputs import FeaturesOf, RunAmounts
from pepstream.engine.across_runs.medians import most_common, running_median
from pepstream.engine.arrays import Doubles
from pepstream.engine.confidence.trend import Trend, robust_sd
from pepstream.engine.ms1.envelopes import MOBILITY_TOLERANCE
from pepstream.engine.ms1.records import Rows
from pepstream.engine.spectra.matching import all_pairs

MOST_OFFSET_PPM = 50.0  # between the calibrations of two runs

_FEWEST_PAIRS = 20
_STRONGEST = (1500, 20_000)  # among many features, too many have the m/z of another to be paired at any time
_SAME_PPM = 6.0
_OUTLIER = 4.0  # standard deviations
_MOST_SCATTER = 0.2  # of that between the times themselves; pairs that are made by chance have about 1


@dataclass(frozen=True, slots=True)
class Alignment:
    """From a run's own times to the common scale."""

    shift_s: Trend
    scatter_s: float  # a robust standard deviation of what is left; NaN for the run that sets the scale
    by_features: bool = False

    def aligned_s(self, times_s: Doubles) -> Doubles:
        return times_s + self.shift_s.over(times_s)


def align(runs: Sequence[RunAmounts], precursors: int, features: FeaturesOf | None) -> dict[str, Alignment]:
    """By the precursors that a run shares with those aligned before it, or else by features. One may be left out."""
    first, *others = sorted(runs, key=lambda run: (np.isnan(run.rows["apex_s"]).sum() - len(run.rows), run.name))
    found, known_s = {first.name: Alignment(Trend([0.0], [0.0]), np.nan)}, np.full(precursors, np.nan)
    known_s[first.rows["precursor"]] = first.rows["apex_s"]
    for run in others:
        numbers, own_s = run.rows["precursor"], run.rows["apex_s"].astype(float)
        shared = ~np.isnan(known_s[numbers] + own_s)
        alignment = _through(own_s[shared], known_s[numbers[shared]])
        if alignment is None and features:
            alignment = by_features(features(run.name), features(first.name))
        if alignment:
            found[run.name] = alignment
            known_s[numbers[~shared]] = np.fmax(known_s[numbers[~shared]], alignment.aligned_s(own_s[~shared]))
    return found


def by_features(own: Rows, reference: Rows) -> Alignment | None:
    """From the strongest features that have just one counterpart in the other run: first at any time, then nearby."""
    alignment = None
    for most in _STRONGEST:
        a, b = _strongest(own, most), _strongest(reference, most)
        b, mz = b[b["mz"].argsort(kind="stable")], a["mz"].astype(float)
        i, j = all_pairs(b["mz"].astype(float), mz, mz * MOST_OFFSET_PPM * 1e-6)
        own_s, common_s, ppm = (
            a["apex_s"][i].astype(float),
            b["apex_s"][j].astype(float),
            1e6 * (b["mz"][j] / mz[i] - 1),
        )
        alike = (a["charge"][i] == b["charge"][j]) & ~(np.abs(a["faims_v"][i] - b["faims_v"][j]) > 0)
        alike &= np.abs(a["mobility"][i] - b["mobility"][j]) <= MOBILITY_TOLERANCE
        if alignment:
            alike &= np.abs(alignment.aligned_s(own_s) - common_s) <= 2 * _OUTLIER * alignment.scatter_s
        if np.count_nonzero(alike) < _FEWEST_PAIRS:
            break
        pairs = np.flatnonzero(alike & (np.abs(ppm - most_common(ppm[alike], 0.1)) <= _SAME_PPM))
        pairs = pairs[(np.bincount(i[pairs])[i[pairs]] == 1) & (np.bincount(j[pairs])[j[pairs]] == 1)]
        if not (alignment := _through(own_s[pairs], common_s[pairs], by_features=True)):
            break
    return alignment


def _strongest(features: Rows, most: int) -> Rows:
    return features.take(np.argsort(-features["area"], kind="stable")[:most])


def _through(own_s: Doubles, common_s: Doubles, by_features: bool = False) -> Alignment | None:
    """None if the pairs are too few, or do not lie on a curve."""
    if len(own_s) < _FEWEST_PAIRS:
        return None
    shifts_s = common_s - own_s
    left_s = shifts_s - running_median(own_s, shifts_s).over(own_s)
    if (scatter_s := robust_sd(left_s)) > _MOST_SCATTER * robust_sd(common_s - np.median(common_s)):
        return None
    near = np.abs(left_s) <= _OUTLIER * scatter_s
    return Alignment(running_median(own_s[near], shifts_s[near]), scatter_s, by_features)
