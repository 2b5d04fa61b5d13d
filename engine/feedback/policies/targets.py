"""Target lists: a FASTA, a list of names, a table, or an instrument's mass list."""

import csv
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from pepstream.engine.chemistry.masses import mass_of
from pepstream.engine.chemistry.peptide import Peptide, split_charge
from pepstream.engine.database.fasta import read_fasta
from pepstream.engine.database.proteome import Protein
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.policies.target_peptides import read_peptide, readings, with_fixed
from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.results import Decision
from pepstream.engine.settings import HIGHEST_CHARGE
from pepstream.engine.text.files import read_lines
from pepstream.engine.text.numbers import parse_number
from pepstream.engine.text.tables import is_comment, parse_truth, warn_of_unused
from pepstream.engine.text.wording import counted, first_few

log = logging.getLogger(__name__)

# Headings in lower case, letters only.
_HEADINGS = {
    "peptide": "peptide peptides sequence peptidesequence strippedsequence",
    "proforma": "proforma",
    "modified": "modifiedsequence modifiedpeptide peptidemodifiedsequence modifiedsequencemonoisotopicmasses",
    "protein": "protein proteins accession proteinname",
    "mz": "mz precursormz massmz precmz",
    "charge": "charge z precursorcharge csz",
    "rt": "rt",
    "rt_s": "rts rtsec rtseconds retentiontimes rtapex",
    "rt_min": "rtmin rtminutes retentiontimemin rttimemin",
    "start_s": "starts tstarts rtstarts",
    "start_min": "startmin tstartmin rtstartmin",
    "end_s": "ends tends tstops rtends",
    "end_min": "endmin tendmin tstopmin rtendmin",
    "window_s": "windows rtwindows rtranges",
    "window_min": "windowmin rtwindowmin",
    "accepted": "accepted",
    "decoy": "decoy isdecoy reverse",
}
_COLUMNS = {heading: role for role, headings in _HEADINGS.items() for heading in headings.split()}
_LONGEST_IN_MINUTES = 300  # times that all lie below it are more likely minutes than seconds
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
    lines = [(n, line) for n, line in enumerate(read_lines(path), 1) if line.strip(' \t,;"') and not is_comment(line)]
    reader = _Reader(path, setup)
    if lines and lines[0][1].lstrip().startswith(">"):
        targets = list(reader.fasta())
    elif header := _find_header(lines):
        targets = list(reader.table(lines[header[0] + 1 :], *header[1:]))
    elif all(len(_names_in(line)) == 1 and "m/z" not in line.lower() for _, line in lines):
        targets = list(reader.table([(n, _names_in(line)[0]) for n, line in lines], "\t", ["name"]))
    elif setup.read_list:
        try:
            rows = setup.read_list(path)
        except InputError as error:
            raise InputError(f"{error} (a table of targets needs a column named peptide, protein or mz)") from None
        targets = [reader.listed(row) for row in rows if row.action != "exclude"]
        if excluded := len(rows) - len(targets):
            log.warning("%s: left out %s that it marks for exclusion", path, counted(excluded, "row"))
    else:
        raise InputError(f"{path}: a table of targets needs a column named peptide, protein or mz")
    if not targets:
        raise InputError(f"{path} holds no target")
    return list(dict.fromkeys(targets))


def _names_in(line: str) -> list[str]:
    return [field for each in re.split("[,;\t]", line) if (field := each.strip(' "'))]


def _find_header(lines: Sequence[tuple[int, str]]) -> tuple[int, str, list[str]] | None:
    """The header's place, its delimiter and its headings. A mass list's `m/z` does not make one."""
    for place, (_, line) in enumerate(lines[:_TITLE_LINES]):
        delimiter = max("\t;,", key=line.count)
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        columns = set(map(_role, fields))
        is_list = "m/z" in line.lower() or "mass" in columns
        if (
            {"peptide", "proforma", "protein"} & columns
            or ("mz" in columns and "m/z" not in line.lower())
            or ("modified" in columns and not is_list)
        ):
            return place, delimiter, [field.strip() for field in fields]
    return None


def _role(heading: str) -> str:
    key = re.sub("[^a-z]", "", heading.lower())
    return _COLUMNS.get(key, key)


class _Row:
    """The cells of a row that hold something, by role. Those that are taken count as used."""

    def __init__(self, columns: Sequence[str], cells: Sequence[str]) -> None:
        self.left = {column: cell for column, cell in zip(columns, cells, strict=False) if cell}

    def take(self, role: str) -> str:
        return self.left.pop(role, "")

    def take_seconds(self, name: str) -> float | None:
        for role, unit_s in ((f"{name}_s", 1), (f"{name}_min", 60), ("rt" if name == "rt" else "", 1)):
            if role and role in self.left:
                return _time(self.take(role)) * unit_s
        return None


class _Reader:
    def __init__(self, path: Path, setup: Setup) -> None:
        self._path, self._setup = path, setup
        self._doubts: dict[str, list[int]] = {}  # the lines of each warning
        self._line = 0

    def fasta(self) -> Iterator[Target]:
        for header, sequence in read_fasta(self._path):
            name = [*header.split(), ""][0]
            known = self._aliases.get(name.upper(), [name])
            if not (targets := self._of_protein(known[0] if len(known) == 1 else name, sequence)):
                raise InputError(f"{self._path}: the entry {name!r} gives no peptide of a length that is searched")
            yield from targets

    def table(self, lines: Sequence[tuple[int, str]], delimiter: str, headings: list[str]) -> Iterator[Target]:
        columns = self._columns(headings)
        unused: set[str] = set()
        unitless: list[str] = []
        rows = csv.reader((line for _, line in lines), delimiter=delimiter, skipinitialspace=True)
        for cells in rows:
            self._line, fields = lines[rows.line_num - 1][0], [cell.strip() for cell in cells]
            try:
                if any(fields[len(columns) :]):
                    raise InputError(f"it has {len(fields)} fields, but the header has {len(columns)}")
                row = _Row(columns, fields)
                time = row.left.get("rt")
                if parse_truth(row.take("decoy") or "no") or (
                    "accepted" in columns and not parse_truth(row.take("accepted"))
                ):
                    self._doubt("decoys and rows that are not accepted are left out")
                    continue
                yield from self._row(row)
                unused.update(row.left)
                unitless += [time] if time and "rt" not in row.left else []
            except InputError as error:
                raise InputError(f"{self._path}, line {self._line}: {error}") from None
        warn_of_unused(self._path, (heading for heading, role in zip(headings, columns, strict=True) if role in unused))
        for doubt, numbers in self._doubts.items():
            log.warning("%s: %s (line%s %s)", self._path, doubt, "s" * (len(numbers) > 1), first_few(numbers))
        if unitless and max(map(_time, unitless)) < _LONGEST_IN_MINUTES and "accepted" not in columns:
            advice = "name the column rt_min if they are, or rt_s if not"
            log.warning("%s: the times under rt are taken as seconds, but look like minutes: %s", self._path, advice)

    def _columns(self, headings: list[str]) -> list[str]:
        """Each column's role, or a name that no role has."""
        columns = list(map(_role, headings))
        if "retentiontime" in columns:
            raise InputError(f"{self._path}: say the retention time's unit, by naming its column rt_min or rt_s")
        # In our own results `peptides` is a count, and the m/z is as measured, perhaps on another isotope peak.
        idle = {"peptide" if "coverage" in columns else "mz"} if {"accepted", "qvalue"} <= set(columns) else set()
        if twice := [role for role in _HEADINGS if columns.count(role) > 1 and role not in idle]:
            raise InputError(f"{self._path}: two columns hold the {twice[0]}; remove or rename one")
        roles = {*_HEADINGS, *(["name"] if headings == ["name"] else [])} - idle
        return [role if role in roles else str(i) for i, role in enumerate(columns)]

    def _doubt(self, text: str) -> None:
        self._doubts.setdefault(text, []).append(self._line)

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

    def _row(self, row: _Row) -> list[Target]:
        if name := row.take("name"):
            is_peptide = name.upper() not in self._aliases and self._looks_like_peptide(name)
            row.left["peptide" if is_peptide else "protein"] = name
        spellings = [text for role in ("proforma", "modified", "peptide") if (text := row.take(role))]
        if not spellings and "mz" not in row.left:
            return self._of_proteins(row.take("protein"))
        charge = _charge(text) if (text := row.take("charge")) else None
        mz_text, (rt_s, seconds) = row.take("mz"), _elution(row)
        if spellings:
            target = self._of_sequence(spellings, charge, mz_text)
        else:
            target = Target(mass_of(_mz(mz_text), charge or 1), charge=charge or 0)
        return [replace(target, rt_s=rt_s, seconds=seconds)]

    def _of_proteins(self, text: str) -> list[Target]:
        if not text:
            raise InputError("it has no peptide, protein or mz")
        names = [self._protein(name.strip()) for name in ([text] if text in self._setup.proteome else text.split(";"))]
        return [target for name in names for target in self._of_protein(name, self._setup.proteome[name].sequence)]

    def _of_sequence(self, spellings: list[str], charge: int | None, mz_text: str) -> Target:
        settings, (text, own_charge) = self._setup.settings, split_charge(spellings[0])
        peptide = read_peptide(text, settings)
        if len(peptide.sequence) < (shortest := settings.length[0]):
            raise InputError(f"{text!r} is shorter than any peptide that is searched ({shortest} residues)")
        if any(read_peptide(other, settings).sequence != peptide.sequence for other in spellings[1:]):
            raise InputError(f"{' and '.join(spellings)} are not one sequence")
        if own_charge is not None:
            if charge not in (None, own_charge):
                raise InputError(f"{spellings[0]} does not have the charge {charge} that stands beside it")
            charge = _charge(str(own_charge))
        if mz_text:
            return self._at_mz(peptide, charge, mz_text)
        if peptide != with_fixed(peptide, settings):
            self._doubt("ProForma is taken as it stands, without the search's fixed modifications")
        return _target(peptide, charge)

    def _at_mz(self, peptide: Peptide, charge: int | None, mz_text: str) -> Target:
        """The m/z decides where the two disagree: it is what an instrument would be given."""
        mz, rounding_mz = _mz(mz_text), 0.5 * 10 ** -len(re.split("[.,]", mz_text + ".")[1])
        for form in readings(peptide, self._setup.settings):
            for z in [charge] if charge else range(1, HIGHEST_CHARGE + 1):
                if abs(mass_of(mz, z) - form.mass_da) <= max(_MZ_AGREES, z * rounding_mz):
                    if form != peptide:
                        self._doubt(
                            "the m/z shows a heavy label or a fixed modification, which is added to the sequence"
                        )
                    return _target(form, z)
        if not charge:
            raise InputError(f"the m/z {mz_text} is not that of {peptide.proforma} at any charge")
        self._doubt("the m/z is not that of the sequence, so the m/z alone is sought")
        return Target(mass_of(mz, charge), charge=charge)

    def _peptide(self, text: str) -> Target:
        return _target(read_peptide(text, self._setup.settings))

    def _looks_like_peptide(self, name: str) -> bool:
        """A gene's name may be spelled in residues too, so a peptide must be in the database."""
        sequence = split_charge(name)[0].strip("_").upper()
        known = len(sequence) >= self._setup.settings.length[0] and sequence.encode() in self._residues
        return known or "[" in name or "(" in name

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
        return protein_aliases(self._setup.proteome.values())


def protein_aliases(proteins: Iterable[Protein]) -> dict[str, list[str]]:
    """In upper case: `sp|P02769|ALBU_BOVIN` also answers to its accession, its entry name and its gene."""
    aliases: dict[str, list[str]] = {}
    for protein in proteins:
        name = protein.name
        for alias in {name, *name.split("|"), *re.findall(r"\bGN=(\S+)", protein.description)} - {"sp", "tr", ""}:
            aliases.setdefault(alias.upper(), []).append(name)
    return aliases


def _target(peptide: Peptide, charge: int | None = None) -> Target:
    return Target(peptide.mass_da, peptide.sequence, peptide.proforma, charge=charge)


def _elution(row: _Row) -> tuple[float | None, float | None]:
    """When it elutes and for how long, as far as the row says."""
    start_s, end_s = row.take_seconds("start"), row.take_seconds("end")
    if start_s is None and end_s is None:
        rt_s = row.take_seconds("rt")
        return rt_s, None if rt_s is None else row.take_seconds("window")
    if start_s is None or end_s is None or end_s < start_s:
        raise InputError("a time window needs a start, and an end that is not before it")
    return (start_s + end_s) / 2, end_s - start_s


def _mz(text: str) -> float:
    if not 50 <= (mz := parse_number(text)) <= 10_000:
        raise InputError(f"{text!r} is not an m/z from 50 to 10,000")
    return mz


def _charge(text: str) -> int:
    charge = parse_number(text.strip("+"))
    if not (charge.is_integer() and 1 <= charge <= HIGHEST_CHARGE):
        raise InputError(f"{text!r} is not a charge from 1 to {HIGHEST_CHARGE}")
    return int(charge)


def _time(text: str) -> float:
    if (time := parse_number(text)) < 0:
        raise InputError(f"the retention time {text} is negative")
    return time
