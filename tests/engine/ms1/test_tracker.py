import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA
from pepstream.engine.ms1.features import Features
from pepstream.engine.ms1.tracker import FeatureTracker
from pepstream.engine.scan import Scan
from tests.engine.ms1.ions import elution, envelope, gaussian_area, ms1, ms2


def tracked(*scans):
    tracker = FeatureTracker()
    for scan in scans:
        tracker.add(scan)
    return tracker


def features(scans):
    tracker = FeatureTracker()
    return Features.among(np.concatenate([tracker.add(scan) for scan in scans]))


@pytest.mark.parametrize(("mz", "charge"), [(445.12, 1), (500.25, 2), (700.7, 3), (900.45, 4), (810.2, 5), (650.3, 6)])
def test_an_envelope_is_found_once_by_its_first_peak_and_a_lone_peak_never(mz, charge):
    found = tracked(ms1(envelope(mz, charge, peaks=5) | {1200.0: 5000.0, 1200.5017: 0.0})).latest.envelopes

    assert found[["mz", "charge", "peaks"]].tolist() == [(mz, charge, 5)]
    assert found["intensity"][0] == pytest.approx(1000 * np.exp(mz * charge / 1800), rel=1e-5)


def test_a_small_peak_just_below_an_envelope_is_not_its_monoisotope():
    found = tracked(ms1(envelope(1200.6, peaks=5) | {1200.6 - ISOTOPE_STEP_DA / 2: 400.0})).latest.envelopes

    assert found["mz"].tolist() == [1200.6]


def test_an_envelope_is_followed_from_scan_to_scan():
    tracker = tracked(ms1(envelope(500.253)), ms1(envelope(500.249, height=3000) | envelope(600.3), 1))
    found = tracker.latest.envelopes

    assert found["mz"] == pytest.approx([500.25, 600.3], abs=1e-6)
    assert found["scans"].tolist() == [2, 1] and found["growth"] == pytest.approx([3, np.inf], rel=1e-4)


@pytest.mark.parametrize(("fwhm_s", "step_s"), [(8, 2.0), (8, 1.0), (8, 0.1), (3, 0.5)])
def test_a_gaussian_peak_gets_its_area_apex_and_width(fwhm_s, step_s):
    found = features(elution([(600.3, 2, 30, fwhm_s, 1e6)], step_s=step_s))

    assert found.mz == pytest.approx([600.3]) and found.apex_s == pytest.approx([30])
    assert found.area == pytest.approx([gaussian_area(600.3, 2, fwhm_s)], rel=0.005)
    assert found.fwhm_s == pytest.approx([fwhm_s], rel=0.04)


def test_two_peaks_of_one_mz_are_parted_in_the_valley():
    found = features(elution([(600.3, 2, 20, 6, 1e6), (600.3, 2, 33, 6, 3e6)]))

    assert found.apex_s == pytest.approx([20, 33]) and found.fwhm_s == pytest.approx([6, 6], rel=0.06)
    assert found.area == pytest.approx([gaussian_area(600.3, 2, 6, height) for height in (1e6, 3e6)], rel=0.02)


def test_a_missed_scan_is_bridged():
    scans = list(elution([(600.3, 2, 30, 8, 1e6)]))
    scans[26] = ms1({300.1: 5e3}, 26.0)

    assert features(scans).area == pytest.approx([gaussian_area(600.3, 2, 8)], rel=0.01)


def test_a_feature_is_known_while_it_elutes_but_has_no_width_before_it_has_fallen():
    found = tracked(*elution([(600.3, 2, 30, 8, 1e6)], seconds=31)).eluting()

    assert found.area == pytest.approx([gaussian_area(600.3, 2, 8) / 2], rel=0.01) and np.isnan(found.fwhm_s).all()


def test_a_peak_whose_rise_came_before_the_first_scan_has_no_width():
    assert np.isnan(features(elution([(600.3, 2, 1, 8, 1e6)])).fwhm_s).tolist() == [True]


def test_the_isolated_envelopes_come_strongest_first_with_the_selected_ions_monoisotope():
    selected, other = envelope(900.0, height=1000), envelope(900.9, 3, height=2000)
    tracker = tracked(ms1(selected | other | {900.7: 500.0} | envelope(905.0)))
    scan = ms2(900.0 + ISOTOPE_STEP_DA / 2, width=1.2)  # 899.9 to 901.1
    first, second = tracker.isolated(scan)

    assert (first.mz, first.charge, first.selected, second.mz, second.selected) == (900.0, 2, True, 900.9, False)
    assert (first.intensity, first.share, second.share) == pytest.approx((2500, 0.5, 0.4))
    assert tracker.preceding(scan).purity(scan) == pytest.approx(0.5)


def test_an_ms2_scan_goes_with_its_parent_or_else_the_last_scan_at_its_voltage():
    tracker = tracked(
        ms1(envelope(500.0), 0, number=1, faims_v=-45),
        ms1(envelope(500.1), 1, number=2, faims_v=-45),
        ms1(envelope(500.2), 2, number=3, faims_v=-65),
    )

    assert [each.mz for each in tracker.isolated(ms2(500, 3, faims_v=-45))] == [500.1]
    assert [each.mz for each in tracker.isolated(ms2(500, 3, faims_v=-45, parent=1))] == [500.0]
    assert not tracker.isolated(ms2(500, 3, faims_v=-85)) and not tracker.isolated(ms2(500, 90, faims_v=-45))


def test_faims_voltages_are_traced_apart():
    strong = elution([(600.3, 2, 30, 8, 1e6)], faims_v=-45)
    weak = (replace(scan, rt_s=scan.rt_s + 0.5) for scan in elution([(600.3, 2, 30, 8, 2e5)], faims_v=-65))
    found = features(scan for pair in zip(strong, weak, strict=True) for scan in pair)

    assert sorted(found.area) == pytest.approx([gaussian_area(600.3, 2, 8, height) for height in (2e5, 1e6)], rel=0.01)


def test_ions_of_one_mz_are_told_apart_by_mobility():
    slow, fast = envelope(600.3, height=1000), envelope(600.3001, height=5000)
    scans = [ms1(slow | fast, rt_s, mobilities=np.array([1.1, 0.9] * 3, np.float32)) for rt_s in (0, 1, 2)]
    tracker = tracked(*scans)
    (found,) = tracker.isolated(ms2(600.3, 2, ion_mobility=1.11))

    assert (found.mz, found.share, found.scans) == (600.3, 1, 3)
    assert tracker.eluting().mobility == pytest.approx([1.1, 0.9])


def test_a_profile_scan_is_centroided():
    mz = np.arange(600, 602, 0.002)
    heights = sum(height * np.exp(-0.5 * ((mz - centre) / 0.004) ** 2) for centre, height in envelope(600.3).items())
    (found,) = tracked(Scan(1, mz, heights.astype(np.float32), rt_s=0.0, profile=True)).isolated(ms2(600.3))

    assert found.mz == pytest.approx(600.3, abs=1e-4) and found.share == pytest.approx(1)


@pytest.mark.parametrize(
    ("scan", "words"),
    [
        (ms1(envelope(600.3, height=1e9), 30.5, polarity="negative"), "of negative polarity"),
        (ms1(envelope(600.3, height=1e9), 30.5, analyzer="ion_trap"), "ion trap"),
        (ms1({}, 30.5), "without peaks"),
        (ms1({-1.0: 5.0, 600.3: np.nan, 600.8: np.inf, 700.0: 0.0, 1e9: 5.0}, 30.5), "without peaks"),
        (ms1(envelope(600.3, height=1e9), None), "without a retention time"),
        (ms1(envelope(600.3, height=1e9), np.nan), "without a retention time"),
        (ms1(envelope(600.3, height=1e9), 25.0), "out of time order"),
    ],
)
def test_a_scan_that_cannot_be_traced_changes_no_area_and_is_reported(scan, words):
    scans = list(elution([(600.3, 2, 30, 8, 1e6)]))
    mixed = [*scans[:31], scan, *scans[31:]]
    (sentence,) = tracked(*mixed).unmeasured()

    assert features(mixed).area.tolist() == features(scans).area.tolist()
    assert words in sentence and sentence.endswith("1 of 61.")


def test_scans_without_times_still_show_what_was_isolated():
    assert [each.mz for each in tracked(ms1(envelope(500.0), None)).isolated(ms2(500, None))] == [500.0]


def test_time_that_starts_again_starts_new_traces():
    scans = list(elution([(600.3, 2, 30, 8, 1e6)]))

    assert features(scans + scans).area.tolist() == 2 * features(scans).area.tolist()


def test_a_pickled_tracker_goes_on_alike_and_does_not_grow():
    scans = list(elution([(400 + k, 2, 10 + 2 * k, 8, 1e6) for k in range(0, 300, 3)], seconds=600))
    tracker = tracked(*scans[:60])
    copy = pickle.loads(early := pickle.dumps(tracker))

    assert all(copy.add(scan).tolist() == tracker.add(scan).tolist() for scan in scans[60:])
    assert len(pickle.dumps(tracker)) < 1.5 * len(early)


def test_a_run_without_ms1_scans_needs_no_numba():
    code = """
import sys, numpy as np
from pepstream.engine.ms1.tracker import FeatureTracker, Scan
tracker = FeatureTracker()
tracker.add(Scan(2, np.zeros(0), np.zeros(0, np.float32)))
print(*tracker.unmeasured(), "numba" in sys.modules)
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout

    assert printed.startswith("The run has no MS1 scans") and printed.endswith("False\n")
