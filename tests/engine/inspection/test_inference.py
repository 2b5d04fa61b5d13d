import json
import pickle
from dataclasses import replace
from functools import cache

import pytest

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, mass_of
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.inspection.inspect import inspect
from pepstream.engine.inspection.report import DATABASE, Inspection
from pepstream.engine.inspection.sample import Sample, follow
from pepstream.engine.inspection.trials import Trials
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings, given_keys
from tests.engine.inspection.samples import (
    CAM,
    CHEMISTRIES,
    acquired,
    blank,
    chemistry,
    in_an_ion_trap,
    miscalibrated,
    noise_scans,
    organisms,
)

OWN, OTHER = organisms(2)


@cache
def _run(values):
    return acquired(OWN, json.loads(values), 500)


def scans_of(values, count=400):
    return _run(json.dumps(values))[:count]


def inspected(scans, values=None, databases=None):
    return inspect(scans, Settings.parse(values or {}), given_keys(values or {}), databases or {"own": OWN})


def test_defaults_that_fit_stay():
    found = inspected(scans_of({}))

    assert (found.outcome, found.settings, found.choices, found.contradictions) == ("fits", Settings(), (), ())


# One of each kind is always tried.
QUICK = (
    "tmt",
    "itraq8",
    "dimethyl-duplex",
    "silac-heavy",
    "not-alkylated",
    "lys-c",
    "semi-trypsin",
    "no-enzyme",
    "tmtpro-lys-c-phospho",
)


@pytest.mark.parametrize(
    "truth",
    [
        pytest.param(each, id=name, marks=[] if name in QUICK else pytest.mark.soak)
        for name, each in CHEMISTRIES.items()
    ],
)
def test_the_chemistry_is_found_in_the_first_400_scans(truth):
    found = inspected(scans_of(truth))

    assert found.outcome == "better"
    assert chemistry(found.settings) == chemistry(Settings.parse(truth))
    assert found.settings.precursor_tol == Settings().precursor_tol


def test_two_dozen_peptides_prove_a_narrower_enzyme():
    truth = {"preset": "tmtpro", "enzyme": "lys-c"}

    found = inspected(acquired(OTHER, truth), databases={"other": OTHER})

    assert chemistry(found.settings) == chemistry(Settings.parse(truth))


def test_a_label_is_found_at_low_resolution_without_its_reporters():
    truth = {"preset": "tmtpro"}
    found = inspected(in_an_ion_trap(scans_of(truth)))

    assert chemistry(found.settings) == chemistry(Settings.parse(truth))
    assert found.settings.fragment_bin == 1.0005


@pytest.mark.parametrize("ppm", [30, -120])
def test_an_offset_is_found_and_reported(ppm):
    found = inspected([miscalibrated(scan, ppm) for scan in scans_of({})])

    assert found.settings == Settings.parse({"precursor-offset-ppm": ppm, "fragment-offset-ppm": ppm})
    assert any(f"of {ppm:+} ppm" in line for line in found.lines())


def test_offsets_leave_the_match_as_it_was_and_its_error_as_measured(tmp_path):
    scans, values = scans_of({}, 20), {"chimeric": "on"}
    plain = Searcher(OWN, Settings.parse(values), tmp_path)
    shifted = Searcher(OWN, Settings.parse({**values, "precursor-offset-ppm": 80, "fragment-offset-ppm": 80}), tmp_path)

    pairs = [(plain.search(scan), shifted.search(miscalibrated(scan, 80)), scan) for scan in scans]

    assert sum(bool(before) for before, _, _ in pairs) > 8
    for before, after, scan in (each for each in pairs if each[0] and each[0].evalue < 0.01):
        assert (after.proforma, after.xcorr) == (before.proforma, pytest.approx(before.xcorr))
        measured_da = mass_of(scan.precursor.mz * (1 + 80e-6), after.charge) - after.isotope * ISOTOPE_STEP_DA
        assert after.ppm == pytest.approx(1e6 * (measured_da / after.mass_da - 1), abs=0.01)
        assert len(shifted.residual.without(miscalibrated(scan, 80), after).mz) == len(
            plain.residual.without(scan, before).mz
        )


def test_an_ion_traps_precursors_get_a_window_in_daltons():
    found = inspected(in_an_ion_trap(scans_of({}), precursor_ppm=350))

    assert (found.settings.precursor_tol.unit, found.settings.fragment_bin) == ("Da", 1.0005)


def test_the_organism_is_chosen_unless_it_was_given():
    scans, databases = scans_of({"preset": "tmt"}), {"other": OTHER, "own": OWN}

    free, bound = (inspect(scans, Settings(), given, databases) for given in ((), {DATABASE}))

    assert (free.outcome, free.database) == ("better", "own")
    assert (bound.outcome, bound.database, bound.settings) == ("nothing_fits", "other", Settings())
    assert [each.values for each in bound.contradictions] == [{DATABASE: "own"}]


@pytest.mark.parametrize("listed", [True, False])
def test_contaminants_that_every_database_has_are_said_to_tell_no_organism(listed):
    shared = [replace(each, contaminant=listed) for each in OWN.values()]
    databases = {"one": Proteome(shared), "two": Proteome([*shared, *OTHER.values()])}

    found = inspected(scans_of({}, 200), databases=databases)

    assert (found.outcome, "do not tell the organism" in found.summary) == ("fits", listed)


@pytest.mark.parametrize(
    ("scans", "cause"),
    [
        (lambda: blank(OWN), "do not look like those of peptides, as in a blank"),
        (noise_scans, "do not look like those of peptides"),
        (lambda: acquired(OTHER, {}), "organism may not be in the database"),
        (lambda: acquired(OTHER, {}) + scans_of({}, 8), "organism may not be in the database"),
    ],
    ids=["blank", "noise", "foreign", "foreign with contaminants"],
)
def test_where_nothing_fits_nothing_changes(scans, cause):
    found = inspected(scans())

    assert (found.outcome, found.settings, found.choices, found.contradictions) == ("nothing_fits", Settings(), (), ())
    assert cause in found.summary


@pytest.mark.parametrize(
    ("given", "truth", "key"),
    [
        ({"fixed-mod": CAM}, {"preset": "itraq4"}, "fixed-mod"),
        ({"preset": "tmt"}, {"preset": "tmtpro"}, "fixed-mod"),
        ({"preset": "tmtpro"}, {"preset": "itraq8"}, "fixed-mod"),
        ({"preset": "tmt"}, {}, "fixed-mod"),
        ({"enzyme": "glu-c"}, {}, "enzyme"),
        ({"variable-mod": "none"}, {"variable-mod": "Phospho:STY"}, "variable-mod"),
    ],
    ids=str,
)
def test_what_was_given_stays_and_what_fits_is_said(given, truth, key):
    found = inspected(scans_of(truth), given)

    assert found.settings == Settings.parse(given)
    [finding] = found.contradictions
    assert chemistry(Settings.parse({key: finding.values[key]})) == chemistry(Settings.parse(truth))


def test_what_was_not_given_is_still_inferred():
    found = inspected(in_an_ion_trap(scans_of({"preset": "tmt"})), {"preset": "tmt"})

    assert found.settings == Settings.parse({"preset": "tmt", "fragment-bin": 1.0005})


def test_an_earlier_runs_settings_stay_only_while_they_fit():
    start = Settings.parse({"preset": "tmt"})

    same, plain = (inspect(scans_of(each), start, (), {"own": OWN}) for each in ({"preset": "tmt"}, {}))

    assert (same.outcome, same.settings) == ("fits", start)
    assert (plain.outcome, plain.settings) == ("better", Settings())


@pytest.mark.parametrize("values", [{"scoring": "sequest-1994"}, {"precursor-tol": "200Da"}])
def test_searches_that_trials_cannot_judge_are_left_alone(values):
    assert inspected(scans_of({}, 20), values).outcome == "not_inspected"


def test_the_result_survives_json_and_pickle():
    found = inspected([miscalibrated(scan, 30) for scan in scans_of({"preset": "tmt"}, 100)])

    assert Inspection.from_dict(json.loads(json.dumps(found.to_dict()))) == pickle.loads(pickle.dumps(found)) == found


@pytest.mark.parametrize("before", [1100, 1180])
def test_the_answer_comes_within_500_scans_of_a_late_gradient(before):
    sample = Sample()
    for scan in noise_scans(before) + scans_of({"preset": "tmt"}, 500):
        sample.add(scan)
        if sample.due:
            sample.heard(inspected(sample.take()))

    assert chemistry(sample.answer.settings) == chemistry(Settings.parse({"preset": "tmt"}))


def test_a_run_is_read_no_further_than_is_needed():
    run = iter(scans_of({}, 450))

    assert follow(run, inspected).outcome == "fits"
    assert len(list(run)) == 50


def test_a_few_early_matches_do_not_settle_a_run():
    truth = {"fixed-mod": "Methylthio:C"}
    without_cysteine = Proteome(replace(each, sequence=each.sequence.replace("C", "X")) for each in OWN.values())
    early, said = noise_scans(800), []
    early[::6] = acquired(without_cysteine, truth, 500)[-134:]

    found = follow(early + scans_of(truth), lambda scans: said.append(inspected(scans)) or said[-1])

    assert [each.outcome for each in said] == ["fits", "fits", "better"]
    assert chemistry(found.settings) == chemistry(Settings.parse(truth))


@pytest.mark.parametrize(("outcome", "last"), [("nothing_fits", [34_400]), ("fits", [])])
def test_a_sample_with_few_matches_is_asked_about_ever_more_rarely(outcome, last):
    sample, scan, asked = Sample(), noise_scans(1)[0], []
    for number in range(1, 50_001):
        sample.add(scan)
        if sample.due:
            asked.append(number)
            sample.take()
            sample.heard(Inspection(outcome, Settings(), "own", "", matches=6, of_peptides=True))

    assert asked == [400, 800, 2400, 8800, *last]


def test_the_wash_does_not_undo_an_earlier_answer():
    sample, better = Sample(), Inspection("better", Settings.parse({"preset": "tmt"}), "own", "", matches=30)

    sample.heard(better)

    assert sample.heard(Inspection("nothing_fits", Settings(), "own", "", scans=400)) is better


@pytest.mark.parametrize("room", [16_000_000, 3000])
def test_a_trial_finds_what_the_search_does(room, tmp_path, monkeypatch):
    monkeypatch.setattr("pepstream.engine.inspection.trials._MOST_ENTRIES", room)
    values = {"preset": "phospho", "precursor-offset-ppm": 30, "enzyme": "semi-trypsin"}
    few, settings = Proteome(map(OWN.protein, range(20))), Settings.parse(values)
    scans = [miscalibrated(scan, 30) for scan in acquired(few, values, 60)]
    scans[1] = replace(scans[1], precursor=replace(scans[1].precursor, charge=None))
    searcher = Searcher(few, settings, tmp_path)

    trial = Trials(scans, {"few": few}, None).run("few", settings)

    assert len(trial) == 60 if room > 3000 else 2 < len(trial) < 60
    assert [each and (each.proforma, each.candidates) for each in trial.matches] == [
        each and (each.proforma, each.candidates) for each in map(searcher.first, trial.scans)
    ]


@pytest.mark.parametrize("given", [{"precursor-tol": "10ppm"}, {"precursor-tol": "20ppm"}])
def test_a_given_tolerance_stays_around_zero(given):
    scans = [replace(scan, precursor=miscalibrated(scan, 40).precursor) for scan in scans_of({}, 200)]

    found = inspected(scans, given)

    assert found.settings == Settings.parse(given)
    assert [each.values["precursor-offset-ppm"] for each in found.contradictions] == [40]


def test_a_database_that_some_enzymes_leave_no_peptide_of_is_no_fault():
    tiny = Proteome([Protein("short", "", "AAAAAAK" * 12)])

    assert inspected(scans_of({}, 100), databases={"tiny": tiny}).outcome == "nothing_fits"
