"""The time and the memory that `pepstream export` takes for projects of many stored runs.

    python -m tests.benchmarks.project [--runs 10 30 100] [--scans 50000] [--chimeric auto|off] [--match-between-runs]

Streaming a hundred runs would take half an hour or more. So one is streamed and timed: human-hcd with its MS1 scans,
over and over. The others are made from the columns that its close has stored. Each of their scans is one of its scans,
with that one's scores and features, and with other peptides:

- an accepted match gets one of 150,000 peptides of 9,000 human proteins, by abundance and by retention time;
- any other gets a random tryptic peptide of the human proteome, so that a project has millions of peptides.

Areas follow the abundances. The made runs have no rows of scans, since a project reads only what the close has kept.
"""

import argparse
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import replace
from itertools import cycle, islice
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from pepstream.adapters.readers import read_scans
from pepstream.engine.confidence.columns import objects
from pepstream.engine.confidence.inference import sequence_keys
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.quantities.amounts import scan_amounts_type
from pepstream.engine.quantities.measurements import FEATURE, MATCH_PEAK, Measurements
from pepstream.engine.results import DECOY_PREFIX
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.centroid import centroid
from pepstream.service.exports.matches import MATCHES, packed_matches
from pepstream.service.project.stored import open_project
from pepstream.service.store import rows
from pepstream.service.store.quantities import MEASUREMENTS, packed_measurements
from pepstream.service.store.reader import Store
from tests.serving import Wire, as_process
from tests.support import fasta, spectra

STREAMED, PEPTIDES, PROTEINS, GRADIENT_S = 3000, 150_000, 9000, 7200.0
FASTEST_STREAM = 3600  # scans a second, of MS2 scans alone: see docs/validation.md


def streamed(folder, chimeric):
    """Scans a second, until all are on disk. The close is not counted."""
    real = [scan for path in spectra("human-hcd") for scan in read_scans(path)]
    for place, scan in enumerate(real):
        if scan.level == 1:  # as an instrument sends them: centroided, and a few thousand peaks
            mz, intensity = centroid(scan.mz, scan.intensity) if scan.profile else (scan.mz, scan.intensity)
            kept = np.sort(intensity.argsort()[-3000:])
            real[place] = replace(scan, mz=mz[kept], intensity=intensity[kept], profile=False)
    scans = [replace(scan, rt_s=place / 4) for place, scan in enumerate(islice(cycle(real), STREAMED))]
    arguments = "--fasta", fasta("human"), "--chimeric", chimeric, "--infer", "off"
    with as_process(folder, *arguments) as service, Wire(service.scans, "streamed") as wire:
        began_s = time.perf_counter()
        for first in range(0, len(scans), 200):
            wire.stream(scans[first : first + 200], first + 1)
        wire.wait_stored(len(scans))
        rate = len(scans) / (time.perf_counter() - began_s)
        wire.ask("close")
    return rate


class Maker:
    """Makes runs like the streamed one."""

    def __init__(self, store):
        found = open_project(store, ["streamed"]).found
        self.template, self.right = dict(found.matches["streamed"]), found.judgement.verdicts["streamed"].accepted
        self.proteome, holders = Proteome.read([fasta("human")]), {}
        for name, protein in self.proteome.items():
            pieces = re.split(r"(?<=[KR])(?!P)", protein.sequence)
            for peptide in {"".join(pieces[at : at + n]) for at in range(len(pieces)) for n in (1, 2, 3)}:
                if 7 <= len(peptide) <= 30:
                    holders.setdefault(peptide, []).append(name)
        self.peptides = objects(sorted(holders))
        self.holders = objects(tuple(holders[peptide]) for peptide in self.peptides)
        rng = np.random.default_rng(0)
        present = dict(zip(rng.permutation(self.proteome.names)[:PROTEINS], rng.normal(0, 1.5, PROTEINS), strict=True))
        self.sample = rng.permutation([n for n, names in enumerate(self.holders) if names[0] in present])[:PEPTIDES]
        abundance = np.array([present[names[0]] for names in self.holders[self.sample]]) + rng.normal(0, 1, PEPTIDES)
        self.area = 1e7 * np.exp(abundance)
        self.elution = np.cumsum(np.sqrt(self.area)) / np.sqrt(self.area).sum()  # from 0 to 1

    def run(self, seed, scans):
        """Its matches and its measurements."""
        rng, rank = np.random.default_rng(seed), self.template["rank"]
        starts = np.flatnonzero(rank == 0)
        drawn = rng.integers(len(starts), size=round(scans * len(starts) / STREAMED))
        sizes = np.diff(starts, append=len(rank))[drawn]
        scan = np.repeat(np.arange(len(drawn)), sizes)
        taken = np.repeat(starts[drawn] - (sizes.cumsum() - sizes), sizes) + np.arange(len(scan))
        columns = {name: column[taken] for name, column in self.template.items()}
        right, decoy, when = self.right[taken], columns["decoy"] > 0, scan / len(drawn)

        eluting = self.elution.searchsorted(np.clip(when + rng.normal(0, 0.0005, len(scan)), 0, 0.999999))
        chosen = np.where(right, self.sample[eluting], rng.integers(len(self.peptides), size=len(scan)))
        peptide, proteins = self.peptides[chosen], self.holders[chosen]
        target_key, names = sequence_keys(peptide.tolist()), set().union(*proteins)
        peptide[decoy] = objects(map(Settings.enzyme.decoy, peptide[decoy]))
        proteins[decoy] = objects(tuple(DECOY_PREFIX + name for name in each) for each in proteins[decoy])
        columns |= {
            **dict.fromkeys(("seq", "number", "index"), scan + 1),
            **dict.fromkeys(("rt", "time"), when * GRADIENT_S),
            "id": objects(f"controllerType=0 controllerNumber=1 scan={number}" for number in (scan + 1).tolist()),
            "peptide": peptide,
            "proforma": objects(each.replace("C", "C[+57.0215]") for each in peptide),
            "proteins": proteins,
            "sites": objects([()]).repeat(len(scan)),
            "peptide_key": sequence_keys(peptide.tolist()) + decoy,
            "target_key": target_key,
            "family": (target_key % 2**31).astype(np.int64),
            "charge": np.where(right, 2.0 + (chosen + (rng.random(len(scan)) < 0.1)) % 2, columns["charge"]),
            "significance": columns["significance"] + rng.normal(0, 0.1, len(scan)),
        }

        peaks = np.zeros(len(scan), MATCH_PEAK)
        peaks["seq"], peaks["rank"], peaks["fwhm_s"], peaks["points"] = scan + 1, columns["rank"], 15, 12
        peaks["area"] = self.area[eluting] * rng.lognormal(rng.normal(0, 0.2), 0.2, len(scan))
        peaks["apex_s"] = self.elution[eluting] * GRADIENT_S * rng.normal(1, 0.005) + rng.normal(0, 2, len(scan))
        features = np.zeros(3 * scans, FEATURE)  # none is a peptide of the sample: they cost time, and give nothing
        features["mz"], features["apex_s"] = rng.uniform((350, 0), (1400, GRADIENT_S), (len(features), 2)).T
        features["charge"], features["area"], features["fwhm_s"] = rng.integers(2, 4, len(features)), 1e6, 15
        features["faims_v"] = features["mobility"] = np.nan
        measured = np.zeros(len(drawn), scan_amounts_type(None))
        measured["seq"], measured["purity"], measured["sps"] = np.arange(len(drawn)) + 1, rng.random(len(drawn)), np.nan
        return columns, Measurements(None, 2, [], measured, peaks[~decoy], features, True), names


def add_runs(store, maker, numbers, scans):
    with closing(sqlite3.connect(store.path)) as db:
        db.execute("PRAGMA synchronous = OFF")
        protein_rows = {name: rows.protein_row(protein) for name, protein in maker.proteome.items()}
        for number in numbers:
            columns, measured, names = maker.run(number, scans)
            with db:
                header = "SELECT ?, opened_at, closed_at, header FROM runs WHERE name = 'streamed'"
                new = db.execute(f"INSERT INTO runs (name, opened_at, closed_at, header) {header}", (f"run-{number}",))
                db.execute("UPDATE counts SET scans = ? WHERE run = ?", (scans, new.lastrowid))
                kept = (MATCHES, packed_matches(columns)), (MEASUREMENTS, packed_measurements(measured))
                db.executemany(f"INSERT INTO attachments VALUES ({new.lastrowid}, ?, 1, ?)", kept)
                proteins = map(protein_rows.get, sorted(names))
                db.executemany(f"INSERT INTO proteins VALUES ({new.lastrowid}, ?, ?, ?, ?, ?)", proteins)


def export(store, runs, out, flags):
    """Wall time and processor time in seconds, and the peak memory in MB, from the start of the command to its end."""
    names = [f"run-{number}" for number in range(runs)]
    command = [sys.executable, "-m", "pepstream.service", "export", *names, "--data-dir", store.path.parent]
    began_s = time.perf_counter()
    process = subprocess.Popen([*command, "--out", out, *flags], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0
    return time.perf_counter() - began_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def make(folder, runs, scans):
    """In a process of its own, whose memory would count as that of the commands that it started."""
    store = Store(folder / "data")
    add_runs(store, Maker(store), range(runs), scans)


def lines_of(path):
    with path.open("rb") as file:
        return sum(piece.count(b"\n") for piece in iter(lambda: file.read(1 << 20), b"")) - 1


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, nargs="+", default=[10, 30, 100])
    parser.add_argument("--scans", type=int, default=50_000)
    parser.add_argument("--chimeric", choices=("auto", "off"), default="auto")
    parser.add_argument("--match-between-runs", action="store_true")
    args = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as name,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        folder = Path(name)
        rate = pool.submit(streamed, folder, args.chimeric).result()
        print(f"streamed at {rate:,.0f} scans a second", flush=True)
        pool.submit(make, folder, max(args.runs), args.scans).result()
        print("runs  matches  peptides  tables GB  wall s  processor s  peak MB  of the streaming  at 3,600 a second")
        for runs in args.runs:
            flags, out = ["--match-between-runs"] * args.match_between_runs, folder / "out"
            wall_s, processor_s, peak_mb = export(Store(folder / "data"), runs, out, flags)
            matches = lines_of(out / "psms.tsv") + lines_of(out / "coisolated.tsv")
            size_gb = sum(path.stat().st_size for path in out.iterdir()) / 1e9
            shares = (f"1/{runs * args.scans / each / wall_s:.0f}" for each in (rate, FASTEST_STREAM))
            sizes = runs, f"{matches:,}", f"{lines_of(out / 'peptides.tsv'):,}", f"{size_gb:.2f}"
            print(*sizes, f"{wall_s:.1f}", f"{processor_s:.1f}", f"{peak_mb:,.0f}", *shares, sep="  ", flush=True)
            shutil.rmtree(out)


if __name__ == "__main__":
    main()
