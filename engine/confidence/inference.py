"""From matches to peptides and protein groups, each with a picked competition of its own."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from pepstream.engine.chemistry.enzymes import Enzyme
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.confidence.qvalues import control
from pepstream.engine.database.proteome import Protein
from pepstream.engine.results import DECOY_PREFIX, Match


class BestPsm(NamedTuple):
    """What the spectra of one peptide come to."""

    match: Match  # the one with the best score
    score: float
    significance: float  # the best of any
    spectra: int  # how many passed
    enzyme: Enzyme  # of the search that gave `match`; it says which target a decoy was made from


@dataclass(slots=True)
class PeptideId:
    """A sequence in all its charges and modified forms. I and L count as the same."""

    peptide: str
    proforma: str  # of its best match
    proteins: tuple[str, ...]
    decoy: bool
    score: float
    q_value: float
    accepted: bool
    rule: str
    spectra: int  # PSMs that passed
    contaminant: bool


@dataclass(slots=True)
class ProteinGroup:
    """Proteins that hold the same accepted peptides. `coverage`, 0 to 1, and `description` are those of the first."""

    proteins: tuple[str, ...]
    peptides: tuple[str, ...]
    unique_peptides: int  # those that no other group has
    spectra: int
    coverage: float
    description: str
    decoy: bool
    score: float
    q_value: float
    accepted: bool
    rule: str
    contaminant: bool


def infer(
    best_psms: Iterable[BestPsm], wrong_targets: float, proteins: Mapping[str, Protein], fdr: float
) -> tuple[list[PeptideId], list[ProteinGroup]]:
    """All peptides, and the groups that explain those that pass; both best first, decoys included.

    `wrong_targets` counts PSMs, which bounds the wrong peptides and proteins too.
    """
    protein = cache(lambda name: proteins.get(name.removeprefix(DECOY_PREFIX)))

    @cache
    def contaminant(names: tuple[str, ...]) -> bool:
        return any(found and found.contaminant for found in map(protein, names))

    # Every tie goes to the decoy.
    ranked = sorted(best_psms, key=lambda each: (-each.score, not each.match.decoy, each.match.peptide))
    pairs = ((_target_sequence(each),) for each in ranked)
    rule, outcomes = _pick(ranked, pairs, wrong_targets, fdr)
    peptides = []
    for (match, _, _, spectra, _), (score, q_value, accepted) in zip(ranked, outcomes, strict=True):
        identity = match.peptide, match.proforma, match.proteins, match.decoy
        peptides.append(PeptideId(*identity, score, q_value, accepted, rule, spectra, contaminant(match.proteins)))

    passing = [each for each, peptide in zip(ranked, peptides, strict=True) if peptide.q_value <= fdr]
    explained = parsimony([each.match.proteins for each in passing])
    leading = [passing[unique[0]] for _, _, unique in explained]
    pairs_of_groups = [tuple(name.removeprefix(DECOY_PREFIX) for name in names) for names, _, _ in explained]
    rule, outcomes = _pick(leading, pairs_of_groups, wrong_targets, fdr)
    groups = []
    for (names, members, unique), best, (score, q_value, accepted) in zip(explained, leading, outcomes, strict=True):
        first, own = protein(names[0]), [passing[member] for member in members]
        groups.append(
            ProteinGroup(
                proteins=names,
                peptides=tuple(each.match.peptide for each in own),
                unique_peptides=len(unique),
                spectra=sum(each.spectra for each in own),
                coverage=coverage(first.sequence, map(_target_sequence, own)) if first else 0.0,
                description=first.description if first else "",
                decoy=best.match.decoy,
                score=score,
                q_value=q_value,
                accepted=accepted,
                rule=rule,
                contaminant=contaminant(names),
            )
        )
    peptides.sort(key=lambda peptide: -peptide.score)
    groups.sort(key=lambda group: -group.score)
    return peptides, groups


def _target_sequence(best: BestPsm) -> str:
    match = best.match
    return fold_isoleucine(best.enzyme.decoy(match.peptide) if match.decoy else match.peptide)


def _pick(
    ranked: Sequence[BestPsm], pairs: Iterable[tuple[str, ...]], wrong_targets: float, fdr: float
) -> tuple[str, Iterable[tuple[float, float, bool]]]:
    """Of a target and a decoy that share a name in `pairs`, only the better competes; the other gets a q-value of 1.

    Returns the rule, and for each entry its score, its q-value and whether it is accepted.
    """
    taken: tuple[set[str], set[str]] = (set(), set())
    won = np.zeros(len(ranked), bool)
    for place, (each, names) in enumerate(zip(ranked, pairs, strict=True)):
        won[place] = taken[not each.match.decoy].isdisjoint(names)
        taken[each.match.decoy].update(names)
    decoy = np.array([each.match.decoy for each in ranked], bool)
    scores, significance = np.array([each.score for each in ranked]), np.array([each.significance for each in ranked])
    outcome = control(scores[won], significance[won], decoy[won], wrong_targets, fdr)
    q_values = np.ones(len(ranked))
    scores[won], q_values[won] = outcome.scores, outcome.q_values
    return outcome.rule, zip(scores.tolist(), q_values.tolist(), ((q_values <= fdr) & ~decoy).tolist(), strict=True)


def parsimony(holders: Sequence[tuple[str, ...]]) -> list[tuple[tuple[str, ...], tuple[int, ...], list[int]]]:
    """Choose few groups of proteins that explain all peptides, given the proteins of each peptide, best first.

    Returns each group's proteins, its peptides and its unique peptides, in the order of their best unique peptides.
    """
    peptides_of = defaultdict(list)
    for peptide, names in enumerate(holders):
        for name in dict.fromkeys(names):
            peptides_of[name].append(peptide)
    groups = defaultdict(list)
    for name, peptides in peptides_of.items():
        groups[tuple(peptides)].append(name)

    # Greedy set cover. A group's gain only falls, so it is worked out again only when the group comes up.
    queue = [(-len(members), members) for members in groups]
    heapq.heapify(queue)
    chosen, holding = [], Counter[int]()
    while queue:
        promised, members = heapq.heappop(queue)
        gain = sum(member not in holding for member in members)
        if gain == -promised:
            chosen.append(members)
            holding.update(members)
        elif gain:
            heapq.heappush(queue, (-gain, members))
    needed = []
    for members in reversed(chosen):  # later choices may have made an early one redundant
        if all(holding[member] > 1 for member in members):
            holding.subtract(members)
        else:
            needed.append(members)
    found = [(tuple(sorted(groups[each])), each, [one for one in each if holding[one] == 1]) for each in needed]
    return sorted(found, key=lambda group: group[2][0])


def coverage(sequence: str, peptides: Iterable[str]) -> float:
    sequence, covered = fold_isoleucine(sequence), bytearray(len(sequence))
    for peptide in peptides:
        start = -1
        while (start := sequence.find(peptide, start + 1)) >= 0:
            covered[start : start + len(peptide)] = b"\1" * len(peptide)
    return covered.count(1) / max(len(sequence) - sequence.count("*"), 1)
