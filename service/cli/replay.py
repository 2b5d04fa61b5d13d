"""Stream files into a running service as an instrument would: in order of retention time, and at its pace."""

import argparse
import logging
import math
from pathlib import Path

from pepstream.adapters.client.recovery import deliver_spools
from pepstream.adapters.client.spool import default_root
from pepstream.adapters.protocol import DEFAULT_ADDRESS
from pepstream.adapters.replay import replay
from pepstream.adapters.samples import SAMPLE_TYPES, SampleSheet
from pepstream.engine.errors import InputError

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", type=Path, nargs="*", metavar="FILE", help="spectra, in any format that pepstream reads")
    add("--to", default=DEFAULT_ADDRESS, metavar="ADDRESS", help=f"the service's --scans (default: {DEFAULT_ADDRESS})")
    add("--speed", type=parse_speed, default=1.0, metavar="1|N|max", help="times the instrument's pace (default: 1)")
    add("--run", metavar="NAME", help="send all files as one run of this name (default: a run for each file)")
    add("--resume", action="store_true", help="go on with a run that was interrupted")
    add("--instrument", default="replay", metavar="NAME", help="shown on the live page and in the metrics")
    add("--sample", metavar="NAME", help="runs of one sample can carry identifications over")
    add("--sample-type", type=str.lower, choices=SAMPLE_TYPES, help="how the runs are judged (default: by their names)")
    add("--method", metavar="NAME", help="the acquisition method; each has its own QC baseline")
    add("--sheet", type=Path, metavar="FILE", help="a sample sheet with each file's type, method and profile")
    add("--profile", metavar="NAME", help="one of the service's search profiles")
    add("--key", type=Path, metavar="FILE", help="this client's key, from `pepstream keys`")
    add("--wait", type=float, default=5.0, metavar="SECONDS", help="how long to look for the service (default: 5)")
    text = "in place of files, deliver the runs that clients left in their spool (default: ~/.pepstream/spool)"
    add("--spool", type=Path, nargs="?", const=True, metavar="DIR", help=text)


def run(args: argparse.Namespace) -> None:
    if bool(args.files) == bool(args.spool):
        raise InputError("give the files to replay, or else --spool (see pepstream replay --help)")
    if args.spool:
        _deliver(default_root() if args.spool is True else args.spool, args)
        return
    names = ("speed", "run", "resume", "instrument", "sample", "sample_type", "method", "profile", "key")
    given, sheet = {name: vars(args)[name] for name in names}, args.sheet and SampleSheet.read(args.sheet)
    for problem in sheet.problems if sheet else ():
        log.warning("%s", problem)
    for file in args.files:
        if sheet and not sheet.rows_of(file):
            log.warning("%s has no row for %s", args.sheet, file.name)
    faults = []
    for replayed in replay(args.files, args.to, wait_s=args.wait, progress=True, sheet=sheet, **given):
        print(replayed, flush=True)
        faults += replayed.faults
    if faults:
        raise InputError("; ".join(faults))


def _deliver(root: Path, args: argparse.Namespace) -> None:
    name = None
    for name, _ in deliver_spools(root, args.to, args.key, args.wait):
        print(f"{name}: delivered and closed", flush=True)
    if name is None:
        print(f"nothing waits in {root}")


def parse_speed(text: str) -> float:
    """The value of --speed; `max` is infinite."""
    try:
        speed = math.inf if text.lower() == "max" else float(text.lower().removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not speed >= 0.001:
        raise argparse.ArgumentTypeError(f"{text!r} is not a speed: give a positive number, or max")
    return speed
