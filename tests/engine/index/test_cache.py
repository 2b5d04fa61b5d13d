import subprocess
import sys

import numpy as np
import pytest

from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.index import build, cache
from pepstream.engine.index.cache import open_index
from pepstream.engine.index.entries import LENGTH_MASK, LENGTH_SHIFT, REPEAT_SHIFT, START_MASK
from pepstream.engine.settings import Settings
from tests.engine.search.slow import random_proteome

PROTEOME = random_proteome(np.random.default_rng(0))


def builds(folder, proteome=PROTEOME, **settings):
    steps = []
    open_index(proteome, Settings.parse(settings), folder, lambda done, total: steps.append((done, total)))
    assert not steps or (steps == sorted(steps) and steps[-1][0] == steps[-1][1])
    return bool(steps)


@pytest.mark.parametrize("enzyme", ["trypsin", "semi-trypsin", "none", "asp-n", "chymotrypsin"])
def test_the_index_holds_each_occurrence_and_marks_the_repeats(enzyme, tmp_path):
    settings = Settings.parse({"enzyme": enzyme, "length": "5-20"})
    expected = [
        protein.sequence[start:end]
        for protein in PROTEOME.values()
        for start, end in settings.enzyme.digest(protein.sequence, 2, (5, 20))
    ]

    index = open_index(PROTEOME, settings, tmp_path)

    text = index.text.tobytes().decode()
    found = [text[entry & START_MASK :][: entry >> LENGTH_SHIFT & LENGTH_MASK] for entry in index.entries.tolist()]
    firsts = [peptide for peptide, entry in zip(found, index.entries, strict=True) if not entry >> REPEAT_SHIFT & 1]
    assert sorted(found) == sorted(expected)
    assert sorted(each.replace("I", "L") for each in firsts) == sorted({each.replace("I", "L") for each in expected})


def test_it_is_built_again_only_for_other_proteins_or_another_digest(tmp_path):
    other = Proteome([*PROTEOME.values(), Protein("new", "", "PEPTIDEK")])

    assert builds(tmp_path)
    assert not builds(tmp_path, random_proteome(np.random.default_rng(0)))
    assert not builds(tmp_path, precursor_tol="5ppm", fragment_bin=1.0005, fdr=0.05)
    assert builds(tmp_path, other)
    assert builds(tmp_path, missed_cleavages=1)
    assert builds(tmp_path, fixed_mod="none")
    assert builds(tmp_path, variable_mod="Phospho:STY")


def test_building_in_pieces_gives_the_same_index(tmp_path, monkeypatch):
    settings = Settings.parse({"enzyme": "none"})
    whole = open_index(PROTEOME, settings, tmp_path / "whole")
    monkeypatch.setattr(build, "PIECE_ENTRIES", 100)

    pieces = open_index(PROTEOME, settings, tmp_path / "pieces")

    assert np.array_equal(pieces.entries, whole.entries)
    assert np.array_equal(pieces.directory, whole.directory)


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-999], lambda data: b"\xff" * 64 + data[64:]])
def test_a_damaged_file_is_named_and_built_again(damage, tmp_path, caplog):
    builds(tmp_path)
    (path,) = tmp_path.iterdir()
    sound = path.read_bytes()
    path.write_bytes(damage(sound))

    assert builds(tmp_path)
    assert path.read_bytes() == sound
    assert f"{path} is damaged" in caplog.text


def test_a_killed_build_leaves_no_index_and_is_cleared_away(tmp_path):
    script = f"""
import os, pathlib
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.index.cache import open_index
from pepstream.engine.settings import Settings
proteome = Proteome([Protein("P", "", "PEPTIDEKAAAAAAAAAR")])
open_index(proteome, Settings(), pathlib.Path({str(tmp_path)!r}), lambda done, total: done and os.kill(os.getpid(), 9))
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode != 0
    assert [path.name.split("-")[0] for path in tmp_path.iterdir()] == ["building"]

    assert builds(tmp_path)
    assert [path.suffix for path in tmp_path.iterdir()] == [".index"]


def test_a_space_too_large_for_memory_is_refused_with_advice_before_the_build(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_available_memory_bytes", lambda: 10_000)

    with pytest.raises(InputError, match=r"peptides needs .* of memory.*--enzyme"):
        builds(tmp_path, enzyme="none")

    assert not list(tmp_path.iterdir())


def test_a_cache_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()

    with pytest.raises(InputError, match=r"cannot keep the index in .*file.*--cache-dir"):
        builds(tmp_path / "file" / "cache")


def test_a_database_without_a_peptide_is_refused(tmp_path):
    with pytest.raises(InputError, match="no peptide"):
        builds(tmp_path, Proteome([Protein("P", "", "AKR")]))
