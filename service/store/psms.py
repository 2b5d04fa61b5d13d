"""A page of a run's matches, sorted and filtered by SQLite."""

import json
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.errors import InputError
from pepstream.engine.results import DECOY_PREFIX
from pepstream.service.store import marks
from pepstream.service.store.further import final_verdicts, show_further
from pepstream.service.store.naming import finds_protein, protein_label

_OF_SCAN = ("seq", "scan", "id", "rt", "charge", "precursor_mz", "peptide", "proforma", "proteins", "decoy")
_SCORES = ("xcorr", "delta_cn", "evalue", "mass_da", "ppm")
_VERDICT = ("score", "q_value", "accepted", "rule")
# The verdict is the final one if the run is closed, else the live one.
_COLUMNS = {
    **{name: f"s.{name}" for name in (*_OF_SCAN, *_SCORES)},
    **{name: f"coalesce(v.{name}, s.{name})" for name in _VERDICT},
    "accepted_live": "s.accepted",
    "mark": "m.mark",
    "place": "(0 + 0)",  # from 1 for a further match. To ORDER BY, a bare 0 would be a column's number
}
PSM_COLUMNS = tuple(_COLUMNS)

_JOINS = {
    "v.": "LEFT JOIN verdicts v ON v.run = s.run AND v.seq = s.seq",
    "m.": "LEFT JOIN marks m ON m.run = s.run AND m.seq = s.seq",
}
_OF_PEPTIDES = "replace(peptide, 'I', 'L') IN (SELECT value FROM json_each(:peptides))"
_MARKED = "(SELECT mark FROM marked WHERE marked.seq = {seq} AND {place} = 0)"
_SEARCHED = {
    "number": "coalesce({scan}, {seq}) = CAST(:number AS INTEGER)",
    "search": "{id} = :search",
    "residues": "instr(replace({peptide}, 'I', 'L'), :residues)",
    "modified": "instr(replace({proforma}, 'I', 'L'), :modified)",
    "found": "finds({proteins})",
}
_FILTERS = {
    "accepted": "{accepted} = :accepted",
    "decoy": "{decoy} = :decoy",
    "charge": "{charge} = :charge",
    "max_q_value": "{q_value} <= :max_q_value",
    "min_xcorr": "{xcorr} >= :min_xcorr",
    "peptide": "replace({peptide}, 'I', 'L') = :peptide",
    "protein": "instr({proteins}, :protein) AND instr(' ' || {proteins} || ' ', ' ' || :protein || ' ')",
    "mark": f"{_MARKED} = :mark",
}
_SORTED_BY = {"proteins": "label({proteins})", "mark": _MARKED}


@dataclass(frozen=True)
class PsmQuery:
    """A filter that is None lets all through. In a peptide, I equals L."""

    sort: str = "seq"  # one of PSM_COLUMNS; ties are in the order of seq
    descending: bool = False
    offset: int = 0
    limit: int | None = 100
    accepted: bool | None = None
    decoy: bool | None = None
    charge: int | None = None
    max_q_value: float | None = None
    min_xcorr: float | None = None
    peptide: str | None = None  # the whole plain sequence
    protein: str | None = None  # the whole name
    mark: str | None = None
    search: str | None = None  # a scan number, a native id, part of a peptide, or what finds a protein, in any case
    peptides: tuple[str, ...] | None = None  # every match to these, also where one is not its scan's best
    mark_changes: int | None = None  # filter and sort by the marks as they were after so many changes


@dataclass(frozen=True)
class Page:
    total: int  # how many rows pass the filters
    rows: list[dict[str, Any]]  # keyed by PSM_COLUMNS


class _Selection(NamedTuple):
    """A query in SQL."""

    columns: dict[str, str]
    tables: Callable[[str], str]  # those that a piece of SQL needs
    where: str
    order: str
    values: dict[str, Any]

    def ordered(self, *names: str) -> str:
        chosen = ", ".join(self.columns[name] for name in names)
        tables = self.tables(chosen + self.where + self.order)
        return f"SELECT {chosen} FROM {tables} WHERE {self.where} ORDER BY {self.order}"


def psm_page(db: sqlite3.Connection, run: int, query: PsmQuery) -> Page:
    with _selecting(db, run, query) as selection:
        columns, tables, where, _, values = selection
        total = db.execute(f"SELECT count(*) FROM {tables(where)} WHERE {where}", values).fetchone()[0]
        limits = "LIMIT :limit OFFSET :offset"
        if query.peptides is None:
            # Only the page's seqs are sorted out of the run; whole rows are then fetched for those alone.
            page = f"s.run = :run AND s.seq IN ({selection.ordered('seq')} {limits})"
            selection, limits = selection._replace(where=page), ""
        return Page(total, [_psm(row) for row in db.execute(f"{selection.ordered(*columns)} {limits}", values)])


def psm_order(db: sqlite3.Connection, run: int, query: PsmQuery) -> list[tuple[int, int]]:
    """The seq and the place of every row that passes the filters, in the order asked for."""
    with _selecting(db, run, query) as selection:
        return db.execute(selection.ordered("seq", "place"), selection.values).fetchall()


@contextmanager
def _selecting(db: sqlite3.Connection, run: int, query: PsmQuery) -> Iterator[_Selection]:
    if query.sort not in _COLUMNS:
        raise InputError(f"cannot sort by {query.sort!r}: the columns are {', '.join(_COLUMNS)}")
    values = {**vars(query), "run": run}
    values["limit"] = -1 if query.limit is None else query.limit
    values["peptide"] = query.peptide and fold_isoleucine(query.peptide)
    values["peptides"] = json.dumps(list(map(fold_isoleucine, query.peptides or ())))
    _define_helpers(db, run, query)
    filters = [condition for name, condition in _FILTERS.items() if values[name] is not None]
    if query.search:
        values |= _search_terms(db, run, query.search)
        filters.append(f"({' OR '.join(condition for name, condition in _SEARCHED.items() if values[name])})")
    order = f"{_SORTED_BY.get(query.sort, f'{{{query.sort}}}')} {'DESC' if query.descending else 'ASC'}"
    order += ", {seq}" * (query.sort != "seq")
    tables: Callable[[str], str]
    if query.peptides is None:
        columns, tables, where = _COLUMNS, _tables, "s.run = :run AND s.peptide IS NOT NULL"
    else:
        _list_matches(db, run, values)
        columns, tables, where = {name: f"s.{name}" for name in _COLUMNS}, lambda used: "listed s", "1"
        order += ", {place}"
    where = " AND ".join([where, *filters])
    try:
        yield _Selection(columns, tables, where.format_map(columns), order.format_map(columns), values)
    except OverflowError:
        raise InputError("a number in the query is too large") from None


def _search_terms(db: sqlite3.Connection, run: int, text: str) -> dict[str, object]:
    """What `text` may be, for _SEARCHED. A mass shift needs its sign, or a scan's number would find it."""
    known = db.execute("SELECT name, description FROM proteins WHERE run = ?", (run,)).fetchall()
    known += [(DECOY_PREFIX + name, "") for name, _ in known]
    found = {name for name, description in known if finds_protein(text.lower(), name, description)}
    db.create_function("finds", 1, lambda names: not found.isdisjoint(names.split(" ")))
    residues = fold_isoleucine(text.upper())
    return {
        "number": text.isascii() and text.isdecimal() and text,
        "residues": text.isalpha() and residues,
        "modified": not set(text).isdisjoint("[+-") and residues,
        "found": bool(found),
    }


def _define_helpers(db: sqlite3.Connection, run: int, query: PsmQuery) -> None:
    """What the filters and orders call `marked` and `label`."""
    if query.mark is not None or query.sort == "mark":
        db.execute("CREATE TEMP TABLE marked (seq INTEGER PRIMARY KEY, mark TEXT)")
        db.executemany("INSERT INTO marked VALUES (?, ?)", marks.as_they_were(db, run, query.mark_changes).items())
    db.create_function("label", 1, cache(lambda names: protein_label(names.partition(" ")[0]).upper()))


def _list_matches(db: sqlite3.Connection, run: int, values: dict[str, Any]) -> None:
    """Fill the table `listed` with the best and the further matches to some peptides."""
    show_further(db, run)
    firsts = ", ".join(f"{value} AS {name}" for name, value in _COLUMNS.items())
    select = f"SELECT {firsts} FROM {_tables(firsts)} WHERE s.run = :run AND {_OF_PEPTIDES}"
    db.execute(f"CREATE TEMP TABLE listed AS {select}", values)
    of_scan = {name: f"s.{name}" for name in ("scan", "id", "rt", "precursor_mz")}
    further = {name: f"f.{name}" for name in _COLUMNS} | of_scan | {"accepted_live": "f.accepted", "mark": "NULL"}
    tables = f"(SELECT * FROM further WHERE {_OF_PEPTIDES}) f CROSS JOIN scans s ON s.run = :run AND s.seq = f.seq"
    db.execute(f"INSERT INTO listed SELECT {', '.join(further.values())} FROM {tables}", values)
    db.execute("CREATE INDEX temp.listed_further ON listed (seq, place)")
    keys = db.execute("SELECT seq, place FROM listed WHERE place").fetchall()
    final = [(v.score, v.q_value, v.accepted, v.rule, seq, place) for seq, place, v in final_verdicts(db, run, keys)]
    db.executemany(f"UPDATE listed SET ({', '.join(_VERDICT)}) = (?, ?, ?, ?) WHERE seq = ? AND place = ?", final)


def _tables(used: str) -> str:
    return " ".join(["scans s", *(join for prefix, join in _JOINS.items() if prefix in used)])


def _psm(row: tuple[Any, ...]) -> dict[str, Any]:
    psm = dict(zip(_COLUMNS, row, strict=True))
    psm["proteins"] = psm["proteins"].split(" ")
    for flag in ("decoy", "accepted", "accepted_live"):
        psm[flag] = bool(psm[flag])
    return psm
