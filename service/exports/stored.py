"""A stored run, read piece by piece as a format is written."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, Self

from pepstream.engine.confidence.final import finalize
from pepstream.engine.confidence.inference import PeptideId, ProteinGroup
from pepstream.engine.errors import InputError
from pepstream.engine.results import FEATURE_NAMES, Verdict
from pepstream.engine.settings import Settings
from pepstream.service.exports.identifications import FinalResults, Identifications, ScanMatch
from pepstream.service.store.reader import RunInfo, Store

_ROWS_A_READ = 2000
_MATCHES = "FROM scans WHERE run = :run AND peptide NOT NULL"
_ID_FORMATS = {
    r"scan=\d+": ("MS:1000776", "scan number only nativeID format"),
    r"index=\d+": ("MS:1000774", "multiple peak list nativeID format"),
    r"spectrum=\d+": ("MS:1000777", "spectrum identifier nativeID format"),
    r"controllerType=\d+ controllerNumber=\d+ scan=\d+": ("MS:1000768", "Thermo nativeID format"),
    r"\w+=\S+( \w+=\S+)*": ("MS:1001530", "mzML unique identifier"),
}


class SpectrumIds(NamedTuple):
    """How the scans of a run are named by PSI native ids."""

    of: Callable[[ScanMatch], str]
    accession: str  # of the ids' format
    name: str


@dataclass
class StoredRun:
    store: Store
    info: RunInfo
    found: FinalResults
    notes: list[str]  # what the user should know

    @classmethod
    def load(cls, store: Store, run: str) -> Self:
        """A run that is not closed gets a final pass, in memory, over what it has so far. The store is not changed."""
        info = store.run(run)
        unjudged = f"SELECT 1 {_MATCHES} AND NOT EXISTS (SELECT 1 FROM verdicts WHERE run = :run AND seq = scans.seq)"
        with store.reading(run) as (db, number):
            is_final = info.closed and not db.execute(unjudged, {"run": number}).fetchone()
        if is_final:
            return cls(store, info, _ClosedRun(store, info), store.document(run, "notes") or [])
        settings, psms, proteins = Settings.parse(info.settings), list(_psms(store, run)), store.proteins(run)
        report = finalize(psms, proteins, settings)
        note = f"The run is not closed: the verdicts are those of a final pass over its {info.scans:,} scans so far."
        found = Identifications(settings, psms, report, proteins, store.marks(run))
        return cls(store, info, found, [note, *report.notes])

    @property
    def database(self) -> str:
        return ", ".join(self.info.fasta_files) or "unknown"

    @property
    def spectra_file(self) -> str:
        """Scans come over the wire. Unless their sender said which file they are from, the run's name must do."""
        return str(self.info.metadata.get("file") or self.info.name)

    def charges(self) -> list[int]:
        """Those of the best matches, ascending."""
        with self.store.reading(self.info.name) as (db, number):
            return sorted(charge for (charge,) in db.execute(f"SELECT DISTINCT charge {_MATCHES}", {"run": number}))

    def spectrum_ids(self) -> SpectrumIds:
        """The scans' own ids if they are unique and of one format, else their numbers, else their places."""
        with self.store.reading(self.info.name) as (db, number):
            counts = f"SELECT count(*), count(DISTINCT id), count(DISTINCT scan) {_MATCHES}"
            matches, ids, numbers = db.execute(counts, {"run": number}).fetchone()
            for pattern, term in _ID_FORMATS.items() if ids == matches else ():
                fits = re.compile(pattern).fullmatch
                if all(fits(native_id) for (native_id,) in db.execute(f"SELECT id {_MATCHES}", {"run": number})):
                    return SpectrumIds(lambda psm: psm.id or "", *term)
        if numbers == matches:
            return SpectrumIds(lambda psm: f"scan={psm.number}", *_ID_FORMATS[r"scan=\d+"])
        return SpectrumIds(lambda psm: f"index={psm.seq - 1}", *_ID_FORMATS[r"index=\d+"])


class _ClosedRun(FinalResults):
    """Holds only what the database's size bounds: the proteins and their groups."""

    def __init__(self, store: Store, info: RunInfo) -> None:
        self._store, self._info = store, info
        self.settings = Settings.parse(info.settings)
        self.proteins, self.marks = store.proteins(info.name), store.marks(info.name)
        self._groups = store.protein_groups(info.name)

    def judged(self) -> Iterator[tuple[ScanMatch, Verdict]]:
        psms, after = _psms(self._store, self._info.name), 0
        while some := list(islice(psms, _ROWS_A_READ)):
            verdicts = self._store.verdicts(self._info.name, after, some[-1].seq - after)
            self._require_unchanged()
            yield from ((psm, verdicts[psm.seq]) for psm in some)
            after = some[-1].seq

    def peptides(self) -> Iterator[PeptideId]:
        given = 0
        while some := self._store.peptides(self._info.name, given, _ROWS_A_READ):
            yield from some
            given += len(some)
        self._require_unchanged()

    def groups(self) -> Sequence[ProteinGroup]:
        return self._groups

    def _require_unchanged(self) -> None:
        now = self._store.run(self._info.name)
        if (now.id, now.closed_at) != (self._info.id, self._info.closed_at):
            raise InputError(f"run {now.name!r} was opened again while it was being exported: export it once more")


def _psms(store: Store, run: str) -> Iterator[ScanMatch]:
    results = store.results(run, peaks=False, feature_names=FEATURE_NAMES)
    return (ScanMatch.of(run, each.seq, each.scan, each.match, each.identified) for each in results if each.match)
