"""Made-up QC runs with the engine's verdicts on them, for the trends."""

import random
from dataclasses import asdict

from pepstream.engine.quality.verdicts import EarlierRun, History, QualityOptions, RunMeasures, judge_run
from pepstream.service.store import rows
from pepstream.service.store.database import STORE_FILE, connection, transaction
from pepstream.service.store.quality import RunQuality

START, STEP_S, COLUMN_RUNS = 1_750_000_000, 43_200, 80
USUAL = {"peptides": 21_000, "proteins": 3_400, "psms": 30_000, "signal": 2e9, "peak_width_s": 6.0}
USUAL |= {"ms1_injection_ms": 8.0, "ms2_injection_ms": 30.0}


def qc_history(runs, instrument="Astral", method="60 min"):
    """Two runs a day. The 31st injection of each column fails, and a column wears from its 55th run on."""
    rng, earlier = random.Random(1), []
    for n in range(runs):
        age, name, at = n % COLUMN_RUNS, f"HeLa_{n:03}", START + n * STEP_S
        wear = 1 + 0.02 * max(0, age - 55)
        figures = {key: value * rng.gauss(1, 0.035) for key, value in USUAL.items()}
        figures["peak_width_s"] *= wear
        for key in ("peptides", "proteins", "psms", "signal"):
            figures[key] = round(figures[key] / wear**0.5 / (4 if age == 30 else 1))
        figures |= {"scans": 1, "ms2": 1, "duration_s": 3600, "mass_error_ppm": rng.gauss(0.5, 0.8)}
        peaks = {f"PEPTIDE{'A' * i}K/2": (300 * i + rng.gauss(0, 20), rng.gauss(1e8, 2e7)) for i in range(1, 9)}
        measures, earlier = RunMeasures(figures, peaks), earlier if age else []
        judged = judge_run("qc", measures, [], History(earlier), QualityOptions(), method=method)
        earlier = [*earlier[:10], *earlier[10:][-4:], EarlierRun(name, "qc", method, at, measures, judged.verdict)]
        limits = {key: asdict(point) for key, point in judged.points.items()}
        values = figures | {key: point.pop("value") for key, point in limits.items()}
        yield RunQuality(
            name, instrument, method, "qc", at, judged.verdict, judged.reasons, [], values, limits, judged_at=at
        )


def write_verdicts(data_dir, verdicts):
    """As runs that were pruned and acknowledged long ago. One transaction, since `QualityStore.put` takes one each."""
    plain = ("name", "instrument", "method", "sample_type", "acquired_at", "verdict", "synthetic", "judged_at")
    encoded = ("reasons", "alerts", "measures", "limits")
    columns = ", ".join((*plain, *encoded, "acknowledged_at"))
    with connection(data_dir / STORE_FILE) as db, transaction(db):
        for each in verdicts:
            row = [getattr(each, key) for key in plain] + [rows.to_json(getattr(each, key)) for key in encoded]
            db.execute(f"INSERT INTO quality ({columns}) VALUES ({'?, ' * len(row)}?)", [*row, each.judged_at])


def store_as_runs(data_dir, like):
    """Give each verdict a stored run, with the header and the summary of the run `like`, and no scans."""
    with connection(data_dir / STORE_FILE) as db, transaction(db):
        (own, header) = db.execute("SELECT id, header FROM runs WHERE name = ?", (like,)).fetchone()
        db.execute("INSERT INTO runs SELECT NULL, name, NULL, acquired_at, judged_at, ? FROM quality", (header,))
        db.execute("UPDATE quality SET closed_at = judged_at, run_id = (SELECT id FROM runs WHERE name = quality.name)")
        summary = "SELECT document FROM documents WHERE run = ? AND kind = 'summary'"
        db.execute(f"INSERT INTO documents SELECT run_id, 'summary', ({summary}) FROM quality", (own,))
