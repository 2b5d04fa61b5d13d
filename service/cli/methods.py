"""What the commands of the other methods share: flags, input, and output as a table or as JSON."""

import argparse
import json
import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from pepstream.engine.chemistry.masses import ADDUCTS_DA
from pepstream.engine.database.digest import Digest, settings_from
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.settings import Settings
from pepstream.engine.text.numbers import parse_number
from pepstream.engine.text.options import setting_key
from pepstream.engine.text.wording import first_few
from pepstream.service.cli.flags import warn_unused
from pepstream.service.cli.options import announce_modifications, warn_of_free_cysteine

log = logging.getLogger(__name__)

_CHEMISTRY = ("enzyme", "missed_cleavages", "fixed_mod", "variable_mod", "max_variable_mods", "isotopes")


def at_least(least: float, kind: type = int) -> Callable[[str], Any]:
    """An argparse type for a number with a lower bound."""

    def parse(text: str) -> Any:
        try:
            if least <= (value := kind(text)) < math.inf:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not a {'whole ' * (kind is int)}number of {least:g} or more")

    return parse


def words(text: str) -> list[str]:
    """An argparse type for a list of words."""
    return [word for word in re.split(r"[,; ]+", text) if word]


def numbers(text: str) -> list[float]:
    """An argparse type for a list of numbers."""
    try:
        return [parse_number(word) for word in words(text)]
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_output(parser: argparse.ArgumentParser, top: int) -> None:
    """Add the flags for how much is printed, and how."""
    parser.add_argument("--top", type=at_least(1), default=top, metavar="N", help=f"results to show (default: {top})")
    parser.add_argument("--json", action="store_true", help="print JSON, with more detail than the table")


def add_fasta(parser: argparse.ArgumentParser) -> None:
    """Add the flag that names the database."""
    text = "proteins or nucleotides, gzipped or not; may repeat"
    parser.add_argument("--fasta", type=Path, action="append", required=True, metavar="F", help=text)
    text = "the entries to leave out: auto, none, or what their names start or end with (default: auto)"
    parser.add_argument("--fasta-decoys", default="auto", metavar="X", help=text)


def add_chemistry(
    parser: argparse.ArgumentParser, *, enzyme: str | None = "trypsin", variable: str | None = "none"
) -> None:
    """`enzyme` and `variable` are the defaults to show; None for a method that has no use for them."""
    if enzyme:
        text = f"a protease, semi-NAME, a rule, or none; may repeat (default: {enzyme})"
        parser.add_argument("--enzyme", action="combine", metavar="NAME", help=text)
        parser.add_argument("--missed-cleavages", metavar="N", help="most cleavage sites in a peptide (default: 1)")
    text = "as C+71.03711, Propionamide:C or none; may repeat (default: C+57.021464)"
    parser.add_argument("--fixed-mod", action="append", metavar="MOD", help=text)
    if variable:
        text = f"as Oxidation:M, Acetyl:protein-nterm or none; may repeat (default: {variable})"
        parser.add_argument("--variable-mod", action="append", metavar="MOD", help=text)
        parser.add_argument("--max-variable-mods", metavar="N", help="most of them on a peptide (default: 3)")


def add_tolerances(parser: argparse.ArgumentParser, precursor: str, fragment: str | None = None) -> None:
    """Add the flags for tolerances, with these defaults."""
    text = f"of a peptide's mass, in ppm or Da (default: {precursor})"
    parser.add_argument("--tol", "--precursor-tol", default=precursor, metavar="X", help=text)
    if fragment:
        parser.add_argument("--fragment-tol", default=fragment, metavar="X", help=f"of a peak (default: {fragment})")


def add_adduct(parser: argparse.ArgumentParser) -> None:
    """Add the flag for what a measured mass holds beyond the peptide."""
    text = "what a mass holds beyond the peptide: none means neutral masses (default: proton)"
    parser.add_argument("--adduct", choices=ADDUCTS_DA, default="proton", help=text)


def add_constraints(parser: argparse._ActionsContainer) -> None:
    """Add the flags for residues that a peptide must have."""
    text = "residues that are present; V,LI means V, and L or I"
    parser.add_argument("--require", type=words, action="extend", default=[], metavar="LIST", help=text)
    text = "m/z of immonium ions that were seen, as in 70,86,120.081"
    parser.add_argument("--immonium", type=numbers, action="extend", default=[], metavar="LIST", help=text)


def add_identity_test(parser: argparse._ActionsContainer, ion_types: Sequence[str]) -> None:
    """Add the flags of MS-Tag's test."""
    add_constraints(parser)
    text = f"ion types that explain a peak (default: {','.join(ion_types)})"
    parser.add_argument("--ions", type=words, default=list(ion_types), metavar="LIST", help=text)
    parser.add_argument("--peaks", type=at_least(1), default=25, metavar="N", help="highest peaks used (default: 25)")
    text = "how many of them may stay unexplained (default: 0)"
    parser.add_argument("--unexplained", type=at_least(0), default=0, metavar="N", help=text)


def identity_test(args: argparse.Namespace) -> dict[str, Any]:
    """Those flags as keyword arguments."""
    return {name: getattr(args, name) for name in ("require", "immonium", "ions", "peaks", "unexplained")}


def add_scan_choice(parser: argparse.ArgumentParser) -> None:
    """Add the flags that choose among a file's scans."""
    text = "only these scans; without numbers in the file, their positions from 1"
    parser.add_argument("--scan", type=numbers, action="extend", default=[], metavar="LIST", help=text)
    parser.add_argument(
        "--charge", type=at_least(1), metavar="Z", help="for scans that have none (default: try 2 and 3)"
    )
    parser.add_argument("--precursor-mz", type=at_least(50, float), metavar="X", help="for scans that have none")


def chemistry(args: argparse.Namespace, **defaults: Any) -> Settings:
    """The enzyme and the modifications that the flags name. It announces them."""
    given = {setting_key(name): value for name in _CHEMISTRY if (value := getattr(args, name, None)) is not None}
    settings = settings_from({**defaults, **given})
    announce_modifications(settings)
    warn_of_free_cysteine(given, settings)
    if not settings.variable_mod:
        warn_unused(args, ["--max-variable-mods"], "without a variable modification")
    if not settings.enzyme.specific_ends:
        warn_unused(args, ["--missed-cleavages"], "without an enzyme")
    return settings


def read_database(args: argparse.Namespace) -> Proteome:
    """The proteins that the flags name."""
    return Proteome.read(args.fasta, Settings.parse({"fasta-decoys": args.fasta_decoys}).fasta_decoys)


def open_digest(args: argparse.Namespace, *, average: bool = False) -> Digest:
    """Read the database, and digest it as the flags say."""
    settings = chemistry(args)  # a wrong flag is named before the database is read
    return Digest(read_database(args), settings, average=average)


def chosen_scans(path: Path, args: argparse.Namespace) -> Iterator[Scan]:
    """A file's MS2 scans, each with a number and a precursor. There must be one."""
    from pepstream.adapters.readers import read_scans  # a fingerprint starts sooner without the readers

    used: list[int] = []
    unusable: list[int] = []
    needed: set[str] = set()
    for position, scan in enumerate(read_scans(path), 1):
        number = (position if scan.index is None else scan.index + 1) if scan.number is None else scan.number
        if scan.level == 2 and (not args.scan or number in args.scan):
            precursor = scan.precursor or (args.precursor_mz and Precursor(args.precursor_mz))
            (used if precursor else unusable).append(number)
            if precursor:
                lacking = (("--precursor-mz", scan.precursor), ("--charge", precursor.charge))
                needed.update(flag for flag, own in lacking if not own)
                yield replace(scan, number=number, precursor=replace(precursor, charge=precursor.charge or args.charge))
    absent = [f"{number:g}" for number in args.scan if number not in (*used, *unusable)]
    if not used:
        wanted = f" numbered {', '.join(absent)}" * bool(absent)
        raise InputError(
            f"{path} " + ("names no precursor: give --precursor-mz" if unusable else f"has no MS2 scan{wanted}")
        )
    if absent:
        log.warning("%s has no MS2 scan numbered %s", path, first_few(absent))
    if unusable:
        log.warning("%s: scans without a precursor are left out (%s): give --precursor-mz", path, first_few(unusable))
    warn_unused(args, sorted({"--charge", "--precursor-mz"} - needed), f"for {path.name}: its scans have their own")


def first_of(where: Sequence[object]) -> str:
    """The first of some places, and how many more there are."""
    return f"{where[0]}" + f" and {len(where) - 1} more" * (len(where) > 1)


def print_json(value: Any) -> None:
    """Print results, dataclasses included, as JSON."""
    print(json.dumps(value, indent=1, default=asdict))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], nothing: str = "nothing matches") -> None:
    """Columns of numbers are set to the right."""
    cells = [["" if cell is None else str(cell) for cell in row] for row in rows]
    if not cells:
        print(nothing)
        return
    columns = [
        [(str.rjust if all(map(_is_numeric, column[1:])) else str.ljust)(cell, width) for cell in column]
        for column in zip(header, *cells, strict=True)
        if any(column[1:]) and (width := max(map(len, column)))
    ]
    for row in zip(*columns, strict=True):
        print("  ".join(row).rstrip())


def _is_numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+\d.,e%/]*", cell))


def is_file(argument: str, typed: str) -> bool:
    """Whether an argument names a file. If none exists, it is taken as typed text where it matches `typed`."""
    with suppress(OSError):  # a long query is no valid file name
        if Path(argument).exists():
            return True
    return not re.search(typed, argument)
