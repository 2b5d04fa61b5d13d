"""After each MS1 scan, ask for the ions that are worth most for their time, each with its own injection time."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple, cast, get_args

import numpy as np

from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.chemistry.masses import PROTON_DA
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.policy import Burst, Policy, slices
from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.feedback.scheduling.allocation import Allocator, ScanTimes
from pepstream.engine.feedback.scheduling.attempts import IDENTIFIED, Attempts
from pepstream.engine.feedback.scheduling.chances import Chances, Terms
from pepstream.engine.feedback.scheduling.expected import Aim, Expected, Matches
from pepstream.engine.feedback.scheduling.ions import Ions, PeakWidth
from pepstream.engine.feedback.scheduling.listing import Listing
from pepstream.engine.feedback.state import RunState, Sighting
from pepstream.engine.library.alignment import Alignment
from pepstream.engine.ms1.envelopes import ScanEnvelopes
from pepstream.engine.results import Decision, Result
from pepstream.engine.spectra.matching import all_pairs
from pepstream.engine.text.options import between

_SAME_ION = 4.0  # standard deviations of the m/z
_UNCALIBRATED_PPM = 4.0
_LEAST_MATCH = 0.3  # for a peak without isotopes to count as an ion
_BY_LUCK = 0.1  # how much of a scan's outcome another scan of as many ions would change
_MOST_ATTEMPTS = 3
_UNKNOWN_FAINT = 1.0
_LONGEST_CYCLE_S, _USUAL_CYCLE_S, _MS2_SHARE = 10.0, 1.5, 0.9
_WAITING = 2000  # scans and peptides that are kept for the next plan, which may never come
_ROWS_AT_ONCE = 600


class _Fragmented(NamedTuple):
    mz: float
    charge: int
    rt_s: float
    injection_ms: float
    passed: bool


@dataclass(frozen=True, slots=True, eq=False)
class _Candidates:
    """The ions of one MS1 scan. All have a charge, if only from the library."""

    ions: Ions
    matches: Matches
    terms: Terms


class Schedule(Policy):
    """It asks for ions and never says what they are, so no score depends on it. A decoy has its target's mass, and
    one that passes ends the attempts on its ion as a target does, so the competition stays fair."""

    name = "schedule"

    @dataclass(frozen=True)
    class Options:
        library: str = ""
        aim: str = "proteins"
        route: str = "custom-scans"
        longest_injection_ms: float = between(5, 1000, 500.0)
        error_ppm: float = between(0.1, 20, 1.5)

        def __post_init__(self) -> None:
            for key, choices in (("aim", get_args(Aim)), ("route", ("custom-scans", "tables"))):
                if (value := getattr(self, key)) not in choices:
                    raise InputError(f"[feedback.schedule] {key} must be one of {', '.join(choices)}, not {value!r}")

    @classmethod
    def prepare(cls, options: Options, setup: Setup) -> tuple[Options, Expected | None]:
        if options.route == "tables" and not options.library:
            raise InputError("the route tables needs a library, as a table must name its ions before they appear")
        return options, Expected(setup.path(options.library), setup) if options.library else None

    def __init__(self, run: RunState, options: tuple[Options, Expected | None]) -> None:
        super().__init__(run, options[0])
        self._expected, self._aim = options[1], cast(Aim, options[0].aim)
        self._ppm = _SAME_ION * options[0].error_ppm
        self._alignment, self._width, self._times = Alignment(), PeakWidth(), ScanTimes()
        self._attempts, self._chances, self._allocator = Attempts(), Chances(), Allocator()
        self._scan: ScanEnvelopes | None = None  # the last that was planned from
        self._candidates: dict[float | None, _Candidates] = {}  # the latest at each voltage, as are the next
        self._fragmented: dict[float | None, deque[_Fragmented]] = {}
        self._identified: deque[tuple[float, float]] = deque(maxlen=_WAITING)  # mass and time
        self._previous: Result | None = None
        self._listing = Listing(run, self._expected, self._aim) if self._expected and options[0].route == 'tables' else None
        self._excluded: Doubles = np.zeros((0, 5))

    def on_result(self, result: Result) -> Iterable[Decision]:
        match, verdict = result.match, result.verdict
        if match and verdict and verdict.accepted:
            self._found(match.proforma, match.mass_da * (1 + match.ppm * 1e-6), self.run.now_s)
        self.on_unmatched(result)
        return ()

    def on_unmatched(self, result: Result) -> None:
        scan, verdict, previous = result.scan, result.verdict, self._previous
        if self._listing and scan.rt_s is not None:
            self._listing.count_scan()
        if scan.rt_s is None or scan.precursor is None or scan.faims_v not in self._candidates:
            return
        passed = verdict is not None and verdict.q_value <= self.run.settings.fdr
        charge = scan.precursor.charge or (result.match.charge if result.match else 0)
        fragmented = _Fragmented(scan.precursor.mz, charge, scan.rt_s, scan.injection_ms or math.nan, passed)
        self._fragmented.setdefault(scan.faims_v, deque(maxlen=_WAITING)).append(fragmented)
        if previous and previous.seq + 1 == result.seq and previous.scan.injection_ms:
            self._times.add(previous.scan.injection_ms, 1000 * (scan.rt_s - (previous.scan.rt_s or 0.0)))
        self._previous = result

    def on_ms1_scan(self) -> Burst:
        tracker = self.run.tracker
        if (scan := tracker.latest) is None or scan is self._scan or (now_s := scan.rt_s) is None:
            return
        self._scan, traces = scan, tracker.traces()[scan.faims_v]
        before_s = tracker.recent(scan.faims_v)[-2:][0].rt_s or 0.0
        if not 0 < now_s - before_s < _LONGEST_CYCLE_S:
            return
        cycle_s = now_s - before_s
        self._width.add(traces, before_s)
        if self._listing:
            return
        ions = Ions.of(scan, traces, self._width.fwhm_s, cycle_s)
        yield None
        self._book(scan.faims_v, now_s)
        yield None
        candidates = self._candidates[scan.faims_v] = self._matched(ions, now_s)
        self._chances.follow(candidates.terms)
        yield None
        yield from self._requests(candidates, scan, now_s, cycle_s)
        yield None  # the requests go out, and the rest is for the next cycle
        self._chances.fit(now_s)
        yield None
        self._times.fit()
        self._attempts.expire(now_s, self._width.fwhm_s)
        yield from self._note_exclusions(now_s + cycle_s)

    def on_tick(self) -> Burst:
        if self._listing and (position := self._alignment.at(self.run.now_s)):
            return self._listing.rows(position, self._width.fwhm_s, 1.5 * self._ppm, f"{self.name}: in the library")
        return ()

    def on_withdrawn(self, sighting: Sighting) -> Burst:
        self._attempts.forget(sighting.match.mass_da * (1 + sighting.match.ppm * 1e-6), self._ppm)
        return ()

    def restore(self, decisions: Sequence[Decision]) -> None:
        for sighting in reversed(list(islice(reversed(self.run.peptides.values()), _WAITING))):
            match = sighting.match
            self._found(match.proforma, match.mass_da * (1 + match.ppm * 1e-6), sighting.rt_s)

    def _found(self, proforma: str, mass_da: float, rt_s: float) -> None:
        self._identified.append((mass_da, rt_s))
        if self._expected and (irt := self._expected.irt_of.get(fold_isoleucine(proforma))) is not None:
            self._alignment.add(rt_s, irt)

    def _book(self, faims_v: float | None, now_s: float) -> None:
        """Learn from the MS2 scans since the last plan, and note them as attempts."""
        if fragmented := self._fragmented.pop(faims_v, None):
            mz, charge, rt_s, injection_ms, passed = np.array(fragmented).T
            candidates, passed = self._candidates[faims_v], passed > 0
            scans, own = all_pairs(candidates.ions.mz, mz, mz * self._ppm * 1e-6)
            alike = (candidates.ions.charge[own] == charge[scans]) & (injection_ms[scans] > 0)
            scans, own = scans[alike], own[alike]
            terms, readable = candidates.terms.take(own), np.full(len(mz), 0.5)
            readable[scans] = self._chances.predict(terms, injection_ms[scans, None])[1][:, 0]
            first = self._attempts.on(candidates.ions.take(own), now_s, self._width.fwhm_s, self._ppm)[1] == 0
            self._chances.add(terms.take(first), injection_ms[scans[first]], passed[scans[first]], now_s)
            self._attempts.add((mz - PROTON_DA) * charge, rt_s, np.where(passed, IDENTIFIED, readable))
        if self._identified:
            mass_da, rt_s = np.array(self._identified).T
            self._attempts.add(mass_da, rt_s, np.full(len(rt_s), IDENTIFIED))
            self._identified.clear()

    def _matched(self, ions: Ions, now_s: float) -> _Candidates:
        expected, lone, matches = self._expected, ions.charge == 0, Matches.none(len(ions))
        reliability = np.zeros(len(ions))
        if expected and (position := self._alignment.at(now_s)):
            offset_ppm = self.run.confidence.mass_offset_ppm(now_s)
            error_ppm = math.hypot(self.options.error_ppm, _UNCALIBRATED_PPM * (offset_ppm is None))
            matches = expected.match(ions, position, now_s, self._width.fwhm_s, offset_ppm or 0.0, error_ppm)
            listed = expected.library.charge[matches.entry] * (matches.chance > _LEAST_MATCH)
            ions, reliability = (
                replace(ions, charge=np.where(lone, listed, ions.charge)),
                expected.reliability[matches.entry],
            )
        kept = ions.charge > 1
        ions, matches = ions.take(kept), Matches(matches.entry[kept], matches.chance[kept])
        return _Candidates(ions, matches, Terms.of(ions, lone[kept], matches.chance, reliability[kept]))

    def _requests(
        self, candidates: _Candidates, scan: ScanEnvelopes, now_s: float, cycle_s: float
    ) -> Iterator[Decision | None]:
        ions, fwhm_s = candidates.ions, self._width.fwhm_s
        injection_ms = self._times.choices_ms(self.options.longest_injection_ms)
        searched, readable = self._chances.predict(candidates.terms, injection_ms)
        before, attempts = self._attempts.on(ions, now_s, fwhm_s, self._ppm)
        best_charge = _best_of_each_mass(ions.mass_da, searched * readable[:, len(injection_ms) // 3], self._ppm)
        open_ = np.flatnonzero(ions.at_apex & best_charge & (before < IDENTIFIED) & (attempts < _MOST_ATTEMPTS))
        searched, readable, before = searched[open_, None], readable[open_], before[open_, None]
        # After a failure, an ion is likelier to be none that is searched, and needs more ions than it had.
        chance = searched * (_BY_LUCK * readable * (1 - before) + (1 - _BY_LUCK) * np.maximum(readable - before, 0))
        chance /= 1 - searched * before
        yield None
        worth = self._worth(candidates, open_, now_s)
        voltages = sum(
            abs(now_s - (each[-1].rt_s or 0.0)) <= cycle_s
            for each in map(self.run.tracker.recent, self._candidates)
            if each
        )
        cycle_ms = 1000 * _MS2_SHARE * cycle_s / max(voltages, 1)
        plan = self._allocator.plan(worth[:, None] * chance, self._times.duration_ms(injection_ms), cycle_ms)
        end_s = now_s + max(2 * cycle_s, 0.3 * fwhm_s)
        for ion, choice, rate in zip(
            open_[plan.ions].tolist(), plan.choices.tolist(), plan.rates.tolist(), strict=True
        ):
            request = Decision(
                "include",
                ions.mz.item(ion),
                ions.charge.item(ion),
                self._ppm,
                now_s,
                end_s,
                f"{self.name}: at its apex",
            )
            if self._expected and candidates.matches.chance[ion] > 0.5:
                entry = candidates.matches.entry[ion]
                request.peptide, request.protein = self._expected.sequences[entry], self._expected.proteins[entry][0]
                request.reason = f"{self.name}: at its apex, and in the library"
            request.priority, request.injection_ms = rate / (1 + rate) / 2, round(injection_ms.item(choice), 1)
            request.faims_v, request.ion_mobility, request.parent = (
                scan.faims_v,
                ions.mobility.item(ion) or None,
                scan.number,
            )
            yield request

    def _worth(self, candidates: _Candidates, places: Ints, now_s: float) -> Doubles:
        ions, matched = candidates.ions.take(places), candidates.matches.chance[places]
        worth = np.ones(len(places))
        if self._aim == "proteins" and len(places):
            usual = np.median(candidates.ions.height)
            worth += _UNKNOWN_FAINT * usual / (usual + ions.height)
        if expected := self._expected:
            listed = np.flatnonzero(matched > 0.05)
            entries = candidates.matches.entry[places[listed]].tolist()
            own = np.array([expected.worth(entry, self.run, self._aim) for entry in entries])
            worth[listed] += matched[listed] * (own - worth[listed])
        mz, charge, ppm, start_s, end_s = self._excluded.T
        rows, own = all_pairs(ions.mz, mz, mz * ppm * 1e-6)
        covers = (
            ((charge[rows] == 0) | (charge[rows] == ions.charge[own]))
            & (start_s[rows] <= now_s)
            & (now_s <= end_s[rows])
        )
        worth[own[covers]] = 0
        return worth

    def _note_exclusions(self, until_s: float) -> Iterator[None]:
        """A request passes the instrument's exclusion table, so what other policies have put there is heeded here."""
        run, found = self.run, []
        for peptides in slices(list(run.tables.exclusion.by_peptide.items()), _ROWS_AT_ONCE):
            found += [
                (row.mz, row.charge, row.ppm, row.rt_start_s, row.rt_end_s)
                for peptide, rows in peptides
                if peptide not in run.peptides
                for row in rows.values()
                if row.rt_start_s <= until_s
            ]
            yield None
        self._excluded = np.array(found).reshape(-1, 5)


def _best_of_each_mass(mass_da: Doubles, merit: Doubles, ppm: float) -> Bools:
    order = mass_da.argsort()
    own, others = all_pairs(mass_da[order], mass_da, mass_da * ppm * 1e-6)
    best = np.ones(len(mass_da), bool)
    best[own[merit[order[others]] > merit[own]]] = False
    return best
