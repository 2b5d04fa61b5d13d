import json
import math
from dataclasses import replace

import numpy as np
import pytest

from pepstream.engine.quality.figures import MOST_BINS, RunFigures
from pepstream.engine.results import Decision, Match, Result, Verdict
from pepstream.engine.scan import Scan

MATCH = Match("PEPTIDEK", "PEPTIDEK", 2, ("A",), False, 3.0, 0.5, 1e-5, 927.45, 1.0, 0, 0, 100, np.zeros(1, np.float32))


def scan(level, rt_s, tic=100.0, injection_ms=None):
    return Scan(level, np.array([200.0, 300.0]), np.full(2, tic / 2, np.float32), rt_s=rt_s, injection_ms=injection_ms)


def psm(seq, rt_s=0.0, accepted=True, **match):
    return Result(seq, scan(2, rt_s), replace(MATCH, **match), Verdict(1, 0.001, accepted, "evalue"), search_ms=0.2)


def measured(results, **options):
    figures = RunFigures(**options)
    for result in results:
        figures.add(result)
    return figures


def column(snapshot, name):
    timeline = snapshot["timeline"]
    return {row[0] * timeline["width"]: row[1 + timeline["columns"].index(name)] for row in timeline["rows"]}


def test_only_accepted_matches_count_as_identifications():
    results = [
        Result(1, scan(1, 0.0)),
        psm(2, charge=3, missed_cleavages=1),
        psm(3, proteins=("keratin",), peptide="OTHERK"),
        psm(4, accepted=False, charge=4),
        Result(5, scan(2, 1.0), skipped="too few peaks"),
        Result(6, scan(3, 1.0)),
    ]

    totals = measured(results, is_contaminant="keratin".__eq__).totals()

    assert [totals[key] for key in ("ms1", "ms2", "psms", "peptides", "contaminant_psms")] == [1, 4, 2, 2, 1]
    assert totals["charges"] == {"2": 1, "3": 1}
    assert totals["missed_cleavages"] == {"0": 1, "1": 1}
    assert totals["skipped"] == {"too few peaks": 1}
    assert totals["recent_id_rate"] == 0.5


def test_a_peptide_adds_a_protein_only_if_none_so_far_explains_it():
    holders = {"ONEK": ("A", "B"), "TWOK": ("B", "C"), "THREEK": ("A",)}

    totals = measured(psm(1, peptide=peptide, proteins=names) for peptide, names in holders.items()).totals()

    assert (totals["peptides"], totals["proteins"], totals["proteins_with_two_peptides"]) == (3, 2, 1)


def test_drift_is_known_once_the_first_and_the_recent_matches_are_apart():
    figures = measured(psm(seq, ppm=1.0) for seq in range(100))
    assert figures.totals()["drift_ppm"] is None

    for seq in range(100):
        figures.add(psm(seq, ppm=-3.0))

    assert (figures.totals()["recent_ppm"], figures.totals()["drift_ppm"]) == (-3, -4)


def test_a_long_run_widens_its_bins_and_loses_nothing():
    figures = RunFigures()
    for seq in range(1, 10_001):
        figures.add(psm(seq, rt_s=float(seq)), queue=7 if seq == 33 else 1)

    snapshot = figures.snapshot()

    assert MOST_BINS / 2 <= len(snapshot["timeline"]["rows"]) <= MOST_BINS
    assert sum(column(snapshot, "psms").values()) == 10_000
    assert (snapshot["timeline"]["width"], column(snapshot, "queue")[32]) == (32, 7)


def test_a_snapshot_since_a_revision_holds_only_the_bins_that_changed():
    figures = measured(Result(seq, scan(1, 10.0 * seq)) for seq in range(1, 6))
    revision = figures.revision

    figures.add(Result(6, scan(1, 51.0)))
    figures.add(Result(7, scan(1, 20.0, tic=50)))  # out of order

    assert column(figures.snapshot(revision), "ms1_tic") == {20: 150, 50: 200}


def test_a_run_without_times_is_laid_out_by_scan():
    snapshot = measured(psm(seq, rt_s=None) for seq in range(1, 6)).snapshot()

    assert snapshot["timeline"]["axis"] == "scan"
    assert column(snapshot, "ms2") == {0: 1, 2: 2, 4: 2}
    assert sum(column(snapshot, "ms2_tic").values()) == 500


@pytest.mark.parametrize("odd", [math.nan, math.inf, -5.0, 1e300])
def test_odd_times_and_intensities_leave_the_figures_valid(odd):
    results = [Result(1, scan(1, None)), Result(2, scan(1, 60.0)), Result(3, scan(1, odd, math.inf, odd))]

    snapshot = measured(results).snapshot()

    assert column(json.loads(json.dumps(snapshot, allow_nan=False)), "ms1") == {60: 3}


def test_an_ion_is_on_its_list_until_its_last_window_ends_or_it_is_released():
    def decision(action, mz, end_s):
        return Decision(action, mz, 2, 10, 0, end_s, "test")

    figures = measured([psm(1, 0.0)])
    figures.add_decisions([decision("exclude", 400, 30), decision("exclude", 500, 30), decision("include", 600, 99)])
    figures.add_decisions([decision("exclude", 500, 90), decision("ms3", 700, 99)])
    assert figures.totals()["lists"] == {"exclude": 2, "include": 1}

    figures.add(psm(2, 60.0))
    figures.add_decisions([decision("release", 600, 99)])

    assert figures.totals()["lists"] == {"exclude": 1, "include": 0}
    assert figures.totals()["decisions"] == {"exclude": 3, "include": 1, "ms3": 1, "release": 1}


def test_negative_scans_are_counted_and_in_no_other_figure():
    figures, peaks = RunFigures(), (np.array([500.0]), np.array([1e9], np.float32))

    figures.add(Result(1, Scan(1, *peaks, rt_s=1, polarity="negative")))
    figures.add(Result(2, Scan(2, *peaks, rt_s=2, polarity="negative"), skipped="negative mode"))

    assert (figures.ms1, figures.ms2, figures.skipped) == (1, 1, {"negative mode": 1})
    assert (figures.snapshot()["timeline"]["rows"], figures.totals()["recent_id_rate"]) == ([], None)


def test_a_further_peptide_that_comes_late_counts_at_the_time_of_its_scan():
    figures = measured([psm(1, 10.0), psm(2, 50.0)])
    figures.add_further(psm(1, 10.0, peptide="OTHERK"))
    assert column(figures.snapshot(), "peptides") == {10: 2, 50: 0}
