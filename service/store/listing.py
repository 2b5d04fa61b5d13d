"""All stored runs in brief. A facility has tens of thousands, so SQLite picks the few values out of their JSON."""

import json
from typing import Any, NamedTuple

from pepstream.service.store.database import connection
from pepstream.service.store.quality import CURRENT
from pepstream.service.store.reader import Store, unix_time
from pepstream.service.store.schema import PRUNING

_RUNS = f"""
    SELECT id, name, sample, opened_at, closed_at, ms2, identified, accepted,
        (SELECT acquired_at FROM files WHERE files.run = id ORDER BY seq LIMIT 1),
        json_extract({{header}}, '$.instrument', '$.metadata', '$.superseded_by', '$.first_id'),
        (SELECT json_extract({{summary}}, '$.peptides', '$.proteins') FROM documents
            WHERE run = id AND kind = 'summary')
    FROM runs JOIN counts ON counts.run = id
    WHERE name NOT NULL AND NOT EXISTS (SELECT 1 FROM documents WHERE run = id AND kind = '{PRUNING}')
"""
_VERDICTS = (
    f"SELECT name, id, run_id, sample_type, verdict, reasons, failed_file FROM quality WHERE {CURRENT} ORDER BY id"
)


class ListedRun(NamedTuple):
    name: str
    sample: str | None
    opened_at: float
    closed_at: float | None
    ms2: int
    identified: int
    acquired_at: float | None
    instrument: str | None
    metadata: dict[str, Any]
    superseded_by: str | None
    final: dict[str, int | None] | None  # the counts of PSMs, peptides and proteins


class ListedVerdict(NamedTuple):
    id: int
    run_id: int | None
    sample_type: str
    verdict: str
    reasons: list[str]
    failed_file: str | None


def listed_runs(store: Store) -> list[ListedRun]:
    """Latest first."""
    with connection(store.path) as db:
        db.create_function("strict_json", 1, _strict)
        found = db.execute(_RUNS.format(header=_valid("header"), summary=_valid("document"))).fetchall()
    about, counts = (json.loads(f"[{','.join(row[place] or '[null,null]' for row in found)}]") for place in (-2, -1))
    runs = []
    for row, (instrument, metadata, later, first_id), (peptides, proteins) in zip(found, about, counts, strict=True):
        number, name, sample, opened_at, closed_at, ms2, identified, psms, of_first_file = row[:9]
        metadata = metadata or {}
        said = unix_time(metadata["acquired_at"]) if "acquired_at" in metadata else None
        final = None if closed_at is None else {"psms": psms, "peptides": peptides, "proteins": proteins}
        origin = of_first_file if said is None else said, instrument, metadata, later
        run = ListedRun(name, sample, opened_at, closed_at, ms2, identified, *origin, final)
        runs.append((first_id or number, number, run))  # a run that was searched again keeps its place
    return [run for _, _, run in sorted(runs, reverse=True)]


def listed_verdicts(store: Store) -> dict[str, ListedVerdict]:
    """The present verdict under each name."""
    with connection(store.path) as db:
        found = db.execute(_VERDICTS).fetchall()
    reasons = json.loads(f"[{','.join(row[5] for row in found)}]")
    return {row[0]: ListedVerdict._make((*row[1:5], own, row[6])) for row, own in zip(found, reasons, strict=True)}


def _valid(column: str) -> str:
    """Python writes NaN, which a client's metadata may hold and SQLite refuses."""
    return f"CASE WHEN json_valid({column}) THEN {column} ELSE strict_json({column}) END"


def _strict(text: str) -> str:
    return json.dumps(json.loads(text, parse_constant=lambda name: None))
