"""Answers about the summary table: its pages, its download, a row's neighbours, and marks."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA, mass_of
from pepstream.engine.results import DECOY_PREFIX, Result, further_matches
from pepstream.engine.settings import Settings
from pepstream.service.exports.output import text_cell
from pepstream.service.store import blocks, marks
from pepstream.service.store.browse import accepted_peptides
from pepstream.service.store.psms import PSM_COLUMNS, PsmQuery, psm_order
from pepstream.service.store.reader import RunInfo, Store
from pepstream.service.web.arguments import Arguments
from pepstream.service.web.proteins import protein_mass_da
from pepstream.service.web.scan import as_searched, candidates

_SHOW: dict[str, dict[str, Any]] = {
    "accepted": {"accepted": True},
    "rejected": {"accepted": False, "decoy": False},
    "decoys": {"decoy": True},
    "all": {},
}
_OF_MATCH = ("mh_observed_da", "mh_da", "isotope", "protein_da")
_OF_PEAKS = ("sp", "sp_rank", "matched", "predicted")


def matches(store: Store, args: Arguments) -> dict[str, Any]:
    """A page of the table. `marked` counts the changes of marks so far; given back, it keeps a mark filter's rows."""
    info, (offset, limit) = store.run(args["run"]), args.page()
    with store.reading(info.name) as (db, number):
        marked = marks.changes(db, number)
    page = store.psms(info.name, replace(_query(store, args, marked), offset=offset, limit=limit))
    _work_out(store, info, page.rows, peaks=not info.peaks_removed)
    return {"total": page.total, "marked": marked, "rows": page.rows}


def matches_tsv(store: Store, args: Arguments) -> str:
    """Every row that passes the table's filters, in its order. `peaks=no` leaves out what is slow to work out."""
    info = store.run(args["run"])
    peaks = args.choice("peaks", "yes", "no") == "yes" and not info.peaks_removed
    rows, columns = store.psms(info.name, _query(store, args)).rows, (*PSM_COLUMNS, *_OF_MATCH, *_OF_PEAKS * peaks)
    _work_out(store, info, rows, peaks)
    lines = (columns, *(map(row.get, columns) for row in rows))
    return "".join("\t".join(map(_cell, line)) + "\n" for line in lines)


def steps(store: Store, args: Arguments) -> dict[str, Any]:
    """Where a match stands in the table, from 0, and the rows before and after it. Nothing if it is not there."""
    run, query = args["run"], _query(store, args)
    with store.reading(run) as (db, number):
        order = psm_order(db, number, query)
    if (key := (args.number("seq", int), args.number("place", int) or 0)) not in order:
        return {}
    row = order.index(key)
    previous, following = (_step(store, run, *order[to]) if 0 <= to < len(order) else None for to in (row - 1, row + 1))
    return {"row": row, "total": len(order), "previous": previous, "next": following}


def mark(store: Store, args: Arguments) -> dict[str, Any]:
    store.set_mark(args["run"], args.number("seq", int) or 0, args.get("mark"), args.get("proforma"))
    return {"mark": args.get("mark")}


def _step(store: Store, run: str, seq: int, place: int) -> dict[str, Any]:
    if place and (result := store.result(run, seq, peaks=False)) and result.match:
        return {"seq": seq, "place": place, "proforma": further_matches(result.match)[place - 1].proforma}
    return {"seq": seq}


def _cell(value: object) -> str:
    if isinstance(value, int | float):
        return str(+value)  # a truth becomes 0 or 1
    return text_cell(";".join(value) if isinstance(value, list) else str(value or ""))


def _query(store: Store, args: Arguments, marked: int | None = None) -> PsmQuery:
    """A protein's matches are those to its accepted peptides, which are what its count of spectra is made of."""
    peptides: tuple[str, ...] | None = None
    if protein := args.get("protein"):
        peptides = tuple(each.peptide for each in accepted_peptides(store, args["run"], protein))
    elif peptide := args.get("peptide"):
        peptides = (peptide,)
    return PsmQuery(
        sort=args.get("sort") or "seq",
        descending=args.choice("order", "up", "down") == "down",
        limit=None,
        charge=args.number("charge", int),
        min_xcorr=args.number("xcorr", float),
        peptide=args.get("peptide"),
        peptides=peptides,
        mark=args.get("mark"),
        mark_changes=args.number("marked", int) if args.get("marked") else marked,
        search=args.get("search"),
        **_SHOW[args.choice("show", *_SHOW)],
    )


def _work_out(store: Store, info: RunInfo, rows: list[dict[str, Any]], peaks: bool) -> None:
    """Add the columns that the store cannot sort by."""
    settings = Settings.parse(info.settings)
    masses_da = _protein_masses_da(store, info.name, {row["proteins"][0].removeprefix(DECOY_PREFIX) for row in rows})
    for row in rows:
        row["mh_da"], row["isotope"] = row["mass_da"] + PROTON_DA, _isotope(row)
        row["protein_da"] = masses_da.get(row["proteins"][0].removeprefix(DECOY_PREFIX))
    for row, result in _with_results(store, info.name, [row for row in rows if peaks or row["isotope"] is None], peaks):
        assert result.match
        match = [result.match, *further_matches(result.match)][row["place"]]
        row["isotope"] = match.isotope
        if row["place"] and not match.measured:
            row["ppm"] = None
        if peaks and not row["place"]:
            best = candidates(as_searched(result.scan, settings), match, settings, info, annotated=1)[0]
            row |= {key: best[key] for key in _OF_PEAKS}
    for row in rows:
        row["mh_observed_da"] = None if row["ppm"] is None else _observed_da(row, row["isotope"]) + PROTON_DA


def _observed_da(row: dict[str, Any], isotope: int) -> float:
    return float(row["mass_da"] * (1 + 1e-6 * row["ppm"]) + isotope * ISOTOPE_STEP_DA)


def _isotope(row: dict[str, Any]) -> int | None:
    """If the row tells it, as it does where the match is to the scan's own precursor. To read the scan takes longer."""
    if row["place"] or not row["precursor_mz"] or row["ppm"] is None:
        return None
    steps = (mass_of(row["precursor_mz"], row["charge"]) - _observed_da(row, 0)) / ISOTOPE_STEP_DA
    return round(steps) if abs(steps - round(steps)) < 1e-5 else None


def _protein_masses_da(store: Store, run: str, names: set[str]) -> dict[str, float]:
    query = "SELECT sequence FROM proteins WHERE run = ? AND name = ?"
    with store.reading(run) as (db, number):
        return {name: protein_mass_da(text) for name in names for (text,) in db.execute(query, (number, name))}


def _with_results(
    store: Store, run: str, rows: list[dict[str, Any]], peaks: bool
) -> Iterator[tuple[dict[str, Any], Result]]:
    """Each block of scans is read once."""
    for block, own in groupby(sorted(rows, key=lambda row: row["seq"]), lambda row: blocks.block_of(row["seq"])):
        results = {each.seq: each for each in store.block(run, block, peaks=peaks)}
        yield from ((row, results[row["seq"]]) for row in own)
