import random

import pytest

from pepstream.engine.database.decoys import find_decoys
from pepstream.engine.database.fasta import read_fasta
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from tests.support import shared

RNG = random.Random(1)
NAMES = ["sp|P04618|REV_HV1H2", "sp|P09155|RND_ECOLI", "REV_SIVM1", "rev_protein", "Random_coil"]
NAMES += [f"sp|P{i:05}|PR{i}_ECOLI" for i in range(20)]
SEQUENCES = ["M" + "".join(RNG.choices("ACDEFGHIKLNPQRSTVWY", k=40)) for _ in NAMES]
MAKERS = {"reversed": lambda s: s[::-1], "shuffled": lambda s: "M" + "".join(RNG.sample(s[1:], 40))}


def test_targets_that_are_named_like_decoys_are_kept():
    assert find_decoys(NAMES, SEQUENCES) == set()
    assert find_decoys([f"sp|X{i}|REV_HV1B{i}" for i in range(8)], SEQUENCES[:8]) == set()
    assert len(Proteome.read([shared("cases/faults/targets-named-rev/rev.fasta")])) == 8


@pytest.mark.parametrize("maker", MAKERS)
@pytest.mark.parametrize("marked", ["DECOY_{}", "rev_{}", "REV__{}", "XXX_{}", "{}_REVERSED", "FAKE-{}", "{}.r"])
def test_decoys_are_found_beside_such_targets_whatever_their_mark(marked, maker):
    names, sequences = [*NAMES, *map(marked.format, NAMES)], [*SEQUENCES, *map(MAKERS[maker], SEQUENCES)]

    assert find_decoys(names, sequences) == set(range(25, 50))


def test_reversed_entries_are_found_without_a_mark():
    names, sequences = [f"e{i}" for i in range(25)] + NAMES, [each[::-1] for each in SEQUENCES] + SEQUENCES

    assert find_decoys(names, sequences) == set(range(25))


def test_the_setting_overrules_and_what_is_left_out_is_named(tmp_path, caplog):
    caplog.set_level("INFO", "pepstream")
    (path := tmp_path / "a.fasta").write_text(">DECOY_a\nPEPK\n>b\n>my_c\nMEK\n>my_c\nMEK\n")

    assert list(Proteome.read([path], "none")) == ["DECOY_a", "b", "my_c"]
    assert "no sequence stands under b" in caplog.text and "searched once: my_c" in caplog.text
    assert list(Proteome.read([path], "my_")) == ["DECOY_a", "b"]
    assert "left out 2 decoy entries (my_c, my_c)" in caplog.text


def test_a_header_glued_to_a_sequence_starts_an_entry(caplog):
    proteome = Proteome.read([shared("cases/faults/glued-header/joined.fasta")])

    assert [each.sequence[-8:] for each in proteome.values()] == ["DLGEEHFK", "HGQEVLIR"]
    assert "line 3" in caplog.text


@pytest.mark.parametrize(
    "text", ["second protein", "heavy chain", "Fragment", "Met Lys Trp", "HOMO SAPIENS", "isoform"]
)
def test_text_is_never_digested(tmp_path, text):
    (path := tmp_path / "a.fasta").write_text(f">a\nMKWVTFISLL\n{text}\nMGLSDGEWQQ\n")

    with pytest.raises(InputError, match=r"line 3: .* is text"):
        list(read_fasta(path))


def test_a_header_that_runs_on_to_the_next_line_is_refused(tmp_path):
    (path := tmp_path / "a.fasta").write_text(">a immunoglobulin\nheavy chain\nMKWVTFISLL\n")

    with pytest.raises(InputError, match=r"line 2: .* is text"):
        list(read_fasta(path))
