import socket
import subprocess
import sys

import pytest

from pepstream.service.cli.main import main
from tests.service.web.stored import reviewing, write_store


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["review", "clozed"], "did you mean 'closed'"),
        (["review", "--http", "0.0.0.0:0"], "can be reached from other computers"),
        (["review", "--http", "nowhere"], "is not an address"),
        (["report", "clozed"], "did you mean 'closed'"),
        (["report", "closed", "--spectra", "-1"], "--spectra must be 0 or more"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(tmp_path, capsys, arguments, cause):
    assert main([*arguments, "--data-dir", str(write_store(tmp_path))]) == 2
    assert cause in capsys.readouterr().err


def test_review_names_a_folder_without_a_store(tmp_path, capsys):
    assert main(["review", "--data-dir", str(tmp_path)]) == 2
    assert "there is no run store" in capsys.readouterr().err


def test_review_names_a_port_that_is_taken(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert main(["review", "--data-dir", str(write_store(tmp_path)), "--http", address]) == 2
    assert f"cannot listen on {address}" in capsys.readouterr().err


def test_review_has_the_same_address_each_time_and_another_while_that_is_taken(tmp_path):
    with reviewing(write_store(tmp_path)) as first, reviewing(tmp_path) as beside:
        assert first != beside
    with reviewing(tmp_path) as again:
        assert again == first


def test_the_answers_need_no_numba_and_the_app_no_fftw():
    code = "import sys, pepstream.service.web.app, pepstream.service.web.answers; print(*sys.modules)"

    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()

    assert not {"numba", "pyfftw"} & set(modules)
