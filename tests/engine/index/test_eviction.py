import gc
import os
import subprocess
import sys

import pytest

from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.index.cache import open_index
from pepstream.engine.index.eviction import LIMIT_VARIABLE
from pepstream.engine.settings import Settings

INDEX_GB = 5000 * 128 * 8 / 1e9  # for one peptide: all but the directory is negligible


def opened(folder, name):
    return open_index(Proteome([Protein(name, "", "PEPTIDEK")]), Settings(), folder)


def built(folder, name, used_s):
    before = set(folder.iterdir())
    opened(folder, name)
    gc.collect()
    (path,) = set(folder.iterdir()) - before
    os.utime(path, (used_s, used_s))
    return path


def test_the_least_recently_used_goes_first_and_only_as_many_as_needed(tmp_path, monkeypatch):
    monkeypatch.setenv(LIMIT_VARIABLE, str(3.5 * INDEX_GB))
    paths = [built(tmp_path, name, used_s) for used_s, name in enumerate("ABC")]
    opened(tmp_path, "A")
    assert all(path.exists() for path in paths)

    opened(tmp_path, "D")

    assert [path.exists() for path in paths] == [True, False, True]


def test_an_index_stays_while_it_is_mapped_and_other_files_always(tmp_path, monkeypatch):
    path, other = built(tmp_path, "A", 0), tmp_path / "mine.index"
    other.write_text("not pepstream's")
    index = opened(tmp_path, "A")
    for each in (path, other):
        os.utime(each, (0, 0))
    monkeypatch.setenv(LIMIT_VARIABLE, "0")

    opened(tmp_path, "B")
    assert path.exists()

    del index
    gc.collect()
    opened(tmp_path, "B")
    assert (path.exists(), other.exists()) == (False, True)


def test_another_process_leaves_a_mapped_index_alone(tmp_path, monkeypatch):
    used, unused = built(tmp_path, "A", 0), built(tmp_path, "B", 0)
    index = opened(tmp_path, "A")
    os.utime(used, (0, 0))
    monkeypatch.setenv(LIMIT_VARIABLE, "0")
    script = "import pathlib, sys; from pepstream.engine.index.eviction import evict; evict(pathlib.Path(sys.argv[1]))"

    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)

    assert (used.exists(), unused.exists(), len(index.entries)) == (True, False, 1)


@pytest.mark.parametrize("limit", ["10GB", "-1", "nan"])
def test_a_limit_that_is_no_size_is_refused(limit, tmp_path, monkeypatch):
    monkeypatch.setenv(LIMIT_VARIABLE, limit)

    with pytest.raises(InputError, match=f"{LIMIT_VARIABLE} is '{limit}'"):
        opened(tmp_path, "A")
