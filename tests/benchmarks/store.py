"""What storing a scan costs, and how quickly a 200,000-scan run is read. The run is made up."""

import argparse
import random
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import psutil

from pepstream.engine.confidence.final import Report
from pepstream.service.exports.formats import export
from pepstream.service.store.psms import PsmQuery
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer
from tests.service.store import synthetic

PEAKS = 200
GROUP = 115  # the scans of 50 ms, at 2,300 a second
PAGES = {
    "first page": PsmQuery(),
    "accepted, by score": PsmQuery("score", descending=True, accepted=True),
    "middle page, by peptide": PsmQuery("peptide", offset=80_000),
    "text search": PsmQuery("q_value", search="no such text"),
    "one peptide": PsmQuery(peptide="GTFYQDLLK"),
    "marked": PsmQuery(mark="yes"),
}


def show(name, value, unit, target=""):
    print(f"{name:<58}{value:>10,.{0 if value >= 100 else 2}f} {unit:<8}{target}")


def write(folder, scans):
    rng, templates = random.Random(0), [synthetic.result(seq, PEAKS) for seq in range(1, 201)]
    seqs, verdicts, tenths = [], [], []
    with Writer(folder) as writer:
        synthetic.open_run(writer, "run")
        caller_s = writer_s = 0
        for first in range(1, scans + 1, GROUP):
            results = [replace(rng.choice(templates), seq=seq) for seq in range(first, min(first + GROUP, scans + 1))]
            decisions = [[synthetic.decision(each.seq)] if each.identified else [] for each in results]
            began_s, all_began_s = time.thread_time(), time.process_time()
            for result, decided in zip(results, decisions, strict=True):
                writer.add_result("run", result, decided)
            writer.flush().result()
            own_s = time.thread_time() - began_s
            caller_s, writer_s = caller_s + own_s, writer_s + time.process_time() - all_began_s - own_s
            tenths.append(time.process_time() - all_began_s)
            seqs += [each.seq for each in results if each.match]
            verdicts += [each.verdict for each in results if each.match]
        show("a scan, on the service's thread", 1e6 * caller_s / scans, "us CPU", "under 30")
        show("a scan, on the writer's thread (mostly without the GIL)", 1e6 * writer_s / scans, "us CPU")
        tenth = max(len(tenths) // 10, 1)
        show(
            "cost of the last tenth of the run over the first",
            sum(tenths[-tenth:]) / sum(tenths[:tenth]),
            "times",
            "about 1",
        )
        timed(
            "storing the final verdicts",
            lambda: writer.close_run("run", seqs, Report(verdicts, [], [], [], "")).result(),
        )
    show(f"disk for a scan of {PEAKS} peaks", writer.path.stat().st_size / scans / 1000, "kB")


def timed(name, work, target=""):
    began_s, cpu_s = time.perf_counter(), time.process_time()
    work()
    show(name, time.perf_counter() - began_s, "s", f"({time.process_time() - cpu_s:.2f} CPU) {target}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=200_000)
    scans = parser.parse_args().scans
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(folder, scans)
        store = Store(folder)
        for page, query in PAGES.items():
            timed(f"page: {page}", lambda query=query: store.psms("run", query), "under 1")
        timed("page: one spectrum", lambda: store.result("run", scans // 2), "under 1")
        timed("all results, without peaks", lambda: sum(1 for _ in store.results("run", peaks=False)))
        timed("export of the tables", lambda: export(store, "run", "tsv", folder / "out"))
        show("memory after the export", psutil.Process().memory_info().rss / 1e6, "MB")


if __name__ == "__main__":
    main()
