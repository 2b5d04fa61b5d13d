"""MS-Comp, MS-Tag, the two kinds of de novo, the 1994 search, co-adding and the error-tolerant search."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, STANDARD_RESIDUES
from pepstream.engine.chemistry.tolerance import Tolerance
from pepstream.engine.errors import InputError
from pepstream.engine.methods import (
    Digest,
    ErrorTolerantSearch,
    Sequest1994,
    list_compositions,
    search_ms_tag,
    search_unknome,
    sequence_de_novo,
)
from pepstream.engine.results import FEATURE_NAMES
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.settings import Settings
from pepstream.engine.spectra.coadd import coadd
from tests.engine.methods.synthetic import mh_of, peptide_of, proteome_of, random_proteome, scan_of, tag_of

PROTEOME = random_proteome(200, a="GGKLVNELTEFAKSMDPEAWSYTRGG", b="PPRLVNEITEFAK")


def peaks(text, mz):
    return Scan(2, np.sort(mz), np.ones(len(mz), np.float32), Precursor(mh_of(text), 1))


def test_compositions_are_those_of_brute_force():
    every = ("".join(c) for size in range(1, 6) for c in combinations_with_replacement("ACGKNQSW", size))
    absent = "".join(set(STANDARD_RESIDUES) - set("ACGKNQSW"))
    expected = sorted(c for c in every if abs(mh_of(c) - 362.2) <= 0.5 and set(c) & set("KS"))
    assert (
        [each.residues for each in list_compositions(362.2, tol="0.5Da", require=["KS"], absent=absent)]
        == expected
        != []
    )


def test_an_accurate_immonium_mass_tells_lysine_from_glutamine():
    found = list_compositions(mh_of("GK"), tol="0.1Da", immonium=[84.081])
    assert [(each.residues, each.formula) for each in found] == [("GK", "C8H17N3O3")]


def test_searches_that_would_explode_are_refused_with_their_size():
    with pytest.raises(InputError, match=r"about \d\.?\d?e\+\d+ compositions fit 2500.2.*narrow the tolerance"):
        list_compositions(2500.2)
    with pytest.raises(InputError, match=r"[\d,]{10,} sequences fit.*graph method"):
        search_unknome(scan_of("LVNELTEFAK", noise=0))


@pytest.mark.parametrize(
    ("ion", "mz"),
    [
        ("a", 185.165),
        ("b-NH3", 310.176),
        ("b-H2O", 438.235),
        ("y-NH3", 130.086),
        ("b+H2O", 1035.536),
        ("internal", 243.134),
        ("immonium", 120.081),
    ],
)
def test_each_ion_type_explains_its_peak_only_when_allowed(ion, mz):
    digest, scan = Digest(proteome_of(a="LVNELTEFAK")), peaks("LVNELTEFAK", [mz])
    assert len(search_ms_tag(scan, digest, fragment_tol="0.005Da", ions=[ion])) == 1
    assert search_ms_tag(scan, digest, fragment_tol="0.005Da", ions=["b", "y"]) == []


def test_an_ion_loses_ammonia_only_if_a_residue_can():
    assert search_ms_tag(peaks("LVNELTEFAK", [213.160 - 17.027]), Digest(PROTEOME), fragment_tol="0.005Da") == []


def test_ms_tag_places_a_variable_modification_and_counts_stray_peaks():
    scan = scan_of("SM[+15.9949]DPEAWSYTR", noise=2)
    digest = Digest(PROTEOME, {"variable-mod": "Oxidation:M"})
    assert search_ms_tag(scan, digest, fragment_tol="0.01Da", unexplained=1) == []
    (hit,) = search_ms_tag(scan, digest, fragment_tol="0.01Da", unexplained=2)
    assert (hit.peptide, hit.unexplained, str(hit.places[0])) == ("SM[+15.9949]DPEAWSYTR", 2, "a:14-24")


def test_unknome_keeps_only_the_best_of_those_allowed():
    scan = peaks("GASK", [*peptide_of("GASK").fragment_mz("y"), 111.1])
    assert [(hit.sequence, hit.unexplained) for hit in search_unknome(scan, ions=["y"], unexplained=3)] == [("GASK", 1)]


@pytest.mark.parametrize("text", ["LVNELTEFAK", "SM[+15.9949]DPEAWC[+57.0215]YTR", "AVDLSHFLTEPYAVSWDEPLMTYFHR"])
def test_de_novo_reads_a_whole_ladder(text):
    assert sequence_de_novo(scan_of(text), Settings()).sequences[0].peptide == text


def test_de_novo_shows_what_no_peak_decides():
    best = sequence_de_novo(scan_of("LVNEPTEFAK", without=[5])).sequences[0]
    assert best.reading in ("LVNE(PT)EFAK", "LVNE(TP)EFAK")
    assert max(best.confidence[4:6]) < 0.7 < min(best.confidence[6:])


def test_de_novo_corrects_a_precursor_that_is_an_isotope_peak_and_finds_the_charge():
    scan = scan_of("LVNELTEFAK", charge=3)
    result = sequence_de_novo(replace(scan, precursor=Precursor(scan.precursor.mz + ISOTOPE_STEP_DA / 3)))
    assert (result.charge, result.sequences[0].peptide) == (3, "LVNELTEFAK")


def test_tags_are_read_past_an_unknown_modification():
    text = "L[+77.7777]VNEPTEFAK"
    true = {str(tag_of(text, at)) for at in range(1, 8)}
    assert {str(tag) for tag in sequence_de_novo(scan_of(text), top=3).tags} <= true


def test_a_scan_with_nothing_to_read_gives_none():
    assert sequence_de_novo(peaks("LVNELTEFAK", [])) is None
    assert sequence_de_novo(replace(scan_of("LVNELTEFAK"), precursor=None)) is None


@pytest.mark.parametrize("enzyme", ["none", "trypsin"])
def test_the_1994_search_gives_a_match_that_confidence_can_use(enzyme):
    search = Sequest1994(PROTEOME, Settings.parse({"scoring": "sequest-1994", "enzyme": enzyme}))
    match = search.search(scan_of("LVNELTEFAK", analyzer="orbitrap"))
    assert (match.peptide.replace("I", "L"), set(match.proteins), match.decoy) == ("LVNELTEFAK", {"a", "b"}, False)
    assert match.evalue < 0.01
    assert match.delta_cn > 0.1
    assert abs(match.ppm) < 0.1
    assert np.isfinite(match.features).sum() == len(FEATURE_NAMES)
    decoy = search.search(scan_of("AFETLENVLK"))
    assert (decoy.decoy, set(decoy.proteins)) == (True, {"DECOY_a", "DECOY_b"})


def test_the_1994_search_keeps_500_and_its_evalues_hold_for_noise():
    search, random = Sequest1994(PROTEOME, Settings.parse({"scoring": "sequest-1994"})), np.random.default_rng(1)
    scans = [
        Scan(2, np.sort(random.uniform(150, 1300, 150)), random.random(150, np.float32), Precursor(700.0 + i, 2))
        for i in range(30)
    ]
    assert sorted(hit.rsp for hit in search.rank(scans[0])) == list(range(1, 501))
    assert 0.2 < np.median([search.search(scan).evalue for scan in scans]) < 3  # the best by chance has 0.7


def test_repeats_of_a_precursor_are_added_into_the_first():
    def scan(mz, rt_s, fragments, charge=2):
        return Scan(2, np.array(fragments), np.ones(len(fragments), np.float32), Precursor(mz, charge), rt_s=rt_s)

    ms1 = replace(scan(0, 0, [500.0]), level=1, precursor=None)
    scans = [
        ms1,
        scan(500, 1, [100.0, 200.0]),
        scan(500, 2, [1.0], 3),
        scan(500.002, 9, [100.01, 300.0]),
        scan(500, 99, [1.0]),
    ]
    _, summed, *others = added = coadd(scans, Tolerance.parse("10ppm"))
    assert (list(summed.mz), list(summed.intensity), summed.rt_s) == (pytest.approx([100.005, 200, 300]), [2, 1, 1], 1)
    assert added[0] is ms1
    assert [each.rt_s for each in others] == [2, 99]


@pytest.fixture(scope="module")
def tolerant():
    return ErrorTolerantSearch(PROTEOME, Settings())


@pytest.mark.parametrize(
    ("seen", "kind", "change"),
    [
        ("SMDPEVWSYTR", "substitution", "A6V"),
        ("SMDPEAWSYK", "substitution", "T10K"),
        ("SM[+15.9949]WPEAWSYTR", "substitution", "D3W"),
        ("SMDPEAWS[+79.9663]YTR", "modification", "Phospho on S8"),
        ("SMDP[+77.7777]EAWSYTR", "modification", "on P4"),
    ],
)
def test_the_error_tolerant_search_names_the_change(tolerant, seen, kind, change):
    finding = tolerant.examine(scan_of(seen))
    assert (finding.kind, finding.proteins) == (kind, ("a",))
    assert finding.change.endswith(change)
    assert peptide_of(finding.proforma).residue_masses_da == pytest.approx(
        peptide_of(seen).residue_masses_da, abs=0.003
    )


@pytest.mark.parametrize("seen", ["SMDPEAWSYTR", "DPEAWSYTR", "WHYCDNFPEMK"])
def test_an_unchanged_or_a_foreign_peptide_is_no_finding(tolerant, seen):
    assert tolerant.examine(scan_of(seen)) is None


def test_a_second_look_names_the_proteins_that_spell_its_peptide_with_i_or_l():
    proteome = proteome_of(a="GGKLVNEVTEFAKGG", b="AARIVNEVTEFAKAA")

    finding = ErrorTolerantSearch(proteome, Settings()).examine(scan_of("LVNEWTEFAK"))

    assert (finding.change, finding.proteins) == ("V5W", ("a", "b"))
