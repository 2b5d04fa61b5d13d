"""Matches as a table of numbers.

A decoy has its target's composition, mass and ends. Only such properties, and the spectrum, go into the table:
what else is known of a protein, or which residue comes first, would tell a decoy from a wrong target.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Self

import numpy as np

from pepstream.engine.arrays import Bools, Doubles, Floats, Ints
from pepstream.engine.confidence.retention import KIND_OF_LETTER, RESIDUE_KINDS, anagram_keys, compositions
from pepstream.engine.results import FEATURE_NAMES, Candidate, Match

COLUMNS = (
    *FEATURE_NAMES,
    *("significance", "xcorr", "delta_cn", "near_tie", "length", "log_candidates", "missed_cleavages", "cysteines"),
    *("charge", "excess_charge", "spare_bases", "isotope", "ppm", "time", "decoy", "ion_kind"),
)
COLUMN = {name: place for place, name in enumerate(COLUMNS)}
_FEATURES = len(FEATURE_NAMES)
_AS_IN_THE_MATCH = ("xcorr", "delta_cn", "missed_cleavages", "charge", "isotope", "ppm", "decoy")
_CHUNK = 512  # matches turned into rows at a time, so that they stay in the cache
_HALF_A_PEAK = 0.125  # in XCorr
_WITHOUT_MODS = str.maketrans("", "", "[]+-.0123456789")
_NO_FEATURES = np.zeros(_FEATURES, np.float32)
FIRST, BLIND = 0, 1  # values of `ion_kind`; the higher ones are for further matches whose precursor was measured
_SHARES, _GOOD_FIT = (0.05, 0.2), 0.97  # about the thirds, and the half, of real envelopes


def significance_of(evalue: float) -> float:
    """-log10 of the E-value, kept finite."""
    return -math.log10(max(evalue, 1e-30)) if evalue < 1e3 else -3.0


def _features(match: Match) -> Floats:
    features = match.features
    return features[:_FEATURES] if len(features) >= _FEATURES else _NO_FEATURES  # not every scoring mode has them


def ion_kind(further: Match) -> int:
    """What MS1 shows of a further match's precursor, in so few classes that a short run can weigh each."""
    if not further.measured:
        return BLIND
    share, fit, selected = further.features[_FEATURES:].tolist()
    return BLIND + 1 + (0 if selected else 1 + 2 * bisect(_SHARES, share) + int(fit >= _GOOD_FIT))


def near_rival(match: Match) -> Candidate | None:
    """The best other sequence, if it scores within half a peak of the match."""
    for candidate in match.ranking[1:]:
        proforma, xcorr, _ = candidate
        if match.xcorr - xcorr >= _HALF_A_PEAK:
            break
        if (proforma.translate(_WITHOUT_MODS) if "[" in proforma else proforma) != match.peptide:
            return candidate
    return None


def near_tie(match: Match) -> float:
    """1 if another sequence scores the same, falling to 0 over half a peak. deltaCn looks past similar sequences."""
    rival = near_rival(match)
    return 1 - (match.xcorr - rival[1]) / _HALF_A_PEAK if rival else 0.0


def _fill(rows: Doubles, matches: Sequence[Match], times: Sequence[float], composition: Floats, further: bool) -> None:
    def each(name: str) -> list[Any]:
        return list(map(attrgetter(name), matches))

    columns: dict[str, Any] = {name: each(name) for name in _AS_IN_THE_MATCH}
    basic_sites = 1 + composition[:, KIND_OF_LETTER[list(b"KRH")]].sum(axis=1)
    excess_charge = np.array(columns["charge"]) - basic_sites
    columns |= {
        "significance": list(map(significance_of, each("evalue"))),
        "near_tie": list(map(near_tie, matches)),
        "length": list(map(len, each("peptide"))),
        "log_candidates": list(map(math.log1p, each("candidates"))),
        "cysteines": composition[:, KIND_OF_LETTER[ord("C")]],
        "excess_charge": np.maximum(excess_charge, 0),
        "spare_bases": np.maximum(0 - excess_charge, 0),
        "time": times,
        "ion_kind": list(map(ion_kind, matches)) if further else FIRST,
    }
    rows[:, :_FEATURES] = np.concatenate([*map(_features, matches)]).reshape(len(matches), -1)
    for name in COLUMNS[_FEATURES:]:
        rows[:, COLUMN[name]] = columns[name]
    rows[~np.isfinite(rows)] = 0


@dataclass(frozen=True, slots=True)
class FeatureMatrix:
    """`time` is the retention time, or where there is none the scan's position in its run."""

    rows: Doubles
    composition: Floats
    family: Ints  # shared by the spectra of a peptide in any modified form, and by those of its decoy

    @classmethod
    def of(cls, matches: Sequence[Match], times: Sequence[float], further: bool = False) -> Self:
        """A row of COLUMNS for each first match, or for each `further` one. What is not finite becomes 0."""
        rows, composition = np.empty((len(matches), len(COLUMNS))), np.empty((len(matches), RESIDUE_KINDS), np.float32)
        for start in range(0, len(matches), _CHUNK):
            part = slice(start, start + _CHUNK)
            composition[part] = compositions([match.proforma for match in matches[part]])
            _fill(rows[part], matches[part], times[part], composition[part], further)
        return cls(rows, composition, anagram_keys(composition))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> Doubles:
        return self.rows[:, COLUMN[name]]

    @property
    def decoy(self) -> Bools:
        return self["decoy"] > 0

    def take(self, which: Bools | Ints) -> Self:
        return type(self)(self.rows[which], self.composition[which], self.family[which])
