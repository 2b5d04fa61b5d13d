import pickle
from dataclasses import replace

import numpy as np
import pytest

from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.quantities import linking
from pepstream.engine.quantities.labels import LABELS, labels_of
from pepstream.engine.quantities.run import Quantifier
from pepstream.engine.results import Match, Result, Verdict
from pepstream.engine.scan import Precursor
from pepstream.engine.settings import Settings
from tests.engine.ms1.ions import elution, gaussian_area, ms1, ms2
from tests.engine.quantities.runs import fold_changes

PLAIN, TMT = Settings.parse({}), Settings.parse({"preset": "tmt"})
ONE, TWO, LABELLED = "LVNELTEFAK", "YLYEIAR", "[+229.162932]-LVNELTEFAK[+229.162932]"
YES, NO = Verdict(1, 0, True, "evalue"), Verdict(0, 1, False, "evalue")


def mz(proforma):
    return mz_of(Peptide.parse(proforma).mass_da, 2)


def match(proforma, second=None):
    peptide = Peptide.parse(proforma)
    values = 3, 0.3, 1e-6, peptide.mass_da, 0, 0, 0, 9, np.zeros(1)
    return Match(peptide.sequence, proforma, 2, ("P",), False, *values, second=second)


def psm(proforma, rt_s, verdict=YES, second=None, **fields):
    return Result(0, ms2(mz(proforma), rt_s, **fields), match(proforma, second), verdict)


def run(ms1_scans, *others, in_order=True):
    results = [*(Result(0, scan) for scan in ms1_scans), *others]
    results.sort(key=lambda result: result.scan.rt_s * in_order)
    return [replace(result, seq=seq) for seq, result in enumerate(results, 1)]


def final(results, settings=PLAIN):
    quantifier = Quantifier(settings)
    for result in results:
        quantifier.add(result)
    return quantifier.final([(each.seq, each.match, each.verdict) for each in results if each.match])


def live(results, settings=PLAIN, figures_only=True):
    quantifier = Quantifier(settings, figures_only=figures_only)
    for result in results:
        quantifier.add(result)
    return quantifier


def two_ions(seconds=90):
    return elution([(mz(ONE), 2, 30, 8, 1e6), (mz(TWO), 2, 36, 8, 2e6)], seconds)


@pytest.mark.parametrize("in_order", [True, False])
def test_an_accepted_precursor_gets_its_peak_even_if_all_ms1_scans_come_first(in_order):
    found = final(run(two_ions(), psm(ONE, 22.5), psm(ONE, 33.5), psm(TWO, 36.5, NO), in_order=in_order))
    (precursor,) = found.precursors

    assert precursor.area == pytest.approx(gaussian_area(mz(ONE), 2, 8), rel=0.005) and not found.notes
    assert (precursor.proforma, precursor.apex_s, precursor.fwhm_s) == (ONE, 30, pytest.approx(8, rel=0.02))


def test_a_match_takes_the_peak_at_its_own_time_and_voltage_or_none():
    scans = list(elution([(mz(ONE), 2, 20, 6, 1e6), (mz(ONE), 2, 34, 6, 3e6)], 90, faims_v=-45))
    asked = [(21.5, -45), (31.5, -45), (21.5, -65), (70.5, -45)]
    found = [final(run(scans, psm(ONE, rt_s, faims_v=volts))) for rt_s, volts in asked]

    assert [each.precursors[0].apex_s for each in found] == [20, 34, None, None]
    assert found[3].notes[0].endswith("1 of 1.")


def test_live_and_final_agree_across_a_pickle_and_for_a_coisolated_match_that_comes_late():
    both = psm(ONE, 30.5, replace(YES, second=YES), match(TWO))
    results, quantifier = run(two_ions(), both), Quantifier(PLAIN)
    for result in results:
        quantifier.add(replace(result, match=result.match and match(ONE)))
        quantifier = pickle.loads(pickle.dumps(quantifier))
    quantifier.add_further(results[31])

    assert quantifier.so_far().precursors == final(results).precursors
    assert [each.apex_s for each in final(results).precursors] == [30, 36]


def test_an_ion_is_sought_at_the_runs_mass_offset_when_its_own_precursor_is_off():
    scans = elution([(mz(ONE) * (1 - 15e-6), 2, 30, 8, 1e6)], 90)
    others = [replace(psm(TWO, rt_s), match=replace(match(TWO), ppm=-15)) for rt_s in range(5)]
    stray = replace(psm(ONE, 30.5), match=replace(match(ONE), ppm=12))

    assert final(run(scans, *others, stray)).precursors[1].apex_s == 30


def test_a_peak_that_still_elutes_has_its_area_so_far():
    (precursor,) = live(run(two_ions(31), psm(ONE, 25.5)), figures_only=False).so_far().precursors

    assert precursor.area == pytest.approx(gaussian_area(mz(ONE), 2, 8) / 2, rel=0.01) and precursor.fwhm_s is None


@pytest.mark.parametrize("height", [3e3, 1e4, 1e6])
def test_a_faint_peak_is_not_too_small_for_its_tails_being_below_the_limit_of_detection(height):
    (precursor,) = final(run(elution([(mz(ONE), 2, 30, 10, height)], 90), psm(ONE, 30.5))).precursors

    assert precursor.area == pytest.approx(gaussian_area(mz(ONE), 2, 10, height), rel=0.04)


def test_a_run_without_ms1_scans_says_so():
    found = final(run([], psm(ONE, 5)))

    assert found.precursors[0].area is None and found.of_scan(1).purity is None and "no MS1 scans" in found.notes[0]


def test_a_protein_sums_the_peptides_that_are_its_own():
    found = final(run(two_ions(), psm(ONE, 30.5), psm(TWO, 36.5)))
    one, two = (each.area for each in found.precursors)

    assert [each.area for each in found.of_unique([(ONE, TWO), (TWO, "OTHERK")])] == [one, None]
    assert [each.area for each in found.of_unique([(ONE, TWO.replace("I", "L"))])] == [one + two]


def test_the_figures_tell_of_the_peaks_and_of_how_they_were_sampled():
    ions = [(mz(ONE), 2, 30, 8, 1e6), (mz(TWO), 2, 30, 8, 1e6), (700.2, 2, 30, 8, 1e6), (800.2, 3, 30, 8, 1e6)]
    figures = live(run(elution(ions, 90), psm(ONE, 26), psm(ONE, 28), psm(TWO, 28, NO))).chromatography

    assert (figures.features, figures.fragmented_share, figures.identified_share) == (4, 0.5, 0.25)
    assert (figures.fwhm_s, figures.points_across_peak) == pytest.approx((8, 13.6), rel=0.02)
    assert (figures.apex_offset_s, figures.apex_distance_fwhm) == pytest.approx((-2, 0.25), rel=0.02)


def test_a_coisolated_match_that_comes_after_its_feature_has_ended_counts_once():
    results = run(two_ions(), psm(ONE, 30.5))
    quantifier = live(results)
    assert quantifier.figures()["identified_share"] == 0.5

    for _ in range(2):
        quantifier.add_further(psm(ONE, 30.5, replace(YES, second=YES), match(TWO)))
        assert quantifier.figures()["identified_share"] == 1


def test_the_memory_for_tracing_is_flat_over_a_run_ten_times_as_long(monkeypatch):
    monkeypatch.setattr(linking, "_MOST_UNIDENTIFIED", 10)
    ions = [(400 + k % 97, 2, 10 + 3 * k, 8, 1e6) for k in range(200)]
    others = [Result(0, ms2(400 + k % 97, k + 0.5)) for k in range(600)]
    results = run(elution(ions, 600), *others)
    short, long = (len(pickle.dumps(live(results[:count]))) for count in (120, 1200))

    assert long < short + 10_000  # the figures' recent values, of which there are at most a thousand each


@pytest.mark.parametrize("ms1_seconds", [0, 5, 4000])
def test_the_figures_take_no_memory_for_each_accepted_scan(ms1_seconds):
    accepted = [with_peaks(psm(LABELLED, k + 0.5), {126.1277: 3.0, 127.1248: 1.0}) for k in range(4000)]
    results = run(elution([], ms1_seconds, step_s=5), *accepted)
    short, long = (live(results[:count], TMT) for count in (2200, None))

    assert len(pickle.dumps(long)) < len(pickle.dumps(short)) + 120_000  # the queries between two sweeps
    assert len(long._scans.rows) == 200 and not len(long._matches.rows)
    assert long.figures()["channel_shares"]["126"] == 0.75


@pytest.mark.parametrize(
    ("label", "name", "published_mz"),
    [
        (0, "126", 126.127726),
        (0, "127N", 127.124761),
        (0, "127C", 127.131081),
        (0, "131C", 131.144500),
        (1, "134N", 134.148245),
        (1, "135N", 135.151600),
        (2, "114", 114.1107),
        (2, "117", 117.1144),
        (3, "113", 113.1073),
        (3, "118", 118.1115),
        (3, "121", 121.1215),
    ],
)
def test_a_reporter_lies_where_it_should(label, name, published_mz):
    heights = LABELS[label].heights(ms1({published_mz: 7.0, 500.0: 9.0}))

    assert LABELS[label].mz[LABELS[label].channels.index(name)] == pytest.approx(published_mz, abs=1e-4)
    assert heights[LABELS[label].columns.index(f"reporter_{name}")] == heights.sum() == 7


@pytest.mark.parametrize(
    ("mass", "names"),
    [("229.163", "TMT"), ("304.207", "TMTpro"), ("304.2054", "iTRAQ8"), ("304.2", "TMTpro iTRAQ8"), ("28.03", "")],
)
def test_the_label_follows_from_the_modifications(mass, names):
    settings = Settings.parse({"fixed-mod": f"K+{mass}"})

    assert [each.name for each in labels_of(settings)] == names.split()
    assert (Quantifier(settings).label is not None) == (len(names.split()) == 1)


def with_peaks(result, peaks, **fields):
    scan = ms1(peaks)
    return replace(result, scan=replace(result.scan, mz=scan.mz, intensity=scan.intensity, **fields))


def ms3(rt_s, height, notches, **fields):
    ions = tuple(map(Precursor, notches))
    return Result(
        0, replace(ms1({126.1277: height}, rt_s), level=3, precursor=ions[0], further_precursors=ions, **fields)
    )


def test_reporters_come_from_ms2_unless_it_cannot_resolve_them():
    peaks = {126.1277: 30.0, 127.1248: 10.0}
    results = run([], with_peaks(psm(LABELLED, 1), peaks), with_peaks(psm(LABELLED, 2), peaks, analyzer="ion_trap"))
    found = final(results, TMT)

    assert found.of_scan(1).reporters == found.precursors[0].reporters == (30, 10, *[0] * 9)
    assert found.of_scan(2).reporters is None and "cannot tell the channels apart: 1." in found.notes[1]
    assert list(live(results, TMT).channel_shares.values())[:3] == [0.75, 0.25, 0]


@pytest.mark.parametrize("parent", [7, None])
def test_an_ms3_gives_its_reporters_to_its_own_ms2_and_then_no_ms2_gives_any(parent):
    notches = [*Peptide.parse(LABELLED).fragment_mz("y", 1)[2:5].tolist(), 777.77]
    first = with_peaks(psm(LABELLED, 1, number=7), {126.1277: 900.0} | dict.fromkeys(notches, 5.0))
    second = with_peaks(psm(TWO, 2, number=8), {126.1277: 900.0})
    found = final(run([], first, second, ms3(3, 50.0, notches, parent=parent), ms3(4, 60.0, [555.5], parent=3)), TMT)

    assert (found.of_scan(1).reporters[0], found.of_scan(1).sps_explained, found.reporter_level) == (50, 0.75, 3)
    assert found.of_scan(2).reporters is None and [note[-2] for note in found.notes[1:]] == ["1", "1"]


def test_a_threefold_change_is_recovered_on_the_virtual_instrument():
    precursors, _ = fold_changes(1, seed=4)

    assert len(precursors) > 50 and np.median(precursors) == pytest.approx(3, rel=0.1)
