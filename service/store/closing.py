"""Storing a run's final pass, from any process."""

import sqlite3
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pepstream.engine.confidence.final import Report
from pepstream.engine.errors import InputError
from pepstream.service.store import rows
from pepstream.service.store.changes import BAD_VALUES, Closing
from pepstream.service.store.database import STORE_FILE, StoreError, connection, make_durable, transaction


def close_run(
    data_dir: Path,
    run: str,
    seqs: Sequence[int],
    report: Report,
    summary: Any = None,
    figures: Any = None,
    attachments: Mapping[str, bytes] | None = None,
    alerts: Sequence[Any] = (),
    first: Callable[[sqlite3.Connection], None] | None = None,
) -> None:
    """Close a run whose scans are all on disk. All is stored when this returns, and nothing if it raises.

    `seqs` are the scans that `report.verdicts` are about. Closing a closed run replaces its final pass. `alerts` are
    added to the run's. `first` is done in the same transaction.
    """
    documents = {"summary": summary, "figures": figures, "notes": report.notes}
    try:
        # The rows are made first: the service's commits wait for as long as the transaction lasts.
        new = {
            "verdicts": [rows.verdict_row(*judged) for judged in zip(seqs, report.verdicts, strict=True)],
            "peptides": [rows.peptide_row(*ranked) for ranked in enumerate(report.peptides, 1)],
            "protein_groups": [rows.group_row(*ranked) for ranked in enumerate(report.proteins, 1)],
            "documents": [(kind, rows.to_json(value)) for kind, value in documents.items() if value is not None],
            "attachments": [(kind, True, content) for kind, content in (attachments or {}).items()],
            "events": [("alert", None, time.time(), rows.to_json(alert)) for alert in alerts],
        }
        with connection(data_dir / STORE_FILE) as db:
            make_durable(db)
            with transaction(db):
                if first:
                    first(db)
                Closing(run, time.time(), new)(db)
    except InputError:
        raise
    except BAD_VALUES as error:
        raise StoreError(f"the final results of run {run!r} cannot be stored: {error}") from error
