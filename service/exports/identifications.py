"""What every format is written from: the matches of some runs, and the final verdicts on them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.confidence.final import Psm, Report, finalize
from pepstream.engine.database.proteome import Protein
from pepstream.engine.results import DECOY_PREFIX, FEATURE_NAMES, Match, Verdict
from pepstream.engine.scan import Scan
from pepstream.engine.settings import Settings
from pepstream.service.store.reader import RunInfo, Store


@dataclass(slots=True)
class ScanMatch(Psm):
    """A match with what the formats say of its scan. The peaks are let go."""

    number: int | None
    id: str | None
    precursor_mz: float
    accepted_live: bool = False

    @classmethod
    def of(cls, run: str, seq: int, scan: Scan, match: Match, accepted_live: bool = False) -> Self:
        assert scan.precursor
        return cls(run, seq, match, scan.rt_s, scan.number, scan.id, scan.precursor.mz, accepted_live)

    @property
    def scan(self) -> int:
        """The source's own number, or where it has none the scan's place in the run."""
        return self.seq if self.number is None else self.number


class Hit(NamedTuple):
    rank: int  # 2 for the second peptide of a chimeric scan
    match: Match
    verdict: Verdict


class Place(NamedTuple):
    """Where a peptide stands in a protein, counted from 1, and its neighbours; `-` is an end of the protein."""

    start: int
    end: int
    before: str
    after: str


@dataclass
class Identifications:
    settings: Settings
    psms: Sequence[ScanMatch]
    report: Report
    proteins: Mapping[str, Protein]  # targets
    marks: Mapping[int, str] = field(default_factory=dict)  # by seq, of a stored run

    def hits(self) -> Iterator[tuple[ScanMatch, list[Hit]]]:
        for psm, verdict in zip(self.psms, self.report.verdicts, strict=True):
            hits = [Hit(1, psm.match, verdict)]
            if psm.match.second and verdict.second:
                hits.append(Hit(2, psm.match.second, verdict.second))
            yield psm, hits

    def place(self, peptide: str, name: str) -> Place | None:
        """The first place, with I equal to L. A decoy stands where its target does."""
        if name.startswith(DECOY_PREFIX):
            peptide, name = self.settings.enzyme.decoy(peptide), name.removeprefix(DECOY_PREFIX)
        protein = self.proteins.get(name)
        text = f"-{protein.sequence if protein else ''}-".replace("*", "-")
        start = fold_isoleucine(text).find(fold_isoleucine(peptide))
        end = start + len(peptide)
        return Place(start, end - 1, text[start - 1], text[end]) if start > 0 else None


@dataclass
class StoredRun:
    store: Store
    info: RunInfo
    found: Identifications

    @classmethod
    def load(cls, store: Store, run: str) -> Self:
        """A run that is not closed gets a final pass over what it has so far. The store is not changed."""
        info = store.run(run)
        settings = Settings.parse(info.settings)
        results = store.results(run, peaks=False, feature_names=FEATURE_NAMES)
        psms = [ScanMatch.of(run, each.seq, each.scan, each.match, each.identified) for each in results if each.match]
        proteins, verdicts = store.proteins(run), store.verdicts(run)
        if info.closed and all(psm.seq in verdicts for psm in psms):
            final = [verdicts[psm.seq] for psm in psms]
            notes, rule = store.document(run, "notes") or [], final[0].rule if final else ""
            report = Report(final, store.peptides(run), store.protein_groups(run), notes, rule)
        else:
            report = finalize(psms, proteins, settings)
            note = (
                f"The run is not closed: the verdicts are those of a final pass over its {info.scans:,} scans so far."
            )
            report = replace(report, notes=[note, *report.notes])
        return cls(store, info, Identifications(settings, psms, report, proteins, store.marks(run)))

    @property
    def database(self) -> str:
        return ", ".join(self.info.fasta_files) or "unknown"

    @property
    def spectra_file(self) -> str:
        """Scans come over the wire. Unless their sender said which file they are from, the run's name must do."""
        return str(self.info.metadata.get("file") or self.info.name)


def sites_text(match: Match) -> str:
    """As in `S4:Phospho:0.98;T6:Phospho:0.02`."""
    return ";".join(
        f"{match.peptide[position - 1 : position]}{position}:{modification}:{probability:.3f}"
        for position, modification, probability in match.sites
    )


def spectrum_ids(psms: Sequence[ScanMatch]) -> tuple[list[str], tuple[str, str]]:
    """A PSI native id for each scan, and the accession and name of the format that they are in."""
    ids = [psm.id or "" for psm in psms]
    if len(set(ids)) == len(ids):
        for pattern, term in _ID_FORMATS.items():
            if all(map(re.compile(pattern).fullmatch, ids)):
                return ids, term
    if len({psm.number for psm in psms} - {None}) == len(psms):
        return [f"scan={psm.number}" for psm in psms], _ID_FORMATS[r"scan=\d+"]
    return [f"index={psm.seq - 1}" for psm in psms], _ID_FORMATS[r"index=\d+"]


_ID_FORMATS = {
    r"scan=\d+": ("MS:1000776", "scan number only nativeID format"),
    r"index=\d+": ("MS:1000774", "multiple peak list nativeID format"),
    r"spectrum=\d+": ("MS:1000777", "spectrum identifier nativeID format"),
    r"controllerType=\d+ controllerNumber=\d+ scan=\d+": ("MS:1000768", "Thermo nativeID format"),
    r"\w+=\S+( \w+=\S+)*": ("MS:1001530", "mzML unique identifier"),
}
