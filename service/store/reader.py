"""Reading stored runs, also while a service writes them."""

import difflib
import json
import sqlite3
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, fields
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pepstream.engine.confidence.inference import PeptideId, ProteinGroup
from pepstream.engine.database.proteome import Protein
from pepstream.engine.errors import InputError
from pepstream.engine.quantities.amounts import PrecursorAmount, Quantities
from pepstream.engine.results import Decision, Result, Verdict, further_matches
from pepstream.engine.scan import SourceFile
from pepstream.service.store import blocks, marks, quantities, rows
from pepstream.service.store.database import STORE_FILE, StoreError, connection, is_laid_out, make_durable, transaction
from pepstream.service.store.marks import NamedMark
from pepstream.service.store.migrations import shadow
from pepstream.service.store.psms import Page, PsmQuery, psm_page
from pepstream.service.store.quantities import QUANTITIES
from pepstream.service.store.schema import PEAKS_REMOVED, PRUNING

T = TypeVar("T")

_ROWS_A_READ = 8 * blocks.BLOCK_SCANS  # a long read would keep the writer from emptying its log
_WHOLE_LIST = """
    CASE WHEN substr(proteins, 1, 1) = ' '
    THEN (SELECT names FROM protein_lists l WHERE l.run = {}.run AND key = proteins) ELSE proteins END
"""
_RUNS = f"""
    SELECT id, name, sample, opened_at, closed_at,
        (SELECT coalesce(max(seq), 0) FROM scans WHERE scans.run = runs.id),
        (SELECT coalesce(max(n), 0) FROM decisions WHERE decisions.run = runs.id),
        (SELECT max(rt) FROM (SELECT rt FROM scans WHERE scans.run = runs.id ORDER BY seq DESC LIMIT 20)),
        scans, ms2, identified, accepted,
        EXISTS (SELECT 1 FROM documents WHERE documents.run = runs.id AND kind = '{PEAKS_REMOVED}'),
        EXISTS (SELECT 1 FROM documents WHERE documents.run = runs.id AND kind = '{PRUNING}'),
        (SELECT acquired_at FROM files WHERE files.run = runs.id ORDER BY seq LIMIT 1),
        header
    FROM runs JOIN counts ON counts.run = id WHERE name IS NOT NULL
"""
# A run that is searched again gets a new id, and keeps its place.
_IN_ORDER = "ORDER BY coalesce(CASE WHEN json_valid(header) THEN json_extract(header, '$.first_id') END, id), id"


class UnknownRun(InputError):
    """The store has no run of that name."""


class PeaksRemoved(InputError):
    """The run's peaks were removed to save space. Its results are still there."""

    def __init__(self, run: str) -> None:
        super().__init__(run)

    def __str__(self) -> str:
        return f"the peaks of run {self.args[0]!r} were removed from the store to save space; its results are kept"


@dataclass(frozen=True)
class RunInfo:
    """A stored run: how far it has come, and what it was opened with."""

    id: int  # never given to another run, as a name may be after pruning
    name: str
    sample: str | None
    opened_at: float  # Unix time
    closed_at: float | None
    stored: int  # highest seq
    last_decision: int
    last_rt_s: float | None  # the latest retention time among its last scans
    scans: int
    ms2: int
    identified: int  # accepted live
    accepted: int | None  # accepted by the final pass, if the run is closed
    peaks_removed: bool
    pruning: bool  # its deletion has begun, so it can no longer be read
    acquired_at: float | None  # Unix time at which the acquisition began, by the metadata or the first file
    pepstream: str  # the release that opened it
    settings: dict[str, Any]  # for Settings.parse
    fasta_digest: str
    fasta_files: list[str]
    fasta_proteins: int
    feature_names: list[str]
    instrument: str | None
    metadata: dict[str, Any]
    profile: str | None
    owner: str | None
    superseded_by: str | None = None  # for an earlier result: the run that was searched again

    @property
    def closed(self) -> bool:
        return self.closed_at is not None


@dataclass
class _Shared:
    """What many scans of a run have in common, by key. It is read once, and they all get the same copy."""

    lists: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of proteins
    files: dict[int, SourceFile] = field(default_factory=dict)


class Store:
    """Holds nothing open between calls, so any thread or process may use it. Runs are given by name."""

    def __init__(self, data_dir: Path) -> None:
        self.path = data_dir / STORE_FILE
        if not is_laid_out(self.path):
            raise StoreError(f"there is no run store in {data_dir}: give the --data-dir that the service was given")

    def runs(self, sample: str | None = None) -> list[RunInfo]:
        """Oldest first."""
        with self._connection() as db:
            return list(map(_run_info, db.execute(f"{_RUNS} AND (?1 IS NULL OR sample = ?1) {_IN_ORDER}", (sample,))))

    def find(self, run: str) -> RunInfo | None:
        with self._connection() as db:
            return next(map(_run_info, db.execute(f"{_RUNS} AND name = ?", (run,))), None)

    def run(self, run: str) -> RunInfo:
        if found := self.find(run):
            return found
        raise self._unknown(run)

    def results(
        self,
        run: str,
        after: int = 0,
        *,
        peaks: bool = True,
        feature_names: Sequence[str] | None = None,
    ) -> Iterator[Result]:
        """The scans above seq `after`, with their live verdicts.

        Without `peaks` the scans have none, and come much faster; with them, a run that has shed its peaks raises
        PeaksRemoved. Features are named by the run's own `feature_names`, unless others are given; one that the run
        does not have is then 0. Those that only a co-isolated peptide has follow, as they were stored.
        """
        own = self.run(run).feature_names
        order = [own.index(name) if name in own else -1 for name in feature_names or own]
        shared = _Shared()
        while some := self._results(run, after, _ROWS_A_READ // (4 if peaks else 1), peaks, shared):
            if feature_names and list(feature_names) != own:
                firsts = [result.match for result in some if result.match]
                for match in (each for first in firsts for each in (first, *further_matches(first))):
                    if match.features.size >= len(own):  # not every scoring mode has features
                        named, further = np.split(match.features, [len(own)])
                        match.features = np.append(np.append(named, np.float32(0))[order], further)
            yield from some
            after = some[-1].seq

    def result(self, run: str, seq: int, *, peaks: bool = True) -> Result | None:
        """One scan, as `results` gives it."""
        found = self._results(run, seq - 1, 1, peaks, _Shared()) if 0 < seq < 2**63 else []
        return found[0] if found and found[0].seq == seq else None

    def block(self, run: str, number: int, *, peaks: bool = True) -> list[Result]:
        """At least the scans of one of the `blocks`. That costs little more than one of them."""
        return self._results(run, number * blocks.BLOCK_SCANS, blocks.BLOCK_SCANS, peaks, _Shared())

    def files(self, run: str) -> list[SourceFile]:
        """Those that the run's scans were read from, as far as their sender said, in the order they were sent."""
        return self._select(run, lambda row: SourceFile(*row[2:]), f"{rows.FILE_COLUMNS} FROM files", "ORDER BY seq")

    def verdicts(self, run: str, after: int = 0, limit: int | None = None) -> dict[int, Verdict]:
        """The final verdicts by seq, above `after`: none, unless the run is closed."""
        source, clauses = f"{rows.VERDICT_COLUMNS} FROM verdicts", "AND seq > ? ORDER BY seq LIMIT ?"
        return dict(self._select(run, rows.verdict_from, source, clauses, after, _limit(limit)))

    def verdict(self, run: str, seq: int) -> Verdict | None:
        """The final verdict on one scan."""
        found = self._select(run, rows.verdict_from, f"{rows.VERDICT_COLUMNS} FROM verdicts", "AND seq = ?", seq)
        return dict(found).get(seq)

    def psms(self, run: str, query: PsmQuery | None = None) -> Page:
        with self.reading(run) as (db, number):
            return psm_page(db, number, query or PsmQuery())

    def decisions(self, run: str, after: int = 0, limit: int | None = None) -> list[Decision]:
        """Those numbered above `after`, in order."""
        source, clauses = f"{rows.DECISION_COLUMNS} FROM decisions", "AND n > ? ORDER BY n LIMIT ?"
        return self._select(run, rows.decision_from, source, clauses, after, _limit(limit))

    def peptides(self, run: str, after: int = 0, limit: int | None = None) -> list[PeptideId]:
        """The final peptides, best first, without the first `after`: none, unless the run is closed."""
        source, clauses = f"{rows.PEPTIDE_COLUMNS} FROM peptides", "AND rank > ? ORDER BY rank LIMIT ?"
        return self._select(run, rows.peptide_from, source, clauses, after, _limit(limit))

    def protein_groups(self, run: str) -> list[ProteinGroup]:
        """The final groups, best first: none, unless the run is closed."""
        return self._select(run, rows.group_from, f"{rows.GROUP_COLUMNS} FROM protein_groups", "ORDER BY rank")

    def quantities(self, run: str) -> Quantities | None:
        """Those that were stored when the run was closed. For any other run, see measuring.py."""
        source = "content FROM attachments"
        found = self._select(run, lambda row: quantities.unpacked(row[0]), source, "AND kind = ?", QUANTITIES)
        return found[0] if found else None

    def precursors(self, run: str) -> list[PrecursorAmount]:
        """The accepted precursors with their areas and widths: none, unless the run has stored `quantities`."""
        return found.precursors if (found := self.quantities(run)) else []

    def proteins(self, run: str) -> Mapping[str, Protein]:
        """Every target behind a match of the run, by name."""
        return {
            each.name: each for each in self._select(run, rows.protein_from, f"{rows.PROTEIN_COLUMNS} FROM proteins")
        }

    def protein(self, run: str, name: str) -> Protein | None:
        found = self._select(run, rows.protein_from, f"{rows.PROTEIN_COLUMNS} FROM proteins", "AND name = ?", name)
        return found[0] if found else None

    def alerts(self, run: str) -> list[dict[str, Any]]:
        """In the order they were raised, each with its Unix time as `at`."""
        return self._events(run, "alert", "at")

    def findings(self, run: str) -> list[dict[str, Any]]:
        """What the second look found, each with its scan's `seq`."""
        return self._events(run, "finding", "seq")

    def count_findings(self, run: str) -> int:
        return self._select(run, lambda row: int(row[0]), "count(*) FROM events", "AND kind = 'finding'")[0]

    def document(self, run: str, kind: str) -> Any:
        """The run's "summary", "figures", "notes" or whatever else was put; None if there is none."""
        found = self._select(run, lambda row: json.loads(row[0]), "document FROM documents", "AND kind = ?", kind)
        return found[0] if found else None

    def attachment(self, run: str, kind: str) -> bytes | None:
        """What was attached at the close, or by `put_attachment`."""
        found = self._select(run, lambda row: bytes(row[0]), "content FROM attachments", "AND kind = ?", kind)
        return found[0] if found else None

    def has_attachment(self, run: str, kind: str) -> bool:
        return bool(self._select(run, bool, "1 FROM attachments", "AND kind = ?", kind))

    def put_attachment(self, run: str, kind: str, content: bytes | None) -> None:
        """Keep bytes with the run in place of the last of their kind, or with None remove those.

        They are on disk when this returns. What is attached to a closed run is forgotten if it is opened again.
        """
        with self._writing(run) as (db, number):
            db.execute("DELETE FROM attachments WHERE run = ? AND kind = ?", (number, kind))
            if content is not None:
                row = "SELECT id, ?, closed_at NOT NULL, ? FROM runs WHERE id = ?"
                db.execute(f"INSERT INTO attachments (run, kind, final, content) {row}", (kind, content, number))

    def marks(self, run: str) -> dict[int, str]:
        """Reviewers' marks by seq."""
        return dict(self._select(run, lambda row: row, "seq, mark FROM marks"))

    def set_mark(self, run: str, seq: int, mark: str | None, proforma: str | None = None) -> None:
        """Mark a scan's best match, or with None take the mark off. It is on disk when this returns.

        With `proforma`, the mark is refused if the best match is another.
        """
        with self._writing(run) as (db, number):
            if not marks.put(db, number, max(0, min(seq, 2**63 - 1)), mark, proforma):
                raise InputError(f"run {run!r} has no stored match with seq {seq}")

    def named_marks(self, run: str) -> list[NamedMark]:
        """Every mark with its peptide, also those on peptides that an earlier search of the run gave."""
        with self._snapshot(run) as (db, number):
            return marks.named(db, number)

    def restore_marks(self, run: str, kept: Iterable[NamedMark]) -> int:
        """Put `named_marks` back after the run was searched again. Returns how many are on no best match now."""
        with self._writing(run) as (db, number):
            return marks.restore(db, number, kept)

    @contextmanager
    def reading(self, run: str) -> Iterator[tuple[sqlite3.Connection, int]]:
        """A connection whose matches have their lists of proteins whole, and the run's number in the tables."""
        with self._snapshot(run) as (db, number):
            if db.execute("SELECT 1 FROM protein_lists WHERE run = ?", (number,)).fetchone():
                for table in ("scans", "coisolated"):
                    shadow(db, table, {"proteins": _WHOLE_LIST.format(table)}, self._visible(run).get(table, "1"))
            yield db, number

    @contextmanager
    def _snapshot(self, run: str) -> Iterator[tuple[sqlite3.Connection, int]]:
        with self._connection() as db:
            db.execute("BEGIN")  # all that follows sees the store as of one moment
            for table, condition in self._visible(run).items():
                shadow(db, table, {}, condition)
            yield db, self._number(db, run)

    def _visible(self, run: str) -> dict[str, str]:
        """For the tables of which only some rows are to be read: which those are, in SQL."""
        return {}

    @contextmanager
    def _writing(self, run: str) -> Iterator[tuple[sqlite3.Connection, int]]:
        with self._connection() as db:
            make_durable(db)
            with transaction(db):
                yield db, self._number(db, run)

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        """SQLite checks its own structures but not our values, so damage may show only when those are decoded."""
        try:
            with connection(self.path) as db:
                yield db
        except InputError:
            raise
        except UnicodeEncodeError as error:
            raise InputError(f"{error.object!r} is not valid text") from None
        except (ValueError, TypeError, LookupError, AttributeError, zlib.error) as error:
            raise StoreError(f"the run store {self.path} is damaged ({error}): restore a backup") from error

    def _results(self, run: str, after: int, limit: int, peaks: bool, shared: _Shared) -> list[Result]:
        lists, files = shared.lists, shared.files
        with self._snapshot(run) as (db, number):
            if peaks and _has_document(db, number, PEAKS_REMOVED):
                raise PeaksRemoved(run)
            query = f"SELECT {rows.SCAN_COLUMNS} FROM scans WHERE run = ? AND seq > ? ORDER BY seq LIMIT ?"
            if not (scans := db.execute(query, (number, min(after, 2**63 - 1), limit)).fetchall()):
                return []
            for (key,) in db.execute("SELECT key FROM protein_lists WHERE run = ?", (number,)).fetchall():
                if key not in lists:
                    names = db.execute("SELECT names FROM protein_lists WHERE run = ? AND key = ?", (number, key))
                    lists[key] = tuple(names.fetchone()[0].split(" "))
            if db.execute("SELECT count(*) FROM files WHERE run = ?", (number,)).fetchone()[0] > len(files):
                for _, key, *file in db.execute(f"SELECT {rows.FILE_COLUMNS} FROM files WHERE run = ?", (number,)):
                    files.setdefault(key, SourceFile(*file))
            bulk = blocks.read(db, number, scans[0][0], scans[-1][0], peaks=peaks)
            return [
                rows.result_from(row, bulk.details[row[0]], bulk.peaks[row[0]] if peaks else None, lists, files)
                for row in scans
            ]

    def _events(self, run: str, kind: str, column: str) -> list[dict[str, Any]]:
        source, clauses = f"{column}, event FROM events", "AND kind = ? ORDER BY rowid"
        return self._select(run, lambda row: {column: row[0], **json.loads(row[1])}, source, clauses, kind)

    def _select(
        self, run: str, decode: Callable[[rows.Row], T], source: str, clauses: str = "", *values: Any
    ) -> list[T]:
        bound = [max(-(2**63), min(value, 2**63 - 1)) if isinstance(value, int) else value for value in values]
        with self._snapshot(run) as (db, number):
            found = db.execute(f"SELECT {source} WHERE run = ? {clauses}", (number, *bound)).fetchall()
            return list(map(decode, found))

    def _number(self, db: sqlite3.Connection, run: str) -> int:
        if found := db.execute("SELECT id FROM runs WHERE name = ?", (run,)).fetchone():
            if _has_document(db, found[0], PRUNING):
                raise UnknownRun(f"run {run!r} is partly deleted: `pepstream runs prune` with its name finishes that")
            return int(found[0])
        raise self._unknown(run)

    def _unknown(self, run: str) -> UnknownRun:
        close = difflib.get_close_matches(run, [each.name for each in self.runs()], 1)
        advice = f"did you mean {close[0]!r}?" if close else "`pepstream runs` lists them"
        return UnknownRun(f"there is no run {run!r} in {self.path.parent}: {advice}")


def _limit(limit: int | None) -> int:
    return -1 if limit is None else limit


def _has_document(db: sqlite3.Connection, run: int, kind: str) -> bool:
    return bool(db.execute("SELECT 1 FROM documents WHERE run = ? AND kind = ?", (run, kind)).fetchone())


def unix_time(value: object) -> float | None:
    """Metadata may hold anything: a time is a number, or ISO 8601 text, which without a zone is local time."""
    with suppress(ValueError, OverflowError, OSError):
        if isinstance(value, str):
            return datetime.fromisoformat(value).timestamp()
        if isinstance(value, int | float) and not isinstance(value, bool):
            return datetime.fromtimestamp(value).timestamp()  # refuses what no calendar holds
    return None


def _run_info(row: rows.Row) -> RunInfo:
    *columns, peaks_removed, pruning, of_first_file, text = row
    header = json.loads(text)
    said = unix_time((header.get("metadata") or {}).get("acquired_at"))
    values: list[Any] = [*columns, bool(peaks_removed), bool(pruning), of_first_file if said is None else said]
    return RunInfo(*values, *(header.get(key.name) for key in fields(RunInfo)[len(values) :]))
