"""Wait for the verdict on a run, and exit with 0 for pass and warn, or 1 for fail.

It is meant as the program that a queue runs after each sample. With --hold it does not return after a failed run until
a person has released the queue on the page.
"""

import argparse
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path, PureWindowsPath

from pepstream.adapters.client.api import sendable
from pepstream.adapters.client.link import check_address
from pepstream.adapters.follow.growth import stamp_of
from pepstream.adapters.protocol import DEFAULT_ADDRESS, Message, check_name
from pepstream.adapters.readers import run_name
from pepstream.adapters.verdicts import POLL_S, NoAnswer, ask, wait_for_verdict
from pepstream.engine.errors import InputError

WAIT_S, ABSENT_S = 300.0, 15.0
_TOUCHED_S = 120.0  # acquisition software may write to a file for so long after its last scan


def configure(parser: argparse.ArgumentParser) -> None:
    add, source = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("run", metavar="RUN", help="the run's name, or the path of its file")
    source(
        "--to", default=DEFAULT_ADDRESS, metavar="ADDRESS", help=f"the service's --scans (default: {DEFAULT_ADDRESS})"
    )
    source("--data-dir", type=Path, metavar="D", help="read the run store instead of asking the service")
    add("--key", type=Path, metavar="FILE", help="this client's key, from `pepstream keys`")
    text = (
        f"how long to wait for the verdict (default: {WAIT_S:g}, or {ABSENT_S:g} if the service or the run is absent)"
    )
    add("--wait", type=float, metavar="SECONDS", help=text)
    add("--hold", action="store_true", help="after a fail, wait for a person's release, and then exit with 0")
    text = "if no verdict comes, as when the service is away: exit with 2 (error, the default), 0 or 1, or wait on"
    add("--no-verdict", choices=("error", "pass", "fail", "wait"), default="error", help=text)


def run(args: argparse.Namespace) -> int:
    if args.wait is not None and not args.wait >= 0:
        raise InputError("--wait takes a number of seconds from 0 up")
    look = _looker(args)
    limits_s = (WAIT_S, ABSENT_S) if args.wait is None else (args.wait, args.wait)
    try:
        answer = wait_for_verdict(look, *limits_s)
    except NoAnswer as error:
        if args.no_verdict == "error":
            raise InputError(f"no verdict: {error}") from None
        sequel = "waiting on" if args.no_verdict == "wait" else f"taken as {args.no_verdict}"
        print(f"pepstream: no verdict: {error}; {sequel}", file=sys.stderr, flush=True)
        if args.no_verdict != "wait":
            return int(args.no_verdict == "fail")
        answer = wait_for_verdict(look)
    _show(answer)
    if answer["verdict"] != "fail":
        return 0
    if not args.hold:
        return 1
    print("The queue is held. Release it on the page, or with `pepstream runs release`.", flush=True)
    while answer["verdict"] == "fail" and not answer["released"]:
        time.sleep(4 * POLL_S)
        answer = wait_for_verdict(look)  # a service that goes away releases nothing
    print("Released." if answer["released"] else f"Its verdict is now {answer['verdict']}.")
    return 0


def _looker(args: argparse.Namespace) -> Callable[[], Message]:
    """Given a file, a verdict from before its last change is that of an earlier run of its name."""
    name, changed_at, file = args.run, None, PureWindowsPath(args.run)
    if name and (file.anchor or run_name(file.name) != file.name):
        name = sendable(run_name(file.name))
        with suppress(OSError):
            changed_at = stamp_of(Path(args.run))[1] / 1e9
    check_name("RUN", name)
    if args.data_dir:
        from pepstream.service.store import gate  # only here, as the instrument's computer need not have numba

        source: Callable[..., Message] = partial(gate.look, args.data_dir, name)
    else:
        check_address(args.to)
        source = partial(ask, args.to, args.key, "verdict", run=name)

    def look() -> Message:
        age_s = None if changed_at is None else max(time.time() - changed_at, 0) + _TOUCHED_S
        return source(hold=args.hold, max_age_s=age_s)

    return look


def _show(answer: Message) -> None:
    lines = [f"{answer['run']}: {answer['verdict']}", *answer["reasons"]]
    print("\n  ".join(sendable(line, len(line)) for line in lines), flush=True)
