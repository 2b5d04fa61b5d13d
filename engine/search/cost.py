"""How many candidates a scan will have, known before it is searched."""

import math
from collections import Counter

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.index.entries import CELLS_PER_DA, TICKS_PER_DA
from pepstream.engine.search.exhaustive import ExhaustiveSearch

_RESIDUE_DA = 111.0
_CROWDED_DA = 0.25  # peptide masses crowd into about this much of each dalton


def expected_candidates(search: ExhaustiveSearch) -> Doubles:
    """A rough number of candidates, targets and decoys, for each whole dalton of the precursor's mass."""
    index, settings = search.index, search.settings
    peptides = np.diff(index.directory[::CELLS_PER_DA])
    masses_da = np.arange(len(peptides), dtype=np.float64)
    sample = index.text[:: len(index.text) // 100_000 + 1]
    site_shares = (index.alphabet[0]["modified"][:, sample] > 0).mean(axis=1)
    forms = np.zeros(len(peptides))
    for combination in search.combinations:
        placings = np.interp(masses_da - combination["ticks"] / TICKS_PER_DA, masses_da, peptides)
        for kind, count in Counter(combination["kind"][: combination["count"]].tolist()).items():
            if not settings.variable_mod[kind].terminus:
                placings *= (site_shares[kind] * masses_da / _RESIDUE_DA) ** count / math.factorial(count)
        forms += placings
    widths_da = 2 * np.array([settings.precursor_tol.da_at(mass_da) for mass_da in masses_da.tolist()])
    daltons = np.where(widths_da > 1, widths_da - 1, 0) + np.minimum(widths_da / _CROWDED_DA, 1) * len(
        settings.isotopes
    )
    return np.asarray(2 * forms * daltons)
