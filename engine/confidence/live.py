"""Confidence while a run goes on: a verdict for each match at once, and learning in the background."""

import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pepstream.engine.arrays import Bools, Doubles
from pepstream.engine.confidence.calibration import Calibration, confident
from pepstream.engine.confidence.inference import PeptideId, ProteinGroup, infer, peptide_key
from pepstream.engine.confidence.live_peptides import LivePeptides
from pepstream.engine.confidence.matrix import FIRST, FeatureMatrix, ion_kind, near_tie
from pepstream.engine.confidence.online_fdr import RULES, OnlineFdr
from pepstream.engine.confidence.rescoring import Rescorer, squash
from pepstream.engine.confidence.retention import Retention
from pepstream.engine.confidence.training_set import Examples, TrainingSet, matrix_of
from pepstream.engine.database.proteome import Protein
from pepstream.engine.results import Match, Result, Verdict, further_psms
from pepstream.engine.settings import Settings

_SOONEST, _LATEST = 32, 2000  # matches between two trainings; within these bounds, half as many as there were
_LATEST_S = 60.0  # a slow instrument's drift is followed by the clock

_Kernels = tuple[Callable[..., Any], object, object]  # the kernel, and its models of first and of further matches


def compile_judge() -> None:
    """Load the compiled code that `LiveConfidence.judge` needs, so that no scan has to wait for it."""
    _kernels(Model())


@dataclass(frozen=True, slots=True)
class Model:
    """What has been learned from the matches so far."""

    calibration: Calibration = field(default_factory=Calibration)
    rescorer: Rescorer | None = None
    further_calibration: Calibration = field(default_factory=Calibration)  # this and the next are for further matches
    further_rescorer: Rescorer | None = None  # without one, they are scored like first matches
    _run: "weakref.ref[LiveConfidence] | None" = field(default=None, repr=False, compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.calibration, self.rescorer, self.further_calibration, self.further_rescorer)

    def for_next_run(self) -> "Model":
        """What holds for the instrument, and not just for this run."""
        return Model(rescorer=self.rescorer, further_rescorer=self.further_rescorer)

    @property
    def peptides(self) -> list[PeptideId]:
        """Those of the run that has adopted this model."""
        return run.peptides if self._run and (run := self._run()) else []

    @property
    def proteins(self) -> list[ProteinGroup]:
        """Those of the run that has adopted this model."""
        return run.proteins if self._run and (run := self._run()) else []


@dataclass(frozen=True, slots=True)
class _Lesson:
    """A sample of one competition's matches."""

    examples: Examples
    fallback: Rescorer | None  # serves if no score can be learned from `fewest_examples`
    fewest_examples: float

    def rescorer(self, matrix: FeatureMatrix, calibration: Calibration, rescoring: str) -> Rescorer | None:
        if rescoring == "none":
            return self.fallback
        weights = calibration.log_weights(matrix)
        features, plain = squash(matrix.rows, weights), matrix["significance"] + weights.sum(axis=1)
        rescorer = Rescorer.fit(features, plain, matrix.decoy, matrix.family, rescoring == "neural")
        return rescorer if rescorer and rescorer.examples >= self.fewest_examples else self.fallback


@dataclass(frozen=True, slots=True)
class Training:
    """A job for any thread or process: call it to learn a model from a sample of a run's matches."""

    firsts: _Lesson
    further: _Lesson
    rescoring: str

    def __call__(self) -> Model:
        matrix, more = matrix_of(self.firsts.examples), matrix_of(self.further.examples)
        calibration = Calibration.fit(matrix, confident(matrix["significance"], matrix.decoy))
        further = calibration.for_further(more, confident(more["significance"], more.decoy))
        rescorer = self.firsts.rescorer(matrix, calibration, self.rescoring)
        return Model(calibration, rescorer, further, self.further.rescorer(more, further, self.rescoring))


class _Competition:
    """A run's first matches, or its further ones. Far more of those are wrong, so they must not hide among these."""

    def __init__(self, fdr: float, earlier: Rescorer | None) -> None:
        self.examples, self.control, self.passed = TrainingSet(), OnlineFdr(fdr), LivePeptides()
        self._fdr, self._fewest_examples = fdr, earlier.examples / 2 if earlier else 0.0

    def lesson(self, fallback: Rescorer | None) -> _Lesson:
        return _Lesson(self.examples.snapshot(), fallback, self._fewest_examples)

    def judge(
        self,
        judge: Callable[..., Any],
        scorer: object,
        match: Match,
        time: float,
        kind: int,
        counts: bool = True,
        competes: bool = True,
    ) -> Verdict:
        """A match that `counts` is learned from and may pass. If it `competes` too, it moves the later q-values."""
        state, examples, fdr, decoy = self.control.state, self.examples.examples, self._fdr, match.decoy
        if counts:
            slot, moved_to = self.examples.next_slots()
        else:
            examples, slot, moved_to = examples[:1].copy(), 0, 0
        score, significance, q_value, rule = judge(
            scorer,
            state if counts and competes else state.copy(),
            examples,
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
            kind,
        )
        if q_value <= fdr and counts:
            self.passed.add(match, score, significance, not decoy)
        return Verdict(score, q_value, q_value <= fdr and not decoy, RULES[rule])

    def recount(self, psms: Sequence[tuple[Match, Verdict]], significance: Doubles, competing: Bools) -> None:
        """Count matches that have their verdicts."""
        scores, q_values = np.array([(verdict.score, verdict.q_value) for _, verdict in psms]).T
        decoy = np.array([match.decoy for match, _ in psms])
        self.control.extend(scores[competing], significance[competing], decoy[competing], q_values[competing])
        for (match, verdict), plain in zip(psms, significance.tolist(), strict=True):
            if verdict.q_value <= self._fdr:
                self.passed.add(match, verdict.score, plain, verdict.accepted)

    def withdraw(self) -> list[Match]:
        return self.passed.withdraw(self.control.rule, self.control.cut_off)


class LiveConfidence:
    """One run's error control. Call it from one thread; the jobs from `training` may run anywhere. It can be pickled.

    A match keeps the score that it got when it came, from a model that had not seen it. So the competition needs
    no cross-validation, and nothing is scored again when a new model is adopted.
    """

    def __init__(self, settings: Settings, proteome: Mapping[str, Protein], earlier: Model | None = None) -> None:
        """`earlier` is the `model` of a run with the same settings: its rescorer serves until this run has a better."""
        self._settings, self._proteome, self._fdr = settings, proteome, settings.fdr
        self._rescoring = settings.rescoring != "none"
        model = earlier.for_next_run() if earlier and self._rescoring else Model()
        self._firsts = _Competition(settings.fdr, model.rescorer)
        self._further = _Competition(settings.fdr, model.further_rescorer)
        self._inferred: tuple[int, list[PeptideId], list[ProteinGroup]] | None = None  # first, from how many spectra
        self._rt_s: float | None = None
        self._trained_count, self._trained_rt_s, self._calibrated_count = 0, 0.0, 0
        self._training = False
        self._kernels: _Kernels | None = None  # for the present model, once a match has been judged by it
        self.adopt(model)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_inferred": None, "_kernels": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.adopt(self.model)  # a job that was out will not come back to this copy

    def judge(self, match: Match, rt_s: float | None, settled: bool = True) -> Verdict:
        """The verdict on the run's next match, among those so far, with those on its further matches.

        Unless they are `settled`, these count for nothing: a fuller search will replace them.
        """
        judge, scorer, _ = self._kernels or self._load_kernels()
        firsts, self._rt_s = self._firsts, rt_s
        verdict = firsts.judge(judge, scorer, match, firsts.examples.count if rt_s is None else rt_s, FIRST)
        if match.second:
            verdict.second = self.judge_further(match.second, rt_s, settled)
        return verdict

    def judge_further(self, match: Match, rt_s: float | None, settled: bool = True) -> Verdict:
        """The verdict on a scan's best further match, with those on the ones that follow it.

        Repeats of a peptide that has passed do not compete, or wrong new peptides would hide among them.
        """
        judge, _, scorer = self._kernels or self._load_kernels()
        time = self._firsts.examples.count if rt_s is None else rt_s
        verdict = self._further.judge(judge, scorer, match, time, ion_kind(match), settled, self._is_new(match))
        if match.second:
            verdict.second = self.judge_further(match.second, rt_s, settled)
        return verdict

    def restore(self, results: Iterable[Result]) -> None:
        """Take in the next stretch of a stored run. Its verdicts stand. After the last, train with `now`."""
        judged = [(each.match, each.verdict, each.scan.rt_s) for each in results if each.match and each.verdict]
        if not judged:
            return
        examples, self._rt_s = self._firsts.examples, judged[-1][2]
        times = [place if rt_s is None else rt_s for place, (_, _, rt_s) in enumerate(judged, examples.count)]
        firsts = [(match, verdict) for match, verdict, _ in judged]
        timed = [(psm, time) for first, time in zip(firsts, times, strict=True) for psm in further_psms(*first)]
        matrix = FeatureMatrix.of([match for match, _ in firsts], times)
        more = FeatureMatrix.of([match for (match, _), _ in timed], [time for _, time in timed], further=True)
        examples.extend(matrix)
        self._further.examples.extend(more)
        if _is_due(examples.count, self._calibrated_count):  # the E-values' weights are not stored
            self._calibrated_count = examples.count
            self.adopt(replace(self._job(), rescoring="none")())
        new = self._new_further(firsts)
        self._firsts.recount(firsts, self._weighted(matrix, self.model.calibration), np.ones(len(firsts), bool))
        if timed:
            self._further.recount([psm for psm, _ in timed], self._weighted(more, self.model.further_calibration), new)

    def training(self, now: bool = False) -> Training | None:
        """A job whose model is for `adopt`, if one is due and none is out. With `now`, anything new makes one due."""
        count = self._firsts.examples.count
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
        self.model = replace(model, _run=weakref.ref(self))
        self._training, self._kernels = False, None

    def withdrawn(self) -> list[Match]:
        """The best match, without features or ranking, of each peptide that was accepted and has ceased to be.

        Each is given once. If there are very many, the rest come with the next calls.
        """
        firsts, further = self._firsts, self._further
        matches = [match for match in firsts.withdraw() if not further.passed.stands(match)]
        if further.passed.spectra:
            matches += [match for match in further.withdraw() if not firsts.passed.stands(match)]
        return matches

    @property
    def rule(self) -> str:
        return self._firsts.control.rule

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

    def _is_new(self, match: Match) -> bool:
        return match not in self._firsts.passed and match not in self._further.passed

    def _new_further(self, firsts: Sequence[tuple[Match, Verdict]]) -> Bools:
        """For each further match of scans that are not counted yet, whether its peptide was new when it came."""
        new, passed = [], set()
        for first in firsts:
            for rank, (match, verdict) in enumerate((first, *further_psms(*first))):
                key = peptide_key(match)
                if rank:
                    new.append(key not in passed and self._is_new(match))
                if verdict.q_value <= self._fdr:
                    passed.add(key)
        return np.array(new, bool)

    def _retention(self) -> Retention | None:
        retention = self.model.calibration.retention
        return retention if retention and retention.predictive and self._rt_s is not None else None

    def _load_kernels(self) -> _Kernels:
        self._kernels = _kernels(self.model if self._rescoring else self.model.for_next_run())
        return self._kernels

    def _weighted(self, matrix: FeatureMatrix, calibration: Calibration) -> Doubles:
        significance: Doubles = matrix["significance"] + calibration.log_weights(matrix).sum(axis=1) * self._rescoring
        return significance

    def _job(self) -> Training:
        firsts, further = self._firsts.lesson(self.model.rescorer), self._further.lesson(self.model.further_rescorer)
        return Training(firsts, further, self._settings.rescoring)

    def _infer(self) -> tuple[int, list[PeptideId], list[ProteinGroup]]:
        # Inference takes time in proportion to the peptides, so it waits for a share of that many new spectra.
        firsts, further = self._firsts, self._further
        spectra = firsts.passed.spectra + further.passed.spectra
        if self._inferred is None or 8 * (spectra - self._inferred[0]) > len(firsts.passed) + len(further.passed):
            wrong_targets = firsts.control.wrong_targets + further.control.wrong_targets * bool(further.examples.count)
            best_psms = firsts.passed.best_psms(self._settings.enzyme, further.passed)
            self._inferred = spectra, *infer(best_psms, wrong_targets, self._proteome, self._fdr)
        return self._inferred


def _kernels(model: Model) -> _Kernels:
    from pepstream.engine.confidence import kernel  # processes that only restore, train or finalize do without numba

    further = kernel.scorer_of(model.further_calibration, model.further_rescorer or model.rescorer)
    return kernel.compiled(), kernel.scorer_of(model.calibration, model.rescorer), further


def _is_due(count: int, count_at_last_fit: int) -> bool:
    return count - count_at_last_fit >= min(count_at_last_fit // 2, _LATEST)
