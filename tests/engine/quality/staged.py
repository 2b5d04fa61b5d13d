"""Runs for the tests of alerts and verdicts. Most are built from results directly, with no search."""

from dataclasses import replace

import numpy as np

from pepstream.engine.confidence.final import Report
from pepstream.engine.confidence.inference import PeptideId, ProteinGroup
from pepstream.engine.confidence.live import LiveConfidence
from pepstream.engine.quality.verdicts import EarlierRun, History, QualityOptions, judge_run, measure_run
from pepstream.engine.quantities.amounts import PrecursorAmount
from pepstream.engine.results import Match, Result, Verdict
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.search.searcher import Skipped

_NOISE_MZ = np.array([300.3, 700.7])


def searched(scans, searcher):
    confidence = LiveConfidence(searcher.settings, searcher.proteome)
    for seq, scan in enumerate(scans, 1):
        result = Result(seq, scan)
        try:
            if scan.level == 2 and (match := searcher.search(scan)):
                result.match, result.verdict = match, confidence.judge(match, scan.rt_s)
        except Skipped as error:
            result.skipped = error.reason
        yield result


def altered(scan, signal=1.0, ppm=0.0, late_s=0.0):
    scale = 1 + 1e-6 * ppm
    precursor = scan.precursor and replace(scan.precursor, mz=scan.precursor.mz * scale)
    intensity = scan.intensity * np.float32(signal)
    return replace(scan, mz=scan.mz * scale, intensity=intensity, precursor=precursor, rt_s=scan.rt_s + late_s)


def peptide(number, sample="A"):
    return sample + "".join("ADEFGHNQST"[int(digit)] for digit in f"{number:06}") + "K"


def ms1(rt_s, tic=1e8):
    return Result(0, Scan(1, _NOISE_MZ, np.full(2, tic / 2, np.float32), rt_s=rt_s, injection_ms=10.0))


def ms2(rt_s, name=None, ppm=0.0, mz=_NOISE_MZ):
    scan = Scan(
        2, mz, np.ones(len(mz), np.float32), Precursor(400 + (rt_s * 37) ** 2 % 600, 2), rt_s=rt_s, injection_ms=30.0
    )
    if name is None:
        return Result(0, scan)
    match = Match(name, name, 2, ("P1",), False, 3.0, 0.5, 1e-6, 1500.0, ppm, 0, 0, 100, np.zeros(0, np.float32))
    return Result(0, scan, match, Verdict(5.0, 0.0, True, "evalue"))


def run(peptides=200, signal=1.0, ppm=0.0, late_s=0.0, sample="A"):
    """Five minutes, in which 200 peptides would elute one after another."""
    kept = set(np.linspace(0, 199, peptides).round().tolist())
    for number in range(200):
        yield ms1(1.5 * number + late_s, 1e8 * signal)
        yield ms2(1.5 * number + late_s + 0.5, peptide(number, sample) if number in kept else None, ppm)


def measured(fwhm_s=8.0, contaminant=False, quantities=True, protein="P1", **changes):
    results = list(run(**changes))
    found = [(each.match.peptide, each.scan.rt_s) for each in results if each.match]
    peptides = [PeptideId(name, name, (protein,), False, 5, 0, True, "evalue", 1, contaminant) for name, _ in found]
    group = ProteinGroup((protein,), (), 0, 0, 0.0, "", False, 5, 0, True, "evalue", contaminant)
    report = Report([each.verdict for each in results if each.match], peptides, [group], [], "evalue")
    area = 1e6 * changes.get("signal", 1)
    amounts = [
        PrecursorAmount(name, 2, name, ("P1",), area * (1 + sum(name.encode()) % 50), rt_s, fwhm_s, 9, None)
        for name, rt_s in found
    ]
    return measure_run(results, report, amounts if quantities else None)


class Queue:
    """One instrument's runs, each judged by those before it."""

    def __init__(self, **options):
        self.runs, self.notes, self.options = [], [], QualityOptions.parse(options)

    @property
    def history(self):
        return History(self.runs, self.notes)

    def add(self, measures, sample_type="qc", alerts=(), method="short", pinned=False):
        verdict = judge_run(sample_type, measures, alerts, self.history, self.options, method=method)
        at = len(self.runs)
        self.runs.append(EarlierRun(f"run{at}", sample_type, method, at, measures, verdict.verdict, pinned))
        return verdict

    def start_new_baseline(self):
        self.notes.append(len(self.runs) - 0.5)
