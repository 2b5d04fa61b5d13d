"""What the Python client costs the program that acquires: python -m tests.benchmarks.client"""

import logging
import tempfile
import time
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from pepstream.adapters import Client, protocol
from pepstream.adapters.client.tables import Tables
from tests.adapters.synthetic import decision, scans, unused_address, write_fasta
from tests.serving import PATIENCE_S, as_process

COUNT = 5000


def times_us(call, arguments, pause_s=0.0):
    times = []
    for argument in arguments:
        began = time.perf_counter()
        call(argument)
        times.append(1e6 * (time.perf_counter() - began))
        if pause_s:
            time.sleep(pause_s)
    return times


def measure(folder):
    ms2 = list(islice(cycle(scan for scan in scans() if scan.level == 2), COUNT))
    rng, tables = np.random.default_rng(0), Tables()
    tables.apply(decision(mz=mz) for mz in rng.uniform(350, 1500, 100_000).tolist())
    asked = rng.uniform(350, 1500, COUNT).tolist()
    yield "is_excluded, 100,000 rows", times_us(lambda mz: tables.is_excluded(mz, 2, 1.0), asked)
    frames = [protocol.pack_scan("run", 1, scan) for scan in ms2]
    yield "the service's decoding of a scan", times_us(lambda frame: protocol.scan_from(protocol.decode(frame)), frames)

    away = Client("away", unused_address(), spool=folder / "spool")
    yield "send, service away", times_us(away.send, ms2, 0.001)
    away.abandon()
    with as_process(folder, "--fasta", write_fasta(folder)) as service:
        with Client("paced", service.scans, spool=folder / "spool") as client:
            client.wait_open(PATIENCE_S)
            yield "send, service there", times_us(client.send, ms2, 0.001)
        with Client("bulk", service.scans, spool=False) as client:
            began = time.process_time()
            for scan in ms2:
                client.send(scan)
                client.wait_for_room()
        yield "all the client's CPU for a scan, in bulk", [1e6 * (time.process_time() - began) / COUNT]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print(f"{'microseconds':<42}{'median':>8}{'99th':>8}")
    with tempfile.TemporaryDirectory() as scratch:
        for name, times in measure(Path(scratch)):
            median, slow = np.percentile(times, [50, 99])
            print(f"{name:<42}{median:8.1f}" + f"{slow:8.1f}" * (len(times) > 1), flush=True)
