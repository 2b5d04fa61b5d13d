"""Judging one live match in one compiled call. Nothing else in this package needs numba.

It is the twin of what the other modules do for a whole table of matches, and tests hold the two equal. Between two
scans the processor's caches go cold, and the same steps take several times as long in Python.
"""

import math
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from pepstream.engine.arrays import Floats
from pepstream.engine.compiled.kernels import Record, Records, kernel, record_type, step, unchecked
from pepstream.engine.confidence.calibration import OUTLIERS, WEIGHTS, Calibration, closeness
from pepstream.engine.confidence.matrix import BLIND, COLUMN, COLUMNS, significance_of
from pepstream.engine.confidence.network import HIDDEN_UNITS
from pepstream.engine.confidence.online_fdr import A_HUNDREDTH, A_TENTH, BINS, P_VALUES, OnlineFdr, bin_of
from pepstream.engine.confidence.qvalues import count_wrong_targets
from pepstream.engine.confidence.rescoring import INPUTS, UNITS, USED, Rescorer
from pepstream.engine.confidence.retention import DAMPING, KIND_OF_LETTER, OXIDATION, PHOSPHATE, RESIDUE_KINDS
from pepstream.engine.confidence.training_set import TrainingSet
from pepstream.engine.confidence.trend import MOST_KNOTS, Trend
from pepstream.engine.results import FEATURE_NAMES

_LONGEST_STALE = 256  # matches between two refreshes of the q-values
_MOST_KINDS = 128  # far more than there are isotope errors, missed cleavages, ends and counts of modifications
_FEATURES, _COLUMNS, _USED = len(FEATURE_NAMES), len(COLUMNS), USED.size
_PRECURSOR_FIT, _RETENTION_FIT, _KIND_FIT = map(INPUTS.index, WEIGHTS)
_SIGNIFICANCE, _LENGTH, _PPM, _TIME = (COLUMN[name] for name in ("significance", "length", "ppm", "time"))
_ION_KIND = COLUMN["ion_kind"]
_C, _K, _R, _H, _OXIDISED, _PHOSPHORYLATED = KIND_OF_LETTER[list(b"CKRHop")].tolist()
_OXIDATION, _PHOSPHATE = (np.array(list(label.encode()), np.uint8) for label in (OXIDATION, PHOSPHATE))
_BRACKET = ord("[")

# numba's cache does not notice a change to a constant or a step in another file, but does to an argument's type.
_STAMP = zlib.crc32(repr(INPUTS).encode() + b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))
_TREND = np.dtype([("knots", "i8"), ("slope", "f8"), ("times", "f8", MOST_KNOTS), ("values", "f8", MOST_KNOTS)])
_SCORER = record_type(
    [
        *((name, "?") for name in ("rescored", "neural", f"confidence_{_STAMP:x}")),
        *((name, "f8") for name in ("error_ppm", "precursor_gain", "retention_error", "retention_gain", "bias")),
        ("kinds", "i8"),
        ("inputs", "f8", len(INPUTS)),  # this and the next two are scratch
        ("features", "f8", _USED),
        ("composition", "i4", RESIDUE_KINDS + 1),
        ("weights", "f8", _USED),
        ("coefficients", "f8", RESIDUE_KINDS),
        ("offset_ppm", _TREND),
        ("gradient", _TREND),
        ("kind_table", "f8", (_MOST_KINDS, 3)),  # a column, a value in it, and its log weight
        ("inner", "f8", (HIDDEN_UNITS, _USED)),
        ("thresholds", "f8", HIDDEN_UNITS),
        ("outer", "f8", HIDDEN_UNITS),
    ]
)

Judgement = tuple[float, float, float, int]  # score, weighted significance, q-value, place in RULES

_bin_of, _closeness, _count_wrong_targets = step(bin_of), step(closeness), step(count_wrong_targets)
_significance_of = step(significance_of)


def scorer_of(calibration: Calibration, rescorer: Rescorer | None) -> Records:
    """A model as the record that the kernels read."""
    scorers = np.zeros(1, _SCORER)
    scorer = scorers[0]
    if calibration.offset_ppm:
        _put_trend(scorer["offset_ppm"], calibration.offset_ppm)
        scorer["error_ppm"], scorer["precursor_gain"] = calibration.error_ppm, calibration.precursor_gain
    if retention := calibration.retention:
        _put_trend(scorer["gradient"], retention.gradient)
        scorer["coefficients"], scorer["retention_error"] = retention.coefficients, retention.error
        scorer["retention_gain"] = calibration.retention_gain
    if kinds := [(column, *entry) for column, table in calibration.kinds for entry in table.items()][:_MOST_KINDS]:
        scorer["kinds"], scorer["kind_table"][: len(kinds)] = len(kinds), kinds
    if rescorer:
        scorer["rescored"], scorer["weights"], scorer["bias"] = True, rescorer.weights, rescorer.bias
        if network := rescorer.network:
            scorer["neural"], scorer["inner"] = True, network.inner.T
            scorer["thresholds"], scorer["outer"] = network.thresholds, network.outer
    return scorers


@cache
def compiled() -> Callable[..., Judgement]:
    """`judge`, compiled or loaded from numba's cache."""
    records = scorer_of(Calibration(), None), OnlineFdr(0.01).state
    any_stride = np.zeros(4, np.float32)[::2]
    match = any_stride, b"", 0.0, 0.0, 0.0, 0.0, 0, 0, 0, 0, 0.0, 0.0, False, 0
    return unchecked(judge, *records, TrainingSet().examples, 0, 0, *match)


def _put_trend(record: Record, trend: Trend) -> None:
    knots = record["knots"] = len(trend.times)
    record["slope"], record["times"][:knots], record["values"][:knots] = trend.slope, trend.times, trend.values


def _brief_kernel(function: Any) -> Any:
    """It keeps the GIL: to win that back from another thread can take far longer than the call."""
    dispatcher: Any = kernel(function)
    dispatcher.targetoptions["nogil"] = False
    return dispatcher


@_brief_kernel
def judge(
    scorers: Records,
    competitions: Records,
    examples: Records,
    slot: int,
    moved_to: int,
    features: Floats,
    proforma: bytes,
    evalue: float,
    xcorr: float,
    delta_cn: float,
    near_tie: float,
    candidates: int,
    missed_cleavages: int,
    charge: int,
    isotope: int,
    ppm: float,
    time: float,
    decoy: bool,
    ion_kind: int,
) -> Judgement:
    """Score a match, enter it in the competition, and write it to `examples[slot]`."""
    scorer: Record = scorers[0]
    if moved_to != slot:
        examples[moved_to] = examples[slot]
    example: Record = examples[slot]
    inputs, composition = scorer.inputs, scorer.composition
    length = _count_residues(proforma, scorer)
    excess_charge = charge - 1 - composition[_K] - composition[_R] - composition[_H]
    properties = (
        _significance_of(evalue),
        xcorr,
        delta_cn,
        near_tie,
        float(length),
        math.log1p(candidates),
        float(missed_cleavages),
        float(composition[_C]),
        float(charge),
        float(max(excess_charge, 0)),
        float(max(-excess_charge, 0)),
        float(isotope),
        ppm,
        time,
        1.0 if decoy else 0.0,
        float(ion_kind),
    )
    for column in range(_FEATURES):
        inputs[column] = features[column] if len(features) >= _FEATURES else 0.0
    for column in range(_FEATURES, _COLUMNS):
        inputs[column] = properties[column - _FEATURES]
    for column in range(_COLUMNS):
        example.columns[column] = inputs[column]
    for kind in range(RESIDUE_KINDS):
        example.composition[kind] = composition[kind]

    significance = inputs[_SIGNIFICANCE] + _weigh(scorer)
    score = _rescore(scorer) if scorer.rescored else significance
    if not math.isfinite(score + significance):
        score = significance = inputs[_SIGNIFICANCE]
    return _compete(competitions[0], score, significance, decoy)


@step
def _count_residues(proforma: bytes, scorer: Record) -> int:
    """As `compositions`. Returns the peptide's length."""
    composition, length = scorer.composition, 0
    for kind in range(RESIDUE_KINDS + 1):
        composition[kind] = 0
    for place in range(len(proforma)):
        letter = proforma[place]
        composition[KIND_OF_LETTER[letter]] += 1
        length += 65 <= letter <= 90  # A to Z
        if letter == _BRACKET:
            composition[_OXIDISED] += _starts_with(proforma, place, _OXIDATION)
            composition[_PHOSPHORYLATED] += _starts_with(proforma, place, _PHOSPHATE)
    return length


@step
def _starts_with(text: bytes, start: int, label: Any) -> bool:
    same = 0
    while same < len(label) and start + same < len(text) and text[start + same] == label[same]:
        same += 1
    return same == len(label)


@step
def _trend_at(trend: Record, time: float) -> float:
    """As `Trend.at`."""
    times, values, after = trend.times, trend.values, trend.knots
    while after > 0 and time < times[after - 1]:
        after -= 1
    if after == 0 or after == trend.knots:
        end = max(after - 1, 0)
        return float(values[end] + trend.slope * (time - times[end]))
    share = (time - times[after - 1]) / (times[after] - times[after - 1])
    return float(values[after - 1] + share * (values[after] - values[after - 1]))


@step
def _weigh(scorer: Record) -> float:
    """As `Calibration.log_weights`. Adds the WEIGHTS to the inputs, and returns their sum."""
    inputs = scorer.inputs
    precursor = retention = kinds = 0.0
    if scorer.offset_ppm.knots and inputs[_ION_KIND] != BLIND:
        deviation = (inputs[_PPM] - _trend_at(scorer.offset_ppm, inputs[_TIME])) / scorer.error_ppm
        precursor = math.log10(OUTLIERS + scorer.precursor_gain * _closeness(deviation))
    if scorer.gradient.knots:
        hydrophobicity = 0.0
        for kind in range(RESIDUE_KINDS):
            hydrophobicity += scorer.composition[kind] * scorer.coefficients[kind]
        hydrophobicity *= 1 - DAMPING * math.log(inputs[_LENGTH])
        deviation = (hydrophobicity - _trend_at(scorer.gradient, inputs[_TIME])) / scorer.retention_error
        retention = math.log10(OUTLIERS + scorer.retention_gain * _closeness(deviation))
    for row in range(scorer.kinds):
        if inputs[int(scorer.kind_table[row, 0])] == scorer.kind_table[row, 1]:
            kinds += scorer.kind_table[row, 2]
    inputs[_PRECURSOR_FIT], inputs[_RETENTION_FIT], inputs[_KIND_FIT] = precursor, retention, kinds
    return precursor + retention + kinds


@step
def _rescore(scorer: Record) -> float:
    """As `Rescorer.score` of the squashed inputs."""
    features, score = scorer.features, scorer.bias
    for i in range(_USED):
        features[i] = math.asinh(scorer.inputs[USED[i]] / UNITS[i])
        score += features[i] * scorer.weights[i]
    for unit in range(HIDDEN_UNITS if scorer.neural else 0):
        total = scorer.thresholds[unit]
        for i in range(_USED):
            total += features[i] * scorer.inner[unit, i]
        score += math.tanh(total) * scorer.outer[unit]
    return float(score)


@step
def _compete(competition: Record, score: float, significance: float, decoy: bool) -> Judgement:
    """Read a match's q-value off the matches before it, and then count it."""
    if competition.count >= competition.refresh_at:
        _refresh(competition)
        competition.refresh_at = competition.count + min(1 + competition.count // 12, _LONGEST_STALE)
    side, by_score, by_significance = int(decoy), _bin_of(score), _bin_of(significance)
    q_value = competition.q_values[by_score if competition.rule else by_significance]
    competition.by_score[side, by_score] += 1
    competition.by_significance[side, by_significance] += 1
    competition.passed[side] += q_value <= competition.fdr
    competition.count += 1
    if decoy and q_value <= 3 * competition.fdr:  # a decoy near the cut-off counts at once
        competition.refresh_at = 0
    return score, significance, q_value, competition.rule


@step
def _refresh(competition: Record) -> None:
    """As `OnlineFdr.refresh`."""
    fdr, q_values, plain = competition.fdr, competition.q_values, competition.by_significance
    caution = max(1.0, (competition.passed[1] - 1) / (fdr * max(competition.passed[0], 1 / fdr))) ** 4
    decoys = under_a_tenth = under_a_hundredth = 0
    for place in range(BINS):
        decoys += plain[1, place]
        under_a_tenth += plain[1, place] * (place <= A_TENTH)
        under_a_hundredth += plain[1, place] * (place <= A_HUNDREDTH)
    competition.wrong_targets = _count_wrong_targets(decoys, under_a_tenth, under_a_hundredth)
    for competing in (1, 0):
        counts = competition.by_score if competing else plain
        targets, decoys, lowest = 1, 0, 1.0
        for place in range(BINS):
            targets, decoys = targets + counts[0, place], decoys + counts[1, place]
            expected = caution * competition.wrong_targets * P_VALUES[place]
            q_values[place] = (caution * decoys + 1 if competing else max(expected, decoys)) / targets
        for place in range(BINS - 1, -1, -1):
            q_values[place] = lowest = min(lowest, q_values[place])
        competition.rule = competing
        if lowest <= fdr:
            return
