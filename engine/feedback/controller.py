"""One run's feedback: it keeps what is known, asks the policies, and holds back what must not delay a reply."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import TYPE_CHECKING

from pepstream.engine.feedback.config import PolicyConfig
from pepstream.engine.feedback.policy import Burst, Policy
from pepstream.engine.feedback.prior_runs import PriorRuns
from pepstream.engine.feedback.state import RunState
from pepstream.engine.results import Decision, Result
from pepstream.engine.scan import Scan

if TYPE_CHECKING:
    from pepstream.engine.confidence.live import LiveConfidence

log = logging.getLogger(__name__)

_TICK_S = 1.0
_PRUNE_S = 60.0
_SLICE = 32  # decisions that one call of `later` makes, at most


class Feedback:
    """`earlier` holds the results of earlier runs of the same sample, each with its run's name, oldest run first."""

    def __init__(
        self, plan: PolicyConfig, confidence: "LiveConfidence", earlier: Iterable[tuple[str, Result]] = ()
    ) -> None:
        self._run = RunState(plan.setup, confidence, PriorRuns.of(earlier if plan.carries_over else ()))
        self._policies = [policy(self._run, options) for policy, options in plan.policies]
        self._burst: Iterator[Decision | None] | None = None
        self._ticked_s = self._pruned_s = -math.inf
        self._surveying = any(type(policy).on_survey is not Policy.on_survey for policy in self._policies)
        self._surveyed: Scan | None = None

    @property
    def pending(self) -> bool:
        """Whether `later` has work to do."""
        return self._burst is not None

    def decide(self, result: Result) -> list[Decision]:
        """Take in a scan of any MS level, in order. Returns the decisions for its reply, so none for MS1."""
        run = self._run
        self._observe(result)
        if self._burst is None:
            if self._surveying and run.survey is not self._surveyed:
                self._surveyed = run.survey
                self._burst = iter(self._ask(lambda policy: policy.on_survey()))
            if abs(run.now_s - self._ticked_s) >= _TICK_S:  # time goes back between joined files
                self._ticked_s = run.now_s
                self._burst = chain(self._burst or (), self._tick())
        decisions: list[Decision] = []
        if result.match:
            for policy in self._policies:
                try:
                    decisions += policy.on_result(result)
                except Exception:
                    self._switch_off(policy)
        return list(filter(self._admit, decisions))

    def later(self) -> list[Decision]:
        """Do one small slice of the work that was held back. It may give no decision, and leave more pending."""
        decisions: list[Decision] = []
        for decision in self._burst or ():
            if decision is None:
                return decisions
            if self._admit(decision):
                decisions.append(decision)
            if len(decisions) == _SLICE:
                return decisions
        self._burst = None
        return decisions

    def restore(self, results: Iterable[Result], decisions: Sequence[Decision]) -> None:
        """Go on with a stored run, issuing nothing twice."""
        for result in results:
            self._observe(result)
        for decision in decisions:
            self._run.record(decision)
        for policy in self._policies:
            policy.restore(decisions)

    def _admit(self, decision: Decision) -> bool:
        run = self._run
        if run.wanted and decision.action == "exclude" and run.wanted.is_hidden_by(decision, run.peptides):
            return False
        run.record(decision)
        return True

    def _observe(self, result: Result) -> None:
        run = self._run
        if result.scan.rt_s is not None:
            run.now_s = result.scan.rt_s
        if result.scan.level == 1 and len(result.scan.mz):
            run.survey = result.scan
        if result.identified and result.match:
            precursor = result.scan.precursor
            run.learn(result.match, (precursor and precursor.intensity) or 0.0)

    def _tick(self) -> Iterator[Decision | None]:
        run = self._run
        for match in run.confidence.withdrawn():
            if sighting := run.forget(match.peptide):
                yield from self._ask(lambda policy: policy.on_withdrawn(sighting))
        yield from self._ask(lambda policy: policy.on_tick())
        if abs(run.now_s - self._pruned_s) >= _PRUNE_S:
            self._pruned_s = run.now_s
            run.prune()

    def _ask(self, hook: Callable[[Policy], Burst]) -> Burst:
        for policy in self._policies:
            try:
                yield from hook(policy)
            except Exception:
                self._switch_off(policy)

    def _switch_off(self, policy: Policy) -> None:
        """A fault in one policy, perhaps a user's, must cost neither the scan nor the other policies."""
        log.exception("the feedback policy %s failed, and is off for the rest of this run", type(policy).__name__)
        self._policies = [other for other in self._policies if other is not policy]
