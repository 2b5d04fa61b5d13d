"""Start a run from what earlier runs of its sample identified, aligned in time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from pepstream.engine.feedback.drift import Drift
from pepstream.engine.feedback.forecast import LEAD_S
from pepstream.engine.feedback.knowledge import Knowledge, Sighting, likely_charges
from pepstream.engine.feedback.options import between
from pepstream.engine.feedback.policy import Burst, Policy
from pepstream.engine.results import Decision, Match, Result

_BEFORE_S = 8.0  # an ion may be selected this much sooner on its rise than it was before
_NEIGHBOURS = 9  # common peptides that give the shift between two earlier runs at one time
_PRIORITY = 1.5


@dataclass(slots=True)
class _Known:
    """A modified peptide of the earlier runs, on the first run's clock."""

    match: Match
    first_s: float
    last_s: float
    ions: set[tuple[int, int]] = field(default_factory=set)  # charge and isotope


class CarryOver(Policy):
    """Excluded peptides are not identified again, so a few are left free: they are the landmarks of the alignment."""

    name = "carry-over"

    @dataclass(frozen=True)
    class Options:
        seconds: float = between(5, 3600, 25.0)
        ppm: float = between(0.5, 5000, 6.0)
        largest_drift_seconds: float = between(0, 3600, 60.0)
        landmark_seconds: float = between(1, 3600, 5.0)
        peptides_per_landmark: int = between(1, 1000, 5)

    def __init__(self, run: Knowledge, options: Options) -> None:
        super().__init__(run, options)
        known = sorted(_merged(run.earlier).values(), key=lambda each: each.first_s)
        self._expected_s = {each.match.proforma: each.first_s for each in known}
        landmarks = _landmarks(known, options.landmark_seconds, options.peptides_per_landmark)
        self._waiting = [each for each in reversed(known) if each.match.peptide not in landmarks]
        self._drift = Drift(options.largest_drift_seconds)

    def on_result(self, result: Result) -> Iterable[Decision]:
        if result.identified and result.match:
            self._align(result.match, self.run.now_s)
        return ()

    def on_tick(self) -> Burst:
        run = self.run
        least_s, greatest_s = self._drift.shifts_s(run.now_s)
        while self._waiting and self._waiting[-1].first_s + least_s - _BEFORE_S < run.now_s + LEAD_S:
            known = self._waiting.pop()
            match, reason = known.match, f"{self.name}: identified in an earlier run"
            start_s = max(known.first_s + least_s - _BEFORE_S, 0.0)
            end_s = known.last_s + greatest_s + self.options.seconds
            # Until the run's mass offset is known, the earlier run's is the best guess, and a wider window is needed.
            calibrated = run.confidence.mass_offset_ppm(run.now_s) is not None
            mass_da = match.mass_da if calibrated else match.mass_da * (1 + match.ppm * 1e-6)
            ppm = self.options.ppm * (1 if calibrated else 2)
            ions = known.ions | {(charge, 0) for charge in likely_charges(match.peptide, mass_da)}
            for charge, isotope in sorted(ions) if end_s > run.now_s else ():
                mz = run.observed_mz(mass_da, charge, isotope)
                yield Decision(
                    "exclude", mz, charge, ppm, start_s, end_s, reason, match.peptide, match.proteins[0], _PRIORITY
                )

    def restore(self, decisions: Sequence[Decision]) -> None:
        for sighting in self.run.peptides.values():
            self._align(sighting.match, sighting.rt_s)
        issued = {row.peptide for row in decisions if self.made(row)}
        self._waiting = [each for each in self._waiting if each.match.peptide not in issued]

    def _align(self, match: Match, rt_s: float) -> None:
        expected_s = self._expected_s.pop(match.proforma, None)
        # A peptide that slips past its exclusion is seen at the edge of its peak, and would mislead.
        if expected_s is not None and not self.rows(match.peptide):
            self._drift.add(expected_s, rt_s)


def _merged(earlier: Sequence[Sighting]) -> dict[str, _Known]:
    known: dict[str, _Known] = {}
    for _, group in groupby(earlier, key=lambda sighting: sighting.run):
        sightings = sorted(group, key=lambda sighting: sighting.rt_s)
        firsts = {each.match.proforma: each.rt_s for each in reversed(sightings)}
        common = np.array(sorted((rt_s, known[key].first_s - rt_s) for key, rt_s in firsts.items() if key in known))
        times_s = np.array([each.rt_s for each in sightings])
        if len(common):
            knots = np.array(
                [np.median(some, axis=0) for some in np.array_split(common, len(common) // _NEIGHBOURS + 1)]
            )
            times_s += np.interp(times_s, *knots.T)
        for sighting, time_s in zip(sightings, times_s.tolist(), strict=True):
            match = sighting.match
            each = known.setdefault(match.proforma, _Known(match, time_s, time_s))
            each.ions.add((match.charge, match.isotope))
            each.last_s = max(each.last_s, time_s)
            if match.evalue < each.match.evalue:
                each.match = match
    return known


def _landmarks(known: Sequence[_Known], spacing_s: float, fewest: int) -> set[str]:
    """The surest peptide of each stretch of time that holds at least `fewest`."""
    landmarks, stretch = set(), []
    for each in known:
        stretch.append(each)
        if len(stretch) >= fewest and each.first_s - stretch[0].first_s >= spacing_s:
            landmarks.add(min(stretch, key=lambda one: one.match.evalue).match.peptide)
            stretch = []
    return landmarks
