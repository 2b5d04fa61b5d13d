"""Columns as tab-separated text, a whole column at a time. A float reads as `f"{value:.10g}"`, and NaN as nothing.

Each cell is put together from words of four bytes, which are looked up four digits at a time and padded with zero
bytes. Those are taken out at the end. A cell of text is `%s` until then.
"""

import re
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.confidence.columns import Column
from pepstream.service.exports.output import text_cell

Table = Mapping[str, Column]  # of numbers, truth values or text
_Word = NDArray[np.uint32] | np.uint32


def _words(texts: Iterable[str]) -> NDArray[np.uint32]:
    return np.array(list(texts), "S4").view(np.uint32)


_ROWS = 16_384  # at a time, so that they stay in the cache
_QUADS = [f"{number:04d}" for number in range(10_000)]
# The first half of each is for the outermost digits of a number, and the second for those that have more beyond them.
_LEADING = _words([*(quad.lstrip("0") for quad in _QUADS), *_QUADS])
_ONES = _words([*map(str, range(10_000)), *_QUADS])
_TRAILING = _words([*(quad.rstrip("0") for quad in _QUADS), *_QUADS])
_TAB, _MINUS, _POINT, _INFINITE, _TEXT, _END = _words(["\t", "\t-", ".", "inf", "\t%s", "\n"])
_FURTHEST = 330
_EXPONENTS = [f"e{power:+03d}" * (not -4 <= power < 10) for power in range(-_FURTHEST, _FURTHEST)]
_EXPONENT_WORDS = _words(text[:4] for text in _EXPONENTS), _words(text[4:] for text in _EXPONENTS)
_SCALES = np.array([float(f"1e{9 - power}") for power in range(-_FURTHEST, _FURTHEST)])
_POWERS = 10 ** np.arange(17)
_MAY_BE_FORMULA = re.compile(r'`[ =+\-@"]')


def header_line(table: Table) -> str:
    return "\t".join(map(text_cell, table)) + "\n"


def lines(table: Table) -> Iterator[str]:
    """The rows, some thousands in each text."""
    count = len(next(iter(table.values())))
    for start in range(0, count, _ROWS):
        yield _text([column[start : start + _ROWS] for column in table.values()])


def _text(columns: list[Column]) -> str:
    words: list[_Word] = []
    texts = []
    for column in columns:
        if column.dtype.kind == "f":
            words += _floats(column.astype(float, copy=False))
        elif column.dtype != object:
            words += _integers(column.astype(np.int64, copy=False))
        elif cells := _cells(column.tolist()):
            words.append(_TEXT)
            texts.append(cells)
        else:
            words.append(_TAB)
    count = len(columns[0])
    block = np.empty((len(words) + 1, count), np.uint32)
    for place, word in enumerate([*words, _END]):
        block[place] = word
    block[0].view(np.uint8)[::4] = 0  # the first cell has no tab in front
    in_rows: list[str] = [""] * (count * len(texts))
    for place, cells in enumerate(texts):
        in_rows[place :: len(texts)] = cells
    return block.T.tobytes().translate(None, b"\0").decode("ascii") % tuple(in_rows)


def _cells(texts: list[str]) -> list[str] | None:
    """As `text_cell` makes them; None if all are empty."""
    joined = "`" + "`".join(texts)
    if len(joined) == len(texts):
        return None
    codes = np.frombuffer(joined.encode(errors="surrogatepass"), np.uint8)
    is_plain = codes.min() >= ord(" ") and (codes.max() <= ord("~") or joined.isprintable())
    return texts if is_plain and not _MAY_BE_FORMULA.search(joined) else list(map(text_cell, texts))


def _integers(values: Ints) -> list[_Word]:
    return [np.where(values < 0, _MINUS, _TAB), *_whole(np.abs(values))]


def _whole(values: Ints) -> list[_Word]:
    words: list[_Word] = []
    while values.max() >= 10_000:
        rest = values // 10_000
        words.append((_LEADING if words else _ONES).take(values - 10_000 * (rest - (rest > 0))))
        values = rest
    return [(_LEADING if words else _ONES).take(values), *reversed(words)]


def _floats(values: Doubles) -> list[_Word]:
    missing = np.isnan(values)
    if missing.all():
        return [_TAB]
    digits, power = _significant(np.abs(values))
    decimals = np.where((power >= -4) & (power < 10), 9 - power, 9)
    unit = _POWERS.take(decimals)
    whole = (digits / unit).astype(np.int64)
    fraction = (digits - whole * unit) * _POWERS.take(16 - decimals)
    words = [np.where(np.signbit(values) & ~missing, _MINUS, _TAB), *_whole(whole)]
    if not np.isfinite(values).all():
        words[-1] = np.where(np.isinf(values), _INFINITE, words[-1] * ~missing)
    if (more := fraction > 0).any():
        words.append(_POINT * more)
    for step in (10**12, 10**8, 10**4, 1):
        if more.any():
            quad = fraction // step
            fraction -= quad * step
            more = fraction > 0
            words.append(_TRAILING.take(quad + 10_000 * more))
    furthest = max(-power.min(), power.max())
    return words + [each.take(power + _FURTHEST) for each in _EXPONENT_WORDS[: int(furthest > 4) + int(furthest > 99)]]


def _significant(sizes: Doubles) -> tuple[Ints, Ints]:
    """The first ten digits of each, rounded, and the power of ten of the first. Both are 0 if it has none."""
    usual = (sizes > 0) & (sizes < np.inf)
    sizes = np.where(usual, sizes, 1)
    power = np.floor(np.log10(sizes)).astype(np.int64)
    scaled = np.minimum(sizes * _SCALES.take(power + _FURTHEST), 1e10)
    rounded = np.rint(scaled)
    digits = rounded.astype(np.int64)
    # Scaling rounds too, which could tip a value that is nearly halfway.
    for row in np.flatnonzero((np.abs(scaled - rounded) > 0.4999) | (rounded < 1e9) | (rounded == 1e10)).tolist():
        digits[row], power[row] = map(int, f"{sizes[row]:.9e}".replace(".", "").split("e"))
    return digits * usual, power
