"""What every format is written from: the matches of some runs, and the final verdicts on them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.confidence.final import Psm, Report
from pepstream.engine.confidence.inference import PeptideId, ProteinGroup
from pepstream.engine.database.proteome import Protein
from pepstream.engine.results import DECOY_PREFIX, Match, Verdict
from pepstream.engine.scan import Scan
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
    proteins: tuple[str, ...]  # those to name at this match: see MOST_PROTEINS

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
        """Each scan's best match, and its second peptide if it has one."""
        named: set[tuple[str, tuple[str, ...]]] = set()

        def hit(rank: int, match: Match, verdict: Verdict) -> Hit:
            if len(match.proteins) > MOST_PROTEINS:
                if (match.proforma, match.proteins) in named:
                    return Hit(rank, match, verdict, match.proteins[:REPEATED_PROTEINS])
                named.add((match.proforma, match.proteins))
            return Hit(rank, match, verdict, match.proteins)

        for psm, verdict in self.judged():
            hits = [hit(1, psm.match, verdict)]
            if psm.match.second and verdict.second:
                hits.append(hit(2, psm.match.second, verdict.second))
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
class Identifications(FinalResults):
    """The results of a final pass, in memory."""

    settings: Settings
    psms: Sequence[ScanMatch]
    report: Report
    proteins: Mapping[str, Protein]
    marks: Mapping[int, str] = field(default_factory=dict)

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
