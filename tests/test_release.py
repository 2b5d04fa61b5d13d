"""The package as users get it: installed outside the checkout."""

import re
import subprocess
import sys
import venv

import pytest

from tests.serving import Served, wait_until
from tests.support import ROOT, program

pytestmark = [pytest.mark.release, pytest.mark.timeout(900)]

CLIENT_NEEDS = ["lxml", "msgpack", "numpy", "pyzmq", "tqdm"]


def run(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def environment(folder):
    venv.create(folder)
    return folder / ("Scripts" if sys.platform == "win32" else "bin")


def install(scripts, *arguments):
    run(sys.executable, "-m", "pip", "--python", scripts / "python", "install", "--no-compile", *arguments, cwd=scripts)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(program("git"), "clone", ROOT, "clone", cwd=folder)
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "./clone", cwd=folder)
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_with_its_pages(source, wheel, tmp_path):
    scripts, log, served = environment(tmp_path / "venv"), tmp_path / "log", Served()
    install(scripts, wheel if source == "wheel" else f"git+{ROOT.as_uri()}")
    ports = ["--scans", "tcp://127.0.0.1:*", "--events", "tcp://127.0.0.1:*", "--http", "127.0.0.1:0"]
    with log.open("w") as output:
        command = [scripts / "pepstream", "demo", "--speed", "10", *ports]
        demo = subprocess.Popen(command, cwd=tmp_path, stdout=output, stderr=subprocess.STDOUT)
    try:
        wait_until(lambda: "http://" in log.read_text() or demo.poll() is not None)
        served.http = re.search(r"http://[\d.:]+", log.read_text())[0]
        wait_until(lambda: served.metric("pepstream_identifications_total") > 0)

        assert served.get("/")[0] == 200
        static = ROOT / "service/web/static"
        for path in [*static.rglob("*.js"), *static.rglob("*.css")]:
            assert served.get(f"/static/{path.relative_to(static).as_posix()}")[0] == 200
        assert "synthetic" in log.read_text()
    finally:
        demo.terminate()
        code = demo.wait(60)
    assert code == 0


def test_the_client_installs_and_runs_without_numba(wheel, tmp_path):
    scripts = environment(tmp_path / "venv")
    install(scripts, "--no-deps", wheel, *CLIENT_NEEDS)
    script = (
        "import importlib.util; from pepstream.adapters import Client; from pepstream.engine import Scan;"
        "print(importlib.util.find_spec('numba'))"
    )

    assert run(scripts / "python", "-c", script, cwd=tmp_path).strip() == "None"
    for command in ("replay", "follow"):
        assert "usage" in run(scripts / "pepstream", command, "--help", cwd=tmp_path)
