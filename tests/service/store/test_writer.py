import dataclasses
import os
import queue
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import textwrap
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

from pepstream.service.store import maintenance
from pepstream.service.store.closing import close_run
from pepstream.service.store.database import STORE_FILE, StoreError, claim
from pepstream.service.store.reader import Store
from pepstream.service.store.schema import VERSION
from pepstream.service.store.writer import Writer
from tests.service.store import synthetic
from tests.service.store.synthetic import plain
from tests.serving import wait_until
from tests.support import ROOT

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits, users or signals")
PATIENCE_S = 120


@contextmanager
def child(folder, code):
    """Another process, with `folder` as its working directory and the names of this file."""
    program = f"from {__name__} import *\n{textwrap.dedent(code)}"
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    with subprocess.Popen(
        [sys.executable, "-c", program], cwd=folder, env=environment, stdout=-1, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def public_folder():
    """Other users are not let into pytest's own."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def stored_run(folder, scans=60):
    with Writer(folder) as writer:
        synthetic.write_run(writer, "run", scans)
    return folder / STORE_FILE


def test_a_scan_sent_twice_is_stored_and_counted_once(tmp_path):
    for seqs in ([1, 3, 2, 3], [2, 3, 4, 4]):  # the second is a resend after a restart
        with Writer(tmp_path) as writer:
            synthetic.open_run(writer, "run")
            for seq in seqs:
                writer.add_result("run", synthetic.result(seq), [synthetic.decision(seq)])

    store = Store(tmp_path)
    run = store.run("run")
    assert plain(list(store.results("run"))) == plain([synthetic.result(seq) for seq in (1, 2, 3, 4)])
    assert (run.stored, run.scans, run.ms2, run.identified, len(store.decisions("run"))) == (4, 4, 3, 2, 4)


def test_runs_that_are_written_at_once_stay_apart_whatever_their_names(tmp_path):
    names = ["../../up", "a'; DROP TABLE runs; --", "=1+1", "név\0nul", "név", "A", "a"]
    with Writer(tmp_path / "data") as writer:
        for name in names:
            synthetic.open_run(writer, name)
        for seq in range(1, len(names) + 1):
            for name in names[seq - 1 :]:
                writer.add_result(name, synthetic.result(seq))

    assert [(run.name, run.scans) for run in Store(tmp_path / "data").runs()] == list(
        zip(names, range(1, 8), strict=True)
    )
    assert {path.name for path in tmp_path.rglob("*")} == {"data", STORE_FILE, "writer.lock", "reserve"}


def test_scans_reach_the_disk_without_being_asked_for(tmp_path):
    with Writer(tmp_path) as writer:
        synthetic.open_run(writer, "run")
        writer.add_result("run", synthetic.result(1))

        assert wait_until(lambda: writer.pending_bytes == 0)
        assert Store(tmp_path).run("run").scans == 1


def test_commits_wait_for_the_disk(tmp_path):
    with Writer(tmp_path) as writer:
        pragmas = [writer._db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("journal_mode", "synchronous")]

    assert pragmas == ["wal", 2]  # FULL: the log is synced at every commit


def test_opening_a_closed_run_again_drops_its_final_pass_but_not_its_marks(tmp_path):
    stored_run(tmp_path)
    store = Store(tmp_path)
    store.set_mark("run", 3, "yes")

    with Writer(tmp_path) as writer:
        synthetic.open_run(writer, "run", instrument="another")

    run = store.run("run")
    assert (run.closed, run.accepted, run.instrument, run.scans) == (False, None, None, 60)
    assert (store.verdicts("run"), store.peptides("run"), store.document("run", "summary")) == ({}, [], None)
    assert store.marks("run") == {3: "yes"}


def test_a_finding_may_follow_the_close_and_even_the_pruning(tmp_path):
    with Writer(tmp_path) as writer:
        for name in ("kept", "pruned"):
            synthetic.write_run(writer, name, 10)
        maintenance.prune(Store(tmp_path), ["pruned"])
        for name in ("kept", "pruned"):
            writer.add_finding(name, 9, {"kind": "homologue"})
        writer.flush().result(PATIENCE_S)

    assert Store(tmp_path).findings("kept")[-1] == {"seq": 9, "kind": "homologue"}


def test_odd_values_do_not_hold_up_the_store(tmp_path):
    odd = synthetic.result(3)
    odd.scan = dataclasses.replace(odd.scan, number=2**64 - 1, id="half \udcff a letter", rt_s=np.float32(1.5))
    with Writer(tmp_path) as writer:
        synthetic.open_run(writer, "run", metadata={"sample": 7, "raw": b"\xff", "nested": {b"key": 1}})
        writer.add_result("run", odd)
        writer.flush().result(PATIENCE_S)

    scan = Store(tmp_path).result("run", 3).scan
    assert (scan.id, scan.rt_s) == ("half ? a letter", 1.5)
    assert Store(tmp_path).run("run").sample == "7"


@pytest.mark.parametrize(
    "spoil",
    [
        lambda writer: writer.add_decisions("bad", [dataclasses.replace(synthetic.decision(9), protein=("a", "b"))]),
        lambda writer: writer.add_decisions("bad", [dataclasses.replace(synthetic.decision(9), n=None)]),
        lambda writer: writer.add_decisions("bad", [dataclasses.replace(synthetic.decision(9), notches=("x",))]),
        lambda writer: writer.add_result("bad", dataclasses.replace(synthetic.result(9), scan=None)),
    ],
)
def test_a_bad_row_fails_its_own_run_alone_until_that_is_opened_again(tmp_path, spoil):
    with Writer(tmp_path) as writer:
        for name in ("bad", "good"):
            synthetic.open_run(writer, name)
        spoil(writer)
        for seq in (1, 2):
            for name in ("bad", "good"):
                writer.add_result(name, synthetic.result(seq))
                writer.put(name, "acknowledged", seq)
            writer.flush().result(PATIENCE_S)
            assert (list(writer.failed), writer.fault, writer.pending_bytes) == (["bad"], None, 0)
        store = Store(tmp_path)
        assert [(run.scans, store.document(run.name, "acknowledged")) for run in store.runs()] == [(0, None), (2, 2)]

        synthetic.open_run(writer, "bad")
        writer.add_result("bad", synthetic.result(3))
        writer.flush().result(PATIENCE_S)
        assert (writer.failed, store.run("bad").scans, len(store.proteins("bad"))) == ({}, 1, 2)


def test_a_run_that_is_deleted_under_the_writer_fails_alone(tmp_path):
    with Writer(tmp_path) as writer:
        for name in ("gone", "good"):
            synthetic.write_run(writer, name, 1, closed=False)
        with closing(sqlite3.connect(writer.path)) as db, db:
            db.execute("DELETE FROM runs WHERE name = 'gone'")
        for name in ("gone", "good"):
            writer.add_result(name, synthetic.result(2))
        writer.flush().result(PATIENCE_S)

        assert "was deleted" in writer.failed["gone"]
        assert Store(tmp_path).run("good").scans == 2


def test_a_replaced_writer_of_a_claimed_folder_stores_nothing_twice(tmp_path):
    with closing(claim(tmp_path)):
        for _ in range(2):
            with Writer(tmp_path, claimed=True) as writer:
                synthetic.open_run(writer, "run")
                writer.add_decisions("run", [synthetic.decision(1)])
                writer.add_finding("run", 5, {"kind": "homologue"})
                for at in (10.0, 20.0):
                    writer.add_alert("run", {"kind": "spray-lost"}, at)
        with pytest.raises(StoreError, match="already writing"):
            Writer(tmp_path)

    store = Store(tmp_path)
    assert [alert["at"] for alert in store.alerts("run")] == [10, 20]
    assert len(store.findings("run")) == len(store.decisions("run")) == 1


def test_a_run_is_closed_whole_or_not_at_all_and_reopening_forgets_what_the_close_attached(tmp_path):
    with Writer(tmp_path) as writer:
        _, report = synthetic.write_run(writer, "other", 20)
        synthetic.write_run(writer, "run", 20, closed=False)
        store, seqs = Store(tmp_path), list(Store(tmp_path).verdicts("other"))
        store.put_attachment("run", "checkpoint", b"state")
        for name, attached in (("absent", b""), ("run", ("not", "bytes"))):
            with pytest.raises(StoreError):
                close_run(tmp_path, name, seqs, report, {}, {}, {"carry-over": attached})
        assert (store.run("run").closed, store.verdicts("run")) == (False, {})

        close_run(tmp_path, "run", seqs, report, {}, {}, {"carry-over": b"ions"})
        store.put_attachment("run", "later", b"more")
        kinds = ("checkpoint", "carry-over", "later")
        assert [store.attachment("run", kind) for kind in kinds] == [b"state", b"ions", b"more"]
        synthetic.open_run(writer, "run")

    assert [store.attachment("run", kind) for kind in kinds] == [b"state", None, None]


def test_an_idle_writer_checkpoints_what_other_connections_wrote(tmp_path):
    with Writer(tmp_path) as writer:
        synthetic.write_run(writer, "run", 5)
        Store(tmp_path).put_attachment("run", "large", bytes(1_000_000))

        assert wait_until(lambda: (tmp_path / f"{STORE_FILE}-wal").stat().st_size == 0)
        assert writer.path.stat().st_size > 1_000_000


def test_the_store_is_used_without_numba(tmp_path):
    code = "import sys; from pepstream.service.store import closing, maintenance, reader, writer"

    assert subprocess.run([sys.executable, "-c", f"{code}; sys.exit('numba' in sys.modules)"]).returncode == 0


def test_a_full_disk_acknowledges_nothing_until_there_is_space_again(tmp_path):
    faults = queue.Queue()
    with Writer(tmp_path, faults.put) as writer:
        synthetic.open_run(writer, "run")
        writer.flush().result(PATIENCE_S)
        writer._db.execute("PRAGMA max_page_count = 1")  # SQLite then fails as on a full disk
        for seq in range(1, 201):
            writer.add_result("run", synthetic.result(seq, peaks=3000), [synthetic.decision(seq)])
        done = writer.flush()

        assert "disk is full: free some space" in faults.get(timeout=PATIENCE_S)
        assert not done.done()
        assert writer.pending_bytes > 0
        assert Store(tmp_path).run("run").scans < 200

        writer._db.execute("PRAGMA max_page_count = 1000000")
        done.result(PATIENCE_S)
        assert (faults.get(timeout=PATIENCE_S), writer.fault, writer.pending_bytes) == (None, None, 0)

    store = Store(tmp_path)
    assert [result.seq for result in store.results("run")] == list(range(1, 201))
    assert (store.run("run").scans, len(store.decisions("run"))) == (200, 200)


@posix
def test_the_writer_recovers_when_the_system_refuses_writes_for_a_while(tmp_path):
    code = """
        import resource
        faults = queue.Queue()
        with Writer(Path(), faults.put) as writer:
            synthetic.open_run(writer, "run")
            resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, resource.RLIM_INFINITY))
            for seq in range(1, 101):
                writer.add_result("run", synthetic.result(seq, peaks=2000))
            done = writer.flush()
            print(faults.get(), done.done())
            resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
            done.result()
    """
    with child(tmp_path, code) as process:
        assert process.communicate(timeout=PATIENCE_S)[0].endswith("is not full False\n")

    assert Store(tmp_path).run("run").scans == 100
    maintenance.check(Store(tmp_path))


def test_closing_the_writer_on_a_full_disk_fails_whoever_waits(tmp_path):
    with Writer(tmp_path) as writer:
        writer._db.execute("PRAGMA max_page_count = 1")
        synthetic.open_run(writer, "run")
        writer.add_result("run", synthetic.result(1, peaks=10_000))
        done = writer.flush()

    with pytest.raises(StoreError, match="disk is full"):
        done.result(0)


@posix
def test_nothing_is_acknowledged_into_a_store_that_was_deleted(tmp_path):
    faults = queue.Queue()
    with Writer(tmp_path / "data", faults.put) as writer:
        shutil.rmtree(tmp_path / "data")
        synthetic.open_run(writer, "run")
        done = writer.flush()

        assert "was deleted or replaced" in faults.get(timeout=PATIENCE_S)
        assert not done.done()


@posix
def test_a_read_only_folder_is_refused_for_writing_and_can_still_be_read(public_folder):
    stored_run(public_folder)
    for path in (*public_folder.iterdir(), public_folder):
        path.chmod(0o555)
    code = """
        if os.geteuid() == 0:  # root may write anywhere
            import importlib.metadata
            importlib.metadata.version("pepstream")  # it imports late, from where the next user may not read
            os.setuid(65534)
        print(Store(Path()).psms("run").total)
        for attempt in (lambda: Writer(Path()), lambda: Store(Path()).set_mark("run", 3, "no")):
            try:
                attempt()
            except StoreError as error:
                print(error)
    """
    with child(public_folder, code) as process:
        total, *refusals = process.communicate(timeout=PATIENCE_S)[0].splitlines()

    assert total == "48"
    assert ["are not read-only" in refusal for refusal in refusals] == [True, True]


@posix
def test_what_was_acknowledged_survives_a_kill_and_the_lock_does_not(tmp_path):
    code = """
        writer = Writer(Path())
        synthetic.open_run(writer, "run")
        for seq in range(1, 10**6):
            writer.add_result("run", synthetic.result(seq, peaks=500), [synthetic.decision(seq)])
            if seq % 7 == 0:
                writer.flush().add_done_callback(lambda _, seq=seq: os.write(1, b"%d\\n" % seq))
    """
    with child(tmp_path, code) as process:
        while int(process.stdout.readline()) < 700:
            pass
        with pytest.raises(StoreError, match="another pepstream is already writing to"):
            Writer(tmp_path)
        process.kill()
        acknowledged = int([700, *process.stdout][-1])

    with Writer(tmp_path):
        store = Store(tmp_path)
        run = store.run("run")
    assert run.stored == run.scans == run.last_decision >= acknowledged
    assert [result.scan.mz.size for result in store.results("run")] == [500] * run.scans


def test_one_folder_takes_one_writer_at_a_time(tmp_path):
    with Writer(tmp_path), pytest.raises(StoreError, match="give this one another --data-dir"):
        Writer(tmp_path)
    Writer(tmp_path).close()


@pytest.mark.parametrize("opener", [Writer, Store])
@pytest.mark.parametrize("crashed", [False, True])
def test_a_store_from_a_newer_release_is_refused_untouched(tmp_path, opener, crashed):
    folder = tmp_path / "copy"
    with closing(sqlite3.connect(stored_run(tmp_path / "data"))) as db:
        db.execute(f"PRAGMA user_version = {VERSION + 1}")
        if not crashed:  # or else the new version stands only in the log
            db.close()
        shutil.copytree(tmp_path / "data", folder, ignore=shutil.ignore_patterns("*.lock", "*-shm"))
    before = contents(folder)

    with pytest.raises(StoreError, match=r"written by a newer pepstream .*: upgrade"):
        opener(folder)

    after = contents(folder)
    if crashed:
        del after[f"{STORE_FILE}-shm"]  # SQLite's index of the log, which holds no data
    assert after == before


@pytest.mark.parametrize("opener", [Writer, Store])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: b"not a database " * 99,
        lambda data: data[: len(data) // 2],
        lambda data: data.replace(b"TABLE peaks", b"\xff\xfeBLE peaks"),
    ],
)
def test_a_damaged_store_is_refused_untouched(tmp_path, opener, spoil):
    path = stored_run(tmp_path)
    path.write_bytes(spoil(path.read_bytes()))
    before = contents(tmp_path)

    with pytest.raises(StoreError, match=r"runs.sqlite is damaged .*: restore a backup"):
        opener(tmp_path)
    assert contents(tmp_path) == before


def test_damage_deep_in_the_file_is_reported_when_it_is_reached(tmp_path):
    path = stored_run(tmp_path, 600)
    data = path.read_bytes()
    path.write_bytes(data[: len(data) // 2].ljust(len(data), b"\xff"))

    with pytest.raises(StoreError, match="is damaged"):
        list(Store(tmp_path).results("run"))
    with pytest.raises(StoreError, match="is damaged"):
        maintenance.check(Store(tmp_path))
    with pytest.raises(StoreError, match=r"is damaged .*no backup was made"):
        maintenance.back_up(Store(tmp_path), tmp_path / "backup")
    assert not list((tmp_path / "backup").iterdir())


@pytest.mark.parametrize(
    "damage", ["UPDATE runs SET header = '{'", "UPDATE details SET details = x'c1'", "DELETE FROM peaks WHERE seq = 7"]
)
def test_damage_that_sqlite_cannot_see_is_reported_too(tmp_path, damage):
    with closing(sqlite3.connect(stored_run(tmp_path))) as db, db:
        db.execute(damage)

    with pytest.raises(StoreError, match=r"is damaged .*: restore a backup"):
        maintenance.check(Store(tmp_path))


def test_another_programs_database_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / STORE_FILE)) as db:
        db.execute("CREATE TABLE runs (theirs)")

    with pytest.raises(StoreError, match="another program's database"):
        Writer(tmp_path)


def test_a_data_folder_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "file").touch()

    with pytest.raises(StoreError, match=r"cannot make the data folder .*: a file has that name"):
        Writer(tmp_path / "file")
