"""Running Sage, Comet, the bare kernel and pepstream on human-hcd, each in processes of its own, on one thread."""

import gzip
import json
import os
import re
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import psutil

from pepstream.adapters.readers import read_scans
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.search.searcher import Searcher, Skipped
from pepstream.engine.settings import Settings
from tests.serving import as_process
from tests.support import ROOT, fasta, program, shared, spectra

PAUSE_S = 0.002  # Sage is timed back to back. After a pause, as on an instrument, the caches are cold.
SAGE_PYTHON = os.environ.get("SAGE_PYTHON", ROOT / "build/sage/bin/python")


def sage():
    command = [SAGE_PYTHON, "-B", shared("tools/sage_peer.py"), fasta("human"), *spectra("human-hcd")]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])


def tool(name):
    sys.dont_write_bytecode = True
    sys.path.append(str(shared("tools")))
    return import_module(name)


@cache
def _tools_scans():
    return [scan for path in spectra("human-hcd") for scan in tool("inputs").read_ms2(path)]


def probe(address, pause_s, times=9):
    """The independent client's figures, one scan at a time: the median of each over several runs."""
    runs = [tool("probe").Probe(address).stream(_tools_scans(), pause_s) for _ in range(times)]
    figures = [tool("probe").summarise(results) for results in runs]
    return {key: float(np.median([each[key] for each in figures])) for key in figures[0]}


def bare_kernel():
    """Its median and 99th percentile in milliseconds, by the pause before each scan."""
    floor, table, figures = tool("floor"), np.zeros(1_000_000, np.float32), {}
    index = floor.build([sequence for _, sequence in floor.read_fasta(fasta("human"))])
    for pause_s in (0, PAUSE_S, 0):  # the first pass compiles
        times_ms = []
        for scan in _tools_scans():
            charge = scan.charge or 2
            query = (scan.mz, scan.intensity, (scan.precursor_mz - floor.PROTON) * charge, charge)
            if pause_s:
                time.sleep(pause_s)
            began = time.perf_counter()
            floor.search(index.mass, index.start, index.residues, table, *query)
            times_ms.append(1e3 * (time.perf_counter() - began))
        figures[pause_s] = np.percentile(times_ms, [50, 99])
    return figures


def in_process(folder, scans, settings, times=9):
    """Our search timed as Sage is, in one process that never sleeps: the median in ms, and the mean of candidates."""
    searcher = Searcher(Proteome.read([fasta("human")]), Settings.parse(settings), folder / "index")
    times_ms, counts = [], []
    for scan in scans * times:
        with suppress(Skipped):
            began = time.perf_counter()
            match = searcher.search(scan)
            times_ms.append(1e3 * (time.perf_counter() - began))
            counts.append(match.candidates if match else 0)
    return np.median(times_ms), np.mean(counts)


def ms2_scans():
    return [scan for path in spectra("human-hcd") for scan in read_scans(path) if scan.level == 2]


@contextmanager
def serving(folder, *flags, database=None):
    """`pepstream serve` with its index and compiled code kept in `folder`.

    It gains `start_s`, from launch to ready, and on leaving `peak_mb`: its own resident peak, and the most that its
    workers held together, with the pages that they share counted once.
    """
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "compiled")}
    arguments = ["--fasta", database or fasta("human"), "--cache-dir", folder / "index", "--workers", 1, *flags]
    began, peaks_kb, over = time.perf_counter(), {"own": 0, "workers": 0}, threading.Event()
    with as_process(folder / f"service-{time.time_ns()}", *arguments, env=environment) as service:
        service.start_s = time.perf_counter() - began

        def watch():
            while True:
                last = over.wait(2)
                with suppress(psutil.Error, OSError):
                    parent = psutil.Process(service.process.pid)
                    workers_kb = sum(each.memory_full_info().pss for each in parent.children(recursive=True)) / 1024
                    status = Path(f"/proc/{parent.pid}/status").read_text()
                    peaks_kb["own"] = int(re.search(r"VmHWM:\s+(\d+)", status)[1])
                    peaks_kb["workers"] = max(peaks_kb["workers"], workers_kb)
                if last:
                    return

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            yield service
        finally:
            over.set()
            watcher.join()
        service.peak_mb = sum(peaks_kb.values()) / 1024


def comet_ms_a_scan(folder, scans, changes):
    """Comet's mean processor time for every eighth scan.

    It has no index, so the time for its pass through the database is taken off: that of the lightest and heaviest scan.
    """
    (folder / "human.fasta").write_bytes(gzip.decompress(fasta("human").read_bytes()))
    parameters = shared("data/human-hcd/comet.params").read_text()
    for key, value in changes.items():
        parameters = re.sub(rf"(?m)^{key} = .*", f"{key} = {value}", parameters)
    (folder / "comet.params").write_text(parameters)
    chosen = sorted(scans[::8], key=lambda scan: scan.precursor.mz * (scan.precursor.charge or 2))
    return 1e3 * (_comet_s(folder, chosen) - _comet_s(folder, [chosen[0], chosen[-1]])) / (len(chosen) - 2)


def _comet_s(folder, scans):
    with (folder / "run.mgf").open("w") as file:
        for number, scan in enumerate(scans, 1):
            file.write(f"BEGIN IONS\nSCANS={number}\nPEPMASS={scan.precursor.mz}\n")
            file.write(f"CHARGE={scan.precursor.charge or 2}+\n")
            file.writelines(f"{mz} {intensity}\n" for mz, intensity in zip(scan.mz, scan.intensity, strict=True))
            file.write("END IONS\n")
    before_s = sum(os.times()[2:4])
    subprocess.run([program("comet-ms"), "-Pcomet.params", "run.mgf"], cwd=folder, check=True, capture_output=True)
    (folder / "run.txt").unlink()  # it can fail and still exit with 0
    return sum(os.times()[2:4]) - before_s
