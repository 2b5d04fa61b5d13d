"""The three MS-Numpress encodings (Teleman et al. 2014)."""

import numpy as np

from pepstream.adapters.readers.values import array, check_count
from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.errors import InputError

# An integer is a head, which counts its leading half-bytes of 0 (head 0-8) or of f (9-15), then the other half-bytes.
_STORED = np.array([8, 7, 6, 5, 4, 3, 2, 1, 0, 7, 6, 5, 4, 3, 2, 1], np.uint8)


def linear(data: bytes) -> Doubles:
    """Two values, then each one's distance from the line through the two before it."""
    first = array(data[8:16], "<u4").astype(np.int64)
    if first.size == 2:
        steps = np.cumsum(np.concatenate((np.diff(first), _integers(data[16:]))))
        first = np.cumsum(np.concatenate((first[:1], steps)))
    with np.errstate(over="ignore"):
        return first / _scale(data) if first.size else np.empty(0)


def positive_integers(data: bytes) -> Doubles:
    return (_integers(data) & 0xFFFFFFFF).astype(np.float64)


def short_logged(data: bytes) -> Doubles:
    logs = array(data[8:], "<u2")
    with np.errstate(over="ignore"):
        return np.expm1(logs / _scale(data)) if logs.size else np.empty(0)


def _scale(data: bytes) -> float:
    scale = float(array(data[:8], ">f8")[0])
    if not scale > 0:
        raise InputError("its peaks are damaged (the numpress scale is not positive)")
    return scale


def _integers(data: bytes) -> Ints:
    check_count(len(data) // 5)
    packed = np.frombuffer(data, np.uint8)
    halves = np.stack((packed >> 4, packed & 15), axis=1).ravel()
    lengths, heads, at = (_STORED[halves] + 1).tobytes(), [], 0
    while at < len(lengths):
        heads.append(at)
        at += lengths[at]
        if not len(heads) & 0xFFFF:
            check_count(len(heads))
    if at > halves.size and (heads.pop() != halves.size - 1 or halves[-1]):  # a last half-byte of 0 is padding
        raise InputError("its peaks are damaged (the numpress data stop short)")
    starts = np.array(heads, np.int64)
    stored = _STORED[halves[starts]].astype(np.int64)
    values = np.where(halves[starts] > 8, -1 << 4 * stored, 0)
    for place in range(8):
        has = stored > place
        values[has] |= halves[starts[has] + 1 + place].astype(np.int64) << 4 * place
    return values.astype(np.int32).astype(np.int64)
