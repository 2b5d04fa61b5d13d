"""What is asked about instruments. It stays quick with years of runs, since it builds no record of each."""

import json
from typing import Any, NamedTuple

from pepstream.service.store.database import connection
from pepstream.service.store.reader import Store
from pepstream.service.store.replacing import INFERENCE
from pepstream.service.store.schema import PRUNING

_KEPT = f"name NOT NULL AND NOT EXISTS (SELECT 1 FROM documents WHERE documents.run = runs.id AND kind = '{PRUNING}')"
_LAST_RUNS = f"""
    SELECT name, max(coalesce(json_extract(header, '$.first_id'), id)) FROM runs
    WHERE {_KEPT} AND json_extract(header, '$.superseded_by') IS NULL GROUP BY json_extract(header, '$.instrument')
"""
_INFERENCES = f"""
    SELECT json_extract(header, '$.instrument'), document
    FROM runs CROSS JOIN documents ON run = id AND kind = '{INFERENCE}'
    WHERE json_extract(document, '$.inspection.outcome') IN ('fits', 'better')
        AND json_type(document, '$.own') = 'object'
    ORDER BY id DESC LIMIT 500
"""
_SERIES = "SELECT instrument, method, sample_type, count(*), max(acquired_at) FROM quality GROUP BY 1, 2, 3"
_COLUMNS = ("id", "name", "acquired_at", "verdict", "pinned", "synthetic", "measures", "limits")
_RUNS_OF_SERIES = f"""
    SELECT {", ".join(_COLUMNS)} FROM quality WHERE instrument IS ? AND method IS ? AND sample_type IS ?
    ORDER BY acquired_at, id
"""


class Series(NamedTuple):
    """The runs that belong on one control chart."""

    instrument: str | None
    method: str | None
    sample_type: str
    runs: int
    last_at: float


def last_runs(store: Store) -> list[str]:
    """The name of the stored run that each instrument began last."""
    with connection(store.path) as db:
        return [name for name, _ in db.execute(_LAST_RUNS)]


def last_inferences(store: Store) -> list[tuple[str | None, dict[str, Any]]]:
    """The latest runs whose scans bore out some settings, oldest first: each one's instrument, and its record."""
    with connection(store.path) as db:
        return [(instrument, json.loads(record)) for instrument, record in db.execute(_INFERENCES)][::-1]


def last_verdicts(store: Store) -> list[int]:
    """The number of each instrument's newest verdict, whenever its run was acquired."""
    with connection(store.path) as db:
        return [number for (number,) in db.execute("SELECT max(id) FROM quality GROUP BY instrument")]


def all_series(store: Store) -> list[Series]:
    """By instrument, method and type."""
    with connection(store.path) as db:
        return [Series(*row) for row in db.execute(_SERIES)]


def series_columns(store: Store, series: Series) -> tuple[dict[str, list[Any]], list[str]]:
    """The verdicts in the order of acquisition, as a list for each field of `RunQuality` that a chart needs.

    Runs under one baseline share their limits, so `limits` holds places in the list of distinct ones that follows.
    Those and the `measures` are left as JSON.
    """
    with connection(store.path) as db:
        found = db.execute(_RUNS_OF_SERIES, series[:3]).fetchall()
    columns = {name: [row[place] for row in found] for place, name in enumerate(_COLUMNS)}
    places: dict[str, int] = {}
    columns["limits"] = [places.setdefault(limits, len(places)) for limits in columns["limits"]]
    return columns, list(places)
