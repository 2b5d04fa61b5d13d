"""From matches to peptides and protein groups, each with a picked competition of its own."""

import hashlib
import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import repeat
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pepstream.engine.arrays import Bools, Doubles, Ints, Words
from pepstream.engine.chemistry.enzymes import Enzyme
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.confidence.qvalues import EVALUE, control
from pepstream.engine.database.proteome import Protein
from pepstream.engine.results import DECOY_PREFIX, Match

Objects = NDArray[np.object_]

_PIECE = 10_000  # peptides made into objects at a time
_LETTER_KEYS = np.frombuffer(hashlib.shake_128(b"pepstream").digest(8 * 256), "<u8").copy()  # stored runs have these
_LETTER_KEYS[[0, ord("I")]] = 0, _LETTER_KEYS[ord("L")]
_KEY_FACTOR = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, slots=True)
class BestPsms:
    """What the spectra of each peptide come to."""

    matches: Sequence[Match]  # the one with the best score
    enzymes: Sequence[Enzyme]  # of the search that gave it; that says which target a decoy was made from
    scores: Doubles
    significance: Doubles  # the best of any
    spectra: Ints  # how many passed


@dataclass(frozen=True, slots=True)
class Candidates:
    """BestPsms, with columns in place of the matches."""

    peptide: NDArray[Any]  # these two are objects, or numpy's strings
    proforma: NDArray[Any]
    proteins: Objects
    decoy: Bools
    target_key: Words  # the `sequence_keys` of a target, or of the target that a decoy was made from
    enzyme: Objects
    scores: Doubles
    significance: Doubles
    spectra: Ints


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


@dataclass(frozen=True, slots=True)
class Peptides:
    """Many a PeptideId, as a column for each field but the rule, which they share. A project has millions."""

    columns: dict[str, NDArray[Any]]
    rule: str

    @classmethod
    def of(cls, peptides: Sequence[PeptideId]) -> Self:
        kinds = {
            name: kind if kind in (bool, int, float) else object for name, kind in PeptideId.__annotations__.items()
        }
        del kinds["rule"]
        columns = {name: np.fromiter((getattr(each, name) for each in peptides), kinds[name]) for name in kinds}
        return cls(columns, peptides[0].rule if peptides else EVALUE)

    def __len__(self) -> int:
        return len(self.columns["decoy"])

    def __iter__(self) -> Iterator[PeptideId]:
        for start in range(0, len(self), _PIECE):
            piece = {name: column[start : start + _PIECE].tolist() for name, column in self.columns.items()}
            yield from map(PeptideId, *(piece.get(name, repeat(self.rule)) for name in PeptideId.__annotations__))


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


def sequence_keys(sequences: Sequence[str]) -> Words:
    """A 64-bit hash of each, with I equal to L. Among ten million, two share one in about 400,000 such sets."""
    letters = np.array(sequences, bytes)
    keys = np.zeros(len(letters), np.uint64)
    for column in letters.view(np.uint8).reshape(len(letters), letters.itemsize).T[::-1]:
        keys = keys * _KEY_FACTOR + _LETTER_KEYS[column]
    return keys


def infer(
    best: BestPsms, wrong_targets: float, proteins: Mapping[str, Protein], fdr: float
) -> tuple[list[PeptideId], list[ProteinGroup]]:
    """`infer_from`, for objects."""
    matches, enzymes = best.matches, np.fromiter(best.enzymes, object)
    peptide, proforma, holders = (
        np.fromiter((getattr(match, name) for match in matches), object) for name in ("peptide", "proforma", "proteins")
    )
    decoy = np.array([match.decoy for match in matches], bool)
    keys = sequence_keys(list(map(_target, peptide, decoy.tolist(), enzymes)))
    columns = Candidates(peptide, proforma, holders, decoy, keys, enzymes, best.scores, best.significance, best.spectra)
    peptides, groups = infer_from(columns, wrong_targets, proteins, fdr)
    return list(peptides), groups


def infer_from(
    best: Candidates, wrong_targets: float, proteins: Mapping[str, Protein], fdr: float
) -> tuple[Peptides, list[ProteinGroup]]:
    """All peptides, and the groups that explain those that pass; both best first, decoys included.

    `wrong_targets` counts PSMs, which bounds the wrong peptides and proteins too.
    """
    protein = cache(lambda name: proteins.get(name.removeprefix(DECOY_PREFIX)))

    @cache
    def contaminant(names: tuple[str, ...]) -> bool:
        return any(found and found.contaminant for found in map(protein, names))

    order = _ranking(best)
    won = _unopposed_peptides(best.target_key[order], best.decoy[order])
    rule, scores, q_values, accepted = _pick(best, order, won, wrong_targets, fdr)
    listed = np.argsort(-scores, kind="stable")
    rows = order[listed]
    columns = {name: getattr(best, name)[rows] for name in ("peptide", "proforma", "proteins", "decoy", "spectra")}
    columns |= {"score": scores[listed], "q_value": q_values[listed], "accepted": accepted[listed]}
    columns["contaminant"] = np.fromiter(map(contaminant, columns["proteins"]), bool)
    peptides = Peptides(columns, rule)

    passing = order[q_values <= fdr]
    sequences, spectra = best.peptide[passing].tolist(), best.spectra[passing].tolist()
    targets = list(map(fold_isoleucine, map(_target, sequences, best.decoy[passing].tolist(), best.enzyme[passing])))
    explained = parsimony(best.proteins[passing].tolist())
    leading = passing[[unique[0] for _, _, unique in explained]]
    decoys = best.decoy[leading].tolist()
    won = _unopposed_groups((names for names, _, _ in explained), decoys)
    rule, scores, q_values, accepted = _pick(best, leading, won, wrong_targets, fdr)
    verdicts = zip(decoys, scores.tolist(), q_values.tolist(), accepted.tolist(), strict=True)
    groups = []
    for (names, own, unique), (decoy, score, q_value, is_accepted) in zip(explained, verdicts, strict=True):
        first = protein(names[0])
        groups.append(
            ProteinGroup(
                proteins=names,
                peptides=tuple(sequences[place] for place in own),
                unique_peptides=len(unique),
                spectra=sum(spectra[place] for place in own),
                coverage=coverage(first.sequence, [targets[place] for place in own]) if first else 0.0,
                description=first.description if first else "",
                decoy=decoy,
                score=score,
                q_value=q_value,
                accepted=is_accepted,
                rule=rule,
                contaminant=contaminant(names),
            )
        )
    groups.sort(key=lambda group: -group.score)
    return peptides, groups


def _target(peptide: str, decoy: bool, enzyme: Enzyme) -> str:
    return enzyme.decoy(peptide) if decoy else peptide


def _ranking(best: Candidates) -> Ints:
    """The best score first. Every tie goes to the decoy, and then to the alphabet."""
    order = np.argsort(-best.scores)
    same = np.diff(best.scores[order]) == 0
    places = np.flatnonzero(np.append(same, False) | np.append(False, same))[: len(order)]
    tied = order[places]
    order[places] = tied[
        np.lexsort((np.array(best.peptide[tied].tolist(), bytes), ~best.decoy[tied], -best.scores[tied]))
    ]
    return order


def _unopposed_peptides(target_keys: Words, decoy: Bools) -> Bools:
    """Those that come before any of the other kind with their key."""
    _, pair = np.unique(target_keys, return_inverse=True)
    places, first = np.arange(len(pair)), np.full((2, len(pair)), len(pair))
    np.minimum.at(first.ravel(), decoy * len(pair) + pair, places)
    won: Bools = places < first[1 - decoy, pair]
    return won


def _unopposed_groups(groups: Iterable[tuple[str, ...]], decoys: Sequence[bool]) -> Bools:
    """Those that come before any of the other kind with one of their proteins."""
    taken: tuple[set[str], set[str]] = (set(), set())
    unopposed = []
    for decoy, proteins in zip(decoys, groups, strict=True):
        names = [name.removeprefix(DECOY_PREFIX) for name in proteins]
        unopposed.append(taken[not decoy].isdisjoint(names))
        taken[decoy].update(names)
    return np.array(unopposed, bool)


def _pick(
    best: Candidates, rows: Ints, won: Bools, wrong_targets: float, fdr: float
) -> tuple[str, Doubles, Doubles, Bools]:
    """Of a target and its decoy, only the better competes; the other gets a q-value of 1.

    Returns the rule, and for each of the `rows` its score, its q-value and whether it is accepted.
    """
    scores, decoy, q_values = best.scores[rows], best.decoy[rows], np.ones(won.size)
    outcome = control(scores[won], best.significance[rows[won]], decoy[won], wrong_targets, fdr)
    scores[won], q_values[won] = outcome.scores, outcome.q_values
    return outcome.rule, scores, q_values, (q_values <= fdr) & ~decoy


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
