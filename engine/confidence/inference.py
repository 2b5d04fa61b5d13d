"""From matches to peptides and protein groups, each with a picked competition of its own."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.chemistry.enzymes import Enzyme
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.confidence.qvalues import control
from pepstream.engine.database.proteome import Protein
from pepstream.engine.results import DECOY_PREFIX, Match


@dataclass(frozen=True, slots=True)
class BestPsms:
    """What the spectra of each peptide come to, in columns."""

    matches: Sequence[Match]  # the one with the best score
    enzymes: Sequence[Enzyme]  # of the search that gave it; that says which target a decoy was made from
    scores: Doubles
    significance: Doubles  # the best of any
    spectra: Ints  # how many passed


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


def peptide_key(match: Match) -> str:
    """The same for all matches of one peptide. A decoy's is in lower case."""
    key = fold_isoleucine(match.peptide)
    return key.lower() if match.decoy else key


def infer(
    best: BestPsms, wrong_targets: float, proteins: Mapping[str, Protein], fdr: float
) -> tuple[list[PeptideId], list[ProteinGroup]]:
    """All peptides, and the groups that explain those that pass; both best first, decoys included.

    `wrong_targets` counts PSMs, which bounds the wrong peptides and proteins too.
    """
    protein = cache(lambda name: proteins.get(name.removeprefix(DECOY_PREFIX)))

    @cache
    def contaminant(names: tuple[str, ...]) -> bool:
        return any(found and found.contaminant for found in map(protein, names))

    decoy = np.array([match.decoy for match in best.matches], bool)
    order = _ranking(best, decoy)
    scores, significance, decoy = best.scores[order], best.significance[order], decoy[order]
    matches, spectra = [best.matches[place] for place in order], best.spectra[order].tolist()
    targets = [
        fold_isoleucine(best.enzymes[place].decoy(match.peptide) if match.decoy else match.peptide)
        for place, match in zip(order, matches, strict=True)
    ]
    rule, verdicts = _pick(scores, significance, decoy, zip(targets), wrong_targets, fdr)
    peptides = [
        PeptideId(m.peptide, m.proforma, m.proteins, m.decoy, *verdict, rule, count, contaminant(m.proteins))
        for m, verdict, count in zip(matches, verdicts, spectra, strict=True)
    ]

    passing = [place for place, peptide in enumerate(peptides) if peptide.q_value <= fdr]
    explained = parsimony([matches[place].proteins for place in passing])
    leading = [passing[unique[0]] for _, _, unique in explained]
    pairs = [tuple(name.removeprefix(DECOY_PREFIX) for name in names) for names, _, _ in explained]
    rule, verdicts = _pick(scores[leading], significance[leading], decoy[leading], pairs, wrong_targets, fdr)
    groups = []
    for (names, members, unique), leader, (score, q_value, accepted) in zip(explained, leading, verdicts, strict=True):
        first, own = protein(names[0]), [passing[member] for member in members]
        groups.append(
            ProteinGroup(
                proteins=names,
                peptides=tuple(matches[place].peptide for place in own),
                unique_peptides=len(unique),
                spectra=sum(spectra[place] for place in own),
                coverage=coverage(first.sequence, [targets[place] for place in own]) if first else 0.0,
                description=first.description if first else "",
                decoy=matches[leader].decoy,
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


def _ranking(best: BestPsms, decoy: Bools) -> list[int]:
    """The best score first. Every tie goes to the decoy, and then to the alphabet."""
    sequences = np.array([match.peptide for match in best.matches], bytes)
    order: list[int] = np.lexsort((sequences, ~decoy, -best.scores)).tolist()
    return order


def _pick(
    scores: Doubles,
    significance: Doubles,
    decoy: Bools,
    pairs: Iterable[tuple[str, ...]],
    wrong_targets: float,
    fdr: float,
) -> tuple[str, Iterable[tuple[float, float, bool]]]:
    """Of a target and a decoy that share a name in `pairs`, only the better competes; the other gets a q-value of 1.

    The entries come best first. Returns the rule, and for each its score, its q-value and whether it is accepted.
    """
    taken: tuple[set[str], set[str]] = (set(), set())
    unopposed = []
    for is_decoy, names in zip(decoy.tolist(), pairs, strict=True):
        unopposed.append(taken[not is_decoy].isdisjoint(names))
        taken[is_decoy].update(names)
    won = np.array(unopposed, bool)
    outcome = control(scores[won], significance[won], decoy[won], wrong_targets, fdr)
    scores, q_values = scores.copy(), np.ones(won.size)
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
