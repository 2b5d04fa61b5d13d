"""Services for tests, on free loopback ports, and a client that speaks the wire protocol by hand."""

import json
import re
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from collections import Counter
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import msgpack
import zmq
from prometheus_client.parser import text_string_to_metric_families

from pepstream.adapters.keys import ClientKey
from pepstream.adapters.protocol import pack_scan

PATIENCE_S = 180  # a first start compiles the kernels, perhaps on a busy machine
FREE_PORTS = {"scans": "tcp://127.0.0.1:*", "events": "tcp://127.0.0.1:*", "http": "127.0.0.1:0"}


def wait_until(condition, timeout_s=PATIENCE_S):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


class Served:
    """`scans`, `events` and `http` are the addresses, the last as http://HOST:PORT."""

    def get(self, path, headers=None):
        """The status and the text."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(urllib.request.Request(self.http + path, headers=headers or {}), timeout=60) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def metric(self, name, **labels):
        """The sum of a metric's samples that have these labels."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = [sample for family in families for sample in family.samples if sample.name == name]
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


@contextmanager
def in_thread(tmp_path, fasta, settings=None, sections=None, **options):
    """A service in this process. `fasta` is a path or a Searcher, and `options` are those of ServiceOptions."""
    from pepstream.service.config import Config
    from pepstream.service.server.options import ServiceOptions
    from pepstream.service.server.service import Service
    from pepstream.service.server.service import in_thread as running

    searcher = _searcher(fasta, json.dumps(settings or {})) if isinstance(fasta, str | Path) else fasta
    served = Served()
    served.data_dir = tmp_path / "data"
    config = Config(sections=sections or {}, folder=tmp_path)
    service = Service(ServiceOptions(served.data_dir, **FREE_PORTS | options), config, searcher)
    with running(service) as served.service:
        vars(served).update(vars(service.addresses))
        yield served


@cache
def _searcher(fasta, settings_json):
    from pepstream.engine.database.proteome import Proteome
    from pepstream.engine.search.searcher import Searcher
    from pepstream.engine.settings import Settings

    return Searcher(Proteome.read([fasta]), Settings.parse(json.loads(settings_json)))


class ServiceProcess(Served):
    """`pepstream serve`. After `kill` or `stop`, `start` brings it back on the same ports and data."""

    def __init__(self, tmp_path, arguments, python=sys.executable, **popen):
        self._python = python
        self.data_dir, self.process = tmp_path / "data", None
        vars(self).update(FREE_PORTS)
        tmp_path.mkdir(parents=True, exist_ok=True)
        self._arguments, self._popen, self._log = list(map(str, arguments)), popen, tmp_path / "serve.log"

    @property
    def output(self):
        """What it has printed since its last start."""
        return self._log.read_text(encoding="utf-8", errors="replace")

    def start(self, ready=True):
        ports = ["--scans", self.scans, "--events", self.events, "--http", self.http, "--data-dir", self.data_dir]
        command = [self._python, "-m", "pepstream.service", "serve", *ports, *self._arguments]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=subprocess.STDOUT, **self._popen)
        wanted = r"scans +(\S+)\s+events +(\S+)\s+pages +(\S+)/\s" + r"(?s:.*)ready;" * ready
        wait_until(lambda: re.search(wanted, self.output) or self.process.poll() is not None)
        found = re.search(wanted, self.output)
        assert found, self.output
        self.scans, self.events, self.http = found.groups()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self, number=signal.SIGTERM):
        """The exit code."""
        self.process.send_signal(number)
        return self.process.wait(PATIENCE_S)


@contextmanager
def as_process(tmp_path, *arguments, ready=True, **popen):
    service = ServiceProcess(tmp_path, arguments, **popen)
    try:
        service.start(ready)
        yield service
    finally:
        if service.process and service.process.poll() is None:
            try:
                service.stop()
            finally:
                service.kill()


class Wire:
    """A bare DEALER. It resends nothing and hides nothing but `stored`, which it keeps by run in `stored`."""

    def __init__(self, address, run="run", key=None, **options):
        self.run, self.stored = run, Counter()
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        for name, value in {"linger": 0, "rcvtimeo": PATIENCE_S * 1000, **options}.items():
            setattr(self.socket, name, value)
        if key:
            ClientKey.load(key).protect(self.socket)
        self.socket.connect(address)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def send(self, kind, **keys):
        self.socket.send(msgpack.packb({"v": 1, "type": kind, "run": self.run, **keys}))

    def send_scan(self, seq, scan):
        self.socket.send(pack_scan(self.run, seq, scan))

    def receive(self):
        while (message := self._next())["type"] == "stored":
            pass
        return message

    def ask(self, kind, **keys):
        self.send(kind, **keys)
        return self.receive()

    def search(self, seq, scan):
        self.send_scan(seq, scan)
        return self.receive()

    def stream(self, scans, first_seq=1):
        """Send them all, then read the answers to those of level 2."""
        for seq, scan in enumerate(scans, first_seq):
            self.send_scan(seq, scan)
        return [self.receive() for scan in scans if scan.level == 2]

    def wait_stored(self, seq):
        while self.stored[self.run] < seq:
            assert self._next()["type"] == "stored"

    def _next(self):
        message = msgpack.unpackb(self.socket.recv())
        if message["type"] == "stored":
            self.stored[message["run"]] = message["seq"]
        return message
