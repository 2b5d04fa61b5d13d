import json
import pickle
from dataclasses import replace

import pytest

from pepstream.engine.chemistry.masses import mass_of
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.inspection.inspect import inspect
from pepstream.engine.inspection.report import DATABASE, Inspection
from pepstream.engine.inspection.sample import Sample, follow
from pepstream.engine.inspection.trials import Trials
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings, given_keys
from tests.engine.inspection.samples import digest_scans, miscalibrated, noise_scans, organism

OWN, OTHER = organism(1, 100), organism(2, 100)
CAM = "Carbamidomethyl:C"
DIMETHYL = [CAM, "Dimethyl:K", "Dimethyl:nterm"]


def inspected(scans, values=None, databases=None):
    return inspect(scans, Settings.parse(values or {}), given_keys(values or {}), databases or {"own": OWN})


def chemistry(settings):
    """Each modified site and its mass, but for the default oxidation."""
    fixed, variable = (
        {(site, round(each.own_da, 4)) for each in mods for site in each.residues or [each.terminus]} - {("M", 15.9949)}
        for mods in (settings.fixed_mod, settings.variable_mod)
    )
    return settings.enzyme.name, fixed, variable


def test_defaults_that_fit_stay():
    found = inspected(digest_scans(OWN, {}))

    assert (found.outcome, found.settings, found.choices, found.contradictions) == ("fits", Settings(), (), ())


@pytest.mark.parametrize(
    "truth",
    [
        *({"preset": name} for name in ("tmt", "tmtpro", "itraq4", "itraq8")),
        {"fixed-mod": DIMETHYL},
        {"fixed-mod": DIMETHYL, "variable-mod": ["Dimethyl:2H(6)13C(2):K", "Dimethyl:2H(6)13C(2):nterm"]},
        {"variable-mod": ["Label:13C(6)15N(2):K", "Label:13C(6)15N(4):R"]},
        {"variable-mod": ["Label:2H(4):K", "Label:13C(6):R"]},
        *({"fixed-mod": name} for name in ("none", "Methylthio:C", "Nethylmaleimide:C", "Propionamide:C")),
        {"fixed-mod": "Carboxymethyl:C"},
        *({"enzyme": name} for name in ("lys-c", "arg-c", "lys-n", "asp-n", "glu-c", "chymotrypsin", "semi-trypsin")),
        {"enzyme": "none", "length": "8-12", "fixed-mod": "none"},
        {"variable-mod": "Phospho:STY"},
        {"variable-mod": "GG:K"},
        {"preset": "tmtpro", "enzyme": "lys-c", "variable-mod": "Phospho:STY"},
    ],
    ids=lambda values: " ".join(map(str, values.values())),
)
def test_the_chemistry_is_found(truth):
    found = inspected(digest_scans(OWN, truth))

    assert found.outcome == "better"
    assert chemistry(found.settings) == chemistry(Settings.parse(truth))
    assert found.settings.precursor_tol == Settings().precursor_tol


def test_a_label_is_found_at_low_resolution_without_its_reporters():
    truth = {"preset": "tmtpro"}
    found = inspected(digest_scans(OWN, truth, error_mz=0.12, reporters=False))

    assert chemistry(found.settings) == chemistry(Settings.parse(truth))
    assert found.settings.fragment_bin == 1.0005


@pytest.mark.parametrize("ppm", [30, -120])
def test_an_offset_is_found_and_reported(ppm):
    found = inspected([miscalibrated(scan, ppm) for scan in digest_scans(OWN, {})])

    assert found.settings == Settings.parse({"precursor-offset-ppm": ppm, "fragment-offset-ppm": ppm})
    assert any(f"of {ppm:+} ppm" in line for line in found.lines())


def test_offsets_leave_the_match_as_it_was_and_its_error_as_measured(tmp_path):
    scans, values = digest_scans(OWN, {}, 20), {"chimeric": "on"}
    plain = Searcher(OWN, Settings.parse(values), tmp_path)
    shifted = Searcher(OWN, Settings.parse({**values, "precursor-offset-ppm": 80, "fragment-offset-ppm": 80}), tmp_path)

    pairs = [(plain.search(scan), shifted.search(miscalibrated(scan, 80)), scan) for scan in scans]

    assert sum(bool(before) for before, _, _ in pairs) > 8
    for before, after, scan in (each for each in pairs if each[0] and each[0].evalue < 0.01):
        assert (after.proforma, after.xcorr) == (before.proforma, pytest.approx(before.xcorr))
        measured_da = mass_of(scan.precursor.mz * (1 + 80e-6), after.charge)
        assert after.ppm == pytest.approx(1e6 * (measured_da / after.mass_da - 1), abs=0.01)
        assert len(shifted.residual.without(miscalibrated(scan, 80), after).mz) == len(
            plain.residual.without(scan, before).mz
        )


def test_an_ion_traps_precursors_get_a_window_in_daltons():
    found = inspected(digest_scans(OWN, {}, error_mz=0.12, error_ppm=350))

    assert (found.settings.precursor_tol.unit, found.settings.fragment_bin) == ("Da", 1.0005)


def test_the_organism_is_chosen_unless_it_was_given():
    scans, databases = digest_scans(OWN, {"preset": "tmt"}), {"other": OTHER, "own": OWN}

    free, bound = (inspect(scans, Settings(), given, databases) for given in ((), {DATABASE}))

    assert (free.outcome, free.database) == ("better", "own")
    assert (bound.outcome, bound.database, bound.settings) == ("nothing_fits", "other", Settings())
    assert [each.values for each in bound.contradictions] == [{DATABASE: "own"}]


@pytest.mark.parametrize(
    ("scans", "cause"),
    [
        (noise_scans(), "do not look like those of peptides"),
        (digest_scans(OTHER, {}), "organism may not be in the database"),
        (digest_scans(OTHER, {}) + digest_scans(OWN, {}, 8), "organism may not be in the database"),
    ],
    ids=["noise", "foreign", "foreign with contaminants"],
)
def test_where_nothing_fits_nothing_changes(scans, cause):
    found = inspected(scans)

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
    found = inspected(digest_scans(OWN, truth), given)

    assert found.settings == Settings.parse(given)
    [finding] = found.contradictions
    assert chemistry(Settings.parse({key: finding.values[key]})) == chemistry(Settings.parse(truth))


def test_what_was_not_given_is_still_inferred():
    found = inspected(digest_scans(OWN, {"preset": "tmt"}, error_mz=0.12), {"preset": "tmt"})

    assert found.settings == Settings.parse({"preset": "tmt", "fragment-bin": 1.0005})


def test_an_earlier_runs_settings_stay_only_while_they_fit():
    start = Settings.parse({"preset": "tmt"})

    same, plain = (inspect(digest_scans(OWN, each), start, (), {"own": OWN}) for each in ({"preset": "tmt"}, {}))

    assert (same.outcome, same.settings) == ("fits", start)
    assert (plain.outcome, plain.settings) == ("better", Settings())


@pytest.mark.parametrize("values", [{"scoring": "sequest-1994"}, {"precursor-tol": "200Da"}])
def test_searches_that_trials_cannot_judge_are_left_alone(values):
    assert inspected(digest_scans(OWN, {}, 20), values).outcome == "not_inspected"


def test_the_result_survives_json_and_pickle():
    found = inspected([miscalibrated(scan, 30) for scan in digest_scans(OWN, {"preset": "tmt"}, 100)])

    assert Inspection.from_dict(json.loads(json.dumps(found.to_dict()))) == pickle.loads(pickle.dumps(found)) == found


@pytest.mark.parametrize("before", [1100, 1180])
def test_the_answer_comes_within_500_scans_of_a_late_gradient(before):
    sample = Sample()
    for scan in noise_scans(before) + digest_scans(OWN, {"preset": "tmt"}, 500):
        sample.add(scan)
        if sample.due:
            sample.heard(inspected(sample.take()))

    assert chemistry(sample.answer.settings) == chemistry(Settings.parse({"preset": "tmt"}))


def test_a_run_is_read_no_further_than_is_needed():
    run = iter(digest_scans(OWN, {}, 450))

    assert follow(run, inspected).outcome == "fits"
    assert len(list(run)) == 50


def test_a_sample_that_never_fits_is_asked_about_ever_more_rarely():
    sample, scan, asked = Sample(), noise_scans(1)[0], []
    for number in range(1, 50_001):
        sample.add(scan)
        if sample.due:
            asked.append(number)
            sample.take()
            sample.heard(Inspection("nothing_fits", Settings(), "own", "", of_peptides=True))

    assert asked == [400, 800, 2400, 8800, 34_400]


def test_the_wash_does_not_undo_an_earlier_answer():
    sample, better = Sample(), Inspection("better", Settings.parse({"preset": "tmt"}), "own", "", matches=30)

    sample.heard(better)

    assert sample.heard(Inspection("nothing_fits", Settings(), "own", "", scans=400)) is better


@pytest.mark.parametrize("room", [16_000_000, 3000])
def test_a_trial_finds_what_the_search_does(room, tmp_path, monkeypatch):
    monkeypatch.setattr("pepstream.engine.inspection.trials._MOST_ENTRIES", room)
    values = {"preset": "phospho", "precursor-offset-ppm": 30, "enzyme": "semi-trypsin"}
    few, settings = Proteome(map(OWN.protein, range(20))), Settings.parse(values)
    scans = [miscalibrated(scan, 30) for scan in digest_scans(few, values, 60)]
    scans[1] = replace(scans[1], precursor=replace(scans[1].precursor, charge=None))
    searcher = Searcher(few, settings, tmp_path)

    trial = Trials(scans, {"few": few}, None).run("few", settings)

    assert len(trial) == 60 if room > 3000 else 2 < len(trial) < 60
    assert [each and (each.proforma, each.candidates) for each in trial.matches] == [
        each and (each.proforma, each.candidates) for each in map(searcher.first, trial.scans)
    ]


@pytest.mark.parametrize("given", [{"precursor-tol": "10ppm"}, {"precursor-tol": "20ppm"}])
def test_a_given_tolerance_stays_around_zero(given):
    scans = [replace(scan, precursor=miscalibrated(scan, 40).precursor) for scan in digest_scans(OWN, {}, 200)]

    found = inspected(scans, given)

    assert found.settings == Settings.parse(given)
    assert [each.values["precursor-offset-ppm"] for each in found.contradictions] == [40]


def test_a_database_that_some_enzymes_leave_no_peptide_of_is_no_fault():
    tiny = Proteome([Protein("short", "", "AAAAAAK" * 12)])

    assert inspected(digest_scans(OWN, {}, 100), databases={"tiny": tiny}).outcome == "nothing_fits"
