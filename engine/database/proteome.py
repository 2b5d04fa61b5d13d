"""The proteins that a search chooses from."""

import hashlib
import logging
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from pepstream.engine.database.fasta import read_fasta
from pepstream.engine.database.translate import is_nucleotide, six_frames
from pepstream.engine.errors import InputError

log = logging.getLogger(__name__)

_DECOY = re.compile(
    r"(^|\|)(#+decoy#+|#+rev#+|(decoy|rev|reverse|reversed|random|rnd|shuffled?|xxx)[_:-])|[_-](decoy|reversed)($|\|)",
    re.IGNORECASE,
)
_CONTAMINANT = re.compile(r"(^|\|)(con|cont|contam|contaminant|crap)[_:-]", re.IGNORECASE)
_CONTAMINANT_FILE = re.compile(r"(^|[^a-z])crap([^a-z]|$)|^contam", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Protein:
    """An entry of a FASTA file, or one translation of it."""

    name: str  # the first word of the header
    description: str
    sequence: str
    contaminant: bool = False


class Proteome(Mapping[str, Protein]):
    """Target proteins by name, and by number through `protein`.

    `text` holds all sequences as ASCII with a `*` before and after each; protein i starts at `starts[i]`.
    An entry that repeats both the name and the sequence of an earlier one is dropped. One that repeats only the name
    is kept as NAME~2, NAME~3 and so on.
    """

    def __init__(self, proteins: Iterable[Protein], sources: Sequence[str] = ()) -> None:
        self.sources = tuple(sources)
        self.names: list[str] = []
        self.descriptions: list[str] = []
        self._contaminant: list[bool] = []
        self._numbers: dict[str, int] = {}
        text, starts = bytearray(b"*"), [1]
        namesakes: dict[str, dict[bytes, int]] = {}  # for a repeated name, the number of each of its sequences
        for protein in proteins:
            name, residues = protein.name, protein.sequence.encode("ascii", "replace")
            if (first := self._numbers.get(name)) is not None:
                known = namesakes.setdefault(name, {bytes(text[starts[first] : starts[first + 1] - 1]): first})
                if residues in known:
                    self._contaminant[known[residues]] |= protein.contaminant
                    continue
                known[residues] = len(self.names)
                name += f"~{len(known)}"
                while name in self._numbers:
                    name += "~"
            self._numbers[name] = len(self.names)
            self.names.append(name)
            self.descriptions.append(protein.description)
            self._contaminant.append(protein.contaminant)
            text += residues + b"*"
            starts.append(len(text))
        if shared := [name for name, known in namesakes.items() if len(known) > 1]:
            log.warning(
                "different sequences share the name %s (%d such names): ~2, ~3 ... is added", shared[0], len(shared)
            )
        self.text = np.frombuffer(text, np.uint8).copy()  # numpy asks for huge pages, which speed random reads
        self.starts = np.array(starts, np.int64)

    @classmethod
    def read(cls, paths: Iterable[Path | str]) -> Self:
        """Read FASTA files. Nucleotides are translated in six frames. Decoys are left out: the search makes its own."""
        files = [Path(path) for path in paths]
        proteome = cls((protein for path in files for protein in _targets(path)), [path.name for path in files])
        if not proteome.names:
            raise InputError(f"no target protein in {', '.join(map(str, files))}")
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
        return Protein(self.names[number], self.descriptions[number], sequence, self._contaminant[number])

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


def _targets(path: Path) -> Iterator[Protein]:
    decoys, translated, nucleotide = 0, 0, False
    all_contaminants = bool(_CONTAMINANT_FILE.search(path.name))
    for header, sequence in read_fasta(path):
        name, description = [*header.split(None, 1), "", ""][:2]
        contaminant = all_contaminants or bool(_CONTAMINANT.search(name))
        if _DECOY.search(name):
            decoys += 1
        elif nucleotide := is_nucleotide(sequence, expected=nucleotide):
            translated += 1
            yield from (Protein(entry, description, part, contaminant) for entry, part in six_frames(name, sequence))
        else:
            yield Protein(name, description, sequence, contaminant)
    if translated:
        log.info("%s: translated %d nucleotide records in six frames", path.name, translated)
    if decoys:
        log.info("%s: left out %d decoy entries; the search makes its own decoys", path.name, decoys)
