"""One call that takes a scan at one charge from its peaks to its best match."""

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.chemistry.masses import PROTON_DA
from pepstream.engine.chemistry.peptide import HIGHEST_FRAGMENT_CHARGE
from pepstream.engine.compiled.kernels import Record, Records, array_of, elements, kernel, record_type, step
from pepstream.engine.results import FEATURE_NAMES, SEARCH_FEATURES
from pepstream.engine.search.best_match import (
    BEST,
    find_proteins,
    missed_cleavages,
    place_ranks,
    precursor_error,
    rival_score,
    settle_ranking,
    weigh_best,
)
from pepstream.engine.search.binning import XCORR_SCALE
from pepstream.engine.search.candidates import (
    BATCH,
    CURSOR,
    fill_from_index,
    fill_from_precomputed,
    is_precomputed,
    open_windows,
    prefetch_cells,
    prefetch_peptidoforms,
)
from pepstream.engine.search.evalue import (
    FEWEST_SCORES,
    MOMENTS,
    add_to_moments,
    pass_over_isomers,
    shuffle_batch,
    start_moments,
    tail_of,
)
from pepstream.engine.search.features import FRAGMENTS, write_features
from pepstream.engine.search.localisation import LOCALISATION
from pepstream.engine.search.packing import NUMBERS, pack_match
from pepstream.engine.search.spectrum import SPECTRUM, bin_peaks, stamp_peaks
from pepstream.engine.search.xcorr import RANKING, rank_batch, score_batch, start_ranking

NO_MATCH, GAVE_UP = 0, -1
_TAILOR, _DELTA_LAST, _VARIABLE_MODS, SPECIFIC_ENDS = map(FEATURE_NAMES.index, SEARCH_FEATURES)

# The memory that one search after another works in: a record for each stage.
SCRATCH = record_type(
    [
        ("packed", array_of("u1")),
        ("numbers", NUMBERS),
        ("spectrum", SPECTRUM),
        ("moments", MOMENTS),
        ("cursor", CURSOR),
        ("batch", BATCH),
        ("ranking", RANKING),
        ("best", BEST),
        ("fragments", FRAGMENTS),
        ("localisation", LOCALISATION),
    ]
)


@kernel
def search(
    mz: Doubles,
    intensity: Floats,
    charge: int,
    mass_da: float,
    rules: Records,
    scorings: Records,
    spaces: Records,
    precomputeds: Records,
    scratches: Records,
    features: Floats,
) -> int:
    """Score every candidate for a precursor of this neutral mass. Write the best to `packed`, and its `features`.

    Returns the bytes of `packed`, NO_MATCH if no candidate scores above 0, or GAVE_UP beyond `most_candidates`.
    """
    rule: Record = rules[0]
    scoring: Record = scorings[0]
    space: Record = spaces[0]
    precomputed: Record = precomputeds[0]
    scratch: Record = scratches[0]
    alphabet, cursor, ranking, best = space.alphabet, scratch.cursor, scratch.ranking, scratch.best

    # The candidates are fetched from memory while the spectrum is prepared.
    tolerance_da = open_windows(mass_da, rule, cursor)
    prefetch_cells(precomputed, cursor)
    end = int((min(mass_da + tolerance_da, rule.heaviest_da + 40) + PROTON_DA + 2) * scoring.bins_per_mz)
    reach = end - int(min(rule.offsets_da[rule.isotopes - 1], 0.0) * scoring.bins_per_mz)
    bin_peaks(mz, intensity, mass_da + PROTON_DA, end, scoring, scratch.spectrum)
    if is_precomputed(precomputed, cursor):
        prefetch_peptidoforms(precomputed, cursor)
    ladders = scoring.series_pairs * min(max(charge - 1, 1), HIGHEST_FRAGMENT_CHARGE)
    start_ranking(ladders, stamp_peaks(reach, scoring, scratch.spectrum), ranking)

    if not _score_candidates(scoring, space, precomputed, scratch):
        return GAVE_UP
    settle_ranking(space, ranking)
    if not ranking.ranked:
        return NO_MATCH

    first, numbers = ranking.order[0], scratch.numbers
    score, entry, combination = ranking.score[first], ranking.entry[first], ranking.combination[first]
    chance, percentile = tail_of(score, scratch.moments)
    numbers.xcorr, numbers.delta_cn = score * XCORR_SCALE, 1 - rival_score(alphabet, ranking) / score
    numbers.candidates, numbers.evalue = ranking.candidates, ranking.candidates * chance
    numbers.mass_da = weigh_best(alphabet, ranking, best)
    numbers.isotope, numbers.ppm = precursor_error(mass_da, numbers.mass_da, rule)
    place_ranks(space, ranking, best)

    residue_da, precursor_mz = best.residue_da[: ranking.length[first]], mass_da / charge + PROTON_DA
    bin_width, cz_only = scoring.bin_width, scoring.collisional[0] == 0
    write_features(mz, intensity, residue_da, charge, precursor_mz, bin_width, cz_only, scratch.fragments, features)
    best.found, features[SPECIFIC_ENDS] = find_proteins(space, entry, combination, best.proteins[:])
    numbers.missed_cleavages = missed_cleavages(space, entry)
    features[_TAILOR] = (score * XCORR_SCALE + 5) / (percentile * XCORR_SCALE + 5)
    features[_DELTA_LAST] = 1 - ranking.score[ranking.order[ranking.ranked - 1]] / score
    features[_VARIABLE_MODS] = best.variable_mods = elements(space.combinations)[combination]["count"]
    return pack_match(charge, numbers, space, ranking, best, elements(scratch.packed))


@step
def _score_candidates(scoring: Record, space: Record, precomputed: Record, scratch: Record) -> bool:
    """Fill the ranking and the moments, batch after batch. False if there are too many candidates."""
    cursor, batch, ranking, moments = scratch.cursor, scratch.batch, scratch.ranking, scratch.moments
    table, copying, more = elements(scratch.spectrum.table), is_precomputed(precomputed, cursor), True
    start_moments(moments)
    while more:
        more = fill_from_precomputed(precomputed, cursor, batch) if copying else fill_from_index(space, cursor, batch)
        score_batch(ranking.ladders, scoring, table, batch)
        rank_batch(space.alphabet, scoring, table, batch, ranking)
        pass_over_isomers(batch, moments)
        add_to_moments(batch, moments)
        if ranking.candidates > space.most_candidates:
            return False
        state = ranking.candidates
        while batch.count and moments.count < FEWEST_SCORES:
            state = shuffle_batch(batch, state)
            score_batch(ranking.ladders, scoring, table, batch)
            add_to_moments(batch, moments)
    return True
