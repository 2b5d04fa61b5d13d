"""The flags of a project, which `search` and `export` share."""

import argparse
from pathlib import Path


def add_project_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("amounts across runs")
    text = "sample sheet with each run's sample, fraction, condition and channel; may repeat"
    group.add_argument("--design", type=Path, action="append", default=[], metavar="SHEET", help=text)
    text = "look for a run's missing precursors among its unidentified MS1 features"
    group.add_argument("--match-between-runs", action="store_true", help=text)
    text = "leave the samples' amounts as loaded, as for a pull-down and its control"
    group.add_argument("--no-normalise", "--no-normalize", dest="normalise", action="store_false", help=text)
