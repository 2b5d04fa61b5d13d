"""Each case of cases/expected.json, against its recomputed value. A test is named after its case."""

import json
import math
from functools import cache

import numpy as np
import pytest

from pepstream.adapters.readers import read_scans
from pepstream.engine.chemistry.masses import HYDROGEN_DA, PROTON_DA, RESIDUE_DA, mass_of, mz_of
from pepstream.engine.chemistry.tolerance import Tolerance
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.methods import (
    Digest,
    Sequest1994,
    list_compositions,
    search_edman,
    search_fingerprint,
    search_ms_tag,
    search_multitag,
    search_query,
    search_unknome,
)
from pepstream.engine.methods.fingerprint.scores import mowse_factors, threshold
from pepstream.engine.methods.sequest.scores import Prepared, model_spectra, raw_xcorrs, sp_1994_terms
from pepstream.engine.methods.shared.windows import peptides_within
from pepstream.engine.methods.typed_input import read_masses, read_queries, read_tags
from pepstream.engine.settings import Settings
from tests.engine.methods.synthetic import peptide_of, proteome_of
from tests.support import shared

ACRYLAMIDE = {"fixed-mod": "Propionamide:C"}
CLAUSER = {**ACRYLAMIDE, "variable-mod": ["Gln->pyro-Glu:nterm-Q", "Oxidation:M", "Acetyl:protein-nterm"]}
LECTURE = {"fixed-mod": "none", "missed-cleavages": 0}


def path(name):
    return shared(f"cases/{name}")


@cache
def all_cases():
    return json.loads(path("expected.json").read_text(encoding="utf-8"))


@pytest.fixture
def case(request):
    return all_cases()[request.node.originalname.removeprefix("test_")]


def digest_of(name, settings=None):
    return Digest(Proteome.read([path(name)]), settings)


def accession(name):
    return name.split("|")[1]


def apoa1_hits(masses, **options):
    hits = search_fingerprint(
        read_masses(path(f"clauser/{masses}.txt")), digest_of("clauser/apoa1.fasta", CLAUSER), rank="count", **options
    )
    return {accession(hit.protein): hit for hit in hits}


def mh_by_peptide(digest):
    starts, ends, mass_da, _ = digest.peptides(0, 10_000)
    return {
        digest.sequence(start, end): mass + PROTON_DA for start, end, mass in zip(starts, ends, mass_da, strict=True)
    }


def totals(compositions):
    return {
        "compositions": len(compositions),
        "formulas": len({each.formula for each in compositions}),
        "permutations": sum(each.permutations for each in compositions),
    }


def test_every_case_has_its_test():
    assert [name for name in all_cases() if f"test_{name}" not in globals()] == []


def test_clauser_table1(case):
    expected, masses = case["recomputed"], {}
    for adduct in ("hydrogen", "proton"):
        hits = apoa1_hits("apoa1_measured_23", tol="10ppm", adduct=adduct)
        assert {name: hit.matched for name, hit in hits.items()} == {
            k: n for k, n in expected[f"matched_{adduct}"].items() if n
        }
        masses[adduct] = {match.mass for match in hits["P15497"].matches}
    assert sorted(masses["proton"] - masses["hydrogen"]) == expected["gained_with_proton"]
    assert hits["P15497"].mass_da == pytest.approx(expected["protein_mw_average"], abs=0.05)
    assert [hit.rank for hit in hits.values()] == [1, 2, 2, 4, 4]


def test_clauser_table2(case):
    hit = apoa1_hits("apoa1_measured_23", tol="0.3Da", adduct="hydrogen")["P15497"]
    assert list(hit.unmatched) == case["unattributed"]
    for match, row in zip(hit.matches, case["rows"], strict=True):
        peptide = peptide_of(match.peptide)
        assert (peptide.sequence, bool(peptide.shifts_da[0])) == (row["peptide"], row["pyro_glu"])
        assert (match.mass, match.place.start, match.place.end) == (row["measured"], row["start"], row["end"])
        assert match.ppm == pytest.approx(row["ppm_hydrogen"], abs=0.02)
        assert peptide.mass_da + HYDROGEN_DA == pytest.approx(row["mh_hydrogen"], abs=2e-4)
        assert peptide.mass_da + PROTON_DA == pytest.approx(row["mh_proton"], abs=2e-4)


def test_clauser_table3(case):
    expected = case["recomputed_bovine_matches_hydrogen"]
    assert {
        tol: apoa1_hits("apoa1_measured_23", tol=tol, adduct="hydrogen")["P15497"].matched for tol in expected
    } == expected


@pytest.mark.parametrize("limit_da", [130, 40])
def test_clauser_table5(case, limit_da):
    hits = apoa1_hits("apoa1_calculated_18", tol="1ppm", adduct="hydrogen", homology=True, max_shift_da=limit_da)
    for name, row in case["rows"].items():
        hit = hits[name]
        assert {"total": hit.matched, "unsubstituted": hit.matched - hit.substituted} == row[f"shift_{limit_da}"]
        assert hit.score == hit.matched
        assert hit.mass_da == pytest.approx(row["mw"], abs=0.06)


@pytest.mark.parametrize("adduct", ["hydrogen", "proton"])
def test_clauser_mscomp(case, adduct):
    found = list_compositions(case["mh"], require=case["require"], adduct=adduct, settings=ACRYLAMIDE)
    assert totals(found) == case["recomputed"]
    assert [each.residues for each in found] == path(case["listing"]).read_text(encoding="utf-8").split()
    by_peaks = list_compositions(
        case["mh"], require="EVTRSDY", immonium=[70, 84, 86, 87], adduct=adduct, settings=ACRYLAMIDE
    )
    assert by_peaks == found
    plain = list_compositions(case["mh"], require=case["require"], adduct="hydrogen", settings={"fixed-mod": "none"})
    assert totals(plain) == case["wrong_conventions"]["plain_cysteine_hydrogen"]


def test_clauser_unknome(case):
    for adduct, key in (("hydrogen", "recomputed"), ("proton", "recomputed_proton")):
        found = list_compositions(case["mh"], require=case["require"], adduct=adduct, settings=ACRYLAMIDE)
        assert totals(found) == case[key]
        assert [each.residues for each in found] == path(case["listing"]).read_text(encoding="utf-8").split()


def test_clauser_table6(case):
    require = all_cases()["clauser_mscomp"]["require"]
    found = {
        each.residues: each
        for each in list_compositions(1780.83, require=require, adduct="hydrogen", settings=ACRYLAMIDE)
    }
    for row in case["rows"]:
        assert 1780.83 / (1 + found["".join(sorted(row["peptide"]))].ppm * 1e-6) == pytest.approx(
            row["mh_hydrogen"], abs=2e-4
        )
    digest = digest_of("clauser/pdi_human.fasta", {**ACRYLAMIDE, "enzyme": "none"})
    query = f"{1780.83 - HYDROGEN_DA} comp({''.join(f'*[{residues}]' for residues in require)})"
    assert [hit.peptide for hit in search_query(query, digest, tol="10ppm")] == case["no_enzyme_hits_in_pdi_human"]


def test_clauser_table7(case):
    queries, digest = (
        path("clauser/edman_queries.txt").read_text(encoding="utf-8").split(),
        digest_of("clauser/apoa1.fasta", ACRYLAMIDE),
    )
    hits = search_edman(queries, digest.proteome, mismatches=3)
    windows = {
        accession(h.place.protein): {"peptide": h.peptide, "start": h.place.start, "mismatches": h.mismatches}
        for h in reversed(hits)
    }
    assert windows == case["edman_best_window"]
    variants = proteome_of(**{sequence: sequence for sequence in case["recomputed_mismatches"]})
    assert {hit.peptide: hit.mismatches for hit in search_edman(queries, variants, mismatches=3)} == case[
        "recomputed_mismatches"
    ]

    expected, (scan,) = case["synthetic"], read_scans(path(case["synthetic"]["input"]))
    unknome = search_unknome(scan, ions=["y"], require=all_cases()["clauser_unknome"]["require"], settings=ACRYLAMIDE)
    assert [hit.sequence for hit in unknome] == expected["unknome"]
    assert [
        accession(place.protein) for hit in search_ms_tag(scan, digest, ions=["y"]) for place in hit.places
    ] == expected["identity"]
    _, changed = search_ms_tag(scan, digest, ions=["y"], homology=True)
    proteins = [accession(place.protein) for place in changed.places]
    assert [changed.database_peptide, changed.substitution, changed.shift_da, proteins] == list(
        expected["homology"].values()
    )


def test_clauser_figure3(case):
    """The paper's proteome has 100,000 proteins. MS-Comp at a vast tolerance lists every composition of a length."""
    for length, per_cent in case["recomputed_percent"].items():
        assert 100 * 100_000 * (350 - int(length)) / 20 ** int(length) == pytest.approx(per_cent, rel=5e-3)
    assert {length: math.comb(int(length) + 19, 19) for length in case["compositions_of_length"]} == case[
        "compositions_of_length"
    ]
    triples = [each for each in list_compositions(400, tol="220Da") if len(each.residues) == 3]
    assert (len(triples), sum(each.permutations for each in triples)) == (math.comb(3 + 19, 19), 20**3)


def test_lecture_mass_list(case):
    digest = digest_of("lecture/toy.fasta", LECTURE)
    assert mh_by_peptide(digest) == pytest.approx({row["peptide"]: row["mh_proton"] for row in case["rows"]}, abs=2e-4)
    assert all(row["peptide"] in digest.proteome[row["protein"]].sequence for row in case["rows"])
    whole = mh_by_peptide(digest_of("lecture/toy.fasta", {**LECTURE, "missed-cleavages": 3}))
    assert whole[digest.proteome["P12345"].sequence] == pytest.approx(case["protein_mh"]["recomputed"], abs=2e-4)


def test_lecture_fingerprint(case):
    masses = read_masses(path("lecture/toy_query.txt"))
    hits = search_fingerprint(masses, digest_of("lecture/toy.fasta", LECTURE), tol="0.2Da", rank="count")
    assert {hit.protein: hit.matched for hit in hits} == {name: n for name, n in case["recomputed"].items() if n}
    assert sorted(set.intersection(*(set(hit.unmatched) for hit in hits))) == case["unmatched"]


def test_lecture_missed_cleavage(case):
    protein = digest_of("lecture/toy.fasta").proteome["P12345"]
    masses = mh_by_peptide(Digest(Proteome([protein]), {"fixed-mod": "none"}))
    assert len(masses) == case["peptides_with_at_most_one"]
    assert [masses[row["peptide"]] for row in case["rows"]] == pytest.approx(
        [row["mh_proton"] for row in case["rows"]], abs=2e-4
    )


def test_lecture_mowse(case):
    digest, expected = digest_of("lecture/mowse.fasta", LECTURE), case["recomputed"]
    hits = search_fingerprint(read_masses(path("lecture/mowse_query.txt")), digest, tol="0.1Da", rank="mowse")
    assert [hit.protein for hit in hits] == ["Protein2", "Protein1"]
    starts, ends, mass_da, _ = digest.peptides(0, 20_000)
    protein_da = np.array([row["mass"] for row in expected.values()])[digest.entry_of(starts)]
    factors = dict(zip(map(digest.sequence, starts, ends), mowse_factors(protein_da, mass_da + PROTON_DA), strict=True))
    for hit in hits:
        assert hit.score == pytest.approx(expected[hit.protein]["score"], rel=1e-3)
        assert sorted(factors[match.peptide] for match in hit.matches) == sorted(expected[hit.protein]["factors"])


def test_lecture_constants(case):
    for name, mass_da in case["recomputed"].items():
        ours = peptide_of(f"G{name[-1]}").fragment_mz("y")[0] if "_" in name else sum(map(RESIDUE_DA.get, name))
        assert ours == pytest.approx(mass_da, abs=2e-4)


def test_lecture_threshold(case):
    assert threshold(case["entries_implied"]) == pytest.approx(case["paper"], abs=1e-3)


def test_multitag_figure1(case):
    expected, ((_, tag),) = case["recomputed"], read_tags(path("multitag/tags.tsv"))
    (reading,) = tag.readings(Tolerance.parse("0.1Da"), Tolerance.parse("0.05Da"))
    assert reading.sequence == expected["stretch_n_to_c"]
    masses = [expected[key] for key in ("precursor_mass", "region1_residue_mass", "region3_residue_mass")]
    assert [tag.mass_da, reading.n_da, reading.c_da] == pytest.approx(masses, abs=2e-4)
    digest = digest_of("multitag/lysrs_human.fasta")
    ((match,),) = (hit.matches for hit in search_multitag([tag], digest))
    assert ([match.mode], match.peptide, match.place.start) == (
        expected["modes"],
        expected["peptide"],
        expected["start"],
    )
    peptide = peptide_of(match.peptide)
    masses = [expected[key] for key in ("peptide_mass", "y7", "y10", "region1_error")]
    ours = [peptide.mass_da, *peptide.fragment_mz("y")[[6, 9]], reading.n_da - peptide.residue_masses_da[:2].sum()]
    assert ours == pytest.approx(masses, abs=2e-4)
    hits = search_multitag([tag], digest_of("multitag/variants_synthetic.fasta"))
    modes = {hit.protein: [match.mode for match in hit.matches] for hit in hits}
    assert modes == {name: wanted for name, wanted in case["synthetic_variant_modes"].items() if wanted}
    ((_, query),) = read_queries(path("multitag/query.txt"), 0)
    assert [hit.peptide for hit in search_query(query, digest)] == [expected["peptide"]]


def test_multitag_totals(case):
    """The counts are sums over the paper's table. What the search takes from them are the sizes of an entry."""
    assert {key: round(value) for key, value in case["recomputed"].items()} == case["paper"]
    ((_, tag),), digest = read_tags(path("multitag/tags.tsv")), digest_of("multitag/lysrs_human.fasta")
    sizes = case["paper"]["peptides_per_protein"], case["paper"]["peptides_per_est"]
    protein, est = (search_multitag([tag], digest, peptides_per_entry=size)[0].pred_count for size in sizes)
    assert protein / est == pytest.approx(41 / 14, rel=1e-3)


def test_sequest_masses(case):
    expected, peptidoforms = case["recomputed"], case["paper"]["same_score"]
    digest = Digest(proteome_of(**dict(zip("QK", peptidoforms, strict=True))), {"enzyme": "none"}, average=True)
    for peptidoform, key in zip(peptidoforms, ("average_mass", "average_mass_K_form"), strict=True):
        (start,), (end,) = peptides_within(digest, expected[key] - 0.006, expected[key] + 0.006)
        assert digest.sequence(start, end) == peptidoform
    assert mz_of(expected["average_mass"], 2) == pytest.approx(expected["mz_2"], abs=0.005)
    assert peptide_of(peptidoforms[0]).mass_da == pytest.approx(expected["monoisotopic_mass"], abs=5e-4)


def test_sequest_synthetic(case):
    (scan,), proteome = read_scans(path("formats/spectrum.dta")), Proteome.read([path("sequest/candidates.fasta")])
    digest, spectrum = Digest(proteome, average=True), Prepared.of(scan.mz, scan.intensity, scan.precursor.mz, 1740)
    hits = {hit.peptide: hit for hit in Sequest1994(proteome, Settings.parse({"scoring": "sequest-1994"})).rank(scan)}
    terms = sp_1994_terms(spectrum, digest, proteome.starts[:-1], proteome.starts[1:] - 1)
    assert spectrum.region_width == case["region_width"]
    assert hits.keys() == case["scores"].keys()
    for protein, row in zip(proteome.values(), terms, strict=True):
        hit, expected = hits[protein.sequence], case["scores"][protein.sequence]
        assert list(row) == pytest.approx(
            [expected[k] for k in ("sp", "matched", "intensity_sum", "consecutive", "rho")], rel=1e-5
        )
        assert [hit.sp, hit.xcorr * 1e4, hit.cn] == pytest.approx(
            [expected[k] for k in ("sp", "xcorr_raw", "cn")], rel=2e-4
        )
    model = np.empty((1, spectrum.observed.size))
    model_spectra(digest, ["DLRSWTAADTAAQISQ"], model)
    assert np.flatnonzero(model[0] == 50).tolist() == sorted(case["b_bins"] + case["y_bins"])
    background = np.convolve(spectrum.observed, np.ones(149) / 149, "same")
    assert raw_xcorrs(spectrum, digest, ["DLRSWTAADTAAQISQ"])[0] == pytest.approx(
        model[0] @ (spectrum.observed - background)
    )


@pytest.mark.parametrize(
    "name", [*(f"spectrum.{end}" for end in ("asc", "dta", "mgf", "pkl", "pks")), "spectrum_api3.txt"]
)
def test_formats(case, name):
    (scan,) = read_scans(path(f"formats/{name}"))
    assert (scan.mz.size, scan.intensity.sum()) == (case["peaks"], case["intensity_sum"])
    assert [[scan.mz[i], scan.intensity[i]] for i in (0, -1)] == [case["first_peak"], case["last_peak"]]
    assert (scan.precursor is None) == (name in case["no_precursor_in_file"])
    if scan.precursor:
        assert mass_of(scan.precursor.mz, 2) == pytest.approx(mass_of(case["precursor_mz"], 2), abs=0.01)
        assert scan.precursor.charge == (None if name in case["no_charge_in_file"] else case["charge"])
