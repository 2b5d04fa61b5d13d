"""How a run stands for a queue that waits for it: the keys of the wire's `verdict`."""

import glob
import json
import re
import time
from pathlib import Path
from typing import Any

from pepstream.adapters.readers import run_name
from pepstream.service.store.database import connection
from pepstream.service.store.quality import QualityStore, RunQuality
from pepstream.service.store.reader import Store


def look(data_dir: Path, name: str, hold: bool = False, max_age_s: float | None = None) -> dict[str, Any]:
    """With `hold`, a failure is shown as holding a queue. A verdict older than `max_age_s` is another run's."""
    store, verdicts = Store(data_dir), QualityStore(data_dir)
    latest = _latest_name(store, name)
    run, verdict = store.find(latest), verdicts.find(latest)
    if latest != name and (of_file := verdicts.find(name)) and of_file.run_id is None:
        verdict = of_file if run and of_file.judged_at > run.opened_at else verdict
    if verdict is None:
        return {"run": latest, "state": "absent" if run is None or run.pruning else "closed" if run.closed else "open"}
    if max_age_s is not None and (verdict.closed_at or verdict.judged_at) < time.time() - max_age_s:
        return {"run": latest, "state": "outdated"}
    if hold and verdict.verdict == "fail" and verdict.held_at is None and verdict.released_at is None:
        verdict = verdicts.hold(verdict.id)
    return judged(verdict)


def judged(run: RunQuality) -> dict[str, Any]:
    """The keys for a run that has its verdict."""
    keys = ("verdict", "reasons", "instrument", "sample_type", "method", "acquired_at", "measures")
    said = {key: getattr(run, key) for key in keys}
    return {"run": run.name, "state": "judged", **said, "released": run.released_at is not None}


def _latest_name(store: Store, name: str) -> str:
    """A file whose name was taken became run NAME-2, NAME-3 and so on, and the queue does not know that."""
    query = "SELECT name, header FROM runs WHERE name = ? OR name GLOB ? ORDER BY id DESC"
    with connection(store.path) as db:
        for found, header in db.execute(query, (name, f"{glob.escape(name)}-[0-9]*")):
            file = (json.loads(header).get("metadata") or {}).get("file")
            is_renamed = re.fullmatch(r"-\d+", found[len(name) :]) and isinstance(file, str) and run_name(file) == name
            if found == name or is_renamed:
                return str(found)
    return name
