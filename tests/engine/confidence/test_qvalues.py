import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepstream.engine.confidence.online_fdr import OnlineFdr, bin_of
from pepstream.engine.confidence.qvalues import competition_q_values, control, evalue_q_values, wrong_targets_among

# Whole quarters, so that there are many ties and each lies on the edge of one of the live bins.
MATCHES = st.lists(st.tuples(st.integers(-8, 40).map(lambda n: n / 4), st.booleans()), max_size=60)


def arrays(matches):
    return np.array([score for score, _ in matches], float), np.array([decoy for _, decoy in matches], bool)


def by_definition(matches, score):
    def fdr(threshold):
        passing = [decoy for other, decoy in matches if other >= threshold]
        return min(1, (sum(passing) + 1) / max(len(passing) - sum(passing), 1))

    return min(fdr(threshold) for threshold, _ in matches if threshold <= score)


def test_competition_on_a_case_done_by_hand():
    scores = np.array([9, 8, 7, 6, 5, 5, 4, 3, 2.0])
    decoy = np.array([0, 0, 0, 0, 0, 1, 0, 1, 1], bool)

    assert competition_q_values(scores, decoy) == pytest.approx([1 / 4] * 4 + [2 / 6] * 3 + [3 / 6, 4 / 6])


@given(MATCHES)
def test_competition_follows_its_definition(matches):
    expected = [by_definition(matches, score) for score, _ in matches]

    assert competition_q_values(*arrays(matches)) == pytest.approx(expected)


@given(MATCHES, st.randoms(use_true_random=False))
@pytest.mark.parametrize("rule", [competition_q_values, lambda scores, decoy: evalue_q_values(scores, decoy, 20)])
def test_q_values_fall_with_the_score_whatever_the_order(rule, matches, random):
    scores, decoy = arrays(matches)
    order = random.sample(range(len(matches)), len(matches))

    q_values = rule(scores, decoy)

    assert ((q_values >= 0) & (q_values <= 1)).all()
    assert (q_values[:, None] <= q_values)[scores[:, None] >= scores].all()
    assert (rule(scores[order], decoy[order]) == q_values[order]).all()


@given(MATCHES, st.integers(-8, 40).map(lambda n: n / 4))
def test_the_live_q_value_is_the_one_among_the_matches_so_far(matches, score):
    matches = [(11.0, False), (11.0, False), *matches]
    competition = OnlineFdr(fdr=0.5)
    scores, decoy = arrays(matches)
    competition.extend(scores, scores, decoy, np.ones(len(matches)))

    assert competition.rule == "target-decoy"
    q_value = competition.state["q_values"][0, bin_of(score)]
    assert q_value == pytest.approx(by_definition([*matches, (score, False)], score))


def test_benjamini_hochberg_on_a_case_done_by_hand():
    q_values = evalue_q_values(np.array([6.0, 5, 4]), np.zeros(3, bool), wrong_targets=30)

    assert q_values == pytest.approx([30e-6 / 1, 30e-5 / 2, 30e-4 / 3], rel=1e-3)


def test_a_decoy_overrules_the_evalues():
    q_values = evalue_q_values(np.array([9.0, 8, 7, 6]), np.array([0, 1, 0, 0], bool), wrong_targets=1)

    assert q_values[1:] == pytest.approx([1 / 3] * 3)


def test_evalues_that_flatter_the_decoys_are_marked_down():
    honest, decoy = -np.log10(np.random.default_rng(0).exponential(size=2000)), np.ones(2000, bool)

    assert wrong_targets_among(honest, decoy) == 2 * 2001
    assert wrong_targets_among(honest + 1, decoy) == pytest.approx(20_000, rel=0.3)


@pytest.mark.parametrize(("targets", "rule"), [(99, "evalue"), (100, "target-decoy")])
def test_competition_takes_over_once_it_can_accept(targets, rule):
    scores = np.full(targets, 5.0)

    outcome = control(scores, scores, np.zeros(targets, bool), wrong_targets=1, fdr=0.01)

    assert outcome.rule == rule
    assert (outcome.q_values <= 0.01).all()
