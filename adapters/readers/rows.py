"""Rows of numbers in the text formats."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.errors import InputError
from pepstream.engine.text.files import CutOff, split_lines
from pepstream.engine.text.numbers import check_marks, parse_number, split_rows

NUMBER_ROW = re.compile(r'[\s";,]*[+-]?[.,]?[0-9][-+0-9eE.,]*("|[\s;]|$)')
_THOUSANDS = re.compile(r" (?<=[0-9] )[0-9]{3}")
_LARGEST_INTENSITY = float(np.finfo(np.float32).max)


@contextmanager
def on_line(number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"line {number}: {error}") from None


def numbered_lines(texts: Iterable[str]) -> Iterator[tuple[int, str]]:
    """The lines of a format that has no closing mark.

    The only sign of a cut in such a file is a last line that lacks both its line end and some of its columns.
    """
    open_ended = False

    def watched() -> Iterator[str]:
        nonlocal open_ended
        last = ""
        for last in texts:
            yield last
        open_ended = not last.endswith("\n")

    previous = ""
    for number, line in enumerate(split_lines(watched()), 1):
        if open_ended and line.strip():
            columns, before = map(len, split_rows([line, previous]))
            if columns < min(before, 2):
                raise CutOff.ending(f"in the middle of line {number}")
        yield number, line
        previous = line if line.strip() else previous


def is_plain(text: str) -> bool:
    """Whether splitting at white space is safe. In `1 105.8<tab>43` it is not."""
    return text.isascii() and "_" not in text and not ("\t" in text and " " in text and _THOUSANDS.search(text))


def refuse_split_mz(mz: float, row: str) -> None:
    """`1,234.5` is no ion of m/z 1, nor `1,234` one of m/z 1.234."""
    if 0 < mz < 10 and "," in row:
        raise InputError(f"{row.strip()[:40]!r} gives an m/z of {mz:g}; save the file without thousands separators")


def peak_table(rows: Sequence[str], lines: Sequence[int]) -> Doubles:
    """Rows of `m/z intensity ...` as two columns. If no row has an intensity, every peak gets 1."""
    if not rows:
        return np.empty((0, 2))
    if is_plain("\n".join(rows)):
        with suppress(ValueError):
            table = np.loadtxt(rows, usecols=(0, 1), comments=None, ndmin=2)
            if len(table) == len(rows) and np.abs(table).max() <= _LARGEST_INTENSITY:
                return table
    split, table = split_rows(rows), np.ones((len(rows), 2))
    columns = min(2, max(map(len, split)))
    model = next((fields[:1] for fields in split if fields and not fields[0].isdigit()), [])  # shows the decimal mark
    for i, fields in enumerate(split):
        with on_line(lines[i]):
            if len(fields) < max(columns, 1):
                raise InputError(f"{rows[i].strip()[:40]!r} is not a peak: expected an m/z and an intensity")
            table[i, :columns] = [parse_number(field) for field in fields[:2]]
            check_marks([*fields[:2], *model] if i else fields[:2])
            refuse_split_mz(table[i, 0], rows[i])
            if table[i, 1] > _LARGEST_INTENSITY:
                raise InputError(f"{fields[1][:40]} is too large for an intensity")
    if columns == 1 and (comma := next((i for i, fields in enumerate(split) if "," in fields[0]), None)) is not None:
        raise InputError(
            f"line {lines[comma]}: {split[comma][0][:40]!r} may be one number with a decimal comma, or an m/z and "
            "an intensity; write decimal points, or part the columns with spaces"
        )
    return table
