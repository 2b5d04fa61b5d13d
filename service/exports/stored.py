"""A stored run, read piece by piece as a format is written."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path

from pepstream.engine.confidence.final import finalize
from pepstream.engine.confidence.inference import PeptideId, ProteinGroup
from pepstream.engine.errors import InputError
from pepstream.engine.quantities.impurities import Impurities, impurities_for
from pepstream.engine.results import FEATURE_NAMES, Verdict
from pepstream.engine.scan import Scan
from pepstream.engine.settings import Settings
from pepstream.service.exports.identifications import FinalResults, Identifications, ScanMatch
from pepstream.service.exports.subject import Subject
from pepstream.service.store.measuring import Measurement, final_quantities
from pepstream.service.store.quality import QualityStore
from pepstream.service.store.reader import RunInfo, Store

log = logging.getLogger(__name__)

_ROWS_A_READ = 2000
_UNJUDGED = """
    SELECT 1 FROM scans WHERE run = :run AND peptide NOT NULL
        AND NOT EXISTS (SELECT 1 FROM verdicts WHERE run = :run AND seq = scans.seq)
"""


def load(store: Store, run: str, impurities: Path | None = None) -> Subject:
    """A run that is not closed gets a final pass, in memory, over what it has so far. The store is not changed."""
    info = store.run(run)
    with store.reading(run) as (db, number):
        is_final = info.closed and not db.execute(_UNJUDGED, {"run": number}).fetchone()
    settings = Settings.parse(info.settings)
    corrections = impurities_for(impurities, [settings])
    found: FinalResults
    if is_final:
        found, notes = _ClosedRun(store, info, corrections), store.document(run, "notes") or []
    else:
        psms, proteins = list(_psms(store, run)), store.proteins(run)
        report = finalize(psms, proteins, settings)
        note = f"The run is not closed: the verdicts are those of a final pass over its {info.scans:,} scans so far."
        judged = ((psm.seq, psm.match, verdict) for psm, verdict in zip(psms, report.verdicts, strict=True))
        quantities = Measurement(store, info).final(store.run(run), judged)  # it may have grown since `info`
        found = Identifications(settings, psms, report, proteins, store.marks(run), {run: quantities}, corrections)
        notes = [note, *report.notes]
    for note in dict.fromkeys([*notes, *found.quantities[run].notes]):
        log.info("%s", note)

    def scans(name: str) -> Iterator[Scan]:
        return (result.scan for result in store.results(name, peaks=not info.peaks_removed))

    search = info.pepstream, info.settings, info.fasta_files, info.fasta_digest, info.fasta_proteins
    named_file = str(info.metadata.get("file") or "") or None
    quality = QualityStore(store.path.parent).of_run(info.id) if info.closed else None
    return Subject(found, {run: store.files(run)}, scans, *search, named_file, not info.peaks_removed, quality)


class _ClosedRun(FinalResults):
    """Holds what the database's size bounds, such as the proteins, and the few measured numbers of each scan."""

    def __init__(self, store: Store, info: RunInfo, impurities: Mapping[str, Impurities]) -> None:
        self._store, self._info = store, info
        self.quantities, self.impurities = {info.name: final_quantities(store, info)}, impurities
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
    return (ScanMatch.of(run, each.seq, each.scan, each.match, each.verdict) for each in results if each.match)
