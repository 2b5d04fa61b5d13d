"""Matches as a table of numbers.

A decoy has its target's composition, mass and ends. Only such properties, and the spectrum, go into the table:
what else is known of a protein, or which residue comes first, would tell a decoy from a wrong target.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pepstream.engine.arrays import Bools, Doubles, Floats, Ints
from pepstream.engine.confidence.retention import anagram_keys, compositions
from pepstream.engine.results import FEATURE_NAMES, Match

COLUMNS = (
    *FEATURE_NAMES,
    *("significance", "xcorr", "delta_cn", "near_tie", "length", "log_candidates", "missed_cleavages", "cysteines"),
    *("charge", "excess_charge", "spare_bases", "isotope", "ppm", "time", "decoy"),
)
COLUMN = {name: place for place, name in enumerate(COLUMNS)}
_FEATURES = len(FEATURE_NAMES)
_HALF_A_PEAK = 0.125  # in XCorr
_WITHOUT_MODS = str.maketrans("", "", "[]+-.0123456789")
_NO_FEATURES = np.zeros(_FEATURES, np.float32)


def significance_of(match: Match) -> float:
    """-log10 of the E-value, kept finite."""
    return -math.log10(max(match.evalue, 1e-30)) if match.evalue < 1e3 else -3.0


def _features(match: Match) -> Floats:
    return match.features if len(match.features) == _FEATURES else _NO_FEATURES  # not every scoring mode has them


def _near_tie(match: Match) -> float:
    """1 if another sequence scores the same, falling to 0 over half a peak. deltaCn looks past similar sequences."""
    for proforma, xcorr, _ in match.ranking[1:]:
        if match.xcorr - xcorr >= _HALF_A_PEAK:
            break
        if proforma.translate(_WITHOUT_MODS) != match.peptide:
            return 1 - (match.xcorr - xcorr) / _HALF_A_PEAK
    return 0.0


def _properties(match: Match, time: float) -> tuple[float, ...]:
    count = match.peptide.count
    excess_charge = match.charge - 1 - count("K") - count("R") - count("H")  # protons without a basic site
    return (
        significance_of(match),
        match.xcorr,
        match.delta_cn,
        _near_tie(match),
        len(match.peptide),
        math.log1p(match.candidates),
        match.missed_cleavages,
        count("C"),
        match.charge,
        excess_charge if excess_charge > 0 else 0,
        -excess_charge if excess_charge < 0 else 0,
        match.isotope,
        match.ppm,
        time,
        match.decoy,
    )


def row_of(match: Match, time: float) -> list[float]:
    """The match's COLUMNS."""
    row: list[float] = _features(match).tolist()
    row += _properties(match, time)
    return row


@dataclass(frozen=True, slots=True)
class FeatureMatrix:
    """`time` is the retention time, or where there is none the scan's position in its run."""

    rows: Doubles
    composition: Floats
    family: Ints  # shared by the spectra of a peptide in any modified form, and by those of its decoy

    @classmethod
    def from_rows(cls, rows: Doubles, proformas: Sequence[str]) -> Self:
        composition = compositions(proformas)
        return cls(np.where(np.isfinite(rows), rows, 0), composition, anagram_keys(composition))

    @classmethod
    def of(cls, matches: Sequence[Match], times: Sequence[float]) -> Self:
        rows = np.empty((len(matches), len(COLUMNS)))
        for row, match, time in zip(rows, matches, times, strict=True):
            row[:] = row_of(match, time)
        return cls.from_rows(rows, [match.proforma for match in matches])

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> Doubles:
        return self.rows[:, COLUMN[name]]

    @property
    def decoy(self) -> Bools:
        return self["decoy"] > 0

    def take(self, which: Bools | Ints) -> Self:
        return type(self)(self.rows[which], self.composition[which], self.family[which])
