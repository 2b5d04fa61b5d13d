import gzip

import pytest

from pepstream.engine.database.fasta import read_fasta
from pepstream.engine.errors import InputError
from pepstream.engine.text.files import CHUNK_BYTES, CutOff
from tests.support import shared

CLEAN = ">sp|P1|A Protéine, 5'->3'\nMKWVT\nFIS*U\n>P2\nPEPTIDEK\n"
ENTRIES = [("sp|P1|A Protéine, 5'->3'", "MKWVTFIS*U"), ("P2", "PEPTIDEK")]


def entries(tmp_path, content):
    (tmp_path / "db").write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(read_fasta(tmp_path / "db"))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r").encode("cp1252"),
        gzip.compress(CLEAN.encode("utf-8-sig"), mtime=0),
        "My proteins\n; a comment\n\n" + CLEAN.replace("\n", " \n\n"),
        CLEAN.replace("MKWVT", "  1 mk-w.v t 60"),
        CLEAN.replace(">P2", "  > P2"),
        CLEAN.replace("\n>P2", ">P2").rstrip(),  # as `cat` joins two files
        CLEAN.replace("\n", ";;\n"),
        CLEAN.replace(">sp", '">sp').replace("3'", "3'\""),
        CLEAN.replace("\nFIS", "\n; a comment with a > in it\nFIS"),
        CLEAN.replace("3'", "3'\x01gi|2|the same sequence"),
    ],
    ids=range(12),
)
def test_untidy_file_gives_the_clean_ones_entries(tmp_path, content):
    assert entries(tmp_path, content) == ENTRIES


def test_entries_are_whole_wherever_a_chunk_ends(tmp_path):
    for shift in range(12):
        long = "A" * (CHUNK_BYTES - 12 + shift)

        assert entries(tmp_path, f">a\n{long}\n>b c\nK\nR\n") == [("a", long), ("b c", "KR")]


def test_peff_annotations_give_way_to_the_proteins_name():
    found = list(read_fasta(shared("formats/fasta/two_databases.peff")))

    assert all("\\" not in header and len(header.split()) > 1 for header, _ in found)


def test_pir_title_line_is_not_taken_for_residues(tmp_path):
    assert entries(tmp_path, ">P1;CRAB\nalpha crystallin\nMDIT*\n") == [("P1;CRAB", "MDIT*")]


def test_stray_character_names_its_line(tmp_path):
    with pytest.raises(InputError, match=r"db: line 5: '\[' in 'PEP\[\+80\]K' is not a residue"):
        entries(tmp_path, CLEAN.replace("PEPTIDEK", "PEP[+80]K"))


@pytest.mark.parametrize(
    "content", [CLEAN + ">P3 cut he", gzip.compress(CLEAN.encode(), mtime=0)[:-12]], ids=["plain", "gzip"]
)
def test_cut_database_is_refused(tmp_path, content):
    with pytest.raises(CutOff, match="incomplete"):
        entries(tmp_path, content)


def test_file_without_a_header_is_not_fasta(tmp_path):
    with pytest.raises(InputError, match="not a FASTA file"):
        entries(tmp_path, "BEGIN IONS\nEND IONS\n")


def test_text_above_the_first_header_gets_one_warning(tmp_path, caplog):
    assert entries(tmp_path, "a title\n" * 500 + CLEAN) == ENTRIES
    assert caplog.messages == ["db: text above the first header is skipped (lines: 500)"]
