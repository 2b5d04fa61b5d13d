"""Search scans as they arrive, answer each with its peptide and decisions, and store the runs.

It runs until Ctrl-C or SIGTERM. The flags under "service" may also stand in a [service] table of the config file,
and each [profiles.NAME] table there adds search settings that a run can choose when it opens. Changes to the
profiles, their FASTA files and the keys are taken up while it runs, and on SIGHUP.
"""

import argparse
import asyncio
import logging
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pepstream.adapters.keys import TOKEN_FILE
from pepstream.engine.database.proteome import Proteome, fasta_choices
from pepstream.engine.errors import InputError
from pepstream.service.cli.options import (
    SearchOptions,
    add_data_dir,
    add_search_options,
    search_options,
)
from pepstream.service.config import DEFAULT_DATA_DIR, Config, stamps
from pepstream.service.server.options import DEFAULT_PROFILE, Configuration, ProfileOptions, ServiceOptions, search_text
from pepstream.service.server.runtime import keep_responsive, logging_aside, on_hangup, stop_signals

if TYPE_CHECKING:
    from pepstream.engine.search.searcher import Searcher

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_search_options(parser)
    add_data_dir(parser)
    parser.set_defaults(data_dir=None)  # so that the config file's can be told from the flag's
    group = parser.add_argument_group("service", "A port of 0 is chosen by the system.")

    def add(name: str, metavar: str, text: str, kind: Callable[[str], object] = str) -> None:
        default = str(getattr(ServiceOptions, name.replace("-", "_"))).removesuffix(".0")
        group.add_argument(f"--{name}", type=kind, metavar=metavar, help=f"{text} (default: {default})")

    add("scans", "ADDRESS", "where instruments connect")
    add("events", "ADDRESS", "where watchers subscribe")
    add("http", "HOST:PORT", "the pages, /metrics, /healthz and /readyz")
    group.add_argument("--http-host", action="append", metavar="NAME", help="another name that browsers may use")
    group.add_argument("--keys", type=Path, metavar="D", help="let in only those with keys from `pepstream keys D`")
    group.add_argument("--insecure", action="store_const", const=True, help="listen on the network without keys")
    add("workers", "N", "threads for costly searches", int)
    add("max-runs", "N", "most runs open at once", int)
    add("max-clients", "N", "most clients served at once", int)
    add("idle-minutes", "X", "close a run that has been silent for this long", float)
    add("keep-peaks-days", "X", "remove a closed run's peaks after so long, and keep its results; 0 is never", float)
    add("keep-runs-days", "X", "delete a closed run after so long; 0 is never", float)
    group.add_argument("--second-look", action="store_true", help="look at unidentified scans again in idle time")


def run(args: argparse.Namespace) -> None:
    read = partial(_read, args)
    first = read()
    # On Windows the default loop cannot watch ZeroMQ's sockets.
    with logging_aside(), asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(_serve(first, read))


def _read(args: argparse.Namespace) -> Configuration:
    files = stamps([args.config] if args.config else [])
    config = Config.read(args.config)
    options = ServiceOptions.parse(config.section("service"), config.folder, vars(args), DEFAULT_DATA_DIR)
    profiles, files = {}, files | stamps(config.files_in("feedback"))
    for name, each in _profiles(args, config).items():
        fasta = [path.absolute() for path in each.fasta]
        files |= stamps(fasta)  # a folder's changes when a file is added or removed
        profiles[name] = ProfileOptions(choices := fasta_choices(fasta), each.settings, each.cache_dir, each.given)
        files |= stamps(path for choice in choices.values() for path in choice)
        if len(choices) > 1 and not each.settings.infer:
            raise InputError("a folder of FASTA files is a choice of organisms, and --infer is off: name the files")
    if args.second_look:
        table = config.section("second-look") | {"enabled": True}
        config = replace(config, sections={**config.sections, "second-look": table})
    return Configuration(config, options, profiles, files)


def _profiles(args: argparse.Namespace, config: Config) -> dict[str, SearchOptions]:
    profiles = {}
    for name, table in config.section("profiles").items():
        if not isinstance(table, dict):
            raise InputError(f"[profiles]: {name} must be a table of search settings: start it with [profiles.{name}]")
        try:
            profiles[name] = search_options(args, config, table)
        except InputError as error:
            raise InputError(f"[profiles.{name}]: {error}") from None
    if DEFAULT_PROFILE not in profiles and (args.fasta or "fasta" in config.top or not profiles):
        profiles = {DEFAULT_PROFILE: search_options(args, config), **profiles}
    return profiles


async def _serve(first: Configuration, read: Callable[[], Configuration]) -> None:
    options = first.service
    with stop_signals() as stop, ExitStack() as signals:
        from pepstream.service.server.service import Service  # only now, so that --help and mistakes are quick

        async with Service(options, first.config) as service:
            signals.enter_context(on_hangup(service.reload))
            addresses = service.addresses
            print(f"scans   {addresses.scans}\nevents  {addresses.events}\npages   {addresses.http}/", flush=True)
            if options.keys:
                print(f"a browser needs the token in {options.keys / TOKEN_FILE}: open {addresses.http}/?token=TOKEN")
            elif options.insecure:
                log.warning("--insecure: anyone who can reach these ports can read and write runs")
            loading = asyncio.wrap_future(_load_aside(first.profiles))
            either: list[asyncio.Future[Any]] = [loading, stop]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if loading.cancel():
                print("stopped before it was ready")
                return
            await service.serve_config(loading.result(), first, read)
            loading.result().clear()  # or a replaced index would stay in memory
            print(f"ready; runs are stored in {options.data_dir}; stop with Ctrl-C", flush=True)
            tuning = asyncio.create_task(keep_responsive(lambda: service.idle_s))
            await stop
            tuning.cancel()
        log.info("stopped: %s", service.summary())


def _load_aside(profiles: Mapping[str, ProfileOptions]) -> "Future[dict[str, Searcher]]":
    """On a thread that nothing waits for, so that a build can be interrupted."""
    from pepstream.engine.confidence.live import compile_judge
    from pepstream.engine.ms1.tracker import compile_tracker
    from pepstream.service.cli.startup import load_searcher

    loaded: Future[dict[str, Searcher]] = Future()
    loaded.set_running_or_notify_cancel()

    def load() -> None:
        try:
            databases = dict.fromkeys((each.fasta, each.settings.fasta_decoys) for each in profiles.values())
            proteomes = {database: Proteome.read(*database) for database in databases}
            searchers = {}
            for name, options in profiles.items():
                proteome = proteomes[options.fasta, options.settings.fasta_decoys]
                log.info("profile %s: %s", name, search_text(proteome, options.settings))
                searchers[name] = load_searcher(SearchOptions((), options.settings, options.cache_dir), proteome)
            compile_judge()
            compile_tracker()
            loaded.set_result(searchers)
        except Exception as error:
            loaded.set_exception(error)

    threading.Thread(target=load, name="loading", daemon=True).start()
    return loaded
