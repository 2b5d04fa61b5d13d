"""What there is to know of the best candidates, worked out while they are still in the cache."""

from pepstream.engine.arrays import Bytes, Ints
from pepstream.engine.chemistry.masses import WATER_DA
from pepstream.engine.compiled.intrinsics import prefetch
from pepstream.engine.compiled.kernels import Record, Records, step, unsigned
from pepstream.engine.index.entries import (
    LENGTH_MASK,
    LENGTH_SHIFT,
    SITES_SHIFT,
    START_MASK,
    TICKS_SHIFT,
    starts_protein,
)
from pepstream.engine.search.forms import mirror
from pepstream.engine.search.workspace import RANKS


@step
def settle_ranking(entries: Ints, alphabet: Record, work: Record) -> None:
    """Count the ranks that score above 0, and turn their forms the way they are read."""
    work.ranked = 0
    while work.ranked < RANKS and work.top_score[work.order[work.ranked]] > 1e-3:
        place = work.order[work.ranked]
        prefetch(entries, work.top_entry[place])
        if alphabet.mirrored:
            mirror(work.top_form[place], 0, work.top_length[place])
        work.ranked += 1


@step
def place_ranking(entries: Ints, protein_starts: Ints, work: Record) -> None:
    """Find a protein for each rank."""
    for rank in range(work.ranked):
        work.protein[rank] = _protein_at(protein_starts, entries[work.top_entry[work.order[rank]]] & START_MASK)


@step
def weigh_best(alphabet: Record, work: Record) -> float:
    """Write the best form's residue masses, with the termini's added to their neighbours. Return the peptide's."""
    form, length = work.top_form[work.order[0]], work.top_length[work.order[0]]
    for i in range(length):
        work.residue_da[i] = alphabet.mass_da[form[i + 1]]
    work.residue_da[0] += alphabet.mass_da[form[0]]
    work.residue_da[length - 1] += alphabet.mass_da[form[length + 1]]
    mass_da = WATER_DA
    for i in range(length):
        mass_da += work.residue_da[i]
    return mass_da


@step
def rival_score(alphabet: Record, work: Record) -> float:
    """The score of the best candidate that differs from the first in over a quarter of its places, or of the last."""
    best, score = work.order[0], 0.0
    for rank in range(1, work.ranked):
        other = work.order[rank]
        shared, agreeing = min(work.top_length[best], work.top_length[other]), 0
        for i in range(1, shared + 1):
            agreeing += alphabet.same[work.top_form[best, i]] == alphabet.same[work.top_form[other, i]]
        score = work.top_score[other]
        if agreeing < 0.75 * shared:
            break
    return score


@step
def find_proteins(
    combinations: Records,
    entries: Ints,
    text: Bytes,
    protein_starts: Ints,
    alphabet: Record,
    work: Record,
    proteins: Ints,
    seen: Ints,
) -> tuple[int, int, int]:
    """Write the numbers of the proteins that hold the best peptide, and mark them in `seen`.

    Return how many there are, the peptide's missed cleavages, and the most specific ends that it has in any. All
    three describe the entry, so a decoy gets its target's.
    """
    position = work.top_entry[work.order[0]]
    combination: Record = combinations[work.top_combination[work.order[0]]]
    best = entries[position]
    start, length = best & START_MASK, best >> LENGTH_SHIFT & LENGTH_MASK
    while position > 0 and entries[position - 1] >> TICKS_SHIFT == best >> TICKS_SHIFT:
        position -= 1
    count = specific_ends = missed = 0
    while position < len(entries) and entries[position] >> TICKS_SHIFT == best >> TICKS_SHIFT:
        entry = entries[position]
        position += 1
        if entry >> LENGTH_SHIFT & LENGTH_MASK != length or not combination.admits[entry >> SITES_SHIFT & 255]:
            continue
        other, i = entry & START_MASK, 0
        while i < length and alphabet.same[text[unsigned(other + i)]] == alphabet.same[text[unsigned(start + i)]]:
            i += 1
        if i == length:
            protein = _protein_at(protein_starts, other)
            if seen[protein] != work.serial:
                proteins[count], seen[protein] = protein, work.serial
                count += 1
            opens = starts_protein(text, other, alphabet) or alphabet.cuts[text[other - 1], text[other]] != 0
            closes = alphabet.cuts[text[other + length - 1], text[other + length]] != 0
            specific_ends = max(specific_ends, int(opens) + int(closes))
    for i in range(start + 1, start + length):
        missed += alphabet.cuts[text[i - 1], text[i]]
    return count, missed, specific_ends


@step
def _protein_at(protein_starts: Ints, offset: int) -> int:
    low, size = 0, len(protein_starts)
    while size > 1:
        half = size >> 1
        low += half * (protein_starts[unsigned(low + half)] <= offset)
        size -= half
    return low
