"""The final verdicts on one or more whole runs. They depend on the matches alone, not on what happened live.

`judge` goes through the runs' columns a few times, one run after another, and holds only a few numbers for each match.
"""

import gc
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike

from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.chemistry.enzymes import Enzyme
from pepstream.engine.confidence.calibration import WEIGHTS
from pepstream.engine.confidence.columns import (
    FOLDS,
    Column,
    Columns,
    Psm,
    calibrated,
    match_columns,
    objects,
    side_by_side,
    thinned,
)
from pepstream.engine.confidence.inference import Candidates, PeptideId, Peptides, ProteinGroup, infer_from
from pepstream.engine.confidence.qvalues import EVALUE, control, wrong_targets_among
from pepstream.engine.confidence.rescoring import FEATURES, FEWEST_DECOYS, FEWEST_TARGETS, Rescorer, squashed
from pepstream.engine.database.proteome import Protein
from pepstream.engine.results import Verdict
from pepstream.engine.settings import Settings

__all__ = ["UNLEARNED", "Judgement", "Psm", "Report", "Verdicts", "finalize", "judge", "without_collection"]

UNLEARNED = (
    f"Too little data to learn a score, which takes {FEWEST_TARGETS} confident targets and {FEWEST_DECOYS} "
    "decoys in each training set: matches are ranked by E-value."
)
_SHORTEST_RUN = 50  # runs with fewer matches are calibrated together
_HELD = np.bool_, np.bool_, np.int32, np.uint64, np.float64  # the types of the columns of _Matches


@dataclass(slots=True)
class Report:
    """What the final pass gives, as objects."""

    verdicts: list[Verdict]  # one for each Psm, in the order given
    peptides: list[PeptideId]
    proteins: list[ProteinGroup]
    notes: list[str]  # fallbacks that the user should know of
    rule: str  # that of the PSMs


@dataclass(frozen=True, slots=True)
class Verdicts:
    """One for each row of a run's columns."""

    further: Bools
    scores: Doubles
    q_values: Doubles
    accepted: Bools
    rules: tuple[str, str]  # of the first matches, and of the further ones

    def chains(self) -> list[Verdict]:
        """One for each scan, with those on its further matches as its `second`."""
        rules = map(self.rules.__getitem__, self.further.tolist())
        verdicts = list(map(Verdict, self.scores.tolist(), self.q_values.tolist(), self.accepted.tolist(), rules))
        for row in np.flatnonzero(self.further).tolist():
            verdicts[row - 1].second = verdicts[row]
        return [verdicts[row] for row in np.flatnonzero(~self.further).tolist()]


@dataclass(frozen=True, slots=True)
class Judgement:
    """What the final pass gives, as columns."""

    verdicts: Mapping[str, Verdicts]  # by run
    peptides: Peptides
    groups: list[ProteinGroup]
    notes: list[str]
    rule: str
    rescored: bool  # whether a score was learned

    def report(self) -> Report:
        """The verdicts are in the order of the runs, and of seq."""
        with without_collection():
            verdicts = [verdict for each in self.verdicts.values() for verdict in each.chains()]
            return Report(verdicts, list(self.peptides), self.groups, list(self.notes), self.rule)


@contextmanager
def without_collection() -> Iterator[None]:
    """For work that makes many objects and no cycles: each collection would visit every match of the run."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@without_collection()
def finalize(
    psms: Sequence[Psm],
    proteins: Mapping[str, Protein],
    settings: Settings,
    enzymes: Mapping[str, Enzyme] | None = None,
) -> Report:
    """`judge`, for `psms` of any runs in any order."""
    order = sorted(range(len(psms)), key=lambda i: (psms[i].run, psms[i].seq))
    by_run = defaultdict(list)
    for place in order:
        by_run[psms[place].run].append(psms[place])
    runs = {run: match_columns(own, (enzymes or {}).get(run, settings.enzyme)) for run, own in by_run.items()}
    report = judge(runs or {"": match_columns([], settings.enzyme)}, proteins, settings, enzymes).report()
    report.verdicts = [report.verdicts[place] for place in np.argsort(order).tolist()]
    return report


@without_collection()
def judge(
    runs: Mapping[str, Columns],
    proteins: Mapping[str, Protein],
    settings: Settings,
    enzymes: Mapping[str, Enzyme] | None = None,
) -> Judgement:
    """One FDR, and one set of peptides and protein groups, over one run or more. Their order has no effect.

    `proteins` are targets, by name. `enzymes` are by run, for runs that were not searched with that of `settings`.
    """
    names, rescoring = sorted(runs), settings.rescoring != "none"
    matches = _Matches([runs[name] for name in names], rescoring)
    further, decoy, significance = matches.further, matches.decoy, matches.significance
    ranked_by = significance.copy()
    rescored = rescoring and _rescore(matches, settings.rescoring == "neural", ranked_by)

    # Far more further matches are wrong, so they must not hide among the first ones, and have no say about those.
    scores, q_values, rules, wrong_targets = ranked_by, np.empty(len(decoy)), list[str](), 0.0
    for kind in (~further, further):
        wrong = wrong_targets_among(significance[kind], decoy[kind])
        outcome = control(ranked_by[kind], significance[kind], decoy[kind], wrong, settings.fdr)
        q_values[kind] = outcome.q_values
        if outcome.rule == EVALUE and kind.any():
            scores = np.where(kind, significance, scores)
        wrong_targets += wrong * (not rules or bool(kind.any()))
        rules.append(outcome.rule)
        del outcome
    passed = q_values <= settings.fdr

    searched_with = objects((enzymes or {}).get(name, settings.enzyme) for name in names)
    best, spans = _best_of_peptides(matches, ranked_by, passed, searched_with), matches.spans
    del matches, significance, ranked_by  # in a large project, what follows needs their memory
    peptides, groups = infer_from(best, wrong_targets, proteins, settings.fdr)

    notes = []
    if len(decoy) and rescoring and not rescored:
        notes.append(UNLEARNED)
    levels = {"PSMs": rules[0], "peptides": peptides.rule, "proteins": groups and groups[0].rule}
    if len(decoy) and (on_evalues := [name for name, rule in levels.items() if rule == EVALUE]):
        notes.append(
            f"Too few identifications for target-decoy competition at {100 * settings.fdr:g}% FDR: the q-values of "
            f"{', '.join(on_evalues)} rest on E-values."
        )
    accepted = passed & ~decoy
    verdicts = {
        name: Verdicts(further[rows], scores[rows], q_values[rows], accepted[rows], (rules[0], rules[1]))
        for name, rows in zip(names, spans, strict=True)
    }
    return Judgement({name: verdicts[name] for name in runs}, peptides, groups, notes, rules[0], rescored)


class _Matches:
    """The rows of all runs, one run after another."""

    def __init__(self, runs: list[Columns], weighted: bool) -> None:
        def significance(run: Columns) -> Doubles:
            return run["significance"] + (side_by_side(run, WEIGHTS).sum(axis=1) if weighted else 0)

        self.runs, sizes, short = runs, [], []
        grown = [bytearray() for _ in _HELD]  # in place: pieces that are joined at the end would take twice the memory
        for place, run in enumerate(runs):
            further = run["rank"] > 0
            if np.count_nonzero(~further) < _SHORTEST_RUN:
                short.append(place)
            elif weighted and WEIGHTS[0] not in run:
                (runs[place],) = calibrated(run)
            weighed = np.zeros(len(further)) if place in short else significance(runs[place])
            parts = further, run["decoy"] > 0, run["family"], run["peptide_key"], weighed
            for whole, part, kind in zip(grown, parts, _HELD, strict=True):
                whole.extend(part.astype(kind).tobytes())
            sizes.append(len(further))
        held: list[Column] = [np.frombuffer(whole, kind) for whole, kind in zip(grown, _HELD, strict=True)]
        self.further, self.decoy, self.family, self.keys, self.significance = held
        self.starts = np.cumsum([0, *sizes])
        self.spans = [slice(*ends) for ends in pairwise(self.starts.tolist())]
        together = [runs[place] for place in short]
        for place, run in zip(short, calibrated(*together) if weighted and short else together, strict=True):
            runs[place], self.significance[self.spans[place]] = run, significance(run)

    def by_run(self, rows: Ints) -> Iterator[tuple[Columns, Ints]]:
        """Each run, with its share of these ascending rows as it counts them."""
        parts = np.split(rows, rows.searchsorted(self.starts[1:-1]))
        return ((run, part - start) for run, part, start in zip(self.runs, parts, self.starts, strict=False))


def _features(run: Columns, rows: Ints | slice = slice(None)) -> Doubles:
    return squashed(side_by_side(run, FEATURES, rows))


def _rescore(matches: _Matches, neural: bool, scores: Doubles) -> bool:
    """Give each match the score of a model of the other folds, and say whether the first matches had such models.

    The further matches have their own if they are enough. With too little data, `scores` stay as they are.
    """
    fold, kinds = (matches.family % FOLDS).astype(np.int8), (~matches.further, matches.further)
    examples = [[thinned(kind & (fold != held_out)).copy() for held_out in range(FOLDS)] for kind in kinds]
    needed = np.unique(np.concatenate([rows for of_kind in examples for rows in of_kind]))
    table = np.concatenate([_features(run, rows) for run, rows in matches.by_run(needed)])

    def fitted(folds: list[Ints]) -> list[Rescorer]:
        rescorers = []
        for rows in folds:
            about = matches.significance[rows], matches.decoy[rows], matches.family[rows].astype(np.int64)
            if (rescorer := Rescorer.fit(table[needed.searchsorted(rows)], *about, neural)) is None:
                return []
            rescorers.append(rescorer)
        return rescorers

    of_firsts = fitted(examples[0])
    models = of_firsts, fitted(examples[1]) or of_firsts
    for run, span in zip(matches.runs, matches.spans, strict=True) if any(models) else ():
        features = _features(run)
        for kind, rescorers in zip(kinds, models, strict=True):
            for held_out, rescorer in enumerate(rescorers):
                rows = kind[span] & (fold[span] == held_out)
                scores[span][rows] = rescorer.score(features[rows])
    return bool(of_firsts)


def _best_of_peptides(matches: _Matches, scores: Doubles, passed: Bools, enzymes: Column) -> Candidates:
    """Of equal scores a first match wins, and then the earlier row. `enzymes` has that of each run."""
    order, count = matches.keys.argsort(), len(scores)
    keys = matches.keys[order]
    starts = np.flatnonzero(np.append(count > 0, keys[1:] != keys[:-1]))
    del keys
    significance = np.maximum.reduceat(matches.significance[order], starts)
    spectra = np.add.reduceat(passed[order], starts)
    is_best = scores[order] == np.repeat(np.maximum.reduceat(scores[order], starts), np.diff(starts, append=count))
    best = np.minimum.reduceat(order + count * (matches.further[order] + 2 * ~is_best), starts) % max(count, 1)
    del order, is_best
    by_row = best.argsort()
    best, compact = best[by_row], np.dtypes.StringDType()  # a third of the memory that objects take
    kinds: dict[str, DTypeLike] = {"peptide": compact, "proforma": compact, "proteins": object, "target_key": np.uint64}
    gathered, start = {name: np.empty(len(best), kind) for name, kind in kinds.items()}, 0
    for run, rows in matches.by_run(best):
        for name, column in gathered.items():
            column[start : start + len(rows)] = run[name][rows]
        start += len(rows)
    peptide, proforma, proteins, target_key = gathered.values()
    enzyme = enzymes[matches.starts.searchsorted(best, "right") - 1]
    about = matches.decoy[best], target_key, enzyme, scores[best], significance[by_row], spectra[by_row]
    return Candidates(peptide, proforma, proteins, *about)
