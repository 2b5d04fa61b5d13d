"""Matching between runs: a precursor that other runs identified takes the unidentified feature at its m/z and time.

Each precursor has four decoys, which differ from it only in their mass. They are sought in the same way, and how often
they find a better feature than it does gives each transfer a q-value.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from pepstream.engine.across_runs.alignment import MOST_OFFSET_PPM, Alignment
from pepstream.engine.across_runs.inputs import Precursors, RunAmounts
from pepstream.engine.across_runs.medians import middles_by, running_median
from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.chemistry.masses import PROTON_DA, RESIDUE_DA
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.confidence.qvalues import by_competition
from pepstream.engine.confidence.trend import robust_sd
from pepstream.engine.ms1.envelopes import MOBILITY_TOLERANCE
from pepstream.engine.ms1.records import Rows
from pepstream.engine.quantities.measurements import PEAK_FIELDS, found_in, precursor_rows
from pepstream.engine.spectra.matching import all_pairs

TRANSFER_FDR = 0.01

# One residue for another gives a mass that a peptide can have. These are neither isotopes nor common modifications.
_DECOY_SHIFTS_DA = [sign * (RESIDUE_DA[a] - RESIDUE_DA[b]) for a, b in ("PS", "HQ") for sign in (1, -1)]
_FEWEST_ANCHORS = 20
_STRONGEST = 1500  # the features that tell the mass error of a run without identifications
_REACH = 6.0  # standard deviations
_LEAST_SCATTER_PPM, _LEAST_SCATTER_FWHM = 0.5, 0.15
_AREA_SPREAD = 1.0  # in the logarithm, and with heavy tails, since areas are what is to be compared
_MZ_SPAN, _CHARGES = 20_000.0, 16  # to make one sorted key of time, charge and m/z

DONOR = np.dtype(
    [("precursor", "i8"), ("charge", "i8"), *((n, "f8") for n in ("mz", "time_s", "faims_v", "mobility", "log_area"))]
)


@dataclass(frozen=True, eq=False)
class Donors:
    """The precursors that have a peak in some run, at their median time on the common scale."""

    rows: Rows  # of DONOR, by number
    trusted: Bools  # which may be transferred

    @classmethod
    def of(cls, runs: Sequence[RunAmounts], precursors: Precursors, trusted: Bools) -> Self:
        """`runs` have their `aligned_s`, and `trusted` is by the precursors' numbers."""
        numbers = np.concatenate([run.rows["precursor"] for run in runs])

        def middles(name: str) -> tuple[Doubles, Doubles]:
            return middles_by(numbers, np.concatenate([run.rows[name] for run in runs]), len(precursors))

        times_s = np.mean(middles("aligned_s"), axis=0)
        known = np.flatnonzero(~np.isnan(times_s))
        rows, mass_da = np.zeros(len(known), DONOR), cache(lambda proforma: Peptide.parse(proforma).mass_da)
        rows["precursor"], rows["charge"], rows["time_s"] = known, precursors.charge[known], times_s[known]
        rows["mz"] = [mass_da(precursors.proforma[number]) for number in known.tolist()] / rows["charge"] + PROTON_DA
        rows["faims_v"], rows["mobility"] = middles("faims_v")[0][known], np.mean(middles("mobility"), axis=0)[known]
        rows["log_area"] = np.log(middles("area")).mean(axis=0)[known]
        return cls(rows, trusted[known])


def with_transfers(
    run: RunAmounts, features: Rows, alignment: Alignment, scatter_s: float, donors: Donors
) -> RunAmounts | None:
    """`scatter_s` is how well runs are aligned. The transfers have their q-value in `transfer_q`.

    None if the run has too few features at known precursors to tell its mass error.
    """
    if len(features) < _FEWEST_ANCHORS:
        return None
    widths_s = features["fwhm_s"][features["fwhm_s"] > 0]
    scatter_s = max(scatter_s, _LEAST_SCATTER_FWHM * float(np.median(widths_s)) if len(widths_s) else 1.0)
    seen = _Seen(features, alignment.aligned_s(features["apex_s"].astype(float)), scatter_s)
    own = run.rows[~np.isnan(run.rows["area"])]
    identified, taken = np.isin(donors.rows["precursor"], own["precursor"]), seen.take_out(own)
    if not (
        seen.calibrate(donors.rows.compress(identified), taken)
        or seen.calibrate(donors.rows, np.argsort(-features["area"], kind="stable")[:_STRONGEST])
    ):
        return None
    wanted = seen.in_order(donors.rows.compress(donors.trusted & ~identified))
    feature, scores = seen.best(wanted, 0.0)
    decoys = np.concatenate([each[each > scores] for _, each in (seen.best(wanted, da) for da in _DECOY_SHIFTS_DA)])
    order = np.lexsort((wanted["mz"], -scores))[: np.count_nonzero(feature >= 0)]
    order = order[np.sort(np.unique(feature[order], return_index=True)[1])]  # a feature goes to one precursor
    q_values = _q_values(scores[order], decoys)
    order, q_values = order[q_values <= TRANSFER_FDR], q_values[q_values <= TRANSFER_FDR]

    rows = precursor_rows(np.union1d(run.rows["precursor"], wanted["precursor"][order]), run.label)
    rows[rows["precursor"].searchsorted(run.rows["precursor"])] = run.rows
    places = rows["precursor"].searchsorted(wanted["precursor"][order])
    for name in PEAK_FIELDS:
        rows[name][places] = features[name][feature[order]]
    rows["aligned_s"][places], rows["transfer_q"][places] = seen.times_s[feature[order]], q_values
    return replace(run, rows=rows)


def _q_values(descending: Doubles, decoys: Doubles) -> Doubles:
    """FDR = (D + 1) / 4T, since there are four decoys to a precursor."""
    targets_above, decoys_above = (np.sort(-each).searchsorted(-descending, "right") for each in (descending, decoys))
    return by_competition(len(_DECOY_SHIFTS_DA) * targets_above.astype(float), decoys_above.astype(float))


def _surprise(deviations: Doubles) -> Doubles:
    """Minus the logarithm of Student's density with five degrees of freedom, but for a constant."""
    return 3 * np.log1p(deviations**2 / 5)


class _Seen:
    """A run's features, to be looked up by time, charge and m/z.

    Time is cut into stretches, and a feature is listed in its own and in the nearer neighbour.
    """

    def __init__(self, features: Rows, times_s: Doubles, scatter_s: float) -> None:
        self.times_s, self._features, self._scatter_s = times_s, features, scatter_s
        self._mz, self._taken = features["mz"].astype(float), np.zeros(len(features), bool)
        self._offsets_ppm, self._scatter_ppm = np.zeros(len(features)), MOST_OFFSET_PPM / _REACH
        self._log_areas = np.log(np.maximum(features["area"], 1), dtype=float)
        centred = self._log_areas - np.median(self._log_areas)
        self._rarity = _surprise(centred / max(robust_sd(centred), _AREA_SPREAD))  # a rare area seldom fits by chance
        reach_s = _REACH * scatter_s
        keys = np.concatenate([self._key(times_s + side, features["charge"], self._mz) for side in (-reach_s, reach_s)])
        order = keys.argsort()
        self._keys, self._places, self._most_ppm = keys[order], order % len(features), MOST_OFFSET_PPM

    def take_out(self, identified: Rows) -> Ints:
        """The features that are the peaks of these precursors are not free for others. Returns their places."""
        theirs, ours = (  # apex and area as one number
            np.column_stack([each["apex_s"], each["area"]]).view(np.int64)[:, 0]
            for each in (identified, self._features)
        )
        places, _ = found_in(np.sort(theirs), ours)
        self._taken[places] = True
        return places

    def calibrate(self, known: Rows, anchors: Ints) -> bool:
        """Learn the run's mass error and load from those of these features that lie at a precursor, if enough do."""
        known = self.in_order(known)
        asked, places, errors_ppm, _ = self._pairs(known, known["mz"])
        asked, places, errors_ppm = asked[chosen := np.isin(places, anchors)], places[chosen], errors_ppm[chosen]
        if len(places) < _FEWEST_ANCHORS:
            return False
        self._log_areas -= np.median(self._log_areas[places] - known["log_area"][asked])
        self._offsets_ppm = running_median(self.times_s[places], errors_ppm).over(self.times_s)
        self._scatter_ppm = max(robust_sd(errors_ppm - self._offsets_ppm[places]), _LEAST_SCATTER_PPM)
        self._most_ppm = np.abs(self._offsets_ppm).max() + _REACH * self._scatter_ppm
        return True

    def in_order(self, known: Rows) -> Rows:
        """Looking up is several times quicker in this order."""
        return known.take(self._key(known["time_s"], known["charge"], known["mz"]).argsort())

    def best(self, known: Rows, shift_da: float) -> tuple[Ints, Doubles]:
        """For each precursor, with this added to its mass, the best free feature and its score; or -1 and -inf.

        The score is the logarithm of a likelihood ratio, of its own peak against one that is there by chance.
        """
        asked, places, errors_ppm, errors_s = self._pairs(known, known["mz"] + shift_da / known["charge"])
        scores = self._rarity[places] - _surprise((self._log_areas[places] - known["log_area"][asked]) / _AREA_SPREAD)
        scores -= _surprise(errors_ppm / self._scatter_ppm) + _surprise(errors_s / self._scatter_s)
        scores[self._taken[places]], places = -np.inf, np.where(self._taken[places], -1, places)
        order = scores.argsort()  # of several values for one place, the last stays
        feature, best = np.full(len(known), -1), np.full(len(known), -np.inf)
        feature[asked[order]], best[asked[order]] = places[order], scores[order]
        return feature, best

    def _pairs(self, known: Rows, mz: Doubles) -> tuple[Ints, Ints, Doubles, Doubles]:
        keys = self._key(known["time_s"], known["charge"], mz)
        asked, places = all_pairs(self._keys, keys, mz * self._most_ppm * 1e-6)
        places = self._places[places]
        errors_ppm = 1e6 * (self._mz[places] / mz[asked] - 1) - self._offsets_ppm[places]
        errors_s = self.times_s[places] - known["time_s"][asked]
        fits = (np.abs(errors_ppm) <= _REACH * self._scatter_ppm) & (np.abs(errors_s) <= _REACH * self._scatter_s)
        fits &= ~(np.abs(self._features["faims_v"][places] - known["faims_v"][asked]) > 0)
        fits &= ~(np.abs(self._features["mobility"][places] - known["mobility"][asked]) > MOBILITY_TOLERANCE)
        return asked[fits], places[fits], errors_ppm[fits], errors_s[fits]

    def _key(self, times_s: Doubles, charge: Ints, mz: Doubles) -> Doubles:
        stretch: Doubles = np.floor(times_s / (2 * _REACH * self._scatter_s))
        return (stretch * _CHARGES + charge) * _MZ_SPAN + mz
