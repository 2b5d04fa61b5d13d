"""On a real cluster of local processes."""

import os
import socket
from contextlib import suppress
from dataclasses import replace

import psutil
import pytest

from pepstream.adapters.readers import read_scans
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.results import Result
from pepstream.engine.settings import Settings
from pepstream.service import api
from pepstream.service.batch import workers
from pepstream.service.batch.sources import FileSource
from pepstream.service.store.writer import Writer
from tests.service.batch.samples import PEPTIDES, search, tables, write_fasta, write_mgf
from tests.service.project import lab
from tests.service.store import synthetic
from tests.support import package


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    package("distributed")
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    scratch = str(tmp_path_factory.mktemp("dask"))
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, local_directory=scratch, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """The database, the arguments for three files and a stored run, and the tables that they give here."""
    folder = tmp_path_factory.mktemp("work")
    fasta = write_fasta(folder)
    *paths, last = [write_mgf(folder / f"{n}.mgf", PEPTIDES[n:600:4]) for n in range(4)]
    with Writer(folder / "data") as writer:
        writer.open_run("stored", Settings(), synthetic.PROTEOME, [])
        for seq, scan in enumerate(read_scans(last), 1):
            writer.add_result("stored", Result(seq, scan))
    arguments = [*paths, "--run", "stored", "--data-dir", folder / "data"]
    assert len(search(fasta, folder / "local", *arguments)) == 600
    return fasta, arguments, tables(folder / "local")


def test_a_cluster_gives_the_local_tables(client, work, tmp_path, monkeypatch):
    fasta, arguments, local = work
    monkeypatch.setattr(workers, "_SCANS_A_SHIPMENT", 20)
    monkeypatch.chdir(fasta.parent)  # the workers have another working directory

    search(fasta.name, tmp_path, arguments[0].name, *arguments[1:], "--dask", client.scheduler.address)

    assert tables(tmp_path) == local
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_so_does_one_that_loses_a_worker_in_the_middle_of_a_file(client, work, tmp_path):
    from distributed import WorkerPlugin

    fasta, arguments, local = work
    marker = tmp_path / "killed"

    class KillFirstToWork(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing":
                with suppress(FileExistsError):
                    marker.mkdir()
                    psutil.Process(os.getpid()).kill()

    client.register_plugin(KillFirstToWork())
    before = set(client.run(os.getpid).values())

    search(fasta, tmp_path / "out", *arguments, "--dask", client.scheduler.address)

    assert tables(tmp_path / "out") == local
    assert marker.exists()
    assert len(before - set(client.run(os.getpid).values())) == 1


def test_a_cut_off_file_is_reported_from_the_worker(client, work, tmp_path, capsys):
    cut = tmp_path / "cut.mgf"
    cut.write_bytes(work[1][0].read_bytes()[:-100])

    assert len(search(work[0], tmp_path / "out", cut, "--dask", client.scheduler.address, code=2)) == 149
    assert "cut.mgf: the file looks incomplete" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "file", "message"),
    [
        ({"digest": "another"}, "0.mgf", "reads other proteins"),
        ({"release": "0.0"}, "0.mgf", "not 0.0: install the same"),
        ({}, "only-here.mgf", "put the files on a disk that all share"),
    ],
)
def test_a_worker_that_sees_other_things_refuses(client, work, change, file, message):
    fasta = work[0]
    recipe = replace(workers.Recipe((fasta,), Proteome.read([fasta]).digest, Settings(), None), **change)
    job = workers.Job(FileSource("run", fasta.parent / file), recipe, coadded=False)

    with pytest.raises(InputError, match=message):
        workers.search_on_cluster([job], client.scheduler.address, Proteome.read([fasta]), print)


def test_a_scheduler_that_is_not_there_gets_one_message(work, tmp_path, capsys, monkeypatch):
    package("distributed")
    monkeypatch.setattr(workers, "_CONNECT_S", 0.5)
    with socket.socket() as ours:  # bound, so that it is nobody else's, and not listening
        ours.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{ours.getsockname()[1]}", "nonsense://"):
            assert search(work[0], tmp_path, *work[1], "--dask", address, code=2) is None
            assert f"cannot reach a Dask scheduler at {address}" in capsys.readouterr().err


def test_a_project_searched_on_a_cluster_has_the_amounts_of_the_stored_one(client, tmp_path):
    options = {"design": lab.write(tmp_path) / "samples.csv", "match_between_runs": True}

    api.search(tmp_path / "*.mzML", tmp_path / "proteins.fasta", dask=client.scheduler.address, **options).export(
        tmp_path / "dask"
    )
    api.open_project(["a", "b"], tmp_path / "pepstream-data", **options).export(tmp_path / "stored")

    for name in ("peptides.tsv", "proteins.tsv", "precursors.tsv", "protein_quantities.tsv"):
        assert tables(tmp_path / "dask")[name] == tables(tmp_path / "stored")[name]
