"""The peaks of many scans in less room, bit for bit.

All m/z values are joined, made whole numbers and replaced by their differences, which are small. The bytes of equal
weight are then gathered into planes, and each plane is deflated unless it is noise. So are the intensities' bytes.
"""

import zlib
from collections.abc import Mapping
from itertools import accumulate, pairwise
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

Peaks = tuple[bytes, bytes]  # little-endian float64 m/z values and float32 intensities, then any mobilities

# How m/z values become whole numbers: as the bits of a float, or for those from a text file, by their decimals.
_FORMS = ("<f4", 4, 5, 6, "<f8")
_SAMPLE = 2048
_NOISE_BITS = 7.5  # of entropy in a byte; above it, deflating would take time and save next to nothing


def compress_peaks(peaks: Mapping[int, Peaks]) -> bytes:
    """`peaks` are by seq."""
    mz = np.frombuffer(b"".join([each[0] for each in peaks.values()]), "<f8")
    heights = np.frombuffer(b"".join([each[1] for each in peaks.values()]), "<u4")
    form = next(form for form in _FORMS if _is_exact(mz[:16], form) and _is_exact(mz, form))
    numbers = _to_numbers(mz, form)
    steps = numbers.copy()
    steps[1:] -= numbers[:-1]
    sizes = [(seq, len(each[0]), len(each[1])) for seq, each in peaks.items()]
    # With the sign rotated to the end, the exponent fills the top byte, and the noise of the mantissa the others.
    return msgpack.packb((sizes, form, _to_planes(steps), _to_planes(heights << 1 | heights >> 31)))


def expand_peaks(packed: bytes) -> dict[int, Peaks]:
    """What `compress_peaks` was given."""
    sizes, form, mz_planes, height_planes = msgpack.unpackb(packed)
    steps, rotated = _from_planes(mz_planes), _from_planes(height_planes)
    mz = _from_numbers(steps.cumsum(dtype=steps.dtype), form).tobytes()
    heights = (rotated >> 1 | rotated << 31).tobytes()
    seqs, mz_sizes, height_sizes = zip(*sizes, strict=True)
    return dict(zip(seqs, zip(_cut(mz, mz_sizes), _cut(heights, height_sizes), strict=True), strict=True))


def _is_exact(mz: NDArray[Any], form: str | int) -> bool:
    return form == "<f8" or _from_numbers(_to_numbers(mz, form), form).tobytes() == mz.tobytes()


def _to_numbers(mz: NDArray[Any], form: str | int) -> NDArray[Any]:
    with np.errstate(all="ignore"):  # what does not fit is found by `_is_exact`
        if isinstance(form, int):
            return np.asarray(np.rint(mz * 10**form), "<u4")
        return mz.astype(form, copy=False).view(form.replace("f", "u"))


def _from_numbers(numbers: NDArray[Any], form: str | int) -> NDArray[Any]:
    return np.asarray(numbers / 10**form if isinstance(form, int) else numbers.view(form), "<f8")


def _to_planes(numbers: NDArray[Any]) -> list[bytes]:
    planes = []
    for plane in numbers.view(np.uint8).reshape(-1, numbers.itemsize).T:
        counts = np.bincount(plane[:: 1 + plane.size // _SAMPLE])
        shares = counts[counts > 0] / counts.sum()
        bits = -(shares * np.log2(shares)).sum()
        # Level 0 only adds a checksum. Huffman codes alone are quickest, but take at least a bit for each byte.
        deflate = zlib.compressobj(int(bits < _NOISE_BITS), strategy=zlib.Z_HUFFMAN_ONLY if bits > 1 else zlib.Z_RLE)
        planes.append(deflate.compress(plane.tobytes()) + deflate.flush())
    return planes


def _from_planes(planes: list[bytes]) -> NDArray[Any]:
    columns = [np.frombuffer(zlib.decompress(plane), np.uint8) for plane in planes]
    return np.stack(columns, axis=1).reshape(-1).view(f"<u{len(planes)}")


def _cut(joined: bytes, sizes: tuple[int, ...]) -> list[bytes]:
    return [joined[start:end] for start, end in pairwise(accumulate(sizes, initial=0))]
