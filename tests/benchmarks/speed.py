"""pepstream beside Sage and the bare kernel: human-hcd against human Swiss-Prot, default settings, one thread."""

import tempfile
from pathlib import Path

from pepstream.service.trial import scans_per_second
from tests.benchmarks.peers import ms2_scans, sage, serving, tool
from tests.support import fasta


def main():
    peer, floor, scans = sage(), tool("floor", fasta("human")), ms2_scans()
    with tempfile.TemporaryDirectory() as name:
        with serving(Path(name)) as first:
            probes = [tool("probe", first.scans) for _ in range(3)]
            rate = scans_per_second(first.scans, scans, 10)
        with serving(Path(name)) as again:
            pass
    search, trip = (sorted(probes, key=lambda probe: probe[key])[1] for key in ("search_p50_ms", "round_trip_p50_ms"))

    rows = [
        ("search, median (ms)", search["search_p50_ms"], peer["p50_ms"], 15),
        ("search, 99th percentile (ms)", search["search_p99_ms"], peer["p99_ms"], None),
        ("round trip, median (ms)", trip["round_trip_p50_ms"], peer["p50_ms"], 2),
        ("round trip, 99th percentile (ms)", trip["round_trip_p99_ms"], peer["p99_ms"], None),
        ("scans a second", rate, 1e3 / peer["p50_ms"], 6),
        ("first start (s)", first.start_s, peer["start_up_s"], 2),
        ("restart (s)", again.start_s, peer["start_up_s"], 10),
        ("peak memory (MB)", first.peak_mb, peer["peak_rss_mb"], 5),
    ]
    print(f"{'':34}{'pepstream':>10}{'Sage':>10}{'times better':>14}{'target':>8}")
    for label, ours, theirs, target in rows:
        ratio = ours / theirs if label == "scans a second" else theirs / ours
        verdict = f"{target:8} {'met' if ratio >= target else 'MISSED'}" if target else ""
        print(f"{label:34}{ours:10.4g}{theirs:10.4g}{ratio:14.1f}{verdict}")
    print(f"bare kernel: median {floor['p50_ms']} ms, 99th percentile {floor['p99_ms']} ms")


if __name__ == "__main__":
    main()
