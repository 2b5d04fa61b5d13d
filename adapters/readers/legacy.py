"""The older peak lists: Finnigan ASC, PerSeptive PKS, Sciex API III, and a bare list of masses."""

import re
from collections.abc import Iterable, Iterator

from pepstream.adapters.readers import values
from pepstream.adapters.readers.dta import NUMBER_ROW
from pepstream.adapters.readers.mgf import parse_charges
from pepstream.adapters.readers.rows import numbered_lines, on_line, peak_table
from pepstream.engine.errors import InputError
from pepstream.engine.numbers import parse_number
from pepstream.engine.scan import Scan

_PARENT_MZ = re.compile(r"DAU\s+([0-9][0-9.,]*[0-9])", re.IGNORECASE)
_ROW_NUMBER = re.compile(r'^"?[0-9]+"?[\s;,]+')
_PKS_SECOND_LINE = re.compile(r'"?[Cc][\s;,"]')


def read_asc(texts: Iterable[str]) -> Iterator[Scan]:
    """A spectrum starts at `LIST:`, its precursor is on the `Mode:` line, and its peaks are numbered rows."""
    charges: list[int] = []
    title, mz = None, None
    rows: dict[int, str] = {}
    for number, line in numbered_lines(texts):
        line = line.strip(' \t;,"')
        if line[:5].upper() == "LIST:":
            if title is not None:
                yield _scan(rows, title, mz, charges)
            title, mz, rows = line[5:].strip(" \t;,"), None, {}
        elif line[:7].upper() == "CHARGE=":
            with on_line(number):
                charges = parse_charges(line[7:])
        elif line[:5].upper() == "MODE:" and (found := _PARENT_MZ.search(line)):
            with on_line(number):
                mz = parse_number(found[1])
        elif title is not None and NUMBER_ROW.match(line):
            rows[number] = _ROW_NUMBER.sub("", line)
            values.check_count(len(rows))
    yield _scan(rows, title, mz, charges)


def read_table(texts: Iterable[str]) -> Iterator[Scan]:
    """One spectrum without a precursor: any heading, then rows of m/z and intensity. Further columns are ignored."""
    rows: dict[int, str] = {}
    for number, line in numbered_lines(texts):
        line = line.strip(" \t;,")
        if NUMBER_ROW.match(line):
            rows[number] = line
            values.check_count(len(rows))
        elif rows and line and not line.startswith("#") and not _PKS_SECOND_LINE.match(line):
            raise InputError(f"line {number}: {line[:40]!r} is not a row of numbers")
    yield _scan(rows)


def _scan(rows: dict[int, str], title: str | None = None, mz: float | None = None, charges: Iterable[int] = ()) -> Scan:
    table = peak_table(list(rows.values()), list(rows))
    return Scan(2, *values.tidy(table[:, 0], table[:, 1]), values.make_precursor(mz, charges), id=title or None)
