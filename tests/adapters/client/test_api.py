"""The clients against the real service."""

import asyncio
import subprocess
import sys

import pytest

from pepstream.adapters import AsyncClient, Client
from pepstream.adapters.keys import make_keys
from pepstream.engine.errors import InputError
from pepstream.service.cli.main import main
from pepstream.service.store.reader import Store
from tests.adapters.synthetic import exclusions_at_the_end, scans, searcher, small_scan, unused_address, write_fasta
from tests.serving import PATIENCE_S, as_process, in_thread, wait_until
from tests.support import ROOT


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with in_thread(tmp_path_factory.mktemp("service"), searcher()) as served:
        yield served


def stored_numbers(service, run):
    return [result.scan.number for result in Store(service.data_dir).results(run)]


def numbers(count=None):
    return [scan.number for scan in scans()[:count]]


def test_every_ms2_scan_is_answered_in_order_and_the_tables_follow(service, tmp_path):
    with Client("plain", service.scans, spool=tmp_path) as client:
        seqs = [client.send(scan) for scan in scans()]
        summary = client.close()
    messages = list(iter(client.receive, None))

    answered = [each["seq"] for each in messages if each["type"] == "result"]
    assert answered == [seq for seq, scan in zip(seqs, scans(), strict=True) if scan.level == 2]
    decisions = [decision for each in messages for decision in each["decisions"]]
    assert [each["n"] for each in decisions] == list(range(1, summary["decisions"] + 1))
    assert client.tables.exclusion.rows() == exclusions_at_the_end(Store(service.data_dir).decisions("plain"))
    assert (summary["scans"], client.stored, list(tmp_path.iterdir())) == (200, 200, [])


def test_the_asyncio_client_does_the_same(service):
    async def acquire():
        async with AsyncClient("async", service.scans, spool=False) as client:
            await client.wait_open(PATIENCE_S)
            assert await client.receive(0.01) is None
            for scan in scans()[:40]:
                seq = client.send(scan)
                assert await client.wait_for_room()
                assert scan.level == 1 or (await client.receive(PATIENCE_S))["seq"] == seq

    asyncio.run(acquire())

    assert stored_numbers(service, "async") == numbers(40)


def test_a_refused_scan_is_reported_and_the_run_goes_on(service):
    bad = small_scan()
    bad.mz[3] = float("nan")
    with Client("bad scan", service.scans, spool=False) as client:
        client.send(bad)
        client.send(small_scan(2))
        first, second = client.receive(PATIENCE_S), client.receive(PATIENCE_S)
        wait_until(lambda: client.stored == 2)

    assert (first["type"], first["seq"], "NaN" in first["message"], second["type"]) == ("error", 1, True, "result")


def test_a_callback_that_fails_does_not_stop_the_run(service, caplog):
    with Client("callback", service.scans, spool=False, on_message=lambda message: 1 / 0) as client:
        client.send(small_scan())

    assert stored_numbers(service, "callback") == [1]
    assert "ZeroDivisionError" in caplog.text


def test_a_second_run_of_one_name_is_kept_beside_the_first(service):
    for number in (1, 2):
        with Client("QC", service.scans, spool=False) as client:
            client.send(small_scan(number))

    assert (client.run, stored_numbers(service, "QC"), stored_numbers(service, "QC-2")) == ("QC-2", [1], [2])


def test_a_refused_run_says_why(service):
    with pytest.raises(InputError, match="unknown profile"), Client("p", service.scans, profile="x", spool=False) as c:
        c.wait_open(PATIENCE_S)


@pytest.mark.parametrize(("run", "address"), [("", "tcp://127.0.0.1:1"), ("run", "127.0.0.1"), ("run", "tcp://a:0")])
def test_a_wrong_name_or_address_is_refused_at_once(run, address):
    with pytest.raises(InputError):
        Client(run, address, spool=False)


def test_scans_wait_for_a_service_that_starts_later_and_a_full_spool_drops_the_newest(tmp_path):
    address = unused_address()
    with Client("early", address, spool=tmp_path / "spool", spool_bytes=5000) as client:
        kept = [number for number in range(1, 41) if client.send(small_scan(number))]
        assert not client.online
        with in_thread(tmp_path, searcher(), scans=address) as service:
            wait_until(lambda: client.stored == len(kept) and client.wait_for_room(0))
            assert client.send(small_scan(99)) == len(kept) + 1
            with pytest.raises(InputError, match=f"closed without {client.dropped} dropped scans") as raised:
                client.close()

    assert raised.value.summary["scans"] == len(kept) + 1
    assert 0 < client.dropped == 40 - len(kept) < 40
    assert stored_numbers(service, "early") == [*range(1, len(kept) + 1), 99]


@pytest.mark.parametrize("ended", [True, False])
def test_a_full_spool_left_behind_is_delivered_and_costs_the_next_run_nothing(tmp_path, ended, caplog):
    address, options = unused_address(), {"spool": tmp_path / "spool", "spool_bytes": 60_000}
    elsewhere = Client("elsewhere", unused_address(), **options)
    elsewhere.send(small_scan())
    elsewhere.abandon()
    left = Client("left", address, **options)
    kept = [number for number in range(1, 400) if left.send(small_scan(number))]
    if ended:
        left.end()
    left.abandon()

    with in_thread(tmp_path, searcher(), scans=address) as service:
        with Client("next", address, **options) as client:
            assert all(client.send(small_scan(number)) for number in range(1, 201))
        runs = {run.name: (run.scans, run.closed) for run in Store(service.data_dir).runs()}
        assert runs == {"left": (len(kept), ended), "next": (200, True)}
        assert sum(path.stat().st_size for path in tmp_path.glob("spool/*/*.scans")) < 500  # the scan for elsewhere

        if not ended:
            successor = Client("left", address, **options)
            assert successor.send(small_scan(999)) == len(kept) + 1
            with pytest.raises(InputError, match="dropped"):
                successor.close()
    assert stored_numbers(service, "left") == kept + [999] * (not ended)
    assert f"run 'left' is closed without {left.dropped} dropped scans" in caplog.text


def test_leaving_the_block_reports_dropped_scans_even_after_the_run_has_closed(service):
    client = Client("gap", service.scans, spool=False, spool_bytes=1000)
    with pytest.raises(InputError, match="without 1 dropped scan"), client:
        assert client.send(small_scan(1, peaks=200)) is None
        client.send(small_scan(2))
        client.end()
        assert client.send(small_scan(3)) is None  # it is no part of the run
        wait_until(lambda: client._link.finished)

    assert stored_numbers(service, "gap") == [2]


def test_a_killed_service_means_plain_dda_and_then_all_is_as_before(tmp_path):
    with (
        as_process(tmp_path, "--fasta", write_fasta(tmp_path)) as service,
        Client("crash", service.scans, spool=tmp_path / "spool") as client,
    ):
        for scan in scans()[:150]:
            client.send(scan)
        row = wait_until(lambda: client.stored > 50 and client.tables.exclusion.rows())[-1]
        service.kill()
        wait_until(lambda: not client.online and not client.tables.is_excluded(row.mz, row.charge, row.rt_end_s))
        for scan in scans()[150:]:
            assert client.send(scan)
        service.start()
        client.close()

    assert stored_numbers(service, "crash") == numbers()
    assert client.tables.exclusion.rows() == exclusions_at_the_end(Store(service.data_dir).decisions("crash"))


KILLED_CLIENT = """
import os, pathlib, sys
from pepstream.adapters import Client
from tests.adapters.synthetic import small_scan
from tests.serving import wait_until

client = Client("killed", sys.argv[1], spool=pathlib.Path(sys.argv[2]), instrument="one")
for number in (1, 2, 3):
    client.send(small_scan(number))
wait_until(lambda: client._buffer.sendable == 3)
assert not {"numba", "pyfftw", "aiohttp"} & set(sys.modules)
os._exit(9)
"""


def test_a_killed_clients_successor_carries_on_from_its_spool(tmp_path):
    address = unused_address()
    assert subprocess.run([sys.executable, "-c", KILLED_CLIENT, address, tmp_path / "spool"], cwd=ROOT).returncode == 9

    with in_thread(tmp_path, searcher(), scans=address) as service:
        with Client("killed", address, spool=tmp_path / "spool") as client:
            assert client.send(small_scan(4)) == 4
        assert stored_numbers(service, "killed") == [1, 2, 3, 4]


def test_a_client_that_stopped_with_all_stored_is_continued_not_renamed(service, tmp_path):
    first = Client("twice", service.scans, spool=tmp_path)
    first.send(small_scan(1))
    wait_until(lambda: first.stored)
    first.abandon()

    with Client("twice", service.scans, spool=tmp_path) as second:
        second.send(small_scan(2))

    assert stored_numbers(service, "twice") == [1, 2]


def test_a_run_that_ended_without_a_service_is_delivered_by_replay(service, tmp_path, capsys):
    client = Client("left", unused_address(), spool=tmp_path, instrument="one")
    client.send(small_scan())
    with pytest.raises(InputError, match=r"no service answers.*1 scans are not stored.*--spool"):
        client.close(0.1)

    assert main(["replay", "--spool", str(tmp_path), "--to", service.scans, "--wait", "60"]) == 0

    assert "left: delivered" in capsys.readouterr().out
    assert (stored_numbers(service, "left"), Store(service.data_dir).find("left").instrument) == ([1], "one")
    assert not list(tmp_path.iterdir())


def test_only_a_client_with_the_right_key_gets_in(tmp_path):
    make_keys(tmp_path / "keys", ["right", "withdrawn"])
    make_keys(tmp_path / "others", ["foreign"])
    (tmp_path / "keys/allowed/withdrawn.pub").unlink()
    with in_thread(tmp_path, searcher(), keys=tmp_path / "keys") as service:
        with Client("secure", service.scans, key=tmp_path / "keys/right.key", spool=False) as client:
            client.send(small_scan())
        for key in (None, tmp_path / "keys/withdrawn.key", tmp_path / "others/foreign.key"):
            client = Client("stranger", service.scans, key=key, spool=False)
            wait_until(lambda client=client: client._link.problem)
            with pytest.raises(InputError, match="key"), client:
                client.wait_open(0)

    assert [run.name for run in Store(service.data_dir).runs()] == ["secure"]
