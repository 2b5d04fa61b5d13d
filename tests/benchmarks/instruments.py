"""Many instruments on one service, a bulk replay beside a live one, and threads against processes.

The scans are human-hcd's, searched against human Swiss-Prot. The clients run on the same machine.
"""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import msgpack
import numpy as np
import zmq

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.search.searcher import Searcher, Skipped
from pepstream.engine.settings import Settings
from pepstream.service.simulation.loadtest import scans_per_second
from tests.benchmarks.peers import ms2_scans
from tests.serving import Wire, as_process
from tests.support import fasta

RATE_HZ = 100
SECONDS = 15
SPAWN = multiprocessing.get_context("spawn")


def acquire(address, names, scans, seconds=SECONDS):
    """Round trips in ms, in the order sent. Each instrument keeps its own clock and never waits for an answer."""
    count, sent_s, trips_ms = RATE_HZ * seconds, {}, {}
    phases = np.random.default_rng(0).random(len(names))
    plan = sorted(((seq + phase) / RATE_HZ, i, seq) for i, phase in enumerate(phases) for seq in range(1, count + 1))
    with ExitStack() as stack:
        wires, poller = [stack.enter_context(Wire(address, name)) for name in names], zmq.Poller()
        for wire in wires:
            wire.ask("open", instrument=wire.run)
            poller.register(wire.socket, zmq.POLLIN)

        def listen(timeout_ms):
            for socket, _ in poller.poll(timeout_ms):
                message = msgpack.unpackb(socket.recv())
                if message["type"] == "result":
                    key = message["run"], message["seq"]
                    trips_ms[key] = 1e3 * (time.perf_counter() - sent_s[key])

        began_s = time.perf_counter()
        for due_s, i, seq in plan:
            while (wait_s := began_s + due_s - time.perf_counter()) > 0:
                listen(1 + int(1e3 * wait_s))
            sent_s[names[i], seq] = time.perf_counter()
            wires[i].send_scan(seq, replace(scans[(seq + 131 * i) % len(scans)], rt_s=due_s))
            listen(0)
        while len(trips_ms) < len(plan):
            listen(1000)
        for wire in wires:
            wire.ask("close")
    return np.array([trips_ms[key] for key in sent_s])


def flood(address):
    return scans_per_second(address, ms2_scans(), SECONDS + 3)


@cache
def large_space():
    return Searcher(Proteome.read([fasta("human")]), Settings.parse({"enzyme": "semi-trypsin"}))


def search(scan):
    with suppress(Skipped):
        return large_space().search(scan)


def pool_figures(pool, scans):
    """Scans a second with every worker busy, and the median time in ms for one scan alone."""
    with pool:
        list(pool.map(search, scans))
        began_s = time.perf_counter()
        list(pool.map(search, scans))
        rate, alone_ms = len(scans) / (time.perf_counter() - began_s), []
        for scan in scans:
            began_s = time.perf_counter()
            pool.submit(search, scan).result()
            alone_ms.append(1e3 * (time.perf_counter() - began_s))
    return rate, np.median(alone_ms)


def show(label, trips_ms):
    print(f"{label:44}{np.median(trips_ms):8.2f}{np.percentile(trips_ms, 99):8.2f}")


def verdict(holds):
    return "met" if holds else "MISSED"


def main():
    scans = ms2_scans()
    print(f"{f'round trip (ms) at {RATE_HZ} scans a second':44}{'median':>8}{'99th':>8}")
    with tempfile.TemporaryDirectory() as name, as_process(Path(name), "--fasta", fasta("human")) as service:
        show("one instrument", alone := acquire(service.scans, ["alone"], scans))
        show("eight instruments", eight := acquire(service.scans, list("abcdefgh"), scans))
        with ProcessPoolExecutor(1, SPAWN) as other:
            before, bulk = service.metric("pepstream_scans_total"), other.submit(flood, service.scans)
            while service.metric("pepstream_scans_total") == before and not bulk.done():
                time.sleep(0.1)
            show("one instrument beside a bulk replay", beside := acquire(service.scans, ["beside"], scans))
            print(f"the replay meanwhile: {bulk.result():,.0f} scans a second")
    first, *_, last = map(np.median, np.array_split(eight, 4))
    print(f"eight instruments, median of the first and last quarter: {first:.2f} and {last:.2f} ms", end="; ")
    print(f"target: no growing queue, {verdict(last < first + 1e3 / RATE_HZ / 2)}")
    for label, trips_ms, most in (("eight instruments multiply", eight, 3), ("the replay multiplies", beside, 2)):
        ratio = np.percentile(trips_ms, 99) / np.percentile(alone, 99)
        print(f"{label} the 99th percentile by {ratio:.2f}; target: at most {most}, {verdict(ratio <= most)}")

    workers = multiprocessing.cpu_count()
    large_space()  # built once, before the processes map it
    print(f"\n{f'semi-tryptic search on {workers} workers':44}{'scans/s':>8}{'one (ms)':>10}")
    for label, pool in (("threads", ThreadPoolExecutor(workers)), ("processes", ProcessPoolExecutor(workers, SPAWN))):
        print("{:44}{:8.0f}{:10.2f}".format(label, *pool_figures(pool, scans)))


if __name__ == "__main__":
    main()
