import numpy as np
import pytest

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.scan import Scan
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.envelopes import find_patterns
from tests.engine.feedback.steering import A1, A2, A3, A4, B1, B2, B3, BETA, Steered, match, mz, result


def pattern(first_mz, charge=2, height=1000.0):
    heavy = first_mz * charge / 1800
    shares = (1, heavy, heavy**2 / 2)
    return {first_mz + k * ISOTOPE_STEP_DA / charge: height * share for k, share in enumerate(shares)}


def ions(*peptides, height=1000.0, ppm=0.0):
    patterns = [pattern(mz(peptide) * (1 + ppm * 1e-6), height=height) for peptide in peptides]
    return {peak: each[peak] for each in patterns for peak in each}


def survey(peaks):
    return Scan(1, np.array(sorted(peaks)), np.array([peaks[each] for each in sorted(peaks)], np.float32))


def triaged(ions=10, **keys):
    return Steered({"exclude": False, "triage": {"ions": ions}}, **keys)


def asked(decisions):
    return list(dict.fromkeys(row.peptide for row in decisions if row.action == "include"))


def test_a_pattern_is_found_once_by_its_first_peak_and_a_lone_peak_never():
    found = find_patterns(survey(pattern(500.25) | pattern(700.7, 3) | {900.0: 5000.0, 900.5017: 0.0}), 9)

    assert found.mz == pytest.approx([500.25, 700.7]) and found.charge.tolist() == [2, 3]


def test_a_pattern_is_followed_from_scan_to_scan():
    first = find_patterns(survey(pattern(500.251)), 9)
    second = find_patterns(survey(pattern(500.249, height=3000) | pattern(600.3)), 9, first)

    assert second.mz == pytest.approx([500.25, 600.3], abs=1e-6)
    assert second.scans.tolist() == [2, 1] and second.growth == pytest.approx([3, 1])


@pytest.mark.parametrize("preset", ["tryptic", "tmt"])
def test_the_catalogue_holds_each_peptide_with_its_mass(preset):
    settings = Settings.parse({"preset": preset})
    proteome = Proteome([Protein("one", "", "ACDEFGHK" + A2 + "AAAXAAAK"), Protein("short", "", "K")])
    catalogue = Setup(settings, proteome).catalogue
    peptides = catalogue.peptides(np.arange(len(catalogue.mass_da)))

    assert sorted(peptides) == ["ACDEFGHK", "ACDEFGHK" + A2, A2] and catalogue.missed.tolist() == [False, False, True]
    assert catalogue.mass_da == pytest.approx([Peptide.with_fixed(p, settings.fixed_mod).mass_da for p in peptides])


def test_an_ion_is_asked_for_if_it_fits_an_unknown_protein():
    run = triaged(offset_ppm=8.0)
    run.identify(90, A1, A2)
    row, *_ = rows = run.ms1(100, ions(A4, B1, ppm=8) | pattern(777.77))

    assert asked(rows) == [B1] and row.protein == BETA and row.reason.startswith("triage:")
    assert run.tables.inclusion.covers(mz(B1) * (1 + 8e-6), 2, 102)


def test_a_protein_without_a_peptide_goes_before_one_that_has_one():
    run = triaged()
    run.identify(90, A1)

    assert asked(run.ms1(100, ions(A4, B1))) == [B1, A4]


def test_the_ion_nearest_its_predicted_time_gets_the_only_place():
    run = triaged(ions=1, times_s={B2: 130, B3: 102})

    assert asked(run.ms1(100, ions(B2, B3))) == [B3]


def test_a_rising_ion_waits_for_its_apex():
    run = triaged()
    run.ms1(99, ions(B1, height=100))

    assert not run.ms1(100, ions(B1, height=300)) and run.ms1(101, ions(B1, height=320))


def test_a_fragmented_ion_is_asked_for_again_only_if_it_failed_and_has_grown():
    run = triaged()
    run.ms1(99, ions(A4, B1))
    run.ms2(100, match(A4))
    run.ms2(100, match(B1), q_value=0.5)

    assert not run.ms1(101, ions(A4, B1))
    assert asked(run.ms1(106, ions(A4, B1, height=2000))) == [B1]


def test_a_known_protein_stays_so_after_a_restart_and_not_after_a_withdrawal():
    run = triaged()
    run.identify(90, A1, A2)
    run.restart()
    assert not run.ms1(100, ions(A4))

    run.withdraw(101, A2)
    assert asked(run.ms1(102, ions(A4))) == [A4]


def test_what_an_earlier_run_left_unidentified_goes_last():
    earlier = [("first", result(50, match(A3))), ("first", result(100, match(B1), 0.8))]
    run = Steered({"triage": True, "carry-over": True}, earlier=earlier)
    run.ms1(98)

    assert asked(run.ms1(100, ions(B1, B2))) == [B2, B1]


def test_without_survey_scans_nothing_is_asked_for(caplog):
    run = triaged()

    assert not run.identify(90, A1) + run.ms1(100) and not caplog.records
