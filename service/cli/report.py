"""Save a stored run's report as one HTML file, which opens in any browser without pepstream or a network."""

import argparse
import html
import os
import re
from pathlib import Path

from pepstream.engine.errors import InputError
from pepstream.service.cli.options import add_data_dir
from pepstream.service.exports.output import make_folder, warn_of_replacing, written
from pepstream.service.store.reader import Store
from pepstream.service.web.report import DEFAULT_SPECTRA, report_html


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="the run's name, as `pepstream runs` lists it")
    add_data_dir(parser)
    parser.add_argument("--out", default="", metavar="FILE.html", help="the file, or a folder (default: RUN.html)")
    text = f"how many spectra to include beside the marked ones (default: {DEFAULT_SPECTRA})"
    parser.add_argument("--spectra", type=int, default=DEFAULT_SPECTRA, metavar="N", help=text)


def run(args: argparse.Namespace) -> None:
    if args.spectra < 0:
        raise InputError(f"--spectra must be 0 or more, not {args.spectra}")
    page = report_html(Store(args.data_dir), args.run, args.spectra)
    out = Path(args.out)
    if out.is_dir() or not out.suffix or args.out.endswith(("/", os.sep)):
        out /= re.sub(r"[^\w-]+", "_", args.run)[:100] + ".html"
    make_folder(out.parent)
    warn_of_replacing(out, [f"<title>{html.escape(args.run)}</title>"])
    with written(out) as file:
        file.write(page)
    print(out)
