"""Which peptides of a digest come to a query mass by one substitution, for the homology-tolerant fingerprint."""

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.errors import InputError
from pepstream.engine.methods.digest import STOP, Digest
from pepstream.engine.methods.substitutions import Substitutions

_MOST_TRIALS = 100_000_000


def substituted_matches(
    digest: Digest,
    substitutions: Substitutions,
    starts: Ints,
    ends: Ints,
    peptide_da: Doubles,
    low_da: Doubles,
    high_da: Doubles,
) -> tuple[Ints, Ints]:
    """Pairs of a peptide's and a window's number, each once: all for which `Substitutions.within` yields any."""
    order = np.argsort(peptide_da)
    shifts = np.array([each.shift_da for each in substitutions.table])[:, None]
    firsts = np.searchsorted(peptide_da[order], low_da - shifts)
    counts = np.searchsorted(peptide_da[order], high_da - shifts, "right") - firsts
    if (total := int(counts.sum())) > _MOST_TRIALS:
        raise InputError(
            f"{total:,} substituted peptides would be tried: narrow the tolerance to 5 ppm or less, "
            "or filter by species or protein mass"
        )
    text, enzyme = digest.text, digest.enzyme
    first, last, inner = text[starts], text[ends - 1], np.zeros(starts.size, np.int64)
    for offset in range(1, int((ends - starts).max(initial=0)) - 1):
        longer = np.flatnonzero(starts + offset < ends - 1)
        inner[longer] |= 1 << (text[starts[longer] + offset] & 31).astype(np.int64)
    pairs = [np.empty(0, np.int64)]
    for each, begins, sizes in zip(substitutions.table, firsts, counts, strict=True):
        i = order[np.arange(sizes.sum()) + np.repeat(begins - sizes.cumsum() + sizes, sizes)]
        at_first, at_last = first[i] == ord(each.old), last[i] == ord(each.old)
        if each.old in enzyme.before and each.new not in enzyme.before:
            at_first &= text[starts[i] - 1] == STOP
        if each.old in enzyme.after and each.new not in enzyme.after:
            at_last &= text[ends[i]] == STOP
        fits = at_first if each.first_only else at_first | at_last | (inner[i] >> (ord(each.old) & 31) & 1 > 0)
        fits &= ends[i] - starts[i] > 1
        pairs.append((i * low_da.size + np.repeat(np.arange(low_da.size), sizes))[fits])
    unique = np.unique(np.concatenate(pairs))
    return unique // low_da.size, unique % low_da.size
