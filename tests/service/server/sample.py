"""A synthetic run for the service's tests, and ways to look at what the service made of it."""

import json
import multiprocessing
import threading
from contextlib import contextmanager
from functools import cache

import msgpack
import psutil
import zmq

from pepstream.adapters.keys import ClientKey
from pepstream.adapters.virtual.instrument import Instrument
from pepstream.adapters.virtual.proteins import make_proteome
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from pepstream.service.store.reader import Store
from tests.serving import PATIENCE_S, Wire, wait_until

MINUTES = 2


@cache
def proteome():
    return make_proteome(MINUTES)


def searcher(**settings):
    return _searcher(json.dumps(settings))


@cache
def _searcher(settings_json):
    return Searcher(proteome(), Settings.parse(json.loads(settings_json)))


def write_fasta(folder):
    path = folder / "sample.fasta"
    path.write_text("".join(f">{each.name} {each.description}\n{each.sequence}\n" for each in proteome().values()))
    return path


@cache
def scans():
    """MS1 and MS2 scans, from the time that peptides begin to elute."""
    return [scan for scan in Instrument(Sample(proteome(), MINUTES, 1), seed=1).scans() if scan.rt_s > 25]


@cache
def ms2():
    return [scan for scan in scans() if scan.level == 2]


@cache
def sure_scans():
    """Scans of different peptides, so clear that they are accepted even at the start of a run."""
    matches = ((scan, searcher().search(scan)) for scan in ms2()[:400] if len(scan.mz) > 20)
    return list({match.peptide: scan for scan, match in matches if match and match.evalue < 1e-6}.values())


def final_results(data_dir, run):
    store = Store(data_dir)
    matches = [(each.seq, each.match and (each.match.proforma, each.match.xcorr)) for each in store.results(run)]
    return matches, store.verdicts(run), store.peptides(run), store.protein_groups(run)


def workers_named(name):
    """The worker processes of services in this process."""
    return [psutil.Process(each.pid) for each in multiprocessing.active_children() if each.name == name]


class Costly:
    """A searcher whose scans all go to workers. There they wait for `gate`, unless their numbers are in `free`."""

    def __init__(self, is_open=True):
        self.gate, self.free, self.searched = threading.Event(), set(), []
        if is_open:
            self.gate.set()

    def __getattr__(self, name):
        return getattr(searcher(), name)

    def is_cheap(self, scan):
        return False

    def search(self, scan):
        assert scan.number in self.free or self.gate.wait(PATIENCE_S)
        self.searched.append(scan.number)
        return searcher().search(scan)


@contextmanager
def watching(service, topic=b"", key=None, **options):
    """A subscriber that is sure to be connected, since it has heard of a run opened for that purpose."""
    with zmq.Context.instance().socket(zmq.SUB) as socket:
        for name, value in {"linger": 0, "rcvtimeo": PATIENCE_S * 1000, **options}.items():
            setattr(socket, name, value)
        if key:
            ClientKey.load(key).protect(socket)
        socket.subscribe(topic)
        socket.subscribe(b"run/knock")
        socket.connect(service.events)
        knocks = iter(range(100))

        def heard():
            with Wire(service.scans, f"knock {next(knocks)}", key) as wire:
                wire.ask("open")
                wire.ask("close")
            return socket.poll(200)

        wait_until(heard)
        yield _events(socket)


def _events(socket):
    while True:
        topic, frame = socket.recv_multipart()
        if not topic.partition(b"/")[2].startswith(b"knock"):
            yield topic.decode(), msgpack.unpackb(frame)
