"""Once a protein has enough peptides, exclude its others at their predicted times and corrected masses."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product

from pepstream.engine.feedback.policies.by_protein import ByProtein
from pepstream.engine.feedback.policies.forecast import AT_ONCE, LEAD_S, Expected
from pepstream.engine.feedback.policy import Burst
from pepstream.engine.feedback.state import RunState, Sighting, likely_charges
from pepstream.engine.results import Decision
from pepstream.engine.text.options import between


class CloseOut(ByProtein):
    name = "close-out"

    @dataclass(frozen=True)
    class Options:
        peptides: int = between(1, 100, 2)
        ppm: float = between(0.5, 100, 6.0)
        deviations: float = between(0.5, 10, 2.5)
        missed_cleavages: int = between(0, 2, 1)
        isotopes: int = between(1, 2, 1)
        rows: int = between(1, 1_000_000, 15_000)

    def __init__(self, run: RunState, options: Options) -> None:
        super().__init__(run, options)
        self._closed: set[str] = set()
        self._ends_s: list[float] = []  # a heap: when the standing rows run out

    def on_tick(self) -> Burst:
        run = self.run
        changed, self._changed = self._changed, {}
        for protein in changed:
            if protein not in self._closed and self._has_enough(protein):
                self._closed.add(protein)
                peptides = self._expected(protein)
                while some := list(islice(peptides, AT_ONCE)):
                    self._forecast.add(some)
                    yield None
            yield None
        while self._ends_s and self._ends_s[0] < run.now_s:
            heapq.heappop(self._ends_s)
        # Every row also hides whatever else has that m/z, so their number is held down, and no row is made until
        # the mass offset is known.
        if len(self._ends_s) >= self.options.rows or run.confidence.mass_offset_ppm(run.now_s) is None:
            return
        for due in self._forecast.due():
            if due is None or not self._is_spare(due.expected.peptide):
                yield None
                continue
            peptide, protein = due.expected.peptide, due.expected.protein
            reason = f"{self.name}: the protein has {run.evidence(protein)} peptides"
            isotopes = range(self.options.isotopes if due.mass_da > 1500 else 1)
            for charge, isotope in product(likely_charges(peptide, due.mass_da), isotopes):
                mz, ppm = run.observed_mz(due.mass_da, charge, isotope), self.options.ppm
                heapq.heappush(self._ends_s, due.end_s)
                yield Decision(
                    "exclude", mz, charge, ppm, due.start_s, due.end_s, reason, peptide, protein, due.expected.priority
                )
            if len(self._ends_s) >= self.options.rows:
                return

    def on_withdrawn(self, sighting: Sighting) -> Burst:
        protein = sighting.match.proteins[0]
        if protein in self._closed and not self._has_enough(protein):
            self._closed.remove(protein)
            for expected in self._expected(protein):
                yield from self.release(expected.peptide, "the protein no longer has enough peptides")

    def restore(self, decisions: Sequence[Decision]) -> None:
        super().restore(decisions)
        self._ends_s = sorted(row.rt_end_s for row in self.run.tables.exclusion if self.made(row))

    def _expected(self, protein: str) -> Iterator[Expected]:
        """The more abundant a peptide is likely to be, the likelier that it would have taken a scan."""
        run = self.run
        decades = run.evidence(protein) + math.log10(1 + run.intensity.get(protein, 0.0))
        for missed in range(self.options.missed_cleavages + 1):
            priority = 1 - 1 / (1 + max(decades - missed, 0))  # below 1
            yield from (Expected(peptide, protein, priority) for peptide in run.setup.digest.of(protein, missed))

    def _has_enough(self, protein: str) -> bool:
        return self.run.evidence(protein) >= self.options.peptides and protein not in self.run.protected.proteins

    def _is_spare(self, peptide: str) -> bool:
        """Whether no protein needs the peptide, and nothing else has dealt with it."""
        run = self.run
        if run.knows(peptide) or any(row.rt_end_s > run.now_s + LEAD_S for row in self.rows(peptide)):
            return False
        holders = run.setup.digest.holders(peptide)
        return bool(holders) and all(map(self._has_enough, holders))
