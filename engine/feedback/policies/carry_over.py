"""Start a run from what earlier runs of its sample found, and tried in vain, aligned in time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from pepstream.engine.feedback.policies.drift import Drift
from pepstream.engine.feedback.policies.forecast import LEAD_S
from pepstream.engine.feedback.policy import Burst, Policy
from pepstream.engine.feedback.prior_runs import Known
from pepstream.engine.feedback.state import RunState, likely_charges
from pepstream.engine.results import Decision, Match, Result
from pepstream.engine.text.options import between

_BEFORE_S = 8.0  # an ion may be selected this much sooner on its rise than it was before
_LANDMARK_S, _PEPTIDES_PER_LANDMARK = 5.0, 5  # at least this much time, and this many peptides, to each
_PRIORITY, _IN_VAIN_PRIORITY = 1.5, 1.2

_About = tuple[str, str | None, str | None, float]  # a row's reason, peptide, protein and priority


class CarryOver(Policy):
    """Excluded peptides are not identified again, so a few are left free: they are the landmarks of the alignment."""

    name = "carry-over"

    @dataclass(frozen=True)
    class Options:
        unidentified: float = between(0, 1, 0.7)
        seconds: float = between(5, 3600, 25.0)
        ppm: float = between(0.5, 5000, 6.0)
        largest_drift_seconds: float = between(0, 3600, 60.0)

    def __init__(self, run: RunState, options: Options) -> None:
        super().__init__(run, options)
        peptides = sorted(run.earlier.peptides.values(), key=lambda each: each.first_s)
        landmarks = _landmarks(peptides)
        self._expected_s = {proforma: known.first_s for proforma, known in run.earlier.peptides.items()}
        self._waiting = [each for each in peptides if each.match and each.match.peptide not in landmarks]
        self._waiting += [each for each in run.earlier.in_vain if each.rank < options.unidentified]
        self._waiting.sort(key=lambda each: -each.first_s)
        self._drift = Drift(options.largest_drift_seconds)

    def on_result(self, result: Result) -> Iterable[Decision]:
        if result.identified and result.match:
            self._align(result.match, self.run.now_s)
        return ()

    def on_tick(self) -> Burst:
        run = self.run
        for known, start_s, end_s in self._due():
            ions, mass_da, ppm = known.ions, known.mass_da, self.options.ppm
            if run.confidence.mass_offset_ppm(run.now_s) is None:  # the earlier run's is the best guess so far
                mass_da, ppm = mass_da * (1 + known.offset_ppm * 1e-6), 2 * ppm
            if match := known.match:
                ions = ions | {(charge, 0) for charge in likely_charges(match.peptide, mass_da)}
                about: _About = (
                    f"{self.name}: identified in an earlier run",
                    match.peptide,
                    match.proteins[0],
                    _PRIORITY,
                )
            else:
                about = (f"{self.name}: fragmented in vain in an earlier run", None, None, _IN_VAIN_PRIORITY)
            for charge, isotope in sorted(ions) if end_s > run.now_s else ():
                mz = run.observed_mz(mass_da, charge or 1, isotope)
                yield Decision("exclude", mz, charge, ppm, start_s, end_s, *about)

    def restore(self, decisions: Sequence[Decision]) -> None:
        excluded = {row.peptide for row in decisions if self.made(row)}
        for sighting in self.run.peptides.values():
            if sighting.match.peptide not in excluded:
                self._align(sighting.match, sighting.rt_s)
        if excluded:
            list(self._due())  # these were issued before the restart

    def _due(self) -> Iterator[tuple[Known, float, float]]:
        now_s = self.run.now_s
        least_s, greatest_s = self._drift.shifts_s(now_s)
        while self._waiting and (start_s := self._waiting[-1].first_s + least_s - _BEFORE_S) < now_s + LEAD_S:
            known = self._waiting.pop()
            yield known, max(start_s, 0.0), known.last_s + greatest_s + self.options.seconds

    def _align(self, match: Match, rt_s: float) -> None:
        expected_s = self._expected_s.pop(match.proforma, None)
        # A peptide that slips past its exclusion is seen at the edge of its peak, and would mislead.
        if expected_s is not None and not self.rows(match.peptide):
            self._drift.add(expected_s, rt_s)


def _landmarks(peptides: Sequence[Known]) -> set[str]:
    """The surest peptide of each stretch of time."""
    landmarks: set[str] = set()
    stretch: list[Known] = []
    for known in peptides:
        stretch.append(known)
        if len(stretch) >= _PEPTIDES_PER_LANDMARK and known.first_s - stretch[0].first_s >= _LANDMARK_S:
            landmarks.add(min((each.match.evalue, each.match.peptide) for each in stretch if each.match)[1])
            stretch = []
    return landmarks
