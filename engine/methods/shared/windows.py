"""The peptides of a database that lie in a window of mass, whatever the enzyme."""

import numba
import numpy as np

from pepstream.engine.arrays import Bools, Bytes, Ints
from pepstream.engine.database.digest import BARRIER_DA, Digest
from pepstream.engine.errors import InputError

MOST_PEPTIDES = 20_000_000
_TICKS_PER_DA = 2**30  # sums of whole numbers do not drift along millions of residues


def peptides_within(digest: Digest, low_da: float, high_da: float, limit: int = MOST_PEPTIDES) -> tuple[Ints, Ints]:
    """Start and end of each peptide whose neutral mass, with the fixed modifications only, lies in the window."""
    low_da, high_da = max(low_da - digest.ends_da, 1.0), min(high_da - digest.ends_da, BARRIER_DA - 1)
    missed = digest.settings.missed_cleavages
    if digest.enzyme.specific_ends == 2:
        runs = []
        for pieces in range(1, missed + 2):
            masses = digest.site_da[pieces:] - digest.site_da[:-pieces]
            i = np.flatnonzero((masses >= low_da) & (masses <= high_da))
            runs.append(np.column_stack((digest.sites[i], digest.sites[i + pieces])))
        slices = np.concatenate(runs)
        count = len(slices)
    else:
        ticks = np.round(digest.letter_da * _TICKS_PER_DA).astype(np.int64)
        window = round(low_da * _TICKS_PER_DA), round(high_da * _TICKS_PER_DA)
        walk = (digest.text, ticks, *window, digest.cuts, digest.enzyme.specific_ends, missed)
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
def _walk(text: Bytes, ticks: Ints, low: int, high: int, cuts: Bools, ends: int, missed: int, out: Ints) -> int:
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
            if not wanted and (cuts[text[start - 1], text[start]] or cuts[text[end - 1], text[end]]):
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
