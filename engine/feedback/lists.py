"""The lists that a finished run gives for the next injection.

A live decision starts when an ion is identified, which is too late for another run: there the instrument would pick the
ion on its rise, and at a slightly different time. So a row here covers the whole peak, and a margin for drift.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from statistics import median
from typing import Literal, Self

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, mass_of, mz_of
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.feedback.protected import ProtectedTargets
from pepstream.engine.feedback.state import likely_charges
from pepstream.engine.feedback.tables import Ion, ion_of
from pepstream.engine.quantities.amounts import PrecursorAmount
from pepstream.engine.results import Action, Decision, Match, Result, further_psms
from pepstream.engine.scan import Scan

Kind = Literal["exclude", "include", "identified"]
Window = tuple[float, float]  # start and end, in seconds

WHOLE_RUN: Window = (0.0, 1e6)
# Loading, and the gradient's delay, shift all peaks alike. An error of the flow shifts each in proportion to its time.
_DRIFT_S, _DRIFT_SHARE = 60.0, 0.01
# In widths at half height. A Gaussian is down to 0.2% at 1.5 from its apex, and real peaks tail.
_BEFORE_APEX, _AFTER_APEX = 1.5, 2.5
_AROUND_SCAN = 2.0  # for a scan whose place on its peak is not known
_USUAL_FWHM_S = 15.0
_LEAST_PPM, _DEVIATIONS = 10.0, 4.5  # the latter of median absolute deviations: three standard ones
_SAME_ION_DA = 3.1  # a target's rows are of its first three isotopes


@dataclass(slots=True)
class ListRow(Decision):
    """One ion and time window of a list."""

    apex_s: float | None = None
    seq: int | None = None  # of the scan that identified it best

    @classmethod
    def of(cls, decision: Decision, window: Window) -> Self:
        row = cls(*(getattr(decision, name) for name in _DECISION_FIELDS))
        row.rt_start_s, row.rt_end_s = window
        return row


_DECISION_FIELDS = [each.name for each in fields(Decision)]


@dataclass(slots=True)
class _Precursor:
    """An accepted peptidoform at one charge and voltage, with its best match."""

    match: Match
    scan: Scan
    seq: int
    amount: PrecursorAmount | None
    times_s: list[float] = field(default_factory=list)
    isotopes: set[int] = field(default_factory=set)  # by which it was selected

    @property
    def strength(self) -> tuple[float, float]:
        return (self.amount and self.amount.area) or 0.0, -self.match.evalue


class RunLists:
    """`results` have final verdicts and need no peaks. Without them, the live `decisions` are all that is known.

    `rejected` are the peptides that fail the final FDR of peptides, though a match of theirs may pass that of matches.
    `drift_s` is the margin on each side of a row; by default a minute and 1% of the row's time.
    """

    def __init__(
        self,
        decisions: Sequence[Decision],
        results: Iterable[Result] | None = None,
        amounts: Sequence[PrecursorAmount] = (),
        *,
        rejected: Iterable[str] = (),
        timed: bool = True,
        drift_s: float | None = None,
    ) -> None:
        self._decisions, self._timed, self._drift_s = decisions, timed, drift_s
        self._fwhm_s = median([each.fwhm_s for each in amounts if each.fwhm_s] or [_USUAL_FWHM_S])
        found, errors_ppm = _accepted(results or (), amounts)
        left_out = set(map(fold_isoleucine, rejected))
        found = [each for each in found if fold_isoleucine(each.match.peptide) not in left_out]
        self._precursors = sorted(found, key=lambda each: each.strength)
        self._offset_ppm = median(errors_ppm or [0.0])
        scatter_ppm = median([abs(each - self._offset_ppm) for each in errors_ppm] or [0.0])
        self._ppm = max(_LEAST_PPM, round(_DEVIATIONS * scatter_ppm, 0))
        self._of_peptide: dict[str, list[_Precursor]] = {}
        for each in self._precursors:
            self._of_peptide.setdefault(each.match.peptide, []).append(each)
        self._proteins = None if results is None else {name for each in found for name in each.match.proteins}

    def rows(self, kind: Kind, proteins: Collection[str] | None = None) -> list[ListRow]:
        """In order of time. With `proteins`, only the rows of those."""
        own = {"exclude": self._exclusions, "include": self._inclusions, "identified": self._identified}[kind]()
        return joined(row for row, names in own if proteins is None or any(name in proteins for name in names))

    def _exclusions(self) -> Iterator[tuple[ListRow, Sequence[str | None]]]:
        """Each accepted peptide in its likely charges and first isotopes, and what other policies excluded."""
        wanted = (each for each in self._decisions if each.action == "include" and _is_of(each, "include"))
        missing = ProtectedTargets((), {(mass_of(each.mz, each.charge or 1), each.peptide or "") for each in wanted})
        for rank, each in enumerate(self._precursors):
            match, windows = each.match, self._windows(each)
            for charge in {match.charge, *likely_charges(match.peptide, match.mass_da)}:
                seen = each.isotopes if charge == match.charge else set()
                for isotope in {0, 1, *seen}:
                    # For a list that must be cut short: first the ions that were seen, and of those the strongest.
                    tier = 2 + 2 * bool(seen) + (isotope == 0 or isotope in seen)
                    for window in windows:
                        row = self._row("exclude", each, window, tier + rank / len(self._precursors), charge, isotope)
                        if not missing.is_hidden_by(row, self._of_peptide):
                            yield row, match.proteins
        for decision in _unreleased_exclusions(self._decisions):
            if not self._is_outdated(decision):
                yield self._widened(decision), [decision.protein]

    def _is_outdated(self, decision: Decision) -> bool:
        """Whether it rests on a live verdict that the final ones replace."""
        if self._proteins is None:
            return False
        return _is_of(decision, "exclude") or (_is_of(decision, "close-out") and decision.protein not in self._proteins)

    def _inclusions(self) -> Iterator[tuple[ListRow, Sequence[str | None]]]:
        """All that was ever asked for. What was then found is listed where it eluted."""
        for decision in self._decisions:
            if decision.action == "include":
                mass_da = mass_of(decision.mz, decision.charge or 1)
                forms = self._of_peptide.get(decision.peptide or "", ())
                if found := [each for each in forms if abs(mass_da - each.match.mass_da) < _SAME_ION_DA]:
                    best = found[-1]
                    row = ListRow.of(decision, self._main_window(best))
                    row.apex_s, row.seq = _apex_s(best), best.seq
                    if best.match.charge == row.charge:
                        row.ion_mobility = best.scan.ion_mobility
                else:
                    row = self._widened(decision)
                yield row, [decision.protein]

    def _identified(self) -> Iterator[tuple[ListRow, Sequence[str | None]]]:
        """Each accepted peptidoform once, at its strongest charge and voltage."""
        strongest = {each.match.proforma: (rank, each) for rank, each in enumerate(self._precursors)}
        for rank, each in strongest.values():
            priority = rank / len(self._precursors)
            yield self._row("include", each, self._main_window(each), priority, each.match.charge), each.match.proteins

    def _row(
        self, action: Action, found: _Precursor, window: Window, priority: float, charge: int, isotope: int = 0
    ) -> ListRow:
        match = found.match
        mz = mz_of(match.mass_da + isotope * ISOTOPE_STEP_DA, charge) * (1 + self._offset_ppm * 1e-6)
        row = ListRow(action, mz, charge, self._ppm, *window, "identified", match.peptide, match.proteins[0], priority)
        if charge == match.charge:
            row.seen_in(found.scan)
        row.apex_s, row.seq = _apex_s(found), found.seq
        return row

    def _windows(self, found: _Precursor) -> list[Window]:
        """Its measured peak first, and then a peak's width around each of its scans that lies outside that."""
        windows, apex_s = [], _apex_s(found)
        if apex_s is None:
            return [WHOLE_RUN]
        if found.amount and found.amount.apex_s is not None:
            fwhm_s = found.amount.fwhm_s or self._fwhm_s
            windows.append((apex_s - _BEFORE_APEX * fwhm_s, apex_s + _AFTER_APEX * fwhm_s))
        for rt_s in (apex_s, *found.times_s):
            if not any(start_s <= rt_s <= end_s for start_s, end_s in windows):
                windows.append((rt_s - _AROUND_SCAN * self._fwhm_s, rt_s + _AROUND_SCAN * self._fwhm_s))
        return [self._with_margin(*window) for window in windows]

    def _main_window(self, found: _Precursor) -> Window:
        return self._windows(found)[0]

    def _widened(self, decision: Decision) -> ListRow:
        reach_s = _AROUND_SCAN * self._fwhm_s
        window = self._with_margin(decision.rt_start_s - reach_s, decision.rt_end_s + reach_s)
        return ListRow.of(decision, window if self._timed else WHOLE_RUN)

    def _with_margin(self, start_s: float, end_s: float) -> Window:
        if self._drift_s is not None:
            return max(start_s - self._drift_s, 0.0), end_s + self._drift_s
        return max(start_s * (1 - _DRIFT_SHARE) - _DRIFT_S, 0.0), end_s * (1 + _DRIFT_SHARE) + _DRIFT_S


def action_of(kind: Kind) -> Action:
    return "exclude" if kind == "exclude" else "include"


def joined(rows: Iterable[ListRow]) -> list[ListRow]:
    """Make one row of those of an ion whose times overlap, from one run or several. In order of time.

    It has the values of the one of highest priority, and of equals the last.
    """
    groups: dict[tuple[str | None, int, float | None], list[tuple[int, ListRow]]] = {}
    for place, row in enumerate(rows):
        groups.setdefault((row.peptide, row.charge, row.faims_v), []).append((place, row))
    found: list[ListRow] = []
    for group in groups.values():
        ions: list[list[tuple[int, ListRow]]] = []
        for place, row in sorted(group, key=lambda each: each[1].mz):
            if not ions or row.mz - ions[-1][0][1].mz > row.mz * row.ppm * 1e-6:
                ions.append([])
            ions[-1].append((place, row))
        for ion in ions:
            found += _overlaps_joined(ion)
    return sorted(found, key=lambda row: (row.rt_start_s, row.mz, row.charge))


def _overlaps_joined(rows: list[tuple[int, ListRow]]) -> Iterator[ListRow]:
    stretches: list[list[tuple[int, ListRow]]] = []
    end_s = -math.inf
    for place, row in sorted(rows, key=lambda each: each[1].rt_start_s):
        if not stretches or row.rt_start_s > end_s:
            stretches.append([])
        stretches[-1].append((place, row))
        end_s = max(end_s, row.rt_end_s)
    for stretch in stretches:
        _, best = max(stretch, key=lambda each: (each[1].priority, each[0]))
        start_s, end_s = stretch[0][1].rt_start_s, max(row.rt_end_s for _, row in stretch)
        yield best if len(stretch) == 1 else replace(best, rt_start_s=start_s, rt_end_s=end_s)


def _accepted(results: Iterable[Result], amounts: Iterable[PrecursorAmount]) -> tuple[list[_Precursor], list[float]]:
    """The accepted precursors, further peptides of a scan included, and the first matches' mass errors.

    A precursor's times are also those of the scans that matched it best but too poorly to be accepted. They show where
    its ion is: a peptide may elute twice, or be accepted only on the tail of its peak.
    """
    measured = {(each.proforma, each.charge): each for each in amounts}
    found: dict[tuple[str, int, float | None], _Precursor] = {}
    errors_ppm, poor = [], []
    for result in results:
        scan = result.scan
        matches = [match for match, verdict in further_psms(result.match, result.verdict) if verdict.accepted]
        if result.match and result.identified:
            matches.append(result.match)
            errors_ppm.append(result.match.ppm)
        elif (first := result.match) and not first.decoy and scan.rt_s is not None:
            poor.append(((first.proforma, first.charge, scan.faims_v), first.ppm, scan.rt_s))
        for match in matches:
            key = match.proforma, match.charge, scan.faims_v
            own = found.get(key) or found.setdefault(key, _Precursor(match, scan, result.seq, measured.get(key[:2])))
            if match.evalue < own.match.evalue:
                own.match, own.scan, own.seq = match, scan, result.seq
            own.isotopes.add(max(match.isotope, 0))
            if scan.rt_s is not None:
                own.times_s.append(scan.rt_s)
    for key, error_ppm, rt_s in poor:
        if key in found and abs(error_ppm - found[key].match.ppm) <= _LEAST_PPM:
            found[key].times_s.append(rt_s)
    return list(found.values()), errors_ppm


def _apex_s(found: _Precursor) -> float | None:
    """As measured, or else the time of its best scan."""
    return found.amount.apex_s if found.amount and found.amount.apex_s is not None else found.scan.rt_s


def _unreleased_exclusions(decisions: Iterable[Decision]) -> Iterator[Decision]:
    """Unlike in a table, a later row of an ion leaves the earlier ones."""
    of_ion: dict[Ion, list[Decision]] = {}
    for decision in decisions:
        if decision.action == "exclude":
            of_ion.setdefault(ion_of(decision), []).append(decision)
        elif decision.action == "release":
            of_ion.pop(ion_of(decision), None)
    return (decision for own in of_ion.values() for decision in own)


def _is_of(decision: Decision, policy: str) -> bool:
    return decision.reason.startswith(f"{policy}:")
