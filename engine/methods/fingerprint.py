"""Peptide mass fingerprints: MS-Fit's count, MOWSE and a probability score, with substitutions and mixtures."""

import logging
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.chemistry.masses import AVERAGE_RESIDUE_DA, PROTON_DA, RESIDUE_DA, formula_mass_da
from pepstream.engine.chemistry.tolerance import Tolerance
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.methods import fingerprint_scores as scores
from pepstream.engine.methods.digest import BARRIER_DA, Digest, Place, adduct_da, calculated_window, place_of
from pepstream.engine.methods.homologous_masses import substituted_matches
from pepstream.engine.methods.substitutions import WIDEST_SHIFT_DA, Substitutions

log = logging.getLogger(__name__)

RANKINGS = ("probability", "count", "mowse")
_MOST_MASSES = 2000
_MOST_PAIRS = 20_000_000


@dataclass(frozen=True, slots=True)
class MassMatch:
    mass: float  # as given
    peptide: str  # the database's, in ProForma
    ppm: float
    place: Place
    substitutions: tuple[str, ...] = ()  # each one alone explains the mass


@dataclass(frozen=True, slots=True)
class FingerprintHit:
    protein: str
    score: float
    matched: int  # query masses, the substituted ones included
    substituted: int
    rank: int  # equal scores share one
    expect: float | None  # these three come with the probability score only
    threshold: float | None
    significant: bool | None
    coverage: float
    mass_da: float  # average, unmodified
    description: str
    matches: tuple[MassMatch, ...]
    unmatched: tuple[float, ...]


def search_fingerprint(
    masses: Iterable[float],
    digest: Digest,
    *,
    tol: str = "50ppm",
    rank: str | None = None,
    adduct: str = "proton",
    min_matches: int = 1,
    protein_kda: tuple[float, float] | None = None,
    species: str | None = None,
    homology: bool = False,
    max_shift_da: float = WIDEST_SHIFT_DA,
    mixture: bool = False,
    entries: int | None = None,
    top: int = 10,
) -> list[FingerprintHit]:
    """The proteins that best explain a list of peptide masses, best first.

    `rank` is "probability" (the default), "count" or "mowse". `homology` allows one substitution a peptide and ranks
    by count. With `mixture` the hits are the components: each is the best, and significant, for the masses that
    those before it left. `entries` is the database size for expect values, if not the number of entries searched.
    """
    rank = rank or ("count" if homology else "probability")
    if rank not in RANKINGS:
        raise InputError(f"the ranking is {rank!r}: choose from {', '.join(RANKINGS)}")
    if homology and rank != "count":
        raise InputError(f"the {rank} score knows nothing of substituted peptides: with homology, rank by count")
    if mixture and rank != "probability":
        raise InputError("a mixture is taken apart while its hits are significant, which needs the probability score")
    digest.require_enzyme("a fingerprint")
    query = _Query(np.unique(np.array(list(masses), np.float64)), adduct_da(adduct), Tolerance.parse(tol))
    if homology and query.tolerance.da_at(1500) > 1500 * 5e-6:
        log.warning("above 5 ppm some substitution explains nearly any mass, so the ranking says little")
    search = _Search(digest, _admitted(digest.proteome, protein_kda, species), rank, max(min_matches, 1), entries)
    if not mixture:
        return search.hits(query, top, Substitutions(digest, max_shift_da) if homology else None)
    components: list[FingerprintHit] = []
    while len(components) < top and (best := search.hits(query, 1)) and best[0].significant:
        components.append(replace(best[0], rank=len(components) + 1))
        if not best[0].unmatched:
            break
        query = replace(query, masses=np.array(best[0].unmatched))
    return components


@dataclass(frozen=True)
class _Query:
    masses: Doubles  # ascending
    adduct_da: float
    tolerance: Tolerance

    def __post_init__(self) -> None:
        if not self.masses.size or not np.all((self.masses > 0) & (self.masses < BARRIER_DA)):
            raise InputError(f"a fingerprint needs peptide masses, each between 0 and {BARRIER_DA:,.0f}")
        if self.masses.size > _MOST_MASSES:
            raise InputError(
                f"{self.masses.size:,} masses would match every protein: pick the monoisotopic peaks, "
                f"at most {_MOST_MASSES:,} and better under 200"
            )

    @cached_property
    def windows(self) -> tuple[Doubles, Doubles]:
        """The lowest and highest neutral mass that each query mass matches."""
        low, high = calculated_window(self.masses, self.tolerance)
        return low - self.adduct_da, high - self.adduct_da

    def pairs(self, peptide_da: Doubles) -> tuple[Ints, Ints]:
        """Each match, as the number of the peptide and that of the query mass."""
        low, high = self.windows
        # Nearly all peptides lie far from any window, and a coarse table drops them faster than a search would.
        cells = np.zeros(int(BARRIER_DA * 20) + 2, np.bool_)
        for first, last in zip((low.clip(0) * 20).astype(int), (high * 20).astype(int), strict=True):
            cells[first : last + 1] = True
        near = np.flatnonzero(cells[(peptide_da * 20).astype(np.int64).clip(0, cells.size - 1)])
        firsts = np.searchsorted(high, peptide_da[near])
        counts = (np.searchsorted(low, peptide_da[near], "right") - firsts).clip(0)
        if (total := int(counts.sum())) > _MOST_PAIRS:
            raise InputError(f"{total:,} peptides match at {self.tolerance}: narrow the tolerance or the database")
        return np.repeat(near, counts), np.arange(total) + np.repeat(firsts - counts.cumsum() + counts, counts)


@dataclass(frozen=True)
class _Search:
    digest: Digest
    admitted: Bools
    rank: str
    min_matches: int
    entries: int | None

    def hits(self, query: _Query, top: int, substitutions: Substitutions | None = None) -> list[FingerprintHit]:
        digest, (low, high) = self.digest, query.windows
        margin = BARRIER_DA if self.rank == "mowse" else WIDEST_SHIFT_DA * 2 if substitutions else 0
        starts, ends, peptide_da, sets = digest.peptides(low[0] - margin, high[-1] + margin)
        owner = digest.entry_of(starts)
        peptide, mass = query.pairs(peptide_da)
        # Of the peptides of one protein that match one mass, the nearest counts.
        error_da = query.masses[mass] - query.adduct_da - peptide_da[peptide]
        order = np.argsort(np.abs(error_da), kind="stable")
        order = order[self.admitted[owner[peptide[order]]]]
        order = order[np.unique(owner[peptide[order]] * low.size + mass[order], return_index=True)[1]]
        peptide, mass, protein = peptide[order], mass[order], owner[peptide[order]]
        exact = matched = np.bincount(protein, minlength=self.admitted.size)
        if substitutions:
            plain = np.flatnonzero((exact[owner] > 0) & (sets == 0))
            slices = starts[plain], ends[plain], peptide_da[plain]
            others, their_mass = substituted_matches(digest, substitutions, *slices, low, high)
            others, keys = plain[others], owner[plain[others]] * low.size + their_mass
            fresh = ~np.isin(keys, protein * low.size + mass)
            others, their_mass = others[fresh], their_mass[fresh]
            matched = exact + np.bincount(np.unique(keys[fresh]) // low.size, minlength=exact.size)
        found = np.flatnonzero(matched >= self.min_matches)
        if not found.size:
            return []
        if self.rank == "mowse":
            protein_da = _protein_masses_da(digest.proteome, average=digest.average)
            factors = scores.mowse_factors(protein_da[owner], peptide_da + PROTON_DA)
            log_product = np.bincount(protein, np.log10(factors[peptide]), exact.size)
            score = 10 ** np.minimum(np.log10(50_000 / protein_da[found]) - log_product[found], 300)
        elif self.rank == "probability":
            score = self._probability(query, found, owner, peptide_da, protein, mass)
        else:
            score = matched[found].astype(np.float64)

        def describe(i: int, number: int, changes: tuple[str, ...] = (), shift_da: float = 0.0) -> MassMatch:
            forms = digest.forms(starts[i], ends[i], digest.variable_sets[sets[i]])
            form = next(forms, None) or next(digest.forms(starts[i], ends[i]))
            ppm = 1e6 * (query.masses[number] / (peptide_da[i] + shift_da + query.adduct_da) - 1)
            place = place_of(digest.proteome, starts[i], ends[i])
            return MassMatch(float(query.masses[number]), form.proforma, round(float(ppm), 2), place, changes)

        hits = []
        for best in np.lexsort((-exact[found], -score))[:top]:
            own = protein == found[best]
            matches = [describe(i, number) for i, number in zip(peptide[own], mass[own], strict=True)]
            if substitutions:
                own = owner[others] == found[best]
                for i, number in zip(others[own], their_mass[own], strict=True):
                    gap = low[number] - peptide_da[i], high[number] - peptide_da[i]
                    ways = list(substitutions.within(starts[i], ends[i], *gap))
                    matches.append(describe(i, number, tuple(s.label(at) for at, s in ways), ways[0][1].shift_da))
            rank = 1 + int(np.count_nonzero(score > score[best]))
            hits.append(self._hit(query, int(found[best]), float(score[best]), rank, matches))
        return hits

    def _probability(
        self, query: _Query, found: Ints, owner: Ints, peptide_da: Doubles, protein: Ints, mass: Ints
    ) -> Doubles:
        low, high = query.windows
        opens = np.r_[True, low[1:] > high[:-1]]  # overlapping windows are one trial
        window = opens.cumsum() - 1
        matched = np.bincount(np.unique(protein * low.size + window[mass]) // low.size)[found]
        keys = np.sort(owner * BARRIER_DA + peptide_da)
        distinct = keys[np.r_[True, np.diff(keys) > 2e-5]]
        peptides = np.searchsorted(distinct, (found + 1) * BARRIER_DA) - np.searchsorted(distinct, found * BARRIER_DA)
        chance = scores.chance_of_windows(self.digest, low[opens], high[np.r_[opens[1:], True]])
        return scores.probability_scores(chance, peptides, matched)

    def _hit(self, query: _Query, number: int, score: float, rank: int, matches: list[MassMatch]) -> FingerprintHit:
        protein, entries = self.digest.proteome.protein(number), self.entries or int(self.admitted.sum())
        explained = {match.mass for match in matches}
        covered = {i for match in matches for i in range(match.place.start, match.place.end + 1)}
        judged = self.rank == "probability"
        return FingerprintHit(
            protein=protein.name,
            score=score,
            matched=len(explained),
            substituted=len({match.mass for match in matches if match.substitutions}),
            rank=rank,
            expect=entries * math.pow(10, -score / 10) if judged else None,
            threshold=scores.threshold(entries) if judged else None,
            significant=score > scores.threshold(entries) if judged else None,
            coverage=len(covered) / len(protein.sequence.rstrip("*")),
            mass_da=float(_protein_masses_da(Proteome([protein]), average=True)[0]),
            description=protein.description,
            matches=tuple(sorted(matches, key=lambda match: match.mass)),
            unmatched=tuple(mass for mass in query.masses.tolist() if mass not in explained),
        )


def _protein_masses_da(proteome: Proteome, *, average: bool) -> Doubles:
    known = {**(AVERAGE_RESIDUE_DA if average else RESIDUE_DA), "*": 0.0}
    letter_da = np.array([known.get(chr(code), 111.0) for code in range(128)])  # X weighs as a typical residue
    sums: Doubles = np.add.reduceat(letter_da[proteome.text], proteome.starts[:-1])
    return sums + formula_mass_da("H2O", average=average)


def _admitted(proteome: Proteome, protein_kda: tuple[float, float] | None, species: str | None) -> Bools:
    admitted = np.ones(len(proteome), np.bool_)
    if protein_kda:
        kda = _protein_masses_da(proteome, average=True) / 1000
        admitted &= (kda >= protein_kda[0]) & (kda <= protein_kda[1])
    if species:
        # A description may name other species ("homolog of mouse ..."), so UniProt's OS= field is read if it is there.
        wanted = re.compile(rf"(?<![a-z]){re.escape(species.strip())}(?![a-z])", re.IGNORECASE)
        headers = zip(proteome.names, proteome.descriptions, strict=True)
        admitted &= [bool(wanted.search(f"{name} {text.rpartition('OS=')[2]}")) for name, text in headers]
    if not admitted.any():
        raise InputError(f"none of the {admitted.size:,} entries passes the filters for species and protein mass")
    return admitted
