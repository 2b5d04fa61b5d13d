"""The analysis of one run: scans and their matches in; verdicts, decisions and alerts out.

It does no I/O and keeps no clock, so the service, the batch search and the simulator all drive the same one.
"""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, mz_of
from pepstream.engine.coisolation.window import Window
from pepstream.engine.confidence.live import LiveConfidence, Model
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.feedback.config import PolicyConfig
from pepstream.engine.feedback.controller import Feedback
from pepstream.engine.feedback.prior_runs import PriorRuns
from pepstream.engine.feedback.state import RunState
from pepstream.engine.feedback.tables import ion_of
from pepstream.engine.ms1.tracker import FeatureTracker
from pepstream.engine.quality.alerts import AlertOptions, Monitor
from pepstream.engine.quality.figures import RunFigures
from pepstream.engine.quantities.run import Quantifier
from pepstream.engine.results import Decision, Match, Result, Verdict, further_psms
from pepstream.engine.scan import Precursor
from pepstream.engine.settings import Settings

_PEAK_PPM = 10.0
_MOVED = "settings: the run has moved to other search settings"


@dataclass
class _IsContaminant:
    """`proteome.is_contaminant`, in a form that the service's unpickler admits."""

    proteome: Proteome

    def __call__(self, protein: str) -> bool:
        return self.proteome.is_contaminant(protein)


class RunAnalysis:
    """Scans of every MS level pass through it in order: first `judge`, then, once the reply is out, `record`.

    That gives the isolation windows to search. What is found in them goes to `add_further`, in the same order.

    Until `steer` is called it can be pickled, which is how a stored run is replayed in one process and goes on in
    another. `model` is what an earlier run on the same instrument learned. `tracker` is for `take_over`.
    """

    def __init__(
        self,
        settings: Settings,
        proteome: Proteome,
        alerts: AlertOptions | None = None,
        metadata: Mapping[str, Any] | None = None,
        prior: PriorRuns | None = None,
        model: Model | None = None,
        tracker: FeatureTracker | None = None,
    ) -> None:
        self.settings = settings
        self.confidence = LiveConfidence(settings, proteome, model)
        self.tracker = tracker or FeatureTracker()
        self._state = RunState(settings, self.confidence, prior, self.tracker)
        self.quantifier = Quantifier(settings, self.tracker, figures_only=True)
        self.figures = RunFigures(_IsContaminant(proteome), self._state.tables, self.quantifier)
        self.monitor = Monitor(alerts or AlertOptions(), settings, metadata, proteome)
        self._feedback: Feedback | None = None

    @property
    def last_decision(self) -> int:
        """The number of the latest decision that was issued."""
        return self._state.last_decision

    @property
    def stale_decisions(self) -> int:
        """How many decisions were withheld since `steer`, as their time had passed."""
        return self._feedback.stale_decisions if self._feedback else 0

    @property
    def pending(self) -> bool:
        """Whether `later` has work to do."""
        return self._feedback is not None and self._feedback.pending

    @property
    def prior(self) -> PriorRuns:
        return self._state.prior

    def take_over(self, earlier: "RunAnalysis") -> list[Decision]:
        """Go on in mid-run from an analysis with other settings, whose `tracker` this one was made with.

        Returns the releases of all that one's rows, numbered and counted.
        """
        old, state = earlier._state, self._state
        rows = {ion_of(row): row for row in (*old.tables.exclusion, *old.tables.inclusion) if row.rt_end_s >= old.now_s}
        numbered = enumerate(rows.values(), old.last_decision + 1)
        releases = [replace(row, action="release", reason=_MOVED, n=n) for n, row in numbered]
        state.last_decision, state.now_s = old.last_decision + len(releases), old.now_s
        self.figures.add_decisions(releases)
        return releases

    def replay(self, results: Sequence[Result], decisions: Iterable[Decision]) -> None:
        """Take in the next stretch of a stored run, and the decisions issued during it. Its verdicts stand."""
        state, waiting = self._state, deque(decisions)
        for result in results:
            state.observe(result)
            self.quantifier.add(result)
            self.figures.add(result)
            self._accept_further(result)
            # A decision does not say when it was issued, but most begin at about that time.
            due = []
            while waiting and waiting[0].rt_start_s <= state.now_s:
                due.append(waiting.popleft())
            state.replay(due)
            self.figures.add_decisions(due)
        state.replay(rest := list(waiting))
        self.figures.add_decisions(rest)
        self.monitor.replay(results)
        self.confidence.restore(results)

    def steer(self, config: PolicyConfig, issued: Sequence[Decision] | None = None) -> None:
        """Start the policies. For a run that goes on after `replay`, `issued` is all of its decisions so far."""
        self._feedback = Feedback(config, self._state, issued)

    def judge(self, results: Sequence[Result], present_s: float | None = None) -> list[list[Decision]]:
        """Give new scans their verdicts, and return each one's decisions, numbered. A reply needs no more.

        `present_s` is how far the instrument has come, if the analysis lags behind it.
        """
        feedback, decisions = self._feedback, []
        if feedback:
            feedback.present_s = present_s
        for result in results:
            if result.match:
                result.verdict = self.confidence.judge(result.match, result.scan.rt_s, settled=False)
            self._state.observe(result)
            decisions.append(feedback.decide(result) if feedback else [])
        return decisions

    def record(
        self, results: Sequence[Result], decisions: Sequence[Sequence[Decision]], queue: int = 0
    ) -> list[Window | None]:
        """Track and count what `judge` was given and gave, and watch it for failures. `queue` scans wait behind.

        Returns each scan's window, if that is to be searched for further peptides.
        """
        windows = []
        for place, result in enumerate(results):
            self.quantifier.add_first(result, self.tracker.add(result.scan))
            self.figures.add(result, queue)
            if own := decisions[place]:
                self.figures.add_decisions(own)
            self.monitor.add(result)
            windows.append(Window.of(result, self.tracker, self.settings))
        return windows

    def add_further(self, result: Result, further: Match | None) -> tuple[Result, list[Decision]]:
        """Judge what `search_window` found. Returns the scan's whole result, and decisions, numbered and counted.

        `result` stays as it was, since a policy may have kept it.
        """
        match, verdict = result.match, result.verdict
        if not (match and verdict and (further or match.second)):
            return result, []
        second = self.confidence.judge_further(further, result.scan.rt_s) if further else None
        whole = replace(result, match=replace(match, second=further), verdict=replace(verdict, second=second))
        self.quantifier.add_further(whole)
        accepted, feedback = self._accept_further(whole), self._feedback
        decisions = [each for own in accepted for each in feedback.decide_further(own)] if feedback else []
        self.figures.add_decisions(decisions)
        return whole, decisions

    def later(self) -> list[Decision]:
        """Do one small slice of the policies' work between replies. Its decisions are numbered and counted."""
        decisions = self._feedback.later() if self._feedback else []
        self.figures.add_decisions(decisions)
        return decisions

    def _accept_further(self, result: Result) -> list[Result]:
        """Let the accepted further matches count. Returns each as if its ion had had a scan of its own."""
        psms = further_psms(result.match, result.verdict)
        accepted = [self._as_own_scan(result, match, verdict) for match, verdict in psms if verdict.accepted]
        for own in accepted:
            self._state.observe(own)
            self.figures.add_further(own)
        return accepted

    def _as_own_scan(self, result: Result, match: Match, verdict: Verdict) -> Result:
        """It has no time, which would set the run's clock back."""
        ppm = match.ppm if match.measured else self.confidence.mass_offset_ppm() or 0.0
        mz = mz_of(match.mass_da * (1 + ppm * 1e-6) + match.isotope * ISOTOPE_STEP_DA, match.charge)
        precursor = Precursor(mz, match.charge, self._state.intensity_at(mz, _PEAK_PPM, result.scan.faims_v) or None)
        scan = replace(result.scan, precursor=precursor, further_precursors=(), rt_s=None, injection_ms=None)
        return Result(result.seq, scan, replace(match, ppm=ppm, second=None), verdict)
