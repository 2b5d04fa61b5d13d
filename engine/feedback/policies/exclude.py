"""Exclude an identified peptide, in its other charge states and isotopes too, for as long as it elutes."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, mz_of
from pepstream.engine.feedback.policy import Burst, Policy
from pepstream.engine.feedback.state import RunState, Sighting, likely_charges
from pepstream.engine.feedback.tables import ion_of
from pepstream.engine.results import Decision, Result
from pepstream.engine.text.options import between

_NOTICE_S = 3.0  # how long before its end an exclusion is looked at again
_TAIL = 0.1  # an ion has eluted when it has fallen to this part of the intensity at which it was selected
_IONS_AT_ONCE = 64
_PRIORITY = 2.0  # above all that rests on a predicted time


class Exclude(Policy):
    name = "exclude"

    @dataclass(frozen=True)
    class Options:
        seconds: float = between(5, 3600, 30.0)
        ppm: float = between(0.5, 5000, 10.0)
        isotopes: int = between(1, 4, 2)

    def __init__(self, run: RunState, options: Options) -> None:
        super().__init__(run, options)
        self._eluting: deque[tuple[list[Decision], float]] = deque()  # rows and their ion's intensity, by end time

    def on_result(self, result: Result) -> Iterable[Decision]:
        match, precursor, run = result.match, result.scan.precursor, self.run
        if not (result.identified and match and precursor):
            return ()
        # The measured mass holds this instrument's offset, also before the run's is known.
        mass_da = match.mass_da * (1 + match.ppm * 1e-6)
        rows = self.rows(match.peptide)
        if any(row.charge == match.charge and abs(row.mz - precursor.mz) < row.mz * row.ppm * 1e-6 for row in rows):
            return ()
        charges = dict.fromkeys([match.charge, *likely_charges(match.peptide, mass_da)])
        isotopes = dict.fromkeys([match.isotope, *range(self.options.isotopes)])
        ppm, end_s, reason = self.options.ppm, run.now_s + self.options.seconds, f"{self.name}: identified"
        rows = [
            Decision("exclude", mz, z, ppm, run.now_s, end_s, reason, match.peptide, match.proteins[0], _PRIORITY)
            for z in charges
            for mz in [mz_of(mass_da + isotope * ISOTOPE_STEP_DA, z) for isotope in isotopes]
        ]
        if run.ms1_scan:
            self._eluting.append((rows, precursor.intensity or 0.0))
        return rows

    def on_tick(self) -> Burst:
        run = self.run
        for _ in range(len(self._eluting)):
            rows, selected_at = self._eluting[0]
            if rows[0].rt_end_s >= run.now_s + _NOTICE_S:
                break
            self._eluting.popleft()
            first = rows[0]
            held = run.tables.exclusion.get(ion_of(first))
            stands = held is not None and held.rt_end_s == first.rt_end_s >= run.now_s
            if not (stands and run.intensity_at(first.mz, first.ppm) > _TAIL * selected_at):
                if len(self._eluting) % _IONS_AT_ONCE == 0:
                    yield None
            else:
                end_s, reason = run.now_s + self.options.seconds, f"{self.name}: still eluting"
                rows = [replace(row, rt_end_s=end_s, reason=reason, n=0) for row in rows]
                self._eluting.append((rows, selected_at))
                yield from rows

    def on_withdrawn(self, sighting: Sighting) -> Burst:
        return self.release(sighting.match.peptide, "the identification was withdrawn")
