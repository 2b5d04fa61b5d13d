"""Verdicts in a real service: at the close, over a restart, and at the gate."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from pepstream.adapters import Client, verdicts
from pepstream.engine.quality.verdicts import RunMeasures
from pepstream.service.cli import gate
from pepstream.service.cli.demo_history import add_history
from pepstream.service.server import judging
from pepstream.service.store.database import claim, connection
from pepstream.service.store.quality import QualityStore, RunQuality
from pepstream.service.store.reader import Store
from tests.adapters.follow.commands import command
from tests.service.server import sample
from tests.serving import Wire, in_thread, wait_until


def acquire(service, name, scans, failure=None, **metadata):
    with Client(name, service.scans, instrument="one", metadata=metadata, spool=False) as client:
        for scan in scans:
            client.send(scan)
        client.end(failure)
        return client.close()


def stretch():
    return [scan for scan in sample.scans() if 40 < scan.rt_s < 70]


def weakened(scans):
    """A tenth of the signal, and a fifth of the MS2 scans."""
    kept = [scan for n, scan in enumerate(scans) if scan.level == 1 or n % 5 == 0]
    return [replace(scan, intensity=scan.intensity / 10) for scan in kept]


def test_a_night_of_runs_is_judged_listed_and_gated(service, tmp_path, capsys):
    scans, store = stretch(), QualityStore(service.data_dir)
    with sample.watching(service, b"verdict/") as events:
        assert acquire(service, "QC_1", scans, method="short")["verdict"] == "pass"
        assert next(events)[1].items() >= {"run": "QC_1", "sample_type": "qc", "verdict": "pass"}.items()
    assert acquire(service, "liver", scans)["verdict"] == "pass"
    blank = acquire(service, "b", weakened(scans), sample_type="Blank")
    weak = acquire(service, "weak", weakened(scans), sample_type="qc", method="short")
    other = acquire(service, "other", weakened(scans), sample_type="qc", method="another")

    assert (blank["verdict"], "carry-over from liver" in blank["reasons"][0]) == ("fail", True)
    assert (weak["verdict"], other["verdict"]) == ("fail", "pass")
    assert store.find("QC_1").measures["peak_width_s"] == pytest.approx(8, rel=0.25)
    assert service.metric("pepstream_qc_verdict", method="short") == 2
    assert service.metric("pepstream_unacknowledged_failures", instrument="one") == 2
    usual = service.metric("pepstream_qc_limit", method="short", figure="peptides", limit="centre")
    assert usual == pytest.approx(store.find("QC_1").measures["peptides"])

    assert command("export", "QC_1", "--data-dir", service.data_dir, "--format", "mzqc", "--out", tmp_path) == 0
    (exported,) = json.loads((tmp_path / "run.mzQC").read_bytes())["mzQC"]["runQualities"]
    values, own = {each["accession"]: each["value"] for each in exported["qualityMetrics"]}, store.find("QC_1").measures
    assert values["MS:4000029"] == pytest.approx(own["signal"] * own["duration_s"], rel=0.1)
    assert values["MS:4000051"][1] == pytest.approx(own["peak_width_s"], rel=0.25)
    assert dict(zip(*values["MS:4000001"].values(), strict=True)) == own

    for source in (("--to", service.scans), ("--data-dir", service.data_dir)):
        assert [command("gate", name, *source) for name in ("QC_1", "weak", r"D:\Data\weak.raw")] == [0, 1, 1]
    capsys.readouterr()
    assert command("runs", "--json", "--data-dir", service.data_dir) == 0
    listed = {run["name"]: run for run in json.loads(capsys.readouterr().out)}
    assert (listed["weak"]["verdict"], listed["weak"]["reasons"]) == ("fail", weak["reasons"])

    with ThreadPoolExecutor(1) as pool:
        held = pool.submit(command, "gate", "weak", "--to", service.scans, "--hold")
        try:
            wait_until(lambda: store.find("weak").holds_queue)
            store.acknowledge(store.find("weak").id)
            assert service.metric("pepstream_queue_held") == 1
            assert not held.done()
        finally:
            assert command("runs", "release", "weak", "--data-dir", service.data_dir) == 0
        assert held.result() == 0

    with Client("QC_2", service.scans, instrument="one", metadata={"method": "short"}, spool=False) as client:
        client.wait_open()
        monitor = service.service._runs.live["QC_2"].analysis.monitor
        wait_until(lambda: monitor._failures.expected.times_s)
        (live,) = service.service.live_runs()
        assert (live.sample_type, live.method, live.status["level"]) == ("qc", "short", "unknown")


def test_a_run_that_was_closed_but_not_judged_is_judged_after_a_restart_and_none_is_told_twice(tmp_path):
    with in_thread(tmp_path, sample.searcher()) as service:
        for name in ("told", "untold"):
            acquire(service, name, sample.sure_scans()[:12])
    with connection(Store(service.data_dir).path) as db:
        db.execute("DELETE FROM quality WHERE name = 'untold'")

    with in_thread(tmp_path, sample.searcher()) as service:
        wait_until(lambda: service.metric("pepstream_verdicts_total"))
        assert QualityStore(service.data_dir).find("untold").verdict == "pass"
        assert service.metric("pepstream_verdicts_total") == 1


def test_an_alert_ends_after_a_restart_and_a_refused_client_is_shown(tmp_path):
    sections, scans = {"alerts": {"silence-s": 1}}, stretch()[:200]
    with in_thread(tmp_path, sample.searcher(), sections=sections) as service, Wire(service.scans) as wire:
        wire.ask("open", metadata={"gradient": [1, 1000]})
        wire.stream(scans[:100])
        wait_until(lambda: Store(service.data_dir).alerts("run"))

    with in_thread(tmp_path, sample.searcher(fdr=0.02)) as service, Wire(service.scans) as wire:
        assert wire.ask("open")["code"] == "conflict"
        (alert,) = service.service.service_alerts()
        assert (alert["kind"], "other settings" in alert["message"]) == ("client_refused", True)

    with in_thread(tmp_path, sample.searcher()) as service, Wire(service.scans) as wire:
        wire.ask("open")
        assert service.service.live_runs()[0].status["level"] == "bad"
        wire.stream(scans[100:], 101)
        wire.ask("close")
    told = [(alert["kind"], alert["active"]) for alert in Store(service.data_dir).alerts("run")]
    assert told == [("acquisition_stopped", True), ("acquisition_stopped", False)]


def test_a_failure_stays_until_its_client_takes_it_back(service, wire):
    wire.stream(sample.sure_scans()[:12])

    said = [wire.ask("close", **keys)["summary"] for keys in ({"failure": "cut off"}, {}, {"failure": ""})]

    assert [(each["verdict"], each["reasons"]) for each in said] == [*[("fail", ["cut off"])] * 2, ("pass", [])]
    for kind, keys in (("close", {"failure": 3}), ("failed", {}), ("verdict", {"max_age_s": "old"})):
        assert wire.ask(kind, **keys)["code"] == "invalid"


def test_the_gate_never_takes_an_earlier_run_of_the_name_for_this_one(service, tmp_path, monkeypatch, capsys):
    acquire(service, "a", sample.sure_scans()[:12], file="a.raw")
    acquire(service, "a-7", sample.sure_scans()[:12], "another file", file="a-7.raw")
    flags = "--to", service.scans, "--wait", 0
    assert command("gate", "a", *flags) == 0

    (tmp_path / "a.raw").touch()
    monkeypatch.setattr(gate, "_TOUCHED_S", 0)
    os.utime(tmp_path / "a.raw", (time.time() + 1,) * 2)
    assert command("gate", tmp_path / "a.raw", *flags) == 2
    assert "earlier run" in capsys.readouterr().err

    with Client("a", service.scans, metadata={"file": "a.raw"}, spool=False) as client:
        client.wait_open()
        assert command("gate", "a", *flags) == 2
        assert "'a-2' is still open" in capsys.readouterr().err
    assert command("gate", "a", *flags) == 1  # it has no scans


def test_without_a_service_the_user_chooses_and_no_numba_is_needed(tmp_path, monkeypatch):
    with in_thread(tmp_path, sample.searcher()) as service:
        code = "import sys; sys.modules['numba'] = None; from pepstream.service.cli.main import main; exit(main())"
        arguments = ["gate", "a", "--to", service.scans, "--wait", "0"]
        done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (2, "pepstream: no verdict: run 'a' is not known\n")

    monkeypatch.setattr(verdicts, "ANSWER_S", 0.05)
    assert [command(*arguments, "--no-verdict", choice) for choice in ("error", "pass", "fail")] == [2, 0, 1]


def test_the_baseline_is_the_first_good_runs_since_the_note_before_a_run(tmp_path):
    claim(tmp_path).close()
    store = QualityStore(tmp_path)
    for day in range(1, 61):
        measures = RunMeasures({"peptides": 100})
        store.put(RunQuality(f"qc{day}", "one", "m", "qc", day, "pass", measures={"peptides": 100}), measures.to_dict())
    store.add_note("one", "new column", 55.5, new_baseline=True)

    def baseline(day):
        return judging.baseline_for(
            tmp_path, "one", {"sample_type": "qc", "method": "m", "acquired_at": day}, "default"
        )

    assert baseline(55).runs == baseline(0.5).runs == tuple(f"qc{day}" for day in range(1, 11))
    assert baseline(57).runs == ("qc56", "qc57")
    store.pin(store.find("qc30").id)
    assert (baseline(20).runs, baseline(57).pinned) == (("qc30",), False)


def test_the_demos_history_is_labelled_shows_its_faults_and_alarms_nobody(tmp_path):
    claim(tmp_path).close()
    add_history(tmp_path, "virtual")
    add_history(tmp_path, "virtual")

    store = QualityStore(tmp_path)
    runs = store.history()
    assert len(runs) == 28 and all(run.synthetic and "synthetic" in run.name for run in runs)
    assert [runs[number - 1].verdict for number in (7, 8, 9, 20, 21, 28)] == ["pass", "fail"] * 2 + ["pass"] * 2
    assert store.unacknowledged() == store.unnotified() == []
