"""Make a library of precursors for the scheduler, from stored runs and from other programs' tables.

The deeper the library, the more it gains: use fractions or iterative injections of the kind of sample to be measured.
"""

import argparse
from pathlib import Path

from pepstream.adapters.libraries import read_sources
from pepstream.engine.errors import InputError
from pepstream.engine.library.merging import merge
from pepstream.engine.settings import Settings
from pepstream.engine.text.wording import counted
from pepstream.service.cli.flags import warn_unused
from pepstream.service.cli.options import add_data_dir
from pepstream.service.exports.output import written
from pepstream.service.store.libraries import source_of
from pepstream.service.store.reader import Store


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    text = "MaxQuant's evidence.txt, a report or library of DIA-NN, Spectronaut or OpenSWATH, or a library made here"
    add("files", nargs="*", type=Path, metavar="FILE", help=text)
    add("--run", action="append", default=[], metavar="NAME", help="a closed run in the store; may repeat")
    add("--sample", action="append", default=[], metavar="NAME", help="all closed runs of this sample; may repeat")
    add_data_dir(parser)
    text = "a fixed modification that the files leave out, as MaxQuant does; may repeat (default: C+57.021464)"
    add("--fixed-mod", action="append", metavar="MOD", help=text)
    add("--out", type=Path, required=True, metavar="FILE", help="the library, a tab-separated table")


def run(args: argparse.Namespace) -> None:
    if not (args.files or args.run or args.sample):
        raise InputError("nothing to make a library of: give files, or stored runs with --run or --sample")
    if args.out.is_dir():
        raise InputError(f"--out {args.out} is a folder: name the file to write")
    if not args.files:
        warn_unused(args, ["--fixed-mod"], "without files")
    settings = Settings.parse({"fixed-mod": args.fixed_mod} if args.fixed_mod else {})
    sources = [source for path in dict.fromkeys(args.files) for source in read_sources(path, settings)]
    if args.run or args.sample:
        store = Store(args.data_dir)
        runs = [*args.run, *(name for sample in args.sample for name in _runs_of(store, sample))]
        sources += [source_of(store, name) for name in dict.fromkeys(runs)]
    else:
        warn_unused(args, ["--data-dir"], "without --run or --sample")
    library = merge(sources)
    with written(args.out) as file:
        library.write(file)
    print(f"{args.out}: {counted(len(library), 'precursor')} from {counted(len(sources), 'source')}")


def _runs_of(store: Store, sample: str) -> list[str]:
    if not (names := [each.name for each in store.runs(sample) if each.closed]):
        raise InputError(f"the store has no closed run of the sample {sample!r}")
    return names
