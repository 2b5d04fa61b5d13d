"""Which entries of a database are decoys.

A name alone does not say: REV_HV1H2 is a protein of HIV, and RND_ECOLI a ribonuclease. But decoys are made from the
targets and marked in one way, so all entries with one mark are judged together.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property

_MARK = re.compile(
    r"(^|\|)(#+decoy#+|#+rev#+|(decoy|rev|reverse|reversed|random|rnd|shuffled?|xxx)[_:-]+)"
    r"|[_-](decoy|reversed)(?=$|\|)",
    re.IGNORECASE,
)
_BEYOND_DOUBT = re.compile("decoy|#|reversed|shuffle|xxx", re.IGNORECASE)
_ENTRY_NAME = re.compile(r"(^|\|)[A-Z]{3}_[A-Z0-9][A-Z][A-Z0-9]{1,3}(\||$)")  # UniProt's: a protein and a species
_IDENTIFIER = re.compile(r"[a-z]{2,4}\||[OPQ]\d[A-Z\d]{3}\d|[A-Z]P_\d|ENS|IPI")
_SAMPLE, _LONGEST_MARK, _FEWEST_PAIRS = 60, 20, 3


def find_decoys(names: Sequence[str], sequences: Sequence[str], mark: str = "auto") -> set[int]:
    """Their places. `mark` is `auto`, `none`, or the text that the names of decoys start or end with."""
    if mark == "none":
        return set()
    if mark != "auto":
        return {i for i, name in enumerate(names) if name.startswith(mark) or name.endswith(mark) or f"|{mark}" in name}
    database = _Database(names, sequences)
    return database.with_usual_marks() | database.with_another_mark() or database.reversed_copies()


class _Database:
    def __init__(self, names: Sequence[str], sequences: Sequence[str]) -> None:
        self._names, self._sequences = names, sequences
        self._by_name = dict(zip(names, sequences, strict=True))
        self._sample = _sample(range(len(names)))

    def with_usual_marks(self) -> set[int]:
        groups: dict[tuple[str, bool], dict[int, str]] = defaultdict(dict)  # each entry's name without the mark
        for i, name in enumerate(self._names):
            if found := _MARK.search(name):
                bare = name[: found.start()] + (found[1] or "") + name[found.end() :]
                groups[found[0].lower(), bool(_ENTRY_NAME.match(name, found.start()))][i] = bare
        decoys = {
            i: bare for key, group in groups.items() if self._are_decoys(*key, group) for i, bare in group.items()
        }
        made_from = set(decoys.values())  # with rev_rev_protein there, rev_protein is a target
        return {i for i, bare in decoys.items() if self._names[i] not in made_from or bare in self._by_name}

    def _are_decoys(self, mark: str, like_entry_names: bool, group: dict[int, str]) -> bool:
        sample = _sample(list(group))
        if _BEYOND_DOUBT.search(mark) or 2 * sum(self._has_target(i, group[i]) for i in sample) > len(sample):
            return True
        if like_entry_names:
            return False
        if all(_IDENTIFIER.match(group[i]) for i in sample):
            return True
        # Decoys are about as many as targets, and few of them start as a protein does.
        return 3 * len(group) >= len(self._names) and not all(self._sequences[i].startswith("M") for i in sample)

    def with_another_mark(self) -> set[int]:
        """Names that are a target's with one text before or after it, over the same residues in another order."""
        marks: Counter[tuple[str, str]] = Counter()
        for i in self._sample:
            name = self._names[i]
            for size in range(1, min(len(name), _LONGEST_MARK)):
                for affixes, bare in (((name[:size], ""), name[size:]), (("", name[-size:]), name[:-size])):
                    marks[affixes] += _is_permuted(self._sequences[i], self._by_name.get(bare, ""))
        for (prefix, suffix), count in marks.most_common(1):
            if count >= max(_FEWEST_PAIRS, len(self._sample) / 4):
                return {
                    i
                    for i, name in enumerate(self._names)
                    if (bare := name.removeprefix(prefix).removesuffix(suffix)) != name and bare in self._by_name
                }
        return set()

    def reversed_copies(self) -> set[int]:
        """Where most entries are there both ways round: the one that does not start with M, or else the later."""
        if sum(self._reverse_of(i) is not None for i in self._sample) < max(2 * _FEWEST_PAIRS, len(self._sample) / 2):
            return set()
        pairs = ((i, other) for i in range(len(self._names)) if (other := self._reverse_of(i)) is not None)
        return {max(pair, key=lambda i: (not self._sequences[i].startswith("M"), i)) for pair in pairs}

    def _has_target(self, i: int, bare: str) -> bool:
        if bare in self._by_name:
            return True
        if (other := self._reverse_of(i)) is None:
            return False
        # The reversed entry may as well be the decoy of this one.
        name, starts = self._names[other], [self._sequences[each].startswith("M") for each in (i, other)]
        return not (_MARK.search(name) or self._names[i] in name or starts == [True, False])

    def _reverse_of(self, i: int) -> int | None:
        backwards = self._sequences[i][::-1]
        return None if backwards == self._sequences[i] else self._by_sequence.get(backwards)

    @cached_property
    def _by_sequence(self) -> dict[str, int]:
        return {sequence: i for i, sequence in reversed(list(enumerate(self._sequences)))}


def _sample(places: Sequence[int]) -> Sequence[int]:
    return places[:: len(places) // _SAMPLE | 1]  # an odd step, since targets and decoys may take turns


def _is_permuted(sequence: str, other: str) -> bool:
    return len(sequence) == len(other) and sequence != other and Counter(sequence) == Counter(other)
