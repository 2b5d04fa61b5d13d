"""Areas, speed and reporters beside biosaur2 and pyOpenMS, and a known change on the virtual instrument.

Name parts to run only those: areas, speed, coverage, reporters, change.
"""

import gzip
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from pepstream.adapters.readers import read_scans
from pepstream.engine.ms1.features import Features
from pepstream.engine.ms1.tracker import FeatureTracker, compile_tracker
from pepstream.engine.quantities.labels import LABELS
from pepstream.engine.scan import Scan
from pepstream.engine.spectra.matching import all_pairs
from pepstream.service import search
from tests.engine.quantities.runs import fold_changes
from tests.support import DATA_SETS, ROOT, fasta, shared, spectra

PEERS_PYTHON = os.environ.get("QUANTITIES_PYTHON", ROOT / "build/quantities/bin/python")


def peer(tool, path):
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "run.mzML")
        plain.write_bytes(gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes())
        command = [PEERS_PYTHON, "-B", Path(__file__).with_name("quantities_peers.py"), tool, plain]
        done = subprocess.run(command, check=True, capture_output=True, env={**os.environ, "OMP_NUM_THREADS": "1"})
    return json.loads(next(line for line in reversed(done.stdout.splitlines()) if line.startswith(b"{")))


def track(scans):
    """The features, and the processor time that they took."""
    began, tracker = time.process_time(), FeatureTracker()
    ended = [tracker.add(scan).tobytes() for scan in scans]
    traces = np.frombuffer(b"".join([*ended, tracker.traces()[None].tobytes()]), tracker.traces()[None].dtype)
    found = Features.among(traces)
    table = np.column_stack([found.mz, found.charge, found.apex_s, found.start_s, found.end_s, found.area])
    return table, time.process_time() - began


def agreement(ours, theirs):
    """How many features two tools share, and the correlation of their areas' logarithms.

    Two are the same if they have one charge, lie within 10 ppm, and each has its apex within the other's time.
    """
    ours, theirs = ours[ours[:, 0].argsort()], theirs[theirs[:, 5] > 0]
    places, own = all_pairs(ours[:, 0], theirs[:, 0], theirs[:, 0] * 1e-5)
    a, b = ours[own].T, theirs[places].T
    same = (
        (a[1] == b[1]) & (b[3] - 0.01 <= a[2]) & (a[2] <= b[4] + 0.01) & (a[3] - 0.01 <= b[2]) & (b[2] <= a[4] + 0.01)
    )
    return same.sum(), np.corrcoef(np.log(a[5, same]), np.log(b[5, same]))[0, 1]


def areas():
    print(f"{'':22}{'tool':10}{'features':>9}{'shared':>8}{'r of logs':>11}{'seconds':>9}{'times ours':>12}")
    for path in (*spectra("ms1-only"), spectra("human-hcd")[0], shared("data/small/K13_02ng_1min.mzML.gz")):
        scans = [scan for scan in read_scans(path) if scan.level == 1]
        runs = [track(scans) for _ in range(3)]
        ours, own_s = runs[0][0], np.median([seconds for _, seconds in runs])
        print(f"{path.name[:21]:22}{'pepstream':10}{len(ours):9}{'':19}{own_s:9.3f}")
        tables = []
        for tool in ("biosaur2", "openms"):
            answer = peer(tool, path)
            tables.append(np.array(answer["features"]))
            count, correlation = agreement(ours, tables[-1])
            seconds = answer["seconds"]
            print(
                f"{'':22}{tool:10}{len(tables[-1]):9}{count:8}{correlation:11.3f}{seconds:9.3f}{seconds / own_s:12.1f}"
            )
        print("{:22}{:19}{:8}{:11.3f}".format("", "those two", *agreement(*tables)))


def speed():
    """Three real runs laid over each other give scans of about 5,000 peaks."""
    paths = (shared("data/tmt/MS3_nonHierarchical.mzML.gz"), *spectra("human-hcd")[:2])
    scans, times_ms = [], []
    for parts in zip(*([scan for scan in read_scans(path) if scan.level == 1] for path in paths), strict=False):
        mz, heights = np.concatenate([each.mz for each in parts]), np.concatenate([each.intensity for each in parts])
        scans.append(Scan(1, np.sort(mz), heights[mz.argsort()], rt_s=float(len(scans))))
    for _ in range(30):
        tracker = FeatureTracker()
        for scan in scans:
            began = time.thread_time()
            tracker.add(scan)
            times_ms.append(1e3 * (time.thread_time() - began))
    print(f"a scan of {np.mean([len(scan.mz) for scan in scans]):.0f} peaks: median {np.median(times_ms):.2f} ms")


def coverage():
    sets = {
        "human-hcd": spectra("human-hcd"),
        "K13": [shared("data/small/K13_02ng_1min.mzML.gz")],
        "bsa": spectra("bsa"),
        "timstof-hela": [shared("data/timstof-hela/example_dda.d")],
    }
    for name, paths in sets.items():
        databases, values = DATA_SETS.get(name, (["human"], {}))
        cache = os.environ.get("PEPSTREAM_CACHE_DIR")
        settings = {key.replace("-", "_"): value for key, value in values.items()}
        found = search(paths, list(map(fasta, databases)), cache_dir=cache, threads=1, **settings).precursors
        areas, widths = (np.isfinite(found[value]) for value in ("intensity", "fwhm"))
        print(f"{name}: {len(areas)} accepted precursors, {areas.mean():.1%} with an area, {widths.mean():.1%} a width")


def reporters():
    for path in spectra("tmt"):
        theirs = peer("reporters", path)
        ours = {scan.id: LABELS[0].heights(scan) for scan in read_scans(path) if scan.id in theirs}
        a, b = np.array([ours[name][:10] for name in theirs]), np.array(list(theirs.values()), np.float32)
        print(
            f"{path.name}: {len(a)} scans, {np.count_nonzero(b)} heights above 0, {(a != b).sum()} of {a.size} differ"
        )


def change():
    for seed in (1, 2, 3):
        for name, ratios in zip(("precursors", "proteins"), fold_changes(2, seed), strict=True):
            low, median, high = np.percentile(ratios, [25, 50, 75])
            print(f"threefold, seed {seed}: {len(ratios)} {name}, median {median:.2f}, quartiles {low:.2f}-{high:.2f}")


if __name__ == "__main__":
    compile_tracker()
    for part in (areas, speed, coverage, reporters, change):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
