"""Amounts across runs: a simulated mixture, real runs, the authors' directLFQ, other readers, and the cost.

Name parts to run only those: mixture, alignment, impostors, reference, readers, cost.
"""

import csv
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from pepstream.engine.across_runs.alignment import by_features
from pepstream.engine.across_runs.directlfq import direct_lfq
from pepstream.engine.across_runs.inputs import RunAmounts
from pepstream.engine.across_runs.matching import DONOR, Donors, with_transfers
from pepstream.engine.quantities.measurements import precursor_rows
from pepstream.service.batch.pipeline import BatchOptions, search_batch
from pepstream.service.batch.sources import gather
from pepstream.service.exports.formats import write_formats
from tests.engine.across_runs.made_up import Proteins, counterparts, features_in
from tests.engine.across_runs.mixture import Mixture
from tests.support import ROOT, fasta, spectra

PEERS_PYTHON = os.environ.get("AMOUNTS_PYTHON", ROOT / "build/amounts/bin/python")
MINUTES = float(os.environ.get("MINUTES", 4))
SEEDS = [int(each) for each in os.environ.get("SEEDS", "1 2").split()]


def peer(tool, path):
    command = [PEERS_PYTHON, "-B", Path(__file__).with_name("amounts_peers.py"), tool, path]
    lines = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    return json.loads(next(line for line in reversed(lines) if line.startswith(b'{"answer"')))["answer"]


@cache
def simulated(seed):
    with tempfile.TemporaryDirectory() as folder:
        return Mixture(Path(folder), MINUTES, seed, lone_runs=2)


@cache
def real():
    folder = os.environ.get("PEPSTREAM_CACHE_DIR")
    options = BatchOptions([fasta("human")], {"infer": "off"}, folder and Path(folder), threads=1)
    return search_batch(gather(spectra("human-hcd"), None, ()), options)[0]


def mixture():
    for seed in SEEDS:
        runs = simulated(seed)
        for name, amounts in (("plain", runs.plain), ("matched", runs.matched)):
            ratios = ", ".join(f"{np.median(each):.3f} of {len(each)}" for each in runs.ratios(amounts))
            print(
                "seed {}, {}: ratios {}; missing: {:.1%} of precursors, {:.1%} of proteins".format(
                    seed, name, ratios, *runs.missing(amounts)
                )
            )
        print("  {} transfers; {} to the runs of one species, {} of those to an absent one".format(*runs.transfers()))


def alignment():
    first, second = map(features_in, spectra("ms1-only"))
    a, b = counterparts(first, second)
    before_s, after_s = np.abs(a["apex_s"] - b["apex_s"]), np.zeros(len(a))
    for part in range(10):  # a pair that is measured has no part in the alignment
        own = np.arange(len(a)) % 10 == part
        fitted = by_features(first[~np.isin(first["mz"], a["mz"][own])], second)
        after_s[own] = np.abs(fitted.aligned_s(a["apex_s"][own].astype(float)) - b["apex_s"][own])
    figures = np.median(before_s), np.median(after_s), np.nanmedian(a["fwhm_s"])
    print("ms1-only, {} pairs: {:.2f} s apart, {:.2f} s once aligned; peaks are {:.1f} s wide".format(len(a), *figures))


def impostors():
    """One real run's features are matched to the other's, beside as many with their m/z at a wrong time."""
    first, second = map(features_in, spectra("ms1-only"))
    rows = np.zeros(2 * len(first), DONOR)
    for name in ("mz", "charge", "faims_v", "mobility"):
        rows[name] = np.tile(first[name], 2)
    times_s, start_s, length_s = first["apex_s"], first["apex_s"].min(), np.ptp(first["apex_s"])
    moved_s = np.random.default_rng(0).uniform(200, length_s - 200, len(first))
    rows["precursor"], rows["log_area"] = np.arange(len(rows)), np.log(np.tile(first["area"], 2))
    rows["time_s"] = np.append(times_s, start_s + (times_s - start_s + moved_s) % length_s)
    run, fitted = RunAmounts("second", None, precursor_rows(np.arange(0), None)), by_features(second, first)
    found = with_transfers(run, second, fitted, fitted.scatter_s, Donors(rows, np.ones(len(rows), bool))).rows
    wrong = np.count_nonzero(found["precursor"] >= len(first))
    print(f"ms1-only, {len(first)} features and as many impostors: {len(found)} transfers, {wrong} of impostors")


def areas_of(amounts):
    numbers = np.flatnonzero(amounts.group >= 0)
    numbers = numbers[amounts.group[numbers].argsort(kind="stable")]
    areas = replace(amounts, factors=1).table(numbers, np.arange(len(numbers)), len(numbers))
    kept = ~np.isnan(areas).all(axis=1)
    return areas[kept], amounts.group[numbers[kept]]


def reference():
    rng = np.random.default_rng(0)
    protein = np.repeat(np.arange(100), rng.geometric(0.025, 100))
    made_up = rng.lognormal(12, 2, (len(protein), 1)) * rng.lognormal(0, 0.5, (len(protein), 20))
    made_up[
        rng.random(made_up.shape) < rng.random((len(protein), 1)) * 0.85 * (np.arange(20) != protein[:, None] % 20)
    ] = np.nan
    tables = {
        "human-hcd": areas_of(real().found.amounts),
        "mixture": areas_of(simulated(SEEDS[0]).plain),
        "random": (made_up, protein),
    }
    for name, (areas, protein) in tables.items():
        with tempfile.TemporaryDirectory() as folder:
            np.savez(path := Path(folder, "areas.npz"), areas=areas, protein=protein)
            answer = np.array(peer("directlfq", path))
        ours = direct_lfq(areas, protein, protein.max() + 1)
        theirs = np.full(ours.shape, np.nan)
        theirs[answer[:, 0].astype(int)] = np.where(answer[:, 1:] > 0, answer[:, 1:], np.nan)
        print(
            f"{name}: {len(answer)} proteins of up to {np.bincount(protein).max()} precursors; "
            f"{(np.isnan(ours) != np.isnan(theirs)).sum()} values are missing in only one, "
            f"and the others differ by at most {np.nanmax(np.abs(ours / theirs - 1)):.1e}"
        )


def readers():
    subject = real()
    with tempfile.TemporaryDirectory() as folder:
        msstats, library = write_formats(subject, ["msstats", "library"], Path(folder))
        theirs, read_mz = peer("msstats", msstats), peer("library", library)
        with library.open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file, delimiter="\t"))
    written_mz = {(row["ModifiedPeptideSequence"], row["PrecursorCharge"]): float(row["PrecursorMz"]) for row in rows}
    apart = np.abs(np.sort(list(written_mz.values())) - read_mz).max()
    print(f"alphabase reads {len(read_mz)} of {len(written_mz)} precursors, with m/z within {apart:.5f}")
    print(f"pymsstats summarises {len({row[0] for row in theirs})} proteins in {len({row[1] for row in theirs})} runs")


def cost():
    """Made-up runs of 25,000 identified precursors among 150,000, and 190,000 features."""
    proteins = Proteins(8000, each=19)
    rng, count = proteins.rng, len(proteins.areas)
    chance = 0.9 / (1 + np.exp(-2.5 * (np.log(proteins.areas) - 15.5)))
    present = chance > 0.03
    features = proteins.features(present, proteins.times_s + rng.normal(0, 2, count), 130_000)

    def run(number):
        times_s = proteins.times_s + rng.normal(0, 2, count)
        return proteins.run(str(number), rng.lognormal(0, 0.3, count), rng.random(count) < chance, times_s)

    def features_of(name):
        own, rows = features.copy(), runs[int(name)].rows
        rows = rows[present[rows["precursor"]]]
        for value in ("area", "apex_s"):
            own[value][present.cumsum()[rows["precursor"]] - 1] = rows[value]
        return own

    runs = list(map(run, range(100)))
    for matching in (False, True):
        for size in (25, 50, 100):
            began = time.process_time()
            amounts = proteins.across(runs[:size], features=features_of, match_between_runs=matching)
            seconds, areas = time.process_time() - began, sum(len(run.rows) for run in amounts.runs.values())
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
            print(
                f"{size} runs, matching {matching}: {areas:,} areas, {seconds:.1f} s; the process had {peak_mb:.0f} MB"
            )
            del amounts


if __name__ == "__main__":
    for part in (mixture, alignment, impostors, reference, readers, cost):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
