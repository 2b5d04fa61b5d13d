"""MultiTag: several error-tolerant tags point to one protein or EST (Liska et al., 2005; Sunyaev et al., 2003)."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.chemistry.tolerance import Tolerance
from pepstream.engine.database.digest import STOP, Digest, Location, location_of
from pepstream.engine.database.translate import strand_of
from pepstream.engine.errors import InputError
from pepstream.engine.methods.multitag.chances import MODES, EntryChances, PeptideChances
from pepstream.engine.methods.shared.tag_sites import locate
from pepstream.engine.methods.shared.tags import Reading, Tag

SIGNIFICANT_EVALUE = 0.1
_NOTABLE_PRED_COUNT = 1e-4
_MOST_MATCHES = 2_000_000
_MOST_TAGS = 30_000


@dataclass(frozen=True, slots=True)
class TagMatch:
    """Where, and with which of its regions, a tag matches an entry."""

    tag: str
    mass_da: float  # of its precursor
    mode: str  # 123 is a complete match; 12, 23 and 13 leave out the region that differs
    series: str
    peptide: str  # the database's; a flank that does not match is shown up to the next cleavage site
    place: Location


@dataclass(frozen=True, slots=True)
class MultiTagHit:
    """An entry with the tags that match it, and how often chance would do as well."""

    protein: str  # for an EST, its strand
    evalue: float  # entries that chance would match as well, given all the tags that were submitted
    pred_count: float  # entries that chance would match with just these tags
    significant: bool
    inspect: bool  # not significant only because so many other tags were submitted
    complete: int
    partial: int
    description: str
    matches: tuple[TagMatch, ...]


def search_multitag(
    tags: Iterable[Tag | Sequence[Tag]],
    digest: Digest,
    *,
    tol: str = "0.1Da",
    fragment_tol: str = "0.05Da",
    peptides_per_entry: float | None = None,
    pool_frames: bool = True,
    partial: bool = True,
    max_evalue: float = 10.0,
) -> list[MultiTagHit]:
    """The entries that the tags point to, by rising E-value; the best one is given whatever its E-value.

    Tags of one precursor mass are not independent, so they count once for an entry, whichever of them matches; so do
    tags given together in a list. `peptides_per_entry` replaces each entry's own count (the paper has 41 for a
    protein, 14 for a frame of an EST). With `pool_frames` the three frames of an EST's strand are one entry.
    Without `partial` only complete matches count.
    """
    digest.require_enzyme("MultiTag")
    tolerances = Tolerance.parse(tol), Tolerance.parse(fragment_tol)
    groups = _independent(tags, tolerances[0])
    for tag in (tag for group in groups for tag in group):
        tag.check(digest.residue_da, *tolerances)
    readings = [[(tag, reading) for tag in group for reading in tag.readings(*tolerances)] for group in groups]
    model = PeptideChances(digest, max(tag.mass_da for group in groups for tag in group), tolerances[1].da_at(500))
    chances = np.zeros((len(groups), max(map(len, readings)), len(MODES)))
    for row, alternatives in zip(chances, readings, strict=True):
        row[: len(alternatives)] = [model.of(reading) for _, reading in alternatives]
    chances[..., 1:] *= partial
    names, unit_of, sizes = _units(digest, pool_frames, peptides_per_entry)
    if (expected := chances.sum() * digest.sites.size) > _MOST_MATCHES:
        raise InputError(
            f"chance alone would match these tags in about {expected:.2g} places, and the limit is "
            f"{_MOST_MATCHES:,}: read longer stretches, give fewer tags, or narrow the tolerances"
        )
    rows = _sites(digest, readings, mismatch=partial)
    rows = rows[partial | (rows[:, 2] == 0)]
    rows = rows[np.argsort(chances[rows[:, 0], rows[:, 1], rows[:, 2]], kind="stable")]
    by_unit = _assigned(rows.tolist(), unit_of[digest.entry_of(rows[:, 3])].tolist())
    by_size = defaultdict(list)
    for unit in by_unit:
        by_size[sizes[unit]].append(unit)
    scored = []
    for size, units in by_size.items():
        entry = EntryChances(chances, size)
        observed = [np.array([entry.q[row[0], row[1], row[2]] for row in by_unit[unit]]) for unit in units]
        for unit, q, tail in zip(units, observed, entry.tails(observed).tolist(), strict=True):
            scored.append((len(names) * tail, math.log(len(names)) + sum(map(math.log, q)), unit))
    hits: list[MultiTagHit] = []
    for evalue, log_count, unit in sorted(scored):
        if hits and evalue > max_evalue:
            break
        matches = []
        for group, choice, mode, *span in sorted(by_unit[unit], key=lambda row: row[3]):
            (tag, reading), (start, end) = readings[group][choice], _peptide_around(digest, *span)
            where = digest.sequence(start, end), location_of(digest.proteome, start, end)
            matches.append(TagMatch(str(tag), round(tag.mass_da, 4), MODES[mode], reading.series, *where))
        significant, count = evalue < SIGNIFICANT_EVALUE, math.exp(log_count)
        complete = sum(match.mode == "123" for match in matches)
        verdict = evalue, count, significant, not significant and count < _NOTABLE_PRED_COUNT
        description = digest.proteome[matches[0].place.protein].description
        hits.append(MultiTagHit(names[unit], *verdict, complete, len(matches) - complete, description, tuple(matches)))
    return hits


def _sites(digest: Digest, readings: list[list[tuple[Tag, Reading]]], *, mismatch: bool) -> Ints:
    """A row for each match: the tag, which of its readings, the mode, the stretch's ends and the peptide's."""
    parts = []
    for group, alternatives in enumerate(readings):
        for choice, (_, reading) in enumerate(alternatives):
            at, start, end, changed = locate(digest, reading, mismatch=mismatch).T
            mode = np.select([changed > 0, end < 0, start < 0], [3, 1, 2], 0)
            labels = np.full((2, at.size), [[group], [choice]])
            parts.append(np.column_stack((*labels, mode, at, at + len(reading.sequence), start, end)))
    return np.concatenate(parts)


def _independent(tags: Iterable[Tag | Sequence[Tag]], tolerance: Tolerance) -> list[list[Tag]]:
    given = sorted(filter(None, ([t] if isinstance(t, Tag) else list(t) for t in tags)), key=lambda g: g[0].mass_da)
    if not 0 < (count := sum(map(len, given))) <= _MOST_TAGS:
        raise InputError(f"MultiTag takes 1 to {_MOST_TAGS:,} tags, and got {count:,}" + ": split them" * bool(count))
    groups: list[list[Tag]] = []
    for alternatives in given:
        if not groups or alternatives[0].mass_da - groups[-1][0].mass_da > tolerance.da_at(groups[-1][0].mass_da):
            groups.append([])
        for tag in alternatives:
            if not any(_repeats(tag, known) for known in groups[-1]):
                groups[-1].append(tag)
    return groups


def _repeats(tag: Tag, known: Tag) -> bool:
    same_stretch = fold_isoleucine(tag.stretch) == fold_isoleucine(known.stretch)
    return same_stretch and tag.series == known.series and abs(tag.low_mz - known.low_mz) < 0.02


def _units(digest: Digest, pool_frames: bool, fixed_size: float | None) -> tuple[list[str], Ints, Doubles]:
    """What is counted as one entry: the names, the one that each of the proteome's belongs to, and their peptides."""
    numbers: dict[str, int] = {}
    names = map(strand_of, digest.proteome.names) if pool_frames else digest.proteome.names
    unit_of = np.array([numbers.setdefault(name, len(numbers)) for name in names])
    if fixed_size:
        return list(numbers), unit_of, fixed_size * np.bincount(unit_of).astype(np.float64)
    opening = digest.sites[digest.text[digest.sites] != STOP]
    sizes = np.bincount(unit_of, np.diff(np.searchsorted(opening, digest.proteome.starts))).clip(1)
    # Entries of about one size share their statistics; rounding up, by 9% at most, errs on the safe side.
    return list(numbers), unit_of, 2 ** (np.ceil(8 * np.log2(sizes)) / 8)


def _assigned(rows: list[list[int]], units: list[int]) -> dict[int, list[list[int]]]:
    """Each entry's matches, rarest first. A tag counts once, and a stretch or a flank's end serves one tag only."""
    by_unit: dict[int, list[list[int]]] = defaultdict(list)
    for row, unit in zip(rows, units, strict=True):
        group, _, _, first, last, start, end = row
        if not any(
            group == other[0]
            or (first < other[4] and other[3] < last)
            or 0 <= start == other[5]
            or 0 <= end == other[6]
            for other in by_unit[unit]
        ):
            by_unit[unit].append(row)
    return by_unit


def _peptide_around(digest: Digest, first: int, last: int, start: int, end: int) -> tuple[int, int]:
    if start < 0:
        start = int(digest.sites[np.searchsorted(digest.sites, first, "right") - 1])
    return start, end if end >= 0 else int(digest.sites[np.searchsorted(digest.sites, last)])
