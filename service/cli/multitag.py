"""Name proteins or ESTs, of this species or a related one, from several error-tolerant sequence tags (MultiTag)."""

import argparse
from pathlib import Path

from pepstream.engine.chemistry.tolerance import Tolerance
from pepstream.engine.errors import InputError
from pepstream.engine.methods.denovo.search import tags_de_novo
from pepstream.engine.methods.multitag.search import SIGNIFICANT_EVALUE, MultiTagHit, search_multitag
from pepstream.engine.methods.shared.tags import Tag
from pepstream.engine.methods.typed_input import located, parse_tag, read_tags
from pepstream.service.cli import methods as shared
from pepstream.service.cli.flags import warn_unused, watch_flags


def configure(parser: argparse.ArgumentParser) -> None:
    watch_flags(parser)
    add = parser.add_argument
    text = "a tag in quotes, as '676.82 2+ (791.41)LFM(1182.60)'; or a file of tags"
    add("tags", nargs="*", metavar="TAG|FILE", help=text)
    add("--spectra", type=Path, action="append", default=[], metavar="FILE", help="read tags from these; may repeat")
    shared.add_scan_choice(parser)
    add("--tags-per-scan", type=shared.at_least(1), default=2, metavar="N", help="of each length (default: 2)")
    add("--tag-lengths", type=_lengths, default=[3, 4, 5], metavar="LIST", help="in residues (default: 3,4,5)")
    shared.add_fasta(parser)
    shared.add_tolerances(parser, "0.1Da", "0.05Da")
    shared.add_chemistry(parser, variable=None)
    text = "peptides in every entry or frame, as the paper's 41 and 14 (default: each entry's own count)"
    add("--peptides-per-entry", type=shared.at_least(1, float), metavar="N", help=text)
    add("--by-frame", action="store_true", help="keep an EST's frames apart, instead of pooling each strand's three")
    add("--exact", action="store_true", help="count complete matches only")
    add("--max-evalue", type=shared.at_least(0, float), default=10.0, metavar="X", help="(default: 10)")
    shared.add_output(parser, top=20)


def run(args: argparse.Namespace) -> None:
    typed = []
    for number, argument in enumerate(args.tags, 1):
        if shared.is_file(argument, r"[()]"):
            typed += read_tags(Path(argument))
        else:
            with located(f"tag {number}"):
                typed += [(f"tag {number}", tag) for tag in parse_tag(argument)]
    if not (typed or args.spectra):
        raise InputError("no tags: type them, name a file of them, or give --spectra")
    if not args.spectra:
        for_spectra = ("--scan", "--charge", "--precursor-mz", "--tags-per-scan", "--tag-lengths")
        warn_unused(args, for_spectra, "without --spectra")
    digest, tolerances = shared.open_digest(args), {"tol": args.tol, "fragment_tol": args.fragment_tol}
    tags: list[list[Tag]] = []
    for place, tag in typed:
        with located(place):
            tag.check(digest.residue_da, Tolerance.parse(args.tol), Tolerance.parse(args.fragment_tol))
        tags.append([tag])
    for scan in (scan for path in args.spectra for scan in shared.chosen_scans(path, args)):
        tags.append(tags_de_novo(scan, digest.settings, top=args.tags_per_scan, lengths=args.tag_lengths, **tolerances))
    if not any(tags):
        raise InputError(f"no tag could be read from the spectra at a fragment tolerance of {args.fragment_tol}")
    options = {"peptides_per_entry": args.peptides_per_entry, "max_evalue": args.max_evalue, **tolerances}
    hits = search_multitag(tags, digest, pool_frames=not args.by_frame, partial=not args.exact, **options)[: args.top]
    if args.json:
        shared.print_json(hits)
        return
    shared.print_table(
        ("entry", "E-value", "PredCount", "complete", "partial", "verdict", "description"), map(_row, hits)
    )
    for hit in [hit for hit in hits if hit.significant or hit.inspect] or hits[:1]:
        print(f"\n{hit.protein}" + f" (not significant: E is not below {SIGNIFICANT_EVALUE})" * (not hit.significant))
        rows = (
            (m.tag, m.series, m.mode, m.peptide, m.place.locus or f"{m.place.start}-{m.place.end}") for m in hit.matches
        )
        shared.print_table(("tag", "series", "regions", "peptide", "place"), rows)


def _lengths(text: str) -> list[int]:
    return [shared.at_least(2)(word) for word in shared.words(text)]


def _row(hit: MultiTagHit) -> tuple[object, ...]:
    verdict = "significant" if hit.significant else "inspect" if hit.inspect else None
    return (
        hit.protein,
        f"{hit.evalue:.2g}",
        f"{hit.pred_count:.2g}",
        hit.complete,
        hit.partial,
        verdict,
        hit.description[:50],
    )
