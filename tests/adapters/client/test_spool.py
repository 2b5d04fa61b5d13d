import errno
from pathlib import Path

import pytest

from pepstream.adapters.client.session import RunRecord
from pepstream.adapters.client.spool import Spool


def opened(root, name="run", limit_bytes=8000):
    return Spool.open(root, "tcp://127.0.0.1:1", RunRecord(name), limit_bytes)


def frame(seq):
    return bytes([seq]) * 100


def filled(root, count, **options):
    spool = opened(root, **options)
    for seq in range(1, count + 1):
        spool.append(frame(seq))
    spool.persist()
    spool.persist()  # the second time, they leave memory
    return spool


def test_scans_come_back_from_disk_in_a_later_client(tmp_path):
    filled(tmp_path, 30).release(delivered=False)

    spool = opened(tmp_path)

    assert [spool.get(seq) for seq in range(1, 31)] == [frame(seq) for seq in range(1, 31)]
    assert (spool.last, spool.size_bytes) == (30, 3000)


def test_stored_scans_leave_the_disk_but_their_count_does_not(tmp_path):
    spool = filled(tmp_path, 30)

    spool.discard_through(30)

    assert (spool.size_bytes, len(list(spool.folder.glob("*.scans")))) == (0, 1)
    spool.release(delivered=False)
    assert opened(tmp_path).last == 30


def test_a_delivered_run_leaves_nothing_behind(tmp_path):
    filled(tmp_path, 3, name="../a/b").release(delivered=True)

    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("missing_bytes", [1, 108])
def test_a_scan_cut_short_by_a_kill_is_not_counted(tmp_path, missing_bytes):
    spool = filled(tmp_path, 3)
    spool.release(delivered=False)
    (path,) = spool.folder.glob("*.scans")
    path.write_bytes(path.read_bytes()[:-missing_bytes])

    spool = opened(tmp_path)
    spool.append(b"new")
    spool.persist()
    spool.release(delivered=False)

    spool = opened(tmp_path)
    assert [spool.get(seq) for seq in (1, 2, 3)] == [frame(1), frame(2), b"new"]


def test_a_damaged_scan_is_not_passed_on(tmp_path, caplog):
    spool = filled(tmp_path, 3)
    (path,) = spool.folder.glob("*.scans")
    path.write_bytes(path.read_bytes().replace(frame(2), frame(9)))

    assert [spool.get(seq) for seq in (1, 2, 3)] == [frame(1), None, frame(3)]
    assert "scan 2 is damaged" in caplog.text


def test_all_runs_in_a_spool_share_its_limit(tmp_path):
    filled(tmp_path, 60, name="earlier").release(delivered=False)

    spool = opened(tmp_path)

    assert spool.has_room(8000)  # live scans have their reserve
    spool.service_away = True
    assert spool.has_room(1000) and not spool.has_room(2000)


def test_the_room_of_a_delivered_run_is_given_to_a_living_one(tmp_path, monkeypatch):
    monkeypatch.setattr("pepstream.adapters.client.spool._MEASURE_INTERVAL_S", -1)
    earlier = filled(tmp_path, 80, name="earlier")
    spool = opened(tmp_path)
    spool.service_away = True
    assert not spool.has_room(100)

    earlier.release(delivered=True)
    spool.persist()

    assert spool.has_room(8000)


def test_a_full_spool_that_is_taken_over_leaves_room_for_live_scans(tmp_path):
    filled(tmp_path, 80).release(delivered=False)

    spool = opened(tmp_path)

    assert (spool.last, spool.has_room(8000), spool.has_room(8001)) == (80, True, False)


def test_neither_a_living_clients_spool_nor_an_ended_runs_is_taken_over(tmp_path):
    living = filled(tmp_path, 3)
    assert opened(tmp_path).last == 0

    living.record.ended = True
    living.persist()
    living.release(delivered=False)
    assert opened(tmp_path).last == 0


def test_a_full_disk_keeps_scans_in_memory_until_there_is_room(tmp_path, monkeypatch, caplog):
    def full(*args, **keys):
        raise OSError(errno.ENOSPC, "No space left on device")

    spool = opened(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", full)
        for seq in (1, 2):
            spool.append(frame(seq))
            spool.persist()
        assert (spool.sendable, spool.get(1), caplog.text.count("No space left")) == (2, frame(1), 1)
    spool.discard_through(1)
    spool.persist()
    spool.release(delivered=False)

    assert opened(tmp_path).get(2) == frame(2)
