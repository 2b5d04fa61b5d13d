"""The database's peptides in order of mass, as places in their proteins."""

import numpy as np

from pepstream.engine.arrays import Ints
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.feedback.digest import Digest


class Catalogue:
    """With fixed modifications only, and at most one missed cleavage. A shared peptide stands once for each protein."""

    def __init__(self, digest: Digest, proteome: Proteome) -> None:
        self.names = list(proteome)
        self.numbers = {name: number for number, name in enumerate(self.names)}
        self._sequences = [protein.sequence for protein in proteome.values()]
        parts = []
        for number, sequence in enumerate(self._sequences):
            starts, ends, masses_da, missed = digest.spans(sequence)
            parts.append((masses_da, np.full(len(starts), number, np.int32), starts, ends, missed))
        masses_da, proteins, starts, ends, missed = map(np.concatenate, zip(*parts, strict=True))
        order = masses_da.argsort()
        self.mass_da, self.protein, self.missed = masses_da[order], proteins[order], missed[order]
        self._starts, self._ends = starts[order].astype(np.int32), ends[order].astype(np.int32)

    def peptides(self, entries: Ints) -> list[str]:
        places = (each[entries].tolist() for each in (self.protein, self._starts, self._ends))
        return [self._sequences[protein][start:end] for protein, start, end in zip(*places, strict=True)]
