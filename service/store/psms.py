"""A page of a run's matches, sorted and filtered by SQLite."""

import sqlite3
from dataclasses import dataclass
from typing import Any

from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.errors import InputError

# The verdict is the final one if the run is closed, else the live one.
_COLUMNS = {
    **{name: f"s.{name}" for name in ("seq", "scan", "id", "rt", "charge", "precursor_mz", "peptide", "proforma")},
    **{name: f"s.{name}" for name in ("proteins", "decoy", "xcorr", "delta_cn", "evalue", "mass_da", "ppm")},
    **{name: f"coalesce(v.{name}, s.{name})" for name in ("score", "q_value", "accepted", "rule")},
    "accepted_live": "s.accepted",
    "mark": "m.mark",
}
PSM_COLUMNS = tuple(_COLUMNS)

_JOINS = {
    "v.": "LEFT JOIN verdicts v ON v.run = s.run AND v.seq = s.seq",
    "m.": "LEFT JOIN marks m ON m.run = s.run AND m.seq = s.seq",
}
_SEARCHED = (
    "s.scan = :search",
    *(f"replace(s.{name}, 'I', 'L') LIKE :residues ESCAPE '!'" for name in ("peptide", "proforma")),
    *(f"s.{name} LIKE :pattern ESCAPE '!'" for name in ("proteins", "id")),
)
_FILTERS = {
    "accepted": f"{_COLUMNS['accepted']} = :accepted",
    "decoy": "s.decoy = :decoy",
    "charge": "s.charge = :charge",
    "max_q_value": f"{_COLUMNS['q_value']} <= :max_q_value",
    "min_xcorr": "s.xcorr >= :min_xcorr",
    "peptide": "replace(s.peptide, 'I', 'L') = :peptide",
    "protein": "instr(s.proteins, :protein) AND instr(' ' || s.proteins || ' ', ' ' || :protein || ' ')",
    "mark": "m.mark = :mark",
    "search": f"({' OR '.join(_SEARCHED)})",
}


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
    search: str | None = None  # a scan number, or part of a peptide, protein name or native id, in any case


@dataclass(frozen=True)
class Page:
    total: int  # how many rows pass the filters
    rows: list[dict[str, Any]]  # keyed by PSM_COLUMNS


def psm_page(db: sqlite3.Connection, run: int, query: PsmQuery) -> Page:
    if query.sort not in _COLUMNS:
        raise InputError(f"cannot sort by {query.sort!r}: the columns are {', '.join(_COLUMNS)}")
    escaped = (query.search or "").replace("!", "!!").replace("%", "!%").replace("_", "!_")
    limit = -1 if query.limit is None else query.limit
    values = {**vars(query), "run": run, "pattern": f"%{escaped}%", "limit": limit}
    values["peptide"] = query.peptide and fold_isoleucine(query.peptide)
    values["residues"] = f"%{fold_isoleucine(escaped.upper())}%"
    filters = [condition for name, condition in _FILTERS.items() if values[name] is not None]
    where = " AND ".join(["s.run = :run", "s.peptide IS NOT NULL", *filters])
    order = f"{_COLUMNS[query.sort]} {'DESC' if query.descending else 'ASC'}{', s.seq' * (query.sort != 'seq')}"
    # Only the page's seqs are sorted out of the run; whole rows are then fetched for those alone.
    page = f"SELECT s.seq FROM {_tables(where + order)} WHERE {where} ORDER BY {order} LIMIT :limit OFFSET :offset"
    columns = ", ".join(_COLUMNS.values())
    whole = f"SELECT {columns} FROM {_tables(columns)} WHERE s.run = :run AND s.seq IN ({page}) ORDER BY {order}"
    try:
        total = db.execute(f"SELECT count(*) FROM {_tables(where)} WHERE {where}", values).fetchone()[0]
        return Page(total, [_psm(row) for row in db.execute(whole, values)])
    except OverflowError:
        raise InputError("a number in the query is too large") from None


def _tables(used: str) -> str:
    return " ".join(["scans s", *(join for prefix, join in _JOINS.items() if prefix in used)])


def _psm(row: tuple[Any, ...]) -> dict[str, Any]:
    psm = dict(zip(_COLUMNS, row, strict=True))
    psm["proteins"] = psm["proteins"].split(" ")
    for flag in ("decoy", "accepted", "accepted_live"):
        psm[flag] = bool(psm[flag])
    return psm
