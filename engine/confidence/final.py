"""The final verdicts on one or more whole runs. They depend on the matches alone, not on what happened live."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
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
from pepstream.engine.results import Match, Verdict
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
    first = _compete(firsts, settings)
    competitions = [first]
    seconds = [Psm(psm.run, psm.seq, psm.match.second, psm.rt_s) for psm in firsts if psm.match.second]
    if seconds:  # far more of them are wrong, so they must not hide among the first peptides
        second = _compete(seconds, settings)
        competitions.append(second)
        owners = (verdict for psm, verdict in zip(firsts, first.verdicts, strict=True) if psm.match.second)
        for owner, verdict in zip(owners, second.verdicts, strict=True):
            owner.second = verdict
    best_psms = _best_psms(firsts + seconds, competitions, enzymes or {}, settings.enzyme)
    peptides, groups = infer(best_psms, sum(each.wrong_targets for each in competitions), proteins, settings.fdr)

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


def _compete(psms: Sequence[Psm], settings: Settings) -> _Competition:
    matrix = FeatureMatrix.of([psm.match for psm in psms], [psm.seq if psm.rt_s is None else psm.rt_s for psm in psms])
    decoy, family = matrix.decoy, matrix.family
    significance, learned = matrix["significance"].copy(), None
    if settings.rescoring != "none":
        weights = _held_out_weights(matrix, family % _FOLDS, [psm.run for psm in psms])
        significance = significance + weights.sum(axis=1)
        features = squash(matrix.rows, weights)
        del matrix  # on a long run it is as large as all that follows
        learned = _held_out_scores(features, significance, decoy, family, settings.rescoring == "neural")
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


def _held_out_weights(matrix: FeatureMatrix, fold: Ints, runs: Sequence[str]) -> Doubles:
    """Each run has its own mass offset and gradient, and no peptide has a hand in those that judge it."""
    numbers = {name: number for number, name in enumerate(dict.fromkeys(runs))}
    run = np.array([numbers[name] for name in runs], np.int64)
    run[np.bincount(run)[run] < _SHORTEST_RUN] = -1
    weights = np.zeros((len(matrix), len(WEIGHTS)))
    for number in np.unique(run):
        rows = np.flatnonzero(run == number)
        sure = confident(matrix["significance"][rows], matrix["decoy"][rows] > 0)
        for held_out in range(_FOLDS):
            train, test = _thinned(fold[rows] != held_out), rows[fold[rows] == held_out]
            calibration = Calibration.fit(matrix.take(rows[train]), sure[train])
            weights[test] = calibration.log_weights(matrix.take(test))
    return weights


def _held_out_scores(features: Doubles, plain: Doubles, decoy: Bools, family: Ints, neural: bool) -> Doubles | None:
    fold, scores = family % _FOLDS, np.empty(len(features))
    for held_out in range(_FOLDS):
        train = _thinned(fold != held_out)
        rescorer = Rescorer.fit(features[train], plain[train], decoy[train], family[train], neural)
        if rescorer is None:
            return None
        scores[fold == held_out] = rescorer.score(features[fold == held_out])
    return scores
