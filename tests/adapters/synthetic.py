"""A small synthetic run for the clients' tests."""

import socket
from functools import cache
from itertools import islice

import numpy as np

from pepstream.adapters.client.tables import Tables
from pepstream.adapters.virtual.instrument import Instrument
from pepstream.adapters.virtual.proteins import make_proteome
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine.results import Decision
from pepstream.engine.scan import Precursor, Scan

proteome = cache(lambda: make_proteome(1))


@cache
def searcher():
    from pepstream.engine.search.searcher import Searcher
    from pepstream.engine.settings import Settings

    return Searcher(proteome(), Settings())


@cache
def scans():
    """200 scans of both levels, from the middle of a gradient."""
    return list(islice((scan for scan in Instrument(Sample(proteome(), 1)).scans() if scan.rt_s > 20), 200))


def write_fasta(folder):
    path = folder / "synthetic.fasta"
    path.write_text("".join(f">{protein.name}\n{protein.sequence}\n" for protein in proteome().values()))
    return path


def small_scan(number=1, peaks=12, rt_s=None):
    return Scan(2, np.linspace(200, 900, peaks), np.ones(peaks, np.float32), Precursor(500.0, 2), number, rt_s=rt_s)


def decision(action="exclude", mz=500.0, charge=2, start_s=0.0, end_s=100.0, **keys):
    return Decision(action, mz, charge, keys.pop("ppm", 10.0), start_s, end_s, "test", **keys)


def exclusions_at_the_end(decisions):
    """What a client that has sent all of `scans` should be left with."""
    tables = Tables()
    tables.apply(decisions)
    tables.expire(scans()[-1].rt_s)
    assert len(tables.exclusion)
    return tables.exclusion.rows()


def unused_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"
