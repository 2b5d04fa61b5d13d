"""Answers about a run's decisions, and about its lists as their files hold them."""

import re
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, cast, get_args

from pepstream.adapters.masslists import LAYOUTS, list_text, rows_for
from pepstream.adapters.protocol import decision_map
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.feedback.lists import Kind, ListRow, action_of
from pepstream.engine.results import Match
from pepstream.service.exports.output import text_cell
from pepstream.service.store.browse import descriptions, matches_by_scan, stored_proteins
from pepstream.service.store.lists import list_rows
from pepstream.service.store.naming import finds_protein, protein_label
from pepstream.service.store.reader import RunInfo, Store
from pepstream.service.store.rows import DECISION_COLUMNS
from pepstream.service.web.arguments import Arguments
from pepstream.service.web.caching import kept_for_runs

_COLUMNS = DECISION_COLUMNS.split(", ")
_KINDS = get_args(Kind)
_Finds = Callable[[float, str, str, str | None, str | None], bool]  # of m/z, action, reason, peptide and protein


def decisions(store: Store, args: Arguments) -> dict[str, Any]:
    """A page of all decisions, or of the list that `show` names. With a `layout`, its rows are that file's lines."""
    run, (offset, limit) = args["run"], args.page()
    if args.choice("show", "all", *_KINDS) == "all":
        total, page = _stored(store, args, offset, limit)
    else:
        rows = _sorted(_listed(store, args), args)
        total, page = len(rows), [_keys(row) for row in rows[offset : offset + limit]]
    # A policy may name a protein that no scan matched, and such a one has no page.
    linked = stored_proteins(store, run, (row["protein"] for row in page if row["protein"]))
    matches = matches_by_scan(store, run, (row["seq"] for row in page if row["seq"] and row["peptide"]))
    return {
        "total": total,
        "rows": [{**row, "has_page": row["protein"] in linked, "seen_as": _seen_as(row, matches)} for row in page],
        "layouts": {name: {"suffix": each.suffix, "excludes": each.excludes} for name, each in LAYOUTS.items()},
    }


def decisions_tsv(store: Store, args: Arguments) -> str:
    """Every decision that passes the search, in the table's order."""
    lines: list[Iterable[Any]] = [_COLUMNS, *(row.values() for row in _stored(store, args, 0, -1)[1])]
    return "".join("\t".join(map(_cell, line)) + "\n" for line in lines)


def mass_list(store: Store, args: Arguments) -> str:
    """The rows that pass the search, as a file. Without a search it is the one that `pepstream masslist` writes."""
    return list_text(args["layout"], _listed(store, args), action_of(_kind(args)))


def _stored(store: Store, args: Arguments, offset: int, limit: int) -> tuple[int, list[dict[str, Any]]]:
    """How many decisions pass the search, and some of them. Latest first, unless they are sorted."""
    key, finds = args.choice("sort", *_COLUMNS), _search(store, args)
    direction = "ASC" if args.get("sort") and args.get("order") != "down" else "DESC"
    order = f"{'label(protein)' if key == 'protein' else key} {direction} NULLS LAST, n {direction}"
    source = f"FROM decisions WHERE run = ? {'AND finds(mz, action, reason, peptide, protein)' if finds else ''}"
    with store.reading(args["run"]) as (db, number):
        db.create_function("finds", 5, finds or bool)
        db.create_function("label", 1, cache(_label))
        (total,) = db.execute(f"SELECT count(*) {source}", (number,)).fetchone()
        query = f"SELECT {DECISION_COLUMNS} {source} ORDER BY {order} LIMIT ? OFFSET ?"
        return total, [dict(zip(_COLUMNS, row, strict=True)) for row in db.execute(query, (number, limit, offset))]


def _listed(store: Store, args: Arguments) -> list[ListRow]:
    kind, layout, finds = _kind(args), args.get("layout") and args.choice("layout", *LAYOUTS), _search(store, args)
    kept = _kept_lists(store, store.run(args["run"]))
    if (kind, None) not in kept:
        kept[kind, None] = list_rows(store, [args["run"]], kind)
    if layout and (kind, layout) not in kept:
        kept[kind, layout] = rows_for(layout, kept[kind, None], action_of(kind))
    return [row for row in kept[kind, layout] if not finds or finds(row.mz, "", row.reason, row.peptide, row.protein)]


@kept_for_runs(1)
def _kept_lists(store: Store, info: RunInfo) -> dict[tuple[Kind, str | None], list[ListRow]]:
    """A long run's list takes seconds to make, and is asked for again with each page."""
    return {}


def _kind(args: Arguments) -> Kind:
    return cast(Kind, args.choice("show", *_KINDS))


def _search(store: Store, args: Arguments) -> _Finds | None:
    """It finds the start of an m/z, an action, a part of a reason or a peptide, and a protein."""
    if not (text := (args.get("search") or "").strip().lower()):
        return None
    residues, described = fold_isoleucine(text.upper()), descriptions(store, args["run"])
    is_sought = cache(lambda protein: finds_protein(text, protein, described.get(protein, "")))

    def finds(mz: float, action: str, reason: str, peptide: str | None, protein: str | None) -> bool:
        in_text = f"{mz:.4f}".startswith(text) or text == action or text in reason.lower()
        return in_text or residues in fold_isoleucine(peptide or "") or bool(protein and is_sought(protein))

    return finds


def _sorted(rows: list[ListRow], args: Arguments) -> list[ListRow]:
    """In the file's order, unless they are sorted. Rows without the value go last."""
    if not args.get("sort"):
        return rows
    key = args.choice("sort", *_COLUMNS)
    name = {"rt_start": "rt_start_s", "rt_end": "rt_end_s"}.get(key, key)

    def value(row: ListRow) -> Any:
        return _label(row.protein) if key == "protein" else getattr(row, name)

    known = sorted((row for row in rows if value(row) is not None), key=value, reverse=args.get("order") == "down")
    return known + [row for row in rows if value(row) is None]


def _seen_as(row: dict[str, Any], matches: dict[int, list[Match]]) -> str | None:
    """The match to a row's peptide in its scan. There is none if the scan only carried a request for another ion."""
    peptide = fold_isoleucine(re.sub(r"\[[^\]]*\]|[^A-Z]", "", row["peptide"] or ""))
    return next(
        (each.proforma for each in matches.get(row["seq"], ()) if fold_isoleucine(each.peptide) == peptide), None
    )


def _keys(row: ListRow) -> dict[str, Any]:
    return dict.fromkeys(_COLUMNS) | decision_map(row) | {"seq": row.seq}


def _label(protein: str | None) -> str | None:
    return protein and protein_label(protein).upper()


def _cell(value: object) -> str:
    return text_cell(value) if isinstance(value, str) else "" if value is None else str(value)
