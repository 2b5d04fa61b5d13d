"""Verdicts on a staged month of the virtual instrument, and on real runs that are altered to fail.

Name parts to run only those: month, real. A number is how many seeds the month is staged with.
"""

import math
import sys
import time
from collections import Counter
from dataclasses import asdict, dataclass, field, replace
from functools import cache

import numpy as np

from pepstream.adapters.readers import read_scans
from pepstream.adapters.virtual.faults import Condition, Fault
from pepstream.adapters.virtual.instrument import Instrument, Method
from pepstream.adapters.virtual.proteins import make_proteome
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine.confidence.final import Psm, finalize
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.quality.alerts import AlertOptions, Monitor
from pepstream.engine.quality.verdicts import baseline_of, measure_run
from pepstream.engine.quantities.run import Quantifier
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from tests.engine.quality.staged import Queue, altered, searched
from tests.support import fasta, spectra

MINUTES = 1.0
METHOD = Method(top_n=8)


@dataclass(frozen=True)
class Step:
    """One run. `fault` names a sudden failure, or with `figure` a slow one; without it the run is healthy."""

    sample_type: str = "qc"
    condition: Condition = field(default_factory=Condition)
    faults: tuple = ()
    fault: str = ""
    figure: str = ""
    sample: int = 0  # 0 is the standard
    new_baseline: bool = False


def slow(fault, figure, runs, **per_run):
    """Factors compound from run to run, and seconds and ppm add up."""
    for run in range(1, runs + 1):
        values = {key: step * run if key in ("late_s", "offset_ppm") else step**run for key, step in per_run.items()}
        yield Step(condition=Condition(**values), fault=fault, figure=figure)


def clean_blank(sample=0):
    return Step("blank", Condition(injected=1e-5), sample=sample)


QC = Step()
FAILED_INJECTION = Step(condition=Condition(injected=0.02), fault="failed injection")
CARRY_OVER = [Step("sample", sample=1), Step("blank", Condition(injected=0.1), fault="carry-over", sample=1)]
# At the limit of detection for so small a sample: it gives from none to about ten peptides.
FAINT_CARRY_OVER = Step("blank", Condition(injected=0.03), fault="faint carry-over", sample=2)
MONTH = [
    *[QC] * 6,
    clean_blank(),
    Step("sample", sample=2),
    FAINT_CARRY_OVER,
    FAILED_INJECTION,
    *[QC] * 3,
    *slow("worn column", "peak_width_s", 7, peak_width=1.08, late_s=-0.5),
    Step(new_baseline=True),
    *[QC] * 4,
    *CARRY_OVER,
    clean_blank(1),
    QC,
    Step(faults=(Fault("spray-lost", 25),), fault="spray lost"),
    QC,
    Step("sample", faults=(Fault("spray-lost", 25),), fault="spray lost in a sample", sample=2),
    *[QC] * 2,
    *slow("dirty source", "signal", 7, transmission=0.8),
    *[QC] * 3,
    Step(faults=(Fault("calibration-jump", 25),), fault="calibration jump"),
    QC,
    *slow("drift", "mass_error_ppm", 7, offset_ppm=1.2),
    *[QC] * 3,
]


@dataclass
class Tally:
    healthy: Counter = field(default_factory=Counter)  # by verdict
    sudden: dict = field(default_factory=dict)  # each fault's verdicts
    called_live: Counter = field(default_factory=Counter)  # the sudden faults that raised an alert
    misnamed: int = 0  # carry-over that was told, but put down to another run or to none
    slow: dict = field(default_factory=dict)  # each fault's delays, in QC runs from the first beyond the limit

    def lines(self):
        yield f"healthy: {dict(self.healthy)} of {self.healthy.total()}"
        for fault, verdicts in self.sudden.items():
            yield f"{fault}: {dict(Counter(verdicts))}, {self.called_live[fault]} called while running"
        yield f"carry-over with the wrong source: {self.misnamed}"
        for fault, delays in self.slow.items():
            yield f"{fault}: told {[told for told, _ in delays]}, failed {[failed for _, failed in delays]} runs later"


def judge(queue, scans, searcher, sample_type):
    """One run through all that the service does with it. Returns its verdict, and whether it raised an alert."""
    settings, proteome = searcher.settings, searcher.proteome
    monitor = Monitor(AlertOptions(), settings, {"sample_type": sample_type}, proteome)
    monitor.expect(baseline_of(queue.history, "short"))
    results = list(searched(scans, searcher))
    for result in results:
        monitor.add(result)
    alerts = [asdict(alert) for alert in monitor.check(0, 0)]
    psms = [Psm("run", each.seq, each.match, each.scan.rt_s) for each in results if each.match]
    report = finalize(psms, proteome, settings)
    judged = [(psm.seq, psm.match, verdict) for psm, verdict in zip(psms, report.verdicts, strict=True)]
    quantifier = Quantifier(settings)
    for result in results:
        quantifier.add(result)
    measured = quantifier.measurements()
    measures = measure_run(results, report, measured.under(judged).precursors, measured.features)
    return queue.add(measures, sample_type, alerts), bool(alerts)


def is_beyond_limit(step, point):
    """Whether what was staged, without any scatter, lies beyond the chart's warning limit."""
    if step.figure == "peak_width_s":
        return point.centre * step.condition.peak_width > point.warn_high
    if step.figure == "signal":
        return point.centre * step.condition.transmission < point.warn_low
    return point.centre + step.condition.offset_ppm > point.warn_high


def run_queue(steps, scans_of, searcher, tally):
    queue, declines = Queue(), {}
    for step in steps:
        if step.new_baseline:
            queue.start_new_baseline()
        verdict, alerted = judge(queue, scans_of(step), searcher, step.sample_type)
        if step.figure:
            point = verdict.points[step.figure]
            row = is_beyond_limit(step, point), point.verdict != "pass", verdict.verdict == "fail"
            declines.setdefault(step.fault, []).append(row)
        elif step.fault:
            tally.sudden.setdefault(step.fault, []).append(verdict.verdict)
            tally.called_live[step.fault] += alerted
            told = step.sample_type == "blank" and verdict.verdict != "pass"
            tally.misnamed += told and verdict.carried_over_from != queue.runs[-2].name
        else:
            tally.healthy[verdict.verdict] += 1
            if verdict.verdict != "pass":
                print(f"  healthy {step.sample_type} {queue.runs[-1].name}: {verdict.verdict}: {verdict.reasons[0]}")
    for fault, rows in declines.items():
        beyond, told, failed = (
            column.index(True) if True in column else math.inf for column in zip(*rows, strict=True)
        )
        tally.slow.setdefault(fault, []).append((told - beyond, failed - beyond))


@cache
def synthetic_searcher():
    return Searcher(make_proteome(MINUTES), Settings())


def month(seed, tally, steps=MONTH):
    """On top of what the instrument varies by itself, each injection differs in amount and in peak width."""
    searcher, rng = synthetic_searcher(), np.random.default_rng(seed)
    sample = cache(lambda number: Sample(searcher.proteome, MINUTES, 10 * seed + number, complexity=0.5))

    def scans_of(step):
        injected, width = (
            step.condition.injected * rng.lognormal(0, 0.12),
            step.condition.peak_width * rng.lognormal(0, 0.04),
        )
        condition = replace(step.condition, injected=injected, peak_width=width)
        return Instrument(
            sample(step.sample), METHOD, rng.integers(1 << 30), faults=step.faults, condition=condition
        ).scans()

    run_queue(steps, scans_of, searcher, tally)


REAL = [
    *[QC] * 5,
    Step(condition=Condition(transmission=0.1, injected=0.3), fault="a tenth of the signal, a third of the scans"),
    QC,
    Step(faults=(Fault("spray-lost", 10),), fault="spray cut at 10 s"),
    Step(faults=(Fault("calibration-jump", 30),), fault="30 ppm up from 30 s on"),
    Step(condition=Condition(offset_ppm=-25), fault="25 ppm down"),
    QC,
    Step("blank", Condition(transmission=0.03, injected=0.25), fault="carry-over"),
    *[QC] * 2,
    *slow("falling signal", "signal", 7, transmission=0.8),
    *[QC] * 2,
    *slow("drift", "mass_error_ppm", 7, offset_ppm=1.2),
    *[QC] * 2,
]


def real(path, seed, tally, steps=REAL):
    """The repeats of one file differ in signal, mass error, time, and the tenth of the MS2 scans that is left out."""
    searcher = Searcher(Proteome.read([fasta("human")]), Settings())
    scans, rng = list(read_scans(path)), np.random.default_rng(seed)

    def scans_of(step):
        condition = step.condition
        signal, ppm = condition.transmission * rng.lognormal(0, 0.15), condition.offset_ppm + rng.normal(0, 0.5)
        late_s = rng.normal(0, 1.5)
        for scan in scans:
            staged = {fault.kind for fault in step.faults if scan.rt_s - scans[0].rt_s >= fault.start_s}
            lost = "spray-lost" in staged
            if scan.level == 1 or (not lost and rng.random() < 0.9 * condition.injected):
                yield altered(scan, signal * (1e-3 if lost else 1), ppm + 30 * ("calibration-jump" in staged), late_s)

    run_queue(steps, scans_of, searcher, tally)


def main(words):
    seeds = next((int(word) for word in words if word.isdigit()), 4)
    parts = {
        "month": lambda tally: [month(seed, tally) for seed in range(seeds)],
        "real": lambda tally: [real(path, seed, tally) for seed, path in enumerate(spectra("human-hcd"))],
    }
    for name in [name for name in parts if name in words] or parts:
        tally, began_s = Tally(), time.process_time()
        parts[name](tally)
        print(f"{name}, in {time.process_time() - began_s:.0f} s of processor time:", *tally.lines(), sep="\n  ")


if __name__ == "__main__":
    main(sys.argv[1:])
