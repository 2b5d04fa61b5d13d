import pytest

from pepstream.engine.database.translate import LONGEST_READ, Locus, is_nucleotide, loci, six_frames, strand_of


def test_a_read_gives_six_frames_without_their_partial_codons():
    assert dict(six_frames("r", "AUGGCCTAANAC")) == {
        "r:frame+1:1-12": "MA*X",
        "r:frame+2:2-10": "WPX",
        "r:frame+3:3-11": "GLX",
        "r:frame-1:1-12": "XLGH",
        "r:frame-2:3-11": "X*A",
        "r:frame-3:2-10": "XRP",
    }


@pytest.mark.parametrize("bases", ["", "A", "AC"])
def test_a_record_without_a_codon_gives_nothing(bases):
    assert list(six_frames("r", bases)) == []


def test_a_genome_is_cut_at_its_stops():
    entries = dict(six_frames("g", "TAA" * LONGEST_READ + "ATGGCCAAATTTGGGCCC" + "TAG" + "ATGGCC"))
    name = f"g:orf+1:{3 * LONGEST_READ + 1}-{3 * LONGEST_READ + 18}"
    assert {each: sequence for each, sequence in entries.items() if "+1" in each} == {name: "MAKFGP"}
    assert strand_of(name) == name


def test_positions_on_the_reverse_strand_count_along_the_given_one():
    assert loci("r:frame-2:3-20", "GAIKAL", "AL") == [Locus("r", -2, 12, 17), Locus("r", -2, 3, 8)]
    assert loci("sp|P1|A_HUMAN", "GAIKAL", "AL") == []


@pytest.mark.parametrize("protein", ["GATTACA", "MGCCGCGSCGGCGGGCGGCGGGCGGGCGGGCGSCTTCRCY", "ACGT" * 20 + "L"])
def test_a_protein_of_base_letters_is_not_taken_for_nucleotides(protein):
    assert not is_nucleotide(protein)


def test_a_masked_start_does_not_hide_nucleotides():
    assert is_nucleotide("N" * 500_000 + "ACGTRY" + "ACGT" * 20)
