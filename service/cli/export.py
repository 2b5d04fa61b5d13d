"""Write a stored run in one of the field's formats. No FASTA or index is needed, and the service may be running."""

import argparse
from pathlib import Path

from pepstream.service.cli.options import add_data_dir, add_impurities, impurities_path
from pepstream.service.config import Config
from pepstream.service.exports.formats import FORMATS, export
from pepstream.service.store.reader import Store


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="its name, as `pepstream runs` lists it")
    add_data_dir(parser)
    text = "the tables, mzIdentML 1.2, pepXML, mzTab, Percolator's input or mzQC (default: tsv)"
    parser.add_argument("--format", type=str.lower, choices=FORMATS, default="tsv", help=text)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder to write into")
    add_impurities(parser)
    parser.add_argument("--config", type=Path, metavar="FILE.toml", help="config file; only its `impurities` is used")


def run(args: argparse.Namespace) -> None:
    impurities = impurities_path(args, Config.read(args.config))
    for path in export(Store(args.data_dir), args.run, args.format, args.out, impurities):
        print(path)
