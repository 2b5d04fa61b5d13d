"""Files that once went wrong, through `search`, `replay` and `follow`."""

import gzip
import shutil

import pytest

from pepstream.adapters.readers import read_scans
from pepstream.service.store.reader import Store
from tests.adapters.follow.commands import NOTE, command, table
from tests.adapters.readers.samples import SPECTRA, mgf, saved
from tests.serving import in_thread
from tests.support import shared


def case(name):
    return shared(f"cases/faults/{name}")


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with in_thread(tmp_path_factory.mktemp("service"), case("damaged-scan/small.fasta")) as served:
        served.store = Store(served.data_dir)
        yield served


def replay(service, path, run):
    return command("replay", path, "--to", service.scans, "--speed", "max", "--run", run)


def follow(service, path, state, *flags):
    return command("follow", path, "--to", service.scans, "--once", "--quiet", "0.02", "--state", state, *flags)


def search(path, out):
    return command("search", path, "--fasta", path.with_name("small.fasta"), "--out", out)


def named(service, start):
    return {run.name: run.scans for run in service.store.runs() if run.name.startswith(start)}


def test_every_command_skips_and_names_damaged_scans(service, tmp_path, caplog):
    path, whole = case("damaged-scan/r16.mzML"), [1, 2, 4, 5, 6, 8, 9, 10, 11, 12]

    assert search(path, tmp_path) == replay(service, path, "damaged") == follow(service, path, tmp_path / "state") == 0

    assert table(tmp_path / "psms.tsv", "scan", "accepted") == [[str(number), "1"] for number in whole]
    for run in ("damaged", "r16"):
        assert [result.scan.number for result in service.store.results(run)] == whole
    assert caplog.text.count("scan=3'") == caplog.text.count("scan=7'") == 3


def test_replay_sends_what_comes_before_damaged_gzip_data_and_fails(service, tmp_path):
    data = gzip.compress(mgf().encode()) + b"not gzip data"

    assert replay(service, saved(tmp_path, data), "gzip") == 2
    assert named(service, "gzip") == {"gzip": 2}


def test_scans_keep_their_place_in_whatever_order_they_are_sent(service, tmp_path):
    path = case("mgf-out-of-order/bymass.mgf")

    assert replay(service, path, "sorted") == follow(service, path, tmp_path / "state") == 0

    for run in ("sorted", "bymass"):
        places = {(each.scan.file, each.scan.index, each.scan.id) for each in service.store.results(run)}
        assert places == {(scan.file, scan.index, scan.id) for scan in read_scans(path)}
    assert next(iter(service.store.results("sorted"))).scan.index == 6


def test_run_knows_when_it_was_acquired(service, tmp_path):
    path = shared("formats/mzml/one_psm_no_index.mzML")

    assert replay(service, path, "timed") == follow(service, path, tmp_path / "state") == 0

    assert {service.store.run(run).metadata["acquired_at"] for run in ("timed", "one_psm_no_index")} == {1356157049}


def test_negative_scans_are_skipped_with_their_reason(service, tmp_path):
    peaks = [(200 + 50 * n, 10) for n in range(12)]

    assert replay(service, saved(tmp_path, mgf([(500, 2, peaks)]).replace("2+", "2-")), "negative") == 0

    assert [result.skipped for result in service.store.results("negative")] == ["negative mode"]


def test_replay_says_that_an_mgfs_settings_are_not_used(service, tmp_path, caplog):
    assert replay(service, saved(tmp_path, "IT_MODS=Nonesuch (S)\n" + mgf()), "settings") == 0

    assert "not the file's own variable-mod" in caplog.text


def test_moved_or_renamed_file_stays_one_run_and_a_copy_is_another(service, tmp_path):
    watched, state = tmp_path / "watch", tmp_path / "state"
    (watched / "archive").mkdir(parents=True)
    flags = "--config", saved(tmp_path, f"[[follow.rules]]\ncommand = {NOTE!r}\n", "pepstream.toml")
    path = shutil.copyfile(case("moved-file/late.mzML"), watched / "late.mzML")
    assert follow(service, watched, state, *flags) == 0
    before = named(service, "late")

    for name in ("archive/late.mzML", "archive/late-renamed.mzML"):
        path = path.rename(watched / name)
        assert follow(service, watched, state, *flags) == 0

    assert named(service, "late") == before == {"late": len(list(read_scans(path)))}
    assert len((tmp_path / "noted").read_text().splitlines()) == 1
    shutil.copyfile(path, watched / "late-copy.mzML")
    assert follow(service, watched, state, *flags) == 0
    assert set(named(service, "late")) == {"late", "late-copy"}


def test_other_file_with_the_first_scan_of_a_deleted_one_is_its_own_run(service, tmp_path):
    (watched := tmp_path / "watch").mkdir()
    first = saved(watched, mgf(SPECTRA), "gone-a.mgf")
    assert follow(service, watched, tmp_path / "state") == 0
    first.unlink()
    saved(watched, mgf(SPECTRA[:1] * 3), "gone-b.mgf")

    assert follow(service, watched, tmp_path / "state") == 0

    assert named(service, "gone") == {"gone-a": 2, "gone-b": 3}
