"""Bruker .d folders."""

import os
import shutil
import sqlite3
import sys
from contextlib import closing

import pytest

from pepstream.adapters.readers import read_scans
from pepstream.engine.errors import InputError
from tests.adapters.readers.samples import read_until_cut, saved
from tests.support import package, shared


@pytest.fixture
def bruker_run(tmp_path):
    package("timsrust_pyo3")
    copy = tmp_path / "Lauf #1 ü"
    copy.mkdir()
    for name in ("analysis.tdf", "analysis.tdf_bin"):
        shutil.copyfile(shared("formats/bruker/simulated_dda.d") / name, copy / name)
    return copy


def test_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "timsrust_pyo3", None)

    with pytest.raises(InputError, match=r"pip install 'pepstream\[bruker\]'"):
        list(read_scans(shared("formats/bruker/dda_pasef.d")))


def state(folder):
    return {file.name: (file.read_bytes(), file.stat().st_mtime_ns) for file in folder.iterdir()}


def test_bruker_run_in_use_is_refused_untouched(bruker_run):
    with closing(sqlite3.connect(bruker_run / "analysis.tdf", isolation_level=None)) as instrument:
        instrument.executescript("PRAGMA journal_mode = WAL; CREATE TABLE growing (x)")
        before = state(bruker_run)

        with pytest.raises(InputError, match="in use"):
            list(read_scans(bruker_run))
        assert state(bruker_run) == before


def test_bruker_run_with_an_old_journal_is_read_with_a_warning_and_never_written(bruker_run, caplog):
    saved(bruker_run, "left by a crash", "analysis.tdf-wal")
    for file in bruker_run.iterdir():
        os.utime(file, (1e9, 1e9))
    before = state(bruker_run)

    assert len(list(read_scans(bruker_run))) == 3
    assert "old journal" in caplog.text
    assert state(bruker_run) == before


def test_damaged_unsupported_and_cut_bruker_runs_are_told_apart(bruker_run):
    frames = bruker_run / "analysis.tdf_bin"
    frames.write_bytes(frames.read_bytes()[:-20])
    assert "incomplete" in read_until_cut(bruker_run)[1]

    with closing(sqlite3.connect(bruker_run / "analysis.tdf")) as index:
        index.execute("DROP TABLE Frames")
    with pytest.raises(InputError, match="unsupported"):
        list(read_scans(bruker_run))

    saved(bruker_run, "no database at all, but long enough to be taken for one" * 9, "analysis.tdf")
    with pytest.raises(InputError, match="damaged"):
        list(read_scans(bruker_run))


@pytest.mark.parametrize(("run", "warnings"), [("simulated_dia.d", 1), ("simulated_dda.d", 0)])
def test_dia_pasef_is_named_before_its_first_scan(run, warnings, caplog):
    package("timsrust_pyo3")

    next(read_scans(shared(f"formats/bruker/{run}")))

    assert caplog.text.count("is a DIA run") == warnings
