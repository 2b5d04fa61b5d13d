import pytest

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.policies.drift import Drift
from pepstream.engine.results import Result
from tests.engine.feedback.steering import (
    A1,
    A2,
    A3,
    A4,
    ALPHA,
    B1,
    B2,
    B3,
    BETA,
    SHARED,
    Steered,
    match,
    mz,
    plan,
    result,
)

TIMES_S = {A1: 100, A2: 100, A3: 200, A4: 400, B1: 100, B2: 200, B3: 200, SHARED: 200}
TMT = "[+229.1629]"


def only(policy, **options):
    return {"exclude": False, policy: options}


def test_an_identified_peptide_is_excluded_in_its_other_charges_and_isotopes():
    run = Steered({})
    first, *_ = run.identify(100, A3)

    assert (first.mz, first.charge, first.peptide, first.protein) == (pytest.approx(mz(A3)), 2, A3, ALPHA)
    assert run.excluded(A3, 129) and run.excluded(A3, 129, charge=3) and not run.excluded(A3, 131)
    assert run.tables.is_excluded(mz(A3) + ISOTOPE_STEP_DA / 2, 2, 110)


def test_a_peptide_is_excluded_once_and_a_doubtful_one_never():
    run = Steered({})

    assert run.identify(100, A1) and not run.identify(101, A1)
    assert not run.ms2(102, match(A2), q_value=0.05)
    assert run.identify(200, A1)


def test_an_exclusion_lasts_while_the_ion_is_in_the_ms1_scans():
    run = Steered({})
    run.ms1(99)
    run.identify(100, A1, A2)
    run.ms1(128, {mz(A1): 500, mz(A2): 50})

    assert run.excluded(A1, 150) and not run.excluded(A2, 150)


def test_a_withdrawn_peptide_is_released():
    run = Steered({})
    run.identify(100, A1, A2)

    assert {each.action for each in run.withdraw(105, A1)} == {"release"}
    assert run.excluded(A2, 110) and not run.excluded(A1, 110)


def closed(table=None, **keys):
    run = Steered(table or only("close-out"), times_s=TIMES_S, **keys)
    run.identify(100, A1, A2)
    return run


def test_close_out_excludes_other_peptides_at_their_predicted_times_and_corrected_masses():
    run = closed(offset_ppm=8.0)
    rows = run.ms1(175)

    assert {row.peptide for row in rows} == {A3}  # A4 is not due, and BETA needs the shared one
    assert rows[0].mz == pytest.approx(mz(A3, rows[0].charge) * (1 + 8e-6), abs=1e-6)
    assert (rows[0].rt_start_s, rows[0].rt_end_s) == (175, 225)
    assert {row.peptide for row in run.ms1(380)} == {A4}


def test_one_peptide_closes_nothing():
    run = Steered(only("close-out"), times_s=TIMES_S)
    run.identify(100, A1, A1, SHARED)

    assert not run.ms1(190)


def test_a_shared_peptide_is_excluded_once_all_its_proteins_are_closed():
    run = Steered(only("close-out"), times_s=TIMES_S | {B2: 100})
    run.identify(100, A1, A2, B1, B2)
    run.ms1(190)

    assert run.excluded(SHARED, 200)


def test_close_out_is_released_with_its_evidence_and_comes_back_with_it():
    run = closed()
    run.ms1(190)
    run.withdraw(192, A2)
    assert not run.excluded(A3, 200)

    run.confidence.times_s = TIMES_S | {A2: 194, A1: 100}
    run.identify(194, A2)
    run.ms1(196)
    assert run.excluded(A3, 200)


def test_close_out_follows_a_model_that_changes_its_mind():
    run = closed()
    run.ms1(190)
    run.confidence.model, run.confidence.times_s = "new", TIMES_S | {A3: 240}
    run.ms1(222)

    assert run.excluded(A3, 260)


def test_close_out_keeps_to_its_number_of_rows():
    run = Steered(only("close-out", rows=1), times_s=TIMES_S | {A4: 200})
    run.identify(100, A1, A2)

    assert len({row.peptide for row in run.ms1(190) + run.ms1(192)}) == 1


def test_a_burst_is_left_for_later_and_comes_in_slices(monkeypatch):
    monkeypatch.setattr("pepstream.engine.feedback.controller._SLICE", 1)
    run = closed()
    scan = Result(0, run.results[0].scan)
    scan.scan.rt_s = 190

    assert run.analysis.judge([scan]) == [[]]
    slices = []
    while run.analysis.pending:
        slices.append(len(run.analysis.later()))
    assert max(slices) == 1 and sum(slices) > 1


@pytest.mark.parametrize("wanted", [ALPHA, A3, f"mz,charge\n{mz(A3) + 0.001},2"])
def test_nothing_wanted_is_excluded(tmp_path, wanted):
    (tmp_path / "targets.txt").write_text(wanted)
    run = closed({"close-out": True, "include": {"targets": "targets.txt"}}, folder=tmp_path)
    run.ms1(190)

    assert run.included(A3, 200) and not run.tables.exclusion.covers(mz(A3), 2, 200)


def test_a_second_peptide_is_sought_until_one_is_found():
    run = Steered(only("second-peptide"), times_s=TIMES_S)
    run.identify(100, B1)
    run.ms1(190)
    assert run.included(B2, 200) and run.included(B3, 200) and not run.included(SHARED, 200)

    run.identify(198, B2)
    run.ms1(200)
    assert not run.included(B3, 201)


def test_targets_follow_the_drift_and_are_released_when_found(tmp_path):
    (tmp_path / "t.csv").write_text(f"peptide,rt_s\n{A1},100\n{A2},105\n{B1},110\n{B2},200\n")
    run = Steered(only("include", targets="t.csv", seconds=10), tmp_path)
    run.ms1(50)
    assert run.included(A1, 51)  # nothing is known of the drift yet

    for rt_s, peptide in ((160, A1), (165, A2), (170, B1)):
        run.identify(rt_s, peptide)
    for rt_s in range(171, 300, 2):
        run.ms1(rt_s)
        assert not run.included(A1, rt_s)
        if rt_s in (215, 259, 299):
            assert run.included(B2, rt_s) == (rt_s == 259)


def test_a_target_is_sought_again_when_its_identification_is_withdrawn(tmp_path):
    (tmp_path / "t.txt").write_text(A1)
    run = Steered(only("include", targets="t.txt"), tmp_path)
    run.ms1(10)
    run.identify(12, A1)
    assert not run.included(A1, 13)

    run.withdraw(14, A1)
    assert run.included(A1, 15)


def test_releasing_a_target_leaves_its_exclusion_standing(tmp_path):
    (tmp_path / "t.txt").write_text(A1)
    run = Steered({"include": {"targets": "t.txt"}}, tmp_path)
    run.ms1(10)
    run.identify(12, A1)

    assert run.excluded(A1, 13)


def test_a_target_protein_is_left_when_it_has_enough_peptides(tmp_path):
    (tmp_path / "t.txt").write_text("BETA_TEST")
    run = Steered(only("include", targets="t.txt", peptides=2), tmp_path)
    run.identify(10, B1)
    assert run.included(B3, 11)

    run.identify(12, B2)
    assert not run.included(B3, 13)


@pytest.mark.parametrize("decoy", [False, True])
def test_a_near_miss_is_retried_once_if_its_ion_has_grown(decoy):
    run = Steered(only("retry"))
    run.ms1(99, {mz(A1): 100, mz(A2): 100})
    for peptide in (A1, A2):
        assert not run.ms2(100, match(peptide, decoy=decoy), q_value=0.05)
    (row,) = run.ms1(103, {mz(A1): 300, mz(A2): 20})
    assert (row.action, row.mz, row.reason[:6]) == ("include", mz(A1), "retry:")

    run.ms2(104, match(A1, decoy=decoy), q_value=0.05)
    assert not run.ms1(108, {mz(A1): 900})


def test_a_hopeless_match_and_one_of_a_known_protein_are_not_retried():
    run = Steered(only("retry"))
    run.identify(90, A1, A2)

    assert not run.ms2(100, match(B1), q_value=0.6) and not run.ms2(100, match(A3), q_value=0.05)
    assert run.ms2(100, match(B2), q_value=0.05)


@pytest.mark.parametrize(("probability", "retried"), [(0.55, True), (0.95, False)])
def test_an_ambiguous_phosphosite_is_retried_in_spite_of_its_exclusion(probability, retried):
    form, run = "FES[+79.9663]NFNTQATNR", Steered({"retry": True})
    run.ms2(100, match(form, sites=((3, "Phospho", probability), (7, "Phospho", 1 - probability))))

    assert run.excluded(form, 101) != retried and run.excluded(form, 110)


def labelled(sequence):
    form = f"{TMT}-{sequence.replace('K', 'K' + TMT)}"
    peptide = Peptide.parse(form)
    return match(form), peptide.fragment_mz("b").tolist(), peptide.fragment_mz("y").tolist()


def test_ms3_notches_are_the_tallest_matched_ions_that_carry_a_label():
    run, (found, b, y) = Steered(only("ms3", notches=2), preset="tmt"), labelled(B1)  # ends in R: y has no label
    (request,) = run.ms2(100, found, peaks={b[0]: 900, b[2]: 50, b[3]: 10, b[6]: 70, y[5]: 800, 777.7: 999})

    assert (request.action, request.notches) == ("ms3", (b[2], b[6]))  # b1 is too small to be specific


def test_ms3_needs_a_confident_match_and_stops_when_a_protein_has_enough():
    run = Steered(only("ms3", peptides=2), preset="tmt")

    def asks(sequence, q_value=0.0):
        found, _, y = labelled(sequence)
        return bool(run.ms2(100, found, q_value, dict.fromkeys(y, 10)))

    assert [asks(A1, 0.05), asks(A1), asks(A1), asks(A3), asks(A4)] == [False, True, False, True, False]
    run.restart()
    assert not asks(A4)
    run.withdraw(110, A1)
    assert asks(A4)


def test_earlier_runs_excludes_earlier_peptides_aligned_by_landmarks():
    ladder = [f"{'G' * n}K" for n in range(10, 60)]
    earlier = [("first", result(100.0 + 4 * n, match(peptide))) for n, peptide in enumerate(ladder)]
    run = Steered(only("earlier-runs"), earlier=earlier)
    free = []
    for rt_s in range(340):  # everything comes 40 s later
        run.ms1(rt_s)
        if rt_s >= 140 and rt_s % 4 == 0:
            peptide = ladder[(rt_s - 140) // 4]
            if not run.excluded(peptide, rt_s):
                free += [peptide]
                run.identify(rt_s, peptide)

    assert free == ladder[4::5]
    last = next(row for row in run.decisions if row.peptide == ladder[-2])
    assert 310 < last.rt_start_s < 332 < last.rt_end_s < 370


def test_earlier_runs_puts_several_runs_on_one_clock_and_feeds_close_out():
    earlier = [("a", result(100, match(A1))), ("b", result(130, match(A1))), ("b", result(150, match(A2)))]
    table = {"carry-over": {"largest-drift-seconds": 0}, "close-out": True}
    run = Steered(table, earlier=earlier, times_s=TIMES_S)
    run.ms1(110)
    run.ms1(190)

    assert next(row.rt_end_s for row in run.decisions if row.peptide == A2) == 120 + 25
    assert run.excluded(A3, 200)


def test_earlier_runs_passes_over_strong_ions_that_were_left_unidentified():
    misses = {A2: (0.8, 9000), A3: (0.8, 10), B1: (0.05, 9000)}  # q-value and intensity
    earlier = [result(100, match(A1)), *(result(101, match(p), q, intensity=i) for p, (q, i) in misses.items())]
    run = Steered(only("earlier-runs", unidentified=0.5), earlier=[("first", each) for each in earlier])
    run.ms1(95)

    assert [run.excluded(peptide, 101) for peptide in misses] == [True, False, False]
    run.restart()
    assert not run.ms1(97)


def test_drift_outvotes_a_false_landmark():
    drift = Drift(100)
    for expected_s, observed_s in ((10, 40), (90, 41), (12, 42), (13, 43)):
        drift.add(expected_s, observed_s)

    assert drift.shifts_s(42) == pytest.approx((30, 30), abs=0.1)


def test_a_restored_run_repeats_nothing_and_can_still_release():
    run = closed({"close-out": True})
    run.identify(189, B1)
    run.ms1(191)
    run.restart()

    assert not run.identify(193, B1) + run.ms1(195)
    run.withdraw(197, A1)
    assert not run.excluded(A3, 200) and run.excluded(B1, 200)


def test_the_digest_gives_masses_with_fixed_modifications_and_knows_shared_peptides():
    setup = plan({}, preset="tmt").setup

    assert setup.digest.mass_da("ACDK") == pytest.approx(Peptide.with_fixed("ACDK", setup.settings.fixed_mod).mass_da)
    assert sorted(setup.digest.holders(SHARED)) == [ALPHA, BETA]
    assert setup.digest.holders(A1 + A2) == [ALPHA]


def test_earlier_runs_in_a_run_that_begins_late_excludes_only_what_is_still_to_come():
    earlier = [result(1, match(A1)), *(result(2 + n / 10, match(A2), 0.9) for n in range(3000)), result(500, match(A3))]
    run = Steered(only("earlier-runs"), earlier=[("first", each) for each in earlier])

    assert {row.peptide for row in run.ms1(490)} == {A3}


def test_an_ms3_that_is_withheld_as_stale_leaves_its_proteins_quota():
    run = Steered(only("ms3", peptides=1), preset="tmt")
    found, _, y = labelled(A1)
    run.present_s = 110

    assert not run.ms2(100, found, peaks=dict.fromkeys(y, 10))
    assert run.ms2(109, found, peaks=dict.fromkeys(y, 10))
    assert not run.ms2(109.5, found, peaks=dict.fromkeys(y, 10))


@pytest.mark.parametrize("names", [["earlier-runs"], ["carry-over"], ["earlier-runs", "carry-over"]])
def test_earlier_runs_has_another_name_and_goes_by_the_one_that_is_given(names):
    run = Steered(dict.fromkeys(names, True), earlier=[("first", result(100, match(A1)))])

    assert {row.reason for row in run.ms1(90)} == {f"{names[0]}: identified in an earlier run"}
    assert plan(dict.fromkeys(names, True)).carries_over and not plan({}).carries_over
    with pytest.raises(InputError, match="give only one"):
        plan({"earlier-runs": {"ppm": 5}, "carry-over": True})
