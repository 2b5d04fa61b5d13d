"""A database with its enzyme and modifications: what every method searches.

The main search's index lists each distinct peptide once, by mass. These methods ask about proteins and about places
in them, so here a peptide is just a slice of the proteome's text, and its mass a difference of two running sums.
Each array is made when first needed, in a fraction of a second for the human proteome.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.chemistry.masses import AVERAGE_RESIDUE_DA, RESIDUE_DA, formula_mass_da
from pepstream.engine.chemistry.modifications import Modification, residue_masses_da, terminal_shifts_da, unimod_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.database.translate import Locus
from pepstream.engine.errors import InputError
from pepstream.engine.settings import Settings
from pepstream.engine.text.options import setting_key

STOP = ord("*")
BARRIER_DA = 20_000.0  # given to stops and to letters without a mass, so that no slice across one fits any query
DEFAULTS = {"missed-cleavages": 1, "variable-mod": "none"}
Chemistry = Settings | Mapping[str, Any] | None


def settings_from(chemistry: Chemistry) -> Settings:
    if isinstance(chemistry, Settings):
        return chemistry
    return Settings.parse({**DEFAULTS, **{setting_key(key): value for key, value in (chemistry or {}).items()}})


@dataclass(frozen=True, slots=True)
class Location:
    """Residues `start` to `end` of an entry, counted from 1, and the bases that encode them if it was translated."""

    protein: str
    start: int
    end: int
    locus: Locus | None

    def __str__(self) -> str:
        return str(self.locus or f"{self.protein}:{self.start}-{self.end}")


def location_of(proteome: Proteome, start: int, end: int) -> Location:
    """Where a slice of the proteome's text lies."""
    number = int(np.searchsorted(proteome.starts, start, "right")) - 1
    name, offset, length = proteome.names[number], int(start - proteome.starts[number]), int(end - start)
    entry = Locus.of_entry(name)
    return Location(name, offset + 1, offset + length, entry.part(offset, length) if entry else None)


class Digest:
    """`settings` are search settings as the config file has them, of which the enzyme and the modifications count.

    They default to trypsin, one missed cleavage, carbamidomethyl C and no variable modification.
    """

    def __init__(self, proteome: Proteome, settings: Chemistry = None, *, average: bool = False) -> None:
        self.proteome, self.text, self.average = proteome, proteome.text, average
        self.settings = settings_from(settings)
        self.enzyme = self.settings.enzyme
        fixed = tuple(map(self._weighed, self.settings.fixed_mod))
        self.variable = tuple(map(self._weighed, self.settings.variable_mod))
        self.residue_da = residue_masses_da(fixed, AVERAGE_RESIDUE_DA if average else RESIDUE_DA)
        self.nterm_da, self.cterm_da = terminal_shifts_da(fixed)
        self.ends_da = formula_mass_da("H2O", average=average) + self.nterm_da + self.cterm_da
        self.letter_da = np.array([self.residue_da.get(chr(code), BARRIER_DA) for code in range(128)])

    @cached_property
    def cuts(self) -> Bools:
        """Whether a peptide may end between two letters, by their ASCII codes."""
        table = np.zeros((128, 128), np.bool_)
        letters = range(ord("A"), ord("Z") + 1)
        table[np.ix_(letters, letters)] = [[self.enzyme.cuts(chr(a), chr(b)) for b in letters] for a in letters]
        table[STOP] = table[:, STOP] = True
        return table

    @cached_property
    def sites(self) -> Ints:
        """The positions in the text before which the enzyme cuts or an entry ends."""
        # Looking up every pair of letters would take five times as long as these few comparisons.
        after, before = f"*{self.enzyme.after}".encode(), f"*{self.enzyme.before}".encode()
        maybe = np.zeros(self.text.size - 1, np.bool_)
        for letters, side in ((after, self.text[:-1]), (before, self.text[1:])):
            for letter in letters:
                maybe |= side == letter
        left = np.flatnonzero(maybe)
        return left[self.cuts[self.text[left], self.text[left + 1]]] + 1

    @cached_property
    def site_da(self) -> Doubles:
        """The running sum of residue masses at each site."""
        sums, step = np.zeros(self.sites.size), 1 << 14  # in pieces that stay in the processor's cache
        for first in range(0, self.sites.size - 1, step):
            sites = self.sites[first : first + step + 1]
            masses = self.letter_da.take(self.text[sites[0] : sites[-1]])
            sums[first + 1 : first + sites.size] = np.add.reduceat(masses, sites[:-1] - sites[0])
        return sums.cumsum()

    @cached_property
    def variable_sets(self) -> list[tuple[int, ...]]:
        """Each set of variable modifications that a peptide may carry, as numbers into `variable`. The first is ()."""
        most = self.settings.max_variable_mods
        sets = (s for n in range(most + 1) for s in combinations_with_replacement(range(len(self.variable)), n))
        return [s for s in sets if all(s.count(kind) == 1 for kind in s if self.variable[kind].terminus)]

    def shift_da(self, kinds: tuple[int, ...]) -> float:
        return sum(self.variable[kind].mass_da for kind in kinds)

    def require_enzyme(self, method: str) -> None:
        if self.enzyme.specific_ends < 2:
            raise InputError(
                f"{method} needs both ends of a peptide to be cleavage sites: with enzyme {self.enzyme.name} it "
                f"could end at any of {self.text.size:,} places, and chance would match every entry. Name the protease"
            )

    def sequence(self, start: int, end: int) -> str:
        return self.text[start:end].tobytes().decode()

    def entry_of(self, positions: Ints) -> Ints:
        return np.searchsorted(self.proteome.starts, positions, "right") - 1

    def peptides(self, low_da: float, high_da: float) -> tuple[Ints, Ints, Doubles, Ints]:
        """Start, end, neutral mass and number of the variable set, of every specific peptide in a range of masses."""
        parts = []
        for pieces in range(1, self.settings.missed_cleavages + 2):
            masses = self.site_da[pieces:] - self.site_da[:-pieces] + self.ends_da
            room: dict[int, Ints] = {}
            for number, kinds in enumerate(self.variable_sets):
                shift = self.shift_da(kinds)
                fits = (masses >= low_da - shift) & (masses <= min(high_da - shift, BARRIER_DA))
                for kind in set(kinds):
                    mod = self.variable[kind]
                    if kind not in room:
                        room[kind] = self._room(mod, pieces)
                    rivals = [self.variable[k] for k in kinds if self.variable[k].terminus == mod.terminus]
                    fits &= room[kind] >= sum(set(rival.residues) <= set(mod.residues) for rival in rivals)
                i = np.flatnonzero(fits)
                parts.append(
                    (self.sites[i], self.sites[i + pieces], masses[i] + shift, np.full(i.size, number, np.int16))
                )
        starts, ends, mass_da, sets = (np.concatenate(column) for column in zip(*parts, strict=True))
        return starts, ends, mass_da, sets

    def peptidoforms(self, start: int, end: int, kinds: tuple[int, ...] = ()) -> Iterator[Peptide]:
        """The peptide with its fixed modifications, once for each way to place these variable ones."""
        plain = Peptide.with_fixed(self.sequence(start, end), self.settings.fixed_mod)
        last = len(plain.sequence) - 1
        options = []  # (kind, slot): slot -1 is the N terminus and last + 1 the C terminus
        for kind in set(kinds):
            mod = self.variable[kind]
            at_n, outside = "nterm" in mod.terminus, self.text[start - 1 if "nterm" in mod.terminus else end]
            if mod.terminus.startswith("protein") and outside != STOP:
                return
            if not mod.residues:
                options.append((kind, -1 if at_n else last + 1))
            positions = [0 if at_n else last] if mod.terminus else range(last + 1)
            options += [(kind, i) for i in positions if plain.sequence[i] in mod.residues]
        for chosen in combinations(sorted(options), len(kinds)):
            if tuple(kind for kind, _ in chosen) == kinds and len({slot for _, slot in chosen}) == len(kinds):
                shifts = [plain.nterm_da, *plain.shifts_da, plain.cterm_da]
                for kind, slot in chosen:
                    shifts[slot + 1] += self.settings.variable_mod[kind].mass_da
                yield Peptide(plain.sequence, tuple(shifts[1:-1]), shifts[0], shifts[-1])

    def _room(self, mod: Modification, pieces: int) -> Ints:
        """How many sites for a modification each run of `pieces` pieces has."""
        wanted = np.array([not mod.residues or chr(code) in mod.residues for code in range(128)])
        starts, ends = self.sites[:-pieces], self.sites[pieces:]
        if not mod.terminus:
            before = np.searchsorted(np.flatnonzero(wanted[self.text]), self.sites)
            return before[pieces:] - before[:-pieces]
        inside, outside = (starts, starts - 1) if "nterm" in mod.terminus else (ends - 1, ends)
        fits: Bools = wanted[self.text[inside]] & ((self.text[outside] == STOP) | ("protein" not in mod.terminus))
        return fits.astype(np.int64)

    def _weighed(self, modification: Modification) -> Modification:
        known = unimod_of(modification.mass_da) if self.average else None
        return replace(modification, mass_da=formula_mass_da(known.formula, average=True)) if known else modification
