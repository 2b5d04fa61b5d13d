"""What decisions can and cannot make the instrument do."""

import pytest

from pepstream.adapters.virtual.instrument import Instrument
from pepstream.adapters.virtual.method import Method
from pepstream.engine import Decision, InputError
from tests.adapters.virtual.test_instrument import precursors, sample, stretch


def request(mz, start_s=0, end_s=99, injection_ms=200, **keys):
    return Decision("include", mz, 2, 10, start_s, end_s, "test", injection_ms=injection_ms, **keys)


def steered(*decisions, end_s=56, **method):
    """The MS2 scans from 50 s on, when these decisions are sent at that time."""
    instrument = Instrument(sample(), Method(**method))
    instrument.now_s = 50
    instrument.receive(decisions)
    return [scan for scan in stretch(instrument, 50, end_s) if scan.level == 2]


def asked(scans):
    """Requests are made at whole m/z values, which the instrument never picks."""
    return [mz for mz in precursors(scans) if mz % 1 == 0]


def test_requests_run_once_by_priority_with_their_own_injection_times():
    scans = steered(request(1301, priority=1), request(1302, injection_ms=400, priority=2), request(1303, start_s=53))

    assert [(scan.precursor.mz, scan.injection_ms) for scan in scans[:2]] == [(1302, 400), (1301, 200)]
    assert asked(scans) == [1302, 1301, 1303]
    assert 53 < next(scan.rt_s for scan in scans if scan.precursor.mz == 1303) < 53.4


def test_requests_that_come_too_late_leave_the_run_to_top_n():
    assert precursors(steered(request(1301, end_s=52), delay_s=3)) == precursors(steered())


def test_a_later_plan_and_a_release_end_waiting_requests():
    release = Decision("release", 1303, 2, 10, 0, 99, "test")

    assert asked(steered(request(1301, parent=1), request(1302, parent=9), request(1303), release)) == [1302]


def test_a_request_waits_for_its_voltage():
    scans = steered(request(1301, faims_v=-70), faims_v=(-45, -70))

    assert scans[0].faims_v == -45 and [scan.faims_v for scan in scans if scan.precursor.mz == 1301] == [-70]


@pytest.mark.parametrize("knew_of_the_scan", [False, True])
def test_a_request_repeats_an_ion_only_if_it_was_planned_after_the_first_scan(knew_of_the_scan):
    instrument, scans = Instrument(sample(), Method(top_n=5)), []
    for scan in stretch(instrument, 50, 52):
        scans.append(scan)
        if len(scans) == 7:
            assert scan.level == 1
            first = scans[1].precursor
            parent = scan.number if knew_of_the_scan else scans[0].number
            instrument.receive(
                [Decision("include", first.mz, first.charge, 10, 0, 99, "", injection_ms=9, parent=parent)]
            )

    assert precursors(scans).count(first.mz) == 1 + knew_of_the_scan


@pytest.mark.parametrize("ahead", [2, 10])
def test_a_request_waits_behind_the_scans_in_the_queue(ahead):
    instrument, scans = Instrument(sample(), Method(ahead=ahead, delay_s=0)), []
    for scan in stretch(instrument, 50, 52):
        scans.append(scan)
        if len(scans) == 2:
            instrument.receive([request(1301)])

    assert scans[1 + ahead].precursor.mz == 1301
    with pytest.raises(InputError, match="1 to 40"):
        Method(ahead=41)


def test_requests_do_not_crowd_out_the_ms1_scans():
    instrument = Instrument(sample(), Method(cycle_s=1))
    instrument.receive(request(mz) for mz in range(1300, 1400))
    times_s = [scan.rt_s for scan in stretch(instrument) if scan.level == 1]

    assert 8 <= len(times_s) <= 11


def test_a_swapped_table_holds_seconds_late_and_has_only_so_many_rows():
    rows = [Decision("exclude", mz, 2, 30_000, 0, 99, "test", priority=-mz) for mz in range(350, 1500, 10)]
    whole, cut = (
        [scan for scan in steered(*rows, end_s=60, route="tables", swap_rows=count) if scan.precursor.charge == 2]
        for count in (5000, 30)
    )

    assert 53 < whole[-1].rt_s < 55.2  # sent at 50 s, swapped at 52 s, and in force 3 s later
    assert min(scan.precursor.mz for scan in cut if scan.rt_s > 55.2) > 650


def test_a_listed_ion_goes_first_but_passes_no_filter_and_has_no_injection_time():
    source = Instrument(sample()).source
    ms1 = source.ms1(58)
    faint = [
        i
        for i, ion in enumerate(ms1.ions)
        if i > len(ms1.ions) / 2 and source.ions.charge[ion] == 2 and 57 < source.apex_s[ion] < 59
    ]
    rows = [request(ms1.ion_mz[i]) for i in faint[:5]]

    def times_taken(*rows, listed=rows, **method):
        scans = steered(*rows, end_s=64, route="tables", top_n=5, **method)
        assert max(scan.injection_ms for scan in scans) == 50
        return [sum(abs(mz / row.mz - 1) < 1e-5 for mz in precursors(scans)) for row in listed]

    assert times_taken() == [0] * 5 and times_taken(*rows) == [1] * 5
    assert times_taken(*rows, least_intensity=3000 * ms1.ion_flux[faint[0]]) == [0] * 5
