"""Sequence queries: seq, comp, tag and etag filter the peptides that fit a mass, and ions ranks what is left."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.peptide import Peptide, fold_isoleucine
from pepstream.engine.chemistry.tolerance import Tolerance, calculated_window
from pepstream.engine.database.digest import BARRIER_DA, Digest, Location, location_of
from pepstream.engine.errors import InputError
from pepstream.engine.methods.query.syntax import Query, TagPattern, parse_query
from pepstream.engine.methods.shared.tag_sites import alike, locate
from pepstream.engine.methods.shared.tags import Reading, Tag
from pepstream.engine.methods.shared.windows import peptides_within

_MOST_CANDIDATES = 500_000
_MOST_SPELLINGS = 20_000


@dataclass(frozen=True, slots=True)
class QueryHit:
    """A peptidoform that satisfies a query, with every place that gives it."""

    peptide: str  # in ProForma
    ions_matched: int
    ions_intensity: float
    delta_da: float  # the query's mass less the peptide's
    side: str | None  # with etag: "N" or "C", the side of the tag on which delta_da lies; None if the mass fits
    places: tuple[Location, ...]


def search_query(
    query: str | Query, digest: Digest, *, tol: str = "0.1Da", fragment_tol: str = "0.05Da"
) -> list[QueryHit]:
    """The peptides for which every qualifier holds: most `ions` matched first, then the smallest difference in mass.

    In a query given as text, the mass is neutral.
    """
    query = parse_query(query) if isinstance(query, str) else query
    tolerances = Tolerance.parse(tol), Tolerance.parse(fragment_tol)
    tags = [(pattern.tolerant, _readings(pattern, query.mass_da, digest, *tolerances)) for pattern in query.tags]
    anchors = next((readings for tolerant, readings in tags if tolerant), None)
    reach_da = tolerances[0].da_at(query.mass_da)
    slices = _anchored(digest, anchors, query.mass_da, reach_da) if anchors else _by_mass(digest, query, tolerances[0])
    places: dict[tuple[Peptide, str | None], list[Location]] = {}
    for start, end, kinds in sorted(set(slices)):
        if not _describes(query, digest.sequence(start, end)):
            continue
        for peptide in digest.peptidoforms(start, end, kinds):
            shifted = bool(anchors) and abs(query.mass_da - peptide.mass_da) > reach_da
            sides = {"N", "C"}
            for tolerant, readings in tags:
                fitting = {side for reading in readings for side in _sides(peptide, reading, tolerant and shifted)}
                sides &= fitting
            if sides:
                side = min(sides) if shifted else None
                places.setdefault((peptide, side), []).append(location_of(digest.proteome, start, end))
                break
    hits = []
    for (peptide, side), where in places.items():
        delta_da = query.mass_da - peptide.mass_da
        matched = [
            intensity
            for series, mz, intensity in query.ions
            if np.abs(_ions(peptide, series, delta_da if side else 0) - mz).min(initial=np.inf)
            <= tolerances[1].da_at(mz)
        ]
        hits.append(QueryHit(peptide.proforma, len(matched), sum(matched), round(delta_da, 4), side, tuple(where)))
    return sorted(hits, key=lambda hit: (-hit.ions_matched, -hit.ions_intensity, abs(hit.delta_da), hit.peptide))


def spell_out(
    pattern: TagPattern, mass_da: float, digest: Digest, tol: Tolerance, fragment_tol: Tolerance
) -> list[Tag]:
    """The plain tags that a pattern stands for: those of its spellings that span the two peaks."""
    positions = [sorted({fold_isoleucine(choice) for choice in choices}) for choices in pattern.positions]
    if (count := math.prod(map(len, positions))) > _MOST_SPELLINGS:
        raise InputError(f"{pattern.text} has {count:,} spellings, and the limit is {_MOST_SPELLINGS:,}: use fewer X")
    tags, errors = [], []
    for spelling in product(*positions):
        try:
            tag = Tag(mass_da, pattern.low_mz, "".join(spelling), pattern.high_mz, "either")
            tag.check(digest.residue_da, tol, fragment_tol)
            tags.append(tag)
        except InputError as error:
            errors.append(error)
    if not tags:
        raise InputError(f"{pattern.text}: {'no spelling fits; for one, ' * (count > 1)}{errors[0]}")
    return tags


def _readings(pattern: TagPattern, mass_da: float, digest: Digest, *tolerances: Tolerance) -> list[Reading]:
    return [each for tag in spell_out(pattern, mass_da, digest, *tolerances) for each in tag.readings(*tolerances)]


def _by_mass(digest: Digest, query: Query, tolerance: Tolerance) -> Iterator[tuple[int, int, tuple[int, ...]]]:
    low_da, high_da = calculated_window(query.mass_da, tolerance)
    for kinds in digest.variable_sets:
        shift_da = digest.shift_da(kinds)
        starts, ends = peptides_within(digest, low_da - shift_da, high_da - shift_da, _MOST_CANDIDATES)
        yield from ((start, end, kinds) for start, end in zip(starts.tolist(), ends.tolist(), strict=True))


def _anchored(
    digest: Digest, readings: list[Reading], mass_da: float, reach_da: float
) -> Iterator[tuple[int, int, tuple[int, ...]]]:
    """Peptides with one flank as the tag has it. The other ends at a cleavage site, or wherever the mass fits."""
    text, count = digest.text, 0
    for reading in readings:
        rows = locate(digest, reading)
        if (count := count + len(rows)) > _MOST_CANDIDATES // 5:
            raise InputError(
                f"over {count:,} places match one side of the etag: read a longer stretch, or name an enzyme"
            )
        for at, start, end, _ in rows.tolist():
            for anchor, edge, step in ((start, at + len(reading.sequence), 1), (end, at, -1)):
                missed = 0
                while anchor >= 0 and missed <= digest.settings.missed_cleavages:
                    first, last = sorted((anchor, edge))
                    weight_da = digest.letter_da[text[first:last]].sum() + digest.ends_da
                    if weight_da > min(BARRIER_DA, 3 * mass_da):
                        break
                    is_site = digest.cuts[text[edge - 1], text[edge]]
                    if is_site or abs(weight_da - mass_da) <= reach_da:
                        yield first, last, ()
                    missed, edge = missed + is_site, edge + step


def _describes(query: Query, sequence: str) -> bool:
    counts = ((wanted, sum(map(sequence.count, set(letters)))) for wanted, letters in query.composition)
    composed = all(count > 0 if wanted is None else count == wanted for wanted, count in counts)
    return composed and all(pattern.search(sequence) for pattern in query.sequences)


def _sides(peptide: Peptide, reading: Reading, shifted: bool) -> set[str]:
    """The sides of the tag on which a difference in mass may lie, for the tag to hold. Empty if it does not hold."""
    sides, length = set(), len(reading.sequence)
    tolerance_da = min(reading.n_tol_da, reading.c_tol_da)
    for at in range(len(peptide.sequence) - length + 1):
        pairs = zip(reading.sequence, peptide.sequence[at:], strict=False)
        if all(residue in alike(letter, tolerance_da) for letter, residue in pairs):
            masses = peptide.residue_masses_da
            n_da = masses[:at].sum() + peptide.nterm_da * (at == 0)
            c_da = masses[at + length :].sum() + peptide.cterm_da * (at + length == len(masses))
            n_fits, c_fits = abs(n_da - reading.n_da) <= reading.n_tol_da, abs(c_da - reading.c_da) <= reading.c_tol_da
            if shifted:
                sides |= {side for side, other_fits in (("N", c_fits), ("C", n_fits)) if other_fits}
            elif n_fits and c_fits:
                sides |= {"N", "C"}
    return sides


def _ions(peptide: Peptide, series: str, delta_da: float) -> Doubles:
    """With a difference in mass whose place is unknown, any ion may carry it."""
    plain = np.concatenate([peptide.fragment_mz(each) for each in series or "aby"])
    return np.concatenate((plain, plain + delta_da))
