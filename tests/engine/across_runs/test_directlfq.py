"""tests/benchmarks/amounts.py compares with the authors' program."""

import numpy as np
import pytest

from pepstream.engine.across_runs import directlfq
from pepstream.engine.across_runs.directlfq import direct_lfq
from pepstream.engine.across_runs.medians import medians, middles_by

NO = np.nan


def one_protein(areas):
    return direct_lfq(np.array(areas, float), np.zeros(len(areas), int), 1)[0]


def test_a_missing_precursor_does_not_lower_its_sample_and_the_total_is_kept():
    assert one_protein([[100, 200, NO], [1, 2, 4]]) == pytest.approx(np.array([1, 2, 4]) * 307 / 7)


def test_a_wrong_area_is_outvoted():
    amounts = one_protein([[10, 20, 40], [3, 6, 12], [5, 1000, 20]])

    assert amounts / amounts[0] == pytest.approx([1, 2, 4])


def test_a_precursor_of_one_sample_says_nothing_of_the_ratios():
    assert one_protein([[1, 3, NO], [NO, NO, 8]]) == pytest.approx([3, 9, NO], nan_ok=True)
    assert np.isnan(one_protein([[1, NO], [NO, 8]])).all()


@pytest.mark.parametrize("precursors", [2, 9, 10, 11, 35, 130])
def test_a_profile_is_found_whole_from_traces_with_gaps(precursors):
    rng, profile = np.random.default_rng(precursors), np.arange(1.0, 13)
    areas = np.outer(rng.lognormal(10, 2, precursors), profile)
    areas[1:][rng.random(areas[1:].shape) < 0.3] = NO

    amounts = one_protein(areas)

    assert amounts / amounts[0] == pytest.approx(profile)


def test_a_protein_does_not_depend_on_those_that_are_worked_out_with_it(monkeypatch):
    rng = np.random.default_rng(0)
    protein = np.repeat(np.arange(40), rng.integers(0, 25, 40))
    areas = np.where(rng.random((len(protein), 5)) < 0.4, NO, rng.lognormal(10, 1, (len(protein), 5)))
    together = direct_lfq(areas, protein, 40)
    monkeypatch.setattr(directlfq, "_VALUES_A_BATCH", 0)

    np.testing.assert_array_equal(direct_lfq(areas, protein, 40), together)


def test_medians_leave_out_what_is_missing():
    np.testing.assert_array_equal(medians(np.array([[3, NO, 1], [9, 1, 2], [NO, NO, NO]])), [2, 2, NO])
    middles = middles_by(np.array([2, 0, 2, 0, 0]), np.array([5, NO, 7, 1, 3.0]), 3)
    np.testing.assert_array_equal(middles, [[1, NO, 5], [3, NO, 7]])
