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
    name: str  # the first word of the header
    description: str
    sequence: str
    contaminant: bool = False


class Proteome(Mapping[str, Protein]):
    """Target proteins by name, and by number through `protein`.

    `text` holds all sequences as ASCII with a `*` before and after each; protein i starts at `starts[i]`.
    """

    def __init__(self, proteins: Iterable[Protein], sources: Sequence[str] = ()) -> None:
        self.sources = tuple(sources)
        self.names: list[str] = []
        self._descriptions: list[str] = []
        self._contaminant: list[bool] = []
        self._numbers: dict[str, int] = {}
        text, starts = bytearray(b"*"), [1]
        for protein in proteins:
            self._numbers.setdefault(protein.name, len(self.names))
            self.names.append(protein.name)
            self._descriptions.append(protein.description)
            self._contaminant.append(protein.contaminant)
            text += protein.sequence.encode("ascii", "replace") + b"*"
            starts.append(len(text))
        self.text = np.frombuffer(text, np.uint8).copy()  # numpy asks for huge pages, which speed random reads
        self.starts = np.array(starts, np.int64)

    @classmethod
    def read(cls, paths: Iterable[Path | str]) -> Self:
        """Read FASTA files. Decoys in them are left out, since the search makes its own."""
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
        sequence = self.text[self.starts[number] : self.starts[number + 1] - 1].tobytes().decode()
        return Protein(self.names[number], self._descriptions[number], sequence, self._contaminant[number])

    def is_contaminant(self, name: str) -> bool:
        return self._contaminant[self._numbers[name]]

    def __getitem__(self, name: str) -> Protein:
        return self.protein(self._numbers[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)


def _targets(path: Path) -> Iterator[Protein]:
    decoys, all_contaminants = 0, bool(_CONTAMINANT_FILE.search(path.name))
    for header, sequence in read_fasta(path):
        name, description = [*header.split(None, 1), "", ""][:2]
        if _DECOY.search(name):
            decoys += 1
        else:
            yield Protein(name, description, sequence, all_contaminants or bool(_CONTAMINANT.search(name)))
    if decoys:
        log.info("%s: left out %d decoy entries; the search makes its own decoys", path.name, decoys)
