"""One library from several runs and tables, each with a time scale of its own."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.confidence.trend import Trend, robust_sd
from pepstream.engine.errors import InputError
from pepstream.engine.library.library import Entry, Library
from pepstream.engine.spectra.matching import all_pairs

log = logging.getLogger(__name__)

_FEWEST_SHARED, _PER_KNOT = 10, 60
_WIDEST_SCATTER = 0.5  # of shared precursors around the alignment, as a part of their spread in time
_SAME_ION_PPM, _SAME_PEAK_S = 15.0, 20.0

_Key = tuple[str, int]


@dataclass(frozen=True, eq=False)
class Source:
    """What one run, or one table without runs, has seen. A precursor may stand in it more than once."""

    name: str
    entries: Library
    in_seconds: bool  # its `irt` is a retention time
    origin: str = ""  # intensities of one origin are on one scale
    # The m/z, charge and time of each MS2 scan that identified nothing.
    unidentified: Doubles = field(default_factory=lambda: np.zeros((0, 3)))


def merge(sources: Sequence[Source]) -> Library:
    """A precursor gets the median of its aligned times, and its highest intensity: that in its own fraction.

    Times are put on the largest source's scale by the precursors that sources share. Runs that share too few, as
    distant fractions do, are taken to have had the same gradient.
    """
    waiting = {source: _strongest(source.entries) for source in sources if source.entries}
    if not waiting:
        raise InputError("there is no identified precursor to make a library of")
    first = max(waiting, key=lambda source: len(waiting[source]))
    seen: dict[_Key, list[Entry]] = {}
    scales: dict[Source, Trend] = {}
    factors = {first.origin: 1.0}
    while waiting:
        source = max(waiting, key=lambda each: (len(waiting[each].keys() & seen.keys()), len(waiting[each])))
        entries = waiting.pop(source)
        shared = [(entry, _joined(seen[key])) for key, entry in entries.items() if key in seen]
        scales[source] = _scale(source, shared, scales)
        if source.origin not in factors:
            ratios = [ratio for new, old in shared if not math.isnan(ratio := old.intensity / new.intensity)]
            factors[source.origin] = median(ratios) if ratios else 1.0
        for key, entry in entries.items():
            irt, intensity = scales[source].at(entry.irt), entry.intensity * factors[source.origin]
            seen.setdefault(key, []).append(entry._replace(irt=irt, intensity=intensity))
    library = Library.of(sorted(map(_joined, seen.values()), key=lambda entry: entry.mass_da / entry.charge))
    return replace(library, tried=library.tried + sum(_failures(library, *each) for each in scales.items()))


def _strongest(library: Library) -> dict[_Key, Entry]:
    """Of a precursor's several peaks, the largest."""
    entries: dict[_Key, Entry] = {}
    for entry in library.take(np.argsort(np.nan_to_num(library.intensity), kind="stable")):
        entries[entry.proforma, entry.charge] = entry
    return entries


def _joined(entries: list[Entry]) -> Entry:
    if len(entries) == 1:
        return entries[0]
    return entries[0]._replace(
        irt=median(each.irt for each in entries),
        intensity=max((each.intensity for each in entries if each.intensity > 0), default=math.nan),
        tried=sum(each.tried for each in entries),
        found=sum(each.found for each in entries),
    )


def _scale(source: Source, shared: list[tuple[Entry, Entry]], scales: dict[Source, Trend]) -> Trend:
    """From the source's times to the library's."""
    if not scales:
        return Trend([0.0], [0.0], 1.0)
    if len(shared) < _FEWEST_SHARED:
        alike = next((each for each in scales if each.in_seconds), None)
        if not (alike and source.in_seconds):
            raise InputError(
                f"{source.name} shares {len(shared)} precursors with the other sources, and its times cannot be "
                f"aligned with fewer than {_FEWEST_SHARED}"
            )
        log.info(
            "%s shares few precursors with the others, and is taken to have %s's gradient", source.name, alike.name
        )
        return scales[alike]
    own, others = np.array(sorted((new.irt, old.irt) for new, old in shared)).T
    # The curve is fitted to what a straight line leaves, since medians of a slope would be far less exact.
    slope = float(np.diff(np.percentile(others, (10, 90)))[0] / (np.diff(np.percentile(own, (10, 90)))[0] or math.inf))
    rest = Trend.fit(own, others - slope * own, _PER_KNOT)
    scale = Trend(
        rest.times, [value + slope * time for time, value in zip(rest.times, rest.values, strict=True)], slope
    )
    if robust_sd(others - scale.over(own)) > _WIDEST_SCATTER * others.std():
        raise InputError(f"the precursors of {source.name} do not elute in the order that the other sources give them")
    return scale


def _failures(library: Library, source: Source, scale: Trend) -> Ints:
    """How many of the source's unidentified scans were of each entry. The library is in order of m/z."""
    mz, charge, rt_s = source.unidentified.T
    scans, entries = all_pairs(library.mz, mz, mz * _SAME_ION_PPM * 1e-6)
    near = np.abs(scale.over(rt_s)[scans] - library.irt[entries]) <= _SAME_PEAK_S * scale.slope
    return np.bincount(entries[near & (charge[scans] == library.charge[entries])], minlength=len(library))
