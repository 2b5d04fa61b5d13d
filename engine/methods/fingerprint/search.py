"""Peptide mass fingerprints: MS-Fit's count, MOWSE and a probability score, with substitutions and mixtures."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.chemistry.masses import PROTON_DA, adduct_da
from pepstream.engine.chemistry.tolerance import Tolerance, calculated_window
from pepstream.engine.database.digest import BARRIER_DA, Digest, Location, location_of
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.methods.fingerprint import scores
from pepstream.engine.methods.fingerprint.candidates import admitted_by, protein_masses_da, substituted_matches
from pepstream.engine.methods.shared.substitutions import WIDEST_SHIFT_DA, Substitutions

log = logging.getLogger(__name__)

RANKINGS = ("probability", "count", "mowse")
_MOST_MASSES = 2000
_MOST_PAIRS = 20_000_000


@dataclass(frozen=True, slots=True)
class MassMatch:
    """A mass of the list, and the peptide that explains it."""

    mass: float  # as given
    peptide: str  # the database's, in ProForma
    ppm: float
    place: Location
    substitutions: tuple[str, ...] = ()  # each one alone explains the mass


@dataclass(frozen=True, slots=True)
class FingerprintHit:
    """A protein with its score and the masses that it explains."""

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
    search = _Search(digest, admitted_by(digest.proteome, protein_kda, species), rank, max(min_matches, 1), entries)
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
class _Peptides:
    starts: Ints
    ends: Ints
    mass_da: Doubles
    sets: Ints
    protein: Ints


@dataclass(frozen=True)
class _Pairs:
    """Matches, as the numbers of a peptide, of a query mass and of the peptide's protein."""

    peptide: Ints
    mass: Ints
    protein: Ints

    def __getitem__(self, chosen: Ints | Bools) -> "_Pairs":
        return _Pairs(self.peptide[chosen], self.mass[chosen], self.protein[chosen])

    @property
    def keys(self) -> Ints:
        return self.protein * _MOST_MASSES + self.mass

    def counts(self, proteins: int) -> Ints:
        """How many masses each protein matches."""
        return np.bincount(np.unique(self.keys) // _MOST_MASSES, minlength=proteins)

    def of(self, protein: int) -> Iterator[tuple[int, int]]:
        own = self[self.protein == protein]
        return zip(own.peptide.tolist(), own.mass.tolist(), strict=True)


@dataclass(frozen=True)
class _Search:
    digest: Digest
    admitted: Bools
    rank: str
    min_matches: int
    entries: int | None

    def hits(self, query: _Query, top: int, substitutions: Substitutions | None = None) -> list[FingerprintHit]:
        low, high = query.windows
        margin = BARRIER_DA if self.rank == "mowse" else 2 * WIDEST_SHIFT_DA if substitutions else 0
        starts, ends, mass_da, sets = self.digest.peptides(low[0] - margin, high[-1] + margin)
        peptides = _Peptides(starts, ends, mass_da, sets, self.digest.entry_of(starts))
        exact = self._exact(query, peptides)
        changed = self._substituted(query, peptides, exact, substitutions)
        unchanged = exact.counts(self.admitted.size)
        matched = unchanged + changed.counts(self.admitted.size)
        found = np.flatnonzero(matched >= self.min_matches)
        if not found.size:
            return []
        if self.rank == "count":
            score = matched[found].astype(np.float64)
        else:
            score = (
                self._mowse(peptides, exact, found)
                if self.rank == "mowse"
                else self._probability(query, peptides, exact, found)
            )
        hits = []
        for best in np.lexsort((-unchanged[found], -score))[:top]:
            matches = [self._match(query, peptides, *pair) for pair in exact.of(found[best])]
            matches += [self._match(query, peptides, *pair, substitutions) for pair in changed.of(found[best])]
            rank = 1 + int(np.count_nonzero(score > score[best]))
            hits.append(self._hit(query, int(found[best]), float(score[best]), rank, matches))
        return hits

    def _exact(self, query: _Query, peptides: _Peptides) -> _Pairs:
        """Of the peptides of one protein that match one mass, the nearest counts."""
        peptide, mass = query.pairs(peptides.mass_da)
        pairs = _Pairs(peptide, mass, peptides.protein[peptide])
        pairs = pairs[self.admitted[pairs.protein]]
        error_da = query.masses[pairs.mass] - query.adduct_da - peptides.mass_da[pairs.peptide]
        pairs = pairs[np.argsort(np.abs(error_da), kind="stable")]
        return pairs[np.unique(pairs.keys, return_index=True)[1]]

    def _substituted(
        self, query: _Query, peptides: _Peptides, exact: _Pairs, substitutions: Substitutions | None
    ) -> _Pairs:
        """In proteins with an exact match, the other masses that a substitution in an unmodified peptide explains."""
        if substitutions is None:
            return exact[np.empty(0, np.int64)]
        plain = np.flatnonzero(np.isin(peptides.protein, exact.protein) & (peptides.sets == 0))
        slices = peptides.starts[plain], peptides.ends[plain], peptides.mass_da[plain]
        peptide, mass = substituted_matches(self.digest, substitutions, *slices, *query.windows)
        pairs = _Pairs(plain[peptide], mass, peptides.protein[plain[peptide]])
        return pairs[~np.isin(pairs.keys, exact.keys)]

    def _mowse(self, peptides: _Peptides, exact: _Pairs, found: Ints) -> Doubles:
        protein_da = protein_masses_da(self.digest.proteome, average=self.digest.average)
        factors = scores.mowse_factors(protein_da[peptides.protein], peptides.mass_da + PROTON_DA)
        log_product = np.bincount(exact.protein, np.log10(factors[exact.peptide]))
        score: Doubles = 10 ** np.minimum(np.log10(50_000 / protein_da[found]) - log_product[found], 300)
        return score

    def _probability(self, query: _Query, peptides: _Peptides, exact: _Pairs, found: Ints) -> Doubles:
        low, high = query.windows
        opens = np.r_[True, low[1:] > high[:-1]]  # overlapping windows are one trial
        matched = replace(exact, mass=opens.cumsum()[exact.mass] - 1).counts(self.admitted.size)[found]
        keys = np.sort(peptides.protein * BARRIER_DA + peptides.mass_da)
        distinct = keys[np.r_[True, np.diff(keys) > 2e-5]]
        sizes = np.searchsorted(distinct, (found + 1) * BARRIER_DA) - np.searchsorted(distinct, found * BARRIER_DA)
        chance = scores.chance_of_windows(self.digest, low[opens], high[np.r_[opens[1:], True]])
        return scores.probability_scores(chance, sizes, matched)

    def _match(
        self, query: _Query, peptides: _Peptides, i: int, mass: int, substitutions: Substitutions | None = None
    ) -> MassMatch:
        digest, start, end, mass_da = self.digest, peptides.starts[i], peptides.ends[i], peptides.mass_da[i]
        peptidoform = next(digest.peptidoforms(start, end, digest.variable_sets[peptides.sets[i]]), None) or next(
            digest.peptidoforms(start, end)
        )
        gap_da = (edge[mass] - mass_da for edge in query.windows)
        ways = list(substitutions.within(start, end, *gap_da)) if substitutions else []
        ppm = 1e6 * (query.masses[mass] / (mass_da + (ways[0][1].shift_da if ways else 0) + query.adduct_da) - 1)
        place, labels = location_of(digest.proteome, start, end), tuple(each.label(at) for at, each in ways)
        return MassMatch(float(query.masses[mass]), peptidoform.proforma, round(float(ppm), 2), place, labels)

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
            mass_da=float(protein_masses_da(Proteome([protein]), average=True)[0]),
            description=protein.description,
            matches=tuple(sorted(matches, key=lambda match: match.mass)),
            unmatched=tuple(mass for mass in query.masses.tolist() if mass not in explained),
        )
