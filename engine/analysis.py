"""The analysis of one run: scans and their matches in; verdicts, decisions and alerts out.

It does no I/O and keeps no clock, so the service, the batch search and the simulator all drive the same one.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pepstream.engine.confidence.live import LiveConfidence, Model
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.feedback.config import PolicyConfig
from pepstream.engine.feedback.controller import Feedback
from pepstream.engine.feedback.prior_runs import PriorRuns
from pepstream.engine.quality.alerts import AlertOptions, Monitor
from pepstream.engine.quality.figures import RunFigures
from pepstream.engine.results import Decision, Result
from pepstream.engine.settings import Settings


class RunAnalysis:
    """Scans of every MS level pass through it in order: first `judge`, then, once the reply is out, `record`.

    Until `steer` is called it can be pickled, which is how a stored run is replayed in one process and goes on in
    another. `model` is what an earlier run on the same instrument learned.
    """

    def __init__(
        self,
        settings: Settings,
        proteome: Proteome,
        alerts: AlertOptions | None = None,
        metadata: Mapping[str, Any] | None = None,
        prior: PriorRuns | None = None,
        model: Model | None = None,
    ) -> None:
        self.confidence = LiveConfidence(settings, proteome, model)
        self.figures = RunFigures(proteome.is_contaminant)
        self.monitor = Monitor(alerts or AlertOptions(), settings, metadata, proteome)
        self.last_decision = 0
        self.stale_decisions = 0  # withheld, as their time had passed
        self._feedback: Feedback | None = None
        self._present_s: float | None = None

    @property
    def pending(self) -> bool:
        """Whether `later` has work to do."""
        return self._feedback is not None and self._feedback.pending

    def replay(self, results: Sequence[Result], decisions: Iterable[Decision]) -> None:
        """Take in the next stretch of a stored run, and the decisions issued during it. Its verdicts stand."""
        raise NotImplementedError

    def steer(self, config: PolicyConfig, issued: Sequence[Decision] | None = None) -> None:
        """Start the policies. For a run that goes on after `replay`, `issued` is all of its decisions so far."""
        self._feedback = Feedback(config, self.confidence)

    def judge(self, results: Sequence[Result], present_s: float | None = None) -> list[list[Decision]]:
        """Give new scans their verdicts, and return each one's decisions, numbered. A reply needs no more.

        `present_s` is how far the instrument has come, if the analysis lags behind it.
        """
        self._present_s = present_s
        for result in results:
            if result.match:
                result.verdict = self.confidence.judge(result.match, result.scan.rt_s)
        feedback = self._feedback
        return [self._issue(feedback.decide(result)) if feedback else [] for result in results]

    def record(self, results: Sequence[Result], decisions: Sequence[Sequence[Decision]], queue: int = 0) -> None:
        """Count what `judge` was given and gave, and watch it for failures. `queue` scans wait behind these."""
        for result, own in zip(results, decisions, strict=True):
            self.figures.add(result, queue)
            self.figures.add_decisions(own)
            self.monitor.add(result)

    def later(self) -> list[Decision]:
        """Do one small slice of the policies' work between replies. Its decisions are numbered and counted."""
        decisions = self._issue(self._feedback.later()) if self._feedback else []
        self.figures.add_decisions(decisions)
        return decisions

    def _issue(self, decisions: list[Decision]) -> list[Decision]:
        if self._present_s is not None:
            fresh = [each for each in decisions if each.rt_end_s > self._present_s or each.action == "release"]
            self.stale_decisions += len(decisions) - len(fresh)
            decisions = fresh
        for decision in decisions:
            decision.n = self.last_decision = self.last_decision + 1
        return decisions
