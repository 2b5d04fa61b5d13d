import pytest
from hypothesis import given
from hypothesis import strategies as st

from pepstream.engine.confidence.final import Psm, finalize
from pepstream.engine.confidence.inference import parsimony
from pepstream.engine.database.proteome import Protein
from pepstream.engine.settings import Settings
from tests.engine.confidence.synthetic import match

PROTEINS = {
    "A": Protein("A", "first", "PEPTIDEKSAMPLERGGGGG"),
    "TWIN": Protein("TWIN", "second", "PEPTIDEKSAMPLER"),
    "PART": Protein("PART", "third", "SAMPLERAAA"),
    "KERATIN": Protein("KERATIN", "fourth", "DANDRYFFK", contaminant=True),
}


def report_of(*matches):
    return finalize([Psm("run", seq, found, None) for seq, found in enumerate(matches, 1)], PROTEINS, Settings())


def test_proteins_with_the_same_peptides_form_a_group_and_subsets_are_dropped():
    report = report_of(
        match("PEPTIDEK", 1e-9, ["A", "TWIN"]),
        match("PEPTLDEK", 1e-7, ["A", "TWIN"]),
        match("SAMPLER", 1e-8, ["A", "TWIN", "PART"]),
        match("DANDRYFFK", 1e-6, ["KERATIN"]),
        match("GGGGG", 5, ["A"]),
    )

    group, keratin = report.proteins
    assert (group.proteins, group.peptides, group.spectra) == (("A", "TWIN"), ("PEPTIDEK", "SAMPLER"), 3)
    assert (group.coverage, group.description, group.accepted) == (15 / 20, "first", True)
    assert (group.contaminant, keratin.contaminant) == (False, True)
    assert [(each.peptide, each.spectra, each.accepted, each.contaminant) for each in report.peptides] == [
        ("PEPTIDEK", 2, True, False),
        ("SAMPLER", 1, True, False),
        ("DANDRYFFK", 1, True, True),
        ("GGGGG", 0, False, False),
    ]


@pytest.mark.parametrize(("decoy_evalue", "target_wins"), [(1e-7, True), (1e-8, False), (1e-9, False)])
def test_a_peptide_competes_with_its_own_decoy_and_loses_a_tie(decoy_evalue, target_wins):
    report = report_of(match("PEPTIDEK", 1e-8, ["A"]), match("EDITPEPK", decoy_evalue, ["A"], decoy=True))

    target = next(each for each in report.peptides if not each.decoy)
    assert target.accepted == target_wins


def test_a_protein_that_loses_to_its_decoy_is_not_accepted():
    others = [match("A" * (1 + n // 20) + "G" * (n % 20) + "K", 1e-12, [f"P{n}"]) for n in range(300)]

    report = report_of(*others, match("PEPTIDEK", 1e-8, ["A"]), match("ELPMASR", 1e-9, ["A"], decoy=True))

    groups = {group.proteins: group for group in report.proteins}
    assert (groups["A",].q_value, groups["A",].accepted) == (1, False)
    assert groups["DECOY_A",].coverage == 7 / 20
    assert sum(group.accepted for group in report.proteins) == 300


def test_a_large_protein_that_others_explain_is_dropped():
    holders = [("BIG", "X"), ("BIG", "X"), ("BIG", "Y"), ("BIG", "Y"), ("X",), ("Y",)]

    assert parsimony(holders) == [(("X",), (0, 1, 4), [0, 1, 4]), (("Y",), (2, 3, 5), [2, 3, 5])]


@given(st.lists(st.sets(st.sampled_from("ABCDEFG"), min_size=1).map(sorted).map(tuple), max_size=15))
def test_groups_explain_every_peptide_and_none_can_be_spared(holders):
    groups = parsimony(holders)

    assert {peptide for _, peptides, _ in groups for peptide in peptides} == set(range(len(holders)))
    for names, peptides, unique in groups:
        elsewhere = {peptide for other, theirs, _ in groups if other != names for peptide in theirs}
        assert unique == sorted(set(peptides) - elsewhere) != []
        assert all(name in holders[peptide] for name in names for peptide in peptides)
