"""Start a run from what earlier runs of its sample identified and left unidentified, aligned in time."""

import itertools
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pepstream.engine.feedback.policies.drift import Drift
from pepstream.engine.feedback.policies.forecast import LEAD_S
from pepstream.engine.feedback.policy import Burst, Policy
from pepstream.engine.feedback.prior_runs import PriorIon
from pepstream.engine.feedback.state import RunState, likely_charges
from pepstream.engine.results import Decision, Match, Result
from pepstream.engine.text.options import between

_BEFORE_S = 8.0  # an ion may be selected this much sooner on its rise than it was before
_PRIORITY, _UNIDENTIFIED_PRIORITY = 1.5, 1.2
_IONS_AT_ONCE, _PASSED_AT_ONCE = 16, 1024

_About = tuple[str, str | None, str | None, float]  # a row's reason, peptide, protein and priority


class EarlierRuns(Policy):
    """Excluded peptides are not identified again, so a few are left free: they are the landmarks of the alignment."""

    name = "earlier-runs"

    @dataclass(frozen=True)
    class Options:
        unidentified: float = between(0, 1, 0.7)
        seconds: float = between(5, 3600, 25.0)
        ppm: float = between(0.5, 5000, 6.0)
        largest_drift_seconds: float = between(0, 3600, 60.0)

    def __init__(self, run: RunState, options: Options) -> None:
        super().__init__(run, options)
        self._next = 0  # in the schedule of the prior runs
        self._seen: set[str] = set()  # peptidoforms, which show the drift only by their first scan
        self._drift = Drift(options.largest_drift_seconds)

    def on_result(self, result: Result) -> Iterable[Decision]:
        if result.identified and result.match:
            self._align(result.match, self.run.now_s)
        return ()

    def on_tick(self) -> Burst:
        run, prior, now_s = self.run, self.run.prior, self.run.now_s
        least_s, greatest_s = self._drift.shifts_s(now_s)
        for count in itertools.count(1):
            if self._next == len(prior.schedule):
                return
            if (end_s := prior.last_s.item(self._next) + greatest_s + self.options.seconds) <= run.now_s:
                # A run that begins late is past very many ions at once.
                ahead = prior.last_s[self._next : self._next + _PASSED_AT_ONCE] + greatest_s + self.options.seconds
                self._next += int(np.append(ahead > run.now_s, True).argmax())
            elif _is_due(ion := prior.scheduled(self._next), least_s, now_s):
                self._next += 1
                if ion.match or ion.rank < self.options.unidentified:
                    yield from self._rows(ion, max(ion.first_s + least_s - _BEFORE_S, 0.0), end_s)
            else:
                return
            if count % _IONS_AT_ONCE == 0:
                yield None

    def restore(self, decisions: Sequence[Decision]) -> None:
        run, prior = self.run, self.run.prior
        for peptide, sighting in run.peptides.items():
            if peptide in prior.landmarks:
                self._align(sighting.match, sighting.rt_s)
            self._seen.add(sighting.match.proforma)
        if any(map(self.made, run.tables.exclusion)):  # what is due was issued before the restart
            least_s, _ = self._drift.shifts_s(run.now_s)
            places = range(len(prior.schedule))
            self._next = bisect_left(places, True, key=lambda at: not _is_due(prior.scheduled(at), least_s, run.now_s))

    def _rows(self, ion: PriorIon, start_s: float, end_s: float) -> Iterator[Decision]:
        run, ions, mass_da, ppm = self.run, ion.ions, ion.mass_da, self.options.ppm
        if run.confidence.mass_offset_ppm(run.now_s) is None:  # the earlier run's is the best guess so far
            mass_da, ppm = mass_da * (1 + ion.offset_ppm * 1e-6), 2 * ppm
        about: _About = (f"{self.name}: unidentified in an earlier run", None, None, _UNIDENTIFIED_PRIORITY)
        if match := ion.match:
            ions = ions | {(charge, 0) for charge in likely_charges(match.peptide, mass_da)}
            about = (f"{self.name}: identified in an earlier run", match.peptide, match.proteins[0], _PRIORITY)
        for charge, isotope in sorted(ions):
            yield Decision(
                "exclude", run.observed_mz(mass_da, charge or 1, isotope), charge, ppm, start_s, end_s, *about
            )

    def _align(self, match: Match, rt_s: float) -> None:
        peptides = self.run.prior.peptides
        if match.proforma in self._seen or (number := peptides.numbers.get(match.proforma)) is None:
            return
        self._seen.add(match.proforma)
        # A peptide that slips past its exclusion is seen at the edge of its peak, and would mislead.
        if not self.rows(match.peptide):
            self._drift.add(peptides.first_s.item(number), rt_s)


def _is_due(ion: PriorIon, least_shift_s: float, now_s: float) -> bool:
    return ion.first_s + least_shift_s - _BEFORE_S < now_s + LEAD_S
