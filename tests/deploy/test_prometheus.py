"""A real Prometheus, set up from deploy/, scraping two real services."""

import json
import math
import re
import shutil
import subprocess
import urllib.parse
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
import yaml

from pepstream.adapters import Client
from pepstream.adapters.keys import make_keys
from pepstream.adapters.virtual.instrument import Instrument
from pepstream.adapters.virtual.sample import Sample
from pepstream.service.cli.demo_history import add_history
from tests.adapters.synthetic import proteome, scans, searcher, unused_address
from tests.serving import Served, in_thread, wait_until
from tests.support import ROOT, program

FOLDER = ROOT / "deploy" / "prometheus"
DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboards/pepstream.json").read_text())


def promtool(*arguments, **options):
    done = subprocess.run([program("promtool"), *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Prometheus(Served):
    def query(self, expression):
        """Grafana's variables are set as for "All", over the whole of the test."""
        expression = re.sub(r"\$(service|instrument)", ".*", expression).replace("$__rate_interval", "10m")
        with suppress(OSError):  # it is still starting
            status, text = self.get("/api/v1/query?" + urllib.parse.urlencode({"query": expression}))
            assert status in (200, 503), text
            if status == 200:
                return [each for each in json.loads(text)["data"]["result"] if not math.isnan(float(each["value"][1]))]
        return []


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    """Each service has an instrument in mid-run. The second's search does not fit its scans."""
    folder, prometheus = tmp_path_factory.mktemp("prometheus"), Prometheus()
    keys = folder / "keys"
    make_keys(keys, ["one", "two"])
    with ExitStack() as stack:
        prometheus.services = [stack.enter_context(in_thread(folder / n, searcher(), keys=keys)) for n in ("a", "b")]
        add_history(prometheus.services[0].data_dir, "one")
        config = yaml.safe_load((FOLDER / "in-compose.yml").read_text())
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        (job,) = config["scrape_configs"]
        job["static_configs"][0]["targets"] = [each.http.removeprefix("http://") for each in prometheus.services]
        job["authorization"]["credentials_file"] = str(keys / "token")
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        shutil.copy(FOLDER / "rules.yml", folder)
        address = unused_address().removeprefix("tcp://")
        command = [program("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"]
        process = stack.enter_context(subprocess.Popen([*command, f"--web.listen-address={address}"], cwd=folder))
        stack.callback(process.kill)
        prometheus.http, prometheus.token = f"http://{address}", (keys / "token").read_text().strip()

        one, two = (
            Client(f"secret-{name}", service.scans, key=keys / f"{name}.key", spool=False)
            for name, service in zip(("one", "two"), prometheus.services, strict=True)
        )
        stack.callback(one.abandon)
        stack.callback(two.abandon)
        one.send(scans()[0])
        wait_until(lambda: prometheus.query("pepstream_scans_total > 0"))  # a rate needs a sample from before
        for scan in Instrument(Sample(proteome(), 1)).scans():
            one.send(scan)
            two.send(type(scan)(scan.level, scan.mz, scan.intensity))
        yield prometheus


def test_promtool_accepts_the_files(tmp_path):
    assert "SUCCESS" in promtool("check", "config", FOLDER / "prometheus.yml")
    assert "SUCCESS" in promtool("check", "config", "--syntax-only", FOLDER / "in-compose.yml")


def test_every_rule_fires_when_it_should_and_not_before():
    cases = Path(__file__).with_name("rules_test.yml")

    assert "SUCCESS" in promtool("test", "rules", cases)
    names = re.findall(r"- alert: (\w+)", (FOLDER / "rules.yml").read_text())
    assert all(cases.read_text().count(f"alertname: {name}") >= 2 for name in names)


def test_every_query_of_the_dashboard_returns_data(prometheus):
    queries = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
    for variable in DASHBOARD["templating"]["list"]:
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        queries.append(f'{series[:-1]}, {label}!=""}}')

    with suppress(AssertionError):
        wait_until(lambda: all(map(prometheus.query, queries)), 90)

    assert [query for query in queries if not prometheus.query(query)] == []


def test_the_rules_use_only_metrics_that_exist(prometheus):
    for name in set(re.findall(r"pepstream_\w+", (FOLDER / "rules.yml").read_text())):
        assert wait_until(lambda name=name: prometheus.query(name), 60)


def test_one_prometheus_tells_two_services_apart_and_passes_an_alert_on(prometheus):
    (firing,) = wait_until(lambda: prometheus.query('ALERTS{alertname="PepstreamRunPoor", kind="wrong_setup"}'))

    places = {
        each["metric"]["instrument"]: each["metric"]["instance"] for each in prometheus.query("pepstream_run_open")
    }
    assert [f"http://{places[name]}" for name in ("one", "two")] == [each.http for each in prometheus.services]
    assert (firing["metric"]["instrument"], firing["metric"]["alertstate"]) == ("two", "firing")


def test_metrics_follow_the_conventions_and_name_no_run(prometheus):
    _, text = prometheus.services[0].get("/metrics", {"Authorization": f"Bearer {prometheus.token}"})

    promtool("check", "metrics", input=text)
    assert all(line.startswith(("#", "pepstream_", "process_")) for line in text.splitlines())
    assert "secret" not in text


def test_the_operators_guide_lists_every_metric(prometheus):
    _, text = prometheus.services[0].get("/metrics", {"Authorization": f"Bearer {prometheus.token}"})
    guide = (ROOT / "docs/reference/service.md").read_text(encoding="utf-8")

    assert [name for name in re.findall(r"# TYPE pepstream_(\w+)", text) if f"`{name}`" not in guide] == []
