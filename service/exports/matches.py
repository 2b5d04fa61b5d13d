"""A run's matches with what the formats say of their scans: as objects, and as the columns that are kept of them.

The columns are those of the final pass, and those that `scan_columns` adds. What is of a scan stands in all its rows.
"""

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import cache
from typing import Self, TypeVar

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA
from pepstream.engine.confidence.columns import Column, Columns, Psm, all_matches, calibrated, match_columns, objects
from pepstream.engine.results import FEATURE_NAMES, ION_FEATURES, Match, Result, Verdict, further_matches, further_psms
from pepstream.engine.scan import Scan, SourceFile
from pepstream.engine.settings import Settings
from pepstream.service.store.columns import packed_columns

# The kind of a closed run's attachment. Count it up when a column changes: the runs' columns are then made again.
MATCHES = "matches-1"

_NONE = np.iinfo(np.int64).min  # stands for a scan's number or index
_PIECE = 2000  # rows made into objects at a time
_OF_A_MATCH = (
    *("peptide", "proforma", "charge", "proteins", "decoy", "xcorr", "delta_cn", "evalue", "mass_da", "ppm", "isotope"),
    *("missed_cleavages", "candidates"),
)

Number = TypeVar("Number", float, Doubles)


@dataclass(slots=True)
class ScanMatch(Psm):
    """A match with what the formats say of its scan. The peaks are let go."""

    number: int | None
    id: str | None
    precursor_mz: float
    file: SourceFile | None = None
    index: int | None = None
    delta_cn_star: float = 0.0  # the lead over the next candidate, if that is so alike that deltaCn looks past it
    live: Verdict | None = None  # of a stored run, on its way into the columns
    mark: str | None = None  # a reviewer's, on its way out of them

    @classmethod
    def of(cls, run: str, seq: int, scan: Scan, match: Match, live: Verdict | None = None) -> Self:
        assert scan.precursor
        lead = 1 - match.ranking[1][1] / match.xcorr if len(match.ranking) > 1 and match.xcorr > 0 else 1.0
        star = max(lead, 0.0) if lead < match.delta_cn - 1e-4 else 0.0
        origin = scan.number, scan.id, scan.precursor.mz, scan.file, scan.index
        return cls(run, seq, match, scan.rt_s, *origin, star, live)

    @classmethod
    def of_stored(cls, run: str, result: Result) -> Self:
        """For a result that has a match."""
        assert result.match
        return cls.of(run, result.seq, result.scan, result.match, result.verdict)

    @property
    def place(self) -> int:
        """From 1: in its file, or if that is not known, in its run."""
        return self.seq if self.index is None else self.index + 1

    @property
    def scan(self) -> int:
        """The source's own number, or where it has none the scan's place."""
        return self.place if self.number is None else self.number


def observed_mz(mass_da: Number, ppm: Number, isotope: Number, charge: Number) -> Number:
    """Of the ion that a match was made for."""
    return (mass_da * (1 + ppm / 1e6) + isotope * ISOTOPE_STEP_DA) / charge + PROTON_DA


def scan_columns(psms: Sequence[ScanMatch], settings: Settings) -> dict[str, Column]:
    """Of some scans of a run, in order of seq. Those of several calls can be joined end to end."""
    columns, matches = match_columns(psms, settings.enzyme), all_matches(psms)
    scan = np.cumsum(columns["rank"] == 0) - 1
    of_scans = {
        "rt": np.array([psm.rt_s for psm in psms], float),
        "number": np.array([_whole(psm.number) for psm in psms], np.int64),
        "index": np.array([_whole(psm.index) for psm in psms], np.int64),
        "id": objects(psm.id or "" for psm in psms),
        "file": objects(map(cache(lambda file: astuple(file) if file else ()), (psm.file for psm in psms))),
        "precursor_mz": np.array([psm.precursor_mz for psm in psms], float),
        "delta_cn_star": np.array([psm.delta_cn_star for psm in psms], float),
    }
    measured = np.array([match.measured for match in matches], bool)
    ion_features = np.zeros((len(matches), len(ION_FEATURES)), np.float32)
    for row in np.flatnonzero(measured).tolist():
        ion_features[row] = matches[row].features[len(FEATURE_NAMES) :]
    return {
        **columns,
        **{name: column[scan] for name, column in of_scans.items()},
        "evalue": np.array([match.evalue for match in matches], float),
        "mass_da": np.array([match.mass_da for match in matches], float),
        "candidates": np.array([match.candidates for match in matches], np.int64),
        "sites": objects(match.sites for match in matches),
        "measured": measured,
        "ion_features": ion_features,
        "accepted_live": np.array([each for psm in psms for each in _accepted_live(psm)], bool),
    }


def finished(columns: Columns, settings: Settings) -> Columns:
    """The `scan_columns` of a whole run, with all that the final pass can work out from that run alone."""
    return columns if settings.rescoring == "none" else calibrated(columns)[0]


def packed_matches(columns: Columns) -> bytes:
    """As the store keeps them."""
    return packed_columns(columns, repeated=("proteins", "file", "sites"))


def scan_numbers(columns: Columns) -> tuple[Column, Column]:
    """Each row's `ScanMatch.scan`, and its `index` or NaN."""
    number, index = columns["number"], columns["index"]
    place = np.where(index == _NONE, columns["seq"], index + 1)
    return np.where(number == _NONE, place, number), np.where(index == _NONE, np.nan, index)


def scan_matches(run: str, columns: Columns, marks: Mapping[int, str]) -> Iterator[ScanMatch]:
    """Objects again. The matches have no ranking."""
    whole = {name: columns[name].astype(np.int64) for name in ("charge", "isotope", "missed_cleavages")}
    columns = ChainMap({**whole, "decoy": columns["decoy"] > 0}, columns)  # type: ignore[arg-type]
    features = np.column_stack([*(columns[name].astype(np.float32) for name in FEATURE_NAMES), columns["ion_features"]])
    of_scans = "rank", "seq", "rt", "number", "id", "precursor_mz", "file", "index", "delta_cn_star"
    read = [columns[name] for name in (*of_scans, "measured", "sites", *_OF_A_MATCH)]
    source, psm, last = cache(lambda file: SourceFile(*file) if file else None), None, None
    for start in range(0, len(features), _PIECE):
        rows = zip(features[start:], *(column[start : start + _PIECE].tolist() for column in read), strict=False)
        for own, rank, seq, rt_s, number, name, mz, file, index, star, measured, sites, *values in rows:
            values += own if measured else own[: len(FEATURE_NAMES)], (), sites
            match = Match(*values)
            if rank and last:
                last.second = match
            else:
                if psm:
                    yield psm
                origin = _said(number), name or None, mz, source(file), _said(index)
                psm = ScanMatch(run, seq, match, rt_s if rt_s == rt_s else None, *origin, star, None, marks.get(seq))
            last = match
    if psm:
        yield psm


def _whole(number: int | None) -> int:
    return number if number is not None and _NONE < number < -_NONE else _NONE


def _said(number: int) -> int | None:
    return None if number == _NONE else number


def _accepted_live(psm: ScanMatch) -> list[bool]:
    verdicts = [psm.live, *(verdict for _, verdict in further_psms(psm.match, psm.live))]
    verdicts += [None] * (1 + len(further_matches(psm.match)) - len(verdicts))
    return [bool(verdict and verdict.accepted) for verdict in verdicts]
