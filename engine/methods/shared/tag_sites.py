"""Where a tag's stretch stands in a database, and whether the masses beside it reach a cleavage site."""

from weakref import WeakKeyDictionary

import numba
import numpy as np

from pepstream.engine.arrays import Bools, Bytes, Doubles, Ints
from pepstream.engine.compiled.intrinsics import prefetch
from pepstream.engine.database.digest import BARRIER_DA, Digest
from pepstream.engine.methods.shared.tags import Reading

K_LESS_Q_DA = 0.036
_AHEAD = 8  # sites lie all over the text, so each would otherwise wait for memory
_CODES = 32  # the low five bits tell the letters apart

_indexes: WeakKeyDictionary[Digest, tuple[Ints, Ints]] = WeakKeyDictionary()


def alike(letter: str, fragment_tolerance_da: float) -> str:
    """The residues that a tag's letter may stand for."""
    groups = ("IL", "KQ") if fragment_tolerance_da >= K_LESS_Q_DA else ("IL",)
    return next((group for group in groups if letter in group), letter)


def locate(digest: Digest, reading: Reading, *, mismatch: bool = False) -> Ints:
    """A row for each site at which a flank fits: the stretch's position, the peptide's start, its end, and 1 if a
    residue of the stretch differs. A start or an end is -1 where that flank does not fit.

    With `mismatch` one residue may differ, if both flanks fit.
    """
    same = np.zeros((len(reading.sequence), _CODES), np.bool_)
    for row, letter in zip(same, reading.sequence, strict=True):
        row[[code % _CODES for code in alike(letter, min(reading.n_tol_da, reading.c_tol_da)).encode()]] = True
    flanks = reading.n_da - digest.nterm_da, reading.n_tol_da, reading.c_da - digest.cterm_da, reading.c_tol_da
    cuts, missed = digest.cuts, digest.settings.missed_cleavages
    if digest.enzyme.specific_ends < 2:
        cuts, missed = np.ones_like(cuts), digest.text.size
    rows: Ints = _locate(digest.text, *_triplets(digest), same, int(mismatch), *flanks, digest.letter_da, cuts, missed)
    return rows.reshape(-1, 4)


def _triplets(digest: Digest) -> tuple[Ints, Ints]:
    """The index of a digest's text, made when first needed and kept for as long as the digest."""
    if digest not in _indexes:
        _indexes[digest] = _index_triplets(digest.text)
    return _indexes[digest]


@numba.njit(cache=True, nogil=True)
def _index_triplets(text: Bytes) -> tuple[Ints, Ints]:
    """The text's positions, sorted by the three letters that start there; and where each triplet's begin."""
    bounds, positions = np.zeros(_CODES**3 + 2, np.int64), np.empty(max(text.size - 2, 0), np.uint32)
    for i in range(positions.size):
        bounds[_triplet(text, i) + 2] += 1
    for code in range(2, bounds.size):
        bounds[code] += bounds[code - 1]
    for i in range(positions.size):
        slot = _triplet(text, i) + 1
        positions[bounds[slot]] = i
        bounds[slot] += 1
    return positions, bounds  # type: ignore[return-value]


@numba.njit(cache=True, nogil=True)
def _triplet(text: Bytes, i: int) -> int:
    return int((text[i] % _CODES * _CODES + text[i + 1] % _CODES) * _CODES + text[i + 2] % _CODES)


@numba.njit(cache=True, nogil=True, inline="always")
def _reach(
    text: Bytes, at: int, step: int, mass: float, tol: float, letter_da: Doubles, cuts: Bools, missed: int
) -> int:
    """Walk from the stretch's edge until `mass` is used up. Return the cleavage site reached, or -1."""
    edge, mass = at, min(mass, BARRIER_DA - tol - 1)
    while mass > tol:
        missed -= at != edge and cuts[text[at - 1], text[at]]
        if missed < 0:
            return -1
        mass -= letter_da[text[at if step > 0 else at - 1]]
        at += step
    return at if mass >= -tol and cuts[text[at - 1], text[at]] else -1


@numba.njit(cache=True, nogil=True)
def _locate(
    text: Bytes,
    positions: Ints,
    bounds: Ints,
    same: Bools,
    allowed: int,
    n_da: float,
    n_tol: float,
    c_da: float,
    c_tol: float,
    letter_da: Doubles,
    cuts: Bools,
    missed: int,
) -> Ints:
    length, rows, size = len(same), np.empty(1024, np.int64), 0
    for code in range(_CODES**3):
        differing = 0
        for i in range(min(length, 3)):
            differing += not same[i, code >> 10 - 5 * i & _CODES - 1]
        if differing > allowed:
            continue
        for slot in range(bounds[code], bounds[code + 1]):
            prefetch(text, positions[min(slot + _AHEAD, positions.size - 1)])
            at, differing, whole = np.int64(positions[slot]), 0, True
            for i in range(length):
                whole = letter_da[text[at + i]] < BARRIER_DA  # the text ends in a stop, so this also keeps us inside
                differing += not same[i, text[at + i] % _CODES]
                if not whole:
                    break
            if not whole or differing > allowed:
                continue
            start = _reach(text, at, -1, n_da, n_tol, letter_da, cuts, missed)
            if differing and start < 0:
                continue
            end = _reach(text, at + length, 1, c_da, c_tol, letter_da, cuts, missed)
            if end >= 0 or (start >= 0 and not differing):
                if size == rows.size:
                    rows = np.concatenate((rows, rows))
                rows[size], rows[size + 1], rows[size + 2], rows[size + 3] = at, start, end, differing
                size += 4
    return rows[:size]
