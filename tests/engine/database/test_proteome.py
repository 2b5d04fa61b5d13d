import pytest

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError


def read(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.fasta").write_text(text, encoding="utf-8")
    return Proteome.read(folder / f"{name}.fasta" for name in files)


def test_proteins_and_nucleotides_may_share_a_file(tmp_path):
    proteome = read(tmp_path, both=f">p\nPEPTIDEK\n>n a read\n{'atggccaaa' * 4}\n>short\nATGAAA\n>q\nMKLV\n")
    assert proteome["n:frame+1:1-36"].sequence == "MAK" * 4
    assert proteome["n:frame+1:1-36"].description == "a read"
    assert proteome["short:frame+1:1-6"].sequence == "MK"
    assert (proteome["p"].sequence, proteome["q"].sequence, len(proteome)) == ("PEPTIDEK", "MKLV", 14)


def test_namesakes_are_numbered_and_repeats_dropped(tmp_path, caplog):
    proteome = read(tmp_path, one=">a\nPEPK\n>a\nPEPR\n>a\nPEPR\n>b\nLLLK\n>a\nPEPE\n", contaminants=">b\nLLLK\n")
    assert {name: protein.sequence for name, protein in proteome.items()} == {
        "a": "PEPK",
        "a~2": "PEPR",
        "b": "LLLK",
        "a~3": "PEPE",
    }
    assert [proteome.is_contaminant(name) for name in proteome] == [False, False, True, False]
    assert "share the name a" in caplog.text


def test_a_file_of_decoys_only_is_refused(tmp_path):
    with pytest.raises(InputError, match="no target protein"):
        read(tmp_path, decoys=">DECOY_a\nPEPK\n")
