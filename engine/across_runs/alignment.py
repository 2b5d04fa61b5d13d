"""Putting the retention times of several runs on one scale: that of the run with the most identified peaks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pepstream.engine.across_runs.inputs import FeaturesOf, RunAmounts
from pepstream.engine.across_runs.medians import running_median
from pepstream.engine.arrays import Doubles
from pepstream.engine.confidence.trend import Trend, robust_sd
from pepstream.engine.ms1.envelopes import MOBILITY_TOLERANCE
from pepstream.engine.ms1.records import Rows
from pepstream.engine.spectra.matching import all_pairs

_FEWEST_PAIRS = 20
_STRONGEST = 5000  # among more features, too many would have the m/z of another
_SAME_PPM = 15.0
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
    """From the strong features that have exactly one counterpart in the other run, at any time."""
    own, reference = (each[np.argsort(-each["area"], kind="stable")[:_STRONGEST]] for each in (own, reference))
    reference, mz = reference[reference["mz"].argsort(kind="stable")], own["mz"].astype(float)
    a, b = all_pairs(reference["mz"].astype(float), mz, mz * _SAME_PPM * 1e-6)
    alike = (own["charge"][a] == reference["charge"][b]) & ~(np.abs(own["faims_v"][a] - reference["faims_v"][b]) > 0)
    alike &= np.abs(own["mobility"][a] - reference["mobility"][b]) <= MOBILITY_TOLERANCE
    a, b = a[alike], b[alike]
    alone = (np.bincount(a)[a] == 1) & (np.bincount(b)[b] == 1)
    return _through(own["apex_s"][a[alone]].astype(float), reference["apex_s"][b[alone]].astype(float), True)


def _through(own_s: Doubles, common_s: Doubles, by_features: bool = False) -> Alignment | None:
    """None if the pairs are too few, or do not lie on a curve."""
    if len(own_s) < _FEWEST_PAIRS:
        return None
    shifts_s = common_s - own_s
    left_s = shifts_s - running_median(own_s, shifts_s).over(own_s)
    if (scatter_s := robust_sd(left_s)) > _MOST_SCATTER * robust_sd(common_s - np.median(common_s)):
        return None
    near = np.abs(left_s) <= 4 * scatter_s
    return Alignment(running_median(own_s[near], shifts_s[near]), scatter_s, by_features)
