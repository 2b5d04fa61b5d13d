"""Target lists: a FASTA, a list of names, a table, or an instrument's mass list."""

import csv
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from pepstream.engine.chemistry.masses import mass_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.database.fasta import read_fasta
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.results import Decision
from pepstream.engine.settings import HIGHEST_CHARGE
from pepstream.engine.text.files import read_lines
from pepstream.engine.text.numbers import parse_number

log = logging.getLogger(__name__)

_COLUMNS = {
    **dict.fromkeys(("peptide", "peptides", "sequence", "peptidesequence"), "peptide"),
    **dict.fromkeys(("protein", "proteins", "accession", "proteinname"), "protein"),
    **dict.fromkeys(("mz", "precursormz"), "mz"),
    **dict.fromkeys(("charge", "z", "precursorcharge"), "charge"),
    **dict.fromkeys(("rt", "rts", "rtsec", "rtseconds", "retentiontimes"), "rt_s"),
    **dict.fromkeys(("rtmin", "rtminutes", "retentiontimemin"), "rt_min"),
    "proforma": "proforma",
}
_TITLE_LINES = 5  # may stand above a header
_UNTIMED_S = 36_000  # a mass list's window of this length means the whole run
_MZ_AGREES = 0.05


@dataclass(frozen=True, slots=True)
class Target:
    mass_da: float  # neutral; taken as singly charged when `charge` is 0
    peptide: str | None = None
    proforma: str = ""
    protein: str | None = None
    charge: int | None = None  # None: the likely ones; 0: any
    rt_s: float | None = None
    seconds: float | None = None  # how long it elutes, if the list says
    of_protein: bool = False  # wanted only as evidence of its protein


def read_targets(path: Path, setup: Setup) -> list[Target]:
    """The format is told from the content."""
    lines = [(n, line) for n, line in enumerate(read_lines(path), 1) if line.strip(' \t,;"') and line[0] != "#"]
    reader = _Reader(path, setup)
    if lines and lines[0][1].lstrip().startswith(">"):
        targets = list(reader.fasta())
    elif header := _find_header(lines):
        targets = list(reader.table(lines[header[0] + 1 :], *header[1:]))
    elif all(len(_names_in(line)) == 1 for _, line in lines):
        targets = list(reader.table([(n, _names_in(line)[0]) for n, line in lines], "\t", ["name"]))
    elif setup.read_list:
        try:
            targets = [reader.listed(row) for row in setup.read_list(path)]
        except InputError as error:
            raise InputError(f"{error} (a table of targets needs a column named peptide, protein or mz)") from None
    else:
        raise InputError(f"{path}: a table of targets needs a column named peptide, protein or mz")
    if not targets:
        raise InputError(f"{path} holds no target")
    return list(dict.fromkeys(targets))


def _names_in(line: str) -> list[str]:
    return [field for each in re.split("[,;\t]", line) if (field := each.strip(' "'))]


def _find_header(lines: Sequence[tuple[int, str]]) -> tuple[int, str, list[str]] | None:
    """The header's place, its delimiter and its columns. A mass list's `m/z` does not make one."""
    for place, (_, line) in enumerate(lines[:_TITLE_LINES]):
        delimiter = max("\t;,", key=line.count)
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        keys = [re.sub("[^a-z]", "", field.lower()) for field in fields]
        columns = [_COLUMNS.get(key, key) for key in keys]
        if {"peptide", "proforma", "protein"} & set(columns) or ("mz" in columns and "m/z" not in line.lower()):
            return place, delimiter, columns
    return None


class _Reader:
    def __init__(self, path: Path, setup: Setup) -> None:
        self._path, self._setup = path, setup

    def fasta(self) -> Iterator[Target]:
        for header, sequence in read_fasta(self._path):
            name = [*header.split(), ""][0]
            known = self._aliases.get(name.upper(), [name])
            if not (targets := self._of_protein(known[0] if len(known) == 1 else name, sequence)):
                raise InputError(f"{self._path}: the entry {name!r} gives no peptide of a length that is searched")
            yield from targets

    def table(self, lines: Sequence[tuple[int, str]], delimiter: str, columns: list[str]) -> Iterator[Target]:
        if "retentiontime" in columns:
            raise InputError(f"{self._path}: say the retention time's unit, by naming its column rt_min or rt_s")
        if twice := [name for name in set(_COLUMNS.values()) if columns.count(name) > 1]:
            raise InputError(f"{self._path}: two columns hold the {twice[0]}; remove or rename one")
        rows = csv.reader((line for _, line in lines), delimiter=delimiter, skipinitialspace=True)
        for cells in rows:
            number, fields = lines[rows.line_num - 1][0], [cell.strip() for cell in cells]
            try:
                if any(fields[len(columns) :]):
                    raise InputError(f"it has {len(fields)} fields, but the header has {len(columns)}")
                yield from self._row({key: field for key, field in zip(columns, fields, strict=False) if field})
            except InputError as error:
                raise InputError(f"{self._path}, line {number}: {error}") from None

    def listed(self, row: Decision) -> Target:
        """A row of a mass list. Its comment counts as a peptide only if it is one of that mass."""
        target = Target(mass_of(row.mz, row.charge or 1), charge=row.charge)
        if (seconds := row.rt_end_s - row.rt_start_s) < _UNTIMED_S:
            target = replace(target, rt_s=row.rt_start_s + seconds / 2, seconds=seconds)
        try:
            named = self._peptide(row.peptide or "")
        except InputError:
            return target
        agrees = abs(named.mass_da - target.mass_da) < _MZ_AGREES
        return replace(target, peptide=named.peptide, proforma=named.proforma) if agrees else target

    def _row(self, row: dict[str, str]) -> list[Target]:
        if name := row.get("name"):
            is_peptide = name.upper() not in self._aliases and self._looks_like_peptide(name)
            row = {"peptide" if is_peptide else "protein": name, **row}
        text = row.get("proforma") or row.get("peptide")
        if not text and "mz" not in row:
            if "protein" not in row:
                raise InputError("it has no peptide, protein or mz")
            return self._of_protein(name := self._protein(row["protein"]), self._setup.proteome[name].sequence)
        charge = _charge(row["charge"]) if "charge" in row else None
        rt_s = next((_time(row[key]) * unit for key, unit in (("rt_s", 1), ("rt_min", 60)) if key in row), None)
        if text:
            target = replace(self._peptide(text), charge=charge, rt_s=rt_s)
            if len(target.peptide or "") < (shortest := self._setup.settings.length[0]):
                raise InputError(f"{text!r} is shorter than any peptide that is searched ({shortest} residues)")
            return [target]
        if not 50 <= (mz := parse_number(row["mz"])) <= 10_000:
            raise InputError(f"{row['mz']!r} is not an m/z from 50 to 10,000")
        return [Target(mass_of(mz, charge or 1), charge=charge or 0, rt_s=rt_s)]

    def _peptide(self, text: str) -> Target:
        """A plain sequence gets the search's fixed modifications; ProForma is taken as it stands."""
        peptide = Peptide.parse(text.upper())
        if "[" not in text:
            peptide = Peptide.with_fixed(peptide.sequence, self._setup.settings.fixed_mod)
        return Target(peptide.mass_da, peptide.sequence, peptide.proforma)

    def _looks_like_peptide(self, name: str) -> bool:
        """A gene's name may be spelled in residues too, so a peptide must be in the database."""
        return "[" in name or (len(name) >= self._setup.settings.length[0] and name.upper().encode() in self._residues)

    def _protein(self, name: str) -> str:
        names = [name] if name in self._setup.proteome else self._aliases.get(name.upper(), [])
        if not names:
            raise InputError(f"the database has no protein or peptide {name!r}")
        if len(names) > 1:
            raise InputError(f"{name!r} may be {names[0]} or {names[1]}: give the full name")
        return names[0]

    def _of_protein(self, name: str, sequence: str) -> list[Target]:
        peptides = self._setup.digest.peptides(sequence)
        if not peptides:
            log.warning("%s: %s gives no peptide of a length that is searched", self._path, name)
        return [replace(self._peptide(peptide), protein=name, of_protein=True) for peptide in peptides]

    @cached_property
    def _residues(self) -> bytes:
        return self._setup.proteome.text.tobytes()

    @cached_property
    def _aliases(self) -> dict[str, list[str]]:
        """`sp|P02769|ALBU_BOVIN` also answers to its accession, its entry name and the gene in its description."""
        aliases: dict[str, list[str]] = {}
        for name, protein in self._setup.proteome.items():
            for alias in {name, *name.split("|"), *re.findall(r"\bGN=(\S+)", protein.description)} - {"sp", "tr", ""}:
                aliases.setdefault(alias.upper(), []).append(name)
        return aliases


def _charge(text: str) -> int:
    charge = parse_number(text.strip("+"))
    if not (charge.is_integer() and 1 <= charge <= HIGHEST_CHARGE):
        raise InputError(f"{text!r} is not a charge from 1 to {HIGHEST_CHARGE}")
    return int(charge)


def _time(text: str) -> float:
    if (time := parse_number(text)) < 0:
        raise InputError(f"the retention time {text} is negative")
    return time
