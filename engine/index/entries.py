"""The index's entries, and the kernels that make and find them.

An entry is one occurrence of an unmodified peptide in the proteins' text, in 63 bits. From the highest down:

    16  its mass above the whole dalton below it, in ticks of 1/65,536 Da
     8  how many sites it has for each kind of variable modification; a full field means that many or more
     1  set if an earlier entry has the same sequence (I = L), so that it only names another protein
     6  its length
    32  where it starts in the text

Entries lie in mass order. `directory[c]` is the first one of cell c, a 128th of a dalton, or of a later cell.
Neither decoys nor modified peptidoforms are stored: the search derives both from an entry.
"""

from pepstream.engine.arrays import Bytes, Ints
from pepstream.engine.chemistry.masses import WATER_DA
from pepstream.engine.compiled.intrinsics import prefetch
from pepstream.engine.compiled.kernels import Record, Records, kernel, mixed, step, unsigned
from pepstream.engine.index.alphabet import STOP

DALTON_BITS, CELL_BITS = 16, 9
TICKS_PER_DA, TICKS_PER_CELL = 1 << DALTON_BITS, 1 << CELL_BITS
CELLS_PER_DA = TICKS_PER_DA // TICKS_PER_CELL
LENGTH_SHIFT, REPEAT_SHIFT, SITES_SHIFT, TICKS_SHIFT = 32, 38, 39, 47
START_MASK, LENGTH_MASK = (1 << 32) - 1, 63
_METHIONINE = ord("M")


@step
def starts_protein(text: Bytes, start: int, alphabet: Record) -> bool:
    before = text[unsigned(start - 1)]
    return bool(before == STOP or (alphabet.clip_methionine and before == _METHIONINE and text[start - 2] == STOP))


@kernel
def digest(text: Bytes, alphabets: Records, low_da: int, high_da: int, bits: int, cursors: Ints, entries: Ints) -> None:
    """Go through the peptides with a mass from `low_da` up to `high_da`.

    Each is written to `entries` at the cursor of its dalton or cell, as `bits` says, which then moves on. If `entries`
    is empty the cursors only count. The peptides of a negative cursor are left out.
    """
    alphabet: Record = alphabets[0]
    field_bits = 8 // max(alphabet.kinds, 1)
    for start in range(1, len(text) - 1):
        at_protein_start = starts_protein(text, start, alphabet)
        ends = 1 if at_protein_start else alphabet.cuts[text[start - 1], text[start]]
        if ends + 1 < alphabet.specific_ends:
            continue
        nterm = alphabet.nterm[unsigned(at_protein_start), text[start]]
        mass_da, missed = WATER_DA + alphabet.mass_da[nterm], 0
        sites = _with_sites(0, nterm, alphabet, field_bits)
        for length in range(1, alphabet.longest + 1):
            letter = text[unsigned(start + length - 1)]
            if alphabet.mass_da[letter] == 0 or missed > alphabet.missed_cleavages:
                break
            following = text[unsigned(start + length)]
            cut = alphabet.cuts[letter, following]
            mass_da += alphabet.mass_da[letter]
            sites = _with_sites(sites, letter, alphabet, field_bits)
            missed += cut
            if length < alphabet.shortest or ends + cut < alphabet.specific_ends:
                continue
            cterm = alphabet.cterm[unsigned(following == STOP), letter]
            ticks = int((mass_da + alphabet.mass_da[cterm]) * TICKS_PER_DA)
            slot = unsigned(ticks >> bits)
            if low_da <= ticks >> DALTON_BITS < high_da and cursors[slot] >= 0:
                if len(entries):
                    entries[cursors[slot]] = (
                        (ticks & (TICKS_PER_DA - 1)) << TICKS_SHIFT
                        | _with_sites(sites, cterm, alphabet, field_bits) << SITES_SHIFT
                        | length << LENGTH_SHIFT
                        | start
                    )
                cursors[slot] += 1


@step
def _with_sites(sites: int, code: int, alphabet: Record, field_bits: int) -> int:
    full = (1 << field_bits) - 1
    for kind in range(alphabet.kinds):
        shift = kind * field_bits
        sites += ((alphabet.modified[unsigned(kind), code] != 0) & ((sites >> shift) & full != full)) << shift
    return sites


@kernel
def mark_repeats(text: Bytes, alphabets: Records, entries: Ints, seen: Ints) -> None:
    """Flag repeated sequences among the sorted entries of one dalton. `seen` holds four times as many."""
    alphabet: Record = alphabets[0]
    first = 0
    while first < len(entries):
        last = first + 1
        while last < len(entries) and entries[last] >> LENGTH_SHIFT == entries[first] >> LENGTH_SHIFT:
            last += 1
        if last - first > 1:  # only peptides of one mass and length can be the same
            size = 4
            while size < 2 * (last - first):
                size *= 2
            for slot in range(size):
                seen[slot] = 0
            for i in range(first, last):
                prefetch(text, entries[min(i + 12, len(entries) - 1)] & START_MASK)
                start, fingerprint = entries[i] & START_MASK, 1
                for at in range(start, start + (entries[i] >> LENGTH_SHIFT & LENGTH_MASK)):
                    fingerprint = mixed(fingerprint, alphabet.same[text[unsigned(at)]])
                slot = fingerprint >> 32 & size - 1
                while seen[slot] != 0 and seen[slot] != fingerprint:
                    slot = slot + 1 & size - 1
                entries[i] |= (seen[slot] == fingerprint) << REPEAT_SHIFT
                seen[slot] = fingerprint
        first = last


@step
def first_entry(entries: Ints, directory: Ints, ticks: int) -> int:
    """The position of the first entry that weighs `ticks` or more."""
    cell = max(ticks, 0) // TICKS_PER_CELL
    if cell >= len(directory) - 1:
        return len(entries)
    position, end = directory[cell], directory[cell + 1]
    lowest = (max(ticks, 0) & (TICKS_PER_DA - 1)) << TICKS_SHIFT
    while position < end and entries[unsigned(position)] < lowest:
        position += 1
    return int(position)
