"""All that is measured of a run. None of it depends on a verdict, so a project can add it up under its own."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.ms1.records import Rows
from pepstream.engine.quantities.amounts import PrecursorAmount, Quantities, ScanAmounts, known, known_heights
from pepstream.engine.quantities.labels import Label
from pepstream.engine.results import Match, Verdict, further_matches

Judged = tuple[int, Match, Verdict]  # a scan's seq, its first match and that one's verdict, each with its chain

# The store keeps both kinds of rows as they are. NaN is not measured, but a peak without mobility has 0.
PEAK = [
    ("area", "<f4"),
    ("apex_s", "<f4"),
    ("fwhm_s", "<f4"),
    ("points", "<i4"),
    ("faims_v", "<f4"),
    ("mobility", "<f4"),
]
PEAK_FIELDS = [name for name, _ in PEAK]
MATCH_PEAK = np.dtype([("seq", "<i8"), ("rank", "<i2"), *PEAK])
FEATURE = np.dtype([("mz", "<f4"), ("charge", "i1"), *PEAK])

_AMOUNT_FIELDS = ["precursor", "area", "apex_s", "fwhm_s", "points", "reporters"]
_RANKS = 1 << 15


class Ion(NamedTuple):
    """What names a precursor."""

    proforma: str
    charge: int
    peptide: str
    proteins: tuple[str, ...]

    @classmethod
    def of(cls, match: Match) -> Self:
        return cls(match.proforma, match.charge, match.peptide, match.proteins)


@dataclass(frozen=True, eq=False)
class Measurements(ScanAmounts):
    """A run's scans, the chromatographic peak of each target match, and its features."""

    peaks: Rows  # of MATCH_PEAK, in order of seq and rank; a scan's first match has rank 0
    features: Rows  # of FEATURE: all that were traced, identified or not
    has_ms1: bool

    def of_precursors(self, seq: Ints, rank: Ints, precursor: Ints) -> Rows:
        """Add up the accepted matches, each given by its scan, its rank there and a number for its precursor.

        Returns a row of `precursor_amounts_type` for each number, in ascending order.
        """
        numbers, row = np.unique(precursor, return_inverse=True)
        rows = precursor_rows(numbers, self.label)
        found, place = found_in(_keys(self.peaks["seq"], self.peaks["rank"]), _keys(seq, rank))
        order = np.lexsort((place, -np.nan_to_num(self.peaks["area"][place]), row[found]))
        largest = order[np.diff(row[found][order], prepend=-1) > 0]
        for name in PEAK_FIELDS:
            rows[name][row[found[largest]]] = self.peaks[name][place[largest]]
        if self.label:
            firsts = np.flatnonzero(rank == 0)
            found, place = self._with_reporters(seq[firsts])
            rows["reporters"][row[firsts[found]]] = 0
            np.add.at(rows["reporters"], row[firsts[found]], self.scans["reporters"][place])
        return rows

    def under(self, judged: Iterable[Judged]) -> Quantities:
        """Under these verdicts on the run's scans, in any order."""
        ions: dict[Ion, int] = {}
        accepted = [
            (seq, rank, ions.setdefault(Ion.of(match), len(ions)))
            for seq, first, verdict in judged
            for rank, (match, is_accepted) in enumerate(chain_of(first, verdict))
            if is_accepted
        ]
        return self.of_ions(list(ions), *np.array(accepted, np.int64).reshape(-1, 3).T)

    def of_ions(self, ions: Sequence[Ion], seq: Ints, rank: Ints, places: Ints) -> Quantities:
        """As `of_precursors`, with each match's place in `ions` for its number."""
        rows = self.of_precursors(seq, rank, places)
        precursors = [_amount(ions[place], *values) for place, *values in rows[_AMOUNT_FIELDS].tolist()]
        return Quantities(self.label, self.reporter_level, self.notes_on(rows, seq[rank == 0]), self.scans, precursors)

    def notes_on(self, rows: Rows, accepted_seq: Ints) -> list[str]:
        """The run's `notes`, and what these rows of `of_precursors` and these accepted scans lack."""
        notes = list(self.notes)
        if self.has_ms1 and (missing := int(np.isnan(rows["area"]).sum())):
            notes.append(
                f"Accepted precursors without an area, as no MS1 scan near their time shows their monoisotopic peak: "
                f"{missing:,} of {len(rows):,}."
            )
        if self.reporter_level == 3 and (missing := len(accepted_seq) - len(self._with_reporters(accepted_seq)[0])):
            notes.append(f"Accepted scans without reporter ions, as they have no MS3 scan: {missing:,}.")
        return notes

    def _with_reporters(self, seq: Ints) -> tuple[Ints, Ints]:
        found, place = found_in(self._seqs, seq)
        measured = ~np.isnan(self.scans["reporters"][place, 0])
        return found[measured], place[measured]


def precursor_amounts_type(label: Label | None) -> np.dtype[np.void]:
    """A precursor in one run. The last two fields are filled in across runs."""
    reporters = "reporters", "f8", (len(label.channels) if label else 0,)
    return np.dtype([("precursor", "i4"), *PEAK, reporters, ("aligned_s", "f4"), ("transfer_q", "f4")])


def precursor_rows(numbers: Ints, label: Label | None) -> Rows:
    """Rows for these precursors, with nothing measured."""
    rows = np.zeros(len(numbers), precursor_amounts_type(label))
    rows["precursor"] = numbers
    for name in ("area", "apex_s", "fwhm_s", "faims_v", "mobility", "reporters", "aligned_s", "transfer_q"):
        rows[name] = np.nan
    return rows


def chain_of(first: Match, verdict: Verdict | None) -> Iterator[tuple[Match, bool]]:
    """Each of a scan's matches, and whether it is accepted."""
    for match in (first, *further_matches(first)):
        yield match, verdict is not None and verdict.accepted
        verdict = verdict and verdict.second


def _amount(ion: Ion, area: float, apex_s: float, fwhm_s: float, points: int, heights: Doubles) -> PrecursorAmount:
    peak = known(area), known(apex_s), known(fwhm_s), points
    return PrecursorAmount(ion.proforma, ion.charge, ion.peptide, ion.proteins, *peak, known_heights(heights))


def _keys(seq: Ints, rank: Ints) -> Ints:
    return seq.astype(np.int64) * _RANKS + rank


def found_in(ascending: Ints, wanted: Ints) -> tuple[Ints, Ints]:
    """Which of `wanted` are there, and where."""
    place = ascending.searchsorted(wanted)
    found = np.flatnonzero(place < len(ascending))
    found = found[ascending[place[found]] == wanted[found]]
    return found, place[found]
