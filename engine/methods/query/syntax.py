"""Sequence queries in Mascot's syntax: a mass, then qualifiers, as in `1351.63 seq(b-MFL) comp(*[K])`."""

import re
from dataclasses import dataclass, field

from pepstream.engine.chemistry.masses import RESIDUE_DA, mass_of
from pepstream.engine.errors import InputError
from pepstream.engine.text.numbers import parse_number

_QUALIFIER = re.compile(r"[\s,;]*(?P<name>[A-Za-z_]+)\s*\((?P<body>[^()]*)\)[\s,;]*")
_MASS = re.compile(r"\s*(?P<mass>[0-9][0-9.,]*?)(?:[\s,;]+[0-9][0-9.]*(?=[\s,;]|$))?(?=[\s;]|,\D|$)[\s,;]*")
_RESIDUES = "".join(RESIDUE_DA)


@dataclass(frozen=True, slots=True)
class TagPattern:
    """`tag` or `etag`, turned to read in order of rising m/z. Each position lists its alternatives."""

    low_mz: float
    positions: tuple[tuple[str, ...], ...]
    high_mz: float
    tolerant: bool
    text: str


@dataclass(slots=True)
class Query:
    """A parsed query: a mass and its qualifiers."""

    text: str
    mass_da: float  # neutral
    sequences: list[re.Pattern[str]] = field(default_factory=list)  # each must occur in the peptide
    composition: list[tuple[int | None, str]] = field(default_factory=list)  # how many of these residues; None: some
    ions: list[tuple[str, float, float]] = field(default_factory=list)  # series ("" for any), m/z, intensity
    tags: list[TagPattern] = field(default_factory=list)


def parse_charge(text: str) -> int:
    """`Mr` is 0."""
    if not (found := re.fullmatch(r"(mr)|(mh\+)|\+?([0-8])\+?", text.strip().lower())):
        raise InputError(f"{text!r} is not a charge: write Mr for a neutral mass, or 1+, 2+ ...")
    return 0 if found[1] else 1 if found[2] else int(found[3])


def parse_query(text: str, charge: int = 0) -> Query:
    """The leading number is an m/z at `charge`, or with 0 a neutral mass. An intensity may follow it."""
    at = len(text) - len(text.lstrip())
    try:
        if not (found := _MASS.match(text)):
            raise InputError("a query starts with its mass, as in 1351.63 seq(b-MFL)")
        mass = parse_number(found["mass"])
        if not 50 < (mass_da := mass_of(mass, charge) if charge else mass) < 12_000:
            raise InputError(f"{mass_da:g} Da is not the mass of a peptide")
        query, at = Query(text.strip(), mass_da), found.end()
        while at < len(text):
            if not (found := _QUALIFIER.match(text, at)):
                unclosed = re.match(r"\w+\s*\(", text[at:])
                raise InputError("the bracket is not closed" if unclosed else "expected a qualifier, as in seq(b-MFL)")
            _add(query, found["name"].lower(), "".join(found["body"].split()).upper())
            at = found.end()
    except InputError as error:
        raise InputError(f"column {at + 1}, at {text[at : at + 40].strip()!r}: {error}") from None
    return query


def _add(query: Query, name: str, body: str) -> None:
    if name not in ("seq", "comp", "ions", "tag", "etag"):
        raise InputError(f"unknown qualifier {name!r}: choose from seq, comp, ions, tag, etag")
    if not body:
        raise InputError(f"{name}() is empty")
    if name == "seq":
        query.sequences.append(_sequence(body))
    elif name == "comp":
        if query.composition:
            raise InputError("a query takes one comp: join them, as in comp(2[H]0[M])")
        if not re.fullmatch(r"((\d{1,3}|\*)\[[^\[\]]+\])+", body):
            raise InputError("write a count or * before each set of residues, as in comp(2[H]0[M]3[DE]*[K])")
        terms = re.findall(r"(\d+|\*)\[(.+?)\]", body)
        query.composition += [(None if count == "*" else int(count), _checked(letters)) for count, letters in terms]
    elif name == "ions":
        series, values = _prefixed(body, "ABY")
        for value in values.split(","):
            mz, colon, intensity = value.partition(":")
            query.ions.append((series.lower(), parse_number(mz), parse_number(intensity) if colon else 1.0))
    else:
        if len(fields := body.split(",")) != 3:
            raise InputError(
                f"write an m/z, residues and an m/z, with decimal points, as in {name}(791.41,LFM,1182.60)"
            )
        first, positions, last = parse_number(fields[0]), _positions(fields[1]), parse_number(fields[2])
        if first > last:
            first, last = last, first
            positions = [tuple(choice[::-1] for choice in choices) for choices in reversed(positions)]
        query.tags.append(TagPattern(first, tuple(positions), last, name == "etag", f"{name}({body})"))


def _prefixed(body: str, allowed: str) -> tuple[str, str]:
    prefix, dash, rest = body.partition("-")
    if dash and (len(prefix) != 1 or prefix not in allowed):
        raise InputError(f"unknown prefix {prefix.lower()}-: choose from {', '.join(f'{p}-' for p in allowed.lower())}")
    return (prefix, rest) if dash else ("", body)


def _sequence(body: str) -> re.Pattern[str]:
    prefix, text = _prefixed(body, "BY*NC")
    positions = _positions(text)
    forward = "".join(f"(?:{'|'.join(choices)})" for choices in positions)
    backward = "".join(f"(?:{'|'.join(choice[::-1] for choice in choices)})" for choices in reversed(positions))
    patterns = {"Y": backward, "*": f"{forward}|{backward}", "N": f"^{forward}", "C": f"{forward}$"}
    return re.compile(patterns.get(prefix, forward))


def _positions(text: str) -> list[tuple[str, ...]]:
    """`[IL]` is one of two residues, `[DT|M]` one of two stretches, X any residue."""
    positions = []
    for choice, letter in re.findall(r"\[([^\[\]]+)\]|(.)", text):
        if letter == "X":
            positions.append(tuple(_RESIDUES))
        else:
            positions.append(
                tuple(dict.fromkeys(map(_checked, choice.split("|") if "|" in choice else choice or letter)))
            )
    if not positions:
        raise InputError("no residues are given")
    return positions


def _checked(letters: str) -> str:
    for letter in letters or [""]:
        if letter not in RESIDUE_DA:
            raise InputError(
                "a square bracket is empty or unpaired" if letter in "[]" else f"{letter!r} is not a residue"
            )
    return letters
