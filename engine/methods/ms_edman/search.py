"""MS-Edman: where sequences stand in a database, give or take a few residues (Clauser et al., 1999)."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pepstream.engine.arrays import Bytes, Ints
from pepstream.engine.chemistry.masses import RESIDUE_DA
from pepstream.engine.database.digest import STOP, Location, location_of
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError

_LONGEST = 250
_MOST_HITS = 100_000


@dataclass(frozen=True, slots=True)
class EdmanHit:
    """A place in the database that a query matches."""

    peptide: str  # the database's
    query: str  # the nearest one
    mismatches: int
    place: Location


def parse_pattern(text: str) -> list[str]:
    """The residues that each position allows. `[IL]` is either, and `X` (given as "") is any."""
    positions = []
    for found in re.finditer(r"\[([^\[\]]+)\]|\S", text.upper()):
        letters = "".join((found[1] or found[0]).split())
        if letters != "X" and not set(letters) <= RESIDUE_DA.keys():
            raise InputError(
                f"{found[0]!r} at position {found.start() + 1} of {text!r} is not a residue, X, or a choice as in [IL]"
            )
        positions.append(letters.replace("X", ""))
    if not 0 < len(positions) <= _LONGEST:
        raise InputError(f"a sequence needs 1 to {_LONGEST} residues; {text[:20]!r} has {len(positions)}")
    return positions


def search_edman(
    sequences: Iterable[str], proteome: Proteome, *, mismatches: int = 0, equate_il: bool = False
) -> list[EdmanHit]:
    """Every stretch of the database that differs from one of the sequences in at most `mismatches` positions.

    Nearest first. There are no gaps, and neither enzyme nor mass counts.
    """
    nearest: dict[tuple[int, int], tuple[int, str]] = {}
    stops = np.flatnonzero(proteome.text == STOP)
    for query in [sequences] if isinstance(sequences, str) else sequences:
        pattern = [p + "IL" if equate_il and {"I", "L"} & set(p) else p for p in parse_pattern(query)]
        starts, distances = _near(proteome.text, pattern, mismatches)
        whole = stops[np.searchsorted(stops, starts)] >= starts + len(pattern)
        if (count := len(nearest) + int(whole.sum())) > _MOST_HITS:
            raise InputError(
                f"{count:,} places match {query} with {mismatches} mismatches, and the limit is {_MOST_HITS:,}: "
                "allow fewer mismatches or give a longer sequence"
            )
        for start, distance in zip(starts[whole].tolist(), distances[whole].tolist(), strict=True):
            window = start, start + len(pattern)
            if window not in nearest or distance < nearest[window][0]:
                nearest[window] = distance, query
    return [
        EdmanHit(proteome.text[start:end].tobytes().decode(), query, distance, location_of(proteome, start, end))
        for (start, end), (distance, query) in sorted(nearest.items(), key=lambda item: (item[1][0], item[0]))
    ]


def _near(text: Bytes, pattern: list[str], mismatches: int) -> tuple[Ints, Bytes]:
    distance = np.full(max(text.size - len(pattern) + 1, 0), sum(map(bool, pattern)), np.uint8)
    for offset, letters in enumerate(pattern):
        for letter in set(letters.encode()):
            distance -= (text[offset : offset + distance.size] == letter).view(np.uint8)
    starts = np.flatnonzero(distance <= min(mismatches, _LONGEST))
    return starts, distance[starts]
