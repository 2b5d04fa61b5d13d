"""Peptides that have not been seen, waiting for their predicted retention times."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.feedback.policy import slices
from pepstream.engine.feedback.state import RunState

LEAD_S = 5.0  # a row is issued this long before it is needed, for instruments that are slow to swap a table
AT_ONCE = 250  # predictions in one slice of work

_BLOCK = 16_384  # peptides whose times are looked through in one slice of work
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
        self._blocks: list[_Block] = []
        self._model: object = None

    def add(self, peptides: Iterable[Expected]) -> None:
        for expected in peptides:
            if not (place := len(self._waiting) % _BLOCK):
                self._blocks.append(_Block(len(self._waiting)))
            self._blocks[-1].priorities[place] = expected.priority
            self._waiting.append(expected)

    def due(self) -> Iterator[Due | None]:
        """The peptides that may elute now, by priority. A None ends a slice of work."""
        run = self._run
        yield from self._predict()
        if (error_s := run.confidence.rt_error_s) is None or not self._blocks:
            return
        reach_s, soon_s, late_s = self._deviations * error_s, run.now_s + LEAD_S, lag_s(run)
        found = []
        for block in self._blocks:
            found.append(block.near(late_s, reach_s, soon_s))
            yield None
        numbers, priorities = map(np.concatenate, zip(*found, strict=True))
        for number in numbers[np.argsort(-priorities, kind="stable")].tolist():
            expected, block, place = self._waiting[number], self._blocks[number // _BLOCK], number % _BLOCK
            block.covered_s[place] = end_s = block.times_s.item(place) + late_s + reach_s
            mass_da = run.setup.digest.mass_da(expected.peptide)
            yield Due(expected, mass_da, min(max(end_s - 2 * reach_s, 0.0), run.now_s + LEAD_S), end_s)

    def _predict(self) -> Iterator[None]:
        confidence = self._run.confidence
        if self._model is not confidence.model:
            self._model = confidence.model
            for block in self._blocks:
                block.predicted = 0
        for block in self._blocks:
            for some in slices(self._waiting[block.first + block.predicted : block.first + _BLOCK], AT_ONCE):
                if (times_s := confidence.predict_rts_s([each.peptide for each in some])) is None:
                    return
                block.times_s[block.predicted : block.predicted + len(some)] = times_s
                block.predicted += len(some)
                yield None


class _Block:
    """The arrays of the waiting peptides from number `first` on."""

    def __init__(self, first: int) -> None:
        self.first, self.predicted = first, 0  # so many have a time from the latest model
        self.times_s, self.priorities = np.empty(_BLOCK), np.empty(_BLOCK)
        self.covered_s = np.full(_BLOCK, -np.inf)  # the end of the window that was last handed out

    def near(self, late_s: float, reach_s: float, soon_s: float) -> tuple[Ints, Doubles]:
        """The numbers and priorities of those that need a row by `soon_s`."""
        times_s, covered_s = self.times_s[: self.predicted] + late_s, self.covered_s[: self.predicted]
        beyond = times_s + reach_s > np.maximum(covered_s + _WORTH_A_ROW * reach_s, soon_s)
        places = np.flatnonzero(beyond & (times_s - reach_s < soon_s) & (covered_s < soon_s))
        return self.first + places, self.priorities[places]


def lag_s(run: RunState) -> float:
    """How much later than predicted the latest peptides came."""
    recent = list(islice(reversed(run.peptides.values()), _RECENT))
    times_s = run.confidence.predict_rts_s([each.match.proforma for each in recent]) if recent else None
    return 0.0 if times_s is None else float(np.median([each.rt_s for each in recent] - times_s))
