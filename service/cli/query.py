"""Run sequence queries in Mascot's syntax: a mass with seq, comp, ions, tag and etag."""

import argparse
from pathlib import Path

from pepstream.engine.methods.query.search import search_query
from pepstream.engine.methods.query.syntax import parse_charge, parse_query
from pepstream.engine.methods.typed_input import located, read_queries
from pepstream.service.cli import methods as shared
from pepstream.service.cli.flags import watch_flags


def configure(parser: argparse.ArgumentParser) -> None:
    watch_flags(parser)
    text = "a query in quotes, as '1351.63 seq(b-MFL) comp(*[K])'; or a file with one a line"
    parser.add_argument("queries", nargs="+", metavar="QUERY|FILE", help=text)
    shared.add_fasta(parser)
    text = "what a query's mass is: Mr for neutral, or the m/z at 1+, 2+ ... (default: Mr)"
    parser.add_argument("--charge", default="Mr", metavar="Z", help=text)
    shared.add_tolerances(parser, "0.1Da", "0.05Da")
    shared.add_chemistry(parser)
    shared.add_output(parser, top=20)


def run(args: argparse.Namespace) -> None:
    charge, queries = parse_charge(args.charge), []
    for number, argument in enumerate(args.queries, 1):
        if shared.is_file(argument, r"\(|^[\d. ]+$"):
            queries += read_queries(Path(argument), charge)
        else:
            with located(f"query {number}"):
                queries.append((f"query {number}", parse_query(argument, charge)))
    digest, results = shared.open_digest(args), []
    for place, query in queries:
        with located(place):
            results.append((query, search_query(query, digest, tol=args.tol, fragment_tol=args.fragment_tol)))
    if args.json:
        shared.print_json([{"query": q.text, "peptides": len(hits), "hits": hits[: args.top]} for q, hits in results])
        return
    for query, hits in results:
        print(query.text)
        rows = (
            (
                hit.peptide,
                f"{hit.ions_matched}/{len(query.ions)}" if query.ions else None,
                f"{hit.delta_da:+.4f}",
                hit.side,
                shared.first_of(hit.places),
            )
            for hit in hits[: args.top]
        )
        shared.print_table(("peptide", "ions", "delta", "side", "place"), rows, "no peptide matches")
        print(f"and {len(hits) - args.top:,} more: raise --top to see them\n" * (len(hits) > args.top))
