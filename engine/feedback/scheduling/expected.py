"""The library's entries that this search can find, and what each is worth to a run."""

import logging
import math
from collections import Counter
from pathlib import Path
from typing import Literal

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.peptide import Peptide, fold_isoleucine
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.feedback.state import RunState
from pepstream.engine.library.database import are_searched, proteins_of
from pepstream.engine.library.library import Library
from pepstream.engine.results import DECOY_PREFIX
from pepstream.engine.spectra.envelopes import HEAVY_ATOM_DA

log = logging.getLogger(__name__)

Aim = Literal["proteins", "peptides", "batch"]

# Worth is counted in peptides.
_FIRST_PEPTIDE, _SECOND_PEPTIDE = 10.0, 2.5  # what a protein's add to that
_IN_BATCH = 30.0
_BEST_CHANCE = 0.8  # that a run finds the library's strongest peptide; the chance falls with the rank


class Expected:
    """In order of elution. It is made once, and shared by all runs."""

    def __init__(self, path: Path, setup: Setup) -> None:
        whole = Library.read(path)
        peptides = list(map(Peptide.parse, whole.proforma))
        reverse, sequences = setup.settings.enzyme.decoy, [each.sequence for each in peptides]
        # A decoy is worth as much as a false target in its protein would be.
        targets = [reverse(each) if decoy else each for each, decoy in zip(sequences, whole.decoy, strict=True)]
        holders = proteins_of(targets, setup.proteome)
        known, searched = np.array(list(map(bool, holders))), are_searched(peptides, setup.settings)
        for usable, why in ((known, "are not in the database"), (searched, "differ from the search in modifications")):
            if not usable.all():
                log.warning("%s: %s of %s precursors %s", path, f"{np.sum(~usable):,}", f"{len(whole):,}", why)
        if not len(places := np.flatnonzero(known & searched)):
            raise InputError(f"{path}: this search can find none of its precursors: check the FASTA and modifications")
        places = places[whole.irt[places].argsort(kind="stable")]
        self.library = library = whole.take(places)
        self.mz = library.mz
        self.height = library.intensity / np.exp(library.mass_da / HEAVY_ATOM_DA)  # of the monoisotopic peak
        self.sequences = [sequences[k] for k in places.tolist()]
        self.proteins = [tuple(setup.proteome.names[number] for number in holders[k]) for k in places.tolist()]
        self.reliability = np.log((library.found + 2) / (library.tried - library.found + 1) / 2).clip(-2, 0.5)
        self.irt_of = dict(zip(map(fold_isoleucine, library.proforma), library.irt.tolist(), strict=True))
        self.rank = _ranks(library.intensity)
        self._shared: dict[tuple[str, ...], set[str]] = {}
        for sequence, proteins in zip(self.sequences, self.proteins, strict=True):
            if len(proteins) > 1:
                self._shared.setdefault(proteins, set()).add(sequence)
        self._later = self._later_peptides()
        self._doubtful: set[tuple[str, ...]] = set() if library.decoy.any() else self._on_one_peptide()

    def worth(self, entry: int, run: RunState, aim: Aim) -> float:
        """What it would add to the run by its end. A protein that will get its peptides later adds little now."""
        if run.knows(self.sequences[entry]):
            return 0.0
        if aim != "proteins" or self.proteins[entry] in self._doubtful:
            return _IN_BATCH if aim == "batch" else 1.0
        proteins, later = self.proteins[entry], self._later[entry]
        peptides = max(map(run.evidence, proteins))
        if len(proteins) > 1 and peptides < 2:
            peptides = max(peptides, sum(map(run.knows, self._shared[proteins])))
        none_later = math.exp(-later)  # by Poisson
        if peptides == 0:
            return 1 + none_later * (_FIRST_PEPTIDE + later * _SECOND_PEPTIDE)
        return 1 + none_later * _SECOND_PEPTIDE * (peptides == 1)

    def protein(self, entry: int) -> str:
        """The first that holds it."""
        return DECOY_PREFIX * bool(self.library.decoy[entry]) + self.proteins[entry][0]

    def _on_one_peptide(self) -> set[tuple[str, ...]]:
        """Nearly all false proteins are among these. Without decoys to balance them, they must not be sought out."""
        peptides = Counter(proteins for proteins, _ in set(zip(self.proteins, self.sequences, strict=True)))
        return {proteins for proteins, count in peptides.items() if count == 1}

    def _later_peptides(self) -> list[float]:
        """For each entry, how many other peptides of its proteins a run is expected to find after it."""
        chances, later = (_BEST_CHANCE * self.rank**2).tolist(), [0.0] * len(self.library)
        to_come: dict[tuple[str, ...], float] = {}
        best: dict[str, float] = {}
        for entry in reversed(range(len(later))):
            proteins, sequence = self.proteins[entry], self.sequences[entry]
            counted = best.get(sequence, 0.0)
            later[entry] = max(to_come.get(proteins, 0.0) - counted, 0.0)
            best[sequence] = max(counted, chances[entry])
            to_come[proteins] = later[entry] + best[sequence]
        return later


def _ranks(intensity: Doubles) -> Doubles:
    """From 0 for the weakest to 1 for the strongest, and a half for those that are unknown."""
    known, ranks = np.flatnonzero(intensity > 0), np.full(len(intensity), 0.5)
    ranks[known] = (np.sort(intensity[known]).searchsorted(intensity[known]) + 0.5) / max(len(known), 1)
    return ranks
