"""The peptides of a database that lie in a window of mass, whatever the enzyme."""

import numba
import numpy as np

from pepstream.engine.arrays import Bools, Bytes, Ints
from pepstream.engine.database.digest import BARRIER_DA, STOP, Digest
from pepstream.engine.errors import InputError

MOST_PEPTIDES = 20_000_000
_METHIONINE = ord("M")
_TICKS_PER_DA = 2**30  # sums of whole numbers do not drift along millions of residues


def peptides_within(digest: Digest, low_da: float, high_da: float, limit: int = MOST_PEPTIDES) -> tuple[Ints, Ints]:
    """Start and end of each peptide whose neutral mass, with the fixed modifications only, lies in the window."""
    low_da, high_da = max(low_da, digest.ends_da + 1), min(high_da, BARRIER_DA - 1)
    missed = digest.settings.missed_cleavages
    if digest.enzyme.specific_ends == 2:
        runs = []
        for starts, ends, masses in map(digest.spans, range(missed + 1)):
            i = np.flatnonzero((masses >= low_da) & (masses <= high_da))
            runs.append(np.column_stack((starts[i], ends[i])))
        slices = np.concatenate(runs)
        count = len(slices)
    else:
        ticks = np.round(digest.letter_da * _TICKS_PER_DA).astype(np.int64)
        window = [round((mass_da - digest.ends_da) * _TICKS_PER_DA) for mass_da in (low_da, high_da)]
        walk = (
            digest.text,
            ticks,
            *window,
            digest.cuts,
            digest.enzyme.specific_ends,
            missed,
            digest.settings.clip_methionine,
        )
        slices = np.empty((1 << 20, 2), np.int64)
        if len(slices) < (count := _walk(*walk, slices)) <= limit:
            slices = np.empty((count, 2), np.int64)
            _walk(*walk, slices)
    if count > limit:
        raise InputError(
            f"{count:,} peptides fit the mass, and the limit is {limit:,}: "
            "name an enzyme, narrow the tolerance or the largest shift, or take a smaller database"
        )
    return slices[:count, 0], slices[:count, 1]


@numba.njit(cache=True, nogil=True)
def _walk(
    text: Bytes, ticks: Ints, low: int, high: int, cuts: Bools, ends: int, missed: int, clip: bool, out: Ints
) -> int:
    """Slide along the text. Write the slices for which `out` has room, and count them all."""
    count = first = total = 0
    for end in range(1, text.size):
        total += ticks[text[end - 1]]
        while total > high:
            total -= ticks[text[first]]
            first += 1
        start, mass = first, total
        while mass >= low:
            wanted = ends == 0
            clipped = clip and text[start - 1] == _METHIONINE and text[start - 2] == STOP
            if not wanted and (clipped or cuts[text[start - 1], text[start]] or cuts[text[end - 1], text[end]]):
                inside = 0
                for i in range(start + 1, end):
                    inside += cuts[text[i - 1], text[i]]
                wanted = inside <= missed
            if wanted:
                if count < len(out):
                    out[count, 0], out[count, 1] = start, end
                count += 1
            mass -= ticks[text[start]]
            start += 1
    return count
