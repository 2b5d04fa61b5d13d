"""The three MS-Numpress encodings (Teleman et al. 2014)."""

from contextlib import suppress

import numpy as np

from pepstream.adapters.readers.values import MOST_PEAKS, array, check_count
from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.errors import InputError

# An integer is a head, which counts its leading half-bytes of 0 (head 0-8) or of f (9-15), then the other half-bytes.
_STORED = np.array([8, 7, 6, 5, 4, 3, 2, 1, 0, 7, 6, 5, 4, 3, 2, 1], np.int64)
_STORED_BITS = (1 << 4 * _STORED) - 1
_LEADING_BITS = np.where(np.arange(16) > 8, ~_STORED_BITS, 0)
_LENGTHS = bytes((_STORED + 1).tolist()).ljust(256)
_HALF_BYTES = bytes.maketrans(b"0123456789abcdef", bytes(range(16)))
_SWAPPED = bytes(byte >> 4 | byte << 4 & 255 for byte in range(256))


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
    halves = np.frombuffer(data.hex().encode().translate(_HALF_BYTES), np.uint8)
    lengths, heads, at = halves.tobytes().translate(_LENGTHS), [], 0
    with suppress(IndexError):
        for _ in range(MOST_PEAKS + 1):
            length = lengths[at]
            heads.append(at)
            at += length
    check_count(len(heads))
    if at > halves.size and (heads.pop() != halves.size - 1 or halves[-1]):  # a last half-byte of 0 is padding
        raise InputError("its peaks are damaged (the numpress data stop short)")
    starts = np.array(heads, np.int64)
    # With the halves of each byte swapped, the stream is little-endian throughout, and one load holds an integer.
    words = np.ndarray(len(data) + 1, "<i8", data.translate(_SWAPPED) + bytes(8), strides=(1,))
    head = halves[starts]
    values = (words[starts >> 1] >> 4 * (1 + (starts & 1))) & _STORED_BITS[head] | _LEADING_BITS[head]
    return np.asarray(values.astype(np.int32), np.int64)
