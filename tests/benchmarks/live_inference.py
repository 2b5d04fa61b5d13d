"""Does a service that is given only the FASTA find the best known PSMs, and do its replies stay quick meanwhile?

Parts: sets, replies, memory.
"""

import argparse
import math
import tempfile
import time
from itertools import islice
from pathlib import Path

import numpy as np
import psutil

from pepstream.adapters.replay import replay
from pepstream.adapters.virtual.instrument import Instrument
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine.database.proteome import Proteome
from pepstream.service.store.reader import Store
from tests.benchmarks.inspection import sets
from tests.benchmarks.instruments import RATE_HZ, acquire, show
from tests.benchmarks.peers import ms2_scans
from tests.engine.inspection.samples import miscalibrated
from tests.serving import Wire, as_process
from tests.support import fasta

SECONDS = 25
FIRST_INSPECTED = 400
AFTERWARDS_S = 4  # in which the earlier scans are searched again


def replayed(files, databases, settings=None):
    """The files as one run at full speed: its PSMs, and what was inferred. With `settings`, nothing is."""
    flags = [] if settings is None else [f"--{key}={value}" for key, value in {**settings, "infer": "off"}.items()]
    databases = [f"--fasta={each}" for each in databases]
    with tempfile.TemporaryDirectory() as name, as_process(Path(name), *databases, *flags) as service:
        (run,) = replay(files, service.scans, speed=math.inf, run="run")
        return run.summary["psms"], Store(service.data_dir).document("run", "inference")


def against_known(names):
    for name, (files, databases, known) in sets().items():
        if not names or name in names:
            (best, _), (psms, record) = replayed(files, databases, known), replayed(files, databases)
            print(f"{name}: {psms} PSMs, {psms / max(best, 1):.0%} of the {best} with known settings", flush=True)
            print(*(f"    {line}" for line in record["lines"]), sep="\n")


def round_trips(scans, *flags):
    """Those of one instrument, and its run's record."""
    with tempfile.TemporaryDirectory() as name, as_process(Path(name), "--fasta", fasta("human"), *flags) as service:
        return acquire(service.scans, ["run"], scans, SECONDS), Store(service.data_dir).document("run", "inference")


def replies(names):
    """A simulated TMT run, whose index has to be built, and real scans that the defaults fit."""
    made = Instrument(Sample(Proteome.read([fasta("human")]), 5, 1, tmt=True), seed=1).scans()
    labelled = list(islice((scan for scan in made if scan.level == 2 and scan.rt_s > 60), RATE_HZ * SECONDS + 1))
    print(f"{f'round trip (ms) at {RATE_HZ} scans a second':44}{'median':>8}{'99th':>8}")
    for name, scans, known in (("TMT", labelled, ["--preset", "tmt"]), ("human-hcd", ms2_scans(), [])):
        if names and name not in names:
            continue
        with tempfile.TemporaryDirectory() as cache:
            working, record = round_trips(scans, "--cache-dir", cache)
        given, _ = round_trips(scans, "--infer", "off", *known)
        moved = record["moves"][-1]["scans"] if record["moves"] else FIRST_INSPECTED
        busy = slice(FIRST_INSPECTED, moved + AFTERWARDS_S * RATE_HZ)
        show(f"{name}, settings given", given[busy])
        show(f"{name}, while inference works", working[busy])
        ratio = np.percentile(working[busy], 99) / np.percentile(given[busy], 99)
        when = f"moved after {moved:,} scans" if record["moves"] else "no move"
        print(f"    {when}; the 99th percentile is {ratio:.2f} times as long; slowest reply {working.max():.1f} ms")


def memory(_):
    """One instrument whose calibration differs in every run, so that each needs settings of its own."""
    with tempfile.TemporaryDirectory() as name, as_process(Path(name), "--fasta", fasta("human")) as service:
        scans, process = ms2_scans()[:500], psutil.Process(service.process.pid)
        for number, ppm in enumerate(range(30, 150, 10), 1):
            with Wire(service.scans, f"run {number}") as wire:
                wire.ask("open", instrument="one")
                wire.stream([miscalibrated(scan, ppm) for scan in scans])
                psms = wire.ask("close")["summary"]["psms"]
            time.sleep(2.5)  # what no run uses is let go within two seconds
            print(
                f"{ppm} ppm off: {psms} PSMs; the service then has {process.memory_info().rss / 1e6:.0f} MB", flush=True
            )


def main():
    parts = {"sets": against_known, "replies": replies, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--set", action="append", help="only this set; may repeat")
    args = parser.parse_args()
    for name in args.parts or parts:
        parts[name](args.set)


if __name__ == "__main__":
    main()
