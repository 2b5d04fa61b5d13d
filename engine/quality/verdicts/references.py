"""A few strong peptides, spread over the gradient, by which QC runs are compared."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import median

from pepstream.engine.quality.verdicts.measures import Peak, RunMeasures

_REFERENCES = 12
_CANDIDATES = 60
_FEWEST = 3


def pick_references(runs: Sequence[RunMeasures]) -> dict[str, Peak]:
    """The strongest of each stretch of the gradient that four runs in five have, with its median time and area."""
    ranks: dict[str, list[int]] = defaultdict(list)
    for run in runs:
        for rank, name in enumerate(run.precursors):
            ranks[name].append(rank)
    # Methionine oxidises in the vial, and then tells of the standard's age and not of the instrument.
    steady = [name for name, own in ranks.items() if len(own) >= 0.8 * len(runs) and "M" not in name]
    strongest = sorted(steady, key=lambda name: median(ranks[name]))[:_CANDIDATES]
    peaks = {name: _median_peak([run.precursors[name] for run in runs if name in run.precursors]) for name in strongest}
    by_time, count = sorted(peaks, key=lambda name: peaks[name][0] or 0), min(_REFERENCES, len(peaks))
    stretches = (by_time[len(by_time) * n // count : len(by_time) * (n + 1) // count] for n in range(count))
    return {name: peaks[name] for name in (min(each, key=strongest.index) for each in stretches)}


def reference_figures(measures: RunMeasures, references: Mapping[str, Peak]) -> dict[str, float]:
    """How many of them a run has, how much later, and how strong."""
    if len(references) < _FEWEST:
        return {}
    pairs = [(measures.precursors[name], peak) for name, peak in references.items() if name in measures.precursors]
    figures = {"references_found_percent": 100 * len(pairs) / len(references)}
    shifts_s = [own - usual for (own, _), (usual, _) in pairs if own is not None and usual is not None]
    areas = [100 * own / usual for (_, own), (_, usual) in pairs if own and usual]
    for key, values in (("retention_shift_s", shifts_s), ("reference_area_percent", areas)):
        if len(values) >= _FEWEST:
            figures[key] = median(values)
    return figures


def _median_peak(peaks: list[Peak]) -> Peak:
    times_s, areas = ([value for value in column if value is not None] for column in zip(*peaks, strict=True))
    return median(times_s) if times_s else None, median(areas) if areas else None
