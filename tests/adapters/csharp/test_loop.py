"""The rules of the C# library's DdaLoop, one at a time and without a service."""

from base64 import b64decode, b64encode
from collections import deque
from itertools import count

import msgpack
import pytest

from pepstream.adapters.protocol import decision_map
from tests.adapters.csharp.thermo import PARAMETERS, header_and_trailer, level_and_mz, maps
from tests.adapters.synthetic import decision
from tests.engine.ms1.ions import envelope

MS1 = None  # in place of an m/z


class Bench:
    """An instrument whose MS1 scans all have `peaks`. It has taken one of its method's, and the loop's first."""

    def __init__(self, driver, peaks=(), family="Tribrid", voltages=""):
        self.driver, self.peaks, self.queue = driver, dict(peaks), deque()
        self.rt_s, self.number, self._n = 10.0, 0, count(1)
        assert driver("loop", family, "|".join(PARAMETERS[family]), voltages) == ""
        self.take(1)

    def decide(self, action, mz, **keys):
        keys = decision_map(decision(action, mz, n=next(self._n), **keys))
        assert self.driver("decide", b64encode(msgpack.packb(keys)).decode()) == ""

    def take(self, level, mz=None, access_id=-1, injection_ms=10, peaks=()):
        self.number += 1
        texts = ("|".join(map(str, each)) for each in (dict(peaks).keys(), dict(peaks).values()))
        named = header_and_trailer(level, self.number, self.rt_s, injection_ms, mz, access_id)
        self.queue += maps(self.driver("take", *named, *texts))
        self.rt_s += 0.138 if level == 1 else 0.042

    def step(self, **keys):
        values = self.queue.popleft()
        level, mz = level_and_mz(values)
        self.take(level, mz, values["id"], peaks=self.peaks if level == 1 else {}, **keys)
        return values

    def scans(self, how_many):
        return [level_and_mz(self.step())[1] for _ in range(how_many)]

    def ions(self, seconds):
        end_s, found = self.rt_s + seconds, []
        while self.rt_s < end_s:
            found += filter(None, self.scans(1))
        return found

    def sent(self):
        return msgpack.unpackb(b64decode(self.driver("sent")))


def test_top_n_takes_the_strongest_first_and_one_charge_of_each_ion_once(driver):
    triply = (500.0 - 1.00728) * 2 / 3 + 1.00728
    peaks = envelope(500.0, height=5e6) | envelope(triply, 3, height=1e6) | envelope(600.0, height=8e5)
    bench = Bench(driver, peaks | envelope(700.0, height=1e4) | envelope(800.0, 1, height=9e6) | {900.0: 9e6})

    scans = [bench.step() for _ in range(4)][1:]

    assert [(each["PrecursorMass"], each["ChargeStates"]) for each in scans] == [
        ("500", "2"),
        ("600", "2"),
        ("700", "2"),
    ]
    assert [float(each["MaxIT"]) for each in scans] == [32, pytest.approx(50, abs=5), 80]
    assert not bench.ions(19) and bench.ions(2) == [500, 600, 700]


def test_requests_go_by_priority_once_each_and_pass_the_exclusions_that_top_n_keeps_to(driver):
    bench = Bench(driver, envelope(500.0) | envelope(600.0) | envelope(700.0, height=10))
    bench.decide("exclude", 500.0)
    bench.decide("exclude", 600.0)
    bench.decide("include", 600.0, injection_ms=250.0, priority=1.0)
    bench.decide("include", 450.0, injection_ms=5000.0, priority=2.0)
    bench.decide("include", 460.0, injection_ms=50.0, priority=3.0, end_s=9.0)  # it came late
    bench.decide("include", 470.0, injection_ms=50.0, priority=3.0)
    bench.decide("release", 470.0)

    scans = [bench.step() for _ in range(3)][1:]

    assert [(each["PrecursorMass"], each["MaxIT"]) for each in scans] == [("450", "1000"), ("600", "250")]
    assert bench.ions(10) == [700]


def test_a_later_plan_drops_the_earlier_and_an_ion_scanned_since_its_parent_is_skipped(driver):
    bench = Bench(driver, envelope(500.0))
    assert bench.scans(1) == [MS1]  # scan 2, from which the loop picks 500 itself
    bench.decide("include", 410.0, injection_ms=50.0, parent=1)
    bench.decide("include", 500.0, injection_ms=50.0, parent=2)
    bench.decide("include", 420.0, injection_ms=50.0, parent=2)
    assert bench.ions(1) == [500, 420]

    while bench.scans(1) != [MS1]:
        pass
    bench.decide("include", 500.0, injection_ms=50.0, parent=bench.number)
    assert bench.ions(1) == [500]


def test_a_target_is_taken_at_its_measured_mz_while_it_shows_and_at_most_every_three_seconds(driver):
    bench = Bench(driver, {500.002: 1e3})
    bench.decide("include", 500.0, end_s=17.0)
    bench.decide("include", 600.0)

    assert bench.ions(12) == [500.002] * 3


def test_an_ms1_scan_comes_each_cycle_however_much_is_asked_for(driver):
    bench, times_s = Bench(driver), []
    for number in range(99):
        bench.decide("include", 400.0 + number, injection_ms=20.0)
    while len(times_s) < 3:
        times_s += [bench.rt_s] * (bench.scans(1) == [MS1])

    assert times_s[2] - times_s[1] == pytest.approx(1.5, abs=0.05)


def test_the_service_is_told_the_ion_and_the_parent_of_a_custom_scan_and_the_notches_of_an_ms3(driver):
    bench = Bench(driver, envelope(464.2504))
    bench.scans(1)
    bench.decide("ms3", 464.2504, notches=(651.35, 764.43), parent=3)
    bench.scans(1)
    told = bench.sent()
    assert (told["precursor"]["mz"], told["precursor"]["charge"], told["parent"]) == (pytest.approx(464.2504), 2, 2)

    ms3 = [bench.step() for _ in range(2)][1]
    assert (ms3["PrecursorMass"], ms3["ActivationType"]) == ("464.2504;651.35,764.43", "CID;HCD")
    assert (bench.sent()["parent"], bench.sent()["further_precursors"]) == (3, [{"mz": 651.35}, {"mz": 764.43}])


def test_cycles_take_the_voltages_in_turn_and_a_decision_holds_at_its_own(driver):
    bench = Bench(driver, envelope(500.0), voltages="-45|-65")
    bench.decide("exclude", 500.0, faims_v=-45.0)
    bench.decide("include", 600.0, injection_ms=50.0, faims_v=-65.0)

    scans = [(level_and_mz(each)[1], each["FAIMS CV"]) for each in (bench.step() for _ in range(6))]

    assert scans == [(MS1, "-45"), (MS1, "-65"), (600, "-65"), (500, "-65"), (MS1, "-45"), (MS1, "-65")]


def test_the_loop_goes_on_after_lost_scans_and_says_what_the_instrument_does_not_do(driver):
    bench = Bench(driver, envelope(500.0))
    while bench.rt_s < 14 or not bench.queue:
        bench.queue.clear()
        bench.take(1)
    assert bench.rt_s < 17
    bench.step()
    bench.step(injection_ms=200)

    assert "do not come back" in driver("log") and "ignores MaxIT" in driver("log")


def test_an_instrument_that_lacks_a_value_is_refused(driver):
    assert "has no ScanType" in driver("loop", "Tribrid", "|".join(PARAMETERS["Exploris"]), "")
    assert "has no FAIMS CV" in driver("loop", "QExactive", "|".join(PARAMETERS["QExactive"]), "-45")
