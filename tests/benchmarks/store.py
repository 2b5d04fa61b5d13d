"""What a long run costs in the store: processor time, disk, pages and exports.

The run is simulated. It repeats the scans of human-hcd with their real matches, and joins their MS1 scans in threes.
The reference is the same run in plain rows, as format 1 stored it.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import nullcontext
from dataclasses import replace
from itertools import count, islice
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

from pepstream.adapters.readers import read_scans
from pepstream.engine import Proteome, Searcher, Settings, Skipped
from pepstream.engine.confidence.final import Psm, finalize
from pepstream.engine.results import FEATURE_NAMES, Decision, Result, Verdict
from pepstream.service.exports.formats import FORMATS
from pepstream.service.store import blocks
from pepstream.service.store.closing import close_run
from pepstream.service.store.psms import PsmQuery
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer
from tests import support

GROUP = 200  # the scans of 50 ms, at 4,000 a second
CYCLE = 31  # one MS1 scan, and 30 MS2 scans with 50 decisions
SETTINGS = Settings.parse({"rescoring": "none"})
PAGES = {
    "first page": PsmQuery(),
    "accepted, by score": PsmQuery("score", descending=True, accepted=True),
    "middle page, by peptide": PsmQuery("peptide", offset=80_000),
    "text search": PsmQuery("q_value", search="no such text"),
    "one peptide": PsmQuery(peptide="GTFYQDLLK"),
    "marked": PsmQuery(mark="yes"),
}


def show(name, value, unit, remark=""):
    print(f"{name:<50}{value:>10,.{0 if value >= 100 else 2}f} {unit:<8}{remark}", flush=True)


def real_scans(proteome):
    searcher, ms1, ms2 = Searcher(proteome, SETTINGS), [], []
    for scan in (scan for path in support.spectra("human-hcd") for scan in read_scans(path)):
        if scan.level == 1:
            ms1.append(scan)
            continue
        try:
            ms2.append((scan, searcher.search(scan)))
        except Skipped:
            continue
    return ms1, [(scan, match) for scan, match in ms2 if match]


def long_run(ms1, ms2, float64):
    """Results with their decisions. With `float64`, every bit of an m/z value carries noise."""
    rng, numbers = np.random.default_rng(0), count(1)
    for seq in count(1):
        scan, match = ms2[seq % len(ms2)]
        if seq % CYCLE == 1:
            parts = [ms1[i] for i in rng.integers(len(ms1), size=3)]
            mz, intensity = (np.concatenate([getattr(part, key) for part in parts]) for key in ("mz", "intensity"))
            scan, match = replace(parts[0], mz=np.sort(mz), intensity=intensity[mz.argsort()]), None
        mz = scan.mz * (1 + rng.normal(0, 1e-9, scan.mz.size)) if float64 else scan.mz
        scan = replace(scan, mz=mz, number=seq, id=f"controllerType=0 controllerNumber=1 scan={seq}", rt_s=seq / 25)
        if match is None:
            yield Result(seq, scan), []
            continue
        where = scan.precursor.mz, match.charge, 10.0, scan.rt_s, scan.rt_s + 30
        decision = Decision("exclude", *where, "exclude: identified", match.peptide, match.proteins[0], 1.0)
        verdict = Verdict(match.xcorr, min(match.evalue, 1), match.evalue < 0.01, "target-decoy")
        decisions = [replace(decision, n=next(numbers)) for _ in range(2 if seq % 3 else 1)]
        yield Result(seq, scan, match, verdict, None, 0.13), decisions


def write(folder, proteome, run, scans, plain):
    """Returns the processor time of all threads, in seconds."""
    cpu_s, as_format_1 = 0, mock.patch.object(blocks, "add", lambda db, run, new, _: blocks._add_plain(db, run, new))
    with as_format_1 if plain else nullcontext(), Writer(folder) as writer:
        writer.open_run("run", SETTINGS, proteome, FEATURE_NAMES)
        remaining = islice(run, scans)
        while group := list(islice(remaining, GROUP)):
            began_s = time.process_time()
            for result, decisions in group:
                writer.add_result("run", result, decisions)
            writer.flush().result()
            cpu_s += time.process_time() - began_s
    return cpu_s


def timed(name, work):
    began_s, cpu_s = time.perf_counter(), time.process_time()
    value = work()
    show(name, time.perf_counter() - began_s, "s", f"({time.process_time() - cpu_s:.2f} CPU)")
    return value


def peak_memory_mb(*arguments):
    command, peak = [sys.executable, "-m", "pepstream.service", *map(str, arguments)], 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
    assert process.returncode == 0
    return peak / 1e6


def read(folder, proteome):
    store = Store(folder)
    timed("all results, without peaks", lambda: sum(1 for _ in store.results("run", peaks=False)))
    psms = [Psm("run", r.seq, r.match, r.scan.rt_s) for r in store.results("run", peaks=False) if r.match]
    report = finalize(psms, proteome, SETTINGS)
    timed("storing the final pass", lambda: close_run(folder, "run", [psm.seq for psm in psms], report))
    for page, query in PAGES.items():
        timed(f"page: {page}", lambda query=query: store.psms("run", query))
    timed("page: one spectrum", lambda: store.result("run", len(psms) // 2))
    for name in FORMATS:
        used_mb = peak_memory_mb("export", "run", "--data-dir", folder, "--format", name, "--out", folder / name)
        show(f"memory of an export as {name}", used_mb, "MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=186_000)
    scans, proteome = parser.parse_args().scans, Proteome.read([support.fasta("human")])
    ms1, ms2 = real_scans(proteome)
    for float64, kind in ((True, "m/z of 64 bits"), (False, "m/z as recorded")):
        with tempfile.TemporaryDirectory() as name:
            folders = Path(name, "plain"), Path(name, "compressed")
            plain_s, cpu_s = (
                write(f, proteome, long_run(ms1, ms2, float64), scans, f.name == "plain") for f in folders
            )
            plain_mb, size_mb = (sum(path.stat().st_size for path in f.iterdir()) / 1e6 for f in folders)
            show(f"{kind}: storing a scan", 1e6 * cpu_s / scans, "us CPU", f"{1e6 * plain_s / scans:.0f} in plain rows")
            show(f"{kind}: disk", size_mb, "MB", f"{size_mb / plain_mb:.2f} of {plain_mb:,.0f} in plain rows")
            if not float64:
                read(folders[1], proteome)


if __name__ == "__main__":
    main()
