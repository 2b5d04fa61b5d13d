"""The real inputs of cases/real, with their known answers."""

import json
from dataclasses import asdict

import pytest

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.database.translate import Locus, loci
from pepstream.engine.methods import Digest, search_edman, search_fingerprint, search_multitag, search_query
from pepstream.engine.methods.typed_input import read_masses
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from tests.engine.methods.synthetic import peptide_of, scan_of, tag_of
from tests.support import shared


@pytest.fixture(scope="module")
def cases():
    return json.loads(shared("cases/real/expected.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def genome():
    return Proteome.read([shared("cases/real/ecoli_k12_mg1655.fna.gz")])


@pytest.fixture(scope="module")
def ests():
    return Proteome.read([shared("cases/real/arabidopsis_ests.fna.gz")])


def test_no_case_is_left_out(cases):
    assert list(cases) == ["hyep_human", "uvrb_thet8", "ecoli_genome", "ests"]


@pytest.mark.parametrize(("name", "tol"), [("hyep_human", "100ppm"), ("uvrb_thet8", "0.1Da")])
def test_a_real_fingerprint_names_its_protein(cases, name, tol):
    case, masses = cases[name], read_masses(shared(f"cases/real/{name}.txt"))
    digest = Digest(Proteome.read([shared(f"cases/real/{name}_candidates.fasta")]), {"fixed-mod": "none"})
    hits = search_fingerprint(masses, digest, tol=tol, entries=case["mascot"]["database_entries"], top=50)
    by_name, best = {hit.protein: hit for hit in hits}, hits[0]

    assert (len(masses), best.protein, best.matched) == (case["masses"], case["protein"], case["recomputed_matched"])
    assert [match.mass for match in best.matches] == case["matched_masses"]
    assert [hit.protein for hit in hits if hit.significant] == [case["protein"]]
    assert best.threshold == pytest.approx(case["mascot"]["threshold"], abs=0.05)
    assert best.expect == pytest.approx(case["mascot"]["database_entries"] * 10 ** (-best.score / 10))
    for row in case["model"]:
        assert by_name[row["protein"]].matched == row["matched"]
        assert by_name[row["protein"]].score == pytest.approx(row["score"], abs=4)


def test_peptides_are_placed_on_the_genome(cases, genome):
    assert max(Locus.of_entry(name).end for name in genome.names[-200_000:]) > cases["ecoli_genome"]["length"] - 100
    for peptide, expected in cases["ecoli_genome"]["peptides"].items():
        places = [hit.place for hit in search_edman([peptide], genome)]
        found = [{**asdict(p.locus), "residue_before": genome[p.protein].sequence[p.start - 2]} for p in places]
        assert found == [{"record": "K-12-MG1655", **row} for row in expected]


def test_a_tryptic_search_of_the_genome_misses_the_peptide_that_follows_a_valine(genome):
    query = f"{peptide_of('VTLIHPIAMDDGLR').mass_da} seq(VTLIHPIAMDDGLR)"
    assert search_query(query, Digest(genome)) == []
    assert [len(hit.places) for hit in search_query(query, Digest(genome, {"enzyme": "semi-trypsin"}))] == [2]


def test_peptides_are_placed_on_the_ests(cases, ests):
    frames = [Locus.of_entry(name) for name in ests]
    assert len(frames) == 6 * cases["ests"]["entries"]
    assert sum(max(each.end for each in frames[i : i + 3]) for i in range(0, len(frames), 6)) == cases["ests"]["bases"]
    for case in cases["ests"]["cases"]:
        entries = [ests[name] for name in ests if name.startswith(case["est"])]
        for row in case["peptides"]:
            found = [locus for entry in entries for locus in loci(entry.name, entry.sequence, row["peptide"])]
            assert found == [Locus(case["est"], row["frame"], row["start"], row["end"])]


def test_multitag_pools_a_strands_frames_across_a_frameshift(cases, ests):
    digest = Digest(ests)
    for case in cases["ests"]["cases"]:
        tags = [tag_of(row["peptide"], 2) for row in case["peptides"]]
        (hit,) = (
            hit for hit in search_multitag(tags, digest) if hit.protein.startswith(case["est"]) and hit.significant
        )
        found = {match.peptide: match.place.locus for match in hit.matches if match.mode == "123"}
        assert found == {
            row["peptide"]: Locus(case["est"], row["frame"], row["start"], row["end"]) for row in case["peptides"]
        }
        apart = [hit for hit in search_multitag(tags, digest, pool_frames=False) if hit.protein.startswith(case["est"])]
        assert sum(hit.complete > 0 for hit in apart) == (2 if case["kind"] == "frameshift" else 1)


def test_the_main_search_takes_ests(cases, ests):
    case = cases["ests"]["cases"][1]
    row = case["peptides"][0]
    match = Searcher(ests, Settings()).search(scan_of(row["peptide"]))
    found = [locus for name in match.proteins for locus in loci(name, ests[name].sequence, match.peptide)]
    assert Locus(case["est"], row["frame"], row["start"], row["end"]) in found
