"""Lists that people type or save from a spreadsheet: masses, tags, sequences and queries."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import cast

from pepstream.engine.chemistry.masses import mass_of
from pepstream.engine.errors import InputError
from pepstream.engine.methods.query.syntax import Query, parse_charge, parse_query
from pepstream.engine.methods.shared.tags import Series, Tag
from pepstream.engine.text.files import read_lines
from pepstream.engine.text.numbers import check_marks, parse_number, split_columns
from pepstream.engine.text.tables import ERROR_CELL, is_comment, warn_of_unused, without_comment

_NUMERIC = re.compile(r"""[\s"',;]*[-+.]?\d""")
_OTHER_COMMENT = re.compile(r"""[\s"]*(//|!|sep=|```)""")
_MASS_COLUMN = re.compile(r"m/?z|mass|mh\b|m\+h", re.IGNORECASE)
_TAG = re.compile(
    r"(?P<mass>[0-9.,]+)\s+(?:(?P<charge>\S+)\s+)?\((?P<low_mz>[^()]*)\)(?P<sequence>[^()]*)\((?P<high_mz>[^()]*)\)"
    r"\s*(?P<series>\S*)"
)
_TAG_COLUMNS = ("precursor_mz", "charge", "series", "low_mz", "sequence", "high_mz")
_TAG_FORMS = "write a tag as 676.82 2+ (791.41)LFM(1182.60), or as 1351.63 tag(791.41,LFM,1182.60)"


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a place, such as a file and a line, before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def numbered_lines(path: Path, what: str) -> list[tuple[str, str]]:
    """Each line that is neither empty nor a comment, with its place. There must be one."""
    lines = [
        (f"{path}, line {number}", without_comment(line).rstrip())
        for number, line in enumerate(read_lines(path), 1)
        if line.strip(' \t,;"') and not is_comment(line.lstrip()) and not _OTHER_COMMENT.match(line)
    ]
    if not lines:
        raise InputError(f"{path} holds no {what}")
    return lines


def read_masses(path: Path) -> list[float]:
    """One mass a line, or all on one line. A header may name the column to take; the others are warned of."""
    lines = numbered_lines(path, "masses")
    texts = [line for _, line in lines]
    first = next((i for i, line in enumerate(texts) if _holds_data(line) or (i and _heads(texts[i - 1], line))), None)
    if first is None:
        raise InputError(f"{path} holds no masses: write one a line, as in 1108.53")
    if any(line.upper().startswith(("BEGIN IONS", "<", ">")) for line in texts[:first]):
        raise InputError(f"{path} is not a list of masses: save the monoisotopic peaks as text, one a line")
    rows = split_columns(texts[first:])
    header, column = _mass_column(texts[first - 1] if first else "", rows)
    in_one_line = len(rows) == 1 and sum(map(bool, rows[0])) > 2 and not header
    masses = []
    for (place, line), fields in zip(lines[first:], rows, strict=True):
        with located(place):
            taken = list(filter(None, fields if in_one_line else fields[column : column + 1]))
            if fields and fields[0].lower().rstrip(":") in ("total", "sum"):
                raise InputError("a row of totals is not a mass; remove it")
            if not taken:
                raise InputError(f"{line[:40]!r} has no column {_heading(header, column)!r}, or it is empty")
            check_marks(list(filter(None, fields))[:2])
            for mass in (parse_number(field.rstrip(",")) for field in taken):
                if not 100 <= mass < 20_000:
                    raise InputError(
                        f"{mass:g} in {line.strip()[:40]!r} is not the mass of a peptide: put the masses in the first "
                        "column or under a header m/z, without thousands separators"
                    )
                masses.append(mass)
    if not in_one_line:
        filled = sorted({i for fields in rows for i, field in enumerate(fields) if field} - {column})
        warn_of_unused(path, (_heading(header, i) for i in filled))
    return masses


def _holds_data(line: str) -> bool:
    return bool(_NUMERIC.match(line) or ERROR_CELL.search(line))


def _mass_column(above: str, rows: list[list[str]]) -> tuple[list[str], int]:
    """The header, if the line above the rows can be one, and the column that it names, or else the first."""
    header, width = _cells(above) if above else [], max(map(len, rows))
    first = min(i for fields in rows for i, field in enumerate([*fields, "end"]) if field)
    if width == 1:
        header = list(filter(None, header))
    fits = not any(header[width:])
    return header, next((i for i, name in enumerate(header) if fits and _MASS_COLUMN.search(name)), first)


def _heading(header: list[str], column: int) -> str:
    return "".join(header[column : column + 1]) or f"column {column + 1}"


def parse_tag(text: str) -> list[Tag]:
    """`676.82 2+ (791.41)LFM(1182.60)`, with b or either after it unless it is y; or a query's `M tag(...)`.

    Without a charge the mass is neutral. A query's tags may be of either series, and may list alternatives.
    """
    if re.search(r"tag\s*\(", text, re.IGNORECASE):
        query = parse_query(text)
        if any(len(choices) > 1 for each in query.tags for choices in each.positions):
            raise InputError(
                "MultiTag takes no alternatives: give each spelling as a tag of its own; I equals L anyway"
            )
        stretches = ["".join(choices[0] for choices in each.positions) for each in query.tags]
        return [
            Tag(query.mass_da, t.low_mz, s, t.high_mz, "either") for t, s in zip(query.tags, stretches, strict=True)
        ]
    if found := _TAG.fullmatch(text.strip()):
        return [_tag(found.groupdict(""))]
    if text.count("(") != text.count(")"):
        raise InputError(f"a bracket in {text.strip()!r} has no partner: {_TAG_FORMS}")
    raise InputError(
        f"{text.strip()!r} lacks {'its precursor' if text.lstrip().startswith('(') else 'a part'}: {_TAG_FORMS}"
    )


def read_tags(path: Path) -> list[tuple[str, Tag]]:
    """Tags with their places: one a line as `parse_tag` takes them, or a table under a header."""
    lines, tags = numbered_lines(path, "tags"), []
    headers = [[re.sub(r"[ -]", "_", cell.lower().replace("/", "")) for cell in _cells(line)] for _, line in lines]
    top = next((i for i, names in enumerate(headers) if "sequence" in names), -1)
    columns = headers[top] if top >= 0 else list(_TAG_COLUMNS)
    needed = ["low_mz", "high_mz", *([] if "mass" in columns else ["precursor_mz", "charge"])]
    if missing := [name for name in needed if name not in columns]:
        raise InputError(f"{lines[top][0]}: no column {missing[0]}; the columns are {', '.join(_TAG_COLUMNS)}")
    if twice := [name for name in (*_TAG_COLUMNS, "mass") if columns.count(name) > 1]:
        raise InputError(f"{lines[top][0]}: two columns are named {twice[0]}; remove or rename one")
    used = {*_TAG_COLUMNS, "mass"} - ({"precursor_mz", "charge"} if {"mass", "precursor_mz"} <= {*columns} else set())
    unused: list[str] = []
    for place, line in lines[top + 1 :]:
        with located(place):
            if "(" in line and top < 0:
                tags += [(place, tag) for tag in parse_tag(_unquoted(line))]
                continue
            cells = _cells(line)
            if len(cells) < len(list(filter(None, columns))) or any(cells[len(columns) :]):
                raise InputError(f"{len(cells)} cells, where the columns are {', '.join(filter(None, columns))}")
            tags.append((place, _tag(dict(zip(columns, cells, strict=False)))))
            unused += [name for name, cell in zip(columns, cells, strict=False) if cell and name not in used]
    if not tags:
        raise InputError(f"{path} holds no tags")
    warn_of_unused(path, unused)
    return tags


def read_queries(path: Path, charge: int) -> list[tuple[str, Query]]:
    """One query a line, with its place. A line such as `CHARGE=2+` holds for those after it."""
    queries = []
    for place, line in numbered_lines(path, "queries"):
        with located(place):
            if found := re.fullmatch(r"\s*([A-Za-z_]+)\s*=(.*)", line):
                if found[1].upper() not in ("CHARGE", "COM", "SEARCH"):
                    raise InputError(f"{found[1]} is not read from the file: give it as a flag")
                charge = parse_charge(found[2]) if found[1].upper() == "CHARGE" else charge
            else:
                queries.append((place, parse_query(_unquoted(line), charge)))
    if not queries:
        raise InputError(f"{path} holds no queries")
    return queries


def read_sequences(path: Path) -> list[tuple[str, str]]:
    """One sequence a line, with its place. FASTA headers are passed over."""
    return [(place, _unquoted(line).strip()) for place, line in numbered_lines(path, "sequences") if line[0] != ">"]


def _heads(header: str, row: str) -> bool:
    """Whether `header` names a column of masses and `row` holds data, however faulty."""
    names, cells = _cells(header), _cells(row)
    return bool(_MASS_COLUMN.search(header)) and len(names) == len(cells) and any(map(_NUMERIC.match, cells))


def _tag(cells: dict[str, str]) -> Tag:
    def number(name: str) -> float:
        with located(name.replace("_mz", " m/z")):
            return parse_number(cells[name])

    if "precursor_mz" in cells and "mass" not in cells and not cells["charge"]:
        raise InputError("the charge is blank")
    charge = parse_charge(re.sub(r"[.,]0+$", "", cells.get("charge") or "0"))
    if "mass" in cells and "precursor_mz" in cells:
        charge = 0
    mass = number("mass" if "mass" in cells else "precursor_mz")
    stretch, series = "".join(cells["sequence"].split()).upper(), cast(Series, (cells.get("series") or "y").lower())
    return Tag(mass_of(mass, charge) if charge else mass, number("low_mz"), stretch, number("high_mz"), series)


def _cells(line: str) -> list[str]:
    delimiter = next((mark for mark in "\t;|" if mark in line), "," if re.search(r",\D|\D,|^\S+$", line) else " ")
    text = " ".join(line.split()) if delimiter == " " else line
    return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]


def _unquoted(line: str) -> str:
    """A spreadsheet puts quotes around a cell with commas in it, and pads the row."""
    return line.replace('"', " ").rstrip(" \t,;")
