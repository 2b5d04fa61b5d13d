"""Write a run's exclusion or inclusion list in the layout that an instrument imports.

A closed run gives all its rows, for the next injection. A run that is still open gives those that have not ended.
"""

import argparse
import time
from pathlib import Path

from pepstream.adapters.masslists import LAYOUTS, write_list
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.tables import empty_tables
from pepstream.engine.text.wording import counted
from pepstream.service.cli.options import add_data_dir
from pepstream.service.store.browse import latest_rt_s
from pepstream.service.store.reader import Store

_WATCH_S = 1.0


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run", metavar="RUN", help="a run in the store, open or closed")
    add_data_dir(parser)
    add("--layout", required=True, metavar="NAME", help=f"one of: {', '.join(LAYOUTS)}")
    add("--list", choices=("exclude", "include"), default="exclude", help="which list (default: exclude)")
    add("--out", type=Path, required=True, metavar="FILE", help="replaced in one step, so never seen half written")
    add("--limit", type=int, metavar="N", help="keep the N rows of highest priority")
    add("--minutes", type=float, metavar="M", help="the method's length, to which times are cut (default: 600)")
    add("--energy", type=float, default=27, metavar="E", help="for layouts with a collision energy (default: 27)")
    add("--watch", action="store_true", help="keep the file current until the run is closed")


def run(args: argparse.Namespace) -> None:
    for flag in ("limit", "minutes", "energy"):
        if vars(args)[flag] is not None and not 0 < vars(args)[flag] < 1e9:
            raise InputError(f"--{flag} must be a positive number, not {vars(args)[flag]}")
    store, tables, applied, written = Store(args.data_dir), empty_tables(), 0, None
    while True:
        info = store.run(args.run)
        if decisions := store.decisions(args.run, after=applied):
            tables.apply(decisions)
            applied = decisions[-1].n
        now_s = 0.0 if info.closed else latest_rt_s(store, args.run)
        rows = [row for row in tables.of(args.list).rows() if row.rt_end_s >= now_s][: args.limit]
        if rows != written:
            method_s, written = args.minutes and 60 * args.minutes, rows
            in_order = sorted(rows, key=lambda row: (row.rt_start_s, row.mz))
            count = write_list(args.out, args.layout, in_order, args.list, method_s=method_s, energy=args.energy)
            print(f"{args.out}: {counted(count, 'row')} to {args.list}", flush=True)
        if info.closed or not args.watch:
            return
        time.sleep(_WATCH_S)
