"""What a project needs of the store, beyond reading one run."""

import json
from collections.abc import Container
from contextlib import suppress

from pepstream.engine.database.proteome import Protein
from pepstream.service.store import rows
from pepstream.service.store.database import StoreError, connection, make_durable, transaction
from pepstream.service.store.migrations import format_of
from pepstream.service.store.reader import RunInfo, Store
from pepstream.service.store.schema import PRUNING, VERSION
from pepstream.service.store.space import require_room

LARGEST_VALUE_BYTES = 999_000_000  # that SQLite takes: the columns of about three million matches
_SPARE_BYTES = 1 << 30  # what only saves time must not take the room that the service needs
_ATTACH = f"""
    INSERT OR IGNORE INTO attachments (run, kind, final, content)
    SELECT id, ?, 1, ? FROM runs WHERE id = ? AND closed_at = ?
        AND NOT EXISTS (SELECT 1 FROM documents WHERE run = id AND kind = '{PRUNING}')
"""


def new_proteins(store: Store, run: str, known: Container[str]) -> dict[str, Protein]:
    """Those of `Store.proteins` that are not known. Runs share most of theirs, and names are quick to read."""
    with store.reading(run) as (db, number):
        (names,) = db.execute("SELECT json_group_array(name) FROM proteins WHERE run = ?", (number,)).fetchone()
        new = json.dumps([name for name in json.loads(names) if name not in known])
        query = (
            f"SELECT {rows.PROTEIN_COLUMNS} FROM proteins WHERE run = ? AND name IN (SELECT value FROM json_each(?))"
        )
        return {each.name: each for each in map(rows.protein_from, db.execute(query, (number, new)))}


def final_attachment(store: Store, info: RunInfo, kind: str) -> bytes | None:
    """As `Store.attachment`, with one copy in place of three. None if the run is no longer closed as it was."""
    query = "SELECT a.rowid FROM attachments a JOIN runs ON id = run WHERE id = ? AND closed_at = ? AND kind = ?"
    with connection(store.path) as db:
        db.execute("BEGIN")
        if found := db.execute(query, (info.id, info.closed_at, kind)).fetchone():
            with db.blobopen("attachments", "content", found[0], readonly=True) as blob:
                return blob.read()
    return None


def try_to_attach(store: Store, info: RunInfo, kind: str, content: bytes) -> bool:
    """Add to the run's final pass, unless that has changed, or the store is read-only, nearly full or of format 1."""
    with suppress(StoreError, OSError), connection(store.path) as db:
        if format_of(db) == VERSION and len(content) < LARGEST_VALUE_BYTES:
            require_room(store.path, _SPARE_BYTES + len(content))
            make_durable(db)
            with transaction(db):
                return bool(db.execute(_ATTACH, (kind, content, info.id, info.closed_at)).rowcount)
    return False
