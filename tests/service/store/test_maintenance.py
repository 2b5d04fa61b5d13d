import contextlib
import functools
import queue
import shutil
import sqlite3
import subprocess
import time
from dataclasses import replace

import numpy as np
import pytest

from pepstream.engine.errors import InputError
from pepstream.service.cli.main import main
from pepstream.service.exports.formats import FORMATS
from pepstream.service.project.stored import export
from pepstream.service.store import maintenance
from pepstream.service.store.database import connection
from pepstream.service.store.reader import PeaksRemoved, Store
from pepstream.service.store.steps import Steps
from pepstream.service.store.writer import Writer
from pepstream.service.web.report import report_html
from tests.service.store import synthetic
from tests.service.store.synthetic import plain
from tests.service.web.stored import report_tables


def noisy(seq):
    """A scan of about 20 kB that does not compress."""
    result, rng = synthetic.result(seq), np.random.default_rng(seq)
    result.scan = replace(result.scan, mz=np.sort(rng.uniform(100, 2000, 2000)), intensity=rng.random(2000, np.float32))
    return result


def write_noisy(writer, name, scans):
    synthetic.open_run(writer, name)
    for seq in range(1, scans + 1):
        writer.add_result(name, noisy(seq))
    synthetic.write_run(writer, name, scans)  # closes it


@pytest.fixture
def store(tmp_path):
    with Writer(tmp_path) as writer:
        for name in ("old", "older", "new"):
            write_noisy(writer, name, 80)
        synthetic.write_run(writer, "open", 10, closed=False)
    with connection(writer.path) as db:
        for name, days in (("old", 40), ("older", 400)):
            db.execute("UPDATE runs SET closed_at = ? WHERE name = ?", (time.time() - days * 86_400, name))
    return Store(tmp_path)


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", tmp_path]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk is not permitted")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def runs(store, *arguments):
    return main(["runs", *arguments, "--data-dir", str(store.path.parent)])


def test_a_run_sheds_its_peaks_and_keeps_its_results(store, capsys):
    results, size = plain(list(store.results("old", peaks=False))), store.path.stat().st_size

    assert runs(store, "shed-peaks", "old") == runs(store, "check") == runs(store) == 0

    assert "closed, no peaks" in capsys.readouterr().out
    assert store.path.stat().st_size < 0.75 * size
    assert plain(list(store.results("old", peaks=False))) == results
    assert plain(store.result("new", 7)) == plain(noisy(7))
    for read in (lambda: list(store.results("old")), lambda: store.result("old", 7)):
        with pytest.raises(PeaksRemoved, match="peaks of run 'old' were removed"):
            read()
    assert runs(store, "shed-peaks", "open") == 2


def test_exports_and_the_report_say_that_the_peaks_were_removed(store, tmp_path):
    before = export(store, "old", "tsv", tmp_path / "before")[0].read_text()
    maintenance.shed_peaks(store, ["old"])

    without_peaks = [name for name in FORMATS if name != "library"]
    files = {name: export(store, "old", name, tmp_path / "after")[0].read_text() for name in without_peaks}

    assert files["tsv"] == before
    with pytest.raises(InputError, match="library is made of peaks"):
        export(store, "old", "library", tmp_path / "after")
    assert "peaks were removed" in files["mzqc"]
    assert "number of MS2 spectra" in files["mzqc"]
    assert "number of empty" not in files["mzqc"]
    assert "peaks of this run were removed" in report_tables(report_html(store, "old"))["run"]["notes"][-1]


def test_a_run_without_peaks_can_go_on(store):
    maintenance.shed_peaks(store, ["old"])
    with Writer(store.path.parent) as writer:
        synthetic.write_run(writer, "old", 200)

    assert store.run("old").peaks_removed
    assert [result.seq for result in store.results("old", peaks=False)] == list(range(1, 201))


@pytest.mark.parametrize(
    ("days", "done"),
    [
        ((0, 0), ([], [])),
        ((30, 0), (["old", "older"], [])),
        ((30, 365), (["old"], ["older"])),
        ((0, 30), ([], ["old", "older"])),
    ],
)
def test_retention_beside_a_service(store, days, done):
    with Writer(store.path.parent):
        assert maintenance.apply_retention(store, *days) == done
        assert maintenance.apply_retention(store, *days) == ([], [])

    assert [run.name for run in store.runs() if run.peaks_removed] == done[0]
    assert {run.name for run in store.runs()} == {"old", "older", "new", "open"} - set(done[1])


def test_work_that_was_cut_short_is_listed_and_finished_later(store, monkeypatch):
    size = store.path.stat().st_size
    with monkeypatch.context() as patch:
        patch.setattr(Steps, "shrink", lambda _: 1 / 0)
        for work, run in ((maintenance.prune, "older"), (maintenance.shed_peaks, "old")):
            with pytest.raises(ZeroDivisionError):
                work(store, [run])

    assert store.run("older").pruning
    with pytest.raises(InputError, match="is partly deleted"):
        store.psms("older")
    with Writer(store.path.parent) as writer:
        synthetic.open_run(writer, "older")
    assert "being pruned" in writer.failed["older"]

    assert maintenance.apply_retention(store, 0, 0) == ([], ["older"])
    assert store.find("older") is None
    assert store.path.stat().st_size < size / 2


def test_pruning_frees_a_disk_that_another_program_filled(small_disk):
    with Writer(small_disk) as writer:
        for name in ("first", "second"):
            write_noisy(writer, name, 200)
    with contextlib.suppress(OSError), (small_disk / "other").open("wb", buffering=0) as file:
        while True:
            file.write(bytes(4096))

    assert runs(Store(small_disk), "prune", "first") == 0

    assert [run.name for run in Store(small_disk).runs()] == ["second"]
    assert shutil.disk_usage(small_disk).free > 3_500_000
    maintenance.check(Store(small_disk))


def test_pruning_lets_a_service_that_filled_the_disk_go_on(small_disk):
    faults = queue.Queue()
    with Writer(small_disk, faults.put) as writer:
        write_noisy(writer, "first", 700)
        synthetic.open_run(writer, "live")
        for seq in range(1, 701):
            writer.add_result("live", noisy(seq))
        done = writer.flush()
        assert "disk is full" in faults.get(timeout=60)

        maintenance.prune(Store(small_disk), ["first"])
        done.result(60)

    assert [(run.name, run.scans) for run in Store(small_disk).runs()] == [("live", 700)]
    maintenance.check(Store(small_disk))


def test_pruning_takes_smaller_steps_when_the_log_cannot_grow(store, monkeypatch):
    class Cramped(sqlite3.Connection):
        def executescript(self, script):
            if "vacuum" in script and int(script.split("(")[1][:-1]) > 20:
                error = sqlite3.OperationalError("database or disk is full")
                error.sqlite_errorcode = sqlite3.SQLITE_FULL
                raise error
            return super().executescript(script)

    size = store.path.stat().st_size
    monkeypatch.setattr(sqlite3, "connect", functools.partial(sqlite3.connect, factory=Cramped))

    maintenance.prune(store, ["old"])

    assert store.find("old") is None
    assert store.path.stat().st_size < 0.75 * size
