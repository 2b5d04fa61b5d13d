"""What the policies know of a run: its identifications, and the decisions that still stand."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA, mz_of
from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.feedback.prior_runs import PriorRuns, pack_match, unpack_match
from pepstream.engine.feedback.protected import ProtectedTargets
from pepstream.engine.feedback.tables import Ion, Table, Tables, ion_of, same_voltage
from pepstream.engine.ms1.tracker import FeatureTracker
from pepstream.engine.results import Decision, Match, Result
from pepstream.engine.scan import Scan
from pepstream.engine.settings import Settings

if TYPE_CHECKING:  # it is slow to import, and a policy's file need not wait for it
    from pepstream.engine.confidence.live import LiveConfidence

_PRUNED_AT_ONCE = 256
_PRECURSOR_PPM = 20.0
_VOLTAGE_CYCLE_S = 15.0  # a FAIMS voltage that has not come round again by then is no longer in use
LIKELY_MZ = (330.0, 1500.0)  # an unseen charge state outside this range is not worth a row of the instrument's table


@dataclass(frozen=True, slots=True)
class Sighting:
    """An accepted match, and when it was made."""

    match: Match
    rt_s: float

    def __reduce__(self) -> tuple[Any, ...]:
        return _PackedSighting, (pack_match(self.match), self.rt_s)


class _PackedSighting(Sighting):
    """One from a checkpoint. A long run has tens of thousands, and few are ever looked at again."""

    __slots__ = ("_packed",)
    _packed: bytes

    def __init__(self, packed: bytes, rt_s: float) -> None:
        object.__setattr__(self, "_packed", packed)
        object.__setattr__(self, "rt_s", rt_s)

    @property
    def match(self) -> Match:
        return unpack_match(self._packed)

    def __reduce__(self) -> tuple[Any, ...]:
        return _PackedSighting, (self._packed, self.rt_s)


class SharedTable(Table):
    """Several policies add to it, so it remembers a row for as long as another policy's stands in its place."""

    def __init__(self) -> None:
        super().__init__()
        self.displaced: dict[Ion, Decision] = {}

    def _dropped(self, row: Decision, successor: Decision | None) -> None:
        if successor and row.reason.partition(":")[0] != successor.reason.partition(":")[0]:
            self.displaced[ion_of(row)] = row
        elif self.displaced and not successor:
            self.displaced.pop(ion_of(row), None)


class RunState:
    """Policies read this; only the run's analysis changes it. Peptides are plain sequences."""

    setup: Setup  # given when the policies start, since a run is pickled without it

    def __init__(
        self,
        settings: Settings,
        confidence: "LiveConfidence",
        prior: PriorRuns | None = None,
        tracker: FeatureTracker | None = None,
    ) -> None:
        self.settings = settings
        self.confidence = confidence
        self.prior = prior or PriorRuns()  # runs of the same sample; empty unless earlier-runs is on
        self.now_s = 0.0
        self.ms1_scan: Scan | None = None  # the latest
        self.tracker = tracker or FeatureTracker()  # it is given each scan after the reply
        self._other_voltages: list[Scan] = []  # the latest MS1 scan at each FAIMS voltage but that of `ms1_scan`
        self.peptides: dict[str, Sighting] = {}  # the first sighting of each, in order
        self.proteins: dict[str, set[str]] = {}  # the peptides that each alone explains, earlier runs' included
        self.intensity: dict[str, float] = {}  # of each protein's strongest precursor in this run
        self.selected_at: dict[tuple[str, int], float] = {}  # by peptide and charge: its latest accepted scan's
        self.protected = ProtectedTargets()
        self.tables = Tables(SharedTable(), SharedTable())  # as the instrument has them
        self.last_decision = 0
        self.replayed_ms3: list[Decision] = []  # the MS3 requests from before a restart, which make no rows
        self._carried = set(self.prior.peptides.sequences)
        for peptide, protein in zip(self.prior.peptides.sequences, self.prior.peptides.sole_proteins, strict=True):
            if protein is not None:
                self.proteins.setdefault(protein, set()).add(peptide)

    def knows(self, peptide: str) -> bool:
        return peptide in self.peptides or peptide in self._carried

    def evidence(self, protein: str) -> int:
        return len(self.proteins.get(protein, ()))

    def observed_mz(self, mass_da: float, charge: int, isotope: int = 0) -> float:
        """Where the instrument will see an ion, given the mass offset measured so far."""
        offset_ppm = self.confidence.mass_offset_ppm(self.now_s) or 0.0
        return mz_of(mass_da + isotope * ISOTOPE_STEP_DA, charge) * (1 + offset_ppm * 1e-6)

    def intensity_at(self, mz: float, ppm: float, faims_v: float | None = None) -> float:
        """The tallest peak there in the latest MS1 scan at this FAIMS voltage, or if none is given, at any."""
        tallest = 0.0
        for scan in (self.ms1_scan, *self._other_voltages) if self.ms1_scan else ():
            if same_voltage(scan.faims_v, faims_v):
                low, high = scan.mz.searchsorted(mz * (1 - ppm * 1e-6)), scan.mz.searchsorted(mz * (1 + ppm * 1e-6))
                tallest = max([tallest, *scan.intensity[low:high].tolist()])
        return tallest

    def precursor_intensity(self, scan: Scan) -> float:
        """As the scan gives it, or else as the latest MS1 scan shows it. 0 if neither does."""
        if (precursor := scan.precursor) is None:
            return 0.0
        return precursor.intensity or self.intensity_at(precursor.mz, _PRECURSOR_PPM, scan.faims_v)

    def standing(self, peptide: str | None) -> list[Decision]:
        """Copies of a peptide's exclusions and inclusions that have not run out, been replaced or been released."""
        found = [table.by_peptide.get(peptide) for table in (self.tables.exclusion, self.tables.inclusion)]
        rows = [row.copy() for each in found if each for row in each.values() if row.rt_end_s >= self.now_s]
        return sorted(rows, key=lambda row: row.n)

    def release(self, rows: Sequence[Decision], reason: str) -> list[Decision]:
        """A release ends all rows of an ion, so those of other policies are issued again after it."""
        ions = {ion_of(row): row for row in rows}
        others = [
            other.copy()
            for ion, row in ions.items()
            for table in (self.tables.exclusion, self.tables.inclusion)
            for other in (table.displaced.get(ion), table.get(row))
            if other and other.rt_end_s >= self.now_s and other not in rows
        ]
        return [replace(row, action="release", reason=reason) for row in ions.values()] + others

    def observe(self, result: Result) -> None:
        """Take in a scan of any MS level, with its verdict."""
        scan, match, verdict = result.scan, result.match, result.verdict
        if scan.rt_s is not None:
            self.now_s = scan.rt_s
        if scan.level == 1 and len(scan.mz) and scan.polarity != "negative":
            self._other_voltages = [
                each
                for each in ((*self._other_voltages, self.ms1_scan) if self.ms1_scan else ())
                if each.faims_v != scan.faims_v and abs((each.rt_s or 0.0) - self.now_s) < _VOLTAGE_CYCLE_S
            ]
            self.ms1_scan = scan
        if verdict and verdict.accepted and match:
            protein, intensity = match.proteins[0], self.precursor_intensity(scan)
            self.selected_at[match.peptide, match.charge] = intensity
            if intensity > self.intensity.setdefault(protein, 0.0):
                self.intensity[protein] = intensity
            if match.peptide not in self.peptides:
                self.peptides[match.peptide] = Sighting(match, self.now_s)
                if len(match.proteins) == 1:
                    self.proteins.setdefault(protein, set()).add(match.peptide)

    def forget(self, peptide: str) -> Sighting | None:
        sighting = self.peptides.pop(peptide, None)
        if sighting and peptide not in self._carried:
            for protein in sighting.match.proteins:
                self.proteins.get(protein, set()).discard(peptide)
        return sighting

    def replay(self, decisions: Sequence[Decision]) -> None:
        """Book decisions that were issued before a restart."""
        if decisions:
            self.last_decision = decisions[-1].n
            self.replayed_ms3 += [each for each in decisions if each.action == "ms3"]
            self.tables.apply(decisions)
        self.tables.expire(self.now_s)

    def prune(self) -> Iterator[None]:
        """Let go of the rows that have run out. A None ends a slice of that work."""
        for table in (self.tables.exclusion, self.tables.inclusion):
            while not table.expire(self.now_s, _PRUNED_AT_ONCE):
                yield None

    # Other names for three attributes, which users' policies may have.

    @property
    def survey(self) -> Scan | None:
        return self.ms1_scan

    @property
    def earlier(self) -> PriorRuns:
        return self.prior

    @property
    def wanted(self) -> ProtectedTargets:
        return self.protected

    @wanted.setter
    def wanted(self, protected: ProtectedTargets) -> None:
        self.protected = protected


def likely_charges(peptide: str, mass_da: float) -> list[int]:
    """The charges that electrospray usually gives a peptide, the likeliest first. 1+ ions are rarely selected."""
    sites = 1 + peptide.count("K") + peptide.count("R") + peptide.count("H")
    usual = 4 if sites > 3 else 3 if sites == 3 or mass_da > 2300 else 2
    other = usual - 1 if usual > 2 else 3
    charges = []
    for charge in (usual, other):
        if LIKELY_MZ[0] <= mass_da / charge + PROTON_DA <= LIKELY_MZ[1]:
            charges.append(charge)
    return charges
