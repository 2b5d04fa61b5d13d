"""Confidence while a run goes on: a verdict for each match at once, and learning in the background."""

import heapq
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.confidence.calibration import Calibration, confident
from pepstream.engine.confidence.inference import BestPsms, PeptideId, ProteinGroup, infer, keep_best, peptide_key
from pepstream.engine.confidence.matrix import COLUMN, FeatureMatrix, significance_of
from pepstream.engine.confidence.online_fdr import OnlineFdr
from pepstream.engine.confidence.qvalues import EVALUE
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
    peptides: list[PeptideId] = field(default_factory=list)
    proteins: list[ProteinGroup] = field(default_factory=list)


class LiveConfidence:
    """One run's error control. Call it from one thread; only the jobs from `training` may run on another.

    A match keeps the score that it got when it came, from a model that had not seen it. So the competition needs
    no cross-validation, and nothing is scored again when a new model is adopted.
    """

    def __init__(self, settings: Settings, proteome: Mapping[str, Protein], earlier: Model | None = None) -> None:
        """`earlier` is the `model` of a run with the same settings: its rescorer serves until this run has a better."""
        self._settings, self._proteome = settings, proteome
        self._rescoring = settings.rescoring != "none"
        self.model = Model(rescorer=earlier.rescorer if earlier and self._rescoring else None)
        self._earlier = self.model.rescorer
        self._examples = TrainingSet()
        self._firsts, self._seconds = OnlineFdr(settings.fdr), OnlineFdr(settings.fdr)
        self._best_psms: BestPsms = {}  # targets and decoys that passed when they came
        self._standing: set[tuple[str, bool]] = set()  # accepted peptides that are not withdrawn
        self._weakest: list[tuple[float, tuple[str, bool]]] = []  # a heap of those
        self._weakest_rule = EVALUE
        self._rt_s: float | None = None
        self._trained_count, self._trained_rt_s, self._training = 0, 0.0, False
        self._unsurveyed = 0

    def judge(self, match: Match, rt_s: float | None) -> Verdict:
        verdict = self._judge(self._firsts, match, *self._scores(match, rt_s))
        if match.second:
            significance = significance_of(match.second)
            verdict.second = self._judge(self._seconds, match.second, significance, significance)
        return verdict

    def restore(self, results: Iterable[Result]) -> None:
        """Take up a run again from its stored results, in order. Their verdicts stand."""
        judged = [(each.match, each.verdict, each.scan.rt_s) for each in results if each.match and each.verdict]
        times = [place if rt_s is None else rt_s for place, (_, _, rt_s) in enumerate(judged)]
        for (match, _, self._rt_s), time in zip(judged, times, strict=True):
            self._examples.add(match, time)
        self.model = replace(self.model, calibration=self._learn(*self._examples.snapshot())[0])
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
        if job := self.training(now=True):
            self.adopt(job())

    def training(self, now: bool = False) -> Callable[[], Model] | None:
        """A job whose outcome is for `adopt`, if one is due and none is out. With `now`, anything new makes one due."""
        new = self._examples.count - self._trained_count
        if self._training or new < (1 if now else _SOONEST):
            return None
        late = self._rt_s is not None and self._rt_s - self._trained_rt_s >= _LATEST_S
        if not (now or late or new >= min(self._trained_count // 2, _LATEST)):
            return None
        self._training, self._trained_count, self._trained_rt_s = True, self._examples.count, self._rt_s or 0.0
        snapshot, model, best_psms = self._examples.snapshot(), self.model, None
        wrong_targets = self._firsts.wrong_targets + self._seconds.wrong_targets * self._settings.chimeric
        # Inference takes time in proportion to the peptides, so it waits for a share of that many new matches.
        if self._unsurveyed and (now or 8 * self._unsurveyed >= len(self._best_psms)):
            best_psms, self._unsurveyed = list(self._best_psms.values()), 0

        def job() -> Model:
            calibration, rescorer = self._learn(*snapshot)
            if rescorer is None or (self._earlier and 2 * rescorer.examples < self._earlier.examples):
                rescorer = model.rescorer
            if best_psms is None:
                return Model(calibration, rescorer, model.peptides, model.proteins)
            return Model(calibration, rescorer, *infer(best_psms, wrong_targets, self._proteome, self._settings))

        return job

    def adopt(self, model: Model) -> None:
        self.model, self._training = model, False

    def withdrawn(self) -> list[Match]:
        """The best match of each peptide that was accepted, and since the last call has ceased to be."""
        if self._weakest_rule != self.rule:
            self._weakest_rule = self.rule
            self._weakest = sorted((self._strength(key), key) for key in self._standing)
        matches = []
        while self._weakest and self._firsts.q_value(self._weakest[0][0], self._weakest[0][0]) > self._settings.fdr:
            strength, key = heapq.heappop(self._weakest)
            if self._strength(key) > strength:  # a better spectrum has come since
                heapq.heappush(self._weakest, (self._strength(key), key))
            else:
                self._standing.remove(key)
                matches.append(self._best_psms[key].match)
        return matches

    @property
    def rule(self) -> str:
        return self._firsts.rule

    @property
    def peptides(self) -> list[PeptideId]:
        return self.model.peptides

    @property
    def proteins(self) -> list[ProteinGroup]:
        return self.model.proteins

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
        if verdict.q_value > self._settings.fdr:
            return
        keep_best(self._best_psms, match, verdict.score, significance, passed=True)
        self._unsurveyed += 1
        if stands and verdict.accepted and (key := peptide_key(match)) not in self._standing:
            self._standing.add(key)
            heapq.heappush(self._weakest, (self._strength(key), key))

    def _strength(self, key: tuple[str, bool]) -> float:
        best = self._best_psms[key]
        return best.significance if self._weakest_rule == EVALUE else best.score

    def _learn(self, rows: Doubles, proformas: Sequence[str]) -> tuple[Calibration, Rescorer | None]:
        matrix = FeatureMatrix.from_rows(rows, proformas)
        calibration = Calibration.fit(matrix, confident(matrix))
        if not self._rescoring:
            return calibration, None
        weights = calibration.log_weights(matrix)
        features, plain = squash(np.hstack([matrix.rows, weights])), matrix["significance"] + weights.sum(axis=1)
        neural = self._settings.rescoring == "neural"
        return calibration, Rescorer.fit(features, plain, matrix.decoy, matrix.family, neural)
