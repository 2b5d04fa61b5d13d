"""Exclude an identified peptide, in its other charge states and isotopes too, for as long as it elutes."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA
from pepstream.engine.feedback.policy import Burst, Policy
from pepstream.engine.feedback.state import RunState, Sighting, likely_charges
from pepstream.engine.feedback.tables import same_voltage
from pepstream.engine.results import Decision, Result
from pepstream.engine.text.options import between

_NOTICE_S = 3.0  # how long before its end an exclusion is looked at again
_TAIL = 0.1  # an ion has eluted when it has fallen to this part of the intensity at which it was selected
_IONS_AT_ONCE = 48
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
        self._isotopes = tuple(range(options.isotopes))
        self._identified, self._still_eluting = f"{self.name}: identified", f"{self.name}: still eluting"

    def on_result(self, result: Result) -> Iterable[Decision]:
        """Every reply waits for this, so it is written in plain loops, which are quicker than comprehensions."""
        match, verdict, scan = result.match, result.verdict, result.scan
        if not (verdict and verdict.accepted and match and (precursor := scan.precursor)):
            return ()
        run, peptide, seen_charge = self.run, match.peptide, match.charge
        now_s = run.now_s
        if standing := run.tables.exclusion.by_peptide.get(peptide):
            for row in standing.values():
                covers = row.charge == seen_charge and abs(row.mz - precursor.mz) < row.mz * row.ppm * 1e-6
                if covers and row.rt_end_s >= now_s and self.made(row) and same_voltage(row.faims_v, scan.faims_v):
                    return ()
        # The measured mass holds this instrument's offset, also before the run's is known.
        mass_da = match.mass_da * (1 + match.ppm * 1e-6)
        charges = likely_charges(peptide, mass_da)
        if seen_charge in charges:
            charges.remove(seen_charge)
        isotopes = dict.fromkeys([match.isotope, *self._isotopes]) if match.isotope else self._isotopes
        ppm, end_s, reason, protein = (
            self.options.ppm,
            now_s + self.options.seconds,
            self._identified,
            match.proteins[0],
        )
        rows = []
        for charge in (seen_charge, *charges):
            for isotope in isotopes:
                mz = (mass_da + isotope * ISOTOPE_STEP_DA) / charge + PROTON_DA
                row = Decision("exclude", mz, charge, ppm, now_s, end_s, reason, peptide, protein, _PRIORITY)
                if charge == seen_charge:  # another charge passes at another voltage, and has another mobility
                    row.seen_in(scan)
                else:
                    row.parent = scan.number
                rows.append(row)
        if run.ms1_scan:
            self._watch(rows)
        return rows

    def on_tick(self) -> Burst:
        run = self.run
        for count in range(1, len(self._eluting) + 1):
            rows, selected_at = self._eluting[0]
            first = rows[0]
            if first.rt_end_s >= run.now_s + _NOTICE_S:
                break
            self._eluting.popleft()
            held = run.tables.exclusion.get(first)
            stands = held is not None and held.rt_end_s == first.rt_end_s >= run.now_s
            if stands and run.intensity_at(first.mz, first.ppm, first.faims_v) > _TAIL * selected_at:
                rows, end_s = [row.copy() for row in rows], run.now_s + self.options.seconds
                for row in rows:
                    row.rt_end_s, row.reason = end_s, self._still_eluting
                self._eluting.append((rows, selected_at))
                yield from rows
            if count % _IONS_AT_ONCE == 0:
                yield None

    def on_withdrawn(self, sighting: Sighting) -> Burst:
        return self.release(sighting.match.peptide, "the identification was withdrawn")

    def restore(self, decisions: Sequence[Decision]) -> None:
        of_scan: dict[tuple[str | None, float], list[Decision]] = {}
        for row in sorted(filter(self.made, self.run.tables.exclusion), key=lambda row: (row.rt_end_s, row.n)):
            of_scan.setdefault((row.peptide, row.rt_start_s), []).append(row)
        for rows in of_scan.values():
            self._watch(rows)

    def _watch(self, rows: list[Decision]) -> None:
        """The first row is of the ion that was selected. If its intensity is unknown, nothing tells when it is gone."""
        if selected_at := self.run.selected_at.get((rows[0].peptide or "", rows[0].charge)):
            self._eluting.append((rows, selected_at))
