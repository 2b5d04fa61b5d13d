"""What every format is written from: the matches of some runs, and the final verdicts on them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, mz_of
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.confidence.final import Psm, Report
from pepstream.engine.confidence.inference import PeptideId, ProteinGroup
from pepstream.engine.database.proteome import Protein
from pepstream.engine.quantities.amounts import Quantities
from pepstream.engine.quantities.impurities import Impurities
from pepstream.engine.results import DECOY_PREFIX, Match, Verdict, further_psms
from pepstream.engine.scan import Scan, SourceFile
from pepstream.engine.settings import Settings

# The formats that spend an element or a row on each protein of each match name those of a peptide that is in more
# than MOST_PROTEINS at its first match only, and REPEATED_PROTEINS at the later ones.
MOST_PROTEINS = 500
REPEATED_PROTEINS = 10


@dataclass(slots=True)
class ScanMatch(Psm):
    """A match with what the formats say of its scan. The peaks are let go."""

    number: int | None
    id: str | None
    precursor_mz: float
    file: SourceFile | None = None
    index: int | None = None
    delta_cn_star: float = 0.0  # the lead over the next candidate, if that is so alike that deltaCn looks past it
    live: Verdict | None = None  # of a stored run

    @classmethod
    def of(cls, run: str, seq: int, scan: Scan, match: Match, live: Verdict | None = None) -> Self:
        assert scan.precursor
        lead = 1 - match.ranking[1][1] / match.xcorr if len(match.ranking) > 1 and match.xcorr > 0 else 1.0
        star = max(lead, 0.0) if lead < match.delta_cn - 1e-4 else 0.0
        origin = scan.number, scan.id, scan.precursor.mz, scan.file, scan.index
        return cls(run, seq, match, scan.rt_s, *origin, star, live)

    @property
    def place(self) -> int:
        """From 1: in its file, or if that is not known, in its run."""
        return self.seq if self.index is None else self.index + 1

    @property
    def scan(self) -> int:
        """The source's own number, or where it has none the scan's place."""
        return self.place if self.number is None else self.number


class Hit(NamedTuple):
    rank: int  # from 2 for the further peptides of a chimeric scan
    match: Match
    verdict: Verdict
    proteins: tuple[str, ...]  # those to name at this match: see MOST_PROTEINS
    scan_mz: float  # of the ion that the instrument selected

    @property
    def measured(self) -> bool:
        """Whether the mass of its precursor was measured, as that of a peptide found by its fragments alone is not."""
        return self.rank == 1 or self.match.measured

    @property
    def precursor_mz(self) -> float:
        """The scan's, or for a further peptide that MS1 showed, that of its own ion."""
        match = self.match
        if self.rank == 1 or not self.measured:
            return self.scan_mz
        return mz_of(match.mass_da * (1 + match.ppm / 1e6) + match.isotope * ISOTOPE_STEP_DA, match.charge)

    @property
    def more_proteins(self) -> str | None:
        """Says which proteins are not named at this match, if any."""
        more = len(self.match.proteins) - len(self.proteins)
        return f"{more} more, named at the first match of {self.match.proforma}" if more else None


class Place(NamedTuple):
    """Where a peptide stands in a protein, counted from 1, and its neighbours; `-` is an end of the protein."""

    start: int
    end: int
    before: str
    after: str


class FinalResults(ABC):
    """Matches with their final verdicts, in memory or in the store. They can be gone through any number of times."""

    settings: Settings
    proteins: Mapping[str, Protein]  # targets
    marks: Mapping[int, str]  # by seq, of a stored run
    quantities: Mapping[str, Quantities]  # by run
    impurities: Mapping[str, Impurities]  # by the name of a label; they correct the proteins' reporters

    @abstractmethod
    def judged(self) -> Iterator[tuple[ScanMatch, Verdict]]:
        """Each scan's best match."""

    @abstractmethod
    def peptides(self) -> Iterable[PeptideId]:
        """Best first."""

    @abstractmethod
    def groups(self) -> Sequence[ProteinGroup]:
        """Best first."""

    def hits(self) -> Iterator[tuple[ScanMatch, list[Hit]]]:
        """Each scan's best match, and its further peptides."""
        named: set[tuple[str, tuple[str, ...]]] = set()

        def to_name(match: Match) -> tuple[str, ...]:
            if len(match.proteins) > MOST_PROTEINS:
                if (match.proforma, match.proteins) in named:
                    return match.proteins[:REPEATED_PROTEINS]
                named.add((match.proforma, match.proteins))
            return match.proteins

        for psm, first in self.judged():
            judged = enumerate([(psm.match, first), *further_psms(psm.match, first)], 1)
            yield psm, [Hit(rank, each, verdict, to_name(each), psm.precursor_mz) for rank, (each, verdict) in judged]

    def group_ids(self, proteins: Iterable[str]) -> tuple[str, ...]:
        """The groups that hold any of these proteins. A group's id is its place among the `groups`, from 1."""
        return tuple(map(str, sorted(filter(None, set(map(self._group_of.get, proteins))))))

    @cached_property
    def _group_of(self) -> dict[str, int]:
        return {name: number for number, group in enumerate(self.groups(), 1) for name in group.proteins}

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
class Identifications(FinalResults):
    """The results of a final pass, in memory."""

    settings: Settings
    psms: Sequence[ScanMatch]
    report: Report
    proteins: Mapping[str, Protein]
    marks: Mapping[int, str] = field(default_factory=dict)
    quantities: Mapping[str, Quantities] = field(default_factory=dict)
    impurities: Mapping[str, Impurities] = field(default_factory=dict)

    def judged(self) -> Iterator[tuple[ScanMatch, Verdict]]:
        return zip(self.psms, self.report.verdicts, strict=True)

    def peptides(self) -> Iterable[PeptideId]:
        return self.report.peptides

    def groups(self) -> Sequence[ProteinGroup]:
        return self.report.proteins


def sites_text(match: Match) -> str:
    """As in `S4:Phospho:0.98;T6:Phospho:0.02`."""
    return ";".join(
        f"{match.peptide[position - 1 : position]}{position}:{modification}:{probability:.3f}"
        for position, modification, probability in match.sites
    )
