"""The scheduler on real MS1 scans: whether its requests come near the apex, and how long a cycle takes to plan.

    python -m tests.benchmarks.scheduling

A recording cannot obey, so each request that fits into its cycle is answered by an empty scan, of which two in three
count as identified. A request is judged by an ion chromatogram that is extracted here, without the tracker.
"""

import time
from itertools import count

import numpy as np

from pepstream.adapters.readers import read_scans
from pepstream.engine.confidence.live import LiveConfidence
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.feedback.config import PolicyConfig
from pepstream.engine.feedback.controller import Feedback
from pepstream.engine.feedback.state import RunState
from pepstream.engine.ms1.tracker import compile_tracker
from pepstream.engine.results import Result, Verdict
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.settings import Settings
from tests.support import shared, spectra

PPM, PEAK_REACH_S, MS1_S, OVERHEAD_S = 10, 45, 0.1, 0.01


def steer(ms1_scans, config):
    """The requests that were run, each with its time, and the processor time of each plan."""
    settings, proteome = config.setup.settings, config.setup.proteome
    run = RunState(settings, LiveConfidence(settings, proteome))
    feedback, seqs, taken, planning_s = Feedback(config, run), count(1), [], []
    for scan, following in zip(ms1_scans, [*ms1_scans[1:], None], strict=True):
        began = time.thread_time()
        run.observe(result := Result(next(seqs), scan))
        feedback.decide(result)
        run.tracker.add(scan)
        requests = []
        while feedback.pending:
            requests += feedback.later()
        planning_s.append(time.thread_time() - began)
        now_s, end_s = scan.rt_s + MS1_S, following.rt_s if following else 2 * scan.rt_s - ms1_scans[-2].rt_s
        for request in requests:
            if now_s < end_s:
                taken.append((request, now_s))
                ms2 = Scan(2, scan.mz[:0], scan.intensity[:0], Precursor(request.mz, request.charge), rt_s=now_s)
                ms2.injection_ms, ms2.faims_v = request.injection_ms, request.faims_v
                verdict = Verdict(0, 0.0 if len(taken) % 3 else 1.0, False, "target-decoy")
                run.observe(result := Result(next(seqs), ms2, verdict=verdict))
                feedback.decide(result)
                now_s += request.injection_ms / 1000 + OVERHEAD_S
    return taken, np.array(planning_s)


def share_of_apex(request, rt_s, ms1_scans):
    """The ion's height at `rt_s`, over its highest until it is missing from two scans in a row on either side."""
    scans = [each for each in ms1_scans if each.faims_v == request.faims_v and abs(each.rt_s - rt_s) < PEAK_REACH_S]
    limits = request.mz * (1 - PPM * 1e-6), request.mz * (1 + PPM * 1e-6)
    heights = np.array([each.intensity[slice(*each.mz.searchsorted(limits))].max(initial=0) for each in scans])
    times_s = np.array([each.rt_s for each in scans])
    peak = np.append(0, (heights[1:] == 0) & (heights[:-1] == 0)).cumsum()
    return np.interp(rt_s, times_s, heights) / heights[peak == peak[times_s.searchsorted(rt_s) - 1]].max()


def main():
    compile_tracker()
    proteome = Proteome([Protein("none", "", "PEPTIDEK")])
    config = PolicyConfig.parse({"exclude": False, "schedule": True}, Settings(), proteome)
    files = {name: spectra(name) for name in ("human-hcd", "ms1-only")}
    files["FAIMS"] = [shared("formats/mzml/thermo_faims.mzML")]
    print("data       requests  above half of the apex  cycle   planning: median, longest (with tracking)")
    for name, paths in files.items():
        shares, planning_s, cycles_s = [], [], []
        for path in paths:
            scans = [scan for scan in read_scans(path) if scan.level == 1]
            taken, times_s = steer(scans, config)
            shares += [share_of_apex(*each, scans) for each in taken]
            planning_s += times_s.tolist()
            cycles_s += np.diff([scan.rt_s for scan in scans]).tolist()
        cycle_s, usual_s, longest_s = np.median(cycles_s), np.median(planning_s), max(planning_s)
        print(
            f"{name:10} {len(shares):8,} {np.mean(np.array(shares) > 0.5):23.1%} {cycle_s:5.1f} s"
            + "".join(f"  {1000 * each:.1f} ms ({each / cycle_s:.2%})" for each in (usual_s, longest_s))
        )


if __name__ == "__main__":
    main()
