import numpy as np
import pytest

from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.results import Result
from pepstream.engine.settings import Settings
from tests.engine.feedback.steering import A1, A2, A3, A4, B1, B2, B3, BETA, Steered, match, mz, result
from tests.engine.ms1.ions import envelope, ms1


def ions(*peptides, height=1000.0, ppm=0.0):
    envelopes = [envelope(mz(peptide) * (1 + ppm * 1e-6), height=height) for peptide in peptides]
    return {peak: each[peak] for each in envelopes for peak in each}


def steady(run, rt_s, peaks):
    """The decisions on ions that are as they were half a second before."""
    run.ms1(rt_s - 0.5, peaks)
    return run.ms1(rt_s, peaks)


def triaged(ions=10, **keys):
    return Steered({"exclude": False, "triage": {"ions": ions}}, **keys)


def asked(decisions):
    return list(dict.fromkeys(row.peptide for row in decisions if row.action == "include"))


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
    row, *_ = rows = steady(run, 100, ions(A4, B1, ppm=8) | envelope(777.77))

    assert asked(rows) == [B1] and row.protein == BETA and row.reason.startswith("triage:")
    assert run.tables.inclusion.covers(mz(B1) * (1 + 8e-6), 2, 102)


def test_a_protein_without_a_peptide_goes_before_one_that_has_one():
    run = triaged()
    run.identify(90, A1)

    assert asked(steady(run, 100, ions(A4, B1))) == [B1, A4]


def test_the_ion_nearest_its_predicted_time_gets_the_only_place():
    run = triaged(ions=1, times_s={B2: 130, B3: 102})

    assert asked(steady(run, 100, ions(B2, B3))) == [B3]


def test_a_rising_ion_waits_for_its_apex():
    run = triaged()

    assert not run.ms1(99, ions(B1, height=100))
    assert not run.ms1(100, ions(B1, height=300)) and run.ms1(101, ions(B1, height=320))


def test_an_ion_is_compared_with_itself_at_the_same_faims_voltage():
    run = triaged()
    cycle = [(ions(B1), -45), (ions(A4), -65)] * 2
    scans = [ms1(peaks, 100 + turn, faims_v=volts) for turn, (peaks, volts) in enumerate(cycle)]

    assert [asked(run.take(Result(0, scan))) for scan in scans] == [[], [], [B1], [A4]]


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
    assert not steady(run, 100, ions(A4))

    run.withdraw(101, A2)
    assert asked(run.ms1(102, ions(A4))) == [A4]


def test_what_an_earlier_run_left_unidentified_goes_last():
    earlier = [("first", result(50, match(A3))), ("first", result(100, match(B1), 0.8))]
    run = Steered({"triage": True, "carry-over": True}, earlier=earlier)
    run.ms1(98)

    assert asked(steady(run, 100, ions(B1, B2))) == [B2, B1]


def test_without_survey_scans_nothing_is_asked_for(caplog):
    run = triaged()

    assert not run.identify(90, A1) + run.ms1(100) and not caplog.records
