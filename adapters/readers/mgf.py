"""Mascot generic format: `KEY=value` lines and peaks between BEGIN IONS and END IONS."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import takewhile

from pepstream.adapters.readers import values
from pepstream.adapters.readers.records import Record, attempt
from pepstream.adapters.readers.rows import peak_table, refuse_split_mz
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Precursor, Scan
from pepstream.engine.text.files import CutOff, split_lines
from pepstream.engine.text.numbers import parse_number, split_rows

Keys = dict[str, tuple[str, int]]  # each key's value, and the line that it stands on

MOST_KEYS = 100_000
_INHERITED = frozenset(("CHARGE", "INSTRUMENT", "IONMODE", "POLARITY"))
_OF_A_SPECTRUM = _INHERITED | {"TITLE", "PEPMASS", "SCANS", "SCAN", "MSLEVEL", "MSORDER"}
_OF_A_SPECTRUM |= {"RTINSECONDS", "RTINMINUTES", "ION_MOBILITY"}
_OF_A_SEARCH = {"MODS", "IT_MODS", "TOL", "TOLU", "ITOL", "ITOLU", "CLE", "PFA", "PEP_ISOTOPE_ERROR", "MASS"}
_COMMENT = "#;!/"
_PADDING = ' \t;,"'  # what a spreadsheet adds
_CHARGE = re.compile(r"([+-]?)([0-9]{1,4})(?:\.0*)?([+-]?)")
_FIRST_SCAN = re.compile(r"([0-9]{1,15})\s*($|[-,])")
_RANGE_START = re.compile(r"(?<=[0-9])\s*-.*")


@dataclass
class _Block:
    """A spectrum's lines, or those between two spectra."""

    begun: int = 0  # the line of its BEGIN IONS
    keys: Keys = field(default_factory=dict)
    ions: list[tuple[str, str, int]] = field(default_factory=list)  # every PEPMASS and CHARGE: key, value, line
    rows: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


def read(texts: Iterable[str]) -> Iterator[Record]:
    shared: Keys = {}
    block, spectra, stray = _Block(), 0, ""
    named = set(_OF_A_SPECTRUM)
    for number, line in enumerate(split_lines(texts), 1):
        if "0" <= line[:1] <= "9" or "0" <= (line := _unpadded(line))[:1] <= "9":
            block.rows.append(line)
            block.lines.append(number)
            if len(block.rows) > values.MOST_PEAKS:
                values.check_count(len(block.rows))
        elif not line or line[0] in _COMMENT:
            continue
        elif "=" in line:
            key, value = _set(block.keys, line, number)
            if key in ("PEPMASS", "CHARGE") and value and block.begun and len(block.ions) < MOST_KEYS:
                if key == "PEPMASS" and block.rows and any(each[0] == key for each in block.ions):
                    yield InputError(f"line {number}: PEPMASS, but the spectrum from line {block.begun} has not ended")
                    block = _Block()
                block.ions.append((key, value, number))
        elif (marker := " ".join(line.strip(_PADDING).upper().split())) == "BEGIN IONS":
            if block.begun:
                yield InputError(f"line {number}: BEGIN IONS, but the spectrum from line {block.begun} has no END IONS")
            elif block.keys or block.rows:
                shared |= {key: block.keys[key] for key in _INHERITED & block.keys.keys()}
                yield from _unused_between(block, first=not spectra)
            block, spectra, stray = _Block(number), spectra + 1, ""
        elif marker == "END IONS":
            if block.begun:
                if unused := block.keys.keys() - named:
                    named |= unused
                    yield f"a single spectrum's {_listed(unused)}"
                if (scans := block.keys.get("SCANS", ("", 0))[0]) and not _FIRST_SCAN.match(scans):
                    yield "a SCANS that is no scan number"
                if block.rows and len(block.rows[0].split()) > 2:
                    yield "what follows a peak's m/z and intensity, such as its charge"
                yield attempt("", _scan, block, shared)
            else:
                # Its BEGIN IONS is destroyed. The keys from its title or its precursor on are its own.
                above = takewhile(lambda key: key not in ("TITLE", "PEPMASS"), block.keys if not spectra else ())
                shared |= {key: block.keys[key] for key in _INHERITED.intersection(above)}
                yield InputError(f"line {number}: END IONS without a BEGIN IONS")
            block, spectra, stray = _Block(), spectra + 1, ""
        elif not block.begun:
            stray = marker
        elif marker:  # judged with the peaks, so that a line cut in two is reported as a cut
            block.rows.append(line)
            block.lines.append(number)
            values.check_count(len(block.rows))
    if block.begun:
        raise CutOff.ending(f"inside the spectrum that begins on line {block.begun}")
    if stray and "BEGIN IONS".startswith(stray):
        raise CutOff.ending("in the middle of a BEGIN IONS")
    if not spectra:
        raise InputError("it holds no spectrum: no line says BEGIN IONS")
    yield from _unused_between(block, first=False)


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


def _set(keys: Keys, line: str, number: int) -> tuple[str, str]:
    key, _, value = line.partition("=")
    key, value = key.strip().upper(), value.strip().rstrip(" \t;,")
    if key in ("MODS", "IT_MODS") and key in keys:
        value = f"{keys[key][0][:10_000]},{value}"
    if len(keys) < MOST_KEYS:
        keys[key] = value, number
    return key, value


def _unused_between(block: _Block, *, first: bool) -> Iterator[str]:
    """The search's parameters count only above the first spectrum, where `embedded_settings` reads them."""
    given = {key for key, (value, _) in block.keys.items() if value}
    if unused := given - _INHERITED - (_OF_A_SEARCH if first else set()):
        yield f"{_listed(unused)} {'above' if first else 'between'} the spectra"
    if block.rows:
        yield "numbers outside BEGIN IONS and END IONS"


def _listed(keys: Iterable[str]) -> str:
    names = sorted({key.partition("[")[0][:40] for key in keys})
    return ", ".join(names[:30]) + " and others" * (len(names) > 30)


def _scan(block: _Block, shared: Keys) -> Scan:
    table = peak_table(block.rows, block.lines)
    scan = Scan(2, *values.tidy(table[:, 0], table[:, 1]))
    scan.id = block.keys.get("TITLE", ("", 0))[0] or None
    scan.number = values.scan_number(scan.id)
    for key, (value, line) in (shared | {k: v for k, v in block.keys.items() if v[0]}).items():
        try:
            match key:
                case "IONMODE" | "POLARITY":
                    scan.polarity = values.polarity_named(value)
                case "RTINSECONDS":
                    scan.rt_s = _first_time(value)
                case "RTINMINUTES":
                    scan.rt_s = 60 * _first_time(value)
                case "SCANS" | "SCAN" if found := _FIRST_SCAN.match(value):
                    scan.number = int(found[1])
                case "MSLEVEL" | "MSORDER":
                    scan.level = values.whole_or_none(value) or 2
                case "ION_MOBILITY":  # alone, or after the m/z and intensity
                    scan.ion_mobility = parse_number((split_rows([value])[0] or [value])[-1])
                case "INSTRUMENT":  # Mascot's names: ESI-TRAP, ETD-TRAP, CID+ETD, EThcD ...
                    scan.activation = values.activation_in(value)
        except InputError as error:
            raise InputError(f"line {line}: {key}: {error}") from None
    if ions := _precursors(block, shared):
        scan.precursor, _, scan.further_precursors = values.selected(scan.level, [(None, ion) for ion in ions])
    scan.polarity = scan.polarity or values.polarity_of(scan.precursor)
    return scan


def _precursors(block: _Block, shared: Keys) -> list[Precursor | None]:
    """As many CHARGE lines as PEPMASS lines go in pairs. Otherwise every charge is tried for every m/z."""
    masses = [each for each in block.ions if each[0] == "PEPMASS"]
    stated = [each for each in block.ions if each[0] == "CHARGE"] or [("CHARGE", *shared.get("CHARGE", ("", 0)))]
    charges: list[list[int]] = []
    ions: list[Precursor | None] = []
    for key, value, line in stated + masses:
        try:
            if key == "CHARGE":
                charges.append(parse_charges(value))
            else:
                own = charges[len(ions)] if len(charges) == len(masses) else [z for each in charges[:20] for z in each]
                ions.append(_precursor(value, own))
        except InputError as error:
            raise InputError(f"line {line}: {key}: {error}") from None
    return ions


def _precursor(pepmass: str, charges: list[int]) -> Precursor | None:
    first, *rest = split_rows([pepmass])[0] or [pepmass]
    mz, intensity, own = parse_number(first), parse_number(rest[0]) if rest else None, parse_charges(" ".join(rest[1:]))
    refuse_split_mz(mz, pepmass)
    return values.make_precursor(mz, own if any(own) else charges, intensity)


def _first_time(text: str) -> float:
    """Of a range (`218-219.7`) or a list (`218.1,219.7`), the start."""
    first = _RANGE_START.sub("", text)
    return parse_number(first.partition(",")[0] if re.match(r"[0-9]+\.[0-9]+,.*\.", first) else first)
