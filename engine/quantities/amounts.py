"""The quantities of a run's accepted precursors and proteins."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.ms1.records import Rows
from pepstream.engine.quantities.labels import Label
from pepstream.engine.results import Match


@dataclass(frozen=True, slots=True)
class PrecursorAmount:
    """A peptidoform at one charge. If its scans fell on several chromatographic peaks, the largest counts."""

    proforma: str
    charge: int
    peptide: str
    proteins: tuple[str, ...]
    area: float | None  # of all isotopes, in intensity times seconds; None if MS1 does not show it
    apex_s: float | None
    fwhm_s: float | None
    points: int
    reporters: tuple[float, ...] | None  # as measured, summed over the scans in which it is the first match


@dataclass(frozen=True, slots=True)
class ProteinAmount:
    """The sums over the precursors of the peptides that no other group has."""

    area: float | None
    precursors: int  # those with an area
    reporters: tuple[float, ...] | None


@dataclass(frozen=True, slots=True)
class ScanAmount:
    """What was measured for one MS2 scan. None where that was not possible."""

    purity: float | None
    reporters: tuple[float, ...] | None  # heights as measured, in the order of the label's channels
    sps_explained: float | None  # the share of its MS3's notches


@dataclass(frozen=True, eq=False)
class ScanAmounts:
    """What was measured of a run's MS2 scans."""

    label: Label | None
    reporter_level: int  # 3 if the run has MS3 scans, else 2
    notes: list[str]  # what could not be measured, and why
    scans: Rows  # seq, purity, sps and reporters, in order of seq; NaN where not measured

    def of_scan(self, seq: int) -> ScanAmount:
        place = self._seqs.searchsorted(seq)
        if place == len(self._seqs) or self._seqs[place] != seq:
            return ScanAmount(None, None, None)
        row = self.scans[place]
        return ScanAmount(known(float(row["purity"])), known_heights(row["reporters"]), known(float(row["sps"])))

    @cached_property
    def _seqs(self) -> Ints:
        return np.ascontiguousarray(self.scans["seq"])  # or each search would copy them


@dataclass(frozen=True, eq=False)
class Quantities(ScanAmounts):
    """A run's quantities under one set of verdicts."""

    precursors: list[PrecursorAmount]

    def of_unique(self, groups: Iterable[Iterable[str]]) -> list[ProteinAmount]:
        """For each group of peptides, the sums over those that are in no other. I equals L."""
        groups = list(groups)
        members: list[list[PrecursorAmount]] = [[] for _ in groups]
        for peptide, place in sole_holders(groups).items():
            members[place] += self.of_peptide(peptide)
        return [_total(own) for own in members]

    def of_peptide(self, peptide: str) -> Sequence[PrecursorAmount]:
        """The precursors of a sequence, in all its charges and modified forms. I equals L."""
        return self._by_peptide.get(fold_isoleucine(peptide), ())

    def of_match(self, match: Match) -> PrecursorAmount | None:
        """None unless some match of that precursor is accepted."""
        own = self.of_peptide(match.peptide)
        return next((each for each in own if (each.proforma, each.charge) == (match.proforma, match.charge)), None)

    def total(self, peptide: str) -> ProteinAmount:
        """The sums over a sequence's precursors."""
        return _total(self.of_peptide(peptide))

    @cached_property
    def _by_peptide(self) -> dict[str, list[PrecursorAmount]]:
        found: dict[str, list[PrecursorAmount]] = {}
        for precursor in self.precursors:
            found.setdefault(fold_isoleucine(precursor.peptide), []).append(precursor)
        return found


def sole_holders(groups: Iterable[Iterable[str]]) -> dict[str, int]:
    """For each peptide that only one of these groups has, that group's place. The keys have L for I."""
    holders: dict[str, int] = {}
    for place, own in enumerate(groups):
        for peptide in map(fold_isoleucine, own):
            holders[peptide] = place if holders.get(peptide, place) == place else -1
    return {peptide: place for peptide, place in holders.items() if place >= 0}


def scan_amounts_type(label: Label | None) -> np.dtype[np.void]:
    """That of `Quantities.scans`. The store keeps these rows as they are."""
    channels = len(label.channels) if label else 0
    return np.dtype([("seq", "<i8"), ("purity", "<f4"), ("sps", "<f4"), ("reporters", "<f4", (channels,))])


def known(value: float) -> float | None:
    return None if math.isnan(value) else value


def known_heights(heights: Doubles) -> tuple[float, ...] | None:
    values = tuple(heights.tolist())
    return values if values and not math.isnan(values[0]) else None


def _total(precursors: Iterable[PrecursorAmount]) -> ProteinAmount:
    own = list(precursors)
    areas = [each.area for each in own if each.area is not None]
    reporters = None
    if rows := [each.reporters for each in own if each.reporters]:
        reporters = known_heights(np.sum(rows, axis=0))
    return ProteinAmount(math.fsum(areas) if areas else None, len(areas), reporters)
