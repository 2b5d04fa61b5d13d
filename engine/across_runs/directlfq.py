"""Protein amounts by directLFQ (Ammar, Schessner, Willems, Michaelis and Mann, 2023).

A precursor's logarithms over the samples are its trace. A protein's traces are shifted onto each other, their median
in each sample is its profile, and that is scaled so as to add up to all its areas. The cost is linear in the samples.

The steps and the limits are those of the authors' program, release 0.3.3. Many proteins take each step together, as
arrays of proteins by traces by samples.
"""

import numpy as np

from pepstream.engine.across_runs.medians import medians
from pepstream.engine.arrays import Bools, Doubles, Floats, Ints

_MOST_PAIRED, _MOST_TRACES = 10, 100
_SIZES = np.array([1, 2, 4, 7, _MOST_PAIRED, 20, 40, _MOST_TRACES])  # proteins are padded to one of these
_VALUES_A_BATCH = 200_000


def direct_lfq(areas: Floats | Doubles, protein: Ints, proteins: int) -> Doubles:
    """`areas` has a row for each precursor and a column for each sample, and `protein` numbers the rows, ascending.

    Returns a row for each of the `proteins`. It is NaN throughout if none of its precursors is in two samples.
    """
    amounts = np.full((proteins, areas.shape[1]), np.nan)
    rows = _best_first(areas, protein)
    counts = np.bincount(protein, minlength=proteins)
    starts, sizes = counts.cumsum() - counts, _SIZES[_SIZES.searchsorted(np.minimum(counts, _MOST_TRACES))]
    for size in _SIZES:
        alike, step = np.flatnonzero((sizes == size) & (counts > 0)), _VALUES_A_BATCH // (size * areas.shape[1]) + 1
        for batch in np.split(alike, range(step, len(alike), step)):
            there = np.arange(size) < counts[batch, None]
            own = np.full((len(batch), size, areas.shape[1]), np.nan)
            own[there] = areas[rows[(starts[batch, None] + np.arange(size))[there]]]
            profiles = np.exp2(medians(_shifted(np.log2(own)).swapaxes(1, 2)))
            with np.errstate(divide="ignore", invalid="ignore"):
                amounts[batch] = profiles * (np.nansum(own, (1, 2)) / np.nansum(profiles, 1))[:, None]
    return amounts


def _best_first(areas: Floats | Doubles, protein: Ints) -> Ints:
    """The rows in order. Where a protein has more than a limit allows, the most complete and the largest come first."""
    counts = np.bincount(protein)[protein]
    missing, strength = np.isnan(areas).sum(axis=1) * (counts > _MOST_PAIRED), np.zeros(len(protein))
    strength[counts > _MOST_TRACES] = np.nansum(np.log2(areas[counts > _MOST_TRACES], dtype=float), axis=1)
    order: Ints = np.lexsort((-strength, missing, protein))
    return order


def _shifted(traces: Doubles) -> Doubles:
    """The first few are shifted pair by pair, and the others onto the median of those."""
    first, others = traces[:, :_MOST_PAIRED], traces[:, _MOST_PAIRED:]
    first[np.count_nonzero(~np.isnan(first), axis=2) < 2] = np.nan
    first += _pairwise_shifts(first)[..., None]
    if others.size:
        others += medians(medians(first.swapaxes(1, 2))[:, None] - others)[..., None]
    return traces


def _pairwise_shifts(traces: Doubles) -> Doubles:
    """Again and again, the two traces whose difference varies least are merged into one."""
    count, size, _ = traces.shape
    spread = np.full((count, size, size), np.inf)
    for one in range(size - 1):
        spread[:, one, one + 1 :] = _variance(traces[:, one, None] - traces[:, one + 1 :])
    spread[~_connected(np.isfinite(spread))] = np.inf
    merged, weights, shifts = traces.copy(), np.ones((count, size)), np.zeros((count, size))
    merged_into = np.tile(np.arange(size), (count, 1))
    for _ in range(size - 1):
        at = np.flatnonzero(np.isfinite(spread).any(axis=(1, 2)))
        one, other = np.divmod(spread[at].reshape(len(at), size * size).argmin(axis=1), size)
        stays, moves = np.where(weights[at, one] >= weights[at, other], [one, other], [other, one])
        shift = medians(merged[at, stays] - merged[at, moves])[:, None]
        moving = merged_into[at] == moves[:, None]
        shifts[at] += moving * shift
        merged_into[at] = np.where(moving, stays[:, None], merged_into[at])

        # As in the authors' program, the one that moves brings only its own trace, and adds 1 to the weight.
        a, b, a_weight, b_weight = merged[at, stays], traces[at, moves] + shift, weights[at, stays], weights[at, moves]
        mean = (a * a_weight[:, None] + b * b_weight[:, None]) / (a_weight + b_weight)[:, None]
        merged[at, stays] = np.where(np.isnan(mean), np.fmax(a, b), mean)
        weights[at, stays] += 1
        anew = _variance(merged[at, stays][:, None] - merged[at])
        spread[at, stays] = np.where(np.isfinite(spread[at, stays]), anew, np.inf)
        spread[at, :, stays] = np.where(np.isfinite(spread[at, :, stays]), anew, np.inf)
        spread[at, moves] = spread[at, :, moves] = np.inf
    return shifts


def _connected(overlap: Bools) -> Bools:
    """Which traces are linked, directly or not, to the one that overlaps with the most."""
    overlap = overlap | overlap.swapaxes(1, 2)
    reached: Bools = np.arange(overlap.shape[1]) == overlap.sum(axis=2).argmax(axis=1)[:, None]
    for _ in range(overlap.shape[1] - 1):
        reached |= (overlap & reached[:, None]).any(axis=2)
    return reached


def _variance(differences: Doubles) -> Doubles:
    """Along the last axis, and infinite where there is no value."""
    missing = np.isnan(differences)
    counts = differences.shape[-1] - np.count_nonzero(missing, axis=-1)
    differences[missing] = 0
    differences -= (differences.sum(axis=-1) / np.maximum(counts, 1))[..., None]
    differences[missing] = 0
    return np.where(counts, np.einsum("...i,...i", differences, differences) / np.maximum(counts, 1), np.inf)
