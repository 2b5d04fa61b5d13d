from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass, parser, proforma

from pepstream.engine.chemistry.enzymes import ENZYMES, parse_enzyme
from pepstream.engine.chemistry.masses import AVERAGE_RESIDUE_DA, RESIDUE_DA, STANDARD_RESIDUES, formula_mass_da
from pepstream.engine.chemistry.modifications import Modification, parse_modification, residue_masses_da
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.errors import InputError


def peptides(enzyme, sequence, missed=0, length=(1, 50)):
    return [sequence[start:end] for start, end in parse_enzyme(enzyme).digest(sequence, missed, length)]


def test_residue_masses_agree_with_pyteomics():
    assert pytest.approx({letter: mass.std_aa_mass[letter] for letter in RESIDUE_DA}, abs=1e-5) == RESIDUE_DA
    for letter in STANDARD_RESIDUES:
        average_da = mass.calculate_mass(composition=mass.std_aa_comp[letter], average=True)
        assert AVERAGE_RESIDUE_DA[letter] == pytest.approx(average_da, abs=0.005)


def test_a_formula_with_an_unknown_element_is_refused():
    with pytest.raises(InputError, match="C2Xx"):
        formula_mass_da("C2Xx")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("STY+79.966331", Modification(79.966331, "STY")),
        ("phospho:yts", Modification(79.966331, "STY")),
        ("nterm+229.162932", Modification(229.162932, "", "nterm")),
        ("TMT6plex:N-term", Modification(229.162932, "", "nterm")),
        ("TMTpro:K", Modification(304.207145, "K")),
        ("iTRAQ4plex:K", Modification(144.102062, "K")),
        ("Acetyl:Protein N-term", Modification(42.010565, "", "protein-nterm")),
        ("Gln->pyro-Glu:nterm-Q", Modification(-17.026549, "Q", "nterm")),
        ("Label:13C(6)15N(2):K", Modification(8.014199, "K")),
        ("cterm-0.984016", Modification(-0.984016, "", "cterm")),
        ("K+100", Modification(100, "K")),
    ],
)
def test_modifications_are_read_by_mass_or_by_name(text, expected):
    found = parse_modification(text)

    assert (found.residues, found.terminus) == (expected.residues, expected.terminus)
    assert found.mass_da == pytest.approx(expected.mass_da, abs=2e-6)
    assert parse_modification(str(found)) == found


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Fosfo:STY", "unknown modification 'Fosfo'"),
        ("B+16", "'B' in"),
        ("M+0", "not be 0"),
        ("M+15,99", "write it as"),
    ],
)
def test_a_wrong_modification_names_its_fault(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_modification(text)


def test_selenocysteine_is_alkylated_as_cysteine_is():
    assert residue_masses_da((parse_modification("C+57"),))["U"] == pytest.approx(150.95364 + 57, abs=1e-4)


def test_proforma_is_read_back_by_us_and_by_pyteomics():
    peptide = Peptide.with_fixed("PECK", tuple(map(parse_modification, ["C+57.0215", "nterm+229.1629", "cterm-0.984"])))

    assert peptide.proforma == "[+229.1629]-PEC[+57.0215]K-[-0.9840]"
    assert Peptide.parse(peptide.proforma) == peptide
    assert proforma.ProForma.parse(peptide.proforma).mass == pytest.approx(peptide.mass_da, abs=1e-5)


@pytest.mark.parametrize(("series", "theirs"), [("a", "a"), ("b", "b"), ("c", "c"), ("y", "y"), ("z", "z-dot")])
def test_fragments_agree_with_pyteomics(series, theirs):
    parts = ["YLYEIAR"[:i] if series in "abc" else "YLYEIAR"[-i:] for i in range(1, 7)]
    expected = [mass.fast_mass(part, ion_type=theirs, charge=2) for part in parts]

    assert Peptide.parse("YLYEIAR").fragment_mz(series, 2) == pytest.approx(expected, abs=1e-5)


def test_enzymes_cut_where_they_should():
    assert peptides("trypsin", "AKPGRDK") == ["AKPGR", "DK"]
    assert peptides("Trypsin/P", "AKPGRDK") == ["AK", "PGR", "DK"]
    assert peptides("Asp_N", "AKPGRDK") == ["AKPGR", "DK"]
    assert peptides("trypsin", "AKGRD", missed=1) == ["AK", "AKGR", "GR", "GRD", "D"]
    assert peptides("semi-trypsin", "AGKD", length=(2, 9)) == ["AG", "AGK", "GK"]
    assert peptides("none", "AGKD", length=(3, 4)) == ["AGK", "AGKD", "GKD"]


def test_no_peptide_spans_a_stop_or_holds_a_letter_without_a_mass():
    assert peptides("trypsin", "AA*GGKXAKDD", missed=2) == ["AA", "GGK", "DD"]


@given(st.text("AKRPD", max_size=40), st.integers(0, 3))
def test_a_tryptic_digest_is_that_of_pyteomics(sequence, missed):
    assert set(peptides("trypsin", sequence, missed)) == parser.cleave(sequence, "[KR](?=[^P])", missed, regex=True)


@given(st.text("AKRPDEFM", min_size=1, max_size=40), st.sampled_from(sorted(ENZYMES.keys() - {"none"})))
def test_the_peptides_without_missed_cleavages_make_up_the_protein(sequence, enzyme):
    pieces = peptides(enzyme, sequence)

    assert "".join(pieces) == sequence
    assert all(ENZYMES[enzyme].cuts(left[-1], right[0]) for left, right in pairwise(pieces))
    assert not any(map(ENZYMES[enzyme].missed_cleavages, pieces))


def test_a_decoy_keeps_the_residue_that_the_enzyme_recognises():
    assert (ENZYMES["trypsin"].decoy("ACDEFK"), ENZYMES["asp-n"].decoy("DACEFK")) == ("FEDCAK", "DKFECA")
