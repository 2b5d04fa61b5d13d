"""What commit e02ee5e left on a user's disk opens whole. fixtures/write.py says what the fixture holds."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from pepstream.adapters import Client
from pepstream.adapters.keys import ClientKey, ServiceKeys
from pepstream.service.store.reader import Store
from tests.adapters.follow.commands import command
from tests.adapters.readers.samples import SPECTRA, mgf, saved
from tests.adapters.synthetic import searcher, small_scan
from tests.serving import in_thread


@pytest.fixture
def old(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("fixtures") / "format-1.zip", tmp_path / "old")
    return tmp_path / "old"


def test_both_clients_spools_are_delivered(old, tmp_path):
    with in_thread(tmp_path, searcher()) as service:
        assert command("replay", "--spool", old / "spool", "--to", service.scans, "--wait", 60) == 0

    store = Store(service.data_dir)
    for run, instrument in (("python", "QE µ"), ("csharp", 'Q "Exactive" µ')):
        scans = [result.scan for result in store.results(run)]
        assert [scan.number for scan in scans] == list(range(1, 13))
        np.testing.assert_allclose([scan.mz for scan in scans], [small_scan().mz] * 12, rtol=1e-15)
        assert (store.find(run).instrument, store.find(run).closed) == (instrument, True)
    assert not list((old / "spool").iterdir())


def test_the_keys_let_their_client_in(old, tmp_path):
    key = old / "keys/qe-1.key"
    assert ServiceKeys.load(old / "keys").clients == {ClientKey.load(key).public: "qe-1"}

    with in_thread(tmp_path, searcher(), keys=old / "keys") as service:
        client = Client("secure", service.scans, key=key, spool=False)
        client.send(small_scan())
        assert client.close()["scans"] == 1


def test_follow_carries_on_from_its_state(old, tmp_path, capsys):
    inbox = old / "inbox"
    with in_thread(tmp_path, searcher()) as service:
        assert command("replay", *inbox.iterdir(), "--to", service.scans, "--speed", "max") == 0  # the runs it knows
        os.utime(inbox / "same.mgf", (1e9, 1e9))
        saved(inbox, mgf(SPECTRA * 3), "grown.mgf")
        saved(inbox, mgf(SPECTRA[:1] + SPECTRA[:1] + SPECTRA * 2), "replaced.mgf")  # only the second differs
        capsys.readouterr()

        flags = "--to", service.scans, "--once", "--quiet", "0.02", "--state", old / "state.sqlite"
        assert command("follow", inbox, *flags) == 0

    runs = {run.name: run.scans for run in Store(service.data_dir).runs()}
    assert runs == {"same": 4, "grown": 6, "replaced": 4, "replaced-2": 6}
    assert "same" not in capsys.readouterr().out
