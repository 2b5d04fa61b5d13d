"""The service, a client and an index build are killed, and connections are cut."""

import random
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from select import select

import pytest

from pepstream.adapters.client import Client
from pepstream.service.store.reader import Store
from tests.service.server.sample import final_results, ms2, scans, searcher, sure_scans
from tests.serving import PATIENCE_S, Wire, as_process, in_thread, wait_until
from tests.support import ROOT


def undisturbed(tmp_path):
    with in_thread(tmp_path / "undisturbed", searcher(), http=None) as service, Wire(service.scans) as wire:
        wire.stream(scans())
        return wire.ask("close")["summary"], final_results(service.data_dir, "run")


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("kills", [3, pytest.param(50, marks=pytest.mark.soak)])
def test_a_run_killed_at_random_moments_ends_as_an_undisturbed_one(tmp_path, fasta, kills):
    chance = random.Random(kills)
    moments = set(chance.sample(range(1, len(scans())), kills))
    with as_process(tmp_path, "--fasta", fasta) as service:
        client = Client("run", service.scans, spool=False)
        for seq, scan in enumerate(scans(), 1):
            client.send(scan)
            if seq in moments:
                wait_until(lambda: client.online)
                threading.Event().wait(chance.uniform(0, 0.08))  # before, during or after the search and the commit
                service.kill()
                acknowledged, store = client.stored, Store(service.data_dir)
                on_disk = [each.seq for each in store.results("run")] if store.find("run") else []
                assert on_disk[:acknowledged] == list(range(1, acknowledged + 1))
                service.start()
        summary = client.close(PATIENCE_S)

    expected, results = undisturbed(tmp_path)
    assert final_results(service.data_dir, "run") == results
    assert summary["scans"] == len(scans())
    assert summary["identified"] > 0.9 * expected["identified"]
    numbers = [decision.n for decision in Store(service.data_dir).decisions("run")]
    assert numbers == list(range(1, summary["decisions"] + 1))


def test_confidence_and_feedback_carry_on_after_a_restart(tmp_path):
    with in_thread(tmp_path, searcher()) as service, Wire(service.scans) as wire:
        before = wire.stream(ms2()[:600])
    last = next(result for result in reversed(before) if result["decisions"] and result["status"] == "identified")
    assert last["psm"]["rule"] == "target-decoy"

    with in_thread(tmp_path, searcher()) as service, Wire(service.scans) as wire:
        opened = wire.ask("open")
        same_ion = wire.search(601, ms2()[last["seq"] - 1])
        later = [decision for result in wire.stream(ms2()[600:650], 602) for decision in result["decisions"]]
        assert service.metric("pepstream_scans_total") == 51
        assert service.metric("pepstream_run_psms") > 100

    assert opened["stored"] == 600
    assert (same_ion["status"], same_ion["psm"]["rule"]) == ("identified", "target-decoy")
    assert same_ion["decisions"] == []  # it is excluded already
    assert later[0]["n"] == opened["last_decision"] + 1


def test_a_run_does_not_go_on_under_other_settings(tmp_path):
    with in_thread(tmp_path, searcher()) as service, Wire(service.scans) as wire:
        wire.search(1, ms2()[0])
    with in_thread(tmp_path, searcher(isotopes="0")) as service, Wire(service.scans) as wire:
        for error in (wire.ask("open"), wire.search(2, ms2()[1])):
            assert error["code"] == "conflict" and "isotopes = 0,1,2" in error["message"]


_DOOMED_CLIENT = """
import os, signal, sys, time
from pepstream.adapters.client import Client
from tests.service.server.sample import scans
client = Client("run", sys.argv[1], spool=sys.argv[2])
for scan in scans()[:400]:
    client.send(scan)
while not client.stored:
    time.sleep(0.001)
os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
"""


def test_a_killed_client_is_succeeded_by_one_that_finds_its_spool(tmp_path, service):
    killed = subprocess.run([sys.executable, "-c", _DOOMED_CLIENT, service.scans, tmp_path / "spool"], cwd=ROOT)
    assert killed.returncode not in (0, 1)

    summary = Client("run", service.scans, spool=tmp_path / "spool").close(PATIENCE_S)

    stored = [each.scan.number for each in Store(service.data_dir).results("run")]
    assert stored == [scan.number for scan in scans()[:400]]
    assert summary["scans"] == 400


def test_a_killed_index_build_leaves_nothing_in_the_way(tmp_path, fasta):
    cache = tmp_path / "cache"
    with as_process(tmp_path, "--fasta", fasta, "--enzyme", "none", "--cache-dir", cache, ready=False) as service:
        while not any(cache.glob("*")):
            assert service.process.poll() is None
            threading.Event().wait(0.002)
        service.kill()
        assert not any(cache.glob("*.index")), "the build was too quick to be killed"
        service.start()
        with Wire(service.scans) as wire:
            assert wire.search(1, sure_scans()[0])["psm"]["peptide"] == searcher().search(sure_scans()[0]).peptide
    assert [path.suffix for path in cache.iterdir()] == [".index"]


class FlakyLink(threading.Thread):
    """Passes bytes between a client and the service, and cuts each connection after a random number of them."""

    def __init__(self, address):
        super().__init__(daemon=True)
        self.cuts, self._chance, self._port = 0, random.Random(7), int(address.rpartition(":")[2])
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self.listener.getsockname()[1]}"

    def run(self):
        while self.listener.fileno() >= 0:
            with suppress(OSError, ValueError):
                if select([self.listener], [], [], 0.1)[0]:
                    with self.listener.accept()[0] as near, socket.create_connection(("127.0.0.1", self._port)) as far:
                        self._relay(near, far, self._chance.randrange(200_000, 900_000))

    def _relay(self, near, far, budget):
        while budget > 0:
            for end in select([near, far], [], [])[0]:
                if not (data := end.recv(4096)):
                    return
                (far if end is near else near).sendall(data)
                budget -= len(data) * (end is near)
        self.cuts += 1


def test_dropped_connections_lose_nothing(tmp_path, service):
    link = FlakyLink(service.scans)
    with link.listener:
        link.start()
        client = Client("run", link.address, spool=False)
        for scan in scans():
            client.send(scan)
        client.close(PATIENCE_S)

    assert link.cuts >= 2
    assert final_results(service.data_dir, "run") == undisturbed(tmp_path)[1]
