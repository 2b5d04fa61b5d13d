"""Write a stored run, or a project of several under one FDR, as tables or in one of the field's formats.

The runs are not searched again: no FASTA or index is needed, and the service may be running.
"""

import argparse
import logging
from pathlib import Path

from pepstream.service.api import open_project
from pepstream.service.cli.options import add_data_dir, add_impurities, impurities_path
from pepstream.service.cli.projects import add_project_options
from pepstream.service.config import Config
from pepstream.service.exports.formats import FORMATS

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    text = "its name, as `pepstream runs` lists it, or a pattern with *; without any, the samples of --design"
    parser.add_argument("run", nargs="*", metavar="RUN", help=text)
    add_data_dir(parser)
    text = "the tables, or a format that docs/reference/tables.md lists; may repeat (default: tsv)"
    parser.add_argument("--format", action="append", type=str.lower, choices=FORMATS, help=text)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder to write into")
    add_project_options(parser)
    add_impurities(parser)
    parser.add_argument("--fdr", metavar="X", help="judge the matches again at this FDR (default: that of the runs)")
    parser.add_argument("--rescoring", metavar="X", help="linear, neural or none (default: that of the runs)")
    parser.add_argument("--config", type=Path, metavar="FILE.toml", help="config file; only its `impurities` is used")


def run(args: argparse.Namespace) -> None:
    project = open_project(
        args.run,
        args.data_dir,
        design=args.design,
        match_between_runs=args.match_between_runs,
        normalise=args.normalise,
        impurities=impurities_path(args, Config.read(args.config)),
        fdr=args.fdr,
        rescoring=args.rescoring,
    )
    for note in project.notes:
        log.info("%s", note)
    print(*project.export(args.out, args.format or "tsv"), sep="\n")
