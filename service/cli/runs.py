"""List, prune, shrink, back up or check the stored runs. All of it works while the service is running."""

import argparse
import json
from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

from pepstream.engine.errors import InputError
from pepstream.engine.text.wording import counted
from pepstream.service.cli.options import add_data_dir
from pepstream.service.store import maintenance
from pepstream.service.store.reader import RunInfo, Store

_HEADINGS = ("run", "instrument", "opened", "state", "scans", "MS2", "accepted live", "accepted")
_TEXT_COLUMNS = 4


def configure(parser: argparse.ArgumentParser) -> None:
    add_data_dir(parser)
    parser.add_argument("--json", action="store_true", help="list the runs as JSON, with their settings")
    parser.set_defaults(act=_list)
    actions = parser.add_subparsers(title="actions (default: list)", metavar="ACTION")

    def action(name: str, act: object, text: str) -> argparse.ArgumentParser:
        own = actions.add_parser(name, help=text, description=text, allow_abbrev=False)
        # These may stand before or after the action, and a default here would overwrite what stood before.
        own.add_argument(
            "--data-dir", type=Path, default=argparse.SUPPRESS, metavar="D", help="folder of the run store"
        )
        own.set_defaults(act=act)
        return own

    listing = action("list", _list, "list the runs, oldest first")
    listing.add_argument("--json", action="store_true", default=argparse.SUPPRESS, help="as JSON, with their settings")
    for name, act, text in (
        ("prune", _prune, "delete runs for good, and free their space"),
        ("shed-peaks", _shed_peaks, "remove the peaks of closed runs for good, and keep their results"),
    ):
        own = action(name, act, text)
        own.add_argument("names", nargs="*", metavar="RUN", help="the runs, by name")
        own.add_argument("--older-than", type=float, metavar="DAYS", help="the runs closed longer ago than this")
        own.add_argument("--keep", type=int, metavar="N", help="all closed runs but for the latest N")
        own.add_argument("--dry-run", action="store_true", help="only say which runs these are")
    action("compact", _compact, "compress the closed runs that an earlier release stored, without loss")
    backup = action("backup", _back_up, "copy the store, as of one moment, into a new data folder")
    backup.add_argument("folder", type=Path, metavar="DIR")
    action("check", _check, "read the whole store and say whether it is damaged")


def run(args: argparse.Namespace) -> None:
    args.act(Store(args.data_dir), args)


def _list(store: Store, args: argparse.Namespace) -> None:
    runs = store.runs()
    if args.json:
        print(json.dumps([{**asdict(each), "closed": each.closed} for each in runs], indent=2))
    else:
        _print_table(runs)


def _prune(store: Store, args: argparse.Namespace) -> None:
    chosen = _chosen(store, args, "prune")
    if not args.dry_run:
        maintenance.prune(store, [each.name for each in chosen])
    if chosen:
        _print_table(chosen)
    print(f"{'Would delete' if args.dry_run else 'Deleted'} {_count(chosen)}")


def _shed_peaks(store: Store, args: argparse.Namespace) -> None:
    chosen = [each for each in _chosen(store, args, "shed") if args.names or not each.peaks_removed]
    if not args.dry_run:
        maintenance.shed_peaks(store, [each.name for each in chosen])
    if chosen:
        _print_table(chosen)
    print(f"{'Would remove' if args.dry_run else 'Removed'} the peaks of {_count(chosen)}")


def _compact(store: Store, _: argparse.Namespace) -> None:
    before_mb = store.path.stat().st_size / 1e6
    maintenance.compact(store, [each.name for each in store.runs() if each.closed and not each.pruning])
    print(f"{store.path} took {before_mb:,.1f} MB, and takes {store.path.stat().st_size / 1e6:,.1f} MB now")


def _chosen(store: Store, args: argparse.Namespace, verb: str) -> list[RunInfo]:
    limits = [limit for limit in (args.older_than, args.keep) if limit is not None]
    if bool(args.names) == bool(limits):
        raise InputError(f"say what to {verb}: either the names of runs, or --older-than DAYS, --keep N or both")
    if not all(limit >= 0 for limit in limits):
        raise InputError("--older-than and --keep take a number from 0 up")
    if args.names:
        return [store.run(name) for name in dict.fromkeys(args.names)]
    closed = [each for each in store.runs() if each.closed and not each.pruning]
    chosen = closed[: max(len(closed) - (args.keep or 0), 0)]
    return [each for each in chosen if args.older_than is None or maintenance.closed_over(each, args.older_than)]


def _back_up(store: Store, args: argparse.Namespace) -> None:
    copy = maintenance.back_up(store, args.folder)
    print(f"Copied {_count(copy.runs())} to {copy.path} ({copy.path.stat().st_size / 1e6:,.1f} MB)")


def _check(store: Store, _: argparse.Namespace) -> None:
    maintenance.check(store)
    print(f"{store.path} is sound: {_count(store.runs())}")


def _count(runs: Sequence[RunInfo]) -> str:
    return counted(len(runs), "run")


def _print_table(runs: Sequence[RunInfo]) -> None:
    rows = [_HEADINGS, *map(_row, runs)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(widths[i]) if i < _TEXT_COLUMNS else cell.rjust(widths[i]) for i, cell in enumerate(row))
        print("  ".join(cells))


def _row(run: RunInfo) -> tuple[str, ...]:
    # A name comes from a client, and must not reach the terminal with control characters in it.
    names = (name if name.isprintable() else ascii(name) for name in (run.name, run.instrument or "-"))
    counts = ("-" if count is None else f"{count:,}" for count in (run.scans, run.ms2, run.identified, run.accepted))
    return (
        *names,
        f"{datetime.fromtimestamp(run.opened_at):%Y-%m-%d %H:%M}",
        "partly deleted" if run.pruning else ("closed" if run.closed else "open") + ", no peaks" * run.peaks_removed,
        *counts,
    )
