"""Confidence while a run goes on: a verdict for each match at once, and learning in the background."""

import math
import weakref
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.confidence.calibration import Calibration, confident
from pepstream.engine.confidence.inference import PeptideId, ProteinGroup, infer
from pepstream.engine.confidence.live_peptides import LivePeptides
from pepstream.engine.confidence.matrix import COLUMN, FeatureMatrix, significance_of
from pepstream.engine.confidence.online_fdr import OnlineFdr
from pepstream.engine.confidence.rescoring import Rescorer, squash
from pepstream.engine.confidence.retention import Retention
from pepstream.engine.confidence.training_set import TrainingSet
from pepstream.engine.database.proteome import Protein
from pepstream.engine.results import Match, Result, Verdict
from pepstream.engine.settings import Settings

_SOONEST, _LATEST = 32, 2000  # matches between two trainings; within these bounds, half as many as there were
_LATEST_S = 60.0  # a slow instrument's drift is followed by the clock
_SIGNIFICANCE = COLUMN["significance"]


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

    rows: Floats
    proformas: str
    rescoring: str
    fallback: Rescorer | None  # serves if no score can be learned from `fewest_examples`
    fewest_examples: float

    def __call__(self) -> Model:
        matrix = FeatureMatrix.from_rows(self.rows.astype(float), self.proformas.split())
        calibration = Calibration.fit(matrix, confident(matrix))
        if self.rescoring == "none":
            return Model(calibration, self.fallback)
        weights = calibration.log_weights(matrix)
        features, plain = squash(np.hstack([matrix.rows, weights])), matrix["significance"] + weights.sum(axis=1)
        rescorer = Rescorer.fit(features, plain, matrix.decoy, matrix.family, self.rescoring == "neural")
        return Model(calibration, rescorer if rescorer and rescorer.examples >= self.fewest_examples else self.fallback)


class LiveConfidence:
    """One run's error control. Call it from one thread; the jobs from `training` may run anywhere. It can be pickled.

    A match keeps the score that it got when it came, from a model that had not seen it. So the competition needs
    no cross-validation, and nothing is scored again when a new model is adopted.
    """

    def __init__(self, settings: Settings, proteome: Mapping[str, Protein], earlier: Model | None = None) -> None:
        """`earlier` is the `model` of a run with the same settings: its rescorer serves until this run has a better."""
        self._settings, self._proteome = settings, proteome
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
        self.adopt(Model(rescorer=rescorer))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_inferred": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.adopt(self.model)  # a job that was out will not come back to this copy

    def judge(self, match: Match, rt_s: float | None) -> Verdict:
        verdict = self._judge(self._firsts, match, *self._scores(match, rt_s))
        if match.second:
            significance = significance_of(match.second)
            verdict.second = self._judge(self._seconds, match.second, significance, significance)
        return verdict

    def restore(self, results: Iterable[Result]) -> None:
        """Take in the next stretch of a stored run. Its verdicts stand. After the last, train with `now`."""
        judged = [(each.match, each.verdict, each.scan.rt_s) for each in results if each.match and each.verdict]
        if not judged:
            return
        times = [place if rt_s is None else rt_s for place, (_, _, rt_s) in enumerate(judged, self._examples.count)]
        for (match, _, self._rt_s), time in zip(judged, times, strict=True):
            self._examples.add(match, time)
        if _is_due(self._examples.count, self._calibrated_count):  # the E-values' weights are not stored
            self._calibrated_count = self._examples.count
            self.adopt(replace(self._job(), rescoring="none")())
        matrix = FeatureMatrix.of([match for match, _, _ in judged], times)
        weights = self.model.calibration.log_weights(matrix).sum(axis=1) * self._rescoring
        for (match, verdict, _), plain in zip(judged, (matrix["significance"] + weights).tolist(), strict=True):
            self._firsts.add(verdict.score, plain, match.decoy, verdict.q_value)
            self._note(match, verdict, plain, stands=True)
            if match.second and verdict.second:
                self._seconds.add(
                    verdict.second.score, verdict.second.score, match.second.decoy, verdict.second.q_value
                )
                self._note(match.second, verdict.second, verdict.second.score, stands=False)
        self._firsts.refresh()
        self._seconds.refresh()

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
        self.model, self._training = Model(model.calibration, model.rescorer, weakref.ref(self)), False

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

    def _scores(self, match: Match, rt_s: float | None) -> tuple[float, float]:
        """The match's score and its significance."""
        self._rt_s = rt_s
        row = self._examples.add(match, self._examples.count if rt_s is None else rt_s)
        significance = row[_SIGNIFICANCE]
        if not self._rescoring:
            return significance, significance
        weights = self.model.calibration.log_weights_of(row, match.proforma)
        row += weights
        weighted = significance + sum(weights)
        score = self.model.rescorer.score_of(row) if self.model.rescorer else weighted
        return (score, weighted) if math.isfinite(score + weighted) else (significance, significance)

    def _judge(self, competition: OnlineFdr, match: Match, score: float, significance: float) -> Verdict:
        verdict = competition.judge(score, significance, match.decoy)
        self._note(match, verdict, significance, stands=competition is self._firsts)
        return verdict

    def _note(self, match: Match, verdict: Verdict, significance: float, stands: bool) -> None:
        if verdict.q_value <= self._settings.fdr:
            self._passed.add(match, verdict.score, significance, stands and verdict.accepted)

    def _job(self) -> Training:
        return Training(
            *self._examples.snapshot(), self._settings.rescoring, self.model.rescorer, self._fewest_examples
        )

    def _infer(self) -> tuple[int, list[PeptideId], list[ProteinGroup]]:
        # Inference takes time in proportion to the peptides, so it waits for a share of that many new spectra.
        passed = self._passed
        if self._inferred is None or 8 * (passed.spectra - self._inferred[0]) > len(passed):
            wrong_targets = self._firsts.wrong_targets + self._seconds.wrong_targets * self._settings.chimeric
            self._inferred = passed.spectra, *infer(passed, wrong_targets, self._proteome, self._settings)
        return self._inferred


def _is_due(count: int, count_at_last_fit: int) -> bool:
    return count - count_at_last_fit >= min(count_at_last_fit // 2, _LATEST)
