"""The essentials of the benchmarks `identifications` and `entrapment`."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pepstream.engine.confidence.final import finalize
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.results import FEATURE_NAMES
from pepstream.engine.settings import Settings
from tests.benchmarks.entrapment import false_percent, measure
from tests.engine.confidence import real
from tests.support import DATA_SETS, fasta, shared


def accepted_live_and_final(data_set, proteome=None, runs=None):
    settings = real.settings_of(data_set)
    psms = real.search(runs or real.runs_of(data_set), proteome or real.proteome_of(data_set), settings)
    live, final = real.live_verdicts(psms, settings), finalize(psms, {}, settings).verdicts
    return real.accepted(psms, live), real.accepted(psms, final)


# Measured: 591 and 715, 186 and 226, 121 and 186. Comet accepts 450, 126 and 108.
@pytest.mark.parametrize(
    ("data_set", "fewest_live", "fewest_final"),
    [("yeast-dta", 570, 690), ("ups2-qtof", 175, 215), ("ecoli-mpa", 115, 175)],
)
def test_weak_spectra_give_far_more_than_with_comet(data_set, fewest_live, fewest_final):
    live, final = accepted_live_and_final(data_set)

    assert len(live) >= fewest_live
    assert len(final) >= fewest_final


@pytest.fixture(scope="module")
def human():
    return real.search(real.runs_of("human-hcd"), real.proteome_of("human-hcd"), Settings())


def test_live_accepts_nearly_as_many_as_the_final_pass(human):
    live = real.accepted(human, real.live_verdicts(human, Settings()))
    final = real.accepted(human, finalize(human, {}, Settings()).verdicts)

    assert len(final) >= 748  # 755; Comet accepts 754
    assert len(live) >= 0.98 * len(final)


def test_sp_is_comets_at_high_resolution(human):
    with shared("data/human-hcd/comet.tsv").open(encoding="utf-8") as table:
        rows = csv.DictReader(table, delimiter="\t")
        comet = {(Path(row["file"]).stem, int(row["scan"]), row["proforma"]): float(row["sp"]) for row in rows}
    runs, sp = real.runs_of("human-hcd"), FEATURE_NAMES.index("sp")
    ours = {(psm.run, runs[psm.run][psm.seq - 1].number, psm.match.proforma): psm.match.features[sp] for psm in human}

    agreeing = [ours[key] == pytest.approx(comet[key], abs=0.1) for key in ours.keys() & comet.keys()]

    assert len(agreeing) > 900
    assert np.mean(agreeing) > 0.98


def test_a_bsa_check_finds_albumin_and_not_sorangium():
    for matches in accepted_live_and_final("bsa", runs={"BSA1": real.runs_of("bsa")["BSA1"]}):
        assert len({match.peptide for match in matches if real.is_albumin(match)}) >= 15  # 18 and 16
        assert sum(map(real.is_sorangium, matches)) == 0


def test_the_wrong_organism_gives_next_to_nothing():
    for matches in accepted_live_and_final("human-hcd", Proteome.read([fasta("pyrococcus")])):
        assert len(matches) <= 1  # 0


def test_entrapment_over_all_five_sets_shows_about_the_nominal_error():
    pooled = sum(np.array(list(measure(name, {}, 5, (0.01,)).values())) for name in DATA_SETS)

    # Live PSMs, final PSMs, peptides and proteins. Measured: 0.88, 1.28, 0.95 and 0.70%.
    for (hits, accepted), most_percent in zip(pooled, (1.2, 1.5, 1.2, 1.2), strict=True):
        assert accepted > 3000
        assert false_percent(hits, accepted) <= most_percent


@pytest.mark.parametrize("data_set", ["yeast-dta", "ecoli-mpa"])
def test_shuffled_spectra_have_honest_evalues_and_are_not_accepted(data_set):
    settings = real.settings_of(data_set)

    psms = real.search(real.scrambled(real.runs_of(data_set), 0), real.proteome_of(data_set), settings)

    p_values = -np.expm1(-np.array([psm.match.evalue for psm in psms]))
    assert 0.01 < (p_values <= 0.1).mean() < 0.15
    assert (p_values <= 0.01).mean() < 0.02
    assert len(real.accepted(psms, finalize(psms, {}, replace(settings, fdr=0.05)).verdicts)) <= 1
