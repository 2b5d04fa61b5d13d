"""The best paths through a spectrum graph, whose vertices are masses and whose edges are residues."""

import numba
import numpy as np

from pepstream.engine.arrays import Bools, Doubles, Floats, Ints
from pepstream.engine.chemistry.masses import WATER_DA

MAKEABLE_STEP_DA = 0.002
_MAKEABLE_UP_TO_DA = 700  # beyond, nearly every mass is some sum of residues


def makeable_counts(masses_da: Doubles) -> Ints:
    """How many masses of a fine grid, up to each, are sums of residues."""
    makeable: Bools = np.arange(round(_MAKEABLE_UP_TO_DA / MAKEABLE_STEP_DA)) == 0
    for steps in np.round(masses_da / MAKEABLE_STEP_DA).astype(int):
        rows = np.pad(makeable, (0, -makeable.size % steps)).reshape(-1, steps)
        makeable = np.logical_or.accumulate(rows).ravel()[: makeable.size]
    return np.concatenate(([0], makeable.cumsum()))


@numba.njit(cache=True, nogil=True)
def best_paths(
    b: Floats,
    y: Floats,
    step_da: float,
    tolerance_da: float,
    start_da: float,
    end_da: float,
    total_da: float,
    reach_da: float,
    masses_da: Doubles,
    priors: Doubles,
    last_priors: Doubles,
    makeable: Ints,
    width: int,
) -> Ints:
    """A beam search from the C terminus that keeps `width` paths for each nominal mass.

    Paths carry their exact masses, so they need no peak to pass through: a break without one only costs score.
    They run from `start_da` to within `reach_da` of `end_da`; `total_da` also has what the N terminus carries.
    Return a row for each whole path: its residues' numbers from N to C, then -1.
    """
    nominal = np.empty(masses_da.size, np.int64)
    for residue in range(masses_da.size):
        nominal[residue] = int(masses_da[residue] / 1.0005 + 0.5)
    last = int((end_da - start_da + reach_da) / 1.0005) + 2
    # The paths of each nominal mass lie together, best first; whole paths are kept after the last mass.
    score, mass = np.full((last + 2) * width, -np.inf), np.zeros((last + 2) * width)
    parent, edge = np.zeros(score.size, np.int64), np.zeros(score.size, np.int64)
    score[0], mass[0] = 0.0, start_da
    for path in range((last + 1) * width):
        if score[path] == -np.inf:
            continue
        for residue in range(masses_da.size):
            suffix = mass[path] + masses_da[residue]
            left, bucket = end_da - suffix, path // width + nominal[residue]
            total = score[path] + priors[residue] + last_priors[residue] * (path == 0)
            if abs(left) <= reach_da:
                bucket, total = last + 1, total - 2 * (left / reach_da) ** 2
            elif left < 50 or bucket > last:
                continue
            else:
                gain = y[int(suffix / step_da + 0.5)] + b[int((total_da - suffix) / step_da + 0.5)]
                total += gain
                if total <= score[(bucket + 1) * width - 1]:
                    continue
                low, high = int((left - reach_da) / MAKEABLE_STEP_DA) - 2, int((left + reach_da) / MAKEABLE_STEP_DA) + 4
                if high < makeable.size and makeable[high] == makeable[max(low, 0)]:
                    continue
                # The peaks of this break, read the other way round, may already have served an earlier one.
                mirror, earlier = total_da - WATER_DA - suffix, path
                if gain > 0 and mirror < suffix:
                    while earlier and mass[earlier] > mirror + tolerance_da:
                        earlier = parent[earlier]
                    if earlier and abs(mass[earlier] - mirror) <= tolerance_da:
                        total -= max(min(gain, score[earlier] - score[parent[earlier]]), 0.0)
            slot = (bucket + 1) * width - 1
            if total <= score[slot]:
                continue
            while slot > bucket * width and score[slot - 1] < total:
                score[slot], mass[slot], parent[slot], edge[slot] = (
                    score[slot - 1],
                    mass[slot - 1],
                    parent[slot - 1],
                    edge[slot - 1],
                )
                slot -= 1
            score[slot], mass[slot], parent[slot], edge[slot] = total, suffix, path, residue
    rows = np.full((width, last // nominal.min() + 2), -1)
    for row in range(width):
        path, column = (last + 1) * width + row, 0
        while path and score[path] > -np.inf:
            rows[row, column] = edge[path]
            path, column = parent[path], column + 1
    return rows
