import json
import threading
import time

import pytest

from pepstream.service.cli.main import main
from pepstream.service.store.database import STORE_FILE, connection
from pepstream.service.store.reader import Store
from pepstream.service.store.schema import RUN_TABLES
from pepstream.service.store.writer import Writer
from tests.service.store import synthetic
from tests.service.store.synthetic import plain


@pytest.fixture
def data(tmp_path):
    with Writer(tmp_path / "data") as writer:
        for name in ("first", "second", "third"):
            synthetic.write_run(writer, name, 20, instrument="Velos")
        synthetic.write_run(writer, "open\x1b[2J", 20, closed=False)
    return tmp_path / "data"


def runs(data, *arguments):
    return main(["runs", *map(str, arguments), "--data-dir", str(data)])


def names(data):
    return [run.name[:4] for run in Store(data).runs()]


def test_the_list_has_a_line_for_each_run_and_no_control_characters(data, capsys):
    assert runs(data) == 0

    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines] == ["run", "first", "second", "third", r"'open\x1b[2J'"]
    assert lines[1].split()[4:] == ["closed", "20", "18", "12", "12", "-", "sample", "-", "spray-lost"]
    assert lines[4].split()[4:] == ["open", "20", "18", "12", "-", "-", "sample", "-", "spray-lost"]


def test_the_list_as_json_has_the_settings(data, capsys):
    assert main(["runs", "--data-dir", str(data), "--json", "list"]) == 0

    first = json.loads(capsys.readouterr().out)[0]
    assert (first["name"], first["closed"], first["settings"]["enzyme"]) == ("first", True, "trypsin")


@pytest.mark.parametrize(
    ("arguments", "left"),
    [
        (["second"], ["firs", "thir", "open"]),
        (["open\x1b[2J"], ["firs", "seco", "thir"]),
        (["--keep", 1], ["thir", "open"]),
        (["--keep", 9], ["firs", "seco", "thir", "open"]),
        (["--older-than", 30], ["seco", "thir", "open"]),
        (["--older-than", 0, "--keep", 1], ["thir", "open"]),
        (["--older-than", 0, "--dry-run"], ["firs", "seco", "thir", "open"]),
    ],
)
def test_pruning_by_name_age_or_number(data, arguments, left):
    with connection(data / STORE_FILE) as db:
        db.execute("UPDATE runs SET closed_at = ? WHERE name = 'first'", (time.time() - 31 * 86_400,))

    assert runs(data, "prune", *arguments) == 0
    assert names(data) == left


@pytest.mark.parametrize("arguments", [[], ["first", "--keep", 1], ["first", "absent"], ["--keep", -1]])
def test_an_unclear_pruning_deletes_nothing(data, arguments):
    assert runs(data, "prune", *arguments) == 2
    assert len(names(data)) == 4


def test_pruning_leaves_no_row_behind_and_gives_the_space_back(tmp_path):
    with Writer(tmp_path) as writer:
        synthetic.write_run(writer, "long", 2500)
    Store(tmp_path).set_mark("long", 3, "yes")
    before = (tmp_path / STORE_FILE).stat().st_size

    assert runs(tmp_path, "prune", "long") == 0

    with connection(tmp_path / STORE_FILE) as db:
        tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
        assert tables == {
            *RUN_TABLES,
            "runs",
            "sqlite_sequence",
            "quality",
            "quality_details",
            "instrument_notes",
            "moments",
        }
        assert not any(db.execute(f"SELECT count(*) FROM {table}").fetchone()[0] for table in (*RUN_TABLES, "runs"))
    Writer(tmp_path / "empty").close()
    empty = (tmp_path / "empty" / STORE_FILE).stat().st_size
    assert (tmp_path / STORE_FILE).stat().st_size - empty < (before - empty) / 10


def test_an_open_run_is_not_pruned_under_a_running_service(data, capsys):
    with Writer(data):
        assert runs(data, "prune", "first", "open\x1b[2J") == 2
        assert "is open, and cannot be pruned now" in capsys.readouterr().err
        assert runs(data, "prune", "first") == 0
    assert names(data) == ["seco", "thir", "open"]


def test_a_backup_of_a_store_that_is_being_written_is_whole(data, tmp_path):
    stop, some = threading.Event(), threading.Event()

    def acquire(writer):
        seq = 0
        while not stop.is_set():
            seq += 1
            writer.add_result("live", synthetic.result(seq), [synthetic.decision(seq)])
            writer.flush().result()
            some.set()

    with Writer(data) as writer:
        synthetic.open_run(writer, "live")
        instrument = threading.Thread(target=acquire, args=[writer])
        instrument.start()
        try:
            assert some.wait(120)
            assert runs(data, "backup", tmp_path / "backup") == runs(data, "check") == 0
        finally:
            stop.set()
            instrument.join()

    copy = Store(tmp_path / "backup")
    live = copy.run("live")
    assert live.stored == live.last_decision == len(list(copy.results("live"))) > 0
    assert plain(list(copy.results("third"))) == plain(list(Store(data).results("third")))
    assert [path.name for path in (tmp_path / "backup").iterdir()] == [STORE_FILE]
    Writer(tmp_path / "backup").close()


def test_a_backup_overwrites_no_store(data, capsys):
    assert runs(data, "backup", data) == 2
    assert "holds a run store already" in capsys.readouterr().err
