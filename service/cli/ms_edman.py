"""Find sequences in a database, with mismatches (MS-Edman)."""

import argparse
from pathlib import Path

from pepstream.engine.methods.ms_edman.search import parse_pattern, search_edman
from pepstream.engine.methods.typed_input import located, read_sequences
from pepstream.service.cli import methods as shared
from pepstream.service.cli.flags import watch_flags


def configure(parser: argparse.ArgumentParser) -> None:
    watch_flags(parser)
    text = "a sequence, in which [IL] is a choice and X any residue; or a file with one a line"
    parser.add_argument("sequences", nargs="+", metavar="SEQUENCE|FILE", help=text)
    shared.add_fasta(parser)
    text = "residues that may differ (default: 0)"
    parser.add_argument("--mismatches", type=shared.at_least(0), default=0, metavar="N", help=text)
    parser.add_argument("--equate-il", action="store_true", help="let I and L match each other")
    shared.add_output(parser, top=100)


def run(args: argparse.Namespace) -> None:
    sequences = []
    for argument in args.sequences:
        given = read_sequences(Path(argument)) if shared.is_file(argument, r"^[^./\\]*$") else [("sequence", argument)]
        for place, sequence in given:
            with located(place):
                parse_pattern(sequence)
            sequences.append(sequence)
    hits = search_edman(sequences, shared.read_database(args), mismatches=args.mismatches, equate_il=args.equate_il)
    if args.json:
        shared.print_json(hits[: args.top])
        return
    rows = ((hit.mismatches, hit.peptide, hit.query, hit.place) for hit in hits[: args.top])
    shared.print_table(("mismatches", "peptide", "query", "place"), rows)
    if len(hits) > args.top:
        print(f"and {len(hits) - args.top:,} more: raise --top to see them")
