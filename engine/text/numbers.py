"""Numbers as people and spreadsheets write them: with a decimal comma, in quotes, between semicolons."""

import csv
import math
import re
from collections.abc import Sequence

from pepstream.engine.errors import InputError

_PLAIN = re.compile(r"[+-]?([0-9]++[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[0-9]{1,3}(?P<group>[.,])[0-9]{3}((?P=group)[0-9]{3})*(?!(?P=group))[.,][0-9]+")
_SPACED = re.compile(r"[+-]?[0-9]{1,3}([ '][0-9]{3})+([.,][0-9]+)?")
_COMMA_BETWEEN = re.compile(r',\s|\s,|",|,"|,[^,]*+,')


def parse_number(text: str) -> float:
    """Read `1234.5`, `1234,5`, `1,234.5`, `1.234,5` or `1 234`. A lone comma is taken as a decimal one."""
    plain = text.strip().strip("\"'").replace("\u2212", "-")
    if grouped := _GROUPED.fullmatch(plain):
        plain = plain.replace(grouped["group"], "")
    if _SPACED.fullmatch(plain):
        plain = re.sub("[ ']", "", plain)
    if not _PLAIN.fullmatch(plain) or not math.isfinite(number := float(plain.replace(",", "."))):
        raise InputError(f"{text.strip()[:40]!r} is not a number")
    return number


def split_rows(rows: Sequence[str]) -> list[list[str]]:
    """Cut rows of numbers into their fields. The rows together show what a comma means in them."""
    rows = [row.strip(" \t;,") for row in rows]
    spaced = any(re.search(r"[^\s,;][\s;]++[^\s,]", row) for row in rows)
    if not spaced and any("." in row or _COMMA_BETWEEN.search(row) for row in rows):
        return [[field for field in re.findall(r'"[^"]*"|[^\s,]+', row) if field != '""'] for row in rows]
    return [_fields(row) for row in rows]


def split_columns(rows: Sequence[str]) -> list[list[str]]:
    """As `split_rows`, but in a table an empty cell keeps its place, so that no column shifts."""
    fields = split_rows(rows)
    unquoted = [[field.strip(' "') for field in row] for row in fields]
    for mark in "\t;,":
        cells = [[cell.strip(' "') for cell in _cells(row, mark)] for row in rows]
        filled = [list(filter(None, row)) for row in cells]
        if max(map(len, filled), default=0) > 1 and (filled == unquoted or _has_text_column(cells)):
            return cells
    return fields


def check_marks(fields: Sequence[str]) -> None:
    """Refuse `1,234` beside `100.5`, or `1.234` beside `100,5`: the mark may part thousands or decimals."""
    marks = {field[place] for field in fields if (place := max(field.rfind("."), field.rfind(","))) >= 0}
    if len(marks) > 1:
        raise InputError(
            f"{' '.join(fields)[:60]!r} has both a decimal point and a decimal comma; "
            "save the file without thousands separators"
        )


def _has_text_column(table: list[list[str]]) -> bool:
    """Whether it is a full table in which only text, and no number, holds spaces."""
    spaced = [cell for row in table for cell in row if len(cell.split()) > 1]
    return len(set(map(len, table))) == 1 and bool(spaced) and all(cell[0].isalpha() for cell in spaced)


def _cells(row: str, mark: str) -> list[str]:
    try:
        return next(csv.reader([row], delimiter=mark, skipinitialspace=True), [])
    except csv.Error:
        return [row]


def _fields(row: str) -> list[str]:
    cells = re.split(r"[;\t]", row)
    # Between tabs or semicolons, a space may part thousands.
    return [word for cell in cells for word in ([cell] if cells[1:] and _SPACED.fullmatch(cell) else cell.split())]
