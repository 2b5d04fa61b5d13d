import gzip
import json
import sqlite3
from contextlib import closing

import pytest

from pepstream.service.store import maintenance, migrations
from pepstream.service.store.database import STORE_FILE, StoreError, claim, connection, lock_folder
from pepstream.service.store.reader import Store
from pepstream.service.store.schema import MIGRATIONS, VERSION
from tests.service.store.test_released_stores import FIXTURES, as_far_as, read_whole
from tests.service.store.test_writer import child, posix


@pytest.fixture
def old(tmp_path):
    (tmp_path / STORE_FILE).write_bytes(gzip.decompress((FIXTURES / "format-1.sqlite.gz").read_bytes()))
    return tmp_path


def layout(folder):
    with closing(sqlite3.connect(folder / STORE_FILE)) as db:
        objects = db.execute("SELECT type, name, sql FROM sqlite_master ORDER BY name").fetchall()
        return migrations.format_of(db), objects


def reads_as_it_did(folder):
    then = json.loads(gzip.decompress((FIXTURES / "format-1.json.gz").read_bytes()))
    return as_far_as(read_whole(Store(folder)), then) == then


def test_a_migrated_store_is_laid_out_like_a_new_one_and_reads_as_it_did(old):
    for folder in (old, old / "new"):
        claim(folder).close()

    assert layout(old) == layout(old / "new")
    assert layout(old)[0] == VERSION
    assert reads_as_it_did(old)


@posix
def test_a_kill_at_any_statement_leaves_the_old_format_whole(old):
    before = layout(old)
    code = """
        import itertools, signal, warnings
        from pepstream.service.store import database
        warnings.simplefilter("ignore")
        migrate = database.migrate
        def killed_at(last, db):
            count = itertools.count()
            db.execute("PRAGMA cache_size = 1")  # so that pages reach the log before the commit
            db.set_trace_callback(lambda _: next(count) == last and os.kill(os.getpid(), signal.SIGKILL))
            migrate(db)
        for last in itertools.count():
            if not os.fork():
                database.migrate = lambda db: killed_at(last, db)
                claim(Path())
                os._exit(0)
            killed = os.WIFSIGNALED(os.wait()[1])
            with closing(sqlite3.connect(STORE_FILE)) as db:
                print(db.execute("SELECT user_version, count(*) FROM pragma_user_version, sqlite_master").fetchone())
            if not killed:
                break
    """
    with child(old, code) as process:
        *killed, finished = process.communicate(timeout=120)[0].splitlines()

    assert len(killed) > 5
    assert set(killed) == {str((1, len(before[1])))}
    assert finished == str((VERSION, len(layout(old)[1])))
    assert reads_as_it_did(old)


def test_a_store_that_an_older_service_holds_is_read_marked_and_pruned_without_a_migration(old):
    before, store = layout(old), Store(old)
    with closing(lock_folder(old)):
        assert reads_as_it_did(old)
        assert store.attachment("closed", "carry-over") is None
        store.set_mark("closed", 4, "yes")
        maintenance.prune(store, ["served"])
        with pytest.raises(StoreError, match="an older pepstream is using"):
            maintenance.shed_peaks(store, ["closed"])

    assert layout(old) == before
    assert [(run.name, run.peaks_removed) for run in store.runs()] == [("closed", False), ("open", False)]


def test_old_runs_are_compressed_without_loss(old):
    maintenance.compact(Store(old), ["served", "closed"])

    with connection(old / STORE_FILE) as db:
        assert db.execute("SELECT count(*) FROM peaks").fetchone() == (10,)  # the open run's
    assert reads_as_it_did(old)


def test_a_later_step_may_add_a_column(old, monkeypatch):
    step = "ALTER TABLE marks ADD COLUMN reviewer TEXT DEFAULT 'unknown';"
    monkeypatch.setattr(migrations, "MIGRATIONS", (*MIGRATIONS, step))
    monkeypatch.setattr(migrations, "_current_columns", migrations._current_columns.__wrapped__)

    for migrated in (False, True):
        if migrated:
            claim(old).close()
        with connection(old / STORE_FILE) as db:
            assert db.execute("SELECT mark, reviewer FROM marks").fetchall() == [("maybe", "unknown")]
