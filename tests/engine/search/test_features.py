import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.results import FRAGMENT_FEATURES
from pepstream.engine.search.features import describe

PEPTIDE = Peptide.parse("WFDAVEPTNSR")
NOISE = np.random.default_rng(0).uniform(100, 1300, 60)


def features(*peaks, peptide=PEPTIDE, charge=2, bin_width=0.02, cz_only=False):
    """`peaks` are pairs of m/z values and their intensity."""
    mz = np.concatenate([np.empty(0), *(values for values, _ in peaks)])
    intensity = np.concatenate([np.empty(0), *(np.broadcast_to(height, len(values)) for values, height in peaks)])
    order, out = np.argsort(mz), np.full(len(FRAGMENT_FEATURES), np.nan, np.float32)
    mz, intensity = mz[order], intensity[order].astype(np.float32)
    mz.flags.writeable = intensity.flags.writeable = False  # as the search has them, which spares a compilation
    describe(mz, intensity, peptide.residue_masses_da, charge, mz_of(peptide.mass_da, charge), bin_width, cz_only, out)
    return dict(zip(FRAGMENT_FEATURES, out.tolist(), strict=True))


def test_sp_on_a_case_done_by_hand():
    y = PEPTIDE.fragment_mz("y")

    found = features((y[[1, 2, 3]], 100), (y[[6]], 25))

    assert (found["ions_matched"], found["ions_total"]) == (4, 20)
    assert found["sp"] == pytest.approx((100 + 100 + 100 + 50) * 4 * (1 + 0.075 * 2) / 20)


@pytest.mark.parametrize(("higher", "matched"), [(199, 1), (200, 0)])
def test_sp_sees_only_the_200_highest_bins(higher, matched):
    found = features((PEPTIDE.fragment_mz("y")[[3]], 1), (200.7 + np.arange(higher), 2))

    assert found["ions_matched"] == matched


def test_ladders_and_complements_are_counted():
    found = features((PEPTIDE.fragment_mz("y")[:6], 100), (PEPTIDE.fragment_mz("b")[[1, 2, 4, 5, 6]], 100))

    assert (found["y_ladder"], found["b_ladder"], found["complements"]) == (6, 3, 3)
    assert found["bonds_seen"] == pytest.approx(0.8)
    assert found["explained_intensity"] == pytest.approx(1)


@pytest.mark.parametrize("bin_width", [0.02, 1.0005])
def test_evidence_is_for_the_right_peptide_and_against_a_wrong_one(bin_width):
    peaks = (PEPTIDE.fragment_mz("y"), 100), (NOISE, 10)

    right = features(*peaks, bin_width=bin_width)
    wrong = features(*peaks, bin_width=bin_width, peptide=Peptide.parse("SNTPEVADFWR"))

    assert right["y_evidence"] > 10 > 0 > wrong["y_evidence"]
    assert right["explained_intensity"] > 3 * wrong["explained_intensity"]


def test_a_steady_mass_offset_is_error_but_not_scatter():
    y = PEPTIDE.fragment_mz("y")

    exact, offset = features((y, 100)), features((y * (1 + 12e-6), 100))

    assert offset["fragment_error"] > 3 * exact["fragment_error"]
    assert offset["fragment_scatter"] == pytest.approx(exact["fragment_scatter"], abs=1e-3)


def test_an_isotope_peak_supports_an_ion_and_a_higher_peak_before_it_does_not():
    y = PEPTIDE.fragment_mz("y")[2:7]

    assert features((y, 100), (y + ISOTOPE_STEP_DA, 40))["isotope_evidence"] == 5
    assert features((y, 100), (y - ISOTOPE_STEP_DA, 400))["isotope_evidence"] == -5


def test_a_strong_ion_before_proline_fits_the_pattern_and_one_after_it_does_not():
    y = PEPTIDE.fragment_mz("y")

    before, after = (features((y, np.where(np.arange(10) == ion, 900, 100)))["cleavage_pattern"] for ion in (4, 3))

    assert before > 0.5 > -0.3 > after


def test_electron_transfer_ions_stand_in_for_b_and_y():
    found = features((PEPTIDE.fragment_mz("z"), 100), (PEPTIDE.fragment_mz("c"), 100), cz_only=True)

    assert (found["y_ladder"], found["b_ladder"]) == (10, 10)


@pytest.mark.parametrize("reporters", [126.1277 + np.arange(6), 114.1112 + np.arange(4)])
def test_towering_reporter_ions_change_nothing_but_sp(reporters):
    labelled = Peptide.parse("[+229.1629]-WFDAVEPTNSK[+229.1629]")
    peaks = (labelled.fragment_mz("y"), 100), (labelled.fragment_mz("b"), 50), (NOISE, 10)

    without, with_reporters = features(*peaks, peptide=labelled), features(*peaks, (reporters, 1e5), peptide=labelled)

    assert without["complements"] == 10
    assert with_reporters == pytest.approx({**without, "sp": with_reporters["sp"]}, rel=1e-4)


@given(
    st.lists(st.tuples(st.floats(-10, 20_000), st.floats(0, 2.0**100, width=32)), max_size=300),
    st.text("GAPWK", min_size=2, max_size=60),
    st.integers(1, 8),
    st.sampled_from([0.005, 0.02, 1.0005, 3.0]),
)
def test_any_scan_gives_finite_features(peaks, sequence, charge, bin_width):
    peptide = Peptide.parse(sequence)
    real = peptide.fragment_mz("y")[: len(peaks) // 2]

    found = features(*(([mz], i) for mz, i in peaks), (real, 5), peptide=peptide, charge=charge, bin_width=bin_width)

    assert np.isfinite(list(found.values())).all()
