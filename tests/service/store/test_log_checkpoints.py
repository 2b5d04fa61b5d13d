"""SQLite up to 3.51.2 can lose commits if one connection checkpoints the log while another writes."""

import pytest

from pepstream.service.cli.main import main
from pepstream.service.store import steps
from pepstream.service.store.database import connection
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer
from tests.service.store import synthetic


@pytest.mark.parametrize("task", ["prune", "shed-peaks"])
def test_maintenance_checkpoints_only_where_there_is_no_writer(tmp_path, monkeypatch, task):
    checkpoints = []
    monkeypatch.setattr(steps, "checkpoint", checkpoints.append)
    with Writer(tmp_path) as writer:
        for name in ("first", "second"):
            synthetic.write_run(writer, name, 5)

        assert main(["runs", task, "first", "--data-dir", str(tmp_path)]) == 0
        assert not checkpoints

    assert main(["runs", task, "second", "--data-dir", str(tmp_path)]) == 0
    assert checkpoints


def test_other_connections_never_checkpoint_by_themselves(tmp_path):
    with Writer(tmp_path), connection(Store(tmp_path).path) as db:
        assert db.execute("PRAGMA wal_autocheckpoint").fetchone()[0] == 0
