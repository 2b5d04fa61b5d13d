"""What can be checked of the deployment files without Docker, Grafana, a running systemd or Windows."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from pepstream.adapters.keys import make_keys
from pepstream.service.cli.main import build_parser
from tests.adapters.synthetic import write_fasta
from tests.serving import as_process
from tests.support import ROOT

DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
UNIT = (DEPLOY / "systemd/pepstream.service").read_text()


def parsed(arguments):
    return build_parser(arguments[0]).parse_args(arguments)


def mounts(service):
    """Sources by the path in the container."""
    pairs = (volume.removesuffix(":ro").rsplit(":", 1) for volume in COMPOSE["services"][service]["volumes"])
    return {target: source for source, target in pairs}


def test_the_image_is_not_root_and_its_command_fits_the_compose_file():
    args = parsed(json.loads(re.search(r"^CMD (.*)", DOCKERFILE, re.MULTILINE)[1]))
    (job,) = yaml.safe_load((DEPLOY / "prometheus/in-compose.yml").read_text())["scrape_configs"]

    assert re.findall(r"^USER (\d+)", DOCKERFILE, re.MULTILINE) == ["65534"]
    assert {path.as_posix() for path in (args.config, args.data_dir, args.keys)} <= mounts("pepstream").keys()
    assert job["static_configs"][0]["targets"] == [args.http.replace("0.0.0.0", *args.http_host)]
    assert job["authorization"]["credentials_file"].removesuffix("/token") in mounts("prometheus")


def test_all_that_is_copied_or_mounted_exists():
    copied = [name for line in re.findall(r"^COPY (?!--)(.*) \S+$", DOCKERFILE, re.MULTILINE) for name in line.split()]
    sources = {source for service in COMPOSE["services"] for source in mounts(service).values()}

    assert all((ROOT / name).exists() for name in copied)
    assert {f"!{name}" for name in copied} <= set((DEPLOY / "Dockerfile.dockerignore").read_text().split())
    assert all((DEPLOY / source).exists() for source in sources if source.startswith("./"))
    assert {source for source in sources if source.isalpha()} == COMPOSE["volumes"].keys()


def test_compose_opens_no_port_to_the_network_unasked():
    ports = [port for service in COMPOSE["services"].values() for port in service.get("ports", [])]

    assert ports and all(port.startswith(("127.0.0.1:", "${LISTEN:-127.0.0.1}:")) for port in ports)


def test_the_sample_config_serves_and_passes_the_images_health_check(tmp_path):
    shutil.copy(DEPLOY / "pepstream.toml", tmp_path)
    write_fasta(tmp_path).rename(tmp_path / "database.fasta")
    make_keys(tmp_path / "keys", [])
    code = json.loads(re.search(r"^HEALTHCHECK .*? CMD (.*)", DOCKERFILE, re.MULTILINE)[1])[2]

    with as_process(tmp_path, "--config", tmp_path / "pepstream.toml", "--keys", tmp_path / "keys") as service:
        code = code.replace("http://127.0.0.1:5752", service.http).replace("/keys/", "keys/")
        assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0


def test_the_dashboard_is_provisioned_with_its_data_source_and_no_panels_overlap():
    folder = DEPLOY / "grafana"
    (source,) = yaml.safe_load((folder / "provisioning/datasources/prometheus.yml").read_text())["datasources"]
    (provider,) = yaml.safe_load((folder / "provisioning/dashboards/pepstream.yml").read_text())["providers"]
    panels = json.loads((DEPLOY / mounts("grafana")[provider["options"]["path"]] / "pepstream.json").read_text())[
        "panels"
    ]

    assert {panel["datasource"]["uid"] for panel in panels} == {source["uid"]}
    for a, b in combinations([panel["gridPos"] for panel in panels], 2):
        assert any(a[at] + a[size] <= b[at] or b[at] + b[size] <= a[at] for at, size in ("xw", "yh"))


def test_the_systemd_unit_and_the_windows_service_run_valid_commands():
    windows = ElementTree.parse(DEPLOY / "windows/pepstream-follow.xml").findtext("arguments")

    assert parsed(re.search(r"ExecStart=\S+ (.*)", UNIT)[1].split()).data_dir == Path("/var/lib/pepstream")
    assert parsed(shlex.split(windows, posix=False)).to.endswith(":5750")


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="this system has no systemd")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "pepstream.service"
    unit.write_text(UNIT.replace("/opt/pepstream/bin/pepstream", sys.executable))

    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)

    assert (done.returncode, "pepstream.service" in done.stderr) == (0, False), done.stderr
