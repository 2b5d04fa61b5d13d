import math
import time

import pytest

from pepstream.adapters.replay import replay
from pepstream.service.cli.main import main
from pepstream.service.store.reader import Store
from tests.adapters.synthetic import searcher, unused_address
from tests.serving import in_thread
from tests.support import spectra


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with in_thread(tmp_path_factory.mktemp("service"), searcher()) as served:
        yield served


def write_mgf(path, times_s):
    peaks = "".join(f"{200 + 50 * n} 10\n" for n in range(12))
    path.write_text("".join(f"BEGIN IONS\nPEPMASS=500\nCHARGE=2+\nRTINSECONDS={t}\n{peaks}END IONS\n" for t in times_s))
    return path


def command(service, *arguments):
    return main(["replay", *map(str, arguments), "--to", service.scans, "--speed", "max"])


def stored_times(service, run):
    return [result.scan.rt_s for result in Store(service.data_dir).results(run, peaks=False)]


def test_a_real_file_that_is_not_in_time_order_is_sent_in_it(service):
    (replayed,) = replay(spectra("bsa")[:1], service.scans, speed=math.inf)

    times = stored_times(service, "BSA1")
    assert times == sorted(times)
    assert (replayed.scans, len(times), len(replayed.round_trips_ms)) == (1684, 1684, 1120)


def test_no_scan_goes_before_it_is_due(service, tmp_path):
    began = time.monotonic()

    list(replay([write_mgf(tmp_path / "paced.mgf", [5000, 5001, 5003])], service.scans, speed=10))

    assert time.monotonic() - began >= 0.3


def test_each_file_is_a_run_unless_one_is_named(service, tmp_path, capsys):
    files = write_mgf(tmp_path / "a.mgf", [2, 1]), write_mgf(tmp_path / "b.mgf", [1.5])

    assert command(service, *files) == command(service, *files, "--run", "both") == 0

    assert [stored_times(service, run) for run in ("a", "b", "both")] == [[1, 2], [1.5], [1, 2, 1.5]]
    assert [Store(service.data_dir).find(run).metadata for run in ("a", "both")] == [{"file": "a.mgf"}, {}]
    assert "both: 3 scans" in capsys.readouterr().out


def test_a_taken_name_is_refused_unless_the_run_is_resumed(service, tmp_path, capsys):
    assert command(service, write_mgf(tmp_path / "again.mgf", [1, 2])) == 0
    longer = write_mgf(tmp_path / "again.mgf", [1, 2, 3])

    assert command(service, longer) == 2
    assert "already has a run 'again' (2 scans)" in capsys.readouterr().err
    assert command(service, longer, "--resume") == 0
    assert stored_times(service, "again") == [1, 2, 3]


def test_a_run_is_not_resumed_from_fewer_scans_than_it_has(service, tmp_path, capsys):
    assert command(service, write_mgf(tmp_path / "long.mgf", [1, 2, 3])) == 0

    assert command(service, write_mgf(tmp_path / "other.mgf", [7, 8]), "--run", "long", "--resume") == 2

    assert "it has 3 scans already, and only 2 were read" in capsys.readouterr().err


def test_a_run_is_not_resumed_from_another_file(service, tmp_path, capsys):
    assert command(service, write_mgf(tmp_path / "mine.mgf", [1, 2])) == 0
    other = write_mgf(tmp_path / "other.mgf", [1, 2, 3])
    other.write_text(other.read_text().replace("250 10", "251 10", 1))  # the last stored scan is alike

    assert command(service, other, "--run", "mine", "--resume") == 2

    assert "its scan 1 is not the one in these files" in capsys.readouterr().err
    assert stored_times(service, "mine") == [1, 2]


def test_an_unknown_profile_is_refused_in_one_message(service, tmp_path, capsys, caplog):
    assert command(service, write_mgf(tmp_path / "lost.mgf", [1]), "--profile", "zz") == 2

    assert capsys.readouterr().err.count("pepstream: ") == 1
    assert not [record for record in caplog.records if "adapters" in record.name]


def test_a_cut_off_file_is_sent_as_far_as_it_goes_and_then_named(service, tmp_path, capsys):
    path = write_mgf(tmp_path / "cut.mgf", [1, 2, 3])
    path.write_text(path.read_text()[:-30])

    assert command(service, path) == 2

    assert "cut.mgf" in capsys.readouterr().err
    assert stored_times(service, "cut") == [1, 2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--wait", "0.2"], "no service answers at tcp://127.0.0.1:"),
        (["--speed", "0"], "not a speed"),
        (["--to", "localhost"], "not an address"),
        (["--key", "absent.key"], "absent.key"),
        (["absent.mgf"], "absent.mgf: no such file"),
    ],
)
def test_a_mistake_gives_one_plain_message(tmp_path, capsys, arguments, cause):
    assert main(["replay", "--to", unused_address(), str(write_mgf(tmp_path / "a.mgf", [1])), *arguments]) == 2

    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
