"""One call that takes a scan at one charge from its peaks to its best match."""

from pepstream.engine.arrays import Bytes, Doubles, Floats, Ints
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, PROTON_DA
from pepstream.engine.compiled.kernels import Record, Records, kernel, step
from pepstream.engine.index.entries import TICKS_PER_DA
from pepstream.engine.results import FEATURE_NAMES, SEARCH_FEATURES
from pepstream.engine.search.answer import find_proteins, place_ranking, rival_score, settle_ranking, weigh_best
from pepstream.engine.search.binning import HIGHEST_FRAGMENT_CHARGE, XCORR_SCALE
from pepstream.engine.search.candidates import copy_forms, is_listed, make_forms, prefetch_cells, prefetch_forms
from pepstream.engine.search.evalue import FEWEST_SCORES, add_to_moments, pass_over_isomers, tail_of
from pepstream.engine.search.features import describe_in
from pepstream.engine.search.packing import pack_match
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
    listing: Bytes,
    listing_directory: Ints,
    protein_starts: Ints,
    names: Bytes,
    name_starts: Ints,
    alphabets: Records,
    limit: Ints,
    works: Records,
    table: Floats,
    bins: Ints,
    room: Floats,
    proteins: Ints,
    answer: Bytes,
) -> tuple[int, int]:
    """Score every form within `tolerance_da` of `mass_da` less one of the descending `offsets_da`.

    `bins` and the four rows of `room` can hold every peak, and the two rows of `proteins` every protein. Returns the
    bytes of `answer`, 0 if no candidate scores above 0, and the best form's number of variable modifications.
    """
    scoring: Record = scorings[0]
    alphabet: Record = alphabets[0]
    work: Record = works[0]
    _reset(work, scoring.series_pairs * min(max(charge - 1, 1), HIGHEST_FRAGMENT_CHARGE))
    _open_windows(mass_da, tolerance_da, offsets_da, lightest_da, heaviest_da, work)
    listed = is_listed(listing_directory, work)
    prefetch_cells(listing_directory, work)
    end = int((min(mass_da + tolerance_da, heaviest_da + 40) + PROTON_DA + 2) * scoring.bins_per_mz)
    reach = end - int(min(offsets_da[len(offsets_da) - 1], 0.0) * scoring.bins_per_mz)
    peaks = bin_peaks(mz, intensity, mass_da + PROTON_DA, end, scoring, work, bins, room[0])
    if listed:
        prefetch_forms(listing, listing_directory, work)
    work.slack = 4 * work.ladders * stamp_peaks(bins, room[0], peaks, reach, scoring, table)

    more = True
    while more:
        if work.candidates > limit[0]:
            return -1, 0
        if listed:
            more = copy_forms(listing, listing_directory, work)
        else:
            more = make_forms(combinations, entries, directory, text, alphabets, works)
        score_batch(scoring, table, work)
        rank_batch(alphabet, scoring, table, work)
        pass_over_isomers(work)
        add_to_moments(work)
        state = work.candidates
        while work.forms and work.scores < FEWEST_SCORES:
            state = shuffle_batch(work, state)
            score_batch(scoring, table, work)
            add_to_moments(work)

    settle_ranking(entries, alphabet, work)
    if not work.ranked:
        return 0, 0
    best = work.order[0]
    score, last_score = work.top_score[best], work.top_score[work.order[work.ranked - 1]]
    chance, percentile = tail_of(score, work)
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
    place_ranking(entries, protein_starts, work)
    found, seen = proteins[0], proteins[1]
    count, missed, ends = find_proteins(combinations, entries, text, protein_starts, alphabet, work, found, seen)
    features[_TAILOR] = (score * XCORR_SCALE + 5) / (percentile * XCORR_SCALE + 5)
    features[_DELTA_LAST], features[_VARIABLE_MODS], features[_SPECIFIC_ENDS] = 1 - last_score / score, mods, ends
    measures = score * XCORR_SCALE, 1 - rival_score(alphabet, work) / score, work.candidates * chance, peptide_da, ppm
    counts = isotope, missed, work.candidates
    return pack_match(charge, found[:count], measures, counts, names, name_starts, alphabet, work, answer), mods


@step
def _open_windows(
    mass_da: float, tolerance_da: float, offsets_da: Doubles, lightest_da: float, heaviest_da: float, work: Record
) -> None:
    work.windows = beyond = 0
    for offset_da in offsets_da:
        low_da = max(mass_da - offset_da - tolerance_da, lightest_da)
        high_da = min(mass_da - offset_da + tolerance_da, heaviest_da)
        if low_da <= high_da:
            first, beyond = max(beyond, int(low_da * TICKS_PER_DA)), max(beyond, int(high_da * TICKS_PER_DA) + 1)
            work.bounds[work.windows, 0], work.bounds[work.windows, 1] = first, beyond
            work.windows += 1


@step
def _reset(work: Record, ladders: int) -> None:
    work.serial, work.ladders, work.placing = work.serial + 1, ladders, False
    work.window = work.position = work.end = work.picks = work.written = work.candidates = work.scores = 0
    work.sum = work.squares = work.cubes = work.highest = work.last_header = 0
    for place in range(RANKS + 1):
        work.order[place] = place
        work.top_score[place], work.top_entry[place], work.top_hash[place] = _NO_SCORE, -1, 0
