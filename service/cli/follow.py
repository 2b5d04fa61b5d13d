"""Stream a file that is still being written into a running service, or each run that arrives in a folder.

After a restart it carries on where it was. Rules in the config file give files their settings, exports and a command.
"""

import argparse
import logging
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from pepstream.adapters.client.link import check_address
from pepstream.adapters.follow.delivery import Destination, Exporter, FileReport
from pepstream.adapters.follow.follower import QUIET_S, follow
from pepstream.adapters.follow.rules import Rule, parse_rules
from pepstream.adapters.keys import ClientKey
from pepstream.adapters.protocol import DEFAULT_ADDRESS, check_name
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.lists import Kind, ListRow
from pepstream.engine.text.options import unknown_key
from pepstream.engine.text.wording import accepted_counts, counted
from pepstream.service.config import DEFAULT_DATA_DIR, Config

log = logging.getLogger(__name__)

DEFAULTS: dict[str, Any] = {
    "to": DEFAULT_ADDRESS,
    "instrument": "follow",
    "key": None,
    "quiet": QUIET_S,
    "state": None,
    "data-dir": DEFAULT_DATA_DIR,
    "sheet": [],
    "from-now": False,
    "rules": [],
}
_PATHS = ("key", "state", "data-dir")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("path", type=Path, metavar="PATH", help="a growing mzML, MGF or Thermo .raw, or a folder that runs arrive in")
    add("--to", metavar="ADDRESS", help=f"the service's --scans (default: {DEFAULT_ADDRESS})")
    add("--config", type=Path, metavar="FILE.toml", help="its [follow] table holds the rules, and any of these flags")
    text = (
        f"an MGF that has not grown for so long is finished (default: {QUIET_S:g}); a cut file or a .d needs 10 times"
    )
    add("--quiet", type=float, metavar="SECONDS", help=text)
    add("--once", action="store_true", help="stop when nothing in the folder is left to do")
    add("--from-now", action="store_const", const=True, help="pass over the files that are there at the first start")
    text = "a sample sheet with each file's type, method and profile; may repeat, and have * in its name"
    add("--sheet", action="append", metavar="FILE", help=text)
    add("--instrument", metavar="NAME", help="shown on the live page and in the metrics (default: follow)")
    add("--key", type=Path, metavar="FILE", help="this client's key, from `pepstream keys`")
    add("--state", type=Path, metavar="FILE", help="where progress is kept (default: in ~/.pepstream/follow)")
    add(
        "--data-dir",
        type=Path,
        metavar="D",
        help=f"the service's store, for exports and final lists (default: {DEFAULT_DATA_DIR})",
    )


def run(args: argparse.Namespace) -> int:
    config = Config.read(args.config)
    table = config.section("follow")
    for key in table.keys() - DEFAULTS:
        raise InputError(f"[follow]: {unknown_key(key, DEFAULTS)}")
    if "data-dir" in config.section("service"):
        table.setdefault("data-dir", config.section("service")["data-dir"])
    table |= {key: config.folder / Path(str(table[key])).expanduser() for key in _PATHS if key in table}
    listed = table.get("sheet", [])
    listed = listed if isinstance(listed, list) else [listed]
    table["sheet"] = [config.folder / Path(str(each)).expanduser() for each in listed]
    table |= {key: flag for key in DEFAULTS if (flag := vars(args).get(key.replace("-", "_"))) is not None}
    table = DEFAULTS | table
    rules, quiet_s = parse_rules(table["rules"], config.folder), table["quiet"]
    if type(quiet_s) not in (int, float) or not 0 < quiet_s <= 1e6:
        raise InputError(f"quiet is {quiet_s!r}; it must be a positive number of seconds")
    if not isinstance(from_now := table["from-now"], bool):
        raise InputError(f"from-now is {from_now!r}; it must be true or false")
    data_dir = table["data-dir"]
    to = Destination(
        str(table["to"]),
        table["instrument"],
        table["key"],
        _exporter(rules, data_dir),
        partial(_final_list, data_dir),
    )
    check_address(to.address)
    check_name("instrument", to.instrument)
    if to.key:
        ClientKey.load(to.key)

    stop, failed = threading.Event(), False
    options: dict[str, Any] = {
        "state": table["state"],
        "sheets": list(map(Path, table["sheet"])),
        "from_now": from_now,
    }
    reports = follow(args.path, to, rules, quiet_s=quiet_s, once=args.once, stop=stop, **options)
    with _set_on_termination(stop), closing(reports):
        for report in reports:
            _print(report)
            failed |= bool(report.faults)
    return 2 if failed and not stop.is_set() else 0


@contextmanager
def _set_on_termination(stop: threading.Event) -> Iterator[None]:
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, lambda *_: stop.set()))
        yield


def _exporter(rules: Sequence[Rule], data_dir: Path) -> Exporter | None:
    """Only exports need the store, and so only they need to be on the service's computer."""
    wanted = {name for rule in rules for name in rule.export}
    if not wanted:
        return None
    from pepstream.service.exports.formats import FORMATS
    from pepstream.service.project.stored import export
    from pepstream.service.store.reader import Store

    for name in wanted - set(FORMATS):
        raise InputError(f"follow rules: {unknown_key(name, FORMATS, 'export')}")

    def write(run: str, formats: Sequence[str], folder: Path) -> None:
        try:
            for name in formats:
                export(Store(data_dir), run, name, folder)
        except OSError as error:
            raise InputError(f"cannot export {run!r} to {folder}: {error.strerror}") from None

    return write


def _final_list(data_dir: Path, run: str, scans: int, kind: Kind) -> list[ListRow] | None:
    try:
        from pepstream.service.store.database import STORE_FILE
        from pepstream.service.store.lists import list_rows
        from pepstream.service.store.reader import Store
    except ImportError:  # an instrument's computer may have only the client's side
        return None
    info = Store(data_dir).find(run) if (data_dir / STORE_FILE).exists() else None
    return list_rows(Store(data_dir), [run], kind) if info and info.closed and info.scans == scans else None


def _print(report: FileReport) -> None:
    if report.run and report.summary:
        counts = counted(report.scans, "scan"), *accepted_counts(report.summary)
        print(f"{report.run}: {', '.join(counts)}", flush=True)
    if report.verdict:
        log.info("%s: %s", report.run or report.path.name, " ".join([f"{report.verdict}.", *report.reasons]))
    for fault in report.faults:
        print(f"pepstream: {fault}", file=sys.stderr, flush=True)
