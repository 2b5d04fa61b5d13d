"""Alignment, and matching between runs."""

import numpy as np
import pytest

from pepstream.engine.across_runs.alignment import by_features
from pepstream.engine.across_runs.inputs import Assay
from tests.engine.across_runs.made_up import Proteins, counterparts, features_in
from tests.support import spectra


def drifted(proteins):
    times_s = proteins.times_s
    return times_s * 1.03 + 20 * np.sin(times_s / 300) + proteins.rng.normal(0, 2, len(times_s))


def test_runs_are_aligned_by_shared_identifications_of_which_some_are_wrong():
    proteins = Proteins(500)
    times_s = drifted(proteins)
    times_s[::10] = proteins.rng.uniform(300, 3600, 150)

    amounts = proteins.across([proteins.run("a"), proteins.run("b", times_s=times_s)])

    assert np.median(np.abs(amounts.runs["b"].rows["aligned_s"] - proteins.times_s)) < 2
    assert amounts.alignments["b"].scatter_s == pytest.approx(2, abs=0.6) and not amounts.notes


def test_a_run_of_another_sample_is_not_aligned_and_that_is_said():
    proteins = Proteins(100)

    amounts = proteins.across([proteins.run("a"), proteins.run("b", times_s=proteins.times_s[::-1])])

    assert np.isnan(amounts.runs["b"].rows["aligned_s"]).all() and amounts.notes[0].endswith("aligned in time: b.")


def test_two_real_runs_without_identifications_align_to_a_fifth_of_a_peaks_width():
    first, second = map(features_in, spectra("ms1-only"))
    a, b = counterparts(first, second)

    left_s = by_features(first, second).aligned_s(a["apex_s"].astype(float)) - b["apex_s"]

    width_s = np.nanmedian(a["fwhm_s"])
    assert len(a) > 1000 and np.median(np.abs(left_s)) < width_s / 5 < np.median(np.abs(a["apex_s"] - b["apex_s"]))


def matched(present, identified, others=30_000, design=(), change=lambda features: None):
    """Run a has identified all of 3,000 precursors. Run b has drifted, and is 15 ppm off."""
    proteins = Proteins(1000)
    times_s = drifted(proteins)
    features = {
        "a": proteins.features(np.ones(3000, bool), proteins.times_s, others),
        "b": proteins.features(present, times_s, others, offset_ppm=15),
    }
    runs = [proteins.run("a"), proteins.run("b", identified=identified, times_s=times_s)]
    runs[0].rows["faims_v"] = -45
    change(features["b"])
    amounts = proteins.across(runs, design, features=features.get, match_between_runs=True)
    rows = amounts.runs["b"].rows
    return proteins, amounts, rows[rows["transfer_q"] >= 0]


def test_transfers_are_marked_and_their_error_rate_holds_when_half_of_the_precursors_are_absent():
    number = np.arange(3000)
    proteins, amounts, transfers = matched(number < 1500, (number < 1500) & (number % 3 == 0), others=100_000)

    wrong = transfers["area"] != proteins.areas[transfers["precursor"]].astype(np.float32)
    assert len(transfers) > 500 and wrong.mean() < 0.02 and transfers["transfer_q"].max() <= 0.01
    assert amounts.transferred.sum(axis=0).tolist() == [0, len(transfers)]
    assert "transferred" in amounts.method[0]


def test_a_run_without_identifications_gets_them_by_its_features():
    _, amounts, transfers = matched(np.ones(3000, bool), np.zeros(3000, bool))

    assert amounts.alignments["b"].by_features and len(transfers) > 2800


def test_a_feature_that_has_an_identification_takes_no_other():
    proteins = Proteins(300)
    peptides, everything = proteins.precursors.proforma, np.ones(900, bool)
    peptides[1], proteins.times_s[1] = peptides[0].replace("K", "")[::-1] + "K", proteins.times_s[0]  # an isomer
    proteins.groups[0].peptides[1] = peptides[1]
    features = proteins.features(np.arange(900) != 1, proteins.times_s, 0)
    runs = [proteins.run("a", identified=everything), proteins.run("b", identified=np.arange(900) % 2 == 0)]

    rows = proteins.across(runs, features=lambda run: features, match_between_runs=True).runs["b"].rows

    assert rows["precursor"][:4].tolist() == [0, 2, 3, 4]


@pytest.mark.parametrize(("name", "value"), [("faims_v", -65), ("charge", 3)])
def test_nothing_is_matched_at_another_voltage_or_charge(name, value):
    def change(features):
        features[name][1500:3000] = value

    _, _, transfers = matched(np.ones(3000, bool), np.arange(3000) % 3 == 0, others=0, change=change)

    assert len(transfers) > 900 and np.mean(transfers["precursor"] >= 1500) < 0.01


def test_nothing_is_matched_between_different_fractions():
    design = [Assay("a", sample="s", fraction="1"), Assay("b", sample="s", fraction="2")]

    assert not len(matched(np.ones(3000, bool), np.arange(3000) % 3 == 0, others=0, design=design)[2])
