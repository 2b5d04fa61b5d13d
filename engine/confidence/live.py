"""Confidence while a run goes on: a verdict for each match at once, and learning in the background."""

import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.confidence.calibration import Calibration, confident
from pepstream.engine.confidence.inference import PeptideId, ProteinGroup, infer
from pepstream.engine.confidence.live_peptides import LivePeptides
from pepstream.engine.confidence.matrix import FeatureMatrix, near_tie
from pepstream.engine.confidence.online_fdr import RULES, OnlineFdr
from pepstream.engine.confidence.rescoring import Rescorer, squash
from pepstream.engine.confidence.retention import Retention
from pepstream.engine.confidence.training_set import Examples, TrainingSet, matrix_of
from pepstream.engine.database.proteome import Protein
from pepstream.engine.results import Match, Result, Verdict
from pepstream.engine.settings import Settings

_SOONEST, _LATEST = 32, 2000  # matches between two trainings; within these bounds, half as many as there were
_LATEST_S = 60.0  # a slow instrument's drift is followed by the clock

_Kernels = tuple[Callable[..., Any], Callable[..., Any], object]  # for first and for second peptides, and their model


def compile_judge() -> None:
    """Load the compiled code that `LiveConfidence.judge` needs, so that no scan has to wait for it."""
    _kernels(Calibration(), None)


@dataclass(frozen=True, slots=True)
class Model:
    """What has been learned from the matches so far."""

    calibration: Calibration = field(default_factory=Calibration)
    rescorer: Rescorer | None = None
    _run: "weakref.ref[LiveConfidence] | None" = field(default=None, repr=False, compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.calibration, self.rescorer)

    @property
    def peptides(self) -> list[PeptideId]:
        """Those of the run that has adopted this model."""
        return run.peptides if self._run and (run := self._run()) else []

    @property
    def proteins(self) -> list[ProteinGroup]:
        """Those of the run that has adopted this model."""
        return run.proteins if self._run and (run := self._run()) else []


@dataclass(frozen=True, slots=True)
class Training:
    """A job for any thread or process: call it to learn a model from a sample of a run's matches."""

    examples: Examples
    rescoring: str
    fallback: Rescorer | None  # serves if no score can be learned from `fewest_examples`
    fewest_examples: float

    def __call__(self) -> Model:
        matrix = matrix_of(self.examples)
        calibration = Calibration.fit(matrix, confident(matrix["significance"], matrix.decoy))
        if self.rescoring == "none":
            return Model(calibration, self.fallback)
        weights = calibration.log_weights(matrix)
        features, plain = squash(matrix.rows, weights), matrix["significance"] + weights.sum(axis=1)
        rescorer = Rescorer.fit(features, plain, matrix.decoy, matrix.family, self.rescoring == "neural")
        return Model(calibration, rescorer if rescorer and rescorer.examples >= self.fewest_examples else self.fallback)


class LiveConfidence:
    """One run's error control. Call it from one thread; the jobs from `training` may run anywhere. It can be pickled.

    A match keeps the score that it got when it came, from a model that had not seen it. So the competition needs
    no cross-validation, and nothing is scored again when a new model is adopted.
    """

    def __init__(self, settings: Settings, proteome: Mapping[str, Protein], earlier: Model | None = None) -> None:
        """`earlier` is the `model` of a run with the same settings: its rescorer serves until this run has a better."""
        self._settings, self._proteome, self._fdr = settings, proteome, settings.fdr
        self._rescoring = settings.rescoring != "none"
        rescorer = earlier.rescorer if earlier and self._rescoring else None
        self._fewest_examples = rescorer.examples / 2 if rescorer else 0.0
        self._examples = TrainingSet()
        self._firsts, self._seconds = OnlineFdr(settings.fdr), OnlineFdr(settings.fdr)
        self._passed = LivePeptides()
        self._inferred: tuple[int, list[PeptideId], list[ProteinGroup]] | None = None  # first, from how many spectra
        self._rt_s: float | None = None
        self._trained_count, self._trained_rt_s, self._calibrated_count = 0, 0.0, 0
        self._training = False
        self._kernels: _Kernels | None = None  # for the present model, once a match has been judged by it
        self.adopt(Model(rescorer=rescorer))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_inferred": None, "_kernels": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.adopt(self.model)  # a job that was out will not come back to this copy

    def judge(self, match: Match, rt_s: float | None) -> Verdict:
        """The verdict on the run's next match, among those so far."""
        judge_first, judge_second, scorer = self._kernels or self._load_kernels()
        examples, fdr, decoy, self._rt_s = self._examples, self._fdr, match.decoy, rt_s
        time = examples.count if rt_s is None else rt_s
        slot, moved_to = examples.next_slots()
        score, significance, q_value, rule = judge_first(
            scorer,
            self._firsts.state,
            examples.examples,
            slot,
            moved_to,
            match.features,
            match.proforma.encode(),
            match.evalue,
            match.xcorr,
            match.delta_cn,
            near_tie(match),
            match.candidates,
            match.missed_cleavages,
            match.charge,
            match.isotope,
            match.ppm,
            time,
            decoy,
        )
        verdict = Verdict(score, q_value, q_value <= fdr and not decoy, RULES[rule])
        if q_value <= fdr:
            self._passed.add(match, score, significance, not decoy)
        if second := match.second:
            score, _, q_value, rule = judge_second(scorer, self._seconds.state, second.evalue, second.decoy)
            verdict.second = Verdict(score, q_value, q_value <= fdr and not second.decoy, RULES[rule])
            if q_value <= fdr:
                self._passed.add(second, score, score, False)
        return verdict

    def restore(self, results: Iterable[Result]) -> None:
        """Take in the next stretch of a stored run. Its verdicts stand. After the last, train with `now`."""
        judged = [(each.match, each.verdict, each.scan.rt_s) for each in results if each.match and each.verdict]
        if not judged:
            return
        times = [place if rt_s is None else rt_s for place, (_, _, rt_s) in enumerate(judged, self._examples.count)]
        matches, verdicts, self._rt_s = [each[0] for each in judged], [each[1] for each in judged], judged[-1][2]
        matrix = FeatureMatrix.of(matches, times)
        self._examples.extend(matrix)
        if _is_due(self._examples.count, self._calibrated_count):  # the E-values' weights are not stored
            self._calibrated_count = self._examples.count
            self.adopt(replace(self._job(), rescoring="none")())
        weights = self.model.calibration.log_weights(matrix).sum(axis=1) * self._rescoring
        self._recount(self._firsts, matches, verdicts, (matrix["significance"] + weights).tolist())
        if seconds := [(match.second, each.second) for match, each, _ in judged if match.second and each.second]:
            matches, verdicts = [each[0] for each in seconds], [each[1] for each in seconds]
            self._recount(self._seconds, matches, verdicts, [verdict.score for verdict in verdicts])

    def training(self, now: bool = False) -> Training | None:
        """A job whose model is for `adopt`, if one is due and none is out. With `now`, anything new makes one due."""
        count = self._examples.count
        if self._training or count - self._trained_count < (1 if now else _SOONEST):
            return None
        late = self._rt_s is not None and self._rt_s - self._trained_rt_s >= _LATEST_S
        if not (now or late or _is_due(count, self._trained_count)):
            return None
        self._training, self._trained_count, self._trained_rt_s = True, count, self._rt_s or 0.0
        if now:
            self._inferred = None
        return self._job()

    def adopt(self, model: Model) -> None:
        """Judge by `model` from here on. If a job has failed, adopt the present model again."""
        self.model = Model(model.calibration, model.rescorer, weakref.ref(self))
        self._training, self._kernels = False, None

    def withdrawn(self) -> list[Match]:
        """The best match, without features or ranking, of each peptide that was accepted and has ceased to be.

        Each is given once. If there are very many, the rest come with the next calls.
        """
        return self._passed.withdraw(self.rule, self._firsts.cut_off)

    @property
    def rule(self) -> str:
        return self._firsts.rule

    @property
    def peptides(self) -> list[PeptideId]:
        """Worked out when asked for, which on a large run takes most of a second."""
        return self._infer()[1]

    @property
    def proteins(self) -> list[ProteinGroup]:
        """Worked out with `peptides`."""
        return self._infer()[2]

    def mass_offset_ppm(self, rt_s: float | None = None) -> float | None:
        """Observed less calculated precursor mass at `rt_s`, by default lately. None until it is known."""
        offset = self.model.calibration.offset_ppm
        return None if offset is None else offset.at(offset.times[-1] if rt_s is None else rt_s)

    def predict_rts_s(self, peptides: Sequence[str]) -> Doubles | None:
        """When each sequence or ProForma elutes. None until enough of a gradient has been seen."""
        retention = self._retention()
        return None if retention is None else retention.predict(peptides)

    def predict_rt_s(self, peptide: str) -> float | None:
        times = self.predict_rts_s([peptide])
        return None if times is None else float(times[0])

    @property
    def rt_error_s(self) -> float | None:
        """The standard deviation of predictions within the time seen so far; those beyond it are worse."""
        retention = self._retention()
        return None if retention is None else retention.time_error

    def _retention(self) -> Retention | None:
        retention = self.model.calibration.retention
        return retention if retention and retention.predictive and self._rt_s is not None else None

    def _load_kernels(self) -> _Kernels:
        self._kernels = _kernels(self.model.calibration if self._rescoring else Calibration(), self.model.rescorer)
        return self._kernels

    def _recount(
        self, competition: OnlineFdr, matches: list[Match], verdicts: list[Verdict], significance: list[float]
    ) -> None:
        scores, q_values = np.array([(verdict.score, verdict.q_value) for verdict in verdicts]).T
        competition.extend(scores, np.array(significance), np.array([match.decoy for match in matches]), q_values)
        for match, verdict, plain in zip(matches, verdicts, significance, strict=True):
            if verdict.q_value <= self._fdr:
                self._passed.add(match, verdict.score, plain, verdict.accepted and competition is self._firsts)

    def _job(self) -> Training:
        return Training(self._examples.snapshot(), self._settings.rescoring, self.model.rescorer, self._fewest_examples)

    def _infer(self) -> tuple[int, list[PeptideId], list[ProteinGroup]]:
        # Inference takes time in proportion to the peptides, so it waits for a share of that many new spectra.
        passed = self._passed
        if self._inferred is None or 8 * (passed.spectra - self._inferred[0]) > len(passed):
            wrong_targets = self._firsts.wrong_targets + self._seconds.wrong_targets * bool(self._settings.chimeric)
            best_psms = passed.best_psms(self._settings.enzyme)
            self._inferred = passed.spectra, *infer(best_psms, wrong_targets, self._proteome, self._fdr)
        return self._inferred


def _kernels(calibration: Calibration, rescorer: Rescorer | None) -> _Kernels:
    from pepstream.engine.confidence import kernel  # processes that only restore, train or finalize do without numba

    return *kernel.compiled(), kernel.scorer_of(calibration, rescorer)


def _is_due(count: int, count_at_last_fit: int) -> bool:
    return count - count_at_last_fit >= min(count_at_last_fit // 2, _LATEST)
