"""Save a stored run's report as one HTML file, which opens in any browser without pepstream or a network."""

import argparse
import re
from pathlib import Path

from pepstream.engine.errors import InputError
from pepstream.service.cli.options import add_data_dir
from pepstream.service.store.reader import Store
from pepstream.service.web.report import DEFAULT_SPECTRA, report_html


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="the run's name, as `pepstream runs` lists it")
    add_data_dir(parser)
    parser.add_argument("--out", type=Path, metavar="FILE.html", help="the file, or a folder (default: RUN.html)")
    text = f"how many spectra to include beside the marked ones (default: {DEFAULT_SPECTRA})"
    parser.add_argument("--spectra", type=int, default=DEFAULT_SPECTRA, metavar="N", help=text)


def run(args: argparse.Namespace) -> None:
    if args.spectra < 0:
        raise InputError(f"--spectra must be 0 or more, not {args.spectra}")
    page = report_html(Store(args.data_dir), args.run, args.spectra)
    out = args.out or Path()
    if out.is_dir() or not out.suffix:
        out /= re.sub(r"[^\w-]+", "_", args.run)[:100] + ".html"
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_bytes(page.encode())
    print(out)
