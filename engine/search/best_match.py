"""What there is to know of the best candidates, worked out while they are still in the cache."""

from pepstream.engine.arrays import Ints
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, WATER_DA
from pepstream.engine.compiled.intrinsics import prefetch
from pepstream.engine.compiled.kernels import Record, Records, elements, kernel, record_type, step, unsigned
from pepstream.engine.index.entries import (
    LENGTH_MASK,
    LENGTH_SHIFT,
    SITES_SHIFT,
    START_MASK,
    TICKS_SHIFT,
    starts_protein,
)
from pepstream.engine.search.peptidoforms import mirror
from pepstream.engine.search.xcorr import RANKS
from pepstream.engine.settings import LONGEST_PEPTIDE

FEW_OCCURRENCES = 64  # a search looks through no more index entries than this for its match's proteins

BEST = record_type(
    [
        ("variable_mods", "i8"),
        ("found", "i8"),  # of `proteins`; 0 if there are too many occurrences to look through
        ("protein", "i8", RANKS),  # one for each rank
        ("residue_da", "f8", LONGEST_PEPTIDE),  # of the first, with the termini's masses added to their neighbours
        ("proteins", "i8", FEW_OCCURRENCES),  # of the first, once for each occurrence
    ]
)


@step
def settle_ranking(space: Record, ranking: Record) -> None:
    """Count the ranks that score above 0, and turn their peptidoforms the way they are read."""
    ranking.ranked = 0
    while ranking.ranked < RANKS and ranking.score[ranking.order[ranking.ranked]] > 1e-3:
        slot = ranking.order[ranking.ranked]
        prefetch(elements(space.entries), ranking.entry[slot])
        if space.alphabet.mirrored:
            mirror(ranking.codes[slot], 0, ranking.length[slot])
        ranking.ranked += 1


@step
def place_ranks(space: Record, ranking: Record, best: Record) -> None:
    """Find a protein for each rank."""
    entries, starts = elements(space.entries), elements(space.protein_starts)
    prefetch(elements(space.text), entries[ranking.entry[ranking.order[0]]] & START_MASK)  # for `find_proteins`
    for rank in range(ranking.ranked):
        best.protein[rank] = _protein_at(starts, entries[ranking.entry[ranking.order[rank]]] & START_MASK)
        prefetch(elements(space.name_starts), best.protein[rank])


@step
def weigh_best(alphabet: Record, ranking: Record, best: Record) -> float:
    """Write the best peptidoform's residue masses, and return its own."""
    codes, length = ranking.codes[ranking.order[0]], ranking.length[ranking.order[0]]
    for i in range(length):
        best.residue_da[i] = alphabet.mass_da[codes[i + 1]]
    best.residue_da[0] += alphabet.mass_da[codes[0]]
    best.residue_da[length - 1] += alphabet.mass_da[codes[length + 1]]
    mass_da = WATER_DA
    for i in range(length):
        mass_da += best.residue_da[i]
    return mass_da


@step
def precursor_error(mass_da: float, peptide_da: float, rule: Record) -> tuple[int, float]:
    """The isotope error that fits best, and the error in ppm that remains."""
    nearest_da = rule.offsets_da[0]
    for offset_da in rule.offsets_da[: rule.isotopes]:
        if abs(mass_da - offset_da - peptide_da) < abs(mass_da - nearest_da - peptide_da):
            nearest_da = offset_da
    return round(nearest_da / ISOTOPE_STEP_DA), 1e6 * (mass_da - nearest_da - peptide_da) / peptide_da


@step
def rival_score(alphabet: Record, ranking: Record) -> float:
    """The score of the best candidate that differs from the first in over a quarter of its places, or of the last."""
    best, score = ranking.order[0], 0.0
    for rank in range(1, ranking.ranked):
        other = ranking.order[rank]
        shared, agreeing = min(ranking.length[best], ranking.length[other]), 0
        for i in range(1, shared + 1):
            agreeing += alphabet.same[ranking.codes[best, i]] == alphabet.same[ranking.codes[other, i]]
        score = ranking.score[other]
        if agreeing < 0.75 * shared:
            break
    return score


@step
def missed_cleavages(space: Record, position: int) -> int:
    """Of the entry at this position, so a decoy gets its target's."""
    entry, text, missed = elements(space.entries)[position], elements(space.text), 0
    start, length = entry & START_MASK, entry >> LENGTH_SHIFT & LENGTH_MASK
    for i in range(start + 1, start + length):
        missed += space.alphabet.cuts[text[i - 1], text[i]]
    return missed


@kernel
def find_all_proteins(spaces: Records, position: int, combination: int, proteins: Ints) -> tuple[int, int]:
    """`find_proteins` for Python."""
    return find_proteins(spaces[0], position, combination, proteins)


@step
def find_proteins(space: Record, position: int, combination: int, proteins: Ints) -> tuple[int, int]:
    """Write the protein of each occurrence of the entry at this position that can carry these modifications.

    Return how many there are, and the most specific ends that any has. A decoy gets its target's. The count is 0 if
    more entries have this mass than `proteins` can hold.
    """
    entries, text, starts = elements(space.entries), elements(space.text), elements(space.protein_starts)
    alphabet, admits, best = space.alphabet, elements(space.combinations)[combination]["admits"], entries[position]
    first, end, most = position, position + 1, len(proteins)
    while first > 0 and end - first <= most and entries[first - 1] >> TICKS_SHIFT == best >> TICKS_SHIFT:
        first -= 1
    while end < len(entries) and end - first <= most and entries[end] >> TICKS_SHIFT == best >> TICKS_SHIFT:
        end += 1
    if end - first > most:
        return 0, 0
    start, length = best & START_MASK, best >> LENGTH_SHIFT & LENGTH_MASK
    for entry in entries[first:end]:
        prefetch(text, entry & START_MASK)
    count = specific_ends = 0
    for entry in entries[first:end]:
        if entry >> LENGTH_SHIFT & LENGTH_MASK != length or not admits[entry >> SITES_SHIFT & 255]:
            continue
        other, i = entry & START_MASK, 0
        while i < length and alphabet.same[text[unsigned(other + i)]] == alphabet.same[text[unsigned(start + i)]]:
            i += 1
        if i == length:
            proteins[count] = _protein_at(starts, other)
            count += 1
            opens = starts_protein(text, other, alphabet) or alphabet.cuts[text[other - 1], text[other]] != 0
            closes = alphabet.cuts[text[other + length - 1], text[other + length]] != 0
            specific_ends = max(specific_ends, int(opens) + int(closes))
    return count, specific_ends


@step
def _protein_at(protein_starts: Ints, offset: int) -> int:
    low, size = 0, len(protein_starts)
    while size > 1:
        half = size >> 1
        low += half * (protein_starts[unsigned(low + half)] <= offset)
        size -= half
    return low
