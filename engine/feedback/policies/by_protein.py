"""What the policies share that go after, or away from, the other peptides of identified proteins."""

from collections.abc import Iterable, Sequence
from typing import Any

from pepstream.engine.feedback.policies.forecast import Forecast
from pepstream.engine.feedback.policy import Policy
from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.feedback.state import RunState
from pepstream.engine.results import Decision, Result


class ByProtein(Policy):
    """Its options must have `deviations`, for the forecast."""

    @classmethod
    def prepare(cls, options: Any, setup: Setup) -> Any:
        setup.digest  # noqa: B018  (made now, so that no run waits for it)
        return options

    def __init__(self, run: RunState, options: Any) -> None:
        super().__init__(run, options)
        self._forecast = Forecast(run, options.deviations)
        self._changed = dict.fromkeys(run.proteins)  # proteins to look at in the next tick

    def on_result(self, result: Result) -> Iterable[Decision]:
        if result.identified and result.match:
            self._changed[result.match.proteins[0]] = None
        return ()

    def restore(self, decisions: Sequence[Decision]) -> None:
        self._changed = dict.fromkeys(self.run.proteins)
