"""What every format is written from: the matches of some runs, and the final verdicts on them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pepstream.engine.across_runs.amounts import Amounts
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.confidence.columns import Column, Columns
from pepstream.engine.confidence.final import Judgement
from pepstream.engine.confidence.inference import PeptideId, ProteinGroup
from pepstream.engine.database.proteome import Protein
from pepstream.engine.quantities.amounts import ScanAmounts
from pepstream.engine.results import DECOY_PREFIX, Match, Site, Verdict, further_psms
from pepstream.engine.settings import Settings
from pepstream.service.exports.matches import ScanMatch, observed_mz, scan_matches

__all__ = ["MOST_PROTEINS", "FinalResults", "Hit", "Place", "ScanMatch", "sites_cell", "sites_text"]

# The formats that spend an element or a row on each protein of each match name those of a peptide that is in more
# than MOST_PROTEINS at its first match only, and REPEATED_PROTEINS at the later ones.
MOST_PROTEINS = 500
REPEATED_PROTEINS = 10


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
        return observed_mz(match.mass_da, match.ppm, match.isotope, match.charge)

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


@dataclass(eq=False)
class FinalResults:
    """The result of a project, which may be a single run.

    The matches stay in columns, in the store or packed in memory. `judged` and `hits` make objects of a few thousand at
    a time, and can be gone through any number of times.
    """

    settings: Settings  # of the first run, with the project's `fdr` and `rescoring`
    matches: Mapping[str, Columns]  # by run, in the project's order: see matches.py
    judgement: Judgement
    proteins: Mapping[str, Protein]  # targets
    quantities: Mapping[str, ScanAmounts]  # by run
    marks: Mapping[str, Mapping[int, str]]  # by seq, for each run that was searched live
    precursor_proteins: Column  # by a precursor's number
    measure: Callable[[], Amounts]

    @cached_property
    def amounts(self) -> Amounts:
        """Of the precursors and the protein groups, with the design."""
        return self.measure()

    def judged(self, run: str | None = None) -> Iterator[tuple[ScanMatch, Verdict]]:
        """Each scan's best match, in one run or in all."""
        for name in self.matches if run is None else [run]:
            psms = scan_matches(name, self.matches[name], self.marks.get(name, {}))
            yield from zip(psms, self.judgement.verdicts[name].chains(), strict=True)

    def peptides(self) -> Iterable[PeptideId]:
        """Best first."""
        return self.judgement.peptides

    def groups(self) -> Sequence[ProteinGroup]:
        """Best first."""
        return self.judgement.groups

    def hits(self, run: str | None = None) -> Iterator[tuple[ScanMatch, list[Hit]]]:
        """Each scan's best match, and its further peptides."""
        named: set[tuple[str, tuple[str, ...]]] = set()

        def to_name(match: Match) -> tuple[str, ...]:
            if len(match.proteins) > MOST_PROTEINS:
                if (match.proforma, match.proteins) in named:
                    return match.proteins[:REPEATED_PROTEINS]
                named.add((match.proforma, match.proteins))
            return match.proteins

        for psm, first in self.judged(run):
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


def sites_text(match: Match) -> str:
    """As in `S4:Phospho:0.98;T6:Phospho:0.02`."""
    return sites_cell(match.peptide, match.sites)


def sites_cell(peptide: str, sites: Iterable[Site]) -> str:
    return ";".join(
        f"{peptide[position - 1 : position]}{position}:{modification}:{probability:.3f}"
        for position, modification, probability in sites
    )
