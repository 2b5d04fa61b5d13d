"""How many candidates a scan will have, known before it is searched."""

import math
from collections import Counter

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA
from pepstream.engine.compiled.kernels import Records
from pepstream.engine.index.cache import Index
from pepstream.engine.index.entries import CELLS_PER_DA, TICKS_PER_DA
from pepstream.engine.settings import Settings

MOST_CANDIDATES = 500_000_000  # at one charge of one scan, which take a minute or two; with more it is skipped
ADVICE = "narrow --precursor-tol or --mass-range, search fewer variable modifications, or take a smaller database"

_LIVE_CANDIDATES = 10_000_000  # about a second's work
_RESIDUE_DA = 111.0
_CROWDED_DA = 0.25  # peptide masses crowd into about this much of each dalton


def expected_candidates(index: Index, combinations: Records, settings: Settings) -> Doubles:
    """A rough number of candidates, targets and decoys, for each whole dalton of the precursor's mass."""
    peptides = np.diff(index.directory[::CELLS_PER_DA])
    masses_da = np.arange(len(peptides), dtype=np.float64)
    sample = index.text[:: len(index.text) // 100_000 + 1]
    site_shares = (index.alphabet[0]["modified"][:, sample] > 0).mean(axis=1)
    peptidoforms = np.zeros(len(peptides))
    for combination in combinations:
        isomers = np.interp(masses_da - combination["ticks"] / TICKS_PER_DA, masses_da, peptides)
        for kind, count in Counter(combination["kind"][: combination["count"]].tolist()).items():
            if not settings.variable_mod[kind].terminus:
                isomers *= (site_shares[kind] * masses_da / _RESIDUE_DA) ** count / math.factorial(count)
        peptidoforms += isomers

    tolerances_da = np.array([settings.precursor_tol.da_at(mass_da) for mass_da in masses_da.tolist()])
    own_dalton = peptidoforms * np.minimum(2 * tolerances_da / _CROWDED_DA, 1) * len(settings.isotopes)
    lighter = np.concatenate(([0], peptidoforms.cumsum()))
    low, high = (
        np.interp(masses_da + 0.5 + side * tolerances_da, np.arange(len(lighter)), lighter) for side in (-1, 1)
    )
    return np.asarray(2 * (own_dalton + np.maximum(high - low - peptidoforms, 0)))


def most_candidates(index: Index, combinations: Records, settings: Settings) -> Doubles:
    """For each whole dalton of the precursor's mass, a number of candidates that no database with this index exceeds.

    The estimate takes peptides to be of average composition. This takes every residue for a site of every modification.
    """
    lighter = index.directory[::CELLS_PER_DA]
    masses_da = np.arange(len(lighter) - 1)
    reach_da = settings.precursor_tol.da_at(len(lighter)) + max(map(abs, settings.isotopes)) * ISOTOPE_STEP_DA
    residues_da = index.alphabet[0]["mass_da"][:128]
    lightest_da, total = residues_da[residues_da > 0].min(), np.zeros(len(masses_da))
    for combination in combinations:
        bare_da = masses_da - combination["ticks"] / TICKS_PER_DA
        low, high = (np.clip(bare_da + side, 0, len(masses_da)).astype(int) for side in (-reach_da, reach_da + 2))
        sites = np.minimum(high / lightest_da, settings.length[1]) + 2
        repeats = Counter(combination["kind"][: combination["count"]].tolist()).values()
        total += (
            (lighter[high] - lighter[low]) * sites ** combination["count"] / math.prod(map(math.factorial, repeats))
        )
    return 2 * total


def size_warning(expected: Doubles, settings: Settings) -> str | None:
    """What to tell the user if some scans will have too many candidates to be answered while an instrument runs."""
    expected = expected[: settings.mass_range[1]]
    if expected.max() <= _LIVE_CANDIDATES:
        return None
    text = (
        f"the search space is too large for live use: from about {np.argmax(expected > _LIVE_CANDIDATES):,} Da a scan "
        f"has over {_LIVE_CANDIDATES:,} candidates, and can take a second or more"
    )
    if expected.max() > MOST_CANDIDATES:
        text += (
            f"; from about {np.argmax(expected > MOST_CANDIDATES):,} Da it has over {MOST_CANDIDATES:,}, and is skipped"
        )
    return f"{text}. To mend that, {ADVICE}"
