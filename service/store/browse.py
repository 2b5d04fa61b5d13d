"""What the review pages ask of a run, open or closed, beside its matches."""

import json
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from pepstream.engine.results import Match, further_matches
from pepstream.engine.scan import Scan
from pepstream.service.store import blocks
from pepstream.service.store.database import connection
from pepstream.service.store.further import final_verdicts, show_further
from pepstream.service.store.reader import Store

_ACCEPTED = "run = ?1 AND accepted AND (?2 IS NULL OR instr(proteins, ?2))"
_FINAL_PEPTIDES = f"""
    SELECT peptide, proforma, proteins, spectra, round(score, 3), q_value FROM peptides WHERE {_ACCEPTED} ORDER BY rank
"""
_LIVE_MATCHES = """
    SELECT peptide, proforma, proteins, score, q_value FROM scans WHERE run = ?1 AND accepted UNION ALL
    SELECT peptide, proforma, proteins, score, q_value FROM further WHERE accepted
"""
# Beside max(), SQLite takes the bare columns from the row that has the maximum.
_LIVE_PEPTIDES = f"""
    SELECT peptide, proforma, proteins, count(*), round(max(score), 3), q_value FROM ({_LIVE_MATCHES})
    WHERE ?2 IS NULL OR replace(peptide, 'I', 'L') IN
        (SELECT replace(peptide, 'I', 'L') FROM ({_LIVE_MATCHES}) WHERE instr(proteins, ?2))
    GROUP BY replace(peptide, 'I', 'L') ORDER BY max(score) DESC
"""


class AcceptedPeptide(NamedTuple):
    peptide: str
    proforma: str  # of its best match
    proteins: tuple[str, ...]
    spectra: int
    score: float
    q_value: float


def accepted_peptides(store: Store, run: str, protein: str | None = None) -> list[AcceptedPeptide]:
    """Best first: those of the final pass, or while the run is open, those with any match that was accepted live."""
    closed = store.run(run).closed
    with store.reading(run) as (db, number):
        if not closed:
            show_further(db, number)
        found = db.execute(_FINAL_PEPTIDES if closed else _LIVE_PEPTIDES, (number, protein)).fetchall()
    peptides = [AcceptedPeptide(row[0], row[1], tuple(row[2].split(" ")), *row[3:]) for row in found]
    return peptides if protein is None else [each for each in peptides if protein in each.proteins]


def stored_proteins(store: Store, run: str, names: Iterable[str]) -> set[str]:
    """Those of `names` that are behind a match of the run, and so have a page."""
    query = "SELECT 1 FROM proteins WHERE run = ? AND name = ?"
    with store.reading(run) as (db, number):
        return {name for name in set(names) if db.execute(query, (number, name)).fetchone()}


def accepted_matches(store: Store, run: str, seqs: Iterable[int]) -> dict[int, list[str]]:
    """For each of these scans, the ProForma of its accepted matches, best first."""
    best = """
        SELECT proforma FROM scans s LEFT JOIN verdicts v USING (run, seq)
        WHERE run = ? AND seq = ? AND coalesce(v.accepted, s.accepted)
    """
    with store.reading(run) as (db, number):
        found = {seq: [proforma for (proforma,) in db.execute(best, (number, seq))] for seq in set(seqs)}
        if found:
            show_further(db, number)
        for seq, accepted in found.items():
            further = db.execute(
                "SELECT place, proforma, accepted FROM further WHERE seq = ? ORDER BY 1", (seq,)
            ).fetchall()
            judged = final_verdicts(db, number, [(seq, place) for place, _, _ in further])
            final = {place: verdict.accepted for _, place, verdict in judged}
            accepted += [proforma for place, proforma, live in further if final.get(place, live)]
    return found


def matches_by_scan(store: Store, run: str, seqs: Iterable[int]) -> dict[int, list[Match]]:
    """The best and the further matches of at least these scans."""
    results = (each for block in set(map(blocks.block_of, seqs)) for each in store.block(run, block, peaks=False))
    return {each.seq: [each.match, *further_matches(each.match)] for each in results if each.match}


def descriptions(store: Store, run: str) -> dict[str, str]:
    """Of the run's stored proteins, by name."""
    with store.reading(run) as (db, number):
        return dict(db.execute("SELECT name, description FROM proteins WHERE run = ?", (number,)))


def ms1_scans_between(store: Store, run: str, start_s: float, end_s: float) -> Iterator[Scan]:
    """In order of time, with their peaks. Only the blocks that hold one are read."""
    query = "SELECT seq FROM scans WHERE run = ? AND level = 1 AND rt BETWEEN ? AND ? ORDER BY rt"
    with store.reading(run) as (db, number):
        seqs = [seq for (seq,) in db.execute(query, (number, start_s, end_s))]
    for block, wanted in groupby(seqs, blocks.block_of):
        scans = {each.seq: each.scan for each in store.block(run, block)}
        yield from (scans[seq] for seq in wanted)


def alert_states(store: Store) -> dict[str, dict[str, bool]]:
    """For each run that had alerts: their kinds, and whether each was still active when last heard of."""
    query = "SELECT name, event FROM runs CROSS JOIN events ON events.run = id AND kind = 'alert' ORDER BY events.rowid"
    states: dict[str, dict[str, bool]] = {}
    with connection(store.path) as db:
        for name, event in db.execute(query):
            alert = json.loads(event)
            states.setdefault(name, {})[alert["kind"]] = alert["active"]
    return states
