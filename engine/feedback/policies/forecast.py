"""Peptides that have not been seen, waiting for their predicted retention times."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.feedback.state import RunState

LEAD_S = 5.0  # a row is issued this long before it is needed, for instruments that are slow to swap a table
AT_ONCE = 500  # predictions in one slice of work

_RECENT = 60  # peptides that show how far the model lags behind the gradient
_WORTH_A_ROW = 0.25  # a window must have moved on by this part of its reach to be extended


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
    """Rows are made just in time, so that each rests on the latest model and the instrument's table stays small.

    A model that has seen only the start of a gradient misjudges its end, so a peptide whose row is running out comes
    due again if it is by then expected later.
    """

    def __init__(self, run: RunState, deviations: float) -> None:
        self._run, self._deviations = run, deviations
        self._waiting: list[Expected] = []
        self._times_s: Doubles = np.empty(0)  # NaN until predicted
        self._covered_s: Doubles = np.empty(0)  # the end of the window that was last handed out
        self._priorities: Doubles = np.empty(0)
        self._model: object = None

    def add(self, peptides: Iterable[Expected]) -> None:
        self._waiting.extend(peptides)

    def due(self) -> Iterator[Due | None]:
        """The peptides that may elute now, by priority. A None ends a slice of work."""
        run = self._run
        yield from self._predict()
        if (error_s := run.confidence.rt_error_s) is None:
            return
        reach_s, soon_s, times_s = self._deviations * error_s, run.now_s + LEAD_S, self._times_s + lag_s(run)
        beyond = times_s + reach_s > np.maximum(self._covered_s + _WORTH_A_ROW * reach_s, soon_s)
        near = np.flatnonzero(beyond & (times_s - reach_s < soon_s) & (self._covered_s < soon_s))
        for i in near[np.argsort(-self._priorities[near], kind="stable")].tolist():
            expected = self._waiting[i]
            self._covered_s[i] = end_s = float(times_s[i]) + reach_s
            mass_da = run.setup.digest.mass_da(expected.peptide)
            yield Due(expected, mass_da, min(max(end_s - 2 * reach_s, 0.0), run.now_s + LEAD_S), end_s)

    def _predict(self) -> Iterator[None]:
        confidence = self._run.confidence
        if new := self._waiting[len(self._times_s) :]:
            self._times_s = np.append(self._times_s, np.full(len(new), np.nan))
            self._covered_s = np.append(self._covered_s, np.full(len(new), -np.inf))
            self._priorities = np.append(self._priorities, [each.priority for each in new])
        if self._model is not confidence.model:
            self._model = confidence.model
            self._times_s[:] = np.nan
        stale = np.flatnonzero(np.isnan(self._times_s))
        for first in range(0, len(stale), AT_ONCE):
            some = stale[first : first + AT_ONCE]
            times_s = confidence.predict_rts_s([self._waiting[i].peptide for i in some.tolist()])
            if times_s is None:
                return
            self._times_s[some] = times_s
            yield None


def lag_s(run: RunState) -> float:
    """How much later than predicted the latest peptides came."""
    recent = list(islice(reversed(run.peptides.values()), _RECENT))
    times_s = run.confidence.predict_rts_s([each.match.proforma for each in recent]) if recent else None
    return 0.0 if times_s is None else float(np.median([each.rt_s for each in recent] - times_s))
