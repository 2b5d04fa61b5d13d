import pickle
from dataclasses import replace

import numpy as np
import pytest

from pepstream.engine.analysis import RunAnalysis
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.coisolation import further
from pepstream.engine.results import FEATURE_NAMES, ION_FEATURES, further_matches, further_psms
from pepstream.engine.scan import Precursor
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from tests.engine.coisolation import real
from tests.engine.coisolation.synthetic import ms1, ms2, mz, run, searcher, trios
from tests.engine.confidence.real import entrapment_hits, proteome_of, with_entrapment
from tests.service.batch.samples import PEPTIDES
from tests.support import spectra

A, B, C = trios()[20]


def results(scans, **settings):
    return list(real.analyse(scans, searcher(**settings), searcher(**settings).settings))


def found(scans, **settings):
    """The convincing further peptides of the last scan, and whether each one's precursor was measured."""
    matches = further_matches(results(scans, **settings)[-1].match)
    return {match.peptide: match.measured for match in matches if match.evalue < 0.01}


def test_each_envelope_is_searched_at_its_measured_mass():
    first = results([ms1([A, B, C]), ms2([A, B, C])])[-1].match
    matches = further_matches(first)[:2]

    assert (first.peptide, {each.peptide for each in matches}) == (A, {B, C})
    assert matches[0].evalue <= matches[1].evalue
    for match in matches:
        evidence = dict(zip(FEATURE_NAMES + ION_FEATURES, match.features, strict=True))
        assert abs(match.ppm) < 1
        assert 0.1 < evidence["ion_share"] < 0.4
        assert (evidence["isotope_fit"] > 0.95, evidence["selected"]) == (True, 0)


def test_the_first_match_and_its_verdict_are_those_of_chimeric_off():
    for auto, off in zip(results(run(60)), results(run(60), chimeric="off"), strict=True):
        if off.match:
            assert (auto.match.proforma, auto.match.evalue) == (off.match.proforma, off.match.evalue)
            assert auto.verdict.second and replace(auto.verdict, second=None) == off.verdict
            assert off.match.second is None


def test_an_ion_that_ms1_does_not_show_is_found_blind():
    assert found([ms1([A, B]), ms2([A, B, C])]) == {B: True, C: False}


def test_a_lone_ms1_peak_is_searched_at_the_charges_that_the_blind_search_leaves_out():
    heavy = trios()[-1][0]
    lone_mz = mz_of(Peptide.parse(heavy).mass_da, 3)
    light = min(PEPTIDES, key=lambda each: abs(mz(each) - lone_mz - 0.8))
    scan = ms1([light])
    scan.mz, scan.intensity = np.append(lone_mz, scan.mz), np.append(np.float32(1e5), scan.intensity)

    assert found([scan, ms2([light, heavy])]) == {heavy: True}


def test_the_selected_ion_is_searched_again_at_its_true_monoisotope():
    scans = [ms1([A]), ms2([A], selected_mz=mz(A) + ISOTOPE_STEP_DA / 2)]
    near = results(scans, isotopes="0", **{"precursor-tol": "300ppm"})[-1].match

    assert near.peptide != A
    assert (near.second.peptide, near.second.features[-1]) == (A, 1)


def test_the_peaks_of_a_better_match_support_no_other():
    rest = searcher().residual.without(scan := ms2([A, B]), searcher().search(scan))
    ions = {name: {ion for series in "by" for ion in Peptide.parse(name).fragment_mz(series)} for name in (A, B)}

    assert not ions[A] & set(rest.mz)
    assert len(ions[B] & set(rest.mz)) > 0.7 * len(ions[B])
    assert found([ms1([A, B, C]), ms2([A])]) == {}


@pytest.mark.parametrize(("chimeric", "expected"), [("auto", {}), ("on", {B: False}), ("off", {})])
def test_without_ms1_scans_only_on_searches_blind(chimeric, expected):
    assert found([ms2([A, B])], chimeric=chimeric) == expected


@pytest.mark.parametrize("charge", [2, None])
def test_the_further_precursors_of_a_multiplexed_scan_are_searched(charge):
    far = trios()[60][0]
    scan = ms2([A, far], further_precursors=(Precursor(mz(far), charge),))

    assert found([scan]) == found([ms1([A, far]), scan]) == {far: True}
    assert found([scan], chimeric="off") == {}


def test_only_on_searches_further_in_a_very_large_space(monkeypatch):
    monkeypatch.setattr(further, "_MOST_CANDIDATES", 0)
    scans = [ms1([A, B]), ms2([A, B, C])]

    assert (found(scans), found(scans, chimeric="on")) == ({}, {B: True, C: False})


def test_further_peptides_count_in_a_run_and_in_its_replay():
    stored = results(run(40))
    peptides = {
        match.peptide
        for each in stored
        for match, verdict in [(each.match, each.verdict), *further_psms(each.match, each.verdict)]
        if verdict and verdict.accepted
    }
    analysis = RunAnalysis(searcher().settings, searcher().proteome)
    analysis.replay(stored, [])
    analysis = pickle.loads(pickle.dumps(analysis))

    assert len(peptides) > 100
    assert (analysis.figures.psms, analysis.figures.totals()["peptides"]) == (40, len(peptides))
    assert {each.peptide for each in analysis.confidence.peptides if each.accepted} == peptides


def test_human_hcd_gains_half_as_many_peptides_again_without_a_clear_excess_of_false_ones(tmp_path):
    entrapped = Searcher(with_entrapment(proteome_of("human-hcd"), 0), Settings(), tmp_path)
    off, auto = (real.accepted(spectra("human-hcd"), entrapped, Settings(chimeric=each)) for each in (False, None))

    assert len(auto.final_peptides) >= 1.5 * len(off.final_peptides) > 600
    assert len(auto.live_peptides) >= 1.4 * len(off.live_peptides) > 600  # the database is twice the true one
    for peptides in (auto.live_peptides, auto.final_peptides):
        # One shuffle has few hits, so their Poisson scatter is allowed for. The benchmark pools several.
        expected = 0.015 * len(peptides) / 2
        assert entrapment_hits(peptides) <= expected + 2 * expected**0.5
