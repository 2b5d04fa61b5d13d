import math
from dataclasses import replace

import numpy as np
import pytest

from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.scheduling.allocation import Allocator, ScanTimes
from pepstream.engine.feedback.scheduling.chances import Chances, terms_of
from pepstream.engine.feedback.scheduling.ions import ION
from pepstream.engine.library.library import Entry, Library
from pepstream.engine.results import Result
from tests.engine.feedback.steering import A1, A2, A3, ALPHA, B1, B2, BETA, Steered, match, mz, plan, result
from tests.engine.ms1.ions import elution, gaussian, ms2

FWHM_S = 12.0
# Further peptides of the two proteins, which align the library. Its index is a tenth of the time, less 20.
LANDMARKS = {A3[:length]: 2.0 * k for k, length in enumerate(range(3, 11))} | {A1[:4]: 16.0, A1[:5]: 18.0}


def steered(folder=None, library=None, decoy=None, **options):
    """`library` has the apex in seconds of each peptide."""
    if library is not None:
        entries = [
            Entry(each, 2, Peptide.parse(each).mass_da, rt_s / 10 - 20, decoy=each == decoy)
            for each, rt_s in (library | LANDMARKS).items()
        ]
        with (folder / "library.tsv").open("w") as file:
            Library.of(entries).write(file)
        options["library"] = "library.tsv"
    return Steered({"exclude": False, "schedule": options}, folder)


def requests(run, ions, seconds=60, between=None, **fields):
    """Each ion is (m/z, charge, apex, height). The landmarks are identified on time. `between` follows each scan."""
    found = []
    shapes = [(first_mz, charge, apex_s, FWHM_S, height) for first_mz, charge, apex_s, height in ions]
    for number, scan in enumerate(elution(shapes, seconds, **fields), 1):
        scan = replace(scan, mz=np.append(scan.mz, 1800.0), intensity=np.append(scan.intensity, np.float32(5e3)))
        found += (new := run.take(Result(0, replace(scan, number=number))))
        run.identify(scan.rt_s, *(each for each, rt_s in LANDMARKS.items() if rt_s == scan.rt_s))
        if between:
            between(scan.rt_s, new)
    return [each for each in found if each.reason.startswith("schedule:")]


def of(decisions, first_mz):
    return [each for each in decisions if abs(each.mz - first_mz) < 0.01]


def test_an_ion_is_asked_for_only_near_its_apex_with_all_that_a_custom_scan_needs():
    asked = requests(steered(), [(600.3, 2, 30, 1e6)], faims_v=-45.0)

    assert asked == of(asked, 600.3) and min(gaussian(each.rt_start_s, 30, FWHM_S, 1) for each in asked) > 0.74
    for each in asked:
        assert (each.action, each.charge, each.faims_v, each.parent) == ("include", 2, -45.0, each.rt_start_s + 1)
        assert 0 < each.injection_ms <= 500 and each.rt_end_s - each.rt_start_s < 5


def test_a_fainter_ion_gets_a_longer_injection_and_a_lower_priority():
    ions = [(500.25 + 7 * k, 2, 30, 1e4 * 1.4**k) for k in range(25)]

    asked = [
        each for each in requests(steered(aim="peptides", longest_injection_ms=300), ions) if each.rt_start_s == 30
    ]

    assert [each.mz for each in asked] == sorted((each.mz for each in asked), reverse=True)
    assert asked[0].injection_ms < asked[-1].injection_ms <= 300 and asked[0].priority > asked[-1].priority


def test_only_one_charge_of_an_ion_is_asked_for_and_never_a_single_one():
    asked = requests(steered(), [(mz(B2, 2), 2, 30, 1e6), (mz(B2, 3), 3, 30, 1e5), (455.3, 1, 30, 1e7)])

    assert {each.charge for each in asked} == {2}


@pytest.mark.parametrize("decoy", [False, True])
def test_a_match_that_passes_ends_the_requests_be_it_a_target_or_a_decoy(decoy):
    run = steered()

    def obey(rt_s, new):
        if new:
            run.ms2(rt_s + 0.2, match(B2, decoy=decoy))

    assert len(requests(run, [(mz(B2, 2), 2, 30, 1e6), (mz(B2, 3), 3, 30, 1e5)], between=obey)) == 1


def test_an_ion_without_any_match_is_not_asked_for_without_end():
    run = steered()

    def obey(rt_s, new):
        for each in new:
            run.take(Result(0, replace(ms2(each.mz, rt_s + 0.2), injection_ms=each.injection_ms)))

    assert (
        1
        <= len(requests(run, [(600.3, 2, 30, 1e6)], between=obey))
        <= 3
        < len(requests(steered(), [(600.3, 2, 30, 1e6)]))
    )


@pytest.mark.parametrize(("aim", "first"), [("proteins", B1), ("peptides", A2)])
def test_the_aim_says_whether_a_faint_peptide_of_a_new_protein_goes_first(tmp_path, aim, first):
    run = steered(tmp_path, {A2: 40, B1: 40, B2: -90}, aim=aim)

    asked = requests(run, [(mz(A2), 2, 40, 1e6), (mz(B1), 2, 40, 3e5), (700.4, 2, 40, 3e5)])

    at_apex = [each for each in asked if each.rt_start_s == 40]
    assert at_apex[0].peptide == first and at_apex[-1].peptide is None
    assert {(each.peptide, each.protein) for each in at_apex} == {(A2, ALPHA), (B1, BETA), (None, None)}


def test_a_decoy_of_the_library_is_sought_as_a_false_target_would_be(tmp_path):
    decoy, ions = B1[-2::-1] + B1[-1], [(mz(B1), 2, 40, 3e5)]

    as_decoy = requests(steered(tmp_path, {decoy: 40, B2: -90}, decoy), ions)
    as_target = requests(steered(tmp_path, {B1: 40, B2: -90}), ions)

    assert {(each.peptide, each.protein) for each in as_decoy} == {(decoy, f"DECOY_{BETA}")}
    assert [replace(each, peptide=B1, protein=BETA) for each in as_decoy] == as_target


def test_without_decoys_a_protein_that_rests_on_one_entry_is_not_sought_out(tmp_path):
    ions = [(mz(A2), 2, 40, 1e6), (mz(B1), 2, 40, 3e5)]

    def first(**decoy):
        run = steered(tmp_path, {A2: 40, B1: 40} | dict.fromkeys(decoy.values(), 900), **decoy)
        return next(each.peptide for each in requests(run, ions) if each.rt_start_s == 40)

    assert (first(), first(decoy=A1[-2::-1] + A1[-1])) == (A2, B1)


def test_an_ion_at_another_time_than_its_entrys_is_not_taken_for_it(tmp_path):
    asked = requests(steered(tmp_path, {B1: 200}), [(mz(B1), 2, 40, 1e6)])

    assert {each.peptide for each in of(asked, mz(B1))} == {None}


def test_an_entry_that_ms1_does_not_show_is_asked_for_at_its_time_but_not_with_faims(tmp_path):
    ions = [(700.4, 2, 40, 2e4)]

    asked = of(requests(steered(tmp_path, {B1: 40}, aim="batch"), ions), mz(B1))

    assert asked and all(37 <= each.rt_start_s <= 45 and each.peptide == B1 for each in asked)
    assert not of(requests(steered(tmp_path, {B1: 40}, aim="batch"), ions, faims_v=-45.0), mz(B1))


def test_what_another_policy_excludes_is_not_asked_for():
    run = steered()
    (row, *_) = Steered({}).identify(10, B2)
    run.analysis._state.tables.apply([replace(row, peptide=None, rt_end_s=60)])

    asked = requests(run, [(mz(B2), 2, 30, 1e6), (600.3, 2, 30, 1e6)])

    assert asked and asked == of(asked, 600.3)


def test_after_a_restart_it_goes_on_aligned_and_does_not_repeat_what_is_identified(tmp_path):
    run = steered(tmp_path, {A2: 40, B1: 40})

    def fail(rt_s, _):
        if rt_s == 35:
            run.take(result(rt_s, match(A2)))
            run.restart()

    asked = requests(run, [(mz(A2), 2, 40, 1e6), (mz(B1), 2, 40, 1e6)], between=fail)

    assert {each.peptide for each in asked if each.rt_start_s > 35} == {B1}


def test_by_tables_rows_are_sent_well_before_the_apex_and_cover_it(tmp_path):
    run = steered(tmp_path, {B1: 50, B2: 400}, route="tables")

    def acquire(rt_s, _):
        run.take(Result(0, ms2(900.0, rt_s + 0.5)))

    (row,) = [each for each in requests(run, [], 42, acquire) if each.peptide in (B1, B2)]

    assert (row.peptide, row.injection_ms) == (B1, None) and row.rt_start_s < 46 and row.rt_end_s > 54


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"schedule": {"aim": "genes"}}, "aim must be one of proteins, peptides, batch"),
        ({"schedule": {"aim": "batch"}}, "the aim batch needs a library"),
        ({"schedule": {"route": "tables"}}, "the route tables needs a library"),
        ({"schedule": {"library": "absent.tsv"}}, "cannot read .*absent.tsv"),
        ({"schedule": {"library": "other.tsv"}}, "can find none of its precursors"),
        ({"schedule": {"library": "other.tsv", "aim": "batch"}, "earlier-runs": True}, "excludes the very peptides"),
    ],
)
def test_options_that_cannot_work_are_refused(tmp_path, table, message):
    (tmp_path / "other.tsv").write_text(f"proforma,charge,irt\nWWWWWWK,2,5\n[+229.1629]-{A1},2,7\n")

    with pytest.raises(InputError, match=message):
        plan(table, tmp_path)


@pytest.mark.parametrize("transient_ms", [12, 32, 128])
def test_the_time_of_a_scan_is_measured_although_the_plans_choose_the_injections(transient_ms):
    times = ScanTimes()

    for _ in range(100):
        for injection_ms in times.choices_ms(500)[[0, 0, 0, 5, 13]]:
            times.add(injection_ms, max(injection_ms, transient_ms) + 7)
        times.fit()

    assert (times.shortest_ms, times.overhead_ms) == pytest.approx((transient_ms + 7, 7), abs=0.03 * transient_ms + 1.5)


def test_injections_are_short_where_ions_compete_and_long_where_they_do_not():
    duration_ms = np.array([40.0, 80, 160, 320])
    chosen = []
    for ions in (100, 2):
        allocator, gains = Allocator(), np.tile([0.5, 0.7, 0.8, 0.85], (ions, 1))
        plans = [allocator.plan(gains, duration_ms, 1000) for _ in range(50)]
        chosen.append((set(plans[-1].choices), len(plans[-1].ions)))

    assert chosen == [({0}, 36), ({3}, 2)]


@pytest.mark.parametrize("unit", [1.0, 1e4])
def test_the_chance_is_learned_in_any_unit_of_intensity(unit):
    def truth(height, injection_ms):
        return 0.6 / (1 + (height * injection_ms / unit / 20) ** -1.8)

    rng, chances, ions = np.random.default_rng(1), Chances(), np.zeros(60, ION)
    ions["mz"], ions["charge"] = 751.0, 2
    for now_s in range(60):
        ions["height"], injection_ms = unit * rng.lognormal(0, 1.5, 60), rng.uniform(20, 200, 60)
        chances.follow(terms := terms_of(ions, np.ones(60)))
        chances.add(terms, injection_ms, rng.random(60) < truth(ions["height"], injection_ms), now_s)
        chances.fit(now_s)
    searched, readable = chances.predict(terms, np.array([50.0]))

    assert math.sqrt(np.mean((searched * readable[:, 0] - truth(ions["height"], 50)) ** 2)) < 0.04
