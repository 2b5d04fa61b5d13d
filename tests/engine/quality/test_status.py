"""Runs of ten minutes without a search: repeated and slow failures, the status, and restarts."""

import math
import pickle
import random
from dataclasses import asdict, replace
from itertools import groupby

import numpy as np
import pytest

from pepstream.engine.quality.alerts import AlertOptions, Monitor
from pepstream.engine.quality.verdicts import baseline_of
from pepstream.engine.settings import Settings
from tests.engine.quality import staged
from tests.engine.quality.staged import Queue, ms1, ms2, peptide

GRADIENT = {"gradient": [60, 570]}
LIGHT_FRAGMENTS_MZ = np.array([110.07127, 120.08078, 147.11280, 175.11895])


def second(now_s, signal=1.0, share=0.6, ppm=0.0, ms2_scans=5):
    """One MS1 scan and its MS2 scans, of which `share` are identified."""
    yield ms1(now_s, 1e8 * signal)
    for number in range(ms2_scans * now_s, ms2_scans * (now_s + 1)):
        found = int((number + 1) * share) > int(number * share)
        yield ms2(
            (number + 0.5) / ms2_scans, peptide(number) if found else None, ppm, LIGHT_FRAGMENTS_MZ * (1 + 1e-6 * ppm)
        )


DEAD = {"signal": 1e-3, "share": 0, "ms2_scans": 0}
LOADING = {"signal": 0.03, "share": 0}
STATES = {"sound": {}, "dead": DEAD, "off": {"ppm": 30, "share": 0.01}, "unmatched": {"share": 0}, "silent": None}


def new_monitor(metadata=None):
    return Monitor(AlertOptions(), Settings(), metadata)


def follow(state_at, metadata=None, seconds=range(600)):
    """The alerts, and the status after each second."""
    monitor, alerts, levels = new_monitor(metadata), [], {}
    for now_s in seconds:
        for result in second(now_s, **state_at(now_s)):
            monitor.add(result)
        alerts += monitor.check(0, 0)
        levels[now_s] = monitor.status(0).level
    return alerts, levels


def story(alerts):
    return [(alert.kind, alert.active) for alert in alerts]


@pytest.mark.parametrize("metadata", [GRADIENT, {}], ids=str)
@pytest.mark.parametrize("between_s", [20, 60])
def test_a_second_loss_of_the_spray_is_told_like_the_first(metadata, between_s):
    again_s = 180 + between_s
    alerts, levels = follow(lambda now_s: DEAD if 120 <= now_s < 180 or again_s <= now_s < 500 else {}, metadata)

    assert story(alerts) == [("spray_lost", True), ("spray_lost", False)] * 2
    assert {levels[now_s] for now_s in (*range(145, 180), *range(again_s + 25, 500))} == {"bad"}
    assert "good" not in {levels[now_s] for now_s in (*range(127, 180), *range(again_s + 12, 500))}
    assert levels[110] == levels[520] == "good"


@pytest.mark.parametrize("metadata", [GRADIENT, {}], ids=str)
@pytest.mark.parametrize("lost_s", [64, 70, 78])
def test_a_loss_in_the_first_seconds_is_told(metadata, lost_s):
    alerts, levels = follow(lambda now_s: DEAD if now_s >= lost_s else {}, metadata, range(60, 300))

    assert story(alerts) == [("spray_lost", True)]
    assert {levels[now_s] for now_s in range(lost_s + 30, 300)} == {"bad"}


@pytest.mark.parametrize("metadata", [GRADIENT, {}], ids=str)
def test_a_slow_thousandfold_fall_is_told(metadata):
    def state_at(now_s):
        signal = 0.1 ** (min(max(now_s - 200, 0), 300) / 100)
        return LOADING if now_s < 60 else {"signal": signal, "share": 0.6 * min(5 * signal, 1)}

    alerts, levels = follow(state_at, metadata)

    assert story(alerts) == [("spray_lost", True)]
    assert levels[499] == levels[599] == "bad"


@pytest.mark.parametrize("metadata", [GRADIENT, {}], ids=str)
def test_a_gradient_that_sinks_back_to_its_background_is_no_failure(metadata):
    def state_at(now_s):
        signal = max(0.1 ** (max(now_s - 250, 0) / 100), 0.002)
        return {"signal": 0.002, "share": 0} if now_s < 60 else {"signal": signal, "share": 0.6 * min(5 * signal, 1)}

    assert follow(state_at, metadata)[0] == []


def test_a_jump_beyond_the_tolerance_is_put_down_to_the_calibration_and_recovers():
    alerts, levels = follow(lambda now_s: STATES["off"] if 100 <= now_s < 200 else {})

    kinds = ["calibration_lost", "calibration_drift"]
    assert story(alerts) == [(kind, active) for active in (True, False) for kind in kinds]
    assert "calibration is +30 ppm off" in alerts[0].message
    assert (levels[125], levels[230]) == ("bad", "good")


@pytest.mark.parametrize("ms2_scans", [3, 40])
def test_stray_matches_never_make_a_run_good(ms2_scans):
    _, levels = follow(lambda _: {"share": 0.025, "ms2_scans": ms2_scans}, seconds=range(240))

    assert "good" not in levels.values()


def test_a_minute_of_the_gradient_without_identifications_is_a_warning():
    _, levels = follow(lambda now_s: {"share": 0, "ms2_scans": 1} if now_s >= 200 else {}, GRADIENT)

    assert [levels[now_s] for now_s in (199, 215, 265, 590)] == ["good", "unknown", "warning", "unknown"]


def test_a_clean_blank_raises_nothing_and_is_not_called_good():
    monitor = new_monitor({"sample_type": "blank", **GRADIENT})
    for now_s in range(300):
        for result in second(now_s, 0.01, share=0):
            if result.scan.precursor:
                result.scan.precursor.charge = 1
            monitor.add(result)

    assert (monitor.check(0, 0), monitor.status(0).level) == ([], "unknown")


@pytest.mark.parametrize(("after", "expected"), [(0.01, []), (1e-4, [("spray_lost", True)])])
def test_the_end_of_a_blanks_wash_is_no_loss_of_the_spray(after, expected):
    def state_at(now_s):
        return {"signal": 0.01 if now_s < 1300 else 1 if now_s < 1500 else after, "share": 0, "ms2_scans": 0}

    assert story(follow(state_at, {"blank": True}, range(1200, 1600))[0]) == expected


def fed(monitor, seconds, **state):
    for now_s in seconds:
        for result in second(now_s, **state):
            monitor.add(result)
    return monitor


def test_silence_ends_the_green_and_its_alert_counts_on():
    monitor = fed(new_monitor(), range(60))

    assert [monitor.status(idle_s).level for idle_s in (0, 12)] == ["good", "unknown"]
    assert story(monitor.check(30, 0) + monitor.check(100, 0)) == [("acquisition_stopped", True)]
    assert monitor.status(100).text.startswith("No scan has come for 100 s.")


def test_a_run_without_times_ages_by_the_clock():
    monitor = new_monitor()
    for number in range(140):
        result = ms2(number, peptide(number) if number < 100 else None)
        monitor.add(replace(result, scan=replace(result.scan, rt_s=None)))
        monitor.check(0, 0)
        if number == 99:
            assert monitor.status(0).level == "good"

    assert monitor.status(0).level == "unknown"


def test_a_stop_outlasts_a_restart_and_ends_only_with_a_scan():
    told = [asdict(alert) for alert in fed(new_monitor(), range(60)).check(40, 0)]
    monitor = new_monitor()
    monitor.replay(result for now_s in range(60) for result in second(now_s))
    monitor.restore_alerts(told)

    assert (monitor.check(0, 0), monitor.check(40, 0), monitor.status(0).level) == ([], [], "bad")
    assert story(fed(monitor, [61]).check(0, 0)) == [("acquisition_stopped", False)]


def test_a_failure_that_was_not_told_before_a_restart_is_told_after_it():
    monitor = new_monitor()
    monitor.replay(result for now_s in range(100) for result in second(now_s, **(DEAD if now_s > 60 else {})))
    monitor.restore_alerts([])

    assert story(monitor.check(0, 0)) == [("spray_lost", True)]


@pytest.mark.parametrize(
    ("sample_type", "changes", "called"),
    [
        ("qc", {"peptides": 64}, True),
        ("qc", {"peptides": 0}, True),
        ("qc", {"signal": 0.1}, True),
        ("qc", {"peptides": 150, "signal": 0.5, "late_s": 25}, False),
        ("sample", {"peptides": 64}, False),
    ],
    ids=str,
)
def test_a_clearly_failing_qc_run_is_called_in_its_first_half(sample_type, changes, called):
    queue, monitor = Queue(), new_monitor({"sample_type": sample_type})
    queue.add(staged.measured())
    monitor.expect(baseline_of(queue.history, "short"))

    for result in staged.run(**changes):
        monitor.add(result)

    assert [(alert.kind, alert.rt_s < 150) for alert in monitor.check(0, 0)] == [("qc_failing", True)] * called


@pytest.mark.parametrize("seed", [*range(15), *(pytest.param(n, marks=pytest.mark.soak) for n in range(15, 200))])
def test_through_faults_restarts_and_reconnects_the_status_is_true_and_nothing_is_told_twice(seed):
    rng = random.Random(seed)
    metadata, states = rng.choice([GRADIENT, {}]), []
    while len(states) < 600:
        states += [STATES[rng.choice(["sound", "sound", *STATES])]] * rng.randint(5, 120)
    monitor, steady = new_monitor(metadata), new_monitor(metadata)  # the second is never restarted
    sent, told, expected, checkpoint = [], [], [], (0, pickle.dumps(monitor))
    identified_s, heard_s = -math.inf, 0

    for now_s, state in enumerate(states[:600]):
        for result in second(now_s, **state) if state is not None else ():
            sent.append(result)
            monitor.add(result)
            steady.add(result)
            heard_s, identified_s = now_s, now_s if result.match else identified_s
        told += monitor.check(now_s - heard_s, 0)
        expected += steady.check(0, 0)
        assert monitor.status(now_s - heard_s).level != "good" or now_s - identified_s < 60
        if rng.random() < 0.02:  # the client connects again, which the service counts as a sign of life
            heard_s = now_s
        if rng.random() < 0.01:  # a restart; the last scans had not reached the disk, and are sent again
            stored = max(checkpoint[0], len(sent) - rng.choice([0, 10, 300]))
            monitor, heard_s = pickle.loads(checkpoint[1]), now_s
            monitor.replay(sent[checkpoint[0] : stored])
            checkpoint = stored, pickle.dumps(monitor)
            monitor.restore_alerts(map(asdict, told))
            assert monitor.status(0).level != "good"
            for result in sent[stored:]:
                monitor.add(result)

    told += monitor.check(0, 0)
    for _, own in groupby(sorted(story(told), key=lambda each: each[0]), key=lambda each: each[0]):
        actives = [active for _, active in own]
        assert actives == [number % 2 == 0 for number in range(len(actives))]
    assert [(a.kind, a.active, a.rt_s) for a in told if a.kind != "acquisition_stopped"] == [
        (a.kind, a.active, a.rt_s) for a in expected
    ]
