"""Print SEQUEST's report of 1994 for each spectrum: Sp, XCorr and Cn of the best peptides.

For whole runs, with an FDR, use search or serve with --scoring sequest-1994.
"""

import argparse
from pathlib import Path
from typing import Any

from pepstream.engine.methods.sequest.search import Sequest1994
from pepstream.engine.methods.shared.peaks import precursor_charges
from pepstream.engine.spectra.coadd import coadd
from pepstream.service.cli import methods as shared
from pepstream.service.cli.flags import watch_flags


def configure(parser: argparse.ArgumentParser) -> None:
    watch_flags(parser)
    parser.add_argument("spectra", type=Path, metavar="FILE", help="spectra, in any format that search reads")
    shared.add_fasta(parser)
    shared.add_scan_choice(parser)
    text = "of a peptide's mass; at least the paper's 1 u or 0.05%% (default: 1Da)"
    parser.add_argument("--tol", "--precursor-tol", default="1Da", metavar="X", help=text)
    shared.add_chemistry(parser, enzyme="none", variable=None)
    parser.add_argument("--coadd", action="store_true", help="first add up repeated scans of one precursor")
    shared.add_output(parser, top=10)


def run(args: argparse.Namespace) -> None:
    settings = shared.chemistry(args, scoring="sequest-1994", precursor_tol=args.tol, length="3-60")
    search, scans = Sequest1994(shared.read_database(args), settings), shared.chosen_scans(args.spectra, args)
    reports: list[dict[str, Any]] = []
    for scan in coadd(scans, settings.precursor_tol, peak_width=0.5) if args.coadd else scans:
        for charge in precursor_charges(scan, settings.charges):
            hits = search.rank(scan, charge)
            delta_cn = 1 - hits[1].cn if len(hits) > 1 and hits[1].cn is not None else None
            hits = hits[: args.top]
            if args.json:
                reports.append({"scan": scan.number, "charge": charge, "delta_cn": delta_cn, "hits": hits})
                continue
            print(f"scan {scan.number}, {charge}+" + ("" if delta_cn is None else f", deltaCn {delta_cn:.3f}"))
            rows = (
                (
                    h.peptide,
                    h.cn and f"{h.cn:.3f}",
                    f"{h.xcorr:.3f}",
                    f"{h.sp:.1f}",
                    h.rsp,
                    f"{h.ions}/{2 * len(h.peptide) - 2}",
                    shared.first_of(h.proteins),
                )
                for h in hits
            )
            shared.print_table(
                ("peptide", "Cn", "XCorr", "Sp", "RSp", "ions", "protein"), rows, "no peptide fits the mass"
            )
            print()
    if args.json:
        shared.print_json(reports)
