"""Where proteases cut."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from pepstream.engine.arrays import Bools
from pepstream.engine.chemistry.masses import RESIDUE_DA
from pepstream.engine.errors import InputError

_compiled = cache(re.compile)  # kept apart from the enzymes, which are pickled


@dataclass(frozen=True)
class Enzyme:
    """Cuts after a residue of `after` unless one of `unless_before` follows, and before a residue of `before`.

    Several enzymes together cut wherever one of their `parts` does. The three sets of residues then sum those up,
    and `unless_before` holds only what stops all of them.
    """

    name: str
    after: str = ""
    unless_before: str = ""
    before: str = ""
    specific_ends: int = 2  # how many of a peptide's ends must be cleavage sites
    parts: tuple["Enzyme", ...] = ()

    @property
    def recognises_first(self) -> bool:
        """Whether the residue that marks its peptides is their first, not their last."""
        return bool(self.before and not self.after)

    @property
    def site_pattern(self) -> str:
        """A regular expression that matches between the residues where it cuts."""
        if self.parts:
            return "|".join(part.site_pattern for part in self.parts)
        if self.before:
            return f"(?<=[^*])(?=[{self.before}])"
        return f"(?<=[{self.after}])(?=[^*{self.unless_before}])" if self.after else "(?!)"

    def cuts(self, left: str, right: str) -> bool:
        """Whether it cuts between these two residues."""
        if self.parts:
            return any(part.cuts(left, right) for part in self.parts)
        return (left in self.after and right not in self.unless_before) or right in self.before

    @cached_property
    def cut_table(self) -> Bools:
        """Whether a peptide may end between two letters, by their ASCII codes. It always may beside a `*`."""
        table = np.zeros((128, 128), np.bool_)
        letters = range(ord("A"), ord("Z") + 1)
        table[np.ix_(letters, letters)] = [[self.cuts(chr(a), chr(b)) for b in letters] for a in letters]
        table[ord("*")] = table[:, ord("*")] = True
        return table

    def sites(self, sequence: str) -> list[int]:
        """The positions inside a sequence before which it cuts."""
        return [site.start() for site in self._site.finditer(sequence)]

    def missed_cleavages(self, peptide: str) -> int:
        """How many cleavage sites lie inside the peptide."""
        return len(self._site.findall(peptide))

    def digest(self, sequence: str, missed_cleavages: int, length: tuple[int, int]) -> Iterator[tuple[int, int]]:
        """Yield the (start, end) slice of each peptide. None spans a `*`, or holds a letter without a mass."""
        for stretch in re.finditer(r"[^*]+", sequence):
            first, last = stretch.span()
            sites = {first, last, *(site.start() for site in self._site.finditer(sequence, first, last))}
            for start in sorted(sites - {last}) if self.specific_ends == 2 else range(first, last):
                missed = 0
                for end in range(start + 1, min(start + length[1], last) + 1):
                    if sequence[end - 1] not in RESIDUE_DA or missed > missed_cleavages:
                        break
                    if end - start >= length[0] and (start in sites) + (end in sites) >= self.specific_ends:
                        yield start, end
                    missed += end in sites

    def decoy(self, peptide: str) -> str:
        """The peptide reversed, but for the residue that the enzyme recognises."""
        return peptide[0] + peptide[:0:-1] if self.recognises_first else peptide[-2::-1] + peptide[-1]

    @property
    def _site(self) -> re.Pattern[str]:
        return _compiled(self.site_pattern)


ENZYMES = {
    enzyme.name: enzyme
    for enzyme in (
        Enzyme("trypsin", after="KR", unless_before="P"),
        Enzyme("trypsin/p", after="KR"),
        Enzyme("lys-c", after="K"),
        Enzyme("lys-n", before="K"),
        Enzyme("arg-c", after="R", unless_before="P"),
        Enzyme("asp-n", before="D"),
        Enzyme("glu-c", after="DE", unless_before="P"),
        Enzyme("chymotrypsin", after="FWY", unless_before="P"),
        Enzyme("pepsin", after="FL", unless_before="P"),
        Enzyme("cnbr", after="M"),
        Enzyme("none", specific_ends=0),
    )
}


def parse_enzyme(text: str) -> Enzyme:
    """Read a name such as `trypsin`, `Lys_C` or `semi-trypsin`, a rule such as `[KR]|{P}`, or several joined by `+`."""
    given = [_one_enzyme(part.strip()) for part in re.split(r"[+,]|/(?![pP]\b)", text)]
    parts = tuple({each.name: each for each, _ in given}.values())
    if len(parts) > 1 and not all(each.specific_ends for each in parts):
        raise InputError(f"{text!r}: none cuts anywhere, so it cannot be combined with an enzyme")
    enzyme = parts[0] if len(parts) == 1 else _together(parts)
    return replace(enzyme, name=f"semi-{enzyme.name}", specific_ends=1) if any(semi for _, semi in given) else enzyme


def _one_enzyme(text: str) -> tuple[Enzyme, bool]:
    """The enzyme, and whether one specific end is enough."""
    spelling = re.sub(r"[-_ ]", "", text.lower())
    semi, spelling = spelling.startswith("semi"), spelling.removeprefix("semi")
    for name, enzyme in ENZYMES.items():
        if spelling == name.replace("-", "") and (enzyme.specific_ends or not semi):
            return enzyme, semi
    if found := re.fullmatch(r"(\[[a-z]+\]|\{[a-z]+\})\|(\[[a-z]+\]|\{[a-z]+\})", spelling):
        return _by_rule(found[1].upper(), found[2].upper()), semi
    raise InputError(
        f"unknown enzyme {text!r}: choose from {', '.join(ENZYMES)}, or put semi- before one; or give a rule in "
        'quotes, as "[KRE]|{P}" for after K, R or E unless P follows, or "[X]|[D]" for before D'
    )


def _by_rule(left: str, right: str) -> Enzyme:
    """As X! Tandem writes it: [these residues] or {all but these} on each side of the bond, with X for any."""

    def allowed(side: str) -> set[str]:
        if strange := set(side[1:-1]) - {*RESIDUE_DA, "X"}:
            raise InputError(f"{min(strange)} in the rule {name} is not a residue")
        named = set(RESIDUE_DA) if "X" in side else set(side[1:-1])
        return named if side[0] == "[" else RESIDUE_DA.keys() - named

    name = f"{left}|{right}"
    after, before = allowed(left), allowed(right)
    if not (after and before) or len(after) == len(before) == len(RESIDUE_DA):
        raise InputError(f"the rule {name} cuts {'everywhere: write none' if after and before else 'nowhere'}")
    if len(after) == len(RESIDUE_DA):
        return Enzyme(name, before=_letters(before))
    return Enzyme(name, _letters(after), _letters(RESIDUE_DA.keys() - before))


def _together(parts: tuple[Enzyme, ...]) -> Enzyme:
    after, before = (_letters("".join(getattr(each, side) for each in parts)) for side in ("after", "before"))
    stoppers = [set(each.unless_before) for each in parts if each.after] or [set()]
    name = "+".join(each.name for each in parts)
    return Enzyme(name, after, _letters(set.intersection(*stoppers)), before, parts=parts)


def _letters(residues: Iterable[str]) -> str:
    return "".join(sorted(set(residues)))
