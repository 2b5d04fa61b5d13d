"""One call that takes a scan at one charge from its peaks to its best match."""

import math

from pepstream.engine.arrays import Bytes, Doubles, Floats, Ints
from pepstream.engine.chemistry.masses import PROTON_DA
from pepstream.engine.index.entries import TICKS_PER_CELL, TICKS_PER_DA, first_entry
from pepstream.engine.kernels import Record, Records, kernel, prefetch, step
from pepstream.engine.search.answer import find_proteins, rival_score, spell_ranking, weigh_best
from pepstream.engine.search.binning import HIGHEST_FRAGMENT_CHARGE, XCORR_SCALE
from pepstream.engine.search.candidates import score_entries
from pepstream.engine.search.evalue import FEWEST_SCORES, tail_of
from pepstream.engine.search.spectrum import bin_peaks, stamp_peaks, wipe_peaks
from pepstream.engine.search.workspace import RANKS
from pepstream.engine.search.xcorr import rank_batch, score_batch, shuffle_batch

_NO_SCORE = -1e30


@kernel
def search(
    mz: Doubles,
    intensity: Floats,
    charge: int,
    mass_da: float,
    tolerance_da: float,
    offsets_da: Doubles,
    scorings: Records,
    lightest_da: float,
    heaviest_da: float,
    combinations: Records,
    entries: Ints,
    directory: Ints,
    text: Bytes,
    protein_starts: Ints,
    alphabets: Records,
    works: Records,
    table: Floats,
    bins: Ints,
    heights: Floats,
    proteins: Ints,
) -> tuple[int, int, int, int, int, int, float, float, float, float, float]:
    """Score every form within `tolerance_da` of `mass_da` less one of the descending `offsets_da`.

    `table` is all zeros before and after; `bins` and `heights` have room for every peak. Returns the number of
    candidates, of bytes spelled (0 if no candidate scores above 0) and of proteins; then the best's missed cleavages,
    specific ends, variable modifications, mass, deltaCn, lead over the last rank, Tailor score and E-value.
    """
    scoring: Record = scorings[0]
    alphabet: Record = alphabets[0]
    work: Record = works[0]
    for combination in combinations:
        for offset_da in offsets_da:
            prefetch(directory, int((mass_da - offset_da - combination["mass_da"]) * (TICKS_PER_DA / TICKS_PER_CELL)))
    end = int((min(mass_da + tolerance_da, heaviest_da + 40) + PROTON_DA + 2) * scoring.bins_per_mz)
    peaks = bin_peaks(mz, intensity, mass_da + PROTON_DA, end, scoring, work, bins, heights)
    _reset(work, scoring.series_pairs * min(max(charge - 1, 1), HIGHEST_FRAGMENT_CHARGE))
    work.slack = 4 * work.ladders * stamp_peaks(bins, heights, peaks, scoring, table)

    for choice in range(len(combinations)):
        added_da, last = combinations[choice]["mass_da"], 0
        for offset_da in offsets_da:
            low_da = max(mass_da - offset_da - tolerance_da, lightest_da) - added_da
            high_da = min(mass_da - offset_da + tolerance_da, heaviest_da) - added_da
            first = max(last, first_entry(entries, directory, math.floor(low_da * TICKS_PER_DA)))  # windows may overlap
            last = max(first, first_entry(entries, directory, math.floor(high_da * TICKS_PER_DA) + 1))
            score_entries(first, last, choice, combinations, entries, text, alphabet, scoring, table, work)
    score_batch(scoring, table, work)
    rank_batch(alphabet, scoring, table, work)

    state = work.candidates
    while 0 < work.scores < FEWEST_SCORES:
        state = shuffle_batch(work, state)
        score_batch(scoring, table, work)
    wipe_peaks(bins, peaks, scoring, table)

    while work.ranked < RANKS and work.top_score[work.order[work.ranked]] > 1e-3:
        work.ranked += 1
    if not work.ranked:
        return work.candidates, 0, 0, 0, 0, 0, 0.0, 0.0, 0.0, 0.0, 0.0
    best = work.order[0]
    chance, percentile = tail_of(work.top_score[best], work)
    spelled = spell_ranking(entries, protein_starts, alphabet, work)
    count, missed, ends = find_proteins(combinations, entries, text, protein_starts, alphabet, work, proteins)
    return (
        work.candidates,
        spelled,
        count,
        missed,
        ends,
        combinations[work.top_combination[best]]["count"],
        weigh_best(alphabet, work),
        1 - rival_score(alphabet, work) / work.top_score[best],
        1 - work.xcorr[work.ranked - 1] / work.xcorr[0],
        (work.xcorr[0] + 5) / (percentile * XCORR_SCALE + 5),
        work.candidates * chance,
    )


@step
def _reset(work: Record, ladders: int) -> None:
    work.ladders = ladders
    work.filled = work.candidates = work.ranked = work.scores = 0
    work.sum = work.squares = work.cubes = work.highest = 0
    for place in range(RANKS + 1):
        work.order[place] = place
        work.top_score[place], work.top_entry[place], work.top_hash[place] = _NO_SCORE, -1, 0
