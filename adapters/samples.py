"""What each run of a queue is: by a sample sheet, or by its file's name. docs/reference/files.md lists the columns."""

import csv
import logging
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path, PureWindowsPath
from typing import Any, Self

from pepstream.adapters.protocol import Message, check_name
from pepstream.adapters.readers import run_name
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan
from pepstream.engine.text.files import read_lines
from pepstream.engine.text.tables import ERROR_CELL, is_comment

log = logging.getLogger(__name__)

SAMPLE_TYPES = ("qc", "blank", "sample")

_TYPES = {
    **dict.fromkeys(
        ("qc", "qualitycontrol", "qualitycontrolsample", "qcsample", "standard", "systemsuitability"), "qc"
    ),
    **dict.fromkeys(("blank", "wash", "solvent", "doubleblank", "empty"), "blank"),
    **dict.fromkeys(
        ("sample", "studysample", "analyte", "stdbracket", "stdclear", "stdupdate", "startbracket"), "sample"
    ),
}
_UNSAID = ("", "unknown", "notavailable", "notapplicable", "na")  # Xcalibur writes Unknown unless it is changed
_HEADINGS = {  # in lower case, of letters only; the first that a sheet has is taken
    "file": ("commentdatafile", "filename", "file", "rawfile", "datafile", "run", "runname"),
    "sample_type": ("sampletype", "characteristicssampletype", "commentsampletype", "runtype", "type"),
    "method": ("method", "instrumentmethod", "commentmethod", "commentinstrumentmethod", "acquisitionmethod"),
    "profile": ("profile", "searchprofile", "commentprofile", "lprofile"),  # Xcalibur's own columns are L1 to L5
    "acquired_at": ("acquiredat", "acquisitiondate", "commentacquisitiondate"),
    "sample": ("sample", "sourcename", "samplename", "sampleid"),
    "fraction": ("fraction", "commentfractionidentifier"),
    "condition": ("condition", "group"),
    "channel": ("channel", "label", "commentlabel"),
}
_OF_A_RUN = ("sample_type", "method", "profile", "acquired_at")  # a labelled run has a row for each channel
_QC_WORDS = {"qc", "iqc", "autoqc", "qcloud", "sst", "qchela", "helaqc", "qcbsa", "bsaqc"}
_BLANK_WORDS = {"blank", "blanks", "blk"}


def sample_type_named(text: object) -> str | None:
    """One of SAMPLE_TYPES for "QC", "Blank", "Wash" and the like; None for anything else."""
    return _TYPES.get(_letters(text)) if isinstance(text, str) else None


def sample_type_by_name(name: str) -> str:
    """By the words in a run's name, as in `240101_QC02_HeLa` or `blank3`."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", name).lower())
    words = [word for before, word in zip(["", *words], words, strict=False) if before not in ("after", "before")]
    if _BLANK_WORDS.intersection(words) or words[:1] == ["wash"]:  # further back, it may be a pull-down's wash
        return "blank"
    return "qc" if _QC_WORDS.intersection(words) else "sample"


@dataclass(frozen=True)
class SampleRow:
    """What a sheet says of a file, or of one channel in it. None is unsaid."""

    place: str  # the sheet and its line, for messages
    file: str = ""  # as a run is named after it
    sample_type: str | None = None
    method: str | None = None
    profile: str | None = None
    acquired_at: float | None = None  # Unix time
    sample: str | None = None
    fraction: str | None = None
    condition: str | None = None
    channel: str | None = None
    cells: Mapping[str, str] = field(default_factory=dict)  # all of the row, by heading
    written: str = ""  # the cell that names the file


@dataclass(frozen=True)
class SampleSheet:
    """Xcalibur's sequence as CSV, an SDRF, or any table with a column of file names.

    A wrong cell is left out and named in `problems`; the rest of its row still counts.
    """

    rows: Sequence[SampleRow] = ()
    problems: Sequence[str] = ()
    design_problems: Sequence[str] = ()  # those that cost a row, or its sample, fraction, condition or channel

    @classmethod
    def read(cls, path: Path) -> Self:
        """Raises InputError if it is no such table."""
        lines = [(number, line) for number, line in enumerate(read_lines(path), 1) if not is_comment(line)]
        start, mark = _header_of(path, [line for _, line in lines])
        table = _table(lines[start:], mark)
        _, headings = next(table)
        columns = _columns(headings)
        rows, problems, lost = list[SampleRow](), list[str](), list[str]()
        for number, cells in table:
            place = f"{path}, line {number}"
            if not any(cells) or cells == headings:
                continue
            if any(cells[len(headings) :]):
                problems.append(f"{place} has more cells than there are headings, and is not used")
                lost.append(f"{place} has more cells than there are headings")
                continue
            values: dict[str, Any] = {}
            for key, column in columns.items():
                try:
                    values[key] = _value(key, cells[column] if column < len(cells) else "")
                except InputError as error:
                    problems.append(f"{place}: {error}; that cell is not used")
                    lost += [f"{place}: {error}"] * (key not in _OF_A_RUN)
            if values.get("file"):
                by_heading = dict(zip(headings, cells, strict=False))
                rows.append(SampleRow(place, **values, cells=by_heading, written=cells[columns["file"]]))
            elif "file" in values:
                problems.append(f"{place} names no file, and is not used")
        return cls(rows, [*problems, *_contradictions(rows)], lost)

    def rows_of(self, file: Path) -> list[SampleRow]:
        """Folders, extensions and the letters' case do not count."""
        name = folded_name(run_name(file))
        return [row for row in self.rows if folded_name(row.file) == name]

    def run_of(self, file: Path) -> SampleRow | None:
        """What the file's rows agree on about the run as a whole."""
        if not (rows := self.rows_of(file)):
            return None
        said = {key: _said(rows, key) for key in _OF_A_RUN}
        return SampleRow(rows[0].place, rows[0].file, **{k: v.pop() for k, v in said.items() if len(v) == 1})


class Sheets:
    """Sheets that are edited while a queue runs: each is read again when it has changed. A name may have wildcards."""

    def __init__(self, paths: Sequence[Path] = ()) -> None:
        self._paths = paths
        self._read: dict[Path, tuple[tuple[int, int] | None, SampleSheet]] = {}

    def run_of(self, file: Path) -> SampleRow | None:
        """By the newest sheet that has the file. A sheet's faults are logged, never raised."""
        return next(filter(None, (sheet.run_of(file) for sheet in self.current())), None)

    def current(self) -> list[SampleSheet]:
        """The newest first."""
        paths = [each for path in self._paths for each in (path.parent.glob(path.name) if "*" in path.name else [path])]
        return [sheet for _, sheet in sorted(map(self._sheet, paths), key=lambda found: found[0], reverse=True)]

    def _sheet(self, path: Path) -> tuple[int, SampleSheet]:
        stamp = None
        with suppress(OSError):
            stamp = (stat := path.stat()).st_mtime_ns, stat.st_size
        known, sheet = self._read.get(path, ((-1, -1), SampleSheet()))
        if stamp != known:
            try:
                sheet = SampleSheet.read(path)
            except InputError as error:  # perhaps it is being saved: the last reading stands, and it is tried again
                log.warning("%s; runs go on without what is new in this sheet", error)
            else:
                self._read[path] = stamp, sheet
                for problem in sheet.problems:
                    log.warning("%s", problem)
        return stamp[0] if stamp else 0, sheet


def queue_metadata(first: Scan | None, *sources: SampleRow | None) -> Message:
    """A run's type, method and time for `open`. The first source that says one wins, and then the file.

    A type that nobody says is left to the service, which goes by the run's name.
    """
    said = {key: next(iter(_values(sources, key)), None) for key in ("sample_type", "method", "acquired_at")}
    said["acquired_at"] = said["acquired_at"] or (first and first.file and first.file.acquired_at)
    return {key: value for key, value in said.items() if value}


def is_unknown_profile(refusal: str | None, row: SampleRow | None) -> bool:
    """Whether the service refused the profile that this row names, which is then logged as a wrong cell."""
    if not (row and row.profile and refusal and refusal.startswith("unknown profile")):
        return False
    log.warning("%s: %s; that cell is not used", row.place, refusal)
    return True


def _values(rows: Sequence[SampleRow | None], key: str) -> list[Any]:
    return [value for row in rows if row and (value := getattr(row, key))]


def _said(rows: Sequence[SampleRow], key: str) -> set[Any]:
    return set(_values(rows, key))


def _contradictions(rows: Sequence[SampleRow]) -> Iterator[str]:
    by_file: dict[str, list[SampleRow]] = {}
    for row in rows:
        by_file.setdefault(folded_name(row.file), []).append(row)
    for own in by_file.values():
        for key in _OF_A_RUN:
            if len(_said(own, key)) > 1:
                what = key.replace("_", " ")
                yield f"{own[-1].place}: the rows of {own[0].file} differ in their {what}, so none of those is used"


def folded_name(name: str) -> str:
    """The same for all spellings of a run's name that a sheet may have."""
    return unicodedata.normalize("NFC", name).lower()  # macOS keeps a letter and its accent apart


def _letters(text: str) -> str:
    return re.sub(r"[\W\d_]", "", text.lower())


def _columns(headings: Sequence[str]) -> dict[str, int]:
    plain = list(map(_letters, headings))
    columns = {
        key: found[0] for key, names in _HEADINGS.items() if (found := [plain.index(n) for n in names if n in plain])
    }
    if factors := [column for column, heading in enumerate(plain) if heading.startswith("factorvalue")]:
        columns.setdefault("condition", factors[0])
    return columns


def _header_of(path: Path, lines: Sequence[str]) -> tuple[int, str]:
    """The line that has the most known headings, a file's among them, and the mark between its cells."""
    tables = [(start, mark, _table([(0, line)], mark)) for start, line in enumerate(lines[:50]) for mark in "\t;,|"]
    found = [(_columns(next(table)[1]), start, mark) for start, mark, table in tables]
    headers = [(len(columns), -start, mark) for columns, start, mark in found if "file" in columns]
    if not headers:
        raise InputError(f"{path}: a sample sheet needs a column headed File, File Name or comment[data file]")
    _, start, mark = max(headers)
    return -start, mark


def _table(lines: Sequence[tuple[int, str]], mark: str) -> Iterator[tuple[int, list[str]]]:
    """A quoted cell may run over several lines, but a stray quote must not take the rest of the sheet with it."""
    start = 0
    while start < len(lines):
        reader = csv.reader(
            (f"{line}\n" for _, line in lines[start : start + 20]), delimiter=mark, skipinitialspace=True, strict=True
        )
        try:
            cells, taken = next(reader), reader.line_num
        except csv.Error:
            cells, taken = [cell.strip(' "') for cell in lines[start][1].split(mark)], 1
        yield lines[start][0], [cell.strip() for cell in cells]
        start += taken


def _value(key: str, cell: str) -> str | float | None:
    cell = re.sub(r'^="(.*)"$|^\'', lambda found: found[1] or "", cell)  # how a spreadsheet is told that it is text
    if ERROR_CELL.match(cell):
        raise InputError(f"{cell[:40]!r} is a spreadsheet's error")
    if key == "file":
        return cell and run_name(PureWindowsPath(cell).name or cell)
    if re.sub(r"[\W_]", "", cell.lower()) in _UNSAID:
        return None
    if key == "sample_type":
        if (named := sample_type_named(cell)) is None:
            raise InputError(f"{cell[:40]!r} is no sample type: write {', '.join(SAMPLE_TYPES)}")
        return named
    if key == "acquired_at":
        try:
            return datetime.fromisoformat(cell.replace("/", "-")).timestamp()
        except (ValueError, OverflowError, OSError):
            raise InputError(f"{cell[:40]!r} is no time: write it as 2025-03-31 14:05") from None
    if key == "method" and re.search(r"\\|\.m(eth)?$", cell, re.IGNORECASE):  # a path
        cell = re.sub(r"\.m(eth)?$", "", PureWindowsPath(cell).name, flags=re.IGNORECASE)
    check_name(f"the {key}", cell)
    return cell
