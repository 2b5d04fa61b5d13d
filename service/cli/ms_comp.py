"""List the compositions of residues that fit a peptide's mass and its immonium ions (MS-Comp)."""

import argparse
from collections import Counter

from pepstream.engine.methods.ms_comp.search import list_compositions
from pepstream.service.cli import methods as shared
from pepstream.service.cli.flags import watch_flags


def configure(parser: argparse.ArgumentParser) -> None:
    watch_flags(parser)
    parser.add_argument("mass", type=shared.at_least(1, float), metavar="MASS", help="monoisotopic MH+")
    shared.add_tolerances(parser, "10ppm")
    shared.add_constraints(parser)
    parser.add_argument("--absent", default="", metavar="RESIDUES", help="residues that are not there, as in WFY")
    shared.add_chemistry(parser, enzyme=None, variable=None)
    shared.add_adduct(parser)
    text = "refuse to list more compositions than this (default: %(default)d)"
    parser.add_argument("--limit", type=shared.at_least(1), default=200_000, metavar="N", help=text)
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> None:
    options = {name: getattr(args, name) for name in ("tol", "require", "immonium", "adduct", "limit")}
    absent = "".join(shared.words(args.absent))
    found = list_compositions(args.mass, absent=absent, settings=shared.chemistry(args), **options)
    formulas, sequences = Counter(each.formula for each in found), sum(each.permutations for each in found)
    if args.json:
        shared.print_json({"compositions": found, "formulas": formulas, "permutations": sequences})
        return
    rows = ((each.residues, each.formula, f"{each.ppm:+.1f}", f"{each.permutations:,}") for each in found)
    shared.print_table(("composition", "formula", "ppm", "sequences"), rows, "no composition fits")
    print(f"\ncompositions: {len(found):,}, formulas: {len(formulas):,}, sequences: {sequences:,}")
