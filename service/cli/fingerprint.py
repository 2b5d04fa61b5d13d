"""Name a protein from the masses of its peptides, as a MALDI spectrum gives them."""

import argparse
import re
from pathlib import Path

from pepstream.engine.methods.fingerprint.recalibration import TRYPSIN_MH, recalibrate
from pepstream.engine.methods.fingerprint.search import RANKINGS, FingerprintHit, search_fingerprint
from pepstream.engine.methods.shared.substitutions import WIDEST_SHIFT_DA
from pepstream.engine.methods.typed_input import read_masses
from pepstream.service.cli import methods as shared
from pepstream.service.cli.flags import warn_unused, watch_flags


def configure(parser: argparse.ArgumentParser) -> None:
    watch_flags(parser)
    add = parser.add_argument
    add("masses", type=Path, metavar="MASSES", help="text file with one MH+ a line")
    shared.add_fasta(parser)
    shared.add_tolerances(parser, "50ppm")
    shared.add_chemistry(parser)
    shared.add_adduct(parser)
    add("--average", action="store_true", help="the masses are average, not monoisotopic")
    add("--rank", choices=RANKINGS, help="(default: probability, or count with --homology)")
    add("--min-matches", type=shared.at_least(1), default=1, metavar="N", help="fewest masses that a protein matches")
    add("--protein-kda", type=_kda_range, metavar="LOW-HIGH", help="only proteins of this mass")
    add("--species", metavar="TEXT", help="only entries whose header names it, as 'Bos taurus' or BOVIN")
    add("--homology", action="store_true", help="allow one substitution in a peptide")
    text = "largest change that a substitution may make (default: %(default)g)"
    add("--max-shift", type=shared.at_least(0, float), default=WIDEST_SHIFT_DA, metavar="DA", help=text)
    add("--mixture", action="store_true", help="search the unmatched masses again while a hit is significant")
    text = "recalibrate on these known MH+, or on porcine trypsin's own peptides"
    add("--calibrants", type=_calibrants, metavar="LIST|trypsin", help=text)
    add("--calibration-tol", default="200ppm", metavar="X", help="how far off a calibrant may be (default: 200ppm)")
    add("--entries", type=shared.at_least(1), metavar="N", help="database size for expect values, if F is an extract")
    shared.add_output(parser, top=10)


def run(args: argparse.Namespace) -> None:
    if not args.homology:
        warn_unused(args, ["--max-shift"], "without --homology")
    masses = read_masses(args.masses)
    if args.calibrants:
        masses = recalibrate(masses, args.calibrants, args.calibration_tol)
    else:
        warn_unused(args, ["--calibration-tol"], "without --calibrants")
    names = ("tol", "rank", "adduct", "min_matches", "protein_kda", "species", "homology", "mixture", "entries", "top")
    digest = shared.open_digest(args, average=args.average)
    hits = search_fingerprint(
        masses, digest, max_shift_da=args.max_shift, **{name: getattr(args, name) for name in names}
    )
    if args.json:
        shared.print_json(hits)
        return
    header = ("rank", "protein", "score", "expect", "matched", "substituted", "coverage", "kDa", "description")
    shared.print_table(header, map(_row, hits), f"no protein {'is significant' if args.mixture else 'matches'}")
    if hits and hits[0].threshold:
        verdict = "" if hits[0].significant else ": none is"
        print(f"\nScores above {hits[0].threshold:.1f} are significant (p < 0.05){verdict}.")
    for hit in hits if args.mixture else hits[:1]:
        print(f"\n{hit.protein}")
        rows = (
            (
                f"{m.mass:.4f}",
                f"{m.ppm:+.1f}",
                m.place.locus or f"{m.place.start}-{m.place.end}",
                m.peptide,
                " or ".join(m.substitutions),
            )
            for m in hit.matches
        )
        shared.print_table(("mass", "ppm", "place", "peptide", "substitution"), rows)


def _row(hit: FingerprintHit) -> tuple[object, ...]:
    scores = f"{hit.score:.4g}", None if hit.expect is None else f"{hit.expect:.2g}"
    counts = f"{hit.matched}/{hit.matched + len(hit.unmatched)}", hit.substituted or None
    return (
        hit.rank,
        hit.protein,
        *scores,
        *counts,
        f"{hit.coverage:.0%}",
        f"{hit.mass_da / 1000:.1f}",
        hit.description[:50],
    )


def _kda_range(text: str) -> tuple[float, float]:
    found = re.fullmatch(r"(\d+\.?\d*)-(\d+\.?\d*)", text)
    if not found or float(found[1]) > float(found[2]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a range: write the low end first, as in 20-40")
    return float(found[1]), float(found[2])


def _calibrants(text: str) -> list[float]:
    return list(TRYPSIN_MH) if text.lower() == "trypsin" else shared.numbers(text)
