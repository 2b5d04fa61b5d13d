"""A match as msgpack, written by the kernel: one call then makes all its strings, numbers and tuples for Python.

Making them in Python instead adds about a twentieth to a tryptic search. The steps take the place to write at, and
return the place after what they wrote.
"""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from pepstream.engine.arrays import Bytes, Ints
from pepstream.engine.compiled.intrinsics import prefetch
from pepstream.engine.compiled.kernels import Record, elements, record_type, step, unsigned
from pepstream.engine.index.alphabet import LABEL_BYTES
from pepstream.engine.results import DECOY_PREFIX, Match
from pepstream.engine.search.best_match import FEW_OCCURRENCES
from pepstream.engine.search.binning import XCORR_SCALE
from pepstream.engine.search.xcorr import RANKS, ROW_BYTES

_NIL, _FALSE, _FLOAT, _INTEGER, _STRING, _ARRAY, _SHORT_ARRAY = 0xC0, 0xC2, 0xCB, 0xD3, 0xDB, 0xDD, 0x90
_HEAD_BYTES = 5  # of a string or an array
_DECOY = np.frombuffer(DECOY_PREFIX.encode(), np.uint8)

_FLOATS, _INTEGERS = ("xcorr", "delta_cn", "evalue", "mass_da", "ppm"), ("isotope", "missed_cleavages", "candidates")
NUMBERS = record_type([*((name, "f8") for name in _FLOATS), *((name, "i8") for name in _INTEGERS)])

# What `pack_match` writes is handed to Match by position.
_PACKED = ("peptide", "proforma", "charge", "proteins", "decoy", *_FLOATS, *_INTEGERS, "features", "ranking")
_FIELDS = len(_PACKED)
if tuple(field.name for field in fields(Match))[:_FIELDS] != _PACKED:
    raise TypeError(f"the fields of Match no longer begin with {_PACKED}: change pack_match with them")


def name_table(names: Sequence[str]) -> tuple[Bytes, Ints]:
    """The names in UTF-8, one after the other, and where each starts."""
    encoded = [name.encode() for name in names]
    return np.frombuffer(b"".join(encoded), np.uint8), np.cumsum([0, *map(len, encoded)], dtype=np.int64)


def most_bytes(name_starts: Ints) -> int:
    """That `pack_match` can write."""
    name_bytes = int(np.diff(name_starts).max()) + _HEAD_BYTES + len(_DECOY)
    return (FEW_OCCURRENCES + RANKS) * name_bytes + (RANKS + 3) * ROW_BYTES * LABEL_BYTES


@step
def pack_match(charge: int, numbers: Record, space: Record, ranking: Record, best: Record, out: Bytes) -> int:
    """Write the fields of a Match, with nil for its features."""
    for rank in range(ranking.ranked):
        prefetch(elements(space.names), elements(space.name_starts)[best.protein[rank]])
    first, alphabet = ranking.order[0], space.alphabet
    out[0] = _SHORT_ARRAY + _FIELDS
    at = _put(_STRING, ranking.length[first], 4, out, 1)
    for i in range(ranking.length[first]):
        out[unsigned(at + i)] = alphabet.label[ranking.codes[first, i + 1], 0]
    at = _put_proforma(first, alphabet, ranking, out, at + ranking.length[first])
    at = _put_proteins(ranking.decoy[first], space, best, out, _put(_INTEGER, charge, 8, out, at))
    at = _put(_FALSE + ranking.decoy[first], 0, 0, out, at)
    for measure in (numbers.xcorr, numbers.delta_cn, numbers.evalue, numbers.mass_da, numbers.ppm):
        at = _put_float(measure, out, at)
    for count in (numbers.isotope, numbers.missed_cleavages, numbers.candidates):
        at = _put(_INTEGER, count, 8, out, at)
    at = _put(_ARRAY, ranking.ranked, 4, out, _put(_NIL, 0, 0, out, at))
    for rank in range(ranking.ranked):
        slot = ranking.order[rank]
        at = _put_proforma(slot, alphabet, ranking, out, _put(_SHORT_ARRAY + 3, 0, 0, out, at))
        at = _put_float(ranking.score[slot] * XCORR_SCALE, out, at)
        at = _put_name(best.protein[rank], ranking.decoy[slot], space, out, at)
    return at


@step
def _put_proteins(decoy: int, space: Record, best: Record, out: Bytes, at: int) -> int:
    end, count = at + _HEAD_BYTES, 0
    for i in range(best.found):
        earlier = 0
        while best.proteins[earlier] != best.proteins[i]:
            earlier += 1
        if earlier == i:
            end, count = _put_name(best.proteins[i], decoy, space, out, end), count + 1
    _put(_ARRAY, count, 4, out, at)
    return end


@step
def _put(tag: int, value: int, size: int, out: Bytes, at: int) -> int:
    out[unsigned(at)] = tag
    for i in range(size):
        out[unsigned(at + size - i)] = value >> 8 * i
    return at + 1 + size


@step
def _put_float(value: float, out: Bytes, at: int) -> int:
    return _put(_FLOAT, int(np.float64(value).view(np.int64)), 8, out, at)


@step
def _put_proforma(slot: int, alphabet: Record, ranking: Record, out: Bytes, at: int) -> int:
    end = at + _HEAD_BYTES
    for i in range(ranking.length[slot] + 2):
        label, j = alphabet.label[ranking.codes[slot, i]], 0
        while label[unsigned(j)]:
            out[unsigned(end)] = label[unsigned(j)]
            end, j = end + 1, j + 1
    _put(_STRING, end - at - _HEAD_BYTES, 4, out, at)
    return end


@step
def _put_name(protein: int, decoy: int, space: Record, out: Bytes, at: int) -> int:
    names, name_starts = elements(space.names), elements(space.name_starts)
    first, prefix = name_starts[protein], decoy * len(_DECOY)
    size = prefix + name_starts[protein + 1] - first
    at = _put(_STRING, size, 4, out, at)
    for i in range(size):
        out[unsigned(at + i)] = _DECOY[i] if i < prefix else names[unsigned(first + i - prefix)]
    return int(at + size)
