"""Read sequences and tags from spectra without a database: by the spectrum graph, or by trying every sequence."""

import argparse
import logging
from dataclasses import asdict
from pathlib import Path

from pepstream.engine.errors import InputError
from pepstream.engine.methods.denovo.search import sequence_de_novo
from pepstream.engine.methods.denovo.unknome import search_unknome
from pepstream.engine.methods.ms_tag.identity import ION_TYPES
from pepstream.engine.methods.typed_input import located
from pepstream.service.cli import methods as shared
from pepstream.service.cli.flags import warn_unused, watch_flags

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    watch_flags(parser)
    add = parser.add_argument
    add("spectra", type=Path, metavar="FILE", help="spectra, in any format that search reads")
    add("--method", choices=("graph", "unknome"), default="graph", help="unknome is exhaustive (default: graph)")
    shared.add_scan_choice(parser)
    add("--tol", "--precursor-tol", metavar="X", help="of a peptide's mass (default: 20ppm; unknome 10ppm)")
    add("--fragment-tol", metavar="X", help="of a peak (default: 0.02Da, or 0.5Da for an ion trap; unknome 1000ppm)")
    text = "whose residue a peptide probably ends in, or none (default: trypsin)"
    add("--enzyme", action="combine", metavar="NAME", help=text)
    shared.add_chemistry(parser, enzyme=None, variable="M+15.9949")
    add("--isotopes", action="combine", metavar="LIST", help="isotope peaks that the precursor may be (default: 0,1,2)")
    add("--tag-length", type=shared.at_least(2), default=3, metavar="N", help="residues in a tag (default: 3)")
    shared.add_output(parser, top=5)
    group = parser.add_argument_group("unknome only", "It lists all sequences that tie, with fixed modifications only.")
    shared.add_identity_test(group, ION_TYPES)
    group.add_argument("--absent", default="", metavar="RESIDUES", help="residues that are not there, as in WFY")
    text = "refuse to try more sequences than this (default: %(default)d)"
    group.add_argument("--limit", type=shared.at_least(1), default=10_000_000, metavar="N", help=text)


def run(args: argparse.Namespace) -> None:
    if args.method == "unknome":
        _unknome(args)
    elif args.require or args.immonium or args.absent or args.unexplained or args.ions != list(ION_TYPES):
        raise InputError("--require, --immonium, --absent, --ions and --unexplained need --method unknome")
    else:
        _graph(args)


def _graph(args: argparse.Namespace) -> None:
    warn_unused(args, ["--peaks", "--limit"], "without --method unknome")
    warn_unused(args, ["--max-variable-mods"], "by denovo: any residue may carry one")
    settings, results = shared.chemistry(args, variable_mod="M+15.9949"), []
    for each in settings.variable_mod:
        if each.terminus:
            log.warning("%s is not used: denovo takes variable modifications on residues only", each.description)
    options = {name: getattr(args, name) for name in ("tol", "fragment_tol", "top", "tag_length")}
    for scan in shared.chosen_scans(args.spectra, args):
        result = sequence_de_novo(scan, settings, **options)
        if args.json:
            results.append({"scan": scan.number, **(asdict(result) if result else {"sequences": [], "tags": []})})
        elif result:
            print(f"scan {scan.number}, {result.charge}+, {result.mass_da:.4f} Da")
            rows = (
                (
                    each.reading,
                    f"{each.score:.1f}",
                    f"{each.ppm:+.1f}",
                    " ".join(str(min(int(10 * c), 9)) for c in each.confidence),
                )
                for each in result.sequences
            )
            shared.print_table(("sequence", "score", "ppm", "confidence, 0-9"), rows, "no sequence fits the mass")
            print("tags:", ", ".join(f"{tag} {tag.series}" for tag in result.tags) or "none", end="\n\n")
        else:
            print(f"scan {scan.number}: too few peaks, or a precursor outside 150-6000 Da\n")
    if args.json:
        shared.print_json(results)


def _unknome(args: argparse.Namespace) -> None:
    unused = ("--enzyme", "--variable-mod", "--max-variable-mods", "--isotopes", "--tag-length", "--top")
    warn_unused(args, unused, "by --method unknome")
    args.variable_mod = None
    tolerances = {name: value for name in ("tol", "fragment_tol") if (value := getattr(args, name))}
    options = {**tolerances, **shared.identity_test(args), "absent": "".join(shared.words(args.absent))}
    settings, hits = shared.chemistry(args), []
    for scan in shared.chosen_scans(args.spectra, args):
        with located(f"scan {scan.number}"):
            hits += [(scan.number, hit) for hit in search_unknome(scan, settings=settings, limit=args.limit, **options)]
    if args.json:
        shared.print_json([{"scan": number, **asdict(hit)} for number, hit in hits])
        return
    rows = ((number, hit.charge, hit.sequence, hit.unexplained, f"{hit.ppm:+.1f}") for number, hit in hits)
    nothing = "no sequence explains the peaks: allow some --unexplained, use fewer --peaks, or widen a tolerance"
    shared.print_table(("scan", "charge", "sequence", "unexplained", "ppm"), rows, nothing)
