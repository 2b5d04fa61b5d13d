"""The records that the search kernels read and write."""

from itertools import combinations_with_replacement

import numpy as np

from pepstream.engine.chemistry.masses import PROTON_DA, SERIES_SHIFT_DA
from pepstream.engine.compiled.intrinsics import LANES
from pepstream.engine.compiled.kernels import Record, Records, record_type
from pepstream.engine.index.entries import TICKS_PER_DA
from pepstream.engine.results import FEATURE_NAMES
from pepstream.engine.search.binning import HIGHEST_FRAGMENT_CHARGE, Scoring
from pepstream.engine.search.features import CELLS
from pepstream.engine.settings import LONGEST_PEPTIDE, MOST_VARIABLE_MODS, Settings

REACH = 76  # how far a peak is felt, in bins: 75 of background and a flank
STAMP_BINS = 160  # 2 * REACH + 1, and room to begin and end on whole vectors
MOST_LADDERS = 2 * HIGHEST_FRAGMENT_CHARGE
ROW = 64  # bytes for a form
BATCH_BYTES = 1 << 15  # of the forms that are scored together
BATCH_SCORES = 1 << 13  # more than a batch of the shortest forms has, with their decoys
PICKS = 512
RANKS = 5
_MOST_WINDOWS = 9  # one for each isotope error
FREE, CARRIES = 1, 2  # what a residue is to a modification that could sit on it

# One choice of variable modifications, such as two phosphates and an oxygen, without their places.
COMBINATION = record_type(
    [
        ("ticks", "i8"),  # its mass
        ("count", "i8"),
        ("kind", "i8", MOST_VARIABLE_MODS),  # ascending
        ("admits", "u1", 256),  # by an entry's field of sites: whether it may have enough of them
    ]
)

# Ladder k is one pair of ion series at one charge. Its bins are running sums in 32.32 fixed point.
SCORING = record_type(
    [
        ("step", "i8", (MOST_LADDERS, 256)),  # [ladder, code]
        ("free_origin", "i8", MOST_LADDERS),  # of the series that grows from the form's first byte
        ("anchored_origin", "i8", MOST_LADDERS),  # of the series that grows from its last
        ("stamp", "f4", LANES + STAMP_BINS),  # what a peak of height 1 adds to the table, after a vector of zeros
        ("bin_width", "f8"),
        ("bins_per_mz", "f8"),
        ("bin_origin", "f8"),
        ("margin", "i8"),  # bins of the table ahead of m/z 0
        ("series_pairs", "i8"),
        ("series_da", "f8", 4),  # N-terminal and C-terminal in turn
        ("collisional", "u1", 4),
        ("tolerance_mz", "f8"),
    ]
)

WORK = record_type(
    [
        # The batch.
        ("batch", "u1", BATCH_BYTES),  # a stream of forms
        ("filled", "i8"),  # bytes of it
        ("forms", "i8"),
        ("start", "u2", BATCH_SCORES // 2),
        ("quick", "f4", BATCH_SCORES),  # a form's score and then its decoy's; 0 between batches
        ("contender", "i4", BATCH_SCORES),  # see `xcorr`
        # How far the filling of batches has come.
        ("bounds", "i8", (_MOST_WINDOWS, 2)),  # see `candidates`
        ("windows", "i8"),
        ("window", "i8"),  # those begun
        ("position", "i8"),  # in the index, or in a listing
        ("end", "i8"),
        ("pick", "i8", PICKS + 1),
        ("picks", "i8"),
        ("written", "i8"),  # picks
        ("placing", "?"),  # whether the next pick is begun, and what follows is about it
        ("sites", "i8", MOST_VARIABLE_MODS),  # for each modification, a bit for each code of the form that takes it
        ("untried", "i8", MOST_VARIABLE_MODS),
        ("place", "i8", MOST_VARIABLE_MODS),
        # The scan.
        ("serial", "i8"),
        ("ladders", "i8"),
        ("slack", "f8"),
        ("candidates", "i8"),
        ("scores", "i8"),  # of candidates and of their shuffles, which the next four describe
        ("sum", "f8"),
        ("squares", "f8"),
        ("cubes", "f8"),
        ("highest", "f8"),
        ("last_header", "i8"),  # of the last form in those moments
        ("window_top", "f8", 10),
        ("claimed_bin", "i8", 2 * MOST_LADDERS * LONGEST_PEPTIDE),
        ("claimed_value", "f4", 2 * MOST_LADDERS * LONGEST_PEPTIDE),
        # The best candidates, unsorted until the end, and one more place for a challenger.
        ("ranked", "i8"),
        ("top_form", "u1", (RANKS + 1, ROW)),
        ("top_length", "i8", RANKS + 1),
        ("top_entry", "i8", RANKS + 1),
        ("top_combination", "i8", RANKS + 1),
        ("top_decoy", "i8", RANKS + 1),
        ("top_hash", "i8", RANKS + 1),
        ("top_score", "f8", RANKS + 1),
        ("order", "i8", RANKS + 1),  # places in the arrays above, best first
        # The answer.
        ("residue_da", "f8", LONGEST_PEPTIDE),
        ("features", "f4", len(FEATURE_NAMES)),
        ("cells", "i8", CELLS),
        ("protein", "i8", RANKS),
        # Localisation.
        ("site", "u1", LONGEST_PEPTIDE),
        ("bond_weight", "f8", (LONGEST_PEPTIDE, MOST_VARIABLE_MODS + 2)),  # [bond, modifications before it]
        ("weight_ahead", "f8", (LONGEST_PEPTIDE + 1, MOST_VARIABLE_MODS + 2)),
        ("weight_behind", "f8", MOST_VARIABLE_MODS + 2),
        ("site_chance", "f8", LONGEST_PEPTIDE),
    ]
)


def make_combinations(settings: Settings) -> Records:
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


def make_scoring(scoring: Scoring, settings: Settings, alphabet: Record) -> Records:
    record = np.zeros(1, SCORING)[0]
    record["bin_width"], record["bins_per_mz"] = scoring.bin_width, 1 / scoring.bin_width
    record["bin_origin"] = 1 - scoring.bin_offset
    # Modifications that take mass away can push a fragment below 0, or above its peptide.
    lost_da = -(settings.max_variable_mods + 2) * min(0.0, alphabet["mass_da"].min())
    record["margin"] = margin = REACH + int(lost_da / scoring.bin_width) + 1

    # Subtracting the background and adding flanks are both linear, so together they are one stamp.
    background = np.full(2 * REACH - 1, -1 / 150)
    background[REACH - 1] = 1
    record["stamp"][LANES:][: 2 * REACH + 1] = np.convolve(background, [scoring.flanks / 2, 1, scoring.flanks / 2])

    pairs = [scoring.ions[i : i + 2] for i in range(0, len(scoring.ions), 2)]
    record["series_pairs"], record["tolerance_mz"] = len(pairs), scoring.tolerance_mz
    for i, series in enumerate(scoring.ions):
        record["series_da"][i], record["collisional"][i] = SERIES_SHIFT_DA[series], series in "by"
    ladders = [(charge, pair) for charge in range(1, HIGHEST_FRAGMENT_CHARGE + 1) for pair in pairs]
    for ladder, (charge, pair) in enumerate(ladders):
        record["step"][ladder] = np.round(alphabet["mass_da"] / charge / scoring.bin_width * 2**32)
        for side, series in zip(("free", "anchored"), pair[::-1] if alphabet["mirrored"] else pair, strict=True):
            bins = (SERIES_SHIFT_DA[series] / charge + PROTON_DA) / scoring.bin_width + record["bin_origin"]
            record[f"{side}_origin"][ladder] = round((bins + margin) * 2**32)
    return np.array([record])


def table_bins(scoring: Record, settings: Settings) -> int:
    """The size of a table in which every fragment and every peak's stamp has a place."""
    return int((settings.mass_range[1] + 50) * scoring["bins_per_mz"]) + 2 * (int(scoring["margin"]) + STAMP_BINS)
