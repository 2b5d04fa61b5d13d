"""Where proteases cut."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pepstream.engine.arrays import Bools
from pepstream.engine.chemistry.masses import RESIDUE_DA
from pepstream.engine.errors import InputError


@dataclass(frozen=True)
class Enzyme:
    """Cuts after a residue of `after` unless one of `unless_before` follows, and before a residue of `before`."""

    name: str
    after: str = ""
    unless_before: str = ""
    before: str = ""
    specific_ends: int = 2  # how many of a peptide's ends must be cleavage sites

    def cuts(self, left: str, right: str) -> bool:
        """Whether it cuts between these two residues."""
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
        return peptide[0] + peptide[:0:-1] if self.before else peptide[-2::-1] + peptide[-1]

    @cached_property
    def _site(self) -> re.Pattern[str]:
        if self.before:
            return re.compile(f"(?<=[^*])(?=[{self.before}])")
        return re.compile(f"(?<=[{self.after}])(?=[^*{self.unless_before}])" if self.after else "(?!)")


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
    """Look up a name such as `trypsin`, `Lys_C` or `semi-trypsin`."""
    spelling = re.sub(r"[-_ ]", "", text.lower())
    for name, enzyme in ENZYMES.items():
        if spelling == name.replace("-", ""):
            return enzyme
        if spelling == "semi" + name.replace("-", "") and enzyme.specific_ends:
            return replace(enzyme, name=f"semi-{name}", specific_ends=1)
    raise InputError(f"unknown enzyme {text!r}: choose from {', '.join(ENZYMES)}, or put semi- before one")
