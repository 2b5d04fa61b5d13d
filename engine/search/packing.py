"""A match as msgpack, written by the kernel: one call then makes all its strings, numbers and tuples for Python.

The steps take the place to write at, and return the place after what they wrote.
"""

from collections.abc import Sequence

import numpy as np

from pepstream.engine.arrays import Bytes, Ints
from pepstream.engine.compiled.intrinsics import prefetch
from pepstream.engine.compiled.kernels import Record, step, unsigned
from pepstream.engine.index.alphabet import LABEL_BYTES
from pepstream.engine.results import DECOY_PREFIX
from pepstream.engine.search.binning import XCORR_SCALE
from pepstream.engine.search.workspace import RANKS, ROW

_NIL, _FALSE, _FLOAT, _INTEGER, _STRING, _ARRAY, _SHORT_ARRAY = 0xC0, 0xC2, 0xCB, 0xD3, 0xDB, 0xDD, 0x90
_HEAD_BYTES = 5  # of a string or an array
_FIELDS = 15  # those of Match, up to `ranking`
_DECOY = np.frombuffer(DECOY_PREFIX.encode(), np.uint8)


def name_table(names: Sequence[str]) -> tuple[Bytes, Ints]:
    """The names in UTF-8, one after the other, and where each starts."""
    encoded = [name.encode() for name in names]
    return np.frombuffer(b"".join(encoded), np.uint8), np.cumsum([0, *map(len, encoded)], dtype=np.int64)


def most_bytes(name_starts: Ints) -> int:
    """Of a match that is in every protein."""
    sizes = np.diff(name_starts) + _HEAD_BYTES + len(_DECOY)
    return int(sizes.sum() + (RANKS + 2) * (sizes.max() + 2 * ROW * LABEL_BYTES))


@step
def pack_match(
    charge: int,
    proteins: Ints,
    measures: tuple[float, ...],
    counts: tuple[int, ...],
    names: Bytes,
    name_starts: Ints,
    alphabet: Record,
    work: Record,
    out: Bytes,
) -> int:
    """Write the fields of a Match, with nil for its features."""
    for rank in range(work.ranked):
        prefetch(names, name_starts[work.protein[rank]])
    best = work.order[0]
    out[0] = _SHORT_ARRAY + _FIELDS
    at = _put(_STRING, work.top_length[best], 4, out, 1)
    for i in range(work.top_length[best]):
        out[unsigned(at + i)] = alphabet.label[work.top_form[best, i + 1], 0]
    at = _put_proforma(best, alphabet, work, out, at + work.top_length[best])
    at = _put(_ARRAY, len(proteins), 4, out, _put(_INTEGER, charge, 8, out, at))
    for protein in proteins:
        at = _put_name(protein, work.top_decoy[best], names, name_starts, out, at)
    at = _put(_FALSE + work.top_decoy[best], 0, 0, out, at)
    for measure in measures:
        at = _put_float(measure, out, at)
    for count in counts:
        at = _put(_INTEGER, count, 8, out, at)
    at = _put(_ARRAY, work.ranked, 4, out, _put(_NIL, 0, 0, out, at))
    for rank in range(work.ranked):
        place = work.order[rank]
        at = _put_proforma(place, alphabet, work, out, _put(_SHORT_ARRAY + 3, 0, 0, out, at))
        at = _put_float(work.top_score[place] * XCORR_SCALE, out, at)
        at = _put_name(work.protein[rank], work.top_decoy[place], names, name_starts, out, at)
    return at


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
def _put_proforma(place: int, alphabet: Record, work: Record, out: Bytes, at: int) -> int:
    end = at + _HEAD_BYTES
    for i in range(work.top_length[place] + 2):
        label, j = alphabet.label[work.top_form[place, i]], 0
        while label[unsigned(j)]:
            out[unsigned(end)] = label[unsigned(j)]
            end, j = end + 1, j + 1
    _put(_STRING, end - at - _HEAD_BYTES, 4, out, at)
    return end


@step
def _put_name(protein: int, decoy: int, names: Bytes, name_starts: Ints, out: Bytes, at: int) -> int:
    first, prefix = name_starts[protein], decoy * len(_DECOY)
    size = prefix + name_starts[protein + 1] - first
    at = _put(_STRING, size, 4, out, at)
    for i in range(size):
        out[unsigned(at + i)] = _DECOY[i] if i < prefix else names[unsigned(first + i - prefix)]
    return int(at + size)
