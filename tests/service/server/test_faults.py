"""The machine lets the service down."""

import time

import psutil
import pytest
import zmq

from pepstream.adapters.client import Client
from pepstream.adapters.protocol import MAX_MESSAGE_BYTES, MAX_PEAKS, pack
from pepstream.service.server import storage
from pepstream.service.store.reader import Store
from tests.service.server.sample import ms2, scans, searcher, watching, workers_named
from tests.serving import PATIENCE_S, Wire, as_process, in_thread, wait_until

needs_prlimit = pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="needs Linux's prlimit")


def limit_files(service, size_bytes):
    """The kernel then fails the service's writes, as on a full disk; with 0 all of them, as on a read-only one."""
    for process in psutil.Process(service.process.pid).children(recursive=True):
        process.rlimit(psutil.RLIMIT_FSIZE, (size_bytes, psutil.RLIM_INFINITY))


@needs_prlimit
def test_a_disk_that_fails_raises_an_alert_and_nothing_is_acknowledged_until_it_mends(tmp_path, fasta):
    with as_process(tmp_path, "--fasta", fasta) as service, watching(service, b"alert/") as alerts:
        for name, size_bytes in (("full", 20_000), ("read-only", 0)):
            with Wire(service.scans, name) as wire:
                wire.stream(ms2()[:10])
                wire.wait_stored(10)
                limit_files(service, size_bytes)

                assert {reply["type"] for reply in wire.stream(ms2()[10:50], 11)} == {"result"}
                _, alert = next(alerts)
                assert (alert["kind"], alert["active"]) == ("storage", True)
                assert service.metric("pepstream_store_healthy") == 0
                assert wire.ask("close")["code"] == "storage"
                assert wire.ask("open")["stored"] == wire.stored[name] == 10

                limit_files(service, psutil.RLIM_INFINITY)
                wire.wait_stored(50)
                assert next(alerts)[1]["active"] is False
                assert wire.ask("close")["summary"]["scans"] == 50
        assert "not acknowledged" in service.output


@needs_prlimit
def test_when_memory_for_unstored_scans_is_used_up_they_are_left_with_the_client(service, monkeypatch):
    monkeypatch.setattr(storage, "UNSTORED_BYTES", 100_000)
    client = Client("run", service.scans, spool=False)
    client.wait_open(PATIENCE_S)
    wait_until(lambda: Store(service.data_dir).find("run"))
    (writer,) = workers_named("store")
    writer.rlimit(psutil.RLIMIT_FSIZE, (0, psutil.RLIM_INFINITY))
    for scan in scans()[:500]:
        client.send(scan)
    wait_until(lambda: service.metric("pepstream_errors_total", code="storage"))
    assert service.metric("pepstream_unstored_scans") < 100
    assert client.stored == 0
    writer.rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY, psutil.RLIM_INFINITY))

    assert client.close(PATIENCE_S)["scans"] == 500


def test_a_clock_that_jumps_changes_nothing(tmp_path, monkeypatch):
    real = time.time
    with in_thread(tmp_path, searcher()) as service, Wire(service.scans) as wire:
        for seq, jump_s in enumerate((0, 1e8, -1e8, 0), 1):
            monkeypatch.setattr(time, "time", lambda jump_s=jump_s: real() + jump_s)
            assert wire.search(seq, ms2()[seq])["type"] == "result"
            wire.wait_stored(seq)
            assert 0 <= service.metric("pepstream_idle_seconds") < PATIENCE_S
        assert service.metric("pepstream_open_runs") == 1
        assert service.metric("pepstream_alerts_total") == 0


def test_a_watcher_that_stops_reading_raises_an_alert_and_holds_up_no_one(tmp_path, monkeypatch):
    monkeypatch.setattr("pepstream.service.server.sockets.EVENTS_KEPT", 500)
    name = "x" * 200  # long events fill the buffers on the way sooner
    with (
        in_thread(tmp_path, searcher()) as service,
        watching(service, rcvhwm=1, rcvbuf=1024),
        watching(service, b"alert/") as alerts,
    ):
        for number in range(20):
            with Wire(service.scans, f"{number}{name}"[:200]) as wire:
                assert {reply["type"] for reply in wire.stream(ms2())} == {"result"}
                wire.ask("close")
            if service.metric("pepstream_alerts_total", kind="watcher_stalled"):
                break
        assert next(alert for _, alert in alerts if alert["kind"] == "watcher_stalled")["active"]


def test_a_client_that_reads_late_still_gets_every_reply(service):
    with Wire(service.scans, "x" * 200, rcvhwm=1, rcvbuf=4096) as wire:
        for number in range(20_000):
            wire.send(f"hello {number}")
        wait_until(lambda: service.metric("pepstream_errors_total") == 20_000)
        assert all(f"'hello {number}'" in wire.receive()["message"] for number in range(20_000))


@needs_prlimit
def test_messages_past_the_limits_are_refused_under_a_cap_on_memory_and_time(tmp_path, fasta):
    filling = MAX_MESSAGE_BYTES - 5
    too_much = [
        b"\xdd\xff\xff\xff\xff",  # announces four billion values
        b"\xdd" + filling.to_bytes(4) + b"\x80" * filling,  # 16 million empty maps, a gigabyte as Python objects
        b"\x91" * filling,
        pack("scan", run="run", seq=1, level=2, mz=bytes(8 * MAX_PEAKS + 8), intensity=bytes(4 * MAX_PEAKS + 4)),
        pack("open", run="x" * 1_000_000),
        pack("open", run="run", metadata={"note": "x" * 1_000_000}),
    ]
    with as_process(tmp_path, "--fasta", fasta) as service, Wire(service.scans, rcvtimeo=30_000) as wire:
        wire.search(2, ms2()[0])
        process = psutil.Process(service.process.pid)
        process.rlimit(psutil.RLIMIT_DATA, (process.memory_info().data + 400_000_000, psutil.RLIM_INFINITY))
        for frame in too_much:
            wire.socket.send(frame)
            assert wire.receive()["code"] in ("too_large", "not_msgpack", "invalid")
        with Wire(service.scans) as flooder, flooder.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as hung_up:
            flooder.socket.send(bytes(3 * MAX_MESSAGE_BYTES))
            assert hung_up.poll(30_000)
            flooder.socket.disable_monitor()
        assert wire.search(3, ms2()[1])["type"] == "result"
