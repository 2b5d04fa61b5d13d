"""Find the database peptides that explain a spectrum's peaks, as they are or with one substitution (MS-Tag)."""

import argparse
from dataclasses import asdict
from pathlib import Path

from pepstream.engine.methods.ms_tag.identity import ION_TYPES
from pepstream.engine.methods.ms_tag.search import search_ms_tag
from pepstream.engine.methods.shared.substitutions import WIDEST_SHIFT_DA
from pepstream.service.cli import methods as shared
from pepstream.service.cli.flags import warn_unused, watch_flags


def configure(parser: argparse.ArgumentParser) -> None:
    watch_flags(parser)
    parser.add_argument("spectra", type=Path, metavar="FILE", help="spectra, in any format that search reads")
    shared.add_fasta(parser)
    shared.add_scan_choice(parser)
    shared.add_tolerances(parser, "10ppm", "1000ppm")
    shared.add_identity_test(parser, ION_TYPES)
    parser.add_argument("--homology", action="store_true", help="allow one substitution")
    text = "largest change that a substitution may make (default: %(default)g)"
    parser.add_argument("--max-shift", type=shared.at_least(0, float), default=WIDEST_SHIFT_DA, metavar="DA", help=text)
    shared.add_chemistry(parser)
    shared.add_output(parser, top=10)


def run(args: argparse.Namespace) -> None:
    if not args.homology:
        warn_unused(args, ["--max-shift"], "without --homology")
    digest = shared.open_digest(args)
    options = {"tol": args.tol, "fragment_tol": args.fragment_tol, **shared.identity_test(args)}
    hits = [
        (scan.number, hit)
        for scan in shared.chosen_scans(args.spectra, args)
        for hit in search_ms_tag(scan, digest, homology=args.homology, max_shift_da=args.max_shift, **options)[
            : args.top
        ]
    ]
    if args.json:
        shared.print_json([{"scan": number, **asdict(hit)} for number, hit in hits])
        return
    rows = (
        (
            number,
            h.charge,
            h.peptide,
            f"{h.unexplained}/{h.peaks}",
            f"{h.ppm:+.1f}",
            h.substitution,
            shared.first_of(h.places),
        )
        for number, h in hits
    )
    nothing = "no peptide explains the peaks: allow some --unexplained, use fewer --peaks, or widen a tolerance"
    shared.print_table(("scan", "charge", "peptide", "unexplained", "ppm", "substitution", "place"), rows, nothing)
