"""A run's matches as named columns, which is all that the final pass reads of them.

The rows are in order of seq, and a scan's further matches follow its first. The columns are those of a FeatureMatrix,
its `composition` and `family`, and:

    seq, rank           rank is 0 for a scan's first match
    peptide, proforma, proteins
    peptide_key         the same for all matches of one peptide
    target_key          the same for a target and the decoy that was made from it
    precursor_fit ...   the WEIGHTS, once the run is `calibrated`
"""

from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.chemistry.enzymes import Enzyme
from pepstream.engine.confidence.calibration import WEIGHTS, Calibration, confident
from pepstream.engine.confidence.inference import sequence_keys
from pepstream.engine.confidence.matrix import COLUMN, COLUMNS, FeatureMatrix, ion_kind
from pepstream.engine.results import Match, further_matches

Column = NDArray[Any]
Columns = Mapping[str, Column]  # it may read a column anew each time that one is asked for

FOLDS = 5
_MOST_EXAMPLES = 40_000
_CHUNK = 1024  # rows at a time, so that they stay in the cache


@dataclass(slots=True)
class Psm:
    """A scan's best match, and where in which run it was made."""

    run: str
    seq: int
    match: Match
    rt_s: float | None


def objects(values: Iterable[object]) -> Column:
    """A column of texts, or of tuples, which numpy would take for rows."""
    return np.fromiter(values, object)


def all_matches(psms: Iterable[Psm]) -> list[Match]:
    """That of each row."""
    return [each for psm in psms for each in (psm.match, *further_matches(psm.match))]


def match_columns(psms: Sequence[Psm], enzyme: Enzyme) -> dict[str, Column]:
    """`psms` are of one run, in order of seq."""
    matches = all_matches(psms)
    sizes = np.array([1 + len(further_matches(psm.match)) for psm in psms], np.int64)
    rank = np.arange(len(matches)) - np.repeat(sizes.cumsum() - sizes, sizes)
    times = np.repeat([psm.seq if psm.rt_s is None else psm.rt_s for psm in psms], sizes)
    matrix = FeatureMatrix.of(matches, times.tolist())
    matrix.rows[rank > 0, COLUMN["ion_kind"]] = [ion_kind(matches[row]) for row in np.flatnonzero(rank).tolist()]
    peptides = [match.peptide for match in matches]
    return {
        **{name: matrix[name] for name in COLUMNS},
        "composition": matrix.composition,
        "family": matrix.family,
        "seq": np.repeat(np.array([psm.seq for psm in psms], np.int64), sizes),
        "rank": rank,
        "peptide": objects(peptides),
        "proforma": objects(match.proforma for match in matches),
        "proteins": objects(match.proteins for match in matches),
        "peptide_key": sequence_keys(peptides) + matrix.decoy,
        "target_key": sequence_keys([enzyme.decoy(m.peptide) if m.decoy else m.peptide for m in matches]),
    }


def side_by_side(columns: Columns, names: Sequence[str], rows: Ints | slice = slice(None)) -> Doubles:
    """These columns as one table."""
    chosen = [columns[name][rows] for name in names]
    table = np.empty((len(chosen[0]), len(names)))
    for start in range(0, len(table), _CHUNK):
        table[start : start + _CHUNK] = np.array([column[start : start + _CHUNK] for column in chosen]).T
    return table


def thinned(chosen: Bools) -> Ints:
    """Evenly spaced rows among the chosen, as many as a model needs."""
    rows = np.flatnonzero(chosen)
    return rows[:: 1 + rows.size // _MOST_EXAMPLES]


def calibrated(*runs: Columns) -> list[Columns]:
    """With their WEIGHTS, from a mass offset and a gradient that these runs share.

    No peptide has a hand in the calibration that judges it.
    """
    names = *COLUMNS, "composition", "family", "rank"
    joined = runs[0] if len(runs) == 1 else {name: np.concatenate([run[name] for run in runs]) for name in names}
    matrix = FeatureMatrix(side_by_side(joined, COLUMNS), joined["composition"], joined["family"])
    weights, further = np.zeros((len(matrix), len(WEIGHTS))), joined["rank"] > 0
    folds = zip(_folds(matrix, np.flatnonzero(~further)), _folds(matrix, np.flatnonzero(further)), strict=True)
    for own, other in folds if len(matrix) else ():
        calibration = Calibration.fit(own.examples, own.sure)
        weights[own.test] = calibration.log_weights(matrix.take(own.test))
        if other.test.size:
            calibration = calibration.for_further(other.examples, other.sure)
            weights[other.test] = calibration.log_weights(matrix.take(other.test))
    parts = np.split(weights, np.cumsum([len(run["rank"]) for run in runs])[:-1])
    return [
        ChainMap(dict(zip(WEIGHTS, part.T, strict=True)), run)  # type: ignore[arg-type]  # only the first is written to
        for run, part in zip(runs, parts, strict=True)
    ]


@dataclass(slots=True)
class _Fold:
    examples: FeatureMatrix  # from the other folds
    sure: Bools  # of the examples
    test: Ints  # its own rows


def _folds(matrix: FeatureMatrix, rows: Ints) -> Iterator[_Fold]:
    sure, fold = confident(matrix["significance"][rows], matrix["decoy"][rows] > 0), matrix.family[rows] % FOLDS
    for held_out in range(FOLDS):
        train = thinned(fold != held_out)
        yield _Fold(matrix.take(rows[train]), sure[train], rows[fold == held_out])
