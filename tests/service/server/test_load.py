"""Many clients, too many scans, and a long life."""

import gc
import statistics
import time
from dataclasses import replace
from itertools import cycle, islice

import psutil
import pytest

from pepstream.adapters.client import Client
from pepstream.service.cli.main import main
from pepstream.service.server import backlog, handler, runs
from pepstream.service.server.run import Run
from pepstream.service.store.reader import Store
from tests.service.server.sample import Costly, ms2, searcher, sure_scans
from tests.serving import PATIENCE_S, Wire, as_process, in_thread, wait_until


def test_a_live_scan_is_answered_while_a_replay_has_every_worker(tmp_path):
    costly, live_scan = Costly(is_open=False), ms2()[200]
    costly.free.add(live_scan.number)
    with in_thread(tmp_path, costly, workers=2) as service, Wire(service.scans) as bulk:
        for seq, scan in enumerate(ms2()[:100], 1):
            bulk.send_scan(seq, scan)
        wait_until(lambda: service.metric("pepstream_queue_depth") == 100)
        with Wire(service.scans, "live") as live:
            assert live.search(1, live_scan)["type"] == "result"
        costly.gate.set()
        assert [bulk.receive()["seq"] for _ in range(100)] == list(range(1, 101))


def test_two_replays_take_turns(tmp_path):
    with in_thread(tmp_path, None) as service, Wire(service.scans, "a") as a, Wire(service.scans, "b") as b:
        noting = Costly()
        noting.is_cheap = lambda scan: True
        for wire, sent in ((a, ms2()[:400]), (b, ms2()[400:800])):
            for seq, scan in enumerate(sent, 1):
                wire.send_scan(seq, scan)
        wait_until(lambda: service.metric("pepstream_queue_depth") == 800)
        assert service.get("/readyz")[0] == 503 and service.get("/healthz")[0] == 200

        service.service.loop.call_soon_threadsafe(service.service.serve, {"default": noting})
        wait_until(lambda: len(noting.searched) == 800)
        assert service.get("/readyz")[0] == 200

    order = "".join("ab"[number >= ms2()[400].number] for number in noting.searched)
    while_both_ran = order[max(order.index("a"), order.index("b")) : min(order.rindex("a"), order.rindex("b"))]
    assert len(while_both_ran) > 50
    assert "aaa" not in while_both_ran[3:] and "bbb" not in while_both_ran[3:]


def test_a_flood_waits_on_disk_and_is_all_answered_without_stale_decisions(tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "MEMORY_BYTES", 20_000)
    monkeypatch.setattr(handler, "_LATE_S", 0.001)
    monkeypatch.setattr(handler, "_BEHIND_S", 0.001)
    costly = Costly(is_open=False)
    flood = [replace(scan, rt_s=float(second)) for second, scan in enumerate(ms2()[:300])]
    with in_thread(tmp_path, costly) as service, Wire(service.scans) as wire:
        for seq, scan in enumerate(flood, 1):
            wire.send_scan(seq, scan)
        wait_until(lambda: service.metric("pepstream_queue_depth") == 300)
        costly.gate.set()
        results = [wire.receive() for _ in flood]
        wire.wait_stored(300)
        assert service.metric("pepstream_stale_decisions_total") > 100

    assert [result["seq"] for result in results] == list(range(1, 301))
    assert all(result["late_s"] > 0 for result in results)
    ends_s = [each["rt_end"] for result in results for each in result["decisions"] if each["action"] != "release"]
    assert ends_s and min(ends_s) > flood[-1].rt_s


def test_with_no_room_left_for_a_flood_the_client_keeps_its_scans_and_none_is_lost(tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "MEMORY_BYTES", 20_000)
    monkeypatch.setattr(backlog, "DISK_BYTES", 200_000)
    costly = Costly(is_open=False)
    with in_thread(tmp_path, costly) as service:
        client = Client("run", service.scans, spool=False)
        for scan in ms2()[:300]:
            client.send(scan)
        wait_until(lambda: service.metric("pepstream_errors_total", code="overloaded"))
        costly.gate.set()
        assert client.close(PATIENCE_S)["scans"] == 300


def test_runs_past_the_limit_are_refused_unless_a_silent_one_can_make_room(tmp_path, monkeypatch):
    monkeypatch.setattr(runs, "_BUSY_S", 1e6)
    with in_thread(tmp_path, searcher(), max_runs=2) as service, Wire(service.scans) as wire:
        assert [wire.ask("open", run=name).get("code") for name in "abc"] == [None, None, "too_many_runs"]
        assert wire.search(1, ms2()[0])["code"] == "too_many_runs"

        monkeypatch.setattr(runs, "_BUSY_S", 0)
        assert wire.ask("open", run="c")["type"] == "opened"
        assert [run.name for run in Store(service.data_dir).runs() if run.closed] == ["a"]


def test_clients_past_the_limit_are_refused_until_one_is_done(tmp_path):
    with (
        in_thread(tmp_path, searcher(), max_clients=1) as service,
        Wire(service.scans, "a") as first,
        Wire(service.scans, "b") as second,
    ):
        first.ask("open")
        error = second.search(1, ms2()[0])
        assert (error["code"], error["run"], error["seq"]) == ("too_many_clients", "b", 1)
        first.ask("close")
        assert second.search(1, ms2()[0])["type"] == "result"


def test_runs_that_are_never_closed_do_not_pile_up(tmp_path):
    with in_thread(tmp_path, searcher(), idle_minutes=0.001) as service:
        for number in range(10):
            with Wire(service.scans, f"forgotten {number}") as wire:
                wire.stream(sure_scans()[:3])
        wait_until(lambda: [run.accepted for run in Store(service.data_dir).runs()] == [3] * 10)

        def remembered():
            gc.collect()
            return [each for each in gc.get_objects() if type(each) is Run and each.name.startswith("forgotten")]

        wait_until(lambda: not remembered())
        with Wire(service.scans, "forgotten 0") as wire:
            wire.search(4, sure_scans()[3])
            assert wire.ask("close")["summary"]["psms"] == 4


def endless(count):
    """The sample over and over, on a clock that goes on."""
    return (replace(scan, rt_s=number / 20) for number, scan in enumerate(islice(cycle(ms2()), count)))


def cpu_s(process):
    """That of the process that answers."""
    return sum(process.cpu_times()[:2])


def push(wire, sent, first_seq=1):
    while piece := list(islice(sent, 500)):
        wire.stream(piece, first_seq)
        first_seq += len(piece)


@pytest.mark.soak
@pytest.mark.timeout(1200)
def test_at_ten_times_the_rate_it_can_search_memory_is_bounded_and_it_catches_up(tmp_path, fasta):
    count, wide = 60_000, ("--enzyme", "none", "--length", "7-20", "--precursor-tol", "300ppm", "--workers", "1")
    with as_process(tmp_path, "--fasta", fasta, *wide) as service, Wire(service.scans, sndhwm=0) as wire:
        process = psutil.Process(service.process.pid)
        wire.stream(ms2()[:100])
        before = process.memory_info().rss
        for seq, scan in enumerate(endless(count), 101):
            wire.send_scan(seq, scan)

        def taken():
            queued = service.metric("pepstream_queue_depth")
            return queued + service.metric("pepstream_scans_total") >= count and queued

        queued, grown_mb = wait_until(taken), (process.memory_info().rss - before) / 1e6
        print(f"{queued:,.0f} of {count:,} scans queued at once; memory grew by {grown_mb:.0f} MB")
        assert queued > 0.9 * count
        assert grown_mb < 50
        assert [wire.receive()["seq"] for _ in range(count)] == list(range(101, 101 + count))
        assert "late_s" not in wire.search(101 + count, ms2()[0])


@pytest.mark.soak
@pytest.mark.timeout(7200)
def test_memory_files_and_latency_stay_flat_over_two_million_scans(tmp_path, fasta):
    """Every other run is never closed. Each tenth of the way, old runs are pruned from under the running service."""
    samples = []
    with as_process(tmp_path, "--fasta", fasta, "--idle-minutes", 0.05) as service:
        process = psutil.Process(service.process.pid)
        for number in range(200):
            with Wire(service.scans, f"run {number}") as wire:
                wire.ask("open", instrument=f"instrument {number % 4}")
                push(wire, endless(9_800))
                trips_s = []
                for seq, scan in enumerate(ms2()[:200], 9_801):
                    began_s = time.perf_counter()
                    wire.search(seq, scan)
                    trips_s.append(time.perf_counter() - began_s)
                if number % 2:
                    wire.ask("close")
            samples.append((process.memory_info().rss / 1e6, process.num_fds(), 1e3 * statistics.median(trips_s)))
            if number % 20 == 19:
                print(f"{(number + 1) * 10_000:,} scans:", samples[-1], flush=True)
                assert main(["runs", "prune", "--keep", "2", "--data-dir", str(service.data_dir)]) == 0
        assert service.metric("pepstream_scans_total") == 2_000_000

    early, late = (
        [statistics.median(column) for column in zip(*part, strict=True)] for part in (samples[20:50], samples[-30:])
    )
    print("MB, open files and round trip in ms:", early, "then", late)
    assert late[0] < early[0] + 30
    assert late[1] <= early[1] + 3
    assert late[2] < 2 * early[2]


@pytest.mark.soak
@pytest.mark.timeout(3600)
def test_a_run_ten_times_the_usual_length_costs_no_more_for_each_scan(tmp_path, fasta):
    costs_us, sent = [], endless(500_000)
    with as_process(tmp_path, "--fasta", fasta) as service, Wire(service.scans) as wire:
        process = psutil.Process(service.process.pid)
        for first_seq in range(1, 500_000, 50_000):
            began_s = cpu_s(process)
            push(wire, islice(sent, 50_000), first_seq)
            costs_us.append(round(1e6 * (cpu_s(process) - began_s) / 50_000))
        print("CPU time for a scan, in microseconds:", costs_us, "MB:", process.memory_info().rss // 10**6)
    assert statistics.median(costs_us[-3:]) < 1.5 * statistics.median(costs_us[:3])
