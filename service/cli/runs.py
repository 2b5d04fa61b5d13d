"""List the runs with their verdicts, or search again, prune, shrink, back up or check them, also beside the service."""

import argparse
import json
from collections.abc import Sequence
from dataclasses import asdict, fields
from datetime import datetime
from pathlib import Path
from typing import Any

from pepstream.engine.errors import InputError
from pepstream.engine.quality.kinds import sample_type_of
from pepstream.engine.text.wording import counted
from pepstream.service.cli.options import add_data_dir, add_profile, add_search_options
from pepstream.service.store import gate, maintenance
from pepstream.service.store.browse import alert_states
from pepstream.service.store.quality import QualityStore, RunQuality
from pepstream.service.store.reader import RunInfo, Store

_HEADINGS = ("run", "instrument", "opened", "state", "scans", "MS2", "accepted live", "accepted")
_QUALITY_HEADINGS = ("acquired", "type", "verdict", "alerts")
_COUNTS = range(4, 8)  # the columns that are set to the right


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
    again = action("search", _search, "search closed runs again into the store, keeping marks and the earlier result")
    again.add_argument("names", nargs="+", metavar="RUN", help="the runs, by name")
    add_search_options(again)
    add_profile(again)
    release = action("release", _release, "let a queue go on that `pepstream gate --hold` holds after a failed run")
    release.add_argument("name", metavar="RUN")
    action("compact", _compact, "compress the closed runs that an earlier release stored, without loss")
    backup = action("backup", _back_up, "copy the store, as of one moment, into a new data folder")
    backup.add_argument("folder", type=Path, metavar="DIR")
    action("check", _check, "read the whole store and say whether it is damaged")


def run(args: argparse.Namespace) -> None:
    args.act(Store(args.data_dir), args)


def _list(store: Store, args: argparse.Namespace) -> None:
    verdicts, alerts = QualityStore(args.data_dir).history(), alert_states(store)
    by_run = {(each.run_id, each.closed_at): each for each in verdicts}
    listed: list[tuple[float, Sequence[str], dict[str, Any]]] = []
    for run in store.runs():
        keys = _keys(run, by_run.get((run.id, run.closed_at)), list(alerts.get(run.name, ())))
        listed.append((run.opened_at, _row(run), keys))
    for file in (each for each in verdicts if each.run_id is None and each.failed_file):
        place = next((n for n, (at, *_) in enumerate(listed) if at > file.judged_at), len(listed))
        row = _shown(file.name), _shown(file.instrument), _when(file.judged_at), "not searched", *"-" * len(_COUNTS)
        listed.insert(place, (file.judged_at, row, _file_keys(file)))
    if args.json:
        print(json.dumps([keys for _, _, keys in listed], indent=2))
        return
    _print_rows([_HEADINGS + _QUALITY_HEADINGS, *((*row, *_quality_cells(keys)) for _, row, keys in listed)])
    if poor := [keys for _, _, keys in listed if keys["verdict"] in ("warn", "fail")]:
        print()
        print(*(f"{_shown(keys['name'])}: {_shown(reason)}" for keys in poor for reason in keys["reasons"]), sep="\n")


def _keys(run: RunInfo, verdict: RunQuality | None, alerts: list[str]) -> dict[str, Any]:
    kind = {"sample_type": sample_type_of(run.metadata), "method": run.metadata.get("method")}
    return {**asdict(run), "closed": run.closed, **kind, **_verdict_keys(verdict), "alerts": alerts}


def _file_keys(file: RunQuality) -> dict[str, Any]:
    """A file that gave no run has all the keys of one, as a closed run without scans."""
    empty = {"int": 0, "bool": False, "str": "", "list": [], "dict": {}}
    keys = {each.name: empty.get(getattr(each.type, "__name__", "")) for each in fields(RunInfo)}
    keys |= {key: getattr(file, key) for key in ("name", "instrument", "acquired_at", "sample_type", "method")}
    times = {"opened_at": file.judged_at, "closed_at": file.judged_at, "closed": True}
    return {**keys, **times, "id": None, "accepted": 0, **_verdict_keys(file), "alerts": []}


def _verdict_keys(verdict: RunQuality | None) -> dict[str, Any]:
    unjudged: dict[str, Any] = {"verdict": None, "reasons": [], "measures": {}, "failed_file": None}
    return {key: getattr(verdict, key) for key in unjudged} if verdict else unjudged


def _quality_cells(keys: dict[str, Any]) -> tuple[str, ...]:
    return _when(keys["acquired_at"]), keys["sample_type"], keys["verdict"] or "-", ", ".join(keys["alerts"]) or "-"


def _search(store: Store, args: argparse.Namespace) -> None:
    from pepstream.service.cli.runs_search import search_runs  # only now, as it loads the search kernels

    search_runs(store, args)


def _release(_: Store, args: argparse.Namespace) -> None:
    verdicts = QualityStore(args.data_dir)
    found = verdicts.find(gate.look(args.data_dir, args.name)["run"])
    if found is None or found.verdict != "fail":
        raise InputError(f"there is no failed run {args.name!r} to release: `pepstream runs` lists the verdicts")
    print(f"Released the queue after {_shown(verdicts.release(found.id).name)}")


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
    _print_rows([_HEADINGS, *map(_row, runs)])


def _print_rows(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.rjust(widths[i]) if i in _COUNTS else cell.ljust(widths[i]) for i, cell in enumerate(row))
        print("  ".join(cells).rstrip())


def _shown(text: str | None) -> str:
    """It comes from a client, and must not reach the terminal with control characters in it."""
    return "-" if not text else text if text.isprintable() else ascii(text)


def _when(at: float | None) -> str:
    return "-" if at is None else f"{datetime.fromtimestamp(at):%Y-%m-%d %H:%M}"


def _row(run: RunInfo) -> tuple[str, ...]:
    counts = ("-" if count is None else f"{count:,}" for count in (run.scans, run.ms2, run.identified, run.accepted))
    return (
        _shown(run.name),
        _shown(run.instrument),
        _when(run.opened_at),
        "partly deleted" if run.pruning else ("closed" if run.closed else "open") + ", no peaks" * run.peaks_removed,
        *counts,
    )
