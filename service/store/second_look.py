"""How far the second look has come with a stored run."""

import json

from pepstream.engine.second_look.selection import Coverage
from pepstream.service.store.reader import Store

_KIND = "second-look from "


def coverage_kind(first_seq: int) -> str:
    """The service counts anew after a restart, so each stretch of a run has a document of its own."""
    return f"{_KIND}{first_seq}"


def stored_coverage(store: Store, run: str) -> Coverage:
    with store.reading(run) as (db, number):
        found = db.execute("SELECT document FROM documents WHERE run = ? AND kind LIKE ?", (number, f"{_KIND}%"))
        return Coverage.total(json.loads(text) for (text,) in found)
