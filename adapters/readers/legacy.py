"""The older peak lists: Finnigan ASC, PerSeptive PKS, Sciex API III, and a bare list of masses."""

import csv
import logging
import re
from collections.abc import Iterable, Iterator

from pepstream.adapters.readers import values
from pepstream.adapters.readers.mgf import parse_charges
from pepstream.adapters.readers.records import Record, attempt
from pepstream.adapters.readers.rows import NUMBER_ROW, numbered_lines, on_line, peak_table
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.text.files import CutOff
from pepstream.engine.text.numbers import parse_number

log = logging.getLogger(__name__)

_MZ_HEADING = re.compile(r"(centroid |center )?(m/?z|mass)\b", re.IGNORECASE)
_INTENSITY_HEADING = re.compile(r"(intens|abundance|height|int\b)", re.IGNORECASE)
_PARENT_MZ = re.compile(r"DAU\s+([0-9][0-9.,]*[0-9])", re.IGNORECASE)
_ROW_NUMBER = re.compile(r'^"?[0-9]+"?[\s;,]+')
_PKS_SECOND_LINE = re.compile(r'"?[Cc][\s;,"]')


def read_asc(texts: Iterable[str]) -> Iterator[Record]:
    """A spectrum starts at `LIST:`, its precursor is on the `Mode:` line, and its peaks are numbered rows."""
    title = None
    stated = mz = charges = (0, "")  # each with its line
    rows: dict[int, str] = {}
    for number, line in numbered_lines(texts):
        line = line.strip(' \t;,"')
        if line[:5].upper() == "LIST:":
            if title is not None:
                yield attempt("", _listed_scan, rows, title, mz, charges)
            title, mz, charges, rows = line[5:].strip(" \t;,"), (0, ""), stated, {}
        elif line[:7].upper() == "CHARGE=":
            stated = number, line[7:]
        elif line[:5].upper() == "MODE:" and (found := _PARENT_MZ.search(line)):
            mz = number, found[1]
        elif title is not None and NUMBER_ROW.match(line):
            rows[number] = _ROW_NUMBER.sub("", line)
            values.check_count(len(rows))
    yield attempt("", _listed_scan, rows, title, mz, charges)


def read_table(texts: Iterable[str]) -> Iterator[Record]:
    """One spectrum without a precursor: any title, then rows that start with m/z and intensity or have headings."""
    rows: dict[int, str] = {}
    columns, above = None, ""
    for number, line in numbered_lines(texts):
        bare = line.strip(" \t;,")
        if not bare or bare.startswith("# ") or (rows and _PKS_SECOND_LINE.match(bare)):
            continue
        if columns:
            cells = [*_cells(line, columns[0]), *[""] * max(columns[1])]
            rows[number] = ";".join(cells[place].strip() or '""' for place in columns[1])
        elif rows or NUMBER_ROW.match(bare):
            if not rows and re.search(r"[\s,;][0-9.]+$", above):
                log.warning("line %d is taken as the first peak, and %r above it as a title", number, above)
            rows[number] = bare
        else:
            columns, above = peak_columns(line), bare[-60:]
            if columns:
                headings = [cell.strip() for i, cell in enumerate(_cells(line, columns[0])) if i not in columns[1]]
                if any(headings):
                    yield f"the columns {', '.join(filter(None, headings))[:200]}"
        values.check_count(len(rows))
    if not rows:
        raise CutOff.ending("before its first peak")
    yield _scan(rows)


def peak_columns(line: str) -> tuple[str, list[int]] | None:
    """If this is a row of headings: its delimiter, and the places of the m/z and the intensity."""
    delimiter = max("\t;,", key=line.count)
    cells = [cell.strip("# ") for cell in _cells(line, delimiter)]
    patterns = (_MZ_HEADING, _INTENSITY_HEADING)
    places = [next((i for i, cell in enumerate(cells) if pattern.match(cell)), -1) for pattern in patterns]
    return None if -1 in places else (delimiter, places)


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])


def _listed_scan(rows: dict[int, str], title: str | None, mz: tuple[int, str], charges: tuple[int, str]) -> Scan:
    with on_line(charges[0]):
        tried = parse_charges(charges[1])
    with on_line(mz[0]):
        precursor = values.make_precursor(parse_number(mz[1] or "0"), tried)
    return _scan(rows, title, precursor)


def _scan(rows: dict[int, str], title: str | None = None, precursor: Precursor | None = None) -> Scan:
    table = peak_table(list(rows.values()), list(rows))
    mz, intensity = values.tidy(table[:, 0], table[:, 1])
    return Scan(2, mz, intensity, precursor, id=title or None, polarity=values.polarity_of(precursor))
