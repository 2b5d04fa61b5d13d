"""Instruments spread over several services, with one Prometheus over all of them."""

import json
import socket
import subprocess
from contextlib import ExitStack, suppress
from urllib.parse import quote

from tests.service.server.sample import ms2, searcher
from tests.serving import Served, Wire, in_thread, wait_until
from tests.support import program


def test_one_prometheus_adds_up_instruments_on_several_services(tmp_path):
    binary, prometheus = program("prometheus"), Served()
    with ExitStack() as stack:
        services = [stack.enter_context(in_thread(tmp_path / name, searcher())) for name in "ab"]
        for service, instrument, count in (
            (0, "astral", 10),
            (0, "timstof", 20),
            (1, "exploris", 30),
            (1, "astral", 5),
        ):
            with Wire(services[service].scans, instrument) as wire:
                wire.ask("open", instrument=instrument)
                wire.stream(ms2()[:count])
        targets = [service.http.removeprefix("http://") for service in services]
        job = {"job_name": "pepstream", "scrape_interval": "1s", "static_configs": [{"targets": targets}]}
        (tmp_path / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
        with socket.create_server(("127.0.0.1", 0)) as free:
            address = f"127.0.0.1:{free.getsockname()[1]}"
        prometheus.http = f"http://{address}"
        command = [
            binary,
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=tsdb",
            f"--web.listen-address={address}",
        ]
        process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
        stack.callback(process.terminate)

        def scans_by_instrument():
            with suppress(OSError, ValueError):
                text = prometheus.get("/api/v1/query?query=" + quote("sum by (instrument) (pepstream_scans_total)"))[1]
                return {row["metric"]["instrument"]: row["value"][1] for row in json.loads(text)["data"]["result"]}

        wait_until(lambda: scans_by_instrument() == {"astral": "15", "timstof": "20", "exploris": "30"})
