import math
from dataclasses import replace

import numpy as np
import pytest

from pepstream.engine.confidence.final import finalize
from pepstream.engine.confidence.matrix import FeatureMatrix
from pepstream.engine.confidence.network import Network
from pepstream.engine.settings import Settings
from tests.engine.confidence.synthetic import false_share, match, run


def count(report):
    return sum(verdict.accepted for verdict in report.verdicts)


@pytest.fixture(scope="module")
def psms():
    return run(6000, right_share=0.4)


@pytest.mark.parametrize("rescoring", ["linear", "neural"])
def test_rescoring_accepts_more_at_the_same_error_rate(psms, rescoring):
    plain = finalize(psms, {}, Settings.parse({"rescoring": "none"}))

    report = finalize(psms, {}, Settings.parse({"rescoring": rescoring}))

    assert count(report) > 2 * count(plain)
    assert false_share([psm.match for psm in psms], report.verdicts) < 0.015
    assert false_share(report.peptides, report.peptides) < 0.015
    assert false_share(report.proteins, report.proteins) < 0.02
    assert (report.rule, report.notes) == ("target-decoy", [])


@pytest.mark.parametrize("rescoring", ["linear", "neural"])
def test_the_outcome_does_not_depend_on_the_order_given(rescoring):
    psms, settings = run(400, name="a") + run(400, seed=1, name="b"), Settings.parse({"rescoring": rescoring})

    forward, backward = finalize(psms, {}, settings), finalize(psms[::-1], {}, settings)

    assert forward == replace(backward, verdicts=backward.verdicts[::-1])


def test_repeated_spectra_of_wrong_peptides_are_not_learned_by_heart():
    wrong = run(150, right_share=0, seed=1)
    psms = [replace(psm, seq=seq) for seq, psm in enumerate(run(400, right_share=1) + wrong * 20, 1)]

    scores = np.array([each.score for each in finalize(psms, {}, Settings.parse({"rescoring": "neural"})).verdicts])

    scores, decoy = scores[400:550], np.array([psm.match.decoy for psm in wrong])
    assert (scores[~decoy, None] > scores[decoy]).mean() == pytest.approx(0.5, abs=0.1)


def test_all_forms_of_a_peptide_and_its_decoy_share_a_fold():
    oxidised = replace(match("SAMPLER"), proforma="[+229.1629]-SAM[+15.9949]PLER")
    matches = [match("SAMPLER"), oxidised, match("SAMPIER"), match("ELPMASR", decoy=True), match("SAMPLEK")]

    family = FeatureMatrix.of(matches, range(5)).family

    assert (family == family[0]).tolist() == [True, True, True, True, False]


def test_a_sample_of_noise_seldom_gives_anything():
    assert sum(count(finalize(run(300, right_share=0, seed=seed), {}, Settings())) for seed in range(20)) <= 2


def test_a_small_sample_falls_back_on_evalues_and_says_so():
    report = finalize(run(25, strength=6), {}, Settings())

    assert count(report) >= 5
    assert {verdict.rule for verdict in report.verdicts} == {"evalue"}
    assert "Too little data to learn a score" in report.notes[0]
    assert "PSMs, peptides, proteins rest on E-values" in report.notes[1]


def test_no_matches_give_an_empty_report():
    report = finalize([], {}, Settings())

    assert (report.verdicts, report.peptides, report.proteins, report.notes) == ([], [], [], [])


def test_matches_with_odd_numbers_or_no_features_do_no_harm():
    psms = run(600)
    psms[0].match.features[:] = math.nan
    psms[1].match.features = np.empty(0, np.float32)
    psms[2].match.evalue, psms[3].match.evalue, psms[4].match.evalue = 0.0, math.inf, math.nan
    psms[5].rt_s = None

    report = finalize(psms, {}, Settings())

    assert count(report) > 200
    assert all(math.isfinite(verdict.score) for verdict in report.verdicts)


def test_second_peptides_do_not_hide_among_the_first():
    psms = run(2000, right_share=0.9)
    for psm, other in zip(psms, run(2000, right_share=0, seed=1), strict=True):
        psm.match.second = other.match

    report = finalize(psms, {}, Settings())

    assert count(report) > 1700
    assert sum(verdict.second.accepted for verdict in report.verdicts) <= 1


def test_the_network_learns_what_no_linear_score_can():
    features = np.random.default_rng(0).normal(size=(4000, 2))
    right = features[:, 0] * features[:, 1] > 0

    network = Network.fit(features[:3000], right[:3000], np.ones(3000), np.zeros(3000))

    assert ((network.score(features[3000:]) > 0) == right[3000:]).mean() > 0.9
