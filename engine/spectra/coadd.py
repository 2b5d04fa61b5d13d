"""Adding up repeated scans of one precursor before they are searched, as early SEQUEST did."""

from bisect import bisect_left, insort
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pepstream.engine.chemistry.tolerance import Tolerance
from pepstream.engine.scan import Scan
from pepstream.engine.spectra.centroid import centroid

_WINDOW_SCANS = 20  # stands in for the time window when a file has no retention times


def coadd(scans: Iterable[Scan], tolerance: Tolerance, peak_width: float = 0.02, window_s: float = 30) -> list[Scan]:
    """One run's scans in their order, with each MS2 scan added to the first of its repeats. Other scans pass through.

    A repeat has the same charge, analyser, activation and FAIMS voltage, a precursor m/z within `tolerance`, and
    comes at most `window_s` after the first. Peaks closer than `peak_width` become one, at their centre of mass.
    """
    groups: list[list[Scan]] = []
    firsts: list[tuple[float, int, int]] = []  # of each group: precursor m/z, its number, its place in the run
    for place, scan in enumerate(scans):
        if scan.level != 2 or scan.precursor is None:
            groups.append([scan])
            continue
        mz, reach = scan.precursor.mz, tolerance.da_at(scan.precursor.mz)
        for _, number, began in firsts[bisect_left(firsts, (mz - reach,)) : bisect_left(firsts, (mz + reach, place))]:
            first = groups[number][0]
            timed = scan.rt_s is not None and first.rt_s is not None
            near = abs((scan.rt_s or 0) - (first.rt_s or 0)) <= window_s if timed else place - began <= _WINDOW_SCANS
            if near and _conditions(first) == _conditions(scan):
                groups[number].append(scan)
                break
        else:
            insort(firsts, (mz, len(groups), place))
            groups.append([scan])
    return [_sum(group, peak_width) if len(group) > 1 else group[0] for group in groups]


def _conditions(scan: Scan) -> tuple[object, ...]:
    return scan.precursor and scan.precursor.charge, scan.analyzer, scan.activation, scan.faims_v


def _sum(group: list[Scan], peak_width: float) -> Scan:
    peaks = [centroid(scan.mz, scan.intensity) if scan.profile else (scan.mz, scan.intensity) for scan in group]
    mz, intensity = (np.concatenate(column) for column in zip(*peaks, strict=True))
    order = np.argsort(mz)
    order = order[intensity[order] > 0]
    mz, intensity = mz[order], intensity[order]
    cluster, count, opened = np.empty(mz.size, np.int64), -1, -np.inf
    for i, value in enumerate(mz.tolist()):
        # Measured from a cluster's first peak, or a dense spectrum would chain into one.
        if value - opened >= peak_width:
            count, opened = count + 1, value
        cluster[i] = count
    total = np.bincount(cluster, intensity)
    centre = np.bincount(cluster, mz * intensity) / total
    return replace(group[0], mz=centre, intensity=total.astype(np.float32), profile=False)
