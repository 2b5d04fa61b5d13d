"""Requests for custom scans: after each MS1 scan, the ions that are worth most for their time."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pepstream.engine.arrays import Bools, Doubles
from pepstream.engine.chemistry.masses import PROTON_DA
from pepstream.engine.confidence.trend import median
from pepstream.engine.feedback.policy import slices
from pepstream.engine.feedback.scheduling.allocation import Allocator, ScanTimes
from pepstream.engine.feedback.scheduling.attempts import IDENTIFIED, Attempts
from pepstream.engine.feedback.scheduling.chances import Chances, terms_of
from pepstream.engine.feedback.scheduling.expected import Aim, Expected
from pepstream.engine.feedback.scheduling.ions import Cycle, masses_da
from pepstream.engine.feedback.state import RunState
from pepstream.engine.ms1.records import Rows
from pepstream.engine.results import Decision, Result
from pepstream.engine.spectra.matching import all_pairs

WAITING = 2000  # scans and peptides that are kept for the next plan, which may never come

_BY_LUCK = 0.1  # how much of a scan's outcome another scan of as many ions would change
_MOST_ATTEMPTS = 3
_FAINT = 0.6  # what the faintest ions are worth more than the strongest, as they are likelier to be of new proteins
_MS2_SHARE = 0.9  # of a cycle
_GOOD_CYCLES, _GOOD_FWHM = 2.0, 0.3  # a request is good for the longer of the two
_SHARED_WINDOW_MZ = 0.6
_ROWS_AT_ONCE = 600


class _Fragmented(NamedTuple):
    mz: float
    charge: int
    rt_s: float
    injection_ms: float
    passed: bool


@dataclass(frozen=True, slots=True, eq=False)
class _Planned:
    """The latest plan at a voltage, and the MS2 scans since."""

    rt_s: float
    ions: Rows
    terms: Doubles
    fragmented: deque[_Fragmented]


class Planner:
    """One run's. Two measurements within `ppm` are of one ion. `name` starts each reason."""

    def __init__(
        self, run: RunState, expected: Expected | None, aim: Aim, ppm: float, longest_ms: float, name: str
    ) -> None:
        self._run, self._expected, self._aim = run, expected, aim
        self._ppm, self._longest_ms, self._name = ppm, longest_ms, name
        self._times, self._attempts, self._chances, self._allocator = ScanTimes(), Attempts(), Chances(), Allocator()
        self._planned: dict[float | None, _Planned] = {}
        self._identified: deque[tuple[float, float]] = deque(maxlen=WAITING)
        self._previous: Result | None = None
        self._excluded: Doubles = np.zeros((0, 5))

    def add_scan(self, result: Result) -> None:
        """An MS2 scan, asked for or not. A decoy that passes ends the attempts on its ion, as a target does."""
        scan, verdict, previous = result.scan, result.verdict, self._previous
        if scan.rt_s is None or scan.precursor is None or (planned := self._planned.get(scan.faims_v)) is None:
            return
        passed = verdict is not None and verdict.q_value <= self._run.settings.fdr
        charge = scan.precursor.charge or (result.match.charge if result.match else 0)
        injection_ms = scan.injection_ms or math.nan
        planned.fragmented.append(_Fragmented(scan.precursor.mz, charge, scan.rt_s, injection_ms, passed))
        if previous and previous.seq + 1 == result.seq and previous.scan.injection_ms:
            self._times.add(previous.scan.injection_ms, 1000 * (scan.rt_s - (previous.scan.rt_s or 0.0)))
        self._previous = result

    def add_identified(self, mass_da: float, rt_s: float) -> None:
        """A peptide, at its measured mass. Its peak needs no further scan, at any charge."""
        self._identified.append((mass_da, rt_s))

    def forget(self, mass_da: float) -> None:
        """An identification was withdrawn."""
        self._attempts.forget(mass_da, self._ppm)

    def plan(self, cycle: Cycle, ions: Rows, fwhm_s: float) -> Iterator[Decision | None]:
        """The requests, the most profitable first. A None ends a slice of the work."""
        now_s, ions = cycle.now_s, ions.compress(ions["charge"] > 1)
        self._book(cycle.scan.faims_v, now_s, fwhm_s)
        terms = terms_of(ions, cycle.purity(ions))
        self._planned.pop(cycle.scan.faims_v, None)
        self._planned = {
            key: each for key, each in self._planned.items() if abs(now_s - each.rt_s) < 2 * cycle.length_s
        }
        self._planned[cycle.scan.faims_v] = _Planned(now_s, ions, terms, deque(maxlen=WAITING))
        yield None
        if (seen := ~ions["unseen"]).any():
            self._chances.follow(terms[seen])
            yield from self._requests(cycle, ions, terms, fwhm_s)
            yield None  # the requests go out, and the rest is for the next cycle
            self._chances.fit(now_s)
            yield None
        self._times.fit()
        self._attempts.expire(now_s, fwhm_s)
        yield from self._note_exclusions(now_s + cycle.length_s)

    def _book(self, faims_v: float | None, now_s: float, fwhm_s: float) -> None:
        """Learn from the MS2 scans since the last plan, and note them as attempts."""
        if (planned := self._planned.get(faims_v)) and planned.fragmented:
            mz, charge, rt_s, injection_ms, passed = np.array(planned.fragmented).T
            scans, own = all_pairs(np.ascontiguousarray(planned.ions["mz"]), mz, mz * self._ppm * 1e-6)
            alike = (planned.ions["charge"][own] == charge[scans]) & (injection_ms[scans] > 0)
            scans, once = np.unique(scans[alike], return_index=True)
            own, readable = own[alike][once], np.full(len(mz), 0.5)
            readable[scans] = self._chances.predict(planned.terms[own], injection_ms[scans, None])[1][:, 0]
            first = self._attempts.on(planned.ions.take(own), now_s, fwhm_s, self._ppm)[1] == 0
            self._chances.add(planned.terms[own[first]], injection_ms[scans[first]], passed[scans[first]], now_s)
            self._attempts.add((mz - PROTON_DA) * charge, rt_s, np.where(passed, IDENTIFIED, readable))
        if self._identified:
            mass_da, rt_s = np.array(self._identified).T
            self._attempts.add(mass_da, rt_s, np.full(len(rt_s), IDENTIFIED))
            self._identified.clear()

    def _requests(self, cycle: Cycle, ions: Rows, terms: Doubles, fwhm_s: float) -> Iterator[Decision | None]:
        now_s, injection_ms = cycle.now_s, self._times.choices_ms(self._longest_ms)
        searched, readable = self._chances.predict(terms, injection_ms)
        before, attempts = self._attempts.on(ions, now_s, fwhm_s, self._ppm)
        mass_da = masses_da(ions)
        # Of the ions of one mass: one that is in the library, then one that is seen, then the likeliest.
        merit = 4 * (ions["matched"] > 0.5) + 2 * ~ions["unseen"] + searched * readable[:, len(injection_ms) // 3]
        wanted = ions["at_apex"] & _are_best(mass_da, merit, mass_da * self._ppm * 1e-6) & ~self._are_excluded(ions)
        wanted &= (before < IDENTIFIED) & (attempts < _MOST_ATTEMPTS)
        searched, readable, before = searched[wanted, None], readable[wanted], before[wanted, None]
        # After a failure, an ion is likelier to be none that is searched, and needs more ions than it had.
        chance = _BY_LUCK * readable * (1 - before) + (1 - _BY_LUCK) * np.maximum(readable - before, 0)
        chance *= searched / (1 - searched * before)
        yield None
        usual, ions = median(ions["height"][~ions["unseen"]]), ions.compress(wanted)
        gains = self._worth(ions, usual)[:, None] * chance
        cycle_ms = 1000 * _MS2_SHARE * cycle.length_s / len(self._planned)  # FAIMS voltages share it
        # Of two ions in one isolation window the less profitable waits, as the other's scan may identify it too.
        rates = (gains / self._times.duration_ms(injection_ms)).max(axis=1)
        gains[~_are_best(ions["mz"], rates, _SHARED_WINDOW_MZ)] = 0
        plan = self._allocator.plan(gains, self._times.duration_ms(injection_ms), cycle_ms)
        end_s = now_s + max(_GOOD_CYCLES * cycle.length_s, _GOOD_FWHM * fwhm_s)
        yield None
        for ion, longest_ms, rate in zip(ions.take(plan.ions), injection_ms[plan.choices], plan.rates, strict=True):
            why = f"{self._name}: at its apex"
            request = Decision("include", float(ion["mz"]), int(ion["charge"]), self._ppm, now_s, end_s, why)
            request.priority = float(rate / (1 + rate) / 2)  # below the user's targets
            request.injection_ms, request.ion_mobility = round(float(longest_ms), 1), float(ion["mobility"]) or None
            request.faims_v, request.parent = cycle.scan.faims_v, cycle.scan.number
            if self._expected and ion["matched"] > 0.5:
                request.reason = f"{self._name}: due by the library" if ion["unseen"] else f"{why}, and in the library"
                request.peptide = self._expected.sequences[ion["entry"]]
                request.protein = self._expected.protein(ion["entry"])
            yield request

    def _worth(self, ions: Rows, usual_height: float) -> Doubles:
        worth: Doubles = 1 + _FAINT * (self._aim == "proteins") * usual_height / (usual_height + ions["height"])
        if expected := self._expected:
            listed = np.flatnonzero(ions["matched"] > 0.05)
            own = [expected.worth(entry, self._run, self._aim) for entry in ions["entry"][listed].tolist()]
            worth[listed] += ions["matched"][listed] * (own - worth[listed])
        return worth

    def _are_excluded(self, ions: Rows) -> Bools:
        (mz, charge, ppm, start_s, end_s), now_s = self._excluded.T, self._run.now_s
        rows, own = all_pairs(np.ascontiguousarray(ions["mz"]), mz, mz * ppm * 1e-6)
        covers = ((start_s <= now_s) & (now_s <= end_s))[rows]
        covers &= (charge[rows] == 0) | (charge[rows] == ions["charge"][own])
        return np.bincount(own, covers, len(ions)) > 0

    def _note_exclusions(self, until_s: float) -> Iterator[None]:
        """A request passes the instrument's exclusion table, so what other policies have put there is heeded here."""
        run = self._run
        found: list[tuple[float, ...]] = []
        for peptide, rows in list(run.tables.exclusion.by_peptide.items()):
            for some in slices(list(rows.values()), _ROWS_AT_ONCE) if peptide not in run.peptides else ():
                before = len(found)
                found += [(row.mz, row.charge, row.ppm, row.rt_start_s, row.rt_end_s) for row in some]
                if len(found) // _ROWS_AT_ONCE > before // _ROWS_AT_ONCE:
                    yield None
        self._excluded = np.array([row for row in found if row[3] <= until_s]).reshape(-1, 5)


def _are_best(values: Doubles, merit: Doubles, tolerance: float | Doubles) -> Bools:
    """Which have no other of more merit within the tolerance of their value."""
    order = values.argsort()
    own, others = all_pairs(values[order], values, tolerance)
    best = np.ones(len(values), bool)
    best[own[merit[order[others]] > merit[own]]] = False
    return best
