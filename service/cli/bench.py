"""Tell whether this machine keeps up with an instrument, for a database and settings.

Scans go through a real service on loopback and into a temporary store. Give a run of your own for the truest figure;
without one, the virtual instrument's scans of the database are used. The exit code is 1 if it does not keep up.
"""

import argparse
import json
import logging
import tempfile
from collections.abc import Iterable
from itertools import chain, islice
from pathlib import Path

import psutil

from pepstream.adapters.readers import read_scans
from pepstream.adapters.virtual.instrument import Instrument
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan
from pepstream.engine.text.wording import counted
from pepstream.service.cli.options import add_search_options, search_options
from pepstream.service.cli.startup import load_searcher
from pepstream.service.config import Config
from pepstream.service.server.options import ServiceOptions
from pepstream.service.server.service import Service, in_thread
from pepstream.service.simulation.loadtest import latency, scans_per_second

log = logging.getLogger(__name__)

_SCANS, _FEW_SCANS = 2000, 200
_HEADROOM = 1.5  # pages, training and the acquisition software need time too


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", type=Path, nargs="*", metavar="FILE", help="spectra to time (default: simulated ones)")
    add("--rate", type=float, default=40, metavar="HZ", help="MS2 scans a second of one instrument (default: 40)")
    add("--instruments", type=int, default=1, metavar="N", help="instruments at that rate (default: 1)")
    add("--seconds", type=float, default=5, metavar="S", help="length of each of the two trials (default: 5)")
    add("--json", action="store_true", help="print the figures as JSON")
    add_search_options(parser)


def run(args: argparse.Namespace) -> int:
    if not (args.rate > 0 and args.instruments > 0 and args.seconds > 0):
        raise InputError("--rate, --instruments and --seconds must be above 0")
    config = Config.read(args.config)
    options = search_options(args, config)
    proteome = Proteome.read(options.fasta, options.settings.fasta_decoys)
    scans = _ms2(
        chain.from_iterable(map(read_scans, args.files)) if args.files else Instrument(Sample(proteome)).scans()
    )
    searcher = load_searcher(options, proteome)
    log.info("timing %s", counted(len(scans), "real scan" if args.files else "simulated scan"))
    if len(scans) < _FEW_SCANS:
        log.warning("so few scans give only a rough figure: give a run of your own, or a larger database")
    logging.getLogger("pepstream").setLevel(logging.ERROR)  # alerts about these runs mean nothing
    with tempfile.TemporaryDirectory(prefix="pepstream-", ignore_cleanup_errors=True) as folder:
        where = ServiceOptions(Path(folder), scans="tcp://127.0.0.1:*", events="tcp://127.0.0.1:*", http=None)
        feedback = Config(sections={"feedback": config.section("feedback")}, folder=config.folder)
        with in_thread(Service(where, feedback, searcher)) as service:
            times = latency(service.addresses.scans, scans, args.seconds)
            memory_mb = psutil.Process().memory_info().rss / 1e6
            most = scans_per_second(service.addresses.scans, scans, args.seconds)

    needed, between_ms = args.rate * args.instruments, 1e3 / args.rate
    keeps_up, in_time = most >= _HEADROOM * needed, times.round_trip_ms[1] <= between_ms
    if args.json:
        figures = {"scans_per_second": most, "memory_mb": memory_mb, "keeps_up": keeps_up, "in_time": in_time}
        for name, (median, high) in (("search", times.search_ms), ("round_trip", times.round_trip_ms)):
            figures |= {f"{name}_p50_ms": median, f"{name}_p99_ms": high}
        print(json.dumps(figures))
    else:
        print("search       median {:.2f} ms, 99% within {:.2f} ms".format(*times.search_ms))
        print("round trip   median {:.2f} ms, 99% within {:.2f} ms".format(*times.round_trip_ms))
        print(f"throughput   {most:,.0f} scans a second, {most / needed:.1f} times the {needed:g} needed")
        print(f"memory       {memory_mb:,.0f} MB")
        print(_verdict(keeps_up, in_time, between_ms))
    return 0 if keeps_up else 1


def _ms2(scans: Iterable[Scan]) -> list[Scan]:
    chosen = list(islice((scan for scan in scans if scan.level == 2), _SCANS))
    if not chosen:
        raise InputError("there is no MS2 scan to time")
    return chosen


def _verdict(keeps_up: bool, in_time: bool, between_ms: float) -> str:
    if not keeps_up:
        return (
            f"This machine does not keep up: it should manage {_HEADROOM:g} times what is needed. "
            "Narrow the search (database, variable modifications, --length, --isotopes) or use more cores."
        )
    if not in_time:
        return f"This machine keeps up, but over 1% of answers come after the next scan is due, {between_ms:.3g} ms on."
    return "This machine keeps up, and answers come before the next scan is due."
