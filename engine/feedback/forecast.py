"""Peptides that have not been seen, waiting for their predicted retention times."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.feedback.knowledge import Knowledge

LEAD_S = 5.0  # a row is issued this long before it is needed, for instruments that are slow to swap a table

_AT_ONCE = 500  # predictions in one slice of work


@dataclass(frozen=True, slots=True)
class Expected:
    peptide: str
    protein: str
    priority: float


@dataclass(frozen=True, slots=True)
class Due:
    expected: Expected
    mass_da: float
    start_s: float
    end_s: float


class Forecast:
    """Rows are made just in time, so that each rests on the latest model and the instrument's table stays small."""

    def __init__(self, run: Knowledge, deviations: float) -> None:
        self._run, self._deviations = run, deviations
        self._waiting: list[Expected] = []
        self._times_s: Doubles = np.empty(0)  # NaN: still to be predicted; inf: handed out
        self._priorities: Doubles = np.empty(0)
        self._model: object = None

    def add(self, peptides: Iterable[Expected]) -> None:
        self._waiting.extend(peptides)

    def due(self) -> Iterator[Due | None]:
        """Hand out, once and by priority, the peptides that may elute now. A None ends a slice of work."""
        run = self._run
        yield from self._predict()
        error_s = run.confidence.rt_error_s
        if error_s is None:
            return
        reach_s = self._deviations * error_s
        near = np.flatnonzero((self._times_s > run.now_s - reach_s) & (self._times_s < run.now_s + reach_s + LEAD_S))
        for i in near[np.argsort(-self._priorities[near], kind="stable")].tolist():
            time_s, expected = float(self._times_s[i]), self._waiting[i]
            mass_da = Peptide.with_fixed(expected.peptide, run.settings.fixed_mod).mass_da
            self._times_s[i] = np.inf
            yield Due(expected, mass_da, max(time_s - reach_s, 0.0), time_s + reach_s)

    def _predict(self) -> Iterator[None]:
        confidence = self._run.confidence
        if new := self._waiting[len(self._times_s) :]:
            self._times_s = np.append(self._times_s, np.full(len(new), np.nan))
            self._priorities = np.append(self._priorities, [each.priority for each in new])
        if self._model is not confidence.model:
            self._model = confidence.model
            self._times_s[np.isfinite(self._times_s)] = np.nan
        stale = np.flatnonzero(np.isnan(self._times_s))
        for first in range(0, len(stale), _AT_ONCE):
            some = stale[first : first + _AT_ONCE]
            times_s = confidence.predict_rts_s([self._waiting[i].peptide for i in some.tolist()])
            if times_s is None:
                return
            self._times_s[some] = times_s
            yield None
