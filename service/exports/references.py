"""Which file each match is from, and what its spectrum is called there."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath

import numpy as np

from pepstream.adapters.readers import run_name
from pepstream.engine.scan import SourceFile
from pepstream.service.exports.identifications import ScanMatch

_INDEX, _NUMBER = "multiple peak list nativeID format", "scan number only nativeID format"
_FILE_NAME, _MZML_ID = "single peak list nativeID format", "mzML unique identifier"
_THERMO_ID, _BRUKER_ID = "Thermo nativeID format", "Bruker TDF nativeID format"

# The vocabulary's name of each format, and the kinds of id that a reader of it can look up, best first.
_FORMATS = {
    "mzml": ("mzML format", (_MZML_ID,)),
    "mzxml": ("ISB mzXML format", (_NUMBER,)),
    "thermo": ("Thermo RAW format", (_THERMO_ID, _NUMBER)),
    "bruker": ("Bruker TDF format", (_BRUKER_ID,)),
    "mgf": ("Mascot MGF format", (_INDEX,)),
    "ms2": ("MS2 format", (_INDEX,)),
    "dta": ("DTA format", (_INDEX,)),
    "pkl": ("Micromass PKL format", (_INDEX,)),
    "pks": ("PerSeptive PKS format", (_INDEX,)),
    "asc": ("text format", (_INDEX,)),
    "table": ("text format", (_INDEX,)),
}
_EXTENSIONS = {"raw": "thermo", "d": "bruker"}
_ID_PATTERNS = {
    _THERMO_ID: re.compile(r"controllerType=\d+ controllerNumber=\d+ scan=\d+"),
    _BRUKER_ID: re.compile(r"frame=\d+ scan=\d+"),
    _MZML_ID: re.compile(r".+"),
    _FILE_NAME: re.compile(r".+\.(dta|pkl)(\.gz)?", re.IGNORECASE),
}
_NATIVE_ID = re.compile(r"\w+=\S+( \w+=\S+)*")


@dataclass(eq=False)
class Spectra:
    """One file of a run, or those of its scans whose file is not known."""

    number: int  # from 1
    run: str
    name: str  # the file's, or else the run's
    path: str | None  # where it was read, or else its name; None if no file is known
    format: str | None  # this and `id_format` are names of the PSI-MS vocabulary
    id_format: str
    numbered: bool  # whether its matches have scan numbers, and no two the same
    doubt: str | None  # why its references may not be trusted

    def id_of(self, psm: ScanMatch) -> str:
        """In the form of `id_format`."""
        if self.id_format == _INDEX:
            return f"index={psm.place - 1}"
        if self.id_format == _NUMBER:
            return f"scan={psm.number}"
        return f"{'file=' * (self.id_format == _FILE_NAME)}{psm.id}"

    def scan_of(self, psm: ScanMatch) -> int:
        """For the formats that tell spectra apart by a number alone."""
        return psm.scan if self.numbered else psm.place

    @property
    def stem(self) -> str:
        return run_name(self.name) if self.path else self.name

    @property
    def url(self) -> str | None:
        """Not yet escaped."""
        if self.path is None or self.path == self.name:
            return self.path and f"file:{self.path}"
        path = self.path if self.path.startswith("/") else self.path.replace("\\", "/")
        return f"file:{path}" if path.startswith("//") else f"file:///{path.lstrip('/')}"


class References:
    """The files behind some matches, in order of appearance."""

    def __init__(
        self, psms: Iterable[ScanMatch], runs: Mapping[str, Sequence[SourceFile]], named_files: Mapping[str, str | None]
    ) -> None:
        """`runs` has each run's files, as far as they are known. `named_files` are what their metadata say."""
        surveys = defaultdict[tuple[str, SourceFile | None], _Survey](_Survey)
        self.interleaved = False  # whether the matches of a file are parted by those of another
        last = None
        for psm in psms:
            key = psm.run, psm.file
            self.interleaved |= key != last and key in surveys
            surveys[key].add(psm)
            last = key
        matched = {run for run, _ in surveys}
        for run, files in runs.items():
            for file in files:
                surveys.setdefault((run, file), _Survey())
            if not (files or run in matched):
                surveys[run, None] = _Survey()
        self._spectra = {
            key: survey.spectra(number, *key, named_files[key[0]])
            for number, (key, survey) in enumerate(surveys.items(), 1)
        }

    def __iter__(self) -> Iterator[Spectra]:
        return iter(self._spectra.values())

    def __len__(self) -> int:
        return len(self._spectra)

    def of(self, psm: ScanMatch) -> Spectra:
        return self._spectra[psm.run, psm.file]


@dataclass
class _Survey:
    """What all the matches of one file have. Ids and numbers are held as hashes, in 16 bytes for a match."""

    matches: int = 0
    ids: "array[int]" = field(default_factory=lambda: array("q"))
    numbers: "array[int]" = field(default_factory=lambda: array("q"))
    patterns: list[str] = field(default_factory=lambda: list(_ID_PATTERNS))
    native: bool = True
    indexed: bool = True

    def add(self, psm: ScanMatch) -> None:
        self.matches += 1
        self.ids.append(hash(psm.id))
        if psm.number is not None and 0 <= psm.number < 2**32:
            self.numbers.append(psm.number)
        self.patterns = [kind for kind in self.patterns if _ID_PATTERNS[kind].fullmatch(psm.id or "")]
        self.native = self.native and bool(_NATIVE_ID.fullmatch(psm.id or ""))
        self.indexed &= psm.index is not None

    def spectra(self, number: int, run: str, file: SourceFile | None, named_file: str | None) -> Spectra:
        name = file.name if file else named_file and re.split(r"[/\\]", named_file.rstrip("/\\"))[-1]
        format_key = file.format if file else _format_by_extension(name or "")
        format_name, wanted = _FORMATS.get(format_key, (None, ()))
        if file and format_key in ("dta", "pkl") and run_name(file.name) == file.name:  # a folder of such files
            wanted = (_FILE_NAME, *wanted)
        numbered = np.unique(self.numbers).size == self.matches
        known = set(self.patterns if np.unique(self.ids).size == self.matches else ())
        known |= {kind for kind, holds in ((_NUMBER, numbered), (_INDEX, self.indexed)) if holds}
        others = [_THERMO_ID, _BRUKER_ID, *[_MZML_ID] * (self.native and not format_name), _NUMBER]
        if self.indexed and self.matches:
            others.insert(0 if format_name else -1, _INDEX)
        kind = next((kind for kind in (*wanted, *others) if kind in known), _INDEX)

        doubt = None
        if kind not in known:
            doubt = (
                "its scans came without their places in a file, and without ids or numbers that tell them apart, so "
                "they are counted in the order they were sent. That may not be their order in the file: "
                "do not trust the references, and replay the file again for right ones"
            )
        elif not name:
            doubt = "its scans came without a file's name, so the run's name stands in for it"
        elif not format_name:
            doubt = f"the format of {name} is not known"
        elif kind not in wanted:
            doubt = f"its spectra in {name} are named in the {kind}, by which other tools may not find them there"
        path = (file.location or name) if file else named_file
        doubt = f"run {run!r}: {doubt}" if doubt and self.matches else None
        return Spectra(number, run, name or run, path or None, format_name, kind, numbered, doubt)


def _format_by_extension(name: str) -> str:
    extension = PurePosixPath(name.lower().removesuffix(".gz")).suffix[1:]
    return _EXTENSIONS.get(extension, extension)
