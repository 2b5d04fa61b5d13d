"""A run's further matches, the peptides that were isolated together with a scan's best one, as rows for SQL."""

import sqlite3
from collections.abc import Iterator

from pepstream.engine.results import Verdict
from pepstream.service.store import rows

_COLUMNS = rows.FURTHER_COLUMNS
# Details that are in no block, a run's latest and those of format 1, are not in `coisolated`.
_LOOSE = "SELECT seq, details FROM details WHERE run = ? AND instr(details, CAST('second' AS BLOB))"
_FINAL = "SELECT seq, score, q_value, accepted, rule, second FROM verdicts WHERE run = ? AND seq = ?"


def show_further(db: sqlite3.Connection, run: int) -> None:
    """Give a connection from `Store.reading` the view `further`: FURTHER_COLUMNS, with the live verdicts."""
    lists = dict(db.execute("SELECT key, names FROM protein_lists WHERE run = ?", (run,)))
    place = _COLUMNS.split(", ").index("proteins")
    found = [row for seq, packed in db.execute(_LOOSE, (run,)) for row in rows.further_rows(seq, packed)]
    whole = [(*row[:place], lists.get(row[place], row[place]), *row[place + 1 :]) for row in found]
    db.execute(f"CREATE TEMP TABLE loose AS SELECT {_COLUMNS} FROM coisolated WHERE 0")
    db.executemany(f"INSERT INTO loose VALUES (?{', ?' * _COLUMNS.count(',')})", whole)
    packed = f"SELECT {_COLUMNS} FROM coisolated WHERE run = {run}"
    db.execute(f"CREATE TEMP VIEW further AS {packed} UNION ALL SELECT * FROM loose")


def final_verdicts(db: sqlite3.Connection, run: int, keys: list[tuple[int, int]]) -> Iterator[tuple[int, int, Verdict]]:
    """For each seq and place that the final pass has judged: those, and its verdict."""
    for seq, place in keys:
        found = db.execute(_FINAL, (run, seq)).fetchone()
        verdict = rows.verdict_from(found)[1] if found else None
        for _ in range(place):
            verdict = verdict and verdict.second
        if verdict:
            yield seq, place, verdict
