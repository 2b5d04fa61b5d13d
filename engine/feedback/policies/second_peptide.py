"""Go after a second peptide for the proteins that have one."""

from collections.abc import Sequence
from dataclasses import dataclass

from pepstream.engine.feedback.policies.by_protein import ByProtein
from pepstream.engine.feedback.policies.forecast import Expected
from pepstream.engine.feedback.policy import Burst
from pepstream.engine.feedback.state import RunState, Sighting, likely_charges
from pepstream.engine.results import Decision
from pepstream.engine.text.options import between

_PRIORITY = 1.0  # below the user's targets


class SecondPeptide(ByProtein):
    name = "second-peptide"

    @dataclass(frozen=True)
    class Options:
        candidates: int = between(1, 100, 10)
        ppm: float = between(0.5, 100, 4.0)
        deviations: float = between(0.5, 10, 1.5)

    def __init__(self, run: RunState, options: Options) -> None:
        super().__init__(run, options)
        self._sought: dict[str, list[str]] = {}  # by protein

    def on_tick(self) -> Burst:
        run, digest = self.run, self.run.setup.digest
        changed, self._changed = self._changed, {}
        for protein in changed:
            if run.evidence(protein) != 1:
                why = "the protein has its second peptide" if run.evidence(protein) else "its first was withdrawn"
                for peptide in self._sought.pop(protein, ()):
                    yield from self.release(peptide, why)
            elif protein not in self._sought:
                self._sought[protein] = digest.best(protein, self.options.candidates)
                self._forecast.add(Expected(peptide, protein, _PRIORITY) for peptide in self._sought[protein])
            yield None
        for due in self._forecast.due():
            if due is None or due.expected.protein not in self._sought:
                yield None
                continue
            peptide, protein = due.expected.peptide, due.expected.protein
            for charge in [] if run.knows(peptide) else likely_charges(peptide, due.mass_da)[:1]:
                mz, ppm = run.observed_mz(due.mass_da, charge), self.options.ppm
                reason = f"{self.name}: the protein has one peptide"
                yield Decision("include", mz, charge, ppm, due.start_s, due.end_s, reason, peptide, protein, _PRIORITY)

    def on_withdrawn(self, sighting: Sighting) -> Burst:
        self._changed[sighting.match.proteins[0]] = None
        return ()

    def restore(self, decisions: Sequence[Decision]) -> None:
        super().restore(decisions)
        for row in self.run.tables.inclusion:
            if self.made(row) and row.protein and self.run.evidence(row.protein) != 1:
                self._sought.setdefault(row.protein, []).append(row.peptide or "")
