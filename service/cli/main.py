"""The `pepstream` command. Each subcommand is a module with `configure(parser)` and `run(args)`."""

import argparse
import io
import logging
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from typing import Any, NoReturn

from pepstream.engine.errors import InputError
from pepstream.service.cli.flags import watch_flags
from pepstream.service.cli.wildcards import expand_wildcards

# A command's module is imported only when it runs, so the client's commands work without numba.
COMMANDS_BY_TASK = {
    "search and get results": {
        "demo": "see it all at work on a virtual instrument",
        "search": "search files or stored runs, and write the tables",
        "runs": "list, search again, prune or back up stored runs",
        "review": "open stored runs in the browser",
        "export": "write the tables of stored runs, or another format",
        "report": "save a run's report as one HTML file",
        "inspect": "work out a file's search settings from its scans",
    },
    "watch an instrument": {
        "serve": "start the service, which searches scans as they arrive",
        "follow": "send it the files that an instrument writes",
        "replay": "send it finished files, as an instrument would",
        "gate": "give a queue a run's verdict, or hold it after a failed run",
        "keys": "make the keys for a service that listens on the network",
        "bench": "tell whether this computer keeps up with an instrument",
    },
    "steer an instrument": {
        "masslist": "write an exclusion or inclusion list from stored runs",
        "library": "make a library of precursors for the scheduler",
        "simulate": "compare feedback policies on a virtual instrument",
    },
    "identify a band or a single spectrum": {
        "fingerprint": "name a protein from peptide masses",
        "multitag": "name proteins or ESTs from several error-tolerant tags",
        "denovo": "read sequences and tags from spectra, without a database",
        "ms-tag": "match fragment ions to peptides or their homologues",
        "ms-comp": "list the compositions that fit a mass",
        "ms-edman": "find sequences in a database, with mismatches",
        "query": "run sequence queries in Mascot's syntax",
        "sequest": "score spectra as SEQUEST did in 1994",
    },
}
COMMANDS = {name: summary for commands in COMMANDS_BY_TASK.values() for name, summary in commands.items()}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        watch_flags(self)
        # Otherwise argparse takes the value in `--isotopes -1,0,1` for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def build_parser(command: str | None) -> argparse.ArgumentParser:
    """The whole command line, with the arguments of `command` filled in."""
    parser = _Parser(prog="pepstream", description=_overview(), formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--version", action="version", version=f"pepstream {version('pepstream')}")
    commands = parser.add_subparsers(
        metavar="COMMAND", required=True, help="one of the above; add --help for its options"
    )
    for name in COMMANDS:
        subparser = commands.add_parser(name, allow_abbrev=False)
        if name == command:
            module = import_module(f"{__package__}.{name.replace('-', '_')}")
            subparser.description = module.__doc__
            subparser.set_defaults(execute=module.run)
            module.configure(subparser)
    return parser


def _overview() -> str:
    """argparse itself lists subcommands only as one group."""
    lines = ["Real-time peptide identification for LC-MS/MS."]
    for task, commands in COMMANDS_BY_TASK.items():
        lines += ["", f"{task}:", *(f"  {name:<13}{summary}" for name, summary in commands.items())]
    return "\n".join(lines)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    # Our matrices are small, and idle BLAS threads spin on the cores that the search needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # on Windows, redirected output has a code page of 256 letters
        sys.stdout.reconfigure(errors="backslashreplace")
    timed = "%(asctime)s " * (arguments[0] in ("serve", "follow"))  # their logs are read days later
    logging.basicConfig(format=f"{timed}%(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("pepstream").setLevel(logging.INFO)
    try:
        args = build_parser(arguments[0]).parse_args(arguments)
        expand_wildcards(args)
        return int(args.execute(args) or 0)
    except InputError as error:
        return _refuse(str(error))
    except BrokenPipeError:  # as in `pepstream runs | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except KeyboardInterrupt:
        return 130


def _refuse(message: str) -> int:
    print(f"pepstream: {message}", file=sys.stderr)
    return 2
