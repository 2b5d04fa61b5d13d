"""What the policies do with FAIMS, with ion mobility, and with scans that give no precursor intensity."""

from dataclasses import replace

import pytest

from pepstream.engine.results import Result
from tests.engine.feedback.steering import A1, A2, A3, B1, Steered, match, mz, result
from tests.engine.feedback.test_policies import labelled, only
from tests.engine.feedback.test_triage import asked, ions, triaged
from tests.engine.ms1.ions import ms1


def at(found, faims_v=None, **keys):
    return replace(found, scan=replace(found.scan, faims_v=faims_v, **keys))


def survey(run, rt_s, peaks, faims_v, **keys):
    return run.take(at(Result(0, ms1({100.0: 1.0} | peaks, rt_s)), faims_v, **keys))


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("intensity", [1000.0, None])
def test_an_exclusion_is_renewed_only_above_a_tenth_of_the_ion(intensity, restarts):
    run = Steered({})
    run.ms1(99, {mz(A1): 1000, mz(A2): 1000})
    for peptide in (A1, A2):
        run.take(result(100, match(peptide), intensity=intensity))
    for rt_s in (128, 156):
        if restarts:
            run.restart()
        run.ms1(rt_s, {mz(A1): 500, mz(A2): 1})

        assert run.excluded(A1, rt_s + 20) and run.excluded(A1, rt_s + 20, charge=3)
        assert not run.excluded(A2, rt_s + 20)


def test_triage_tries_again_without_a_precursor_intensity():
    run = triaged()
    run.ms1(99, ions(B1))
    run.take(result(100, match(B1), 0.5, intensity=None))

    assert not run.ms1(101, ions(B1))
    assert asked(run.ms1(106, ions(B1, height=2000))) == [B1]


def test_an_exclusion_holds_and_is_renewed_at_its_own_voltage():
    run = Steered({})
    survey(run, 99, {}, -45)
    rows = run.take(at(result(100, match(A3)), -45, number=7, ion_mobility=0.9))

    assert {(row.charge, row.faims_v, row.ion_mobility, row.parent) for row in rows} == {
        (2, -45, 0.9, 7),
        (3, None, None, 7),
    }
    assert [run.tables.is_excluded(mz(A3), 2, 110, volts) for volts in (-45, -65, None)] == [True, False, True]

    run.take(at(result(100, match(A3)), -65))
    assert all(run.tables.is_excluded(mz(A3), 2, 110, volts) for volts in (-45, -65))

    survey(run, 126.5, {}, -45)
    survey(run, 128, {mz(A3): 900}, -65)
    assert [run.tables.is_excluded(mz(A3), 2, 150, volts) for volts in (-45, -65)] == [False, True]

    run.withdraw(130, A3)
    assert not any(run.tables.is_excluded(mz(A3), 2, 130, volts) for volts in (-45, -65))


def test_triage_names_the_voltage_and_the_scan_and_a_failure_at_one_voltage_leaves_the_other():
    run = triaged()
    for turn, volts in enumerate((-45, -65)):
        survey(run, 100 + turn, ions(B1), volts)
    run.take(at(result(101.5, match(B1), 0.5), -45))

    assert not survey(run, 102, ions(B1), -45)
    assert {(row.faims_v, row.parent) for row in survey(run, 103, ions(B1), -65, number=9)} == {(-65, 9)}


def test_a_retry_and_an_ms3_name_the_scan_that_they_follow():
    found, _, y = labelled(A1)
    near_miss, accepted = result(100, match(B1), 0.05), result(100, found, peaks=dict.fromkeys(y, 10))

    for policy, scan in (("retry", near_miss), ("ms3", accepted)):
        (row,) = Steered(only(policy), preset="tmt").take(at(scan, -45, number=7, ion_mobility=0.9))
        assert (row.faims_v, row.ion_mobility, row.parent) == (-45, 0.9, 7)
