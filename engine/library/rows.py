"""The rows of a large table of precursors, read as a stream."""

import csv
import math
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import TypeVar

from pepstream.engine.errors import InputError
from pepstream.engine.settings import HIGHEST_CHARGE
from pepstream.engine.text.files import read_lines
from pepstream.engine.text.numbers import check_marks, parse_number
from pepstream.engine.text.tables import is_comment

T = TypeVar("T")

_TITLE_LINES = 5  # may stand above the header
_DECIMAL = re.compile(r"[+-]?[0-9]+[.,][0-9]+")
_UNKNOWN = frozenset(("", "nan", "na", "n/a", "null", "none", "filtered", "n. def.", "#n/a"))


class Table:
    """`headings` are in lower case, letters and digits only. There are none if no line `is_header`."""

    def __init__(self, path: Path, is_header: Callable[[set[str]], bool]) -> None:
        self.path, self._delimiter = path, "\t"
        self.headings: list[str] = []
        self._lines = (
            (number, line)
            for number, line in enumerate(read_lines(path), 1)
            if line.strip(' \t,;"') and not is_comment(line)
        )
        for _, line in islice(self._lines, _TITLE_LINES):
            self._delimiter = max("\t;,", key=line.count)
            if is_header(set(headings := list(map(_key, self._cells(line))))):
                self.headings = headings
                break

    def parse(self, columns: Sequence[str], read: Callable[..., T | None]) -> Iterator[T]:
        """Call `read` with each row's cells in these columns, "" for one that is absent. A None is left out."""
        if twice := [name for name in columns if name and self.headings.count(name) > 1]:
            raise InputError(f"{self.path}: two columns are named {twice[0]}; remove or rename one")
        width = max(place for place, heading in enumerate(self.headings) if heading) + 1
        places = [self.headings.index(name) if name and name in self.headings else width for name in columns]
        decimals: list[str] = []  # the file's first, and the row's
        for number, line in self._lines:
            cells = self._cells(line)
            try:
                if "".join(cells[width:]).strip():
                    raise InputError(f"it has {len(cells)} fields, but the header has {width}")
                cells += [""] * (width + 1 - len(cells))
                if _key(cells[places[0]]) == columns[0]:  # the header again, in files that were joined
                    continue
                if (value := read(*(own := [cells[place].strip() for place in places]))) is not None:
                    check_marks(decimals := [*decimals[:1], *filter(_DECIMAL.fullmatch, own)])
                    yield value
            except InputError as error:
                raise InputError(f"{self.path}, line {number}: {error}") from None

    def _cells(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split(self._delimiter)
        try:
            return next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{self.path}: {error}") from None


def is_unknown(text: str) -> bool:
    """Whether a cell stands for no value."""
    return text.lower() in _UNKNOWN


def parse_charge(text: str) -> int:
    charge = parse_number(text.strip("+"))
    if not (charge.is_integer() and 1 <= charge <= HIGHEST_CHARGE):
        raise InputError(f"{text!r} is not a charge from 1 to {HIGHEST_CHARGE}")
    return int(charge)


def parse_count(text: str) -> int:
    """An empty cell is 0."""
    count = parse_number(text or "0")
    if not (count.is_integer() and 0 <= count < 1e15):
        raise InputError(f"{text!r} is not a count")
    return int(count)


def parse_amount(text: str) -> float:
    """NaN for one that was not measured, which some programs write as 0."""
    amount = 0.0 if is_unknown(text) else parse_number(text)
    if amount < 0:
        raise InputError(f"the intensity {text} is negative")
    return amount or math.nan


def _key(heading: str) -> str:
    return re.sub("[^a-z0-9]", "", heading.lower())
