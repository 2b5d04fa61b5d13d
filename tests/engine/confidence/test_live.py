import io
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from pepstream.engine.confidence.calibration import Calibration, confident
from pepstream.engine.confidence.final import finalize
from pepstream.engine.confidence.live import LiveConfidence
from pepstream.engine.confidence.matrix import FeatureMatrix
from pepstream.engine.confidence.training_set import TrainingSet, matrix_of
from pepstream.engine.results import FEATURE_NAMES, Result
from pepstream.engine.scan import Scan
from pepstream.engine.settings import Settings
from tests.engine.confidence.synthetic import elution_s, false_share, match, offset_ppm, peptide, run, stream


def count(verdicts):
    return sum(verdict.accepted for verdict in verdicts)


def fresh(**settings):
    return LiveConfidence(Settings.parse(settings), {})


@pytest.fixture(scope="module")
def psms():
    return run(5000)


@pytest.fixture(scope="module")
def streamed(psms):
    confidence = fresh()
    verdicts = stream(confidence, psms)
    confidence.adopt(confidence.training(now=True)())
    return confidence, verdicts


def test_a_run_starts_on_evalues_and_moves_to_target_decoy(streamed):
    rules = [verdict.rule for verdict in streamed[1] if verdict.accepted]

    assert set(rules[:30]) == {"evalue"}
    assert set(rules[500:]) == {"target-decoy"}


def test_live_accepts_nearly_what_the_final_pass_does_and_few_wrongly(psms, streamed):
    _, verdicts = streamed

    assert count(verdicts) > 0.9 * count(finalize(psms, {}, Settings()).verdicts)
    assert false_share([psm.match for psm in psms], verdicts) < 0.015


def test_a_run_that_turns_to_noise_keeps_its_error_rate():
    rng, confidence, wrong, accepted = np.random.default_rng(0), fresh(rescoring="none"), 0, 0
    right = np.r_[rng.random(20_000) < 0.5, np.zeros(80_000, bool)]
    scores = np.where(right, rng.gamma(2, 2, right.size), -np.log10(rng.exponential(size=right.size)))
    decoy = ~right & (rng.random(right.size) < 0.5)
    for score, is_decoy, is_right in zip(scores.tolist(), decoy.tolist(), right.tolist(), strict=True):
        if confidence.judge(match("SAMPLER", 10**-score, decoy=is_decoy), None).accepted:
            wrong, accepted = wrong + (not is_right), accepted + 1

    assert wrong / accepted < 0.015


def test_the_mass_offset_is_followed_with_its_sign_and_drift(streamed):
    for rt_s in (1000, 1400, 1800):
        assert streamed[0].mass_offset_ppm(rt_s) == pytest.approx(offset_ppm(rt_s), abs=0.4)


def test_retention_times_are_learned_from_the_run(streamed):
    confidence, peptides = streamed[0], [psm.match.peptide for psm in run(300, seed=1)]

    errors_s = confidence.predict_rts_s(peptides) - [elution_s(peptide) for peptide in peptides]

    assert np.median(np.abs(errors_s)) < 12
    assert confidence.rt_error_s == pytest.approx(20, rel=0.3)
    assert confidence.predict_rt_s("SAM[+15.9949]PLER") < confidence.predict_rt_s("SAMPLER")


def test_half_a_gradient_predicts_the_other_half(psms):
    confidence, later = fresh(), [psm.match.peptide for psm in psms[2500:] if psm.match.proteins[0][0] == "R"]
    stream(confidence, psms[:2500])

    errors_s = confidence.predict_rts_s(later) - [elution_s(peptide) for peptide in later]

    assert np.median(np.abs(errors_s)) < 60


@pytest.mark.parametrize("rt_s", [lambda seq: None, lambda seq: 60.0, lambda seq: seq / 10])
def test_nothing_is_predicted_without_a_gradient(psms, rt_s):
    confidence, order = fresh(), np.random.default_rng(0).permutation(len(psms))[:600]

    verdicts = stream(confidence, [replace(psms[i], rt_s=rt_s(seq)) for seq, i in enumerate(order)])

    assert count(verdicts) > 100
    assert (confidence.predict_rt_s("SAMPLER"), confidence.rt_error_s) == (None, None)


def test_weights_average_one_over_wrong_matches(psms):
    matrix = FeatureMatrix.of([psm.match for psm in psms], [psm.rt_s for psm in psms])
    wrong = run(3000, right_share=0, seed=1)
    unseen = FeatureMatrix.of([psm.match for psm in wrong], [psm.rt_s for psm in wrong])
    calibration = Calibration.fit(matrix, confident(matrix["significance"], matrix.decoy))

    weights = calibration.log_weights(unseen)

    assert (10**weights).mean(axis=0) == pytest.approx(1, rel=0.15)


def test_peptides_and_proteins_are_known_live(streamed):
    confidence, _ = streamed

    assert count(confidence.peptides) > 2000
    assert count(confidence.proteins) > 1000
    assert false_share(confidence.proteins, confidence.proteins) < 0.02


def test_an_identification_is_withdrawn_once_when_decoys_outscore_it():
    confidence = fresh()
    assert confidence.judge(match("SAMPLER", 1e-12), 1.0).accepted
    assert confidence.judge(match("WEAKLYK", 1e-3), 2.0).accepted
    assert confidence.withdrawn() == []

    for rt_s in (3.0, 4.0, 5.0):
        confidence.judge(match("DECAYEDK", 1e-4, decoy=True), rt_s)

    (found,) = confidence.withdrawn()
    assert replace(found, features=None) == replace(match("WEAKLYK", 1e-3), features=None)
    assert confidence.withdrawn() == []


def test_only_one_job_is_out_and_it_sees_only_earlier_scans(psms):
    waiting, prompt = fresh(), fresh()
    for psm in psms[:300]:
        waiting.judge(psm.match, psm.rt_s)
        prompt.judge(psm.match, psm.rt_s)
    job, expected = waiting.training(), prompt.training()()

    for psm in psms[300:] * 2:
        waiting.judge(psm.match, psm.rt_s)

    assert waiting.training(now=True) is None
    assert (job().rescorer.weights == expected.rescorer.weights).all()


def test_an_earlier_run_hands_on_its_score_but_not_its_calibration(streamed):
    plain, laddered = match("SAMPLER"), match("SAMPLER")
    laddered.features[FEATURE_NAMES.index("b_ladder")] = 3
    helped, unhelped = LiveConfidence(Settings(), {}, earlier=streamed[0].model), fresh()

    assert helped.judge(laddered, 1.0).score > helped.judge(plain, 1.0).score + 0.5
    assert unhelped.judge(laddered, 1.0).score == unhelped.judge(plain, 1.0).score
    assert helped.mass_offset_ppm() is None


def copied(thing):
    """Through a pickle that may hold only the engine's classes and arrays."""

    class Restricted(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.startswith(("pepstream.engine.", "numpy")), f"{module}.{name}"
            return super().find_class(module, name)

    return Restricted(io.BytesIO(pickle.dumps(thing, 5))).load()


def test_a_pickled_run_goes_on_exactly_as_the_original(psms):
    original = fresh()
    stream(original, psms[:2000])

    copy = copied(original)

    assert stream(copy, psms[2000:3000]) == stream(original, psms[2000:3000])
    assert [each.peptide for each in copy.withdrawn()] == [each.peptide for each in original.withdrawn()]
    assert copy.model.peptides == original.peptides != []


def test_a_job_and_its_model_travel_without_the_run(psms):
    confidence = fresh()
    for psm in psms[:1000]:
        confidence.judge(psm.match, psm.rt_s)
    job = confidence.training()

    confidence.adopt(copied(copied(job)()))

    assert (confidence.model.rescorer.weights == job().rescorer.weights).all()
    assert len(pickle.dumps(confidence.model)) < 10_000


def test_training_and_the_final_pass_need_no_numba():
    code = "import sys, pepstream.engine.confidence.live, pepstream.engine.confidence.final; print(*sys.modules)"

    assert "numba" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()


@pytest.mark.parametrize("stretch", [3000, 250])
def test_a_restored_run_carries_on_where_it_was(psms, streamed, stretch):
    _, verdicts = streamed
    stored = [
        Result(psm.seq, Scan(2, np.empty(0), np.empty(0, np.float32), rt_s=psm.rt_s), psm.match, verdict)
        for psm, verdict in zip(psms, verdicts[:3000], strict=False)
    ]
    restored = fresh()

    for start in range(0, len(stored), stretch):
        restored.restore(stored[start : start + stretch])
        restored = copied(restored)
    restored.adopt(restored.training(now=True)())

    assert restored.rule == "target-decoy"
    assert count(restored.peptides) == pytest.approx(count(verdicts[:3000]), rel=0.03)
    agreeing = [a.accepted == b.accepted for a, b in zip(stream(restored, psms[3000:]), verdicts[3000:], strict=True)]
    assert np.mean(agreeing) > 0.98


def test_second_peptides_have_their_own_competition():
    psms = run(1500, right_share=0.9, strength=4)
    for psm, other in zip(psms, run(1500, right_share=0.1, seed=1, strength=6), strict=True):
        psm.match.second = other.match

    seconds = [verdict.second for verdict in stream(fresh(), psms)]

    assert count(seconds) > 80
    assert false_share([psm.match.second for psm in psms], seconds) < 0.03


def test_the_training_set_stays_bounded_and_spans_the_run():
    training_set = TrainingSet()
    training_set.extend(FeatureMatrix.of([match("SAMPLER")] * 60_000, range(60_000)))

    times = np.sort(matrix_of(training_set.snapshot())["time"])

    assert len(set(times)) == len(times) == 6144
    assert times[-2048:].tolist() == list(range(60_000 - 2048, 60_000))
    assert np.histogram(times[:-2048], 20)[0] == pytest.approx([4096 / 20] * 20, rel=0.2)


def test_very_many_withdrawals_come_a_few_at_a_time_and_each_once():
    confidence, rng = fresh(), np.random.default_rng(0)
    peptides = {peptide(rng) for _ in range(300)}
    for sequence in peptides:
        confidence.judge(match(sequence, 1e-6), None)
    confidence.judge(match(best := peptides.pop(), 1e-12), None)
    for _ in range(30):
        confidence.judge(match("DECAYEDK", 1e-7, decoy=True), None)

    calls = [[each.peptide for each in batch] for batch in iter(confidence.withdrawn, [])]

    assert len(calls) > 1 and best not in calls[0]
    assert sorted(each for call in calls for each in call) == sorted(peptides)


def test_repeats_do_not_hide_wrong_new_peptides_among_further_matches():
    rng, psms = np.random.default_rng(1), run(4000, seed=1)
    strong = [psm.match for psm in psms if psm.match.evalue < 1e-4]
    others = run(4000, right_share=0.3, seed=2)
    for place, psm in enumerate(psms):
        earlier = strong[: place * len(strong) // (2 * len(psms))]
        repeat = earlier and rng.random() < 0.6
        psm.match.second = replace(rng.choice(earlier) if repeat else others[place].match, second=None)
    live = fresh()
    verdicts = stream(live, psms)

    firsts = {psm.match.peptide for psm in psms}
    new = [(psm.match.second, verdict.second) for psm, verdict in zip(psms, verdicts, strict=True)]
    matches, judged = zip(*[pair for pair in new if pair[0].peptide not in firsts], strict=True)
    assert count(judged) > 100
    assert false_share(matches, judged) < 0.03

    restored = fresh()
    restored.restore(
        Result(psm.seq, Scan(2, None, None, rt_s=psm.rt_s), psm.match, verdict)
        for psm, verdict in zip(psms, verdicts, strict=True)
    )
    assert (restored._further.control.state["by_score"] == live._further.control.state["by_score"]).all()
