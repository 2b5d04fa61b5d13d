"""The proteins that a search chooses from."""

import hashlib
import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from pepstream.engine.database.decoys import find_decoys
from pepstream.engine.database.fasta import read_fasta
from pepstream.engine.database.translate import is_nucleotide, six_frames
from pepstream.engine.errors import InputError
from pepstream.engine.text.wording import first_few

log = logging.getLogger(__name__)

_CONTAMINANT = re.compile(r"(^|\|)(con|cont|contam|contaminant|crap)[_:-]", re.IGNORECASE)
_CONTAMINANT_FILE = re.compile(r"(^|[^a-z])crap([^a-z]|$)|^contam", re.IGNORECASE)
_FASTA_NAME = re.compile(r"[^.].*\.(fasta|fa|faa|fas|fna|peff)(\.gz)?", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Protein:
    """An entry of a FASTA file, or one translation of it."""

    name: str  # the first word of the header
    description: str
    sequence: str
    contaminant: bool = False
    database: int | None = None  # which of several FASTA files it is from, counted from 1


class Proteome(Mapping[str, Protein]):
    """Target proteins by name, and by number through `protein`.

    `text` holds all sequences as ASCII with a `*` before and after each; protein i starts at `starts[i]`.
    An entry that repeats both the name and the sequence of an earlier one is dropped. One that repeats only the name
    is kept as NAME~2, NAME~3 and so on.
    """

    def __init__(self, proteins: Iterable[Protein], sources: Sequence[str] = ()) -> None:
        self.sources = tuple(sources)
        self.decoy_mark: str | None = None  # the `fasta-decoys` setting that its files were read with
        self.names: list[str] = []
        self.descriptions: list[str] = []
        self._contaminant: list[bool] = []
        self._databases: list[int | None] = []
        self._numbers: dict[str, int] = {}
        text, starts = bytearray(b"*"), [1]
        namesakes: dict[str, dict[bytes, int]] = {}  # for a repeated name, the number of each of its sequences
        repeats = []
        for protein in proteins:
            name, residues = protein.name, protein.sequence.encode("ascii", "replace")
            if (first := self._numbers.get(name)) is not None:
                known = namesakes.setdefault(name, {bytes(text[starts[first] : starts[first + 1] - 1]): first})
                if residues in known:
                    self._contaminant[known[residues]] |= protein.contaminant
                    repeats.append(name)
                    continue
                known[residues] = len(self.names)
                name += f"~{len(known)}"
                while name in self._numbers:
                    name += "~"
            self._numbers[name] = len(self.names)
            self.names.append(name)
            self.descriptions.append(protein.description)
            self._contaminant.append(protein.contaminant)
            self._databases.append(protein.database)
            text += residues + b"*"
            starts.append(len(text))
        if repeats:
            log.info("entries that repeat both name and sequence are searched once: %s", first_few(repeats))
        if shared := [name for name, known in namesakes.items() if len(known) > 1]:
            log.warning(
                "different sequences share the name %s (%d such names): ~2, ~3 ... is added", shared[0], len(shared)
            )
        self.text = np.frombuffer(text, np.uint8).copy()  # numpy asks for huge pages, which speed random reads
        self.starts = np.array(starts, np.int64)

    @classmethod
    def read(cls, paths: Iterable[Path | str] | Path | str, decoys: str = "auto") -> Self:
        """Read FASTA files. Nucleotides are translated in six frames. Decoys are left out: the search makes its own.

        `decoys` is the `fasta-decoys` setting.
        """
        files = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
        entries = _without_decoys([list(_entries(path)) for path in files], files, decoys)
        proteins = (
            replace(protein, database=number) if len(files) > 1 else protein
            for number, (path, found) in enumerate(zip(files, entries, strict=True), 1)
            for protein in _translated(found, path)
        )
        proteome = cls(proteins, [path.name for path in files])
        if not proteome.names:
            raise InputError(f"no target protein in {', '.join(map(str, files))}")
        proteome.decoy_mark = decoys
        return proteome

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the names and sequences."""
        content = hashlib.sha256("\n".join(self.names).encode())
        content.update(self.text.data)
        return content.hexdigest()

    def protein(self, number: int) -> Protein:
        """The protein at this place among `names`."""
        sequence = self.text[self.starts[number] : self.starts[number + 1] - 1].tobytes().decode()
        about = self._contaminant[number], self._databases[number]
        return Protein(self.names[number], self.descriptions[number], sequence, *about)

    def number(self, name: str) -> int:
        """A protein's place among `names`."""
        return self._numbers[name]

    def is_contaminant(self, name: str) -> bool:
        """Whether its name, or its file's, marks it as one."""
        return self._contaminant[self._numbers[name]]

    def __getitem__(self, name: str) -> Protein:
        return self.protein(self._numbers[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)


def fasta_choices(paths: Sequence[Path]) -> dict[str, tuple[Path, ...]]:
    """The databases that these paths offer, by name. Files alone make one.

    Each FASTA file in a folder is a choice of its own. The other paths, and a folder's contaminants, join every choice.
    """
    organisms: list[Path] = []
    shared = [path for path in paths if not path.is_dir()]
    for folder in filter(Path.is_dir, paths):
        if not (files := sorted(path for path in folder.iterdir() if _FASTA_NAME.fullmatch(path.name))):
            raise InputError(f"{folder} is a folder without a FASTA file: their names end in .fasta, .fa, .faa or .fas")
        for path in files:
            if not any(path.resolve() == each.resolve() for each in (*shared, *organisms)):
                (shared if _CONTAMINANT_FILE.search(path.name) else organisms).append(path)
    if not organisms:
        return {"+".join(path.name for path in shared): tuple(shared)}
    names = [path.name for path in organisms]
    return {path.name if names.count(path.name) == 1 else str(path): (path, *shared) for path in organisms}


def _entries(path: Path) -> Iterator[Protein]:
    all_contaminants = bool(_CONTAMINANT_FILE.search(path.name))
    for header, sequence in read_fasta(path):
        name, description = [*header.split(None, 1), "", ""][:2]
        yield Protein(name, description, sequence, all_contaminants or bool(_CONTAMINANT.search(name)))


def _without_decoys(entries: list[list[Protein]], files: Sequence[Path], mark: str) -> list[list[Protein]]:
    """Each file's targets. The files are judged together, since one may hold the decoys of another."""
    every = [entry for found in entries for entry in found]
    decoys = find_decoys([each.name for each in every], [each.sequence for each in every], mark)
    if not decoys and mark not in ("auto", "none"):
        log.warning("fasta-decoys: no name starts or ends with %s, so every entry is searched as a target", mark)
    targets, first = [], 0
    for path, found in zip(files, entries, strict=True):
        targets.append([entry for i, entry in enumerate(found, first) if i not in decoys])
        if left_out := [entry.name for i, entry in enumerate(found, first) if i in decoys]:
            advice = "the search makes its own decoys. If these are targets, set fasta-decoys"
            log.info("%s: left out %d decoy entries (%s); %s", path.name, len(left_out), first_few(left_out), advice)
        first += len(found)
    return targets


def _translated(entries: list[Protein], path: Path) -> Iterator[Protein]:
    """It empties the list as it goes, so that a large database is not held twice."""
    if empty := [entry.name for entry in entries if not entry.sequence]:
        log.warning("%s: no sequence stands under %s", path.name, first_few(empty))
    translated, nucleotide = 0, False
    entries.reverse()
    while entries:
        entry = entries.pop()
        if nucleotide := is_nucleotide(entry.sequence, expected=nucleotide):
            translated += 1
            yield from (
                replace(entry, name=name, sequence=part) for name, part in six_frames(entry.name, entry.sequence)
            )
        else:
            yield entry
    if translated:
        log.info("%s: translated %d nucleotide records in six frames", path.name, translated)
