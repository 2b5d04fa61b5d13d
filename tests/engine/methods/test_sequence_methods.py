"""MS-Edman, sequence queries and MultiTag."""

import re
from dataclasses import replace

import numpy as np
import pytest

from pepstream.engine.errors import InputError
from pepstream.engine.methods import Digest, Tag, search_edman, search_multitag, search_query
from tests.engine.methods.synthetic import mutated, peptide_of, proteome_of, random_proteome, random_tags, tag_of

ISOMERS = Digest(proteome_of(a="GGRLSADTGHEKGG", b="GTDASLHEK", c="LSAMGFEK"))
MASS = f"{peptide_of('LSADTGHEK').mass_da:.3f}"
RANDOM = random_proteome(1500)


def test_edman_takes_choices_and_never_spans_two_entries():
    proteome = proteome_of(a="PEPTIDE", b="KPEPTLDE")
    assert [str(hit.place) for hit in search_edman("pep t[IL]x", proteome)] == ["a:1-6", "b:2-7"]
    assert [len(search_edman(["TIDE"], proteome, equate_il=flag)) for flag in (False, True)] == [1, 2]
    assert search_edman(["IDEAKPE"], proteome, mismatches=1) == []
    with pytest.raises(InputError, match="'3' at position 4"):
        search_edman(["PEP3"], proteome)
    with pytest.raises(InputError, match="allow fewer mismatches"):
        search_edman(["PEP"], RANDOM, mismatches=3)


@pytest.mark.parametrize(
    ("qualifiers", "expected"),
    [
        ("", ["GTDASLHEK", "LSADTGHEK"]),
        ("seq(SAD)", ["LSADTGHEK"]),
        ("SEQ( y-s a d )", ["GTDASLHEK"]),
        ("seq(*-SAD)", ["GTDASLHEK", "LSADTGHEK"]),
        ("seq(n-[IL]X) seq(c-HEK)", ["LSADTGHEK"]),
        ("seq(n-SAD)", []),
        ("comp(1[H]0[M]2[DE]*[K])", ["GTDASLHEK", "LSADTGHEK"]),
        ("comp(2[H])", []),
        ("ions(b-201.12,272.16:45)", ["LSADTGHEK", "GTDASLHEK"]),
        ("tag(470.24,TDA,757.35)", ["LSADTGHEK"]),
        ("tag(757.35,ADT,470.24)", ["LSADTGHEK"]),
        ("tag(201.12,A[DT|M|F]G,545.26)", ["LSADTGHEK"]),
        ("tag(201.12,AXT,488.24)", ["LSADTGHEK"]),
    ],
)
def test_qualifiers_filter_and_ions_rank(qualifiers, expected):
    assert [hit.peptide for hit in search_query(f"{MASS} {qualifiers}", ISOMERS)] == expected


@pytest.mark.parametrize(("seen", "side"), [("L[+42.0106]SADTGHEK", "N"), ("LSADTGHE[+14.0157]K", "C")])
def test_an_etag_reports_the_difference_and_its_side(seen, side):
    tag = tag_of(seen, 2)
    text = f"{tag.mass_da} {{}}({tag.low_mz},{tag.stretch},{tag.high_mz})"
    best = search_query(text.format("etag"), ISOMERS)[0]
    assert (best.peptide, best.side, best.delta_da) == ("LSADTGHEK", side, sum(peptide_of(seen).shifts_da))
    assert search_query(text.format("tag"), ISOMERS) == []


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("seq(ABC)", "column 1, at 'seq(ABC)': a query starts with its mass"),
        ("900 sec(A)", "column 5, at 'sec(A)': unknown qualifier 'sec'"),
        ("900 seq(A) seq(AB)", "column 12, at 'seq(AB)': 'B' is not a residue"),
        ("900 seq(A", "column 5, at 'seq(A': the bracket is not closed"),
        ("900 seq(A[IL)", "square bracket is empty or unpaired"),
        ("900 seq(q-A)", "unknown prefix q-"),
        ("900 comp(H2)", "write a count or *"),
        ("900 comp(1[H]) comp(1[K])", "column 16, at 'comp(1[K])': a query takes one comp"),
        ("900 ions(b-61o)", "'61O' is not a number"),
        ("900 tag(100,AG)", "write an m/z, residues and an m/z"),
        ("900 tag(300,AG,500)", "the peaks are 200.000 apart, but AG weighs 128.059"),
        ("900 tag(300,XXXX,700)", "spellings, and the limit is"),
    ],
)
def test_a_malformed_query_is_answered_with_the_place_and_the_cause(query, message):
    with pytest.raises(InputError, match=re.escape(message)):
        search_query(query, ISOMERS)


def test_multitag_finds_a_relative_that_complete_matches_miss():
    digest, random = Digest(mutated(RANDOM, 0.85)), np.random.default_rng(1)
    queries = {name: random_tags(RANDOM[name].sequence, 9, random) for name in RANDOM.names[:20]}
    tolerant, exact = (
        sum(
            hit.significant and hit.protein == name
            for name, tags in queries.items()
            for hit in search_multitag(tags, digest, partial=partial)
        )
        for partial in (True, False)
    )
    assert tolerant >= 17
    assert tolerant > exact


@pytest.mark.parametrize("enzyme", ["trypsin", "asp-n"])
def test_false_hits_agree_with_the_evalues(enzyme):
    digest, foreign, random = (
        Digest(RANDOM, {"enzyme": enzyme}),
        Digest(random_proteome(200, seed=9), {"enzyme": enzyme}),
        np.random.default_rng(2),
    )
    starts, ends, _, _ = foreign.peptides(900, 1800)
    evalues = []
    for chosen in random.permutation(starts.size)[: 20 * 9].reshape(20, 9):
        tags = [tag_of(foreign.sequence(starts[i], ends[i]), 2) for i in chosen]
        evalues += [hit.evalue for hit in search_multitag(tags, digest)]
    assert 5 < np.sum(np.array(evalues) < 10) / 20 < 13


def test_unmatched_tags_raise_the_evalue_and_leave_the_predcount():
    digest, random = Digest(RANDOM), np.random.default_rng(3)
    own, others = random_tags(RANDOM["random0"].sequence, 2, random), random_tags(RANDOM["random1"].sequence, 6, random)
    alone, among = (
        next(h for h in search_multitag(tags, digest) if h.protein == "random0") for tags in (own, own + others)
    )
    assert among.pred_count == pytest.approx(alone.pred_count, abs=0)
    assert among.evalue > 2 * alone.evalue


def test_one_peptide_counts_once_however_many_tags_it_gave():
    tags = [tag_of("LSADTGHEK", 1), tag_of("LSADTGHEK", 1), tag_of("LSADTGHEK", 5), tag_of("LSADTGHE[+14]K", 2)]
    assert len(search_multitag(tags, ISOMERS)[0].matches) == 1


def test_a_tag_of_unknown_series_is_tried_as_both():
    tag = Tag(float(MASS), 201.12, "ADT", 488.24)
    assert search_multitag([tag], ISOMERS) == []
    (match,) = search_multitag([replace(tag, series="either")], ISOMERS)[0].matches
    assert (match.series, match.mode, match.peptide) == ("b", "123", "LSADTGHEK")


def test_multitag_needs_an_enzyme():
    with pytest.raises(InputError, match="Name the protease"):
        search_multitag([tag_of("LSADTGHEK", 1)], Digest(RANDOM, {"enzyme": "none"}))
