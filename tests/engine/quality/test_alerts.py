from dataclasses import replace
from functools import cache
from itertools import count, takewhile

import numpy as np
import pytest

from pepstream.adapters.readers import read_scans
from pepstream.adapters.virtual.faults import Fault
from pepstream.adapters.virtual.instrument import Instrument
from pepstream.adapters.virtual.proteins import make_proteome
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.quality.alerts import AlertOptions, Monitor
from pepstream.engine.results import Result
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from tests.engine.quality.staged import altered, searched
from tests.support import DATA_SETS, fasta, shared, spectra

MINUTES, GRADIENT_S = 2.5, [18, 138]


@cache
def synthetic_searcher():
    return Searcher(make_proteome(MINUTES), Settings())


@cache
def human_searcher():
    return Searcher(Proteome.read([fasta("human")]), Settings())


def simulated(*faults, seed=0, until_s=np.inf):
    searcher = synthetic_searcher()
    scans = Instrument(Sample(searcher.proteome, MINUTES, seed), seed=seed, faults=faults).scans()
    return searched(takewhile(lambda scan: scan.rt_s < until_s, scans), searcher)


healthy = cache(lambda: list(simulated()))


def watch(results, settings=None, metadata=None, proteins=None, **options):
    """The alerts of a run that is acquired at its own pace."""
    monitor = Monitor(AlertOptions.parse(options), settings or Settings(), metadata, proteins)
    alerts, last_s = [], None
    for result in results:
        if last_s is not None:
            alerts += monitor.check(result.scan.rt_s - last_s, 0)
        monitor.add(result)
        last_s = result.scan.rt_s
    return alerts + monitor.check(0, 0)


def kinds(alerts):
    return [alert.kind for alert in alerts if alert.active]


def changed(results, change, start_s=0, end_s=np.inf):
    return [change(each) if start_s <= each.scan.rt_s < end_s else each for each in results]


def with_scan(result, **changes):
    return replace(result, scan=replace(result.scan, **changes))


def dark(result):
    return with_scan(replace(result, match=None, verdict=None), intensity=result.scan.intensity / 1000)


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        (Fault("spray-lost", 60, 95), "spray_lost"),
        (Fault("empty-injection", 0, 80), "empty_injection"),
        (Fault("wrong-label", 0, 80), "wrong_search"),
        (Fault("wrong-label", 70, 100), "wrong_search"),
        (Fault("calibration-drift", 40, 85), "calibration_drift"),
        (Fault("contamination", 40, 75), "contamination"),
        (Fault("poor-digestion", 40, 75), "poor_digestion"),
        (Fault("stopped", 50, 90), "acquisition_stopped"),
    ],
    ids=str,
)
def test_a_staged_failure_raises_its_alert_within_a_minute_and_then_recovers(fault, kind):
    results = simulated(fault, until_s=fault.end_s + 45)

    raised, recovered = watch(results, metadata={"gradient": GRADIENT_S}, proteins=synthetic_searcher().proteome)

    assert (raised.kind, raised.active, recovered.kind, recovered.active) == (kind, True, kind, False)
    assert fault.start_s - 1 < raised.rt_s < max(fault.start_s, GRADIENT_S[0]) + 60
    assert recovered.rt_s >= fault.end_s
    assert "Check" in raised.message


@pytest.mark.parametrize("metadata", [{"gradient": GRADIENT_S}, {}, {"gradient": "steep"}])
def test_a_healthy_simulated_run_raises_none(metadata):
    assert watch(healthy(), metadata=metadata) == []


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(1, 11))
def test_no_healthy_simulated_run_raises_any(seed):
    assert watch(simulated(seed=seed), proteins=synthetic_searcher().proteome) == []


def alerts_of_real_runs(data_set, databases):
    searcher = Searcher(Proteome.read(map(fasta, databases)), Settings.parse(DATA_SETS[data_set][1]))
    for path in spectra(data_set):
        results = list(searched(read_scans(path), searcher))
        yield watch(
            sorted(results, key=lambda each: each.scan.rt_s or 0), searcher.settings, proteins=searcher.proteome
        )
        if data_set == "bsa":  # its files have all their MS1 scans first
            yield watch(results, searcher.settings)


@pytest.mark.parametrize("data_set", DATA_SETS)
def test_healthy_real_runs_raise_none_however_few_scans_they_identify(data_set):
    assert not any(alerts_of_real_runs(data_set, DATA_SETS[data_set][0]))


def test_a_real_run_with_the_wrong_fasta_is_told_within_a_minute():
    for (alert,) in alerts_of_real_runs("human-hcd", ["pyrococcus"]):
        assert (alert.kind, alert.rt_s < 6540 + 60) == ("wrong_search", True)


def test_a_real_run_of_ms1_scans_alone_is_no_empty_injection():
    scans = takewhile(lambda scan: scan.rt_s < 2200, read_scans(shared("data/ms1-only/run1.mzML.gz")))

    assert watch(Result(seq, scan) for seq, scan in enumerate(scans, 1)) == []


@pytest.mark.parametrize(("ppm", "from_s"), [(30, 30), (-25, 0)])
def test_a_real_run_beyond_its_tolerance_is_put_down_to_the_calibration(ppm, from_s):
    scans = list(read_scans(spectra("human-hcd")[0]))
    start_s = scans[0].rt_s + from_s
    results = searched((altered(scan, ppm=ppm * (scan.rt_s >= start_s)) for scan in scans), human_searcher())

    lost, drift = watch(results)

    assert (lost.kind, drift.kind, lost.rt_s < start_s + 25) == ("calibration_lost", "calibration_drift", True)
    assert float(lost.message.split()[3]) == pytest.approx(ppm, abs=1)


def test_loading_and_washing_are_quiet():
    fallen = changed(healthy(), dark, 80)

    assert kinds(watch(fallen)) == ["spray_lost"]
    assert watch(fallen, metadata={"gradient": [18, 80]}) == []
    assert watch(fallen, gradient_start_min=3) == []
    assert watch(fallen, mute=["spray_lost"]) == []


def test_a_wash_is_recognised_by_the_identifications_thinning_out():
    thinned = changed(healthy(), lambda each: replace(each, match=None) if each.seq % 10 else each, 75)

    assert watch(changed(thinned, dark, 115)) == []


def test_a_sputtering_spray_is_told_and_alternating_faims_voltages_are_not():
    turn = count()

    def sputter(result, faims=False):
        weak = result.scan.level == 1 and next(turn) % 3 == 0
        scale = 1e-3 if weak else 1
        return with_scan(result, intensity=result.scan.intensity * scale, faims_v=-40 - 20 * weak if faims else None)

    assert "unstable" in watch(changed(healthy(), sputter, 60))[0].message
    assert watch(changed(healthy(), lambda each: sputter(each, faims=True))) == []


def test_polymer_and_singly_charged_ions_are_contamination():
    def with_peg(result):
        if result.scan.level > 1:
            return result
        mz = np.append(result.scan.mz, 415.2538 + 44.0262 * np.arange(10))
        intensity = np.append(result.scan.intensity, [result.scan.intensity.sum() / 10] * 10)
        return with_scan(result, mz=np.sort(mz), intensity=intensity[mz.argsort()])

    def singly(result):
        return with_scan(result, precursor=result.scan.precursor and replace(result.scan.precursor, charge=1))

    assert "44.026" in watch(changed(healthy(), with_peg, 60))[0].message
    assert "singly charged" in watch(changed(healthy(), singly, 60))[0].message
    assert watch(changed(healthy(), singly, 60), Settings.parse({"charges": "1,2,3"})) == []


def test_a_blank_should_be_empty():
    blank = {"blank": True, "gradient": GRADIENT_S}

    assert watch([each for each in healthy() if each.scan.level == 1], metadata=blank) == []
    assert "carried over" in watch(healthy(), metadata=blank)[0].message


def test_a_run_that_waits_for_its_first_scan_has_not_stopped():
    assert Monitor(AlertOptions(), Settings()).check(idle_s=3600, queue_depth=0) == []


@pytest.mark.parametrize(("per_second", "expected"), [(20, [True, False]), (400, [])])
def test_lag_is_a_queue_that_takes_long_to_clear(per_second, expected):
    monitor, alerts = Monitor(AlertOptions(), Settings()), []
    for queue_depth in [500] * 6 + [0]:
        for _ in range(per_second):
            monitor.add(healthy()[0])
        alerts += monitor.check(0, queue_depth)

    assert [alert.active for alert in alerts if alert.kind == "service_lagging"] == expected


def test_a_real_dia_file_is_told_early_and_once():
    scans = [scan for scan in read_scans(shared("formats/mzxml/dia_zlib64.mzXML")) if scan.level == 2]
    results = [Result(seq, replace(scan, rt_s=None)) for seq, scan in enumerate(scans * 40, 1)]

    assert kinds(watch(results[:8])) == kinds(watch(results[:300])) == ["dia"]


@pytest.mark.parametrize(("step_mz", "expected"), [(2.0, ["dia"]), (44.026, [])])
def test_narrow_windows_are_dia_only_if_they_tile_the_range(step_mz, expected):
    precursors = [Precursor(mz, 2, isolation=(mz - 1, mz + 1)) for mz in 400 + step_mz * np.arange(24)]

    assert kinds(watch(Result(1, Scan(2, np.ones(1), np.ones(1), each)) for each in precursors)) == expected


def test_wide_windows_on_chosen_precursors_are_not_dia():
    def widened(result):
        ion = result.scan.precursor
        return with_scan(result, precursor=ion and replace(ion, isolation=(ion.mz - 6, ion.mz + 6)))

    assert watch(changed(healthy(), widened)) == []


REPORTERS = np.array([126.1277, 127.1248, 128.1344, 129.1315, 130.1411, 131.1382])


@pytest.mark.parametrize(
    ("settings", "changes", "advice"),
    [
        ({"fragment-bin": 0.02}, {"analyzer": "ion_trap"}, "fragment-bin"),
        ({"ions": "by"}, {"activation": "etd"}, "ions to auto"),
        ({}, {"mz": REPORTERS}, "preset tmt"),
        ({}, {"precursor": None}, "without a precursor"),
        ({}, {"analyzer": "ion_trap", "activation": "etd"}, None),
        ({"preset": "tmt"}, {"mz": REPORTERS}, None),
    ],
)
def test_a_wrong_set_up_is_told_early_and_once(settings, changes, advice):
    scan = replace(Scan(2, REPORTERS + 300, np.ones(6, np.float32), Precursor(500.0, 2)), **changes)
    result = Result(1, scan, skipped=None if scan.precursor else "no precursor")

    for scans in (64, 500):
        alerts = watch([result] * scans, Settings.parse(settings))
        assert [advice in alert.message for alert in alerts] == [True] * bool(advice)


def test_minutes_sent_as_seconds_are_told():
    results = [with_scan(each, rt_s=each.scan.rt_s / 60) for each in healthy() if each.scan.rt_s > 40]

    assert "not minutes" in watch(results)[0].message


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"drift": 5}, "drift-ppm"),
        ({"mute": ["spray"]}, "spray_lost"),
        ({"webhook": "file:///alerts"}, "http://"),
        ({"missed-cleavage-share": 25}, "from 0 to 1"),
        ({"gradient-start-min": 9, "gradient-end-min": 5}, "later"),
    ],
)
def test_a_wrong_option_is_named(table, cause):
    with pytest.raises(InputError, match=cause):
        AlertOptions.parse(table)


@pytest.mark.parametrize("hidden", [{}, {"faims_v": None}, {"polarity": None}], ids=str)
def test_a_lead_in_of_another_polarity_or_faims_voltage_raises_no_alert(hidden):
    folder = shared("cases/faults/negative-lead-in")
    searcher = Searcher(Proteome.read([folder / "small.fasta"]), Settings())
    scans = (replace(scan, **hidden) for scan in read_scans(folder / "lead_in.mzML.gz"))

    assert watch(searched(scans, searcher)) == []


def test_only_a_run_that_stays_in_negative_mode_is_set_up_wrongly():
    def negative(until_s):
        scan = Scan(2, np.empty(0), np.empty(0, np.float32), Precursor(500, -2), polarity="negative")
        return [Result(1, replace(scan, rt_s=rt_s), skipped="negative mode") for rt_s in range(until_s)]

    assert watch(negative(600)) == []
    assert kinds(watch(negative(1300))) == ["wrong_setup"]
