"""The C# client, compiled with Mono, against the real service. Driver.cs runs it in a culture with decimal commas."""

import random
from base64 import b64decode, b64encode

import numpy as np
import pytest

from pepstream.adapters import Client
from pepstream.adapters.client.spool import Spool
from pepstream.adapters.client.tables import Tables
from pepstream.adapters.keys import make_keys
from pepstream.adapters.protocol import decode
from pepstream.service.cli.main import main
from pepstream.service.store.reader import Store
from tests.adapters.client import reconnects
from tests.adapters.synthetic import (
    decision,
    exclusions_at_the_end,
    scans,
    searcher,
    small_scan,
    unused_address,
    write_fasta,
)
from tests.serving import PATIENCE_S, as_process, in_thread, wait_until


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with in_thread(tmp_path_factory.mktemp("service"), searcher()) as served:
        yield served


def stored_numbers(service, run):
    return [result.scan.number for result in Store(service.data_dir).results(run)]


def test_a_run_arrives_whole_and_gets_the_searchs_own_answers(driver, service):
    driver.open("plain", service.scans)
    assert [driver.send(scan) for scan in scans()] == list(range(1, 201))
    assert driver("close", PATIENCE_S) == "200"

    store = Store(service.data_dir)
    results, decisions = list(store.results("plain")), store.decisions("plain")
    for result, scan in zip(results, scans(), strict=True):
        np.testing.assert_allclose(result.scan.mz, scan.mz, rtol=1e-15)  # Mono reads the driver's text a bit off
        np.testing.assert_equal(result.scan.intensity, scan.intensity)
        assert result.scan.rt_s == pytest.approx(scan.rt_s)
    expected = [f"{each.seq}:{each.match.proforma if each.match else ''}" for each in results if each.scan.level == 2]
    assert driver("answers").split("|") == expected
    assert driver("decisions").split("|") == [str(each.n) for each in decisions]
    assert driver("rows").split("|") == [str(row.n) for row in exclusions_at_the_end(decisions)]
    assert not list(driver.spool.iterdir())


@pytest.mark.parametrize(
    ("header", "trailer", "expected"),
    [
        (  # Tribrid
            "MSOrder=2|Scan=7|StartTime=1.5|PrecursorMass[0]=464.75|InjectTime=35|"
            "MassAnalyzer=ITMS|IsolationWidth[0]=1.5",
            "Monoisotopic M/Z=464.2504|Charge State=2|FAIMS CV=-45|FAIMS Voltage On=True",
            "2|7|90|464.2504|2|35|-45|ion_trap|464",
        ),
        (  # Exploris
            "MSOrder=2|ScanNumber=7|StartTime=1,5|PrecursorMass[0]=464.75",
            "Monoisotopic M/Z:=0.0000|Charge State:= 3 |Ion Injection Time (ms):=22.5|"
            "FAIMS CV:=0|FAIMS Voltage On:=Off",
            "2|7|90|464.75|3|22.5|||",
        ),
        ("MSOrder=MS2|PrecursorMass[0]=464.75", "MONOISOTOPIC M/Z: =455.1|Charge State:=0", "2|||464.75|||||"),
        ("MSOrder=MS|Scan=1|StartTime=NaN|MassAnalyzer=FTMS", "Charge State:=2", "1|1||||||orbitrap|"),
        ("MSOrder=Ms3|Scan= |StartTime=", "Monoisotopic M/Z:=|Charge State:=n/a|FAIMS CV:=", "3||||||||"),
    ],
)
def test_each_familys_header_and_trailer_are_read(driver, header, trailer, expected):
    assert driver("read", header, trailer, "", "") == expected


def test_origin_sps_masses_and_the_intensity_in_the_ms1_arrive(driver, service):
    driver.open("origin", service.scans)
    for header, trailer, mz, intensity in [
        ("MSOrder=1|Scan=1|Polarity=Positive", "", "464.251|464.3", "70|900"),
        ("MSOrder=1|Scan=2|Polarity=Negative", "", "464.25", "5"),
        ("MSOrder=2|Scan=3|MasterScan=1|PrecursorMass[0]=464.25|PrecursorMass[1]=600,5", "", "", ""),
        ("MSOrder=3|Scan=4|PrecursorMass[0]=464.25", "Master Scan Number:=3|SPS Masses:=651.35,764.43,", "", ""),
        ("MSOrder=3|Scan=5|PrecursorMass[0]=464.25", "SPS Mass 1:=651,35|SPS Mass 2:=0.0", "", ""),
    ]:
        driver("send-from", header, trailer, mz, intensity, "a.raw")
    assert driver("close", PATIENCE_S) == "5"

    sent = [result.scan for result in Store(service.data_dir).results("origin")]
    assert [(scan.index, scan.polarity, scan.parent, [ion.mz for ion in scan.further_precursors]) for scan in sent] == [
        (0, "positive", None, []),
        (1, "negative", None, []),
        (2, None, 1, [600.5]),
        (3, None, 3, [651.35, 764.43]),
        (4, None, None, [651.35]),
    ]
    assert sent[2].precursor.intensity == 70
    assert {(scan.file.name, scan.file.format, scan.file.acquired_at) for scan in sent} == {("a.raw", "thermo", 1.7e9)}


def test_its_tables_agree_with_the_python_clients(driver):
    rng, tables = random.Random(1), Tables(3)
    for n in range(1, 300):
        action, mz = rng.choice(["exclude", "exclude", "include", "release"]), 499.99 + 0.0043 * rng.randrange(5)
        row = decision(action, mz, rng.randrange(3), end_s=n + rng.randrange(20), priority=rng.randrange(3), n=n)
        tables.apply([row])
        tables.expire(n)
        driver("apply", n, action, mz, row.charge, row.rt_end_s, row.priority)
        driver("expire", n)

        assert driver("rows") == "|".join(str(each.n) for each in tables.exclusion.rows())
        assert driver("excluded", 500.0, 2, n + 5) == str(tables.is_excluded(500.0, 2, n + 5))


def test_a_killed_service_means_plain_dda_and_loses_no_scan(driver, tmp_path):
    with as_process(tmp_path, "--fasta", write_fasta(tmp_path)) as service:
        driver.open("crash", service.scans)
        for scan in scans()[:150]:
            driver.send(scan)
        wait_until(lambda: int(driver("stored")) > 50 and driver("rows"))
        service.kill()
        wait_until(lambda: driver("online") == "False" and not driver("rows"))
        for scan in scans()[150:]:
            driver.send(scan)
        service.start()
        assert driver("close", PATIENCE_S) == "200"

    assert stored_numbers(service, "crash") == [scan.number for scan in scans()]
    rows = exclusions_at_the_end(Store(service.data_dir).decisions("crash"))
    assert driver("rows").split("|") == [str(row.n) for row in rows]


def test_a_taken_name_gets_a_number(driver, service):
    for number in (1, 2):
        driver.open("QC", service.scans)
        driver.send(small_scan(number))
        driver("close", PATIENCE_S)

    assert (driver("run"), stored_numbers(service, "QC-2")) == ("QC-2", [2])


def test_replay_delivers_what_a_bounded_spool_held(driver, service):
    driver.open("left", unused_address(), spool_bytes=5000)
    kept = [number for number in range(1, 41) if driver.send(small_scan(number))]
    wait_until(lambda: "no service answers" in driver("close", 0.01))
    assert not list(Spool.left_in(driver.spool))  # the client still has it
    driver("dispose")

    assert main(["replay", "--spool", str(driver.spool), "--to", service.scans, "--wait", "60"]) == 0

    assert 0 < len(kept) < 40
    assert stored_numbers(service, "left") == kept
    assert Store(service.data_dir).find("left").instrument == 'Q "Exactive" µ'


def test_a_full_spool_left_behind_is_delivered_and_costs_the_next_run_nothing(driver, tmp_path):
    address = unused_address()
    driver.open("left", address, spool_bytes=5000)
    kept = [number for number in range(1, 41) if driver.send(small_scan(number))]
    driver("dispose")
    for name, to in (("from Python", address), ("elsewhere", unused_address())):
        other = Client(name, to, spool=driver.spool, metadata={"note": 'a "µ"\n', "gradient": [0.5, 600]})
        other.send(small_scan(7))
        other.end()
        other.abandon()

    with in_thread(tmp_path, searcher(), scans=address) as service:
        driver.open("next", address, spool_bytes=5000)
        assert all(driver.send(small_scan(number)) for number in kept)  # as many as filled the spool
        assert int(driver("close", PATIENCE_S)) == len(kept) > 5

    store = Store(service.data_dir)
    assert {run.name: run.closed for run in store.runs()} == {"left": True, "from Python": True, "next": True}
    assert (stored_numbers(service, "left"), stored_numbers(service, "from Python")) == (kept, [7])
    assert store.find("from Python").metadata == {"note": 'a "µ"\n', "gradient": [0.5, 600]}
    assert [spool.record.name for spool in Spool.left_in(driver.spool) if not spool.release(delivered=False)] == [
        "elsewhere"
    ]
    assert f"run left is closed without {40 - len(kept)} dropped" in driver("log")


def test_close_says_that_scans_were_dropped(driver, service):
    driver.open("gap", service.scans, spool_bytes=1000)
    assert [driver.send(small_scan(1, peaks=200)), driver.send(small_scan(2))] == [0, 1]

    assert driver("close", PATIENCE_S) == "ScansDroppedException: run gap is closed without 1 dropped scan(s)"
    assert stored_numbers(service, "gap") == [2]


class DrivenSession:
    """What `reconnects` needs."""

    def __init__(self, driver):
        self.driver = driver
        driver("session", driver.spool)

    def connect(self):
        self.driver("connect")

    def add(self, frame):
        self.driver("add", b64encode(frame).decode())

    def receive(self, frame):
        return self.driver("receive", b64encode(frame).decode()).upper()

    def said(self):
        return [decode(b64decode(frame)) for frame in self.driver("outgoing").split("|") if frame]

    def numbers(self):
        return [[int(n) for n in self.driver(what).split("|") if n] for what in ("rows", "decisions")]


@pytest.mark.parametrize("case", reconnects.CASES)
def test_reconnecting(driver, case):
    case(DrivenSession(driver))


def test_only_the_right_key_gets_in(driver, tmp_path):
    make_keys(tmp_path / "keys", ["right", "withdrawn"])
    (tmp_path / "keys/allowed/withdrawn.pub").unlink()
    with in_thread(tmp_path, searcher(), keys=tmp_path / "keys") as service:
        assert "needs its own NAME.key" in driver.open("secure", service.scans, key=tmp_path / "keys/service.key")
        for key in ("", tmp_path / "keys/withdrawn.key"):
            driver.open("stranger", service.scans, key=key)
            wait_until(lambda: "key" in driver("close", 0.01))
            driver("dispose")
        driver.open("secure", service.scans, key=tmp_path / "keys/right.key")
        driver.send(small_scan())
        assert driver("close", PATIENCE_S) == "1"

    assert [run.name for run in Store(service.data_dir).runs()] == ["secure"]
