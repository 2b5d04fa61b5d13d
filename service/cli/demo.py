"""Run the service, an instrument and the live page in one go, until Ctrl-C.

Without a file, a virtual instrument measures one synthetic sample after another and obeys the service's decisions.
A synthetic history of QC runs stands behind them.
With files and --fasta, those are streamed at their own pace, and the pages stay up afterwards.
"""

import argparse
import asyncio
import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

from pepstream.adapters.client.api import Client
from pepstream.adapters.replay import replay
from pepstream.adapters.virtual.faults import FAULTS, Fault
from pepstream.adapters.virtual.instrument import Instrument
from pepstream.adapters.virtual.links import acquire, metadata_of
from pepstream.adapters.virtual.proteins import make_proteome
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.search.searcher import Searcher
from pepstream.service.cli.demo_history import add_history
from pepstream.service.cli.options import add_search_options, search_options
from pepstream.service.cli.replay import parse_speed
from pepstream.service.cli.startup import load_searcher
from pepstream.service.config import Config
from pepstream.service.server.options import DEFAULT_PROFILE, ServiceOptions
from pepstream.service.server.service import Service, in_thread

_MINUTES = 10
_INSTRUMENT = "virtual"
_FEEDBACK = {"close-out": True, "retry": True}  # for the virtual instrument, unless the config file has a table


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", type=Path, nargs="*", metavar="FILE", help="spectra to stream in place of the synthetic sample")
    add("--speed", type=parse_speed, default=1.0, metavar="1|N|max", help="times the instrument's pace (default: 1)")
    text = f"stage a failure, as in spray-lost@120-180 (retention times, s): {', '.join(FAULTS)}; may repeat"
    add("--fault", action="append", default=[], metavar="KIND[@FROM[-TO]]", help=text)
    add("--data-dir", type=Path, metavar="D", help="keep the runs here (default: a temporary folder)")
    for name, text in (("scans", "instruments"), ("events", "watchers"), ("http", "browsers")):
        add(f"--{name}", metavar="ADDRESS", help=f"for {text} (default: {getattr(ServiceOptions, name)})")
    add_search_options(parser)


def run(args: argparse.Namespace) -> None:
    config, faults = Config.read(args.config), [Fault.parse(text) for text in args.fault]
    synthetic = not (args.files or args.fasta or "fasta" in config.top)
    search = search_options(args, config, {"fasta": "synthetic"} if synthetic else None)
    if faults and args.files:
        raise InputError("--fault is for the virtual instrument: it cannot change a file")
    for path in args.files:
        path.stat()  # a missing file is reported before an index is built
    if not args.files and search.settings.enzyme.specific_ends:
        config = replace(config, sections={"feedback": _FEEDBACK, **config.sections})

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="pepstream-", ignore_cleanup_errors=True))
        options = ServiceOptions.parse(config.section("service"), config.folder, vars(args), Path(scratch))
        farewell = stack.enter_context(ExitStack())  # runs once the service has stored what it had
        service = stack.enter_context(in_thread(Service(options, config)))
        if not args.files:
            _say("The sample is synthetic, and so is the instrument: nothing here was measured.")
            _say("The QC runs in its past are synthetic too.")
            history = stack.enter_context(ThreadPoolExecutor(1)).submit(add_history, options.data_dir, _INSTRUMENT)
        _say(f"The live page is at {service.addresses.http}/ (stop with Ctrl-C)")
        _say(f"scans   {service.addresses.scans}\nevents  {service.addresses.events}")
        searcher = load_searcher(search, make_proteome(_MINUTES) if synthetic else None)
        asyncio.run_coroutine_threadsafe(_serve(service, searcher), service.loop).result()
        farewell.callback(searcher.interrupt)
        farewell.callback(lambda: _say(f"stopped: {service.summary()}"))
        if args.files:
            _stream(args.files, service.addresses.scans, args.speed)
        else:
            history.result()
            _measure(searcher.proteome, service.addresses.scans, args.speed, faults)


async def _serve(service: Service, searcher: Searcher) -> None:
    service.serve({DEFAULT_PROFILE: searcher})


def _stream(files: list[Path], address: str, speed: float) -> None:
    for replayed in replay(files, address, speed=speed, progress=True):
        _say(str(replayed))
    _say("All is streamed. The pages stay up until Ctrl-C.")
    while True:
        time.sleep(3600)


def _measure(proteome: Proteome, address: str, speed: float, faults: list[Fault]) -> None:
    for number in count(1):
        name = f"synthetic-{number}"
        instrument = Instrument(Sample(proteome, _MINUTES, number), seed=number, faults=faults)
        metadata = metadata_of(instrument, name)
        instrument.now_s = metadata["gradient"][0]  # nobody wants to watch a column being loaded
        with Client(name, address, instrument=_INSTRUMENT, metadata=metadata, spool=False) as client:
            client.wait_open(None)
            _say(f"measuring {client.run}")
            acquire(instrument, client, speed)


def _say(text: str) -> None:
    print(text, flush=True)
