"""Go after the user's target peptides, proteins and masses, at times corrected by the drift seen so far."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.policies.drift import Drift
from pepstream.engine.feedback.policies.forecast import AT_ONCE, LEAD_S
from pepstream.engine.feedback.policies.targets import Target, read_targets
from pepstream.engine.feedback.policy import Burst, Policy, slices
from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.feedback.protected import ProtectedTargets
from pepstream.engine.feedback.state import RunState, Sighting, likely_charges
from pepstream.engine.results import Decision, Match, Result
from pepstream.engine.text.options import between

_ROW_S = 30.0  # a row lasts no longer, so that the next can follow the drift
_PRIORITY = 3.0
_SIGHTINGS_AT_ONCE = 16


@dataclass(frozen=True)
class _Listed:
    options: "Include.Options"
    targets: list[Target]
    protected: ProtectedTargets
    of_protein: dict[str | None, list[int]]  # the targets that are wanted only as its evidence


class Include(Policy):
    name = "include"

    @dataclass(frozen=True)
    class Options:
        targets: tuple[str, ...] = ()
        peptides: int = between(1, 1000, 3)
        ppm: float = between(0.5, 5000, 6.0)
        isotopes: int = between(1, 3, 2)
        seconds: float = between(1, 3600, 30.0)
        largest_drift_seconds: float = between(0, 3600, 120.0)
        deviations: float = between(0.5, 10, 3.0)

    @classmethod
    def prepare(cls, options: Options, setup: Setup) -> _Listed:
        if not options.targets:
            raise InputError('name the list to go after, as in targets = "targets.csv"')
        targets = [target for name in options.targets for target in read_targets(setup.path(name), setup)]
        proteins = (target.protein for target in targets if target.protein)
        protected = ProtectedTargets(proteins, ((each.mass_da, each.peptide or "") for each in targets))
        of_protein: dict[str | None, list[int]] = {}
        for i, target in enumerate(targets):
            if target.of_protein:
                of_protein.setdefault(target.protein, []).append(i)
        return _Listed(options, targets, protected, of_protein)

    def __init__(self, run: RunState, listed: _Listed) -> None:
        super().__init__(run, listed.options)
        run.protected = listed.protected
        self._targets = targets = listed.targets
        self._of_protein = listed.of_protein
        self._drift = Drift(listed.options.largest_drift_seconds)
        self._masses_da = np.array([target.mass_da for target in targets])
        self._listed_s = np.array([np.nan if target.rt_s is None else target.rt_s for target in targets])
        self._reach_s = np.array([(target.seconds or listed.options.seconds) / 2 for target in targets])
        self._predicted_s = np.full(len(targets), np.nan)
        self._model: object = None
        self._covered_s = np.zeros(len(targets))  # until when each has a row; inf once it is found
        self._rows: dict[int, list[Decision]] = {}
        self._found_by: dict[str, list[int]] = {}
        self._new: list[Sighting] = []

    def on_result(self, result: Result) -> Iterable[Decision]:
        if result.identified and result.match:
            self._new.append(Sighting(result.match, self.run.now_s))
        return ()

    def on_tick(self) -> Burst:
        run, new, self._new = self.run, self._new, []
        for count, sighting in enumerate(new, 1):
            for i in self._settled_by(sighting):
                self._covered_s[i] = np.inf
                self._found_by.setdefault(sighting.match.peptide, []).append(i)
                rows = [row for row in self._rows.pop(i, ()) if row.rt_end_s >= run.now_s]
                yield from run.release(rows, f"{self.name}: found")
            if count % _SIGHTINGS_AT_ONCE == 0:
                yield None
        yield from self._predict()
        starts_s, ends_s = self._windows_s()
        soon_s = run.now_s + LEAD_S
        due = (starts_s < soon_s) & (ends_s > np.maximum(self._covered_s, run.now_s) + 1) & (self._covered_s < soon_s)
        for i in np.flatnonzero(due).tolist():
            start_s = max(float(starts_s[i]), run.now_s)
            self._covered_s[i] = end_s = min(float(ends_s[i]), start_s + _ROW_S)
            rows = self._rows_for(self._targets[i], start_s, end_s)
            self._rows[i] = [row for row in self._rows.get(i, ()) if row.rt_end_s >= run.now_s] + rows
            yield from rows

    def on_withdrawn(self, sighting: Sighting) -> Burst:
        self._covered_s[self._found_by.pop(sighting.match.peptide, [])] = 0.0
        return ()

    def restore(self, decisions: Sequence[Decision]) -> None:
        self._new = list(self.run.peptides.values())
        for i, target in enumerate(self._targets):
            if target.peptide and (rows := self.rows(target.peptide)):
                self._rows[i], self._covered_s[i] = rows, max(row.rt_end_s for row in rows)

    def _settled_by(self, sighting: Sighting) -> list[int]:
        """The targets that need no more scans. Each that has a listed time is a landmark for the drift."""
        match = sighting.match
        near = np.abs(self._masses_da - match.mass_da) < match.mass_da * 2e-6 * self.options.ppm
        found = [i for i in np.flatnonzero(near & np.isfinite(self._covered_s)).tolist() if self._is(i, match)]
        for i in found:
            if (rt_s := self._targets[i].rt_s) is not None and self._targets[i].peptide:
                self._drift.add(rt_s, sighting.rt_s)
        for protein in self.run.protected.proteins.intersection(match.proteins):
            if len(self.run.proteins.get(protein, set()) & self.run.peptides.keys()) >= self.options.peptides:
                found += self._of_protein.get(protein, [])
        return found

    def _is(self, i: int, match: Match) -> bool:
        peptide = self._targets[i].peptide
        return fold_isoleucine(peptide) == fold_isoleucine(match.peptide) if peptide else i in self._rows

    def _predict(self) -> Iterator[None]:
        confidence = self.run.confidence
        if self._model is confidence.model:
            return
        self._model = confidence.model
        for some in slices(np.flatnonzero(np.isnan(self._listed_s)).tolist(), AT_ONCE):
            if known := [i for i in some if self._targets[i].peptide]:
                times_s = confidence.predict_rts_s([self._targets[i].proforma for i in known])
                self._predicted_s[known] = np.nan if times_s is None else times_s
                yield None

    def _windows_s(self) -> tuple[Doubles, Doubles]:
        """When each target may elute: by its listed time, else by prediction, else at any time."""
        run, unlisted = self.run, np.isnan(self._listed_s)
        least_s, greatest_s = self._drift.shifts_s(run.now_s)
        reach_s = self.options.deviations * (run.confidence.rt_error_s or np.nan)
        starts_s = np.where(unlisted, self._predicted_s - reach_s, self._listed_s + least_s - self._reach_s)
        ends_s = np.where(unlisted, self._predicted_s + reach_s, self._listed_s + greatest_s + self._reach_s)
        return np.where(np.isnan(starts_s), 0, starts_s), np.where(np.isnan(ends_s), np.inf, ends_s)

    def _rows_for(self, target: Target, start_s: float, end_s: float) -> list[Decision]:
        run, reason = self.run, f"{self.name}: on the target list"
        ppm = self.options.ppm * (2 if run.confidence.mass_offset_ppm(run.now_s) is None else 1)
        charges = likely_charges(target.peptide or "", target.mass_da) if target.charge is None else [target.charge]
        return [
            Decision("include", mz, charge, ppm, start_s, end_s, reason, target.peptide, target.protein, _PRIORITY)
            for charge in charges
            for isotope in range(self.options.isotopes if charge else 1)  # instruments often take the second peak
            for mz in [run.observed_mz(target.mass_da, charge or 1, isotope)]
        ]
