"""pepstream beside Sage and the bare kernel: human-hcd against human Swiss-Prot, default settings, one thread."""

import tempfile
from pathlib import Path

from pepstream.service.simulation.loadtest import scans_per_second
from tests.benchmarks.peers import PAUSE_S, bare_kernel, in_process, ms2_scans, probe, sage, serving


def main():
    peer, floor, scans = sage(), bare_kernel(), ms2_scans()
    with tempfile.TemporaryDirectory() as name:
        with serving(Path(name)) as first:
            probes = {"back to back": probe(first.scans, 0), "after a pause": probe(first.scans, PAUSE_S)}
            rate = scans_per_second(first.scans, scans, 10)
        with serving(Path(name)) as again:
            pass
        own_ms, _ = in_process(Path(name), scans, {})

    rows = [
        (f"{what.replace('_', ' ')} {pace}, {rank} (ms)", ours[f"{what}_{rank}_ms"], peer[f"{rank}_ms"], wanted)
        for what, targets in (("search", (20, 15)), ("round_trip", (2, 2)))
        for (pace, ours), target in zip(probes.items(), targets, strict=True)
        for rank, wanted in (("p50", target), ("p99", None))
    ]
    rows += [
        ("search in one process, p50 (ms)", own_ms, peer["p50_ms"], None),
        ("scans a second", rate, 1e3 / peer["p50_ms"], 8),
        ("first start (s)", first.start_s, peer["start_up_s"], 2),
        ("restart (s)", again.start_s, peer["start_up_s"], 10),
        ("peak memory (MB)", first.peak_mb, peer["peak_rss_mb"], 5),
    ]
    print(f"{'':37}{'pepstream':>10}{'Sage':>10}{'times better':>14}{'target':>8}")
    for label, ours, theirs, target in rows:
        ratio = ours / theirs if label == "scans a second" else theirs / ours
        verdict = f"{target:8} {'met' if ratio >= target else 'MISSED'}" if target else ""
        print(f"{label:37}{ours:10.4g}{theirs:10.4g}{ratio:14.1f}{verdict}")
    for pace, (median, high) in zip(probes, floor.values(), strict=True):
        print(f"bare kernel {pace}: p50 {median:.3f} ms, p99 {high:.3f} ms")


if __name__ == "__main__":
    main()
