"""A real-sized run is closed, resumed, reconnected and carried over, beside an instrument at 100 scans a second.

The long run is human-hcd over and over, against human Swiss-Prot, with triage, carry-over and the second look on.
Half of the scans are given the ions of other peptides, so that the run has as many peptides as a real one.

    python -m tests.benchmarks.long_run [PYTHON]     PYTHON has an earlier release, which is measured too
"""

import multiprocessing
import sqlite3
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import psutil

from pepstream.adapters.protocol import pack_scan
from pepstream.adapters.readers import read_scans
from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.scan import Precursor
from pepstream.engine.settings import Settings
from tests.benchmarks.peers import ms2_scans
from tests.serving import Wire, as_process
from tests.support import fasta, spectra

MS2, MS2_A_CYCLE, MINUTES, PEPTIDES, RATE_HZ = 180_000, 30, 120, 50_000, 100
PACED = 1800  # the last scans come at an instrument's pace: half of those between two checkpoints
CONFIG = "chimeric = false\n[feedback]\ntriage = true\ncarry-over = true\n[second-look]\nenabled = true\n"
SPAWN = multiprocessing.get_context("spawn")


def long_run():
    """Real spectra. In every other one, some peaks give way to the ions of a random human peptide."""
    rng, proteome, fixed = np.random.default_rng(0), Proteome.read([fasta("human")]), Settings().fixed_mod
    peptides = set()
    while len(peptides) < PEPTIDES:
        pieces = proteome.protein(rng.integers(6000)).sequence.replace("K", "K ").replace("R", "R ").split()
        piece = pieces[rng.integers(len(pieces))] if pieces else ""
        if 8 <= len(piece) <= 25 and piece[0] != "P" and set(piece) <= set("ACDEFGHIKLMNPQRSTVWY"):
            peptides.add(piece)
    eluting = rng.permutation(sorted(peptides))
    ms1 = cycle(scan for path in spectra("human-hcd") for scan in read_scans(path) if scan.level == 1)
    for place, scan in enumerate(islice(cycle(ms2_scans()), MS2)):
        rt_s = 60 * MINUTES * place / MS2
        if place % MS2_A_CYCLE == 0:
            full = next(ms1)
            kept = np.sort(full.intensity.argsort()[-rng.integers(2000, 5000) :])
            yield replace(full, mz=full.mz[kept], intensity=full.intensity[kept], rt_s=rt_s, profile=False)
        if place % 2 and len(scan.mz) > 60:
            peptide = Peptide.with_fixed(str(eluting[place * PEPTIDES // MS2]), fixed)
            mz = scan.mz.copy()
            ions = np.concatenate([peptide.fragment_mz("b"), peptide.fragment_mz("y")])
            mz[scan.intensity.argsort()[-len(ions) :]] = ions * rng.normal(1, 2e-6, len(ions))
            order, ion = mz.argsort(), Precursor(mz_of(peptide.mass_da, 2) * rng.normal(1, 1e-6), 2, 1e6)
            scan = replace(scan, mz=mz[order], intensity=scan.intensity[order], precursor=ion)
        yield replace(scan, rt_s=rt_s)


def instrument(address, name, stop):
    """Round trips in ms, with the time of each, until `stop` exists. It is a process of its own."""
    trips = []
    with Wire(address, name) as wire:
        wire.ask("open", instrument="beside")
        began_s = time.time()
        for seq, scan in enumerate(cycle(ms2_scans()), 1):
            frame = pack_scan(name, seq, replace(scan, rt_s=seq / RATE_HZ))
            time.sleep(max(0, began_s + seq / RATE_HZ - time.time()))
            sent_s = time.time()
            wire.socket.send(frame)
            wire.receive()
            trips.append((sent_s, 1e3 * (time.time() - sent_s)))
            if stop.exists():
                return np.array(trips)


def beside(service, other, steps):
    """Do the steps while an instrument acquires. Gives each step's length in s and the round trips during it."""
    stop, spans = service.data_dir.with_name(f"stop-{time.time_ns()}"), {}
    before, acquiring = (
        service.metric("pepstream_scans_total"),
        other.submit(instrument, service.scans, stop.name, stop),
    )
    while service.metric("pepstream_scans_total") < before + 2 * RATE_HZ:
        time.sleep(0.5)
    for label, step in steps.items():
        began_s = time.time()
        step()
        spans[label] = began_s, time.time()
        time.sleep(2)  # what follows a step, such as freeing memory, counts toward it
    stop.touch()
    times_s, trips_ms = acquiring.result().T
    return {
        label: (end - start, trips_ms[(start <= times_s) & (times_s < end + 2)])
        for label, (start, end) in spans.items()
    }


def memory_mb(service):
    """Of all its processes, with shared pages counted once."""
    parent, total = psutil.Process(service.process.pid), 0
    for process in (parent, *parent.children(recursive=True)):
        with suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 1e6


def copy_run(path, times):
    """Nine more such runs would take as long again each, so the rows that carry-over reads are copied."""
    with closing(sqlite3.connect(path)) as db, db:
        (run,) = db.execute("SELECT id FROM runs WHERE name = 'long'").fetchone()
        tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
        for number in range(times):
            columns = "sample, opened_at, closed_at, header"
            copy = f"INSERT INTO runs (name, {columns}) SELECT 'copy {number}', {columns} FROM runs WHERE id = {run}"
            new = db.execute(copy).lastrowid
            for table in tables & {"scans", "details", "verdicts", "attachments"}:
                names = ", ".join(row[1] for row in db.execute(f"PRAGMA table_info({table})") if row[1] != "run")
                db.execute(f"INSERT INTO {table} (run, {names}) SELECT {new}, {names} FROM {table} WHERE run = {run}")


def stream(wire, frames, at_once, pause_s):
    for first in range(0, len(frames), at_once):
        for frame in frames[first : first + at_once]:
            wire.socket.send(frame)
        wire.send("ping")
        while wire.receive()["type"] != "pong":
            pass
        time.sleep(pause_s)


def measure(folder, python, frames):
    (folder / "lab.toml").write_text(CONFIG)
    figures, flags = {}, ("--fasta", fasta("human"), "--config", folder / "lab.toml")

    def ask(kind, run="long", **keys):
        with Wire(service.scans, run, rcvtimeo=600_000) as wire:
            reply = wire.ask(kind, metadata={"sample": "hela"}, **keys)
            assert reply["type"] != "error", reply

    with as_process(folder, *flags, python=python) as service, ProcessPoolExecutor(1, SPAWN) as other:
        steps = beside(service, other, {"alone": lambda: time.sleep(15)})
        figures["memory before the run (MB)"] = memory_mb(service)
        with Wire(service.scans, "long") as wire:
            wire.ask("open", metadata={"sample": "hela"})
            began_s = time.perf_counter()
            stream(wire, frames[:-PACED], 500, 0)
            wire.wait_stored(len(frames) - PACED)
            figures["scans a second, at full speed"] = (len(frames) - PACED) / (time.perf_counter() - began_s)
        service.kill()
        service.start()
        steps |= beside(service, other, {"resumed, killed in a replay": lambda: ask("open")})
        with Wire(service.scans, "long") as wire:
            stream(wire, frames[-PACED:], 1, 1 / RATE_HZ)
            wire.wait_stored(len(frames))
        service.kill()
        service.start()
        steps |= beside(
            service,
            other,
            {
                "resumed, killed in acquisition": lambda: ask("open"),
                "reconnected": lambda: (ask("open"), ask("decisions", after=0, standing=True)),
                "all decisions fetched": lambda: ask("decisions", after=0),
                "closed": lambda: ask("close"),
            },
        )
        time.sleep(58)
        figures["memory a minute after the close (MB)"] = memory_mb(service)
        service.stop()
        figures["size on disk (MB)"] = sum(each.stat().st_size for each in service.data_dir.rglob("*")) / 1e6
        copy_run(service.data_dir / "runs.sqlite", 9)
        service.start()
        steps |= beside(service, other, {"carried over from ten": lambda: ask("open", "next")})
    return steps, figures


def main():
    frames = [pack_scan("long", seq, scan) for seq, scan in enumerate(long_run(), 1)]
    for python in [sys.executable, *sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as name:
            steps, figures = measure(Path(name), python, frames)
        alone_ms = np.percentile(steps["alone"][1], 99)
        print(f"\n{python}\n{'':32}{'lasts (s)':>10}{'99th (ms)':>10}{'times':>7}{'longest':>9}{'times':>7}")
        for label, (length_s, trips_ms) in steps.items():
            high, longest = np.percentile(trips_ms, 99), trips_ms.max()
            print(
                f"{label:32}{length_s:10.2f}{high:10.2f}{high / alone_ms:7.1f}{longest:9.1f}{longest / alone_ms:7.1f}"
            )
        for label, value in figures.items():
            print(f"{label:40}{value:8.1f}")
    print(
        "targets: at most 3 and 10 times; a tenth of e02ee5e's times to resume and carry over, two thirds of its size"
    )


if __name__ == "__main__":
    main()
