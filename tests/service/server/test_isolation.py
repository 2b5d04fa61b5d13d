"""Workers die, rows cannot be stored and policies misbehave: nothing is lost, and no other run is harmed."""

import os
import sqlite3
from contextlib import closing, suppress
from functools import partial

import psutil
import pytest

from pepstream.adapters.client import Client
from pepstream.engine.analysis import RunAnalysis
from pepstream.service.server.storage import AsyncStore
from pepstream.service.store.reader import Store
from pepstream.service.workers import Worker, WorkerLost
from tests.service.server.sample import final_results, ms2, searcher, sure_scans, workers_named
from tests.serving import PATIENCE_S, Wire, as_process, in_thread, wait_until


def kill(*names):
    for worker in (worker for name in names for worker in workers_named(name)):
        with suppress(psutil.NoSuchProcess):
            worker.kill()


def test_workers_killed_during_a_run_and_its_close_are_replaced_and_lose_nothing(service, wire):
    for name in ("undisturbed", "run"):
        wire.run = name
        for first in range(0, 600, 100):
            wire.stream(ms2()[first : first + 100], first + 1)
            if name == "run":
                kill("store", "training", "worker")
                wire.wait_stored(first + 100)
        wire.send("close")
        if name == "run":
            wait_until(lambda: workers_named("worker"))
            kill("store", "worker")
        assert wire.receive()["summary"]["scans"] == wire.stored[name] == 600

    assert final_results(service.data_dir, "run") == final_results(service.data_dir, "undisturbed")


def test_a_job_that_always_kills_its_worker_is_given_up_and_the_next_is_done():
    with closing(Worker("doomed")) as worker:
        with pytest.raises(WorkerLost, match=r"ended 3 times \(exit code 7\)"):
            worker.run(partial(os._exit, 7))
        with pytest.raises(ZeroDivisionError):
            worker.run(partial(divmod, 1, 0))
        assert worker.run(partial(bytes, 3)) == bytes(3)


def test_a_worker_that_could_not_be_set_up_is_set_up_again_for_the_next_job(tmp_path):
    with closing(Worker("fussy", setup=lambda: [partial(os.chdir, tmp_path / "there")])) as worker:
        with pytest.raises(WorkerLost, match="could not be set up"):
            worker.run(os.getcwd)
        (tmp_path / "there").mkdir()
        assert worker.run(os.getcwd).endswith("there")


def test_an_idle_worker_ends_and_another_takes_the_next_job(caplog):
    with closing(Worker("idle", idle_s=0.05)) as worker:
        first = worker.run(os.getpid)
        wait_until(lambda: not workers_named("idle"))
        assert worker.run(os.getpid) != first
    assert not caplog.messages


def test_no_worker_outlives_a_service_that_is_killed(tmp_path, fasta):
    with as_process(tmp_path, "--fasta", fasta) as service, Wire(service.scans) as wire:
        wire.stream(ms2()[:5])
        wire.ask("close")
        children = psutil.Process(service.process.pid).children(recursive=True)
        service.kill()

    def lives(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    assert len(children) >= 3
    wait_until(lambda: not any(map(lives, children)))


def fail_once(monkeypatch, owner, method, at):
    real, calls = getattr(owner, method), iter(range(1, 10_000))
    monkeypatch.setattr(owner, method, lambda *given: 1 / 0 if next(calls) == at else real(*given))


@pytest.mark.parametrize(("owner", "method"), [(AsyncStore, "add_results"), (RunAnalysis, "record")])
def test_a_fault_after_the_reply_loses_no_scan(service, monkeypatch, owner, method):
    fail_once(monkeypatch, owner, method, at=7)
    client = Client("run", service.scans, spool=False)
    for scan in ms2()[:20]:
        client.send(scan)
        client.receive(PATIENCE_S)

    assert client.close(PATIENCE_S)["scans"] == 20
    assert [each.seq for each in Store(service.data_dir).results("run")] == list(range(1, 21))


def test_what_failed_to_be_stored_is_never_acknowledged(service, wire, monkeypatch):
    fail_once(monkeypatch, AsyncStore, "add_results", at=3)
    assert [wire.search(seq, ms2()[seq])["type"] for seq in (1, 2, 3)] == ["result"] * 3
    assert wire.receive()["code"] == "storage"

    assert wire.ask("close")["code"] == "incomplete"
    assert wire.ask("open")["stored"] == 2 >= wire.stored["run"]


def test_a_row_that_the_store_refuses_holds_up_only_its_own_run(service, wire):
    with Wire(service.scans, "bad") as bad, closing(sqlite3.connect(Store(service.data_dir).path)) as db:
        bad.search(1, ms2()[1])
        bad.wait_stored(1)
        refusal = "WHEN new.run = 1 BEGIN SELECT raise(ABORT, 'staged'); END"
        db.executescript(f"CREATE TRIGGER refuse BEFORE INSERT ON scans {refusal}")
        bad.search(2, ms2()[2])
        wire.stream(ms2()[:50])
        wire.wait_stored(50)
        assert "staged" in bad.receive()["message"]
        assert service.metric("pepstream_alerts_total", kind="storage") == 1

        db.executescript("DROP TRIGGER refuse")
        assert bad.ask("open")["stored"] == bad.stored["bad"] == 1
        bad.search(2, ms2()[2])
        assert bad.ask("close")["summary"]["scans"] == 2


POLICY = """
from pepstream.engine import Decision, Policy

class Odd(Policy):
    def on_result(self, result):
        yield {}
"""


@pytest.mark.parametrize("value", ["None", "Decision('exclude', 500.0, 2, 10, 0, 9, 'odd: x', protein=('a', 'b'))"])
def test_what_a_policy_yields_costs_no_scan(tmp_path, value):
    (tmp_path / "odd.py").write_text(POLICY.format(value))
    sections = {"feedback": {"odd": {"class": "odd.py:Odd"}}}
    with in_thread(tmp_path, searcher(), sections=sections) as service, Wire(service.scans) as wire:
        results = wire.stream(sure_scans()[:5])
        assert wire.ask("close")["summary"]["psms"] == 5
    assert all(result["status"] == "identified" and result["decisions"] for result in results)
