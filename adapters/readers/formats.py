"""Telling a file's format from its content, and handing it to its reader."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path

from pepstream.adapters.readers import bruker, dta, legacy, mgf, ms2, mzml, mzxml, thermo, values
from pepstream.adapters.readers.records import Record, scans_of
from pepstream.adapters.readers.rows import NUMBER_ROW
from pepstream.adapters.readers.xmlstream import root_name
from pepstream.engine.errors import InputError
from pepstream.engine.scan import Scan
from pepstream.engine.spectra.centroid import even_share
from pepstream.engine.text.files import CutOff, decode, naming, read_chunks

TextReader = Callable[[Iterable[str]], Iterator[Record]]

EXTENSIONS = ("mzml", "mzxml", "mgf", "ms2", "dta", "pkl", "asc", "pks", "raw", "d")
_ENDING = re.compile(rf"(\.({'|'.join(EXTENSIONS)}|txt|csv|tsv|xml|gz))+$", re.IGNORECASE)
_FORMATS = "mzML, mzXML, MGF, MS2, DTA, PKL, ASC, PKS, a table of peaks, Thermo .raw and Bruker .d"

_HEAD_CHARACTERS = 200_000
_FEWEST_POINTS = 200
_XML: dict[str, TextReader] = {"mzML": mzml.read, "indexedmzML": mzml.read, "mzXML": mzxml.read, "msRun": mzxml.read}
_MARKS: dict[str, TextReader] = {
    r"BEGIN[ \t]+IONS": mgf.read,
    r"S[ \t;,]+[0-9]+[ \t;,]+[0-9]": ms2.read,
    r"LIST:": legacy.read_asc,
    r"Peak Table": legacy.read_table,
}
_NAMES: dict[TextReader, str] = {
    mzml.read: "mzml",
    mzxml.read: "mzxml",
    mgf.read: "mgf",
    ms2.read: "ms2",
    dta.read_dta: "dta",
    dta.read_pkl: "pkl",
    legacy.read_asc: "asc",
    legacy.read_table: "table",
}
_MARK = re.compile('^[ \t"]*+(?:' + "|".join(f"({mark})" for mark in _MARKS) + ")", re.IGNORECASE | re.MULTILINE)
_KEY = re.compile(r"^[A-Z_][A-Z0-9_]*=", re.MULTILINE)


def read_scans(path: Path | str) -> Iterator[Scan]:
    """Yield the scans of all MS levels, in the file's order and as they are stored.

    A damaged spectrum is skipped and named in a warning. Any other fault raises InputError, and a file that stops
    short its subclass CutOff, once the scans before it are out.
    """
    path = Path(path)
    with naming(path):
        reader = vendor_reader(path)
        yield from reader(path) if reader else read_stream(read_chunks(path), path)


def run_name(path: Path | str) -> str:
    """The file's name without its extensions: `a.1.mzML.gz` holds the run `a.1`."""
    name = Path(path).absolute().name
    return _ENDING.sub("", name) or name


def vendor_reader(path: Path) -> Callable[[Path], Iterator[Scan]] | None:
    """The reader of a folder or a binary file; None for what is read as text."""
    if path.is_dir():
        return _read_bruker if bruker.is_run(path) else _read_folder
    return thermo.read if path.is_file() and thermo.is_raw(path) else None


def read_stream(chunks: Iterable[bytes], path: Path, *, growing: bool = False) -> Iterator[Scan]:
    """A file that is `growing` ends at its closing tag, if it has one, without a wait for further chunks."""
    reader, texts = recognise(decode(chunks, path))
    yield from scans_of(_records(reader, texts, path), path, _NAMES[reader])
    if not growing:
        deque(texts, maxlen=0)  # gzip's checksum comes last


def recognise(texts: Iterator[str]) -> tuple[TextReader, Iterator[str]]:
    """Read no more than it takes to know the format. Return its reader, and all of the text."""
    head, cut = "", None
    try:
        for text in texts:
            head += text
            if reader := _by_mark(head):
                return reader, chain([head], texts)
            if len(head) > _HEAD_CHARACTERS:
                break
    except CutOff as error:
        if not head.strip():
            raise
        cut = error

    def all_text() -> Iterator[str]:
        yield head
        if cut:
            raise cut
        yield from texts

    return _by_shape(head), all_text()


def _records(reader: TextReader, texts: Iterable[str], path: Path) -> Iterator[Record]:
    is_list, named_for_scan = reader not in _XML.values(), reader in (dta.read_dta, dta.read_pkl)
    for position, record in enumerate(reader(texts)):
        if is_list and isinstance(record, Scan):
            if position == 0 and record.number is None and named_for_scan:
                record.number = values.scan_number(path.name)
            if record.mz.size >= _FEWEST_POINTS:  # a peak list cannot say it itself
                record.profile = even_share(record.mz) > 0.7
        yield record


def _by_mark(head: str) -> TextReader | None:
    if head.lstrip().startswith("<"):
        root = root_name(head)
        if root and root.rpartition(":")[2] not in _XML:
            raise InputError(f"this is XML with the root <{root}>, neither mzML nor mzXML")
        return _XML[root.rpartition(":")[2]] if root else None
    found = _MARK.search(head)
    return list(_MARKS.values())[(found.lastindex or 0) - 1] if found else None


def _by_shape(head: str) -> TextReader:
    """The formats without a mark differ in their first rows of numbers."""
    if not head.strip():
        raise CutOff("the file is empty")
    if head.lstrip().startswith("<"):
        raise CutOff.ending("before its first XML element")
    if head.lstrip().startswith(">"):
        raise InputError("this looks like a FASTA file, not like spectra")
    lines = [line for line in head.split("\n", 2000)[:2000] if line.strip(" \t;,") and not line.startswith("#")]
    heading = next((i for i, line in enumerate(lines) if NUMBER_ROW.match(line)), len(lines))
    if not lines or _KEY.search("\n".join(lines[:heading])) or "BEGIN IONS".startswith(lines[-1].upper()):
        return mgf.read
    if any(map(legacy.peak_columns, lines[: heading + 1])):
        return legacy.read_table
    if heading == len(lines):
        raise InputError(f"its format is not one of {_FORMATS}")
    try:
        first, *others = (dta.parse_row(line) for line in lines[heading : heading + 2])
    except InputError:
        return legacy.read_table  # which names the line
    # A precursor is heavier than its first fragment, whereas a plain list ascends.
    descends = not others or others[0][0] < first[0]
    if len(first) == 3 and dta.is_charge(first[2]) and (descends or len(others[0]) == 2):
        return dta.read_pkl
    if len(first) == 2 and dta.is_charge(first[1]) and descends:
        return dta.read_dta
    return legacy.read_table


def _read_bruker(folder: Path) -> Iterator[Scan]:
    return scans_of(bruker.read(folder), folder, "bruker")


def _read_folder(folder: Path) -> Iterator[Scan]:
    """A folder of DTA or PKL files, one spectrum to a file, is one run. It is the scans' file, and a name their id."""
    visible = [file for file in folder.iterdir() if not file.name.startswith(".")]
    files = [file for file in visible if re.search(r"\.(dta|pkl)(\.gz)?$", file.name.lower())]
    if not files:
        raise InputError(
            "only timsTOF folders (with an analysis.tdf) are read directly; convert this one to mzML with msconvert"
            if folder.suffix.lower() in (".d", ".raw")
            else "this folder holds no DTA or PKL file; name the files in it that are to be read"
        )
    files.sort(key=lambda file: (values.scan_number(file.name) or 0, file.name))
    others = sorted(file.name for file in set(visible).difference(files))
    unused = [f"{', '.join(others[:5])}{' and others' * (len(others) > 5)}, being no DTA or PKL"] * bool(others)
    return scans_of(chain(unused, _folder_records(files)), folder, "pkl" if ".pkl" in files[0].name.lower() else "dta")


def _folder_records(files: Iterable[Path]) -> Iterator[Record]:
    cut = None
    for file in files:
        try:
            with naming(file):
                for record in _records(*recognise(decode(read_chunks(file), file)), file):
                    if isinstance(record, Scan):
                        record.id = record.id or file.name
                    yield InputError(f"{file.name}: {record}") if isinstance(record, InputError) else record
        except InputError as error:
            cut = cut or (error if isinstance(error, CutOff) else None)
            yield error
    if cut:
        raise cut
