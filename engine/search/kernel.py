"""One call that takes a scan at one charge from its peaks to its best match."""

import math

from pepstream.engine.arrays import Bytes, Doubles, Floats, Ints
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA
from pepstream.engine.index.entries import CELLS_PER_DA, TICKS_PER_DA, first_entry
from pepstream.engine.kernels import Record, Records, kernel, prefetch, step
from pepstream.engine.search.answer import find_proteins, rival_score, spell_ranking, weigh_best
from pepstream.engine.search.binning import HIGHEST_FRAGMENT_CHARGE, XCORR_SCALE
from pepstream.engine.search.candidates import score_entries
from pepstream.engine.search.evalue import FEWEST_SCORES, tail_of
from pepstream.engine.search.features import FEATURE_NAMES, SEARCH_FEATURES, describe_in
from pepstream.engine.search.spectrum import bin_peaks, stamp_peaks
from pepstream.engine.search.workspace import RANKS
from pepstream.engine.search.xcorr import rank_batch, score_batch, shuffle_batch

_NO_SCORE = -1e30
_TAILOR, _DELTA_LAST, _VARIABLE_MODS, _SPECIFIC_ENDS = map(FEATURE_NAMES.index, SEARCH_FEATURES)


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
    origins: Ints,
    protein_starts: Ints,
    alphabets: Records,
    works: Records,
    table: Floats,
    bins: Ints,
    room: Floats,
    proteins: Ints,
) -> tuple[int, int, int, int, int, int, float, float, float, float]:
    """Score every form within `tolerance_da` of `mass_da` less one of the descending `offsets_da`.

    `bins` and the four rows of `room` can hold every peak. Returns the number of
    candidates, of bytes spelled (0 if no candidate scores above 0) and of proteins; then the best's missed cleavages,
    variable modifications, isotope error, mass, error in ppm, deltaCn and E-value. The rest is left in `works`.
    """
    scoring: Record = scorings[0]
    alphabet: Record = alphabets[0]
    work: Record = works[0]
    _prefetch_windows(mass_da, tolerance_da, offsets_da, combinations, directory, entries, False)
    end = int((min(mass_da + tolerance_da, heaviest_da + 40) + PROTON_DA + 2) * scoring.bins_per_mz)
    reach = end - int(min(offsets_da[len(offsets_da) - 1], 0.0) * scoring.bins_per_mz)
    peaks = bin_peaks(mz, intensity, mass_da + PROTON_DA, end, scoring, work, bins, room[0])
    _prefetch_windows(mass_da, tolerance_da, offsets_da, combinations, directory, entries, True)
    _reset(work, scoring.series_pairs * min(max(charge - 1, 1), HIGHEST_FRAGMENT_CHARGE))
    work.slack = 4 * work.ladders * stamp_peaks(bins, room[0], peaks, reach, scoring, table)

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

    while work.ranked < RANKS and work.top_score[work.order[work.ranked]] > 1e-3:
        work.ranked += 1
    if not work.ranked:
        return work.candidates, 0, 0, 0, 0, 0, 0.0, 0.0, 0.0, 0.0
    best = work.order[0]
    chance, percentile = tail_of(work.top_score[best], work)
    spelled = spell_ranking(origins, protein_starts, alphabet, work)
    count, missed, ends = find_proteins(combinations, entries, text, origins, protein_starts, alphabet, work, proteins)
    mods, peptide_da = combinations[work.top_combination[best]]["count"], weigh_best(alphabet, work)
    nearest_da = offsets_da[0]
    for offset_da in offsets_da:
        if abs(mass_da - offset_da - peptide_da) < abs(mass_da - nearest_da - peptide_da):
            nearest_da = offset_da
    isotope, ppm = round(nearest_da / ISOTOPE_STEP_DA), 1e6 * (mass_da - nearest_da - peptide_da) / peptide_da

    residue_da, features = work.residue_da[: work.top_length[best]], work.features[:]
    precursor_mz, cz_only = mass_da / charge + PROTON_DA, scoring.collisional[0] == 0
    describe_in(
        mz, intensity, residue_da, charge, precursor_mz, scoring.bin_width, cz_only, features, work.cells[:], room
    )
    features[_TAILOR] = (work.xcorr[0] + 5) / (percentile * XCORR_SCALE + 5)
    features[_DELTA_LAST] = 1 - work.xcorr[work.ranked - 1] / work.xcorr[0]
    features[_VARIABLE_MODS], features[_SPECIFIC_ENDS] = mods, ends
    delta_cn, evalue = 1 - rival_score(alphabet, work) / work.top_score[best], work.candidates * chance
    return work.candidates, spelled, count, missed, mods, isotope, peptide_da, ppm, delta_cn, evalue


@step
def _prefetch_windows(
    mass_da: float,
    tolerance_da: float,
    offsets_da: Doubles,
    combinations: Records,
    directory: Ints,
    entries: Ints,
    deep: bool,
) -> None:
    """Ask for the ends of the first windows while the spectrum is prepared: their cells, or `deep`, their entries."""
    for choice in range(min(len(combinations), 4)):
        for offset_da in offsets_da:
            for side_da in (-tolerance_da, tolerance_da):
                cell = int((mass_da - offset_da - combinations[choice]["mass_da"] + side_da) * CELLS_PER_DA)
                if not deep:
                    prefetch(directory, cell)
                elif 0 <= cell < len(directory):
                    for line in range(4):
                        prefetch(entries, directory[cell] + 8 * line)


@step
def _reset(work: Record, ladders: int) -> None:
    work.ladders = ladders
    work.filled = work.candidates = work.ranked = work.scores = 0
    work.sum = work.squares = work.cubes = work.highest = 0
    for place in range(RANKS + 1):
        work.order[place] = place
        work.top_score[place], work.top_entry[place], work.top_hash[place] = _NO_SCORE, -1, 0
