"""What the policies know of a run: its identifications, and the decisions that still stand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, mz_of
from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.feedback.prior_runs import PriorRuns
from pepstream.engine.feedback.protected import ProtectedTargets
from pepstream.engine.results import Decision, Match
from pepstream.engine.scan import Scan

if TYPE_CHECKING:
    from pepstream.engine.confidence.live import LiveConfidence

LIKELY_MZ = (330.0, 1500.0)  # an unseen charge state outside this range is not worth a row of the instrument's table


@dataclass(frozen=True, slots=True)
class Sighting:
    """An accepted match, and when it was made."""

    match: Match
    rt_s: float


class RunState:
    """Policies read this; only the controller changes it. Peptides are plain sequences."""

    def __init__(self, setup: Setup, confidence: "LiveConfidence", earlier: PriorRuns) -> None:
        self.setup = setup
        self.settings = setup.settings
        self.confidence = confidence
        self.earlier = earlier  # runs of the same sample; empty unless carry-over is on
        self.now_s = 0.0
        self.survey: Scan | None = None  # the latest MS1 scan
        self.peptides: dict[str, Sighting] = {}  # the first sighting of each, in order
        self.proteins: dict[str, set[str]] = {}  # the peptides that each alone explains, earlier runs' included
        self.intensity: dict[str, float] = {}  # of each protein's strongest precursor in this run
        self.wanted = ProtectedTargets()
        self._standing: dict[str | None, list[Decision]] = {}
        carried = [known.match for known in earlier.peptides.values() if known.match]
        self._carried = {match.peptide for match in carried}
        for match in carried:
            self._credit(match)

    def knows(self, peptide: str) -> bool:
        return peptide in self.peptides or peptide in self._carried

    def evidence(self, protein: str) -> int:
        return len(self.proteins.get(protein, ()))

    def observed_mz(self, mass_da: float, charge: int, isotope: int = 0) -> float:
        """Where the instrument will see an ion, given the mass offset measured so far."""
        offset_ppm = self.confidence.mass_offset_ppm(self.now_s) or 0.0
        return mz_of(mass_da + isotope * ISOTOPE_STEP_DA, charge) * (1 + offset_ppm * 1e-6)

    def intensity_at(self, mz: float, ppm: float) -> float:
        """The tallest peak there in the latest MS1 scan."""
        if self.survey is None:
            return 0.0
        low, high = self.survey.mz.searchsorted([mz * (1 - ppm * 1e-6), mz * (1 + ppm * 1e-6)])
        return float(self.survey.intensity[low:high].max(initial=0.0))

    def standing(self, peptide: str | None) -> list[Decision]:
        """The exclusions and inclusions of a peptide that have neither run out nor been released."""
        return [row for row in self._standing.get(peptide, ()) if row.rt_end_s >= self.now_s]

    def release(self, rows: Sequence[Decision], reason: str) -> list[Decision]:
        """A release ends all rows of an ion, so those of other policies are issued again after it."""
        ions = {(row.mz, row.charge, row.peptide): row for row in rows}
        others = [
            other
            for mz, charge, peptide in ions
            for other in self.standing(peptide)
            if (other.mz, other.charge) == (mz, charge) and other not in rows
        ]
        return [replace(row, action="release", reason=reason) for row in ions.values()] + [*map(replace, others)]

    def learn(self, match: Match, intensity: float) -> None:
        self.intensity[match.proteins[0]] = max(intensity, self.intensity.get(match.proteins[0], 0.0))
        if match.peptide not in self.peptides:
            self.peptides[match.peptide] = Sighting(match, self.now_s)
            self._credit(match)

    def forget(self, peptide: str) -> Sighting | None:
        sighting = self.peptides.pop(peptide, None)
        if sighting and peptide not in self._carried:
            for protein in sighting.match.proteins:
                self.proteins.get(protein, set()).discard(peptide)
        return sighting

    def record(self, decision: Decision) -> None:
        if decision.action == "ms3":
            return
        rows = self._standing.setdefault(decision.peptide, [])
        if decision.action == "release":
            rows[:] = [row for row in rows if (row.mz, row.charge) != (decision.mz, decision.charge)]
        else:
            rows.append(decision)

    def prune(self) -> None:
        """Let go of the decisions that have run out."""
        self._standing = {key: rows for key in self._standing if (rows := self.standing(key))}

    def _credit(self, match: Match) -> None:
        if len(match.proteins) == 1:
            self.proteins.setdefault(match.proteins[0], set()).add(match.peptide)


def likely_charges(peptide: str, mass_da: float) -> list[int]:
    """The charges that electrospray usually gives a peptide, the likeliest first. 1+ ions are rarely selected."""
    sites = 1 + peptide.count("K") + peptide.count("R") + peptide.count("H")
    usual = min(max(sites, 2 + (mass_da > 2300)), 4)
    other = usual - 1 if usual > 2 else 3
    return [z for z in (usual, other) if LIKELY_MZ[0] <= mz_of(mass_da, z) <= LIKELY_MZ[1]]
