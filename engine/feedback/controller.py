"""One run's feedback: it asks the policies, issues their decisions, and holds back what must not delay a reply."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice

from pepstream.engine.feedback.checks import PolicyError, checked
from pepstream.engine.feedback.config import POLICIES, PolicyConfig
from pepstream.engine.feedback.policy import Burst, Policy
from pepstream.engine.feedback.state import RunState
from pepstream.engine.results import Decision, Result

log = logging.getLogger(__name__)

_TICK_S = 1.0
_SLICE = 32  # decisions that one call of `later` takes from the policies, at most
_LONG_CALL = 1000  # items, after which a user's generator waits until the other policies have nothing to do
_ENDLESS_CALL = 250_000  # items, after which it is taken to have no end: more than a client's table holds
_BUILT_IN = frozenset(POLICIES.values())  # their decisions are not checked: tests hold them to the same rules
# Two policies act on the scan that was taken, not on a peptide. And a user's `on_result` is for first matches only.
_TOLD_OF_FURTHER = _BUILT_IN - {POLICIES["ms3"], POLICIES["retry"]}

_Work = Iterator[list[Decision] | None]  # what was issued for each decision in turn; a None ends a slice


class Feedback:
    """A fault in one policy costs neither a scan nor another policy: that policy is off for the rest of the run.

    `issued` is all the decisions so far of a run that is resumed.
    """

    def __init__(self, config: PolicyConfig, run: RunState, issued: Sequence[Decision] | None = None) -> None:
        self.present_s: float | None = None  # how far the instrument has come, while the analysis lags behind it
        self.stale_decisions = 0
        self._run, run.setup = run, config.setup
        self._policies: list[Policy] = []
        for kind, options in config.policies:
            try:
                policy = kind(run, options)
                if issued is not None:
                    policy.restore(issued)
                self._policies.append(policy)
            except BaseException as error:
                _report(kind, error)
        self._burst: _Work | None = None
        self._long_calls: deque[tuple[Policy, _Work]] = deque()
        self._ticked_s = -math.inf
        self._ms1_scan = run.ms1_scan  # the last that the policies were told of
        self._tells_of_ms1 = any(map(_reads_ms1_scans, self._policies))

    @property
    def pending(self) -> bool:
        """Whether `later` has work to do."""
        return self._burst is not None or bool(self._long_calls)

    def decide(self, result: Result) -> list[Decision]:
        """The decisions for the reply to a scan that the run's state has just observed, so none for an MS1 scan."""
        run = self._run
        if self._burst is None:
            if self._tells_of_ms1 and run.ms1_scan is not self._ms1_scan:
                self._ms1_scan = run.ms1_scan
                self._burst = self._ask(lambda policy: policy.on_survey())
            if not -_TICK_S < run.now_s - self._ticked_s < _TICK_S:  # time goes back between joined files
                self._ticked_s = run.now_s
                self._burst = chain(self._burst or (), self._tick())
        if result.match is None:
            for policy in self._policies if result.scan.level == 2 else ():
                try:
                    policy.on_unmatched(result)
                except BaseException as error:
                    self._switch_off(policy, error)
            return []
        decisions: list[Decision] = []
        originals: list[tuple[Decision, Decision]] = []
        for policy in self._policies:
            try:
                given = policy.on_result(result)
                if type(policy) in _BUILT_IN:
                    decisions += given
                else:
                    pairs = [(each, checked(each)) for each in list(_at_most(given)) if each is not None]
                    decisions += [copy for _, copy in pairs]
                    originals += pairs
            except BaseException as error:
                self._switch_off(policy, error)
        if decisions:
            decisions = self._issue(decisions)
            for original, copy in originals:
                original.n = copy.n
        return decisions

    def decide_further(self, result: Result) -> list[Decision]:
        """The decisions on an accepted further match, which the run's state has observed as if it had its own scan."""
        decisions: list[Decision] = []
        for policy in self._policies:
            if type(policy) in _TOLD_OF_FURTHER:
                try:
                    decisions += policy.on_result(result)
                except BaseException as error:
                    self._switch_off(policy, error)
        return self._issue(decisions) if decisions else decisions

    def later(self) -> list[Decision]:
        """Do one small slice of the work that was held back. It may give no decision, and leave more pending."""
        decisions: list[Decision] = []
        work = self._burst or (self._long_calls[0][1] if self._long_calls else None)
        for count, issued in enumerate(work or (), 1):
            decisions += issued or ()
            if issued is None or count == _SLICE:
                self._long_calls.rotate(self._burst is None)
                return decisions
        if self._burst is None and work:
            self._long_calls.popleft()
        self._burst = None
        return decisions

    def _issue(self, decisions: list[Decision]) -> list[Decision]:
        """Withhold what comes too late or would hide a target; number the others, and book them."""
        run, present_s = self._run, self.present_s
        if present_s is not None:
            fresh = [each for each in decisions if each.rt_end_s > present_s or each.action == "release"]
            self.stale_decisions += len(decisions) - len(fresh)
            decisions = fresh
        if run.protected:
            hides = run.protected.is_hidden_by
            decisions = [each for each in decisions if each.action != "exclude" or not hides(each, run.peptides)]
        for decision in decisions:
            decision.n = run.last_decision = run.last_decision + 1
        run.tables.apply(decisions)
        return decisions

    def _tick(self) -> _Work:
        run = self._run
        for match in run.confidence.withdrawn():
            if sighting := run.forget(match.peptide):
                yield from self._ask(lambda policy: policy.on_withdrawn(sighting), even_if_busy=True)
                yield []
        yield from self._ask(lambda policy: policy.on_tick())
        yield from run.prune()

    def _ask(self, hook: Callable[[Policy], Burst], even_if_busy: bool = False) -> _Work:
        for policy in self._policies:
            if type(policy) in _BUILT_IN:
                yield from self._call(policy, hook)
            elif even_if_busy or all(policy is not busy for busy, _ in self._long_calls):
                call, count = self._call(policy, hook), 0
                for issued in islice(call, _LONG_CALL):
                    count += 1
                    yield issued
                if count == _LONG_CALL:
                    self._long_calls.append((policy, call))

    def _call(self, policy: Policy, hook: Callable[[Policy], Burst]) -> _Work:
        """Ends early if the policy fails, here or meanwhile in another hook."""
        built_in, decisions = type(policy) in _BUILT_IN, _answer(hook, policy)
        while policy in self._policies:
            issued = None
            try:
                if (given := next(decisions)) is not None:
                    decision = given if built_in else checked(given)
                    issued = self._issue([decision])
                    given.n = decision.n
            except StopIteration:
                return
            except BaseException as error:
                self._switch_off(policy, error)
            yield issued

    def _switch_off(self, policy: Policy, error: BaseException) -> None:
        _report(type(policy), error)
        self._policies = [other for other in self._policies if other is not policy]


def _answer(hook: Callable[[Policy], Burst], policy: Policy) -> Iterator[Decision | None]:
    """A generator, so that the hook is called with the first item, and its failure shows there."""
    yield from _at_most(hook(policy))


def _at_most(given: Burst) -> Iterator[Decision | None]:
    """What a hook returned or yields, which may be nothing, or have no end."""
    if given is None:
        return
    if isinstance(given, Decision):
        raise PolicyError("it returned a Decision by itself: yield it, or return it in a list")
    items = iter(given)
    yield from islice(items, _ENDLESS_CALL)
    for _ in items:
        raise PolicyError(f"one call of it has yielded {_ENDLESS_CALL:,} times, and has not ended")


def _reads_ms1_scans(policy: Policy) -> bool:
    return type(policy).on_ms1_scan is not Policy.on_ms1_scan or type(policy).on_survey is not Policy.on_survey


def _report(kind: type[Policy], error: BaseException) -> None:
    if isinstance(error, KeyboardInterrupt):  # the user's doing, not the policy's
        raise error
    plain = isinstance(error, PolicyError)
    log.error(
        "[feedback.%s] %s failed, and is off for the rest of this run: %s",
        kind.name,
        kind.__name__,
        error if plain else type(error).__name__,
        exc_info=None if plain else error,
    )
