"""What the review pages ask of a run, open or closed, beside its matches."""

import json
from typing import Any, NamedTuple

from pepstream.service.store import rows
from pepstream.service.store.database import connection
from pepstream.service.store.psms import Page
from pepstream.service.store.reader import Store

_FINAL_PEPTIDES = """
    SELECT peptide, proforma, proteins, spectra, score, q_value FROM peptides WHERE run = ? AND accepted ORDER BY rank
"""
# Beside max(), SQLite takes the bare columns from the row that has the maximum.
_LIVE_PEPTIDES = """
    SELECT peptide, proforma, proteins, count(*), max(score) AS best, q_value FROM scans WHERE run = ? AND accepted
    GROUP BY peptide ORDER BY best DESC
"""
# An ion's last row stands until its window ends; a release is the last row of both lists.
_LAST_OF_EACH_ION = """
    SELECT max(n) FROM decisions WHERE run = :run AND action IN (:action, 'release') GROUP BY mz, charge, peptide
"""


class AcceptedPeptide(NamedTuple):
    peptide: str
    proforma: str  # of its best match
    proteins: tuple[str, ...]
    spectra: int
    score: float
    q_value: float


def accepted_peptides(store: Store, run: str) -> list[AcceptedPeptide]:
    """Best first: those of the final pass, or while the run is open, those with a match that was accepted live."""
    with store.reading(run) as (db, number):
        closed = db.execute("SELECT closed_at NOT NULL FROM runs WHERE id = ?", (number,)).fetchone()[0]
        found = db.execute(_FINAL_PEPTIDES if closed else _LIVE_PEPTIDES, (number,)).fetchall()
    return [AcceptedPeptide(row[0], row[1], tuple(row[2].split(" ")), *row[3:]) for row in found]


def scans_with_second(store: Store, run: str, peptide: str) -> list[tuple[int, str]]:
    """The scans in whose isolation window `peptide` was found beside the best match: seq and ProForma."""
    # The details are msgpack, so their bytes narrow the scans down without unpacking any.
    query = "SELECT seq FROM details WHERE run = ? AND instr(details, ?) AND instr(details, ?) ORDER BY seq"
    with store.reading(run) as (db, number):
        seqs = [seq for (seq,) in db.execute(query, (number, b"second", peptide.encode()))]
    seconds = ((seq, result.match.second) for seq in seqs if (result := store.result(run, seq)) and result.match)
    return [(seq, second.proforma) for seq, second in seconds if second and second.peptide == peptide]


def summaries(store: Store) -> dict[str, Any]:
    """The summary of every closed run, by name."""
    query = "SELECT name, document FROM runs CROSS JOIN documents ON documents.run = id AND kind = 'summary'"
    with connection(store.path) as db:
        return {name: json.loads(summary) for name, summary in db.execute(query)}


def decision_page(store: Store, run: str, offset: int, limit: int, current: str | None = None) -> Page:
    """Latest first. With `current`, only what stands on the "exclude" or "include" list at the last scan."""
    with store.reading(run) as (db, number):
        now = db.execute("SELECT rt FROM scans WHERE run = ? ORDER BY seq DESC LIMIT 1", (number,)).fetchone()
        values = {"run": number, "action": current, "now": (now and now[0]) or 0, "offset": offset, "limit": limit}
        where = "run = :run"
        if current:
            where += f" AND action = :action AND rt_end >= :now AND n IN ({_LAST_OF_EACH_ION})"
        total = db.execute(f"SELECT count(*) FROM decisions WHERE {where}", values).fetchone()[0]
        page = (
            f"SELECT {rows.DECISION_COLUMNS} FROM decisions WHERE {where} ORDER BY n DESC LIMIT :limit OFFSET :offset"
        )
        columns = rows.DECISION_COLUMNS.split(", ")
        return Page(total, [dict(zip(columns, row, strict=True)) for row in db.execute(page, values)])
