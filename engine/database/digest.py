"""A database with its enzyme and modifications: what the methods search and what feedback expects to see.

The main search's index lists each distinct peptide once, by mass. The methods and feedback ask about proteins and
places in them, so here a peptide is a slice of the proteome's text, and its mass a difference of two running sums.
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

STOP, _METHIONINE = b"*M"
BARRIER_DA = 20_000.0  # given to stops and to letters without a mass, so that no slice across one fits any query
DEFAULTS = {"missed-cleavages": 1, "variable-mod": "none"}
Chemistry = Settings | Mapping[str, Any] | None


def settings_from(chemistry: Chemistry) -> Settings:
    """Settings as they are, or from a config file's keys with the methods' defaults for the rest."""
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
    """The peptides of a database.

    `settings` are search settings as the config file has them, of which the enzyme and the modifications count.
    They default to trypsin, one missed cleavage, carbamidomethyl C and no variable modification.
    """

    def __init__(self, proteome: Proteome, settings: Chemistry = None, *, average: bool = False) -> None:
        self.proteome, self.text, self.average = proteome, proteome.text, average
        self.settings = settings_from(settings)
        self.enzyme, self.cuts = self.settings.enzyme, self.settings.enzyme.cut_table
        fixed = tuple(map(self._weighed, self.settings.fixed_mod))
        self.variable = tuple(map(self._weighed, self.settings.variable_mod))
        self.residue_da = residue_masses_da(fixed, AVERAGE_RESIDUE_DA if average else RESIDUE_DA)
        self.nterm_da, self.cterm_da = terminal_shifts_da(fixed)
        self.ends_da = formula_mass_da("H2O", average=average) + self.nterm_da + self.cterm_da
        self.letter_da = np.array([self.residue_da.get(chr(code), BARRIER_DA) for code in range(128)])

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
        """What a set of variable modifications weighs."""
        return sum(self.variable[kind].mass_da for kind in kinds)

    def require_enzyme(self, method: str) -> None:
        """Raise InputError, naming the method, unless the enzyme is fully specific."""
        if self.enzyme.specific_ends < 2:
            raise InputError(
                f"{method} needs both ends of a peptide to be cleavage sites: with enzyme {self.enzyme.name} it "
                f"could end at any of {self.text.size:,} places, and chance would match every entry. Name the protease"
            )

    def sequence(self, start: int, end: int) -> str:
        """A slice of the proteome's text."""
        return self.text[start:end].tobytes().decode()

    def entry_of(self, positions: Ints) -> Ints:
        """The number of the entry in which each position of the text lies."""
        return np.searchsorted(self.proteome.starts, positions, "right") - 1

    def starts_protein(self, positions: Ints) -> Bools:
        """Whether each position is a protein's N terminus, which with clip-methionine its second residue is too."""
        before = self.text[positions - 1]
        clipped = (before == _METHIONINE) & (self.text[positions - 2] == STOP) & self.settings.clip_methionine
        starts: Bools = (before == STOP) | clipped
        return starts

    def spans(self, missed_cleavages: int, entry: int | None = None) -> tuple[Ints, Ints, Doubles]:
        """Start, end and neutral mass of the specific peptides with exactly so many missed cleavages.

        Those of one entry, or of all. The masses have the fixed modifications; one above BARRIER_DA is no peptide.
        """
        part = (
            slice(None) if entry is None else slice(*self.sites.searchsorted(self.proteome.starts[entry : entry + 2]))
        )
        sites, site_da, pieces = self.sites[part], self.site_da[part], missed_cleavages + 1
        starts, ends, mass_da = sites[:-pieces], sites[pieces:], site_da[pieces:] - site_da[:-pieces] + self.ends_da
        if not self.settings.clip_methionine:
            return starts, ends, mass_da
        i = np.flatnonzero((self.text[starts - 1] == STOP) & (self.text[starts] == _METHIONINE))
        i = i[~self.cuts[_METHIONINE, self.text[starts[i] + 1]]]  # else the enzyme has made these peptides already
        clipped_da = mass_da[i] - self.residue_da["M"]
        return np.append(starts, starts[i] + 1), np.append(ends, ends[i]), np.append(mass_da, clipped_da)

    def peptides(self, low_da: float, high_da: float) -> tuple[Ints, Ints, Doubles, Ints]:
        """Start, end, neutral mass and number of the variable set, of every specific peptide in a range of masses."""
        parts = []
        for missed in range(self.settings.missed_cleavages + 1):
            starts, ends, masses = self.spans(missed)
            site_counts = [self.count_sites(mod, starts, ends) for mod in self.variable]
            for number, kinds in enumerate(self.variable_sets):
                shift = self.shift_da(kinds)
                fits = (masses >= low_da - shift) & (masses <= min(high_da - shift, BARRIER_DA))
                for kind in set(kinds):
                    mod = self.variable[kind]
                    rivals = [self.variable[k] for k in kinds if self.variable[k].terminus == mod.terminus]
                    fits &= site_counts[kind] >= sum(set(rival.residues) <= set(mod.residues) for rival in rivals)
                i = np.flatnonzero(fits)
                parts.append((starts[i], ends[i], masses[i] + shift, np.full(i.size, number, np.int16)))
        starts, ends, mass_da, sets = (np.concatenate(column) for column in zip(*parts, strict=True))
        return starts, ends, mass_da, sets

    def peptidoforms(self, start: int, end: int, kinds: tuple[int, ...] = ()) -> Iterator[Peptide]:
        """The peptide with its fixed modifications, once for each way to place these variable ones."""
        plain = Peptide.with_fixed(self.sequence(start, end), self.settings.fixed_mod)
        last = len(plain.sequence) - 1
        options = []  # (kind, slot): slot -1 is the N terminus and last + 1 the C terminus
        for kind in set(kinds):
            mod = self.variable[kind]
            at_n = "nterm" in mod.terminus
            if "protein" in mod.terminus and not (
                self.starts_protein(np.array(start)) if at_n else self.text[end] == STOP
            ):
                return
            if not mod.residues:
                options.append((kind, -1 if at_n else last + 1))
            positions = [0 if at_n else last] if mod.terminus else range(last + 1)
            options += [(kind, i) for i in positions if mod.residues and mod.fits(plain.sequence[i], mod.terminus)]
        for chosen in combinations(sorted(options), len(kinds)):
            if tuple(kind for kind, _ in chosen) == kinds and len({slot for _, slot in chosen}) == len(kinds):
                shifts = [plain.nterm_da, *plain.shifts_da, plain.cterm_da]
                for kind, slot in chosen:
                    shifts[slot + 1] += self.settings.variable_mod[kind].mass_da
                yield Peptide(plain.sequence, tuple(shifts[1:-1]), shifts[0], shifts[-1])

    def count_sites(self, mod: Modification, starts: Ints, ends: Ints) -> Ints:
        """How many sites for a modification each of these peptides has."""
        wanted = np.array([mod.fits(chr(code), mod.terminus) for code in range(128)])
        if not mod.terminus:
            positions = np.flatnonzero(wanted[self.text])
            return positions.searchsorted(ends) - positions.searchsorted(starts)
        at_n = "nterm" in mod.terminus
        fits: Bools = wanted[self.text[starts if at_n else ends - 1]]
        if mod.terminus.startswith("protein"):
            fits &= self.starts_protein(starts) if at_n else self.text[ends] == STOP
        return fits.astype(np.int64)

    def _weighed(self, modification: Modification) -> Modification:
        if not self.average:
            return modification
        return replace(modification, mass_da=_average_da(modification.own_da) - _average_da(modification.replaced_da))


def _average_da(shift_da: float) -> float:
    return formula_mass_da(known.formula, average=True) if (known := unimod_of(shift_da)) else shift_da
