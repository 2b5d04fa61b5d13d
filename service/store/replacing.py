"""Replacing the matches of stored scans by those of another search.

A run never holds matches of two searches. Its scans first lose theirs, all at once, and wait as skipped ones. They then
get new ones a few hundred at a time, so a kill leaves each scan either waiting or done.
"""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.results import DECOY_PREFIX, Result, further_matches
from pepstream.engine.settings import Settings
from pepstream.service.store import blocks, marks, rows
from pepstream.service.store.changes import id_of, insert
from pepstream.service.store.database import StoreError
from pepstream.service.store.reader import Store

WAITING = "waits to be searched again"  # the reason for which such a scan is skipped
UNSEARCHED = (  # the note of a run that was closed while some waited
    "The run moved to other settings, and its earlier scans could not be searched again, so the results lack them. "
    "`pepstream runs search` makes up for that."
)
INFERENCE = "inference"  # the document that says how a run came by its settings
# All other alerts rest on the matches or the settings, so they go when those do.
LASTING_ALERTS = ("spray_lost", "acquisition_stopped", "service_lagging", "dia")
LASTING_EVENT = f"kind = 'alert' AND json_extract(event, '$.kind') IN {LASTING_ALERTS}"

_OF_SCAN, _, _OF_MATCH = rows.SCAN_COLUMNS.partition(", skipped, ")
_MATCH_COLUMNS = ["skipped", *_OF_MATCH.split(", ")]
_CLEARED = ", ".join([f"CASE level WHEN 2 THEN '{WAITING}' END", *["NULL"] * (len(_MATCH_COLUMNS) - 1)])
WAITING_ROW = f"{_OF_SCAN}, {_CLEARED}"  # SCAN_COLUMNS of a stored scan, without its match
_SET_MATCH = f"UPDATE scans SET ({', '.join(_MATCH_COLUMNS)}) ="


def search_keys(settings: Settings, proteome: Proteome, feature_names: Sequence[str]) -> dict[str, Any]:
    """What a run's header says of its search."""
    return {
        "settings": settings.to_dict(),
        "fasta_digest": proteome.digest,
        "fasta_files": proteome.sources,
        "fasta_proteins": len(proteome),
        "feature_names": list(feature_names),
    }


@dataclass
class Move:
    """Gives an open run another search, for which all its scans so far wait. A second time it does nothing."""

    run: str
    keys: Mapping[str, Any]  # of the header
    inference: Mapping[str, Any]  # its "moves" have this one last

    def __call__(self, db: sqlite3.Connection) -> None:
        run = id_of(db, self.run)
        moves = "SELECT json_array_length(document, '$.moves') FROM documents WHERE run = ? AND kind = ?"
        if (db.execute(moves, (run, INFERENCE)).fetchone() or [0])[0] >= len(self.inference["moves"]):
            return
        change_header(db, run, self.keys)
        insert(db, "documents", run, [(INFERENCE, rows.to_json(self.inference))])
        db.execute(f"{_SET_MATCH} ({_CLEARED}) WHERE run = ?", (run,))
        db.execute("UPDATE counts SET identified = 0 WHERE run = ?", (run,))
        for table in ("proteins", "protein_lists", "coisolated", "marks"):  # a mark lives on as an event
            db.execute(f"DELETE FROM {table} WHERE run = ?", (run,))
        db.execute(f"DELETE FROM events WHERE run = ? AND kind != 'mark' AND NOT ({LASTING_EVENT})", (run,))


def change_header(db: sqlite3.Connection, run: int, keys: Mapping[str, Any]) -> None:
    db.execute("UPDATE runs SET header = ? WHERE id = ?", (rows.to_json(header_of(db, run) | dict(keys)), run))


def header_of(db: sqlite3.Connection, run: int) -> dict[str, Any]:
    header: dict[str, Any] = json.loads(db.execute("SELECT header FROM runs WHERE id = ?", (run,)).fetchone()[0])
    return header


def last_waiting(store: Store, run: str) -> int:
    """The seq of the last scan that waits to be searched again, or 0."""
    with store.reading(run) as (db, number):
        query = "SELECT coalesce(max(seq), 0) FROM scans WHERE run = ? AND skipped = ?"
        return int(db.execute(query, (number, WAITING)).fetchone()[0])


class NewMatches:
    """Gives those of some scans that wait their results. The rows are made before the transaction."""

    def __init__(self, run: int, results: Sequence[Result], settings: Settings, proteome: Proteome) -> None:
        self._run, self._search = run, (settings, proteome.digest)
        self._lists: dict[str, str] = {}
        self._rows = {each.seq: rows.scan_row(each, self._lists)[-len(_MATCH_COLUMNS) :] for each in results}
        self._details = {each.seq: rows.details_of(each, self._lists) for each in results}
        self._identified = {each.seq for each in results if each.identified}
        self._proteins = [rows.protein_row(proteome[name]) for name in dict.fromkeys(_targets(results))]

    def __call__(self, db: sqlite3.Connection) -> None:
        header = header_of(db, self._run)
        if (Settings.parse(header["settings"]), header["fasta_digest"]) != self._search:
            raise StoreError("the run was given another search while its scans were searched again")
        run, waiting = self._run, "SELECT seq FROM scans WHERE run = ? AND seq BETWEEN ? AND ? AND skipped = ?"
        found = db.execute(waiting, (run, min(self._rows), max(self._rows), WAITING))
        seqs = sorted({seq for (seq,) in found} & self._rows.keys())
        kept = [mark for mark in marks.named(db, run) if mark.seq in seqs]
        insert(db, "proteins", run, self._proteins)
        insert(db, "protein_lists", run, self._lists.items())
        update = f"{_SET_MATCH} ({', '.join('?' * len(_MATCH_COLUMNS))}) WHERE run = ? AND seq = ?"
        db.executemany(update, [(*self._rows[seq], run, seq) for seq in seqs])
        for table in ("details", "coisolated"):
            db.executemany(f"DELETE FROM {table} WHERE run = ? AND seq = ?", [(run, seq) for seq in seqs])
        for number, own in groupby(seqs, blocks.block_of):
            blocks.pack(db, run, number, blocks.Bulk({seq: self._details[seq] for seq in own}))
        identified = len(self._identified.intersection(seqs))
        db.execute("UPDATE counts SET identified = identified + ? WHERE run = ?", (identified, run))
        marks.restore(db, run, kept)


def _targets(results: Sequence[Result]) -> Iterator[str]:
    for first in (each.match for each in results if each.match):
        for match in (first, *further_matches(first)):
            yield from (name.removeprefix(DECOY_PREFIX) for name in match.proteins)
