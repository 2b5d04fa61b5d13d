"""The final verdicts on one or more whole runs. They depend on the matches alone, not on what happened live."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.chemistry.enzymes import Enzyme
from pepstream.engine.confidence.calibration import WEIGHTS, Calibration, confident
from pepstream.engine.confidence.inference import BestPsms, PeptideId, ProteinGroup, infer, peptide_key
from pepstream.engine.confidence.matrix import FeatureMatrix
from pepstream.engine.confidence.qvalues import EVALUE, control, wrong_targets_among
from pepstream.engine.confidence.rescoring import FEWEST_DECOYS, FEWEST_TARGETS, Rescorer, squash
from pepstream.engine.database.proteome import Protein
from pepstream.engine.results import Match, Verdict, further_matches
from pepstream.engine.settings import Settings

_FOLDS = 5
_MOST_EXAMPLES = 40_000
_SHORTEST_RUN = 50  # runs with fewer matches are calibrated together


@dataclass(slots=True)
class Psm:
    """A scan's best match, and where in which run it was made."""

    run: str
    seq: int
    match: Match
    rt_s: float | None


@dataclass(slots=True)
class Report:
    """What the final pass gives."""

    verdicts: list[Verdict]  # one for each Psm, in the order given
    peptides: list[PeptideId]
    proteins: list[ProteinGroup]
    notes: list[str]  # fallbacks that the user should know of
    rule: str  # that of the PSMs


@dataclass(slots=True)
class _Competition:
    verdicts: list[Verdict]
    scores: Doubles
    significance: Doubles
    passed: Bools
    wrong_targets: float
    rescored: bool
    rule: str


@dataclass(slots=True)
class _Matches:
    significance: Doubles
    decoy: Bools
    family: Ints
    features: Doubles = field(default_factory=lambda: np.empty((0, 0)))


@dataclass(slots=True)
class _Fold:
    examples: FeatureMatrix  # from the other folds
    sure: Bools  # of the examples
    test: Ints  # its own rows


@contextmanager
def _without_collection() -> Iterator[None]:
    """The pass makes many objects and no cycles, and each collection would visit every match of the run."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collection()
def finalize(
    psms: Sequence[Psm],
    proteins: Mapping[str, Protein],
    settings: Settings,
    enzymes: Mapping[str, Enzyme] | None = None,
) -> Report:
    """One FDR over all `psms`, in whatever order they come.

    `proteins` are targets, by name. `enzymes` are by run, for runs that were not searched with that of `settings`.
    """
    order = sorted(range(len(psms)), key=lambda i: (psms[i].run, psms[i].seq))
    firsts = [psms[i] for i in order]
    further = [Psm(psm.run, psm.seq, each, psm.rt_s) for psm in firsts for each in further_matches(psm.match)]
    first, second = competitions = _compete(firsts, further, settings)
    waiting = iter(second.verdicts)
    for psm, verdict in zip(firsts, first.verdicts, strict=True):
        match = psm.match
        while match.second:
            verdict.second = next(waiting)
            match, verdict = match.second, verdict.second
    wrong_targets = first.wrong_targets + second.wrong_targets * bool(further)
    best_psms = _best_psms(firsts + further, competitions, enzymes or {}, settings.enzyme)
    peptides, groups = infer(best_psms, wrong_targets, proteins, settings.fdr)

    notes = []
    if psms and not first.rescored and settings.rescoring != "none":
        notes.append(
            f"Too little data to learn a score, which takes {FEWEST_TARGETS} confident targets and {FEWEST_DECOYS} "
            "decoys in each training set: matches are ranked by E-value."
        )
    levels: dict[str, Sequence[Verdict | PeptideId | ProteinGroup]]
    levels = {"PSMs": first.verdicts, "peptides": peptides, "proteins": groups}
    if on_evalues := [name for name, entries in levels.items() if entries and entries[0].rule == EVALUE]:
        notes.append(
            f"Too few identifications for target-decoy competition at {100 * settings.fdr:g}% FDR: the q-values of "
            f"{', '.join(on_evalues)} rest on E-values."
        )
    return Report([first.verdicts[place] for place in np.argsort(order).tolist()], peptides, groups, notes, first.rule)


def _compete(firsts: Sequence[Psm], further: Sequence[Psm], settings: Settings) -> tuple[_Competition, _Competition]:
    """Far more further matches are wrong, so they must not hide among the first ones, and have no say about those."""
    matrices = [_matrix(firsts, further=False), _matrix(further, further=True)]
    kinds = [_Matches(each["significance"].copy(), each.decoy, each.family) for each in matrices]
    learned: list[Doubles | None] = [None, None]
    if settings.rescoring != "none":
        weights = _held_out_weights(matrices[0], matrices[1], [psm.run for psm in (*firsts, *further)])
        for kind, own in zip(kinds, weights, strict=True):
            kind.significance += own.sum(axis=1)
            kind.features = squash(matrices.pop(0).rows, own)  # on a long run a matrix is as large as all that follows
        rescorers = _held_out_rescorers(kinds[0], settings.rescoring == "neural")
        for_further = _held_out_rescorers(kinds[1], settings.rescoring == "neural") or rescorers
        learned = [_scores(kinds[0], rescorers), _scores(kinds[1], for_further)]
    return _controlled(kinds[0], learned[0], settings), _controlled(kinds[1], learned[1], settings)


def _matrix(psms: Sequence[Psm], further: bool) -> FeatureMatrix:
    times = [psm.seq if psm.rt_s is None else psm.rt_s for psm in psms]
    return FeatureMatrix.of([psm.match for psm in psms], times, further)


def _controlled(matches: _Matches, learned: Doubles | None, settings: Settings) -> _Competition:
    significance, decoy = matches.significance, matches.decoy
    scores = significance if learned is None else learned
    wrong_targets = wrong_targets_among(significance, decoy)
    outcome = control(scores, significance, decoy, wrong_targets, settings.fdr)
    passed = outcome.q_values <= settings.fdr
    columns = outcome.scores.tolist(), outcome.q_values.tolist(), (passed & ~decoy).tolist()
    verdicts = list(map(Verdict, *columns, repeat(outcome.rule)))
    return _Competition(verdicts, scores, significance, passed, wrong_targets, learned is not None, outcome.rule)


def _best_psms(
    psms: Sequence[Psm], competitions: Sequence[_Competition], enzymes: Mapping[str, Enzyme], usual: Enzyme
) -> BestPsms:
    """One for each peptide. `psms` are those of the competitions, in turn. Of equal scores the first wins."""
    numbers: dict[str, int] = {}
    peptide = np.array([numbers.setdefault(peptide_key(psm.match), len(numbers)) for psm in psms], np.int64)
    scores = np.concatenate([each.scores for each in competitions])
    order = np.lexsort((-scores, peptide))
    starts = np.flatnonzero(np.diff(peptide[order], prepend=-1))
    significance = np.maximum.reduceat(np.concatenate([each.significance for each in competitions])[order], starts)
    spectra = np.add.reduceat(np.concatenate([each.passed for each in competitions])[order], starts)
    best = [psms[place] for place in order[starts].tolist()]
    searched_with = [enzymes.get(psm.run, usual) for psm in best]
    return BestPsms([psm.match for psm in best], searched_with, scores[order[starts]], significance, spectra)


def _thinned(chosen: Bools) -> Ints:
    rows = np.flatnonzero(chosen)
    return rows[:: 1 + rows.size // _MOST_EXAMPLES]


def _held_out_weights(firsts: FeatureMatrix, further: FeatureMatrix, runs: Sequence[str]) -> tuple[Doubles, Doubles]:
    """Each run has its own mass offset and gradient, and no peptide has a hand in those that judge it.

    `runs` are those of the first matches, and then those of the further ones.
    """
    numbers = {name: number for number, name in enumerate(dict.fromkeys(runs))}
    run = np.array([numbers[name] for name in runs], np.int64)
    run[np.bincount(run[: len(firsts)])[run] < _SHORTEST_RUN] = -1
    weights = np.zeros((len(firsts), len(WEIGHTS))), np.zeros((len(further), len(WEIGHTS)))
    for number in np.unique(run):
        rows, more = (np.flatnonzero(each) for each in np.split(run == number, [len(firsts)]))
        for own, other in zip(_folds(firsts, rows), _folds(further, more), strict=True):
            calibration = Calibration.fit(own.examples, own.sure)
            weights[0][own.test] = calibration.log_weights(firsts.take(own.test))
            if other.test.size:
                calibration = calibration.for_further(other.examples, other.sure)
                weights[1][other.test] = calibration.log_weights(further.take(other.test))
    return weights


def _folds(matrix: FeatureMatrix, rows: Ints) -> Iterator[_Fold]:
    sure, fold = confident(matrix["significance"][rows], matrix["decoy"][rows] > 0), matrix.family[rows] % _FOLDS
    for held_out in range(_FOLDS):
        train = _thinned(fold != held_out)
        yield _Fold(matrix.take(rows[train]), sure[train], rows[fold == held_out])


def _held_out_rescorers(matches: _Matches, neural: bool) -> list[Rescorer] | None:
    """One for each fold, or None if any has too little to learn from."""
    features, plain, decoy, family = matches.features, matches.significance, matches.decoy, matches.family
    rescorers = []
    for held_out in range(_FOLDS):
        train = _thinned(family % _FOLDS != held_out)
        if (rescorer := Rescorer.fit(features[train], plain[train], decoy[train], family[train], neural)) is None:
            return None
        rescorers.append(rescorer)
    return rescorers


def _scores(matches: _Matches, rescorers: list[Rescorer] | None) -> Doubles | None:
    if rescorers is None:
        return None
    fold, scores = matches.family % _FOLDS, np.empty(len(matches.family))
    for held_out, rescorer in enumerate(rescorers):
        scores[fold == held_out] = rescorer.score(matches.features[fold == held_out])
    return scores
