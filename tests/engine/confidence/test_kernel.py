"""The compiled judge against the code for tables, whose twin it is."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from pepstream.engine.confidence.live import LiveConfidence
from pepstream.engine.confidence.matrix import FeatureMatrix
from pepstream.engine.confidence.online_fdr import bin_of
from pepstream.engine.confidence.rescoring import squash
from pepstream.engine.confidence.training_set import TrainingSet, matrix_of
from pepstream.engine.settings import Settings
from tests.engine.confidence.synthetic import match, run, stream

LABELS = {"M": "M[+15.9949]", "S": "S[+79.9663]", "C": "C[+57.0215]", "L": "I"}


def varied(psms):
    """With every property of a match in play."""
    rng = np.random.default_rng(0)
    for psm in psms:
        found, kind = psm.match, int(rng.integers(4))
        if kind:
            found.peptide = found.peptide.replace("L", "I").replace("Q", "R")
            found.proforma = "[+229.1629]-" * (kind == 1) + found.peptide.translate(str.maketrans(LABELS))
        found.charge, found.isotope, found.missed_cleavages = rng.integers([1, -1, 0], [6, 3, 3]).tolist()
        found.xcorr, found.delta_cn, found.candidates = 1 + rng.random(), rng.random(), int(rng.integers(10_000))
        rival = found.proforma if kind == 2 else "SAMPLER"
        found.ranking = (found.proforma, found.xcorr, "P"), (rival, found.xcorr - rng.random() / 4, "P")
    return psms


@pytest.mark.parametrize("rescoring", ["linear", "neural"])
def test_a_match_is_kept_and_scored_alone_as_in_a_table(rescoring):
    confidence, later = LiveConfidence(Settings.parse({"rescoring": rescoring}), {}), varied(run(500, seed=1))
    stream(confidence, varied(run(700)))
    later[0].match.features = np.empty(0, np.float32)  # as in the scoring of 1994
    later[1].match.features = np.repeat(later[1].match.features, 2)[::2]
    model, matrix = confidence.model, FeatureMatrix.of([psm.match for psm in later], [psm.rt_s for psm in later])

    scores = [confidence.judge(psm.match, psm.rt_s).score for psm in later]

    weights = model.calibration.log_weights(matrix)
    assert weights.std(axis=0).all() and (model.rescorer.network is not None) == (rescoring == "neural")
    assert scores == pytest.approx(model.rescorer.score(squash(matrix.rows, weights)), abs=1e-9)
    kept = matrix_of(confidence._firsts.examples.snapshot()[700:])
    assert (kept.rows == matrix.rows.astype(np.float32)).all() and (kept.composition == matrix.composition).all()


def test_a_long_run_leaves_the_same_examples_one_by_one_as_in_a_table():
    confidence, expected, found = LiveConfidence(Settings(), {}), TrainingSet(), match("SAMPLER")
    expected.extend(FeatureMatrix.of([found] * 12_000, range(12_000)))

    for _ in range(12_000):
        confidence.judge(found, None)

    assert (confidence._firsts.examples.snapshot() == expected.snapshot()).all()


@pytest.mark.parametrize(("right_share", "rules"), [(0.6, 2), (0.02, 1)])
def test_the_q_values_are_refreshed_as_numpy_does_it(right_share, rules):
    confidence, seen = LiveConfidence(Settings.parse({"rescoring": "none"}), {}), set()
    flattered = [replace(psm.match, evalue=psm.match.evalue / 1000) for psm in run(100, right_share=0, seed=1)]
    for found in [psm.match for psm in run(900, right_share)] + flattered:
        confidence._firsts.control.state["refresh_at"] = 0
        expected = copy.deepcopy(confidence._firsts.control)
        expected.refresh()

        verdict = confidence.judge(found, None)

        assert np.allclose(confidence._firsts.control.state["q_values"], expected.state["q_values"], rtol=1e-12, atol=0)
        assert (verdict.rule, confidence._firsts.control.wrong_targets) == (expected.rule, expected.wrong_targets)
        assert verdict.q_value == pytest.approx(expected.state["q_values"][0, bin_of(verdict.score)])
        seen.add(verdict.rule)
    assert len(seen) == rules


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_match_with_a_number_that_is_not_finite_is_scored_by_its_evalue(value):
    confidence = LiveConfidence(Settings(), {})
    stream(confidence, run(500))
    odd = match("SAMPLER", 1e-9)
    odd.features[3] = value

    assert confidence.judge(odd, value).score == 9
    assert np.isfinite(confidence.training(now=True)().rescorer.weights).all()
