import json
from dataclasses import replace
from functools import cache

import pytest

from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.confidence.final import Report
from pepstream.engine.errors import InputError
from pepstream.engine.quality.verdicts import QualityOptions, RunMeasures, RunVerdict, baseline_of, measure_run
from tests.engine.quality import staged
from tests.engine.quality.staged import Queue

measured = cache(staged.measured)
NO_REPORT = Report([], [], [], [], "evalue")


def settled(**options):
    queue = Queue(**options)
    for _ in range(5):
        assert queue.add(measured()).verdict == "pass"
    return queue


def alert(kind, active, rt_s):
    return {"at": 0.0, "kind": kind, "active": active, "message": f"{kind} happened.", "rt_s": rt_s}


def test_measures_hold_what_was_put_in():
    figures = measured(peptides=100, ppm=2.0, fwhm_s=9.0).figures

    expected = {"peptides": 100, "psms": 100, "ms2": 200, "mass_error_ppm": 2, "peak_width_s": 9, "signal": 1e8}
    assert {key: figures[key] for key in expected} == pytest.approx(expected, rel=0.01)
    assert (figures["ms1_injection_ms"], figures["ms2_injection_ms"]) == (10, 30)


def test_measures_do_not_depend_on_the_order_of_the_scans():
    by_level = sorted(staged.run(), key=lambda result: result.scan.level)

    assert measure_run(by_level, NO_REPORT) == measure_run(staged.run(), NO_REPORT)


def test_measures_and_verdicts_pass_through_json():
    verdict = settled().add(measured(peptides=64))

    for kind, value in (RunMeasures, measured()), (RunMeasures, measure_run([], NO_REPORT)), (RunVerdict, verdict):
        assert kind.from_dict(json.loads(json.dumps(value.to_dict(), allow_nan=False))) == value
    with pytest.raises(InputError, match="version 2"):
        RunMeasures.from_dict({"version": 2})


@pytest.mark.parametrize(
    ("changes", "verdict", "figure", "advice"),
    [
        ({"peptides": 64}, "fail", "peptides", "vial"),
        ({"peptides": 150}, "warn", "peptides", "vial"),
        ({"signal": 0.1}, "fail", "signal", "source"),
        ({"signal": 0.1}, "fail", "reference_area_percent", "source"),
        ({"ppm": -5.0}, "warn", "mass_error_ppm", "calibrate"),
        ({"ppm": 9.0}, "fail", "mass_error_ppm", "calibrate"),
        ({"fwhm_s": 13.0}, "fail", "peak_width_s", "column"),
        ({"late_s": 30.0}, "fail", "retention_shift_s", "leak"),
        ({"sample": "W"}, "fail", "references_found_percent", "vial"),
    ],
    ids=str,
)
def test_a_qc_run_is_held_against_its_baseline(changes, verdict, figure, advice):
    judged = settled().add(measured(**changes))

    assert (judged.verdict, judged.points[figure].verdict) == (verdict, verdict)
    assert advice in judged.reasons[0]


def test_a_better_run_passes():
    assert settled().add(measured(signal=5.0, fwhm_s=4.0)).verdict == "pass"


def test_fixed_limits_need_no_baseline():
    judged = Queue(min_peptides=150, max_mass_error_ppm=3).add(measured(peptides=140, ppm=-4.0))

    assert judged.verdict == "fail"
    assert judged.reasons[0].startswith("Peptides: 140; it fails below 150. Check")
    assert judged.reasons[1].startswith("Mass error: -4.0 ppm; it fails below -3.0 ppm. Check")


def test_a_fixed_limit_that_cannot_be_checked_is_named():
    judged = Queue(max_peak_width_s=10).add(measured(quantities=False))

    assert (judged.verdict, "could not be measured" in judged.reasons[0]) == ("warn", True)


def test_a_first_run_says_that_it_had_no_baseline_and_an_empty_one_never_becomes_one():
    queue = Queue()

    assert queue.add(measured(peptides=0)).verdict == "fail"
    assert "no baseline yet" in queue.add(measured()).reasons[0]
    assert baseline_of(queue.history, "short").runs == ("run1",)


def test_one_odd_run_does_not_spoil_a_baseline():
    queue = Queue()
    queue.add(measured(peptides=90, late_s=60.0, ppm=9.0))

    assert [queue.add(measured()).verdict for _ in range(6)] == ["pass"] * 6
    assert queue.add(measured(peptides=120)).verdict == "fail"


def test_a_slow_decline_is_warned_of_and_then_fails_as_the_baseline_does_not_follow_it():
    queue = settled()
    judged = [queue.add(measured(fwhm_s=8 * 1.008**day)) for day in range(40)]

    verdicts = [each.verdict for each in judged]
    outside = next(day for day, each in enumerate(judged) if 8 * 1.008**day > each.points["peak_width_s"].warn_high)
    assert verdicts == sorted(verdicts, key=["pass", "warn", "fail"].index)
    assert verdicts.index("warn") < outside
    assert verdicts.index("fail") == outside + 2


def test_each_method_has_its_own_baseline_and_a_note_starts_another():
    queue = settled()

    assert queue.add(measured(peptides=64), method="other").verdict == "pass"
    assert queue.add(measured(late_s=40.0)).verdict == "fail"
    queue.start_new_baseline()
    assert [queue.add(measured(late_s=40.0)).verdict for _ in range(5)] == ["pass"] * 5
    assert queue.add(measured()).verdict == "fail"


def test_pinned_runs_are_the_baseline_whatever_their_verdicts():
    queue = settled()
    queue.add(measured(peptides=64), pinned=True)

    judged = queue.add(measured(peptides=64))

    assert (judged.verdict, judged.baseline) == ("pass", ["run5"])


@pytest.mark.parametrize(
    ("changes", "verdict", "source"),
    [
        ({"peptides": 0}, "pass", None),
        ({"peptides": 54, "contaminant": True, "sample": "Y"}, "pass", None),
        ({"peptides": 54, "protein": "sp|P04264|K2C1_HUMAN"}, "pass", None),
        ({"peptides": 54, "protein": "sp|TRYP_PIG|"}, "pass", None),
        ({"peptides": 54, "signal": 0.05}, "fail", "run1"),
        ({"peptides": 54, "quantities": False}, "fail", "run1"),
        ({"peptides": 15, "signal": 0.001}, "warn", "run1"),
        ({"peptides": 5, "signal": 0.001}, "pass", None),
        ({"peptides": 5, "signal": 0.05}, "warn", "run1"),
        ({"peptides": 5, "quantities": False}, "warn", "run1"),
        ({"peptides": 15, "sample": "Y"}, "warn", None),
    ],
    ids=str,
)
def test_a_blank_names_the_latest_run_that_had_its_peptides(changes, verdict, source):
    queue = Queue()
    for sample in "AAW":
        queue.add(measured(sample=sample), "sample")

    judged = queue.add(measured(**changes), "blank")

    assert (judged.verdict, judged.carried_over_from) == (verdict, source)
    assert source is None or f"carry-over from {source}" in judged.reasons[0]


@pytest.mark.parametrize(
    ("alerts", "verdict"),
    [
        ([], "pass"),
        ([("service_lagging", True, 50)], "pass"),
        ([("poor_digestion", True, 50)], "warn"),
        ([("spray_lost", True, 50), ("spray_lost", False, 60)], "warn"),
        (
            [("spray_lost", True, 50), ("spray_lost", False, 60), ("spray_lost", True, 90), ("spray_lost", False, 100)],
            "fail",
        ),
        ([("spray_lost", True, 290)], "fail"),
        ([("acquisition_stopped", True, 299)], "fail"),
    ],
    ids=str,
)
def test_a_sample_is_judged_by_its_alerts(alerts, verdict):
    assert Queue().add(measured(), "sample", [alert(*each) for each in alerts]).verdict == verdict


@pytest.mark.parametrize(("peptides", "verdict"), [(0, "fail"), (4, "warn"), (20, "pass")])
def test_a_sample_with_hardly_a_peptide_does_not_pass(peptides, verdict):
    assert Queue().add(measured(peptides=peptides), "sample").verdict == verdict


def test_silence_after_a_run_of_the_usual_length_is_only_a_warning():
    assert settled().add(measured(), "sample", [alert("acquisition_stopped", True, 299)]).verdict == "warn"


def test_a_sample_after_a_failed_qc_run_is_in_doubt_until_one_passes():
    queue = settled()
    queue.add(measured(peptides=64))

    judged = queue.add(measured(), "sample")
    queue.add(measured())

    assert (judged.verdict, "run5" in judged.reasons[0]) == ("warn", True)
    assert queue.add(measured(), "sample").verdict == "pass"


@pytest.mark.parametrize("sample_type", ["qc", "blank", "sample"])
def test_a_run_without_scans_fails(sample_type):
    assert settled().add(measure_run([], NO_REPORT), sample_type).verdict == "fail"


def test_an_unread_file_in_the_history_is_passed_over():
    queue = settled()
    queue.runs[-1] = replace(queue.runs[-1], measures=None, verdict="fail")

    assert queue.add(measured()).verdict == queue.add(measured(peptides=0), "blank").verdict == "pass"


def test_a_wrong_option_is_named():
    with pytest.raises(InputError, match="did you mean min-peptides"):
        QualityOptions.parse({"min-peptide": 5})


def test_a_standard_that_is_listed_as_a_contaminant_has_references_and_is_carried_over():
    albumin = {"contaminant": True, "protein": "sp|ALBU_BOVIN|"}
    queue = Queue()
    for _ in range(5):
        queue.add(measured(**albumin))

    late = queue.add(measured(late_s=60, **albumin))
    blank = queue.add(measured(peptides=20, signal=0.05, **albumin), "blank")

    assert late.points["retention_shift_s"].value == pytest.approx(60)
    assert (blank.verdict, blank.carried_over_from) == ("fail", "run5")


@pytest.mark.parametrize(
    ("count", "ppm", "late_s", "verdict"),
    [(12, 2, 3, "fail"), (5, 2, 3, "warn"), (3, 2, 3, "pass"), (12, 25, 3, "pass"), (12, 2, 60, "pass")],
)
def test_carry_over_that_only_ms1_shows_is_told_by_mass_and_time(count, ppm, late_s, verdict):
    queue, source = Queue(), measured()
    queue.add(source, "sample")
    ions = tuple(
        (mz_of(Peptide.parse(name).mass_da, 2) * (1 + ppm * 1e-6), 2, rt_s + late_s, area / 20)
        for name, (rt_s, area) in list(source.precursors.items())[:count]
    )

    blank = replace(measured(peptides=0), ions=ions)
    judged = queue.add(RunMeasures.from_dict(json.loads(json.dumps(blank.to_dict()))), "blank")

    assert judged.verdict == verdict
    assert (
        verdict == "pass"
        or f"({count} by their mass and time alone): carry-over from run0, at 5.00%" in judged.reasons[0]
    )
