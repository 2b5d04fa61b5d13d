"""A real timsTOF run: how fast it is read, and what the default search finds in it.

Run as `python -m tests.benchmarks.timstof`.
"""

import csv
import tempfile
import time
from pathlib import Path

import numpy as np

from pepstream.adapters.readers import read_scans
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.spectra.annotation import Annotation
from pepstream.service.cli import main as cli
from tests.support import fasta, shared

FRAGMENT_TOLERANCE_MZ = 0.05  # far wider than the errors, so that it does not hide any


def search(run, scans, out):
    """The number of accepted PSMs, and the signed errors of their b and y ions in ppm."""
    assert cli.main(["search", str(run), "--fasta", str(fasta("human")), "--out", str(out)]) == 0
    with (out / "psms.tsv").open(encoding="utf-8", newline="") as file:
        accepted = [row for row in csv.DictReader(file, delimiter="\t") if row["accepted"] == "1"]
    by_number, errors_ppm = {scan.number: scan for scan in scans}, []
    for row in accepted:
        scan, peptide = by_number[int(row["scan"])], Peptide.parse(row["proforma"])
        for ladder in Annotation(scan, peptide, int(row["charge"]), "by", FRAGMENT_TOLERANCE_MZ).ladders:
            seen = ladder.peaks >= 0
            errors_ppm.extend(1e6 * (scan.mz[ladder.peaks[seen]] / ladder.mz[seen] - 1))
    return len(accepted), errors_ppm


def main():
    run = shared("data/timstof-hela/example_dda.d")
    began, began_cpu = time.perf_counter(), time.process_time()
    scans = list(read_scans(run))
    read_s, cpu_s = time.perf_counter() - began, time.process_time() - began_cpu
    with tempfile.TemporaryDirectory() as out:
        psms, errors_ppm = search(run, scans, Path(out))

    acquired_s = scans[-1].rt_s - scans[0].rt_s
    print(f"acquired in {acquired_s:.1f} s, read in {read_s:.1f} s ({cpu_s:.1f} s of CPU); target: faster")
    for level in (1, 2):
        peaks = [scan.mz.size for scan in scans if scan.level == level]
        print(f"{len(peaks):,} MS{level} scans with a median of {np.median(peaks):,.0f} peaks")
    print(f"{psms:,} PSMs; target: 1,400 or more")
    low, median, high = np.percentile(errors_ppm, [25, 50, 75])
    print(f"fragment error: median {median:+.1f} ppm, quartiles {low:+.1f} and {high:+.1f}; target: median within 3")


if __name__ == "__main__":
    main()
