"""The records that the search kernels read and write."""

from itertools import combinations_with_replacement

import numpy as np

from pepstream.engine.chemistry.masses import PROTON_DA, SERIES_SHIFT_DA
from pepstream.engine.index.alphabet import LABEL_BYTES
from pepstream.engine.kernels import Record, Records, record_type
from pepstream.engine.search.binning import HIGHEST_FRAGMENT_CHARGE, Scoring
from pepstream.engine.search.features import CELLS, FEATURE_NAMES
from pepstream.engine.settings import LONGEST_PEPTIDE, MOST_VARIABLE_MODS, Settings

REACH = 76  # how far a peak is felt, in bins: 75 of background and a flank
STAMP_BINS = 160  # 2 * REACH + 1, rounded up to whole vectors
MOST_LADDERS = 2 * HIGHEST_FRAGMENT_CHARGE
BATCH = 256  # forms scored together; with their scores they stay in the first-level cache
ROW = 64  # bytes for a form
RANKS = 5
FREE, CARRIES = 1, 2  # what a residue is to a modification that could sit on it

# One choice of variable modifications, such as two phosphates and an oxygen, without their places.
COMBINATION = record_type(
    [
        ("mass_da", "f8"),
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
        ("stamp", "f4", STAMP_BINS),  # what one peak of height 1 adds to the table around it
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
        # The batch. A form is stored so that its anchor, the residue that a decoy keeps in place, comes last.
        ("form", "u1", (BATCH, ROW)),
        ("length", "i8", BATCH),
        ("entry", "i8", BATCH),
        ("combination", "i8", BATCH),
        ("score", "f4", (BATCH, 2)),  # target, decoy
        ("filled", "i8"),
        ("picked", "i8", BATCH + 1),
        ("plain", "u1", (BATCH, ROW)),
        ("place", "i8", MOST_VARIABLE_MODS),
        # The scan.
        ("ladders", "i8"),
        ("slack", "f8"),
        ("candidates", "i8"),
        ("scores", "i8"),  # of candidates and of their shuffles, which the next four describe
        ("sum", "f8"),
        ("squares", "f8"),
        ("cubes", "f8"),
        ("highest", "f8"),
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
        ("spelling", "u1", (RANKS + 1) * (LONGEST_PEPTIDE + 3) * LABEL_BYTES),
        ("residue_da", "f8", LONGEST_PEPTIDE),
        ("features", "f4", len(FEATURE_NAMES)),
        ("cells", "i8", CELLS),
        ("xcorr", "f8", RANKS),
        ("protein", "i8", RANKS),  # for a decoy, the complement of the protein's number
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
        combination["mass_da"] = sum(mods[kind].mass_da for kind in kinds)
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
    record["stamp"][: 2 * REACH + 1] = np.convolve(background, [scoring.flanks / 2, 1, scoring.flanks / 2])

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
