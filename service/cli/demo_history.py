"""A synthetic fortnight of QC runs for the demo's trends. Their figures are drawn at random, and then really judged."""

import math
import random
import time
from dataclasses import replace
from pathlib import Path

from pepstream.engine.quality.verdicts import EarlierRun, History, QualityOptions, RunMeasures, judge_run
from pepstream.service.server.judging import with_verdict
from pepstream.service.store.quality import QualityStore, RunQuality

METHOD = "synthetic history"  # no run that is searched has it, so none is held against synthetic figures
_RUNS, _APART_S = 28, 12 * 3600
_FAILED_INJECTION, _WEAR_BEGINS, _NEW_COLUMN = 8, 12, 21  # the runs' numbers


def add_history(data_dir: Path, instrument: str) -> None:
    """Unless the instrument has a past already."""
    store, rng, now = QualityStore(data_dir), random.Random(1), time.time()
    if store.history(instrument, limit=1):
        return
    earlier, renewals = list[EarlierRun](), list[float]()
    for number in range(1, _RUNS + 1):
        at = now - (_RUNS + 1 - number) * _APART_S
        if number == _NEW_COLUMN:
            renewals.append(store.add_note(instrument, "New column (synthetic)", at - 3600, new_baseline=True).at)
        wear = 0.07 * (number - _WEAR_BEGINS) if _WEAR_BEGINS < number < _NEW_COLUMN else 0
        measures = _measures(rng, wear, 0.1 if number == _FAILED_INJECTION else 1)
        verdict = judge_run("qc", measures, [], History(earlier, renewals), QualityOptions(), method=METHOD)
        run = RunQuality(f"synthetic-qc-{number}", instrument, METHOD, "qc", at, "pass", synthetic=True)
        store.put(replace(with_verdict(run, measures, verdict), judged_at=at, acknowledged_at=at, notified_at=at))
        earlier.append(EarlierRun(run.name, "qc", METHOD, at, measures, verdict.verdict))


def _measures(rng: random.Random, wear: float, injected: float) -> RunMeasures:
    def near(value: float, scatter: float) -> float:
        return value * math.exp(rng.gauss(0, scatter))

    peptides, amount = near(2400, 0.03) * injected**0.5 / (1 + wear / 2), near(injected, 0.1)
    figures = {
        "scans": 9000,
        "ms2": 8000,
        "duration_s": 600,
        "peptides": round(peptides),
        "psms": round(near(1.4 * peptides, 0.02)),
        "proteins": round(near(5 * peptides**0.6, 0.02)),
        "signal": 2e9 * amount,
        "mass_error_ppm": rng.gauss(0.6, 0.5),
        "peak_width_s": near(8, 0.025) * (1 + wear),
        "ms1_injection_ms": min(near(6, 0.05) / amount, 50),
        "ms2_injection_ms": min(near(30, 0.04) / amount**0.3, 50),
    }
    shift_s = rng.gauss(0, 2) - 25 * wear
    peaks = {f"SYNTHETIC{n}/2": (80 + 40 * n + shift_s, near(1e8 * amount, 0.1)) for n in range(12)}
    return RunMeasures(figures, peaks)
