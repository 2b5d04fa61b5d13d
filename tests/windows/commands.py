"""The commands as separate programs, as an instrument's computer runs them. `make test-windows` runs this file."""

import csv
import json
import shutil
import subprocess
import sys

import psutil
import pytest

from pepstream.service.exports.formats import FORMATS
from tests.serving import as_process, wait_until
from tests.support import fasta, shared, spectra

pytestmark = pytest.mark.timeout(900)  # the first start compiles the kernels


def pepstream(*arguments):
    """What it prints into a pipe."""
    done = subprocess.run([sys.executable, "-m", "pepstream.service", *map(str, arguments)], capture_output=True)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    assert b"Traceback" not in done.stderr, done.stderr.decode(errors="replace")
    return done.stdout.decode(errors="replace")


def accepted(folder):
    with next(folder.rglob("*psms.tsv")).open(encoding="utf-8", newline="") as file:
        return {(row["scan"], row["peptide"]) for row in csv.DictReader(file, delimiter="\t") if row["accepted"] == "1"}


def stored(service):
    return {run["name"]: run for run in json.loads(pepstream("runs", "--json", "--data-dir", service.data_dir))}


def settings():
    return ["--fasta", fasta("ecoli"), "--precursor-tol", "500ppm", "--fragment-bin", "1.0005"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("windows") / "Läufe #1"
    folder.mkdir()
    (file,) = spectra("ecoli-mpa")
    shutil.copyfile(file, folder / f"E. coli 1μg{''.join(file.suffixes)}")
    return folder


@pytest.fixture(scope="module")
def searched(folder):
    pepstream("search", folder / "*.mgf*", *settings(), "--out", folder / "searched")
    return accepted(folder / "searched")


@pytest.fixture(scope="module")
def service(folder, searched):
    with as_process(folder / "service", *settings(), "--second-look", stdin=subprocess.PIPE) as service:
        pepstream("replay", folder / "*.mgf*", "--to", service.scans, "--speed", "max", "--run", "replayed")
        yield service
        assert "Traceback" not in service.output


def test_search_identifies(searched):
    assert len(searched) > 100  # as many as Comet finds


@pytest.mark.parametrize("name", FORMATS)
def test_a_replayed_run_is_exported(service, folder, searched, name):
    pepstream("export", "replayed", "--data-dir", service.data_dir, "--format", name, "--out", folder / name)

    assert sum(file.stat().st_size for file in (folder / name).iterdir()) > 1000
    assert name != "tsv" or len(accepted(folder / name) & searched) > 0.8 * len(searched)


def test_the_pages_and_the_report_are_made(service, folder):
    pepstream("report", "replayed", "--data-dir", service.data_dir, "--out", folder / "report.html")

    assert "replayed" in (folder / "report.html").read_text(encoding="utf-8")
    assert [service.get(path)[0] for path in ("/", "/readyz", "/api/runs")] == [200, 200, 200]
    assert service.metric("pepstream_results_total") >= 1000


def test_a_folder_is_followed_whatever_its_files_are_called(service, folder, tmp_path):
    shutil.copy(next(folder.glob("*.mgf*")), tmp_path)
    shutil.copytree(shared("formats/bruker/dda_pasef.d"), tmp_path / "timsTOF 試料.d")

    said = pepstream("follow", tmp_path, "--once", "--quiet", "0.1", "--to", service.scans, "--state", folder / "state")

    assert "1,000 scans" in said
    assert "51 scans" in said
    assert {"E. coli 1μg", "timsTOF 試料"} <= stored(service).keys()


def test_a_killed_service_takes_its_workers_along_and_loses_nothing(service):
    before, workers = stored(service), psutil.Process(service.process.pid).children()
    assert workers

    service.kill()
    wait_until(lambda: not any(worker.is_running() for worker in workers), 30)
    service.start()

    assert stored(service) == before
    pepstream("runs", "check", "--data-dir", service.data_dir)
