from dataclasses import replace

import pytest

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA
from pepstream.engine.feedback.lists import WHOLE_RUN, RunLists, joined
from pepstream.engine.quantities.amounts import PrecursorAmount
from pepstream.engine.results import Decision
from tests.engine.feedback.steering import A1, A2, A3, ALPHA, B1, BETA, SHARED, match, mz, result


def peak(peptide, apex_s, fwhm_s=10.0, area=1.0, charge=2):
    return PrecursorAmount(peptide, charge, peptide, (ALPHA,), area, apex_s, fwhm_s, 9, None)


def told(action, peptide, start_s, end_s, policy, protein=None, ppm_off=0.0):
    return Decision(
        action, mz(peptide) * (1 + ppm_off * 1e-6), 2, 6, start_s, end_s, f"{policy}: why", peptide, protein
    )


def windows(rows, peptide):
    own = [row for row in rows if abs(row.mz - mz(peptide)) < 0.005]
    return [(pytest.approx(row.rt_start_s), pytest.approx(row.rt_end_s)) for row in own]


def test_a_row_covers_the_measured_peak_and_a_margin_that_grows_with_the_time():
    results, amounts = [result(1010, match(A1))], [peak(A1, 1015)]

    assert windows(RunLists([], results, amounts, drift_s=0).rows("exclude"), A1) == [(1000, 1040)]
    assert windows(RunLists([], results, amounts).rows("exclude"), A1) == [(1000 - 10 - 60, 1040 + 10.4 + 60)]


def test_a_scan_off_the_peak_or_without_one_gets_the_runs_usual_width():
    results = [result(100, match(A1)), result(500, match(A1)), result(300, match(A2))]
    rows = RunLists([], results, [peak(A1, 100)], drift_s=5).rows("exclude")

    assert (windows(rows, A1), windows(rows, A2)) == ([(80, 130), (475, 525)], [(275, 325)])


def test_an_accepted_peptides_poor_scans_show_where_else_it_elutes_if_they_have_its_mass():
    results = [result(100, match(A1)), result(300, match(A1), 0.05), result(500, replace(match(A1), ppm=18), 0.05)]

    assert windows(RunLists([], results, drift_s=0).rows("exclude"), A1) == [(70, 130), (270, 330)]


def test_only_final_verdicts_count_those_on_further_peptides_too():
    rejected = result(100, match(A1, second=match(A2)), 0.5)
    rejected.verdict.second = result(0, match(A2)).verdict
    live = [told("exclude", A1, 100, 130, "exclude"), told("exclude", B1, 100, 130, "close-out", BETA)]

    assert {row.peptide for row in RunLists(live, [rejected]).rows("exclude")} == {A2}
    assert {row.peptide for row in RunLists(live).rows("exclude")} == {A1, B1}  # where there are no final verdicts
    assert not RunLists([], [result(100, match(A2))], rejected=[A2]).rows("exclude")


def test_rows_have_the_runs_mass_offset_and_the_seen_ions_come_first():
    results = [result(100, replace(match(each), ppm=20.0)) for each in (A1, A3)]
    rows = RunLists([], results, [peak(A1, 100, area=1), peak(A3, 100, area=9)]).rows("exclude")

    best = [row.mz / (1 + 20e-6) for row in sorted(rows, key=lambda row: -row.priority)]
    second_isotope = ISOTOPE_STEP_DA / 2
    assert best[:5] == pytest.approx(
        [mz(A3), mz(A1), mz(A3) + second_isotope, mz(A1) + second_isotope, mz(A3, 3)], rel=1e-8
    )


def test_other_policies_exclusions_stay_unless_released():
    decisions = [told("exclude", each, 100, 130, "mine") for each in (A1, A2)] + [told("release", A2, 0, 0, "mine")]
    rows = RunLists(decisions, [], drift_s=5).rows("exclude")

    assert (windows(rows, A1), windows(rows, A2)) == ([(65, 165)], [])


def test_a_target_keeps_all_its_windows_and_one_that_was_found_is_listed_where_it_eluted():
    decisions = [told("include", A1, 1800 + 30 * n, 1830 + 30 * n, "include", ppm_off=n / 2) for n in range(8)]
    decisions += [told("include", A2, 0, 900, "include"), told("release", A2, 0, 900, "include")]
    rows = RunLists(decisions, [result(600, match(A2))], [peak(A2, 600)], drift_s=0).rows("include")

    assert (windows(rows, A1), windows(rows, A2)) == ([(1780, 2060)], [(585, 625)])


def test_no_exclusion_hides_a_target_that_is_still_missing():
    isomer = A1[::-1]
    lists = RunLists([told("include", isomer, 0, 900, "include")], [result(100, match(A1)), result(100, match(A2))])

    assert not windows(lists.rows("exclude"), A1) and windows(lists.rows("exclude"), A2)


def test_identified_peptides_are_targets_at_their_strongest_charge_and_can_be_chosen_by_protein():
    results = [result(100, match(each)) for each in (A3, B1, SHARED)] + [result(101, match(A3, 3))]
    results[-1].scan.faims_v, results[-1].scan.ion_mobility = -65, 0.8
    lists = RunLists([], results, [peak(A3, 102, area=1), peak(A3, 103, area=5, charge=3)])

    (row,) = [row for row in lists.rows("identified") if row.peptide == A3]
    assert (row.action, row.mz, row.apex_s, row.faims_v, row.ion_mobility) == ("include", mz(A3, 3), 103, -65, 0.8)
    assert {row.peptide for row in lists.rows("identified", {BETA})} == {B1, SHARED}


def test_a_run_without_times_gives_rows_for_the_whole_method():
    lists = RunLists([told("include", A2, 0, 30, "include")], [result(None, match(A1))], timed=False)

    assert windows(lists.rows("exclude"), A1) == windows(lists.rows("include"), A2) == [WHOLE_RUN]


def test_runs_are_joined_where_an_ions_windows_overlap():
    runs = [RunLists([], [result(rt_s, match(A1))], drift_s=0).rows("identified") for rt_s in (100, 500, 150)]

    assert windows(joined(row for rows in runs for row in rows), A1) == [(70, 180), (470, 530)]
