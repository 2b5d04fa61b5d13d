"""A run as it was at one moment, so that a table, its pages and its download agree while the run goes on.

Nothing is copied. Scans, decisions and findings are only ever added, so a moment is named by how many there were.
"""

import hashlib
import json
import sqlite3
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from pepstream.engine.errors import InputError
from pepstream.service.store.reader import RunInfo, Store
from pepstream.service.store.schema import FINAL_TABLES


class Outdated(InputError):
    """The run can no longer be shown as it was."""

    def __init__(self, run: str) -> None:
        super().__init__(run)

    def __str__(self) -> str:
        return (
            f"run {self.args[0]!r} is no longer as this view showed it: it was resumed or searched again, or another "
            "run has its name now. Refresh shows it as it is"
        )


class Moment(NamedTuple):
    """How far a run had come. Its text stands in the pages' addresses."""

    identity: str  # a digest of which run it is, how it was searched, and when it was closed if it was
    stored: int
    # These two show if the scans up to `stored` have changed: a gap may be filled, or they may be searched again.
    scans: int
    identified: int
    last_decision: int
    findings: int

    def __str__(self) -> str:
        return "-".join(map(str, self))

    @classmethod
    def parse(cls, text: str) -> "Moment":
        identity, *counts = text.split("-")
        if len(counts) != len(cls._fields) - 1 or not all(each.isdecimal() and len(each) < 19 for each in counts):
            raise InputError(f"{text!r} names no moment of a run: the address is incomplete")
        return cls(identity, *map(int, counts))


def moment_of(store: Store, info: RunInfo) -> Moment:
    """The moment at which `info` was read."""
    findings = store.count_findings(info.name)
    return Moment(_identity(info), info.stored, info.scans, info.identified, info.last_decision, findings)


class Snapshot(Store):
    """A store in which one run stands still. Its marks, alerts and verdict are the present ones."""

    def __init__(self, data_dir: Path, run: str, moment: Moment) -> None:
        super().__init__(data_dir)
        self._run, self._moment = run, moment
        if (now := super().find(run)) is None:
            raise self._unknown(run)
        self._now = now
        self._open = moment.identity == _identity(replace(now, closed_at=None))
        if (not self._open and moment.identity != _identity(now)) or moment.stored > now.stored:
            raise Outdated(run)
        if (self._then.scans, self._then.identified) != (moment.scans, moment.identified):
            raise Outdated(run)

    def find(self, run: str) -> RunInfo | None:
        return self._then if run == self._run else super().find(run)

    def findings(self, run: str) -> list[dict[str, Any]]:
        return super().findings(run)[: self._moment.findings if run == self._run else None]

    def count_findings(self, run: str) -> int:
        return self._moment.findings if run == self._run else super().count_findings(run)

    @cached_property
    def _then(self) -> RunInfo:
        now, moment = self._now, self._moment
        if not self._open:
            return now
        later = "SELECT count(*), total(level IS 2), total(accepted IS 1) FROM main.scans WHERE run = ? AND seq > ?"
        last = "SELECT max(rt) FROM (SELECT rt FROM scans WHERE run = ? ORDER BY seq DESC LIMIT 20)"
        with self._snapshot(self._run) as (db, number):
            whole = db.execute("SELECT scans, ms2, identified FROM counts WHERE run = ?", (number,)).fetchone()
            since = db.execute(later, (number, moment.stored)).fetchone()
            (last_rt_s,) = db.execute(last, (number,)).fetchone()
        scans, ms2, identified = (int(a - b) for a, b in zip(whole, since, strict=True))
        counts = replace(now, scans=scans, ms2=ms2, identified=identified, accepted=None, last_rt_s=last_rt_s)
        return replace(counts, closed_at=None, stored=moment.stored, last_decision=moment.last_decision)

    def _visible(self, run: str) -> dict[str, str]:
        if run != self._run or not self._open:
            return {}
        return {
            **dict.fromkeys(("scans", "coisolated", "details"), f"seq <= {self._moment.stored}"),
            "decisions": f"n <= {self._moment.last_decision}",
            **dict.fromkeys(FINAL_TABLES, "0"),
            "attachments": "NOT final",
            "documents": "kind NOT IN ('summary', 'notes', 'figures')",
        }

    def _number(self, db: sqlite3.Connection, run: str) -> int:
        number = super()._number(db, run)
        if run == self._run:
            (closed_at,) = db.execute("SELECT closed_at FROM runs WHERE id = ?", (number,)).fetchone()
            if number != self._now.id or not (self._open or closed_at == self._now.closed_at):
                raise Outdated(run)
        return number


def _identity(info: RunInfo) -> str:
    known = info.id, info.opened_at, info.closed_at, info.settings, info.fasta_digest
    return hashlib.blake2b(json.dumps(known).encode(), digest_size=4).hexdigest()
