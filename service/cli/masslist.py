"""Write an exclusion or inclusion list in the layout that an instrument imports.

A closed run gives a list for the next injection: it rests on the final verdicts, and each row covers its ion's whole
peak and a margin for drift. A run that is still open gives the rows that stand now.
"""

import argparse
import logging
import time
from collections.abc import Sequence
from pathlib import Path

from pepstream.adapters.masslists import LAYOUTS, layout_named, write_list
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.lists import action_of
from pepstream.engine.feedback.policies.targets import protein_aliases
from pepstream.engine.text.wording import counted
from pepstream.service.cli.options import add_data_dir
from pepstream.service.store.browse import accepted_peptides
from pepstream.service.store.lists import has_times, list_rows
from pepstream.service.store.reader import Store

log = logging.getLogger(__name__)

_WATCH_S = 1.0


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("run", nargs="+", metavar="RUN", help="a run in the store, open or closed; several give one list")
    add_data_dir(parser)
    add("--layout", required=True, metavar="NAME", help=f"one of: {', '.join(LAYOUTS)}")
    text = "what to pass over, what the policies asked for, or the identified peptides as targets (default: exclude)"
    add("--list", choices=("exclude", "include", "identified"), default="exclude", help=text)
    add("--protein", action="append", metavar="NAME", help="only this protein: its name, accession or gene; may repeat")
    add("--out", type=Path, required=True, metavar="FILE", help="replaced in one step, so never seen half written")
    text = "the margin on each side of a peak (default: 60, and 1%% of the retention time)"
    add("--drift", type=float, metavar="SECONDS", help=text)
    add("--limit", type=int, metavar="N", help="keep the N rows of highest priority")
    add("--minutes", type=float, metavar="M", help="the method's length, to which times are cut (default: 600)")
    text = "the collision energy in the layout's own unit, or 0 for the method's (default: 27 in % and 0 in eV)"
    add("--energy", type=float, metavar="E", help=text.replace("%", "%%"))
    add("--watch", action="store_true", help="keep the file current until the run is closed")


def run(args: argparse.Namespace) -> None:
    for flag in ("limit", "minutes"):
        if vars(args)[flag] is not None and not 0 < vars(args)[flag] < 1e9:
            raise InputError(f"--{flag} must be a positive number, not {vars(args)[flag]}")
    for flag in ("drift", "energy"):
        if vars(args)[flag] is not None and not 0 <= vars(args)[flag] < 1e9:
            raise InputError(f"--{flag} must be 0 or more, not {vars(args)[flag]}")
    layout_named(args.layout)
    store, action, written = Store(args.data_dir), action_of(args.list), None
    while True:
        closed = all(store.run(name).closed for name in args.run)
        proteins = args.protein and _proteins(store, args.run, args.protein)
        rows = list_rows(store, args.run, args.list, proteins=proteins, drift_s=args.drift)
        if rows != written:
            method_s, written = args.minutes and 60 * args.minutes, rows
            count = write_list(
                args.out, args.layout, rows, action, method_s=method_s, energy=args.energy, limit=args.limit
            )
            print(f"{args.out}: {counted(count, 'row')} to {action}", flush=True)
        if closed or not args.watch:
            break
        time.sleep(_WATCH_S)
    for name in args.run:
        if rows and not has_times(store, name):
            log.warning("run %r has no retention times, so its rows last for the whole method", name)


def _proteins(store: Store, runs: Sequence[str], names: Sequence[str]) -> set[str]:
    """The full names. A gene, or an accession that two databases hold, may stand for several."""
    identified = {name for run in runs for each in accepted_peptides(store, run) for name in each.proteins}
    aliases = protein_aliases(each for run in runs for each in store.proteins(run).values() if each.name in identified)
    for name in names:
        if name.upper() not in aliases:
            raise InputError(f"--protein {name}: no accepted peptide is of a protein of that name, accession or gene")
    return {full for name in names for full in aliases[name.upper()]}
