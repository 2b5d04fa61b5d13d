"""The search space as the kernels read it: the index, the choices of modifications, and the proteins."""

from itertools import combinations_with_replacement

import numpy as np

from pepstream.engine.compiled.kernels import Records, array_of, record_type
from pepstream.engine.index.alphabet import ALPHABET
from pepstream.engine.index.entries import TICKS_PER_DA
from pepstream.engine.settings import MOST_VARIABLE_MODS, Settings

# One choice of variable modifications, such as two phosphates and an oxygen, without their places.
COMBINATION = record_type(
    [
        ("ticks", "i8"),  # its mass
        ("count", "i8"),
        ("kind", "i8", MOST_VARIABLE_MODS),  # ascending
        ("admits", "u1", 256),  # by an entry's field of sites: whether it may have enough of them
    ]
)

# All that peptidoforms are made from. `entries` describes the index.
SPACE = record_type(
    [
        ("entries", array_of("i8")),
        ("directory", array_of("i8")),
        ("text", array_of("u1")),
        ("protein_starts", array_of("i8")),
        ("names", array_of("u1")),  # of the proteins, in UTF-8, one after the other
        ("name_starts", array_of("i8")),
        ("most_candidates", "i8"),  # a search gives up beyond this; another thread may lower it meanwhile
        ("combinations", array_of(COMBINATION)),
        ("alphabet", ALPHABET),
    ]
)


def make_combinations(settings: Settings) -> Records:
    """Every choice of variable modifications that the settings allow. The first is that of none."""
    mods = settings.variable_mod
    choices = [
        kinds
        for count in range(settings.max_variable_mods + 1)
        for kinds in combinations_with_replacement(range(len(mods)), count)
        if all(sum(mods[kind].terminus.endswith(side) for kind in kinds) <= 1 for side in ("nterm", "cterm"))
    ]
    combinations = np.zeros(len(choices), COMBINATION)
    field_bits = 8 // max(len(mods), 1)
    full = (1 << field_bits) - 1
    for combination, kinds in zip(combinations, choices, strict=True):
        combination["ticks"] = round(sum(mods[kind].mass_da for kind in kinds) * TICKS_PER_DA)
        combination["count"] = len(kinds)
        combination["kind"][: len(kinds)] = kinds
        enough = [(np.arange(256) >> kind * field_bits & full) >= min(kinds.count(kind), full) for kind in kinds]
        combination["admits"] = np.all(enough, axis=0)
    return combinations
