"""Mascot generic format: `KEY=value` lines and peaks between BEGIN IONS and END IONS."""

import logging
import re
from collections.abc import Iterable, Iterator

from pepstream.adapters.readers import values
from pepstream.adapters.readers.rows import peak_table, refuse_split_mz
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.text.files import CutOff, split_lines
from pepstream.engine.text.numbers import parse_number, split_rows

log = logging.getLogger(__name__)

Keys = dict[str, tuple[str, int]]  # each key's value, and the line that it stands on

MOST_KEYS = 100_000
_OF_A_QUERY = frozenset(("TOL", "IT_MODS", "SEQ", "COMP", "TAG", "ETAG"))
_COMMENT = "#;!/"
_PADDING = ' \t;,"'  # what a spreadsheet adds
_CHARGE = re.compile(r"([+-]?)([0-9]{1,4})(?:\.0*)?([+-]?)")
_RANGE_START = re.compile(r"(?<=[0-9])\s*-.*")


def read(texts: Iterable[str]) -> Iterator[Scan]:
    shared: Keys = {}
    own: Keys | None = None  # None outside a spectrum
    rows: list[str] = []
    row_lines: list[int] = []
    spectra, begun, stray, unused = 0, 0, "", _OF_A_QUERY
    for number, line in enumerate(split_lines(texts), 1):
        if "0" <= line[:1] <= "9" or "0" <= (line := _unpadded(line))[:1] <= "9":
            if own is not None:  # outside, a number is a fingerprint mass or a sequence query
                rows.append(line)
                row_lines.append(number)
                if len(rows) > values.MOST_PEAKS:
                    values.check_count(len(rows))
        elif not line or line[0] in _COMMENT:
            continue
        elif "=" in line:
            _set(shared if own is None else own, line, number)
        elif (marker := " ".join(line.strip(_PADDING).upper().split())) == "BEGIN IONS":
            if own is not None:
                raise InputError(f"line {number}: BEGIN IONS, but the spectrum from line {begun} has no END IONS")
            own, rows, row_lines, begun, stray = {}, [], [], number, ""
        elif marker == "END IONS":
            if own is None:
                raise InputError(f"line {number}: END IONS without a BEGIN IONS")
            if found := unused.intersection(own):
                log.warning("line %d: a single spectrum's %s is not used in a search", begun, ", ".join(sorted(found)))
                unused -= found
            yield _scan(own, shared, rows, row_lines)
            own, spectra = None, spectra + 1
        elif own is None:
            stray = marker
        elif marker:  # judged with the peaks, so that a line cut in two is reported as a cut
            rows.append(line)
            row_lines.append(number)
            values.check_count(len(rows))
    if own is not None:
        raise CutOff.ending(f"inside the spectrum that begins on line {begun}")
    if stray and "BEGIN IONS".startswith(stray):
        raise CutOff.ending("in the middle of a BEGIN IONS")
    if not spectra:
        raise InputError("it holds no spectrum: no line says BEGIN IONS")


def global_keys(texts: Iterable[str]) -> Keys:
    """The parameters above the first spectrum."""
    keys: Keys = {}
    for number, line in enumerate(map(_unpadded, split_lines(texts)), 1):
        if line.upper().startswith("BEGIN"):
            break
        if "=" in line and line[0] not in _COMMENT:
            _set(keys, line, number)
    return keys


def parse_charges(text: str) -> list[int]:
    """Read `2+`, `3-`, `1,2,3` or `2+ and 3+`. `Mr`, which makes PEPMASS a neutral mass, is refused."""
    charges = []
    for word in re.findall(r'[^\s,;"]+', text.lower()):
        if found := _CHARGE.fullmatch(word):
            charges.append(-int(found[2]) if "-" in (found[1], found[3]) else int(found[2]))
        elif word not in ("and", "or", "+"):
            raise InputError(f"{text[:40]!r} is not a charge: write 2+, or 2+ and 3+")
    return charges


def _unpadded(line: str) -> str:
    line = line.strip()
    if line.startswith('"') and not line[1:2].isdigit():  # a spreadsheet quotes a cell that holds a comma
        return line.rstrip(" \t;,").removeprefix('"').removesuffix('"').replace('""', '"')
    return line


def _set(keys: Keys, line: str, number: int) -> None:
    key, _, value = line.partition("=")
    key, value = key.strip().upper(), value.strip().rstrip(" \t;,")
    if key in ("MODS", "IT_MODS") and key in keys:
        value = f"{keys[key][0][:10_000]},{value}"
    if len(keys) < MOST_KEYS:
        keys[key] = value, number


def _scan(own: Keys, shared: Keys, rows: list[str], row_lines: list[int]) -> Scan:
    table = peak_table(rows, row_lines)
    scan = Scan(2, *values.tidy(table[:, 0], table[:, 1]))
    scan.id = own.get("TITLE", ("", 0))[0] or None
    scan.number = values.scan_number(scan.id)
    charges: list[int] = []
    inherited = {key: shared[key] for key in ("CHARGE", "INSTRUMENT") if key in shared}
    # The charge comes first, since PEPMASS needs it.
    for key, (value, line) in ({"CHARGE": ("", 0)} | inherited | {k: v for k, v in own.items() if v[0]}).items():
        try:
            match key:
                case "CHARGE":
                    charges = parse_charges(value)
                case "PEPMASS":
                    scan.precursor = _precursor(value, charges)
                case "RTINSECONDS":
                    scan.rt_s = _first_time(value)
                case "RTINMINUTES":
                    scan.rt_s = 60 * _first_time(value)
                case "SCANS" | "SCAN" if found := re.match(r"([0-9]{1,15})\s*($|[-,])", value):
                    scan.number = int(found[1])
                case "MSLEVEL" | "MSORDER":
                    scan.level = values.whole_or_none(value) or 2
                case "ION_MOBILITY":  # alone, or after the m/z and intensity
                    scan.ion_mobility = parse_number((split_rows([value])[0] or [value])[-1])
                case "INSTRUMENT":  # Mascot's names: ESI-TRAP, ETD-TRAP, CID+ETD, EThcD ...
                    scan.activation = values.activation_in(value)
        except InputError as error:
            raise InputError(f"line {line}: {key}: {error}") from None
    return scan


def _precursor(pepmass: str, charges: list[int]) -> Precursor | None:
    first, *rest = split_rows([pepmass])[0] or [pepmass]
    mz, intensity, own = parse_number(first), parse_number(rest[0]) if rest else None, parse_charges(" ".join(rest[1:]))
    refuse_split_mz(mz, pepmass)
    return values.make_precursor(mz, own if any(own) else charges, intensity)


def _first_time(text: str) -> float:
    """Of a range (`218-219.7`) or a list (`218.1,219.7`), the start."""
    first = _RANGE_START.sub("", text)
    return parse_number(first.partition(",")[0] if re.match(r"[0-9]+\.[0-9]+,.*\.", first) else first)
