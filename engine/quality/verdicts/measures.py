"""The figures of a finished run that are kept when its scans are pruned."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from statistics import fmean, median
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.errors import InputError
from pepstream.engine.quality.background import is_background
from pepstream.engine.quality.progress import Progress, hit_of
from pepstream.engine.results import Result

if TYPE_CHECKING:  # they are slow to import
    from pepstream.engine.confidence.final import Report
    from pepstream.engine.confidence.inference import PeptideId
    from pepstream.engine.quantities.amounts import PrecursorAmount

VERSION = 1
_KEPT_PRECURSORS = 200
_FEWEST_VALUES = 5  # for a median

Peak = tuple[float | None, float | None]  # a precursor's retention time in seconds, and its area
Ion = tuple[float, int, float, float]  # an MS1 feature's m/z, charge, apex in seconds and area


@dataclass(frozen=True, slots=True)
class RunMeasures:
    """What could not be measured is left out of `figures`.

    `figures` has the keys of `FIGURES` that need no baseline, and also `scans`, `ms2`, `duration_s`,
    `mass_scatter_ppm`, `sample_peptides`, which leaves out the contaminants, and `standard_peptides`, those of a
    standard that is listed among them. `precursors` are the strongest of both, the strongest first, as
    "PROFORMA/charge". Reference peptides are picked from them, and a later blank's are looked for among them.
    """

    figures: Mapping[str, float] = field(default_factory=dict)
    precursors: Mapping[str, Peak] = field(default_factory=dict)
    progress: Progress = field(default_factory=Progress)
    ions: Sequence[Ion] = ()  # the strongest, of a run with so few precursors that it may be a blank

    def to_dict(self) -> dict[str, Any]:
        """Plain values, fit for JSON."""
        precursors = [[name, *peak] for name, peak in self.precursors.items()]
        progress = {key: list(values) for key, values in asdict(self.progress).items()}
        values = {"figures": dict(self.figures), "precursors": precursors, "progress": progress}
        return {"version": VERSION, **values, "ions": list(map(list, self.ions))}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        if values.get("version") != VERSION:
            raise InputError(f"a run's measures are of version {values.get('version')}; this release reads {VERSION}")
        precursors = {name: (rt_s, area) for name, rt_s, area in values["precursors"]}
        progress = Progress(**values["progress"])
        ions = tuple(map(tuple, values.get("ions", ())))
        return cls(values["figures"], precursors, progress if progress.times_s else Progress(), ions)


@dataclass(slots=True)
class _Seen:
    """An accepted peptide's precursor, as its MS2 scans show it."""

    evalue: float
    rt_s: float | None
    ppm: float
    of_the_sample: bool
    intensity: float = 0.0
    scans: int = 0


def measure_run(
    results: Iterable[Result],
    report: "Report",
    precursors: "Sequence[PrecursorAmount] | None" = None,
    features: NDArray[np.void] | None = None,
) -> RunMeasures:
    """From a run's results of every level, with their peaks and live verdicts, and its final report.

    Without `precursors`, its quantities, there are no areas and no peak width, and a time is that of the best scan.
    Without its MS1 `features`, only the carry-over that was identified can be told.
    """
    accepted = {fold_isoleucine(each.peptide) for each in report.peptides if each.accepted}
    own = {fold_isoleucine(each.peptide): each.contaminant for each in _own_peptides(report)}
    seen: dict[str, _Seen] = {}
    tics: dict[int, list[tuple[float | None, float]]] = {1: [], 2: []}
    injections_ms: dict[int, list[float]] = {1: [], 2: []}
    hits: list[tuple[float, int]] = []
    for result in results:
        scan = result.scan
        if scan.level not in tics or scan.polarity == "negative":
            continue
        rt_s = scan.rt_s if scan.rt_s is not None and math.isfinite(scan.rt_s) else None
        tic = float(np.add.reduce(scan.intensity))
        tics[scan.level].append((rt_s, tic if math.isfinite(tic) else 0.0))
        if scan.injection_ms is not None and 0 < scan.injection_ms < 1e9:
            injections_ms[scan.level].append(scan.injection_ms)
        if scan.level == 2 and rt_s is not None:
            hits.append((rt_s, hit_of(result)))
        match = result.match
        if match and not match.decoy and (peptide := fold_isoleucine(match.peptide)) in accepted:
            ion = seen.setdefault(
                f"{match.proforma}/{match.charge}", _Seen(match.evalue, rt_s, match.ppm, peptide in own)
            )
            if match.evalue < ion.evalue:
                ion.evalue, ion.rt_s, ion.ppm = match.evalue, rt_s, match.ppm
            ion.intensity = max(ion.intensity, (scan.precursor and scan.precursor.intensity) or 0.0)
            ion.scans += 1

    timed_tics = sorted((rt_s, tic) for rt_s, tic in tics[1] if rt_s is not None)
    progress = Progress.of(sorted(hits), timed_tics)
    amounts = {f"{each.proforma}/{each.charge}": each for each in precursors or () if each.area}
    error_ppm = _median([ion.ppm for ion in seen.values()])
    figures = {
        "scans": len(tics[1]) + len(tics[2]),
        "ms2": len(tics[2]),
        "duration_s": progress.times_s[-1] - progress.times_s[0] if progress.times_s else None,
        "psms": sum(each.accepted for each in report.verdicts),
        "peptides": len(accepted),
        "sample_peptides": len(own) - sum(own.values()),
        "standard_peptides": sum(own.values()) or None,
        "proteins": sum(each.accepted for each in report.proteins),
        "signal": _signal(progress, [tic for _, tic in tics[1] or tics[2]]),
        "mass_error_ppm": error_ppm,
        "mass_scatter_ppm": _median([1.4826 * abs(ion.ppm - (error_ppm or 0)) for ion in seen.values()]),
        "peak_width_s": _peak_width_s(list(amounts.values())),
        # Means, as most scans of a weak run sit at the method's limit, and a median with them.
        **{f"ms{level}_injection_ms": fmean(times) for level, times in injections_ms.items() if times},
    }
    known = {key: value for key, value in figures.items() if value is not None and math.isfinite(value)}
    strongest = _strongest(seen, amounts)
    ions = _ions(features) if features is not None and len(strongest) < _KEPT_PRECURSORS else ()
    return RunMeasures(known, strongest, progress, ions)


def _ions(features: NDArray[np.void]) -> tuple[Ion, ...]:
    kept = features[(features["charge"] > 1) & (features["area"] > 0) & np.isfinite(features["apex_s"])]
    rows = kept[np.argsort(-kept["area"])[:_KEPT_PRECURSORS]][["mz", "charge", "apex_s", "area"]].tolist()
    return tuple((round(mz, 4), charge, round(apex_s, 1), float(f"{area:.3g}")) for mz, charge, apex_s, area in rows)


def _own_peptides(report: "Report") -> list["PeptideId"]:
    """The accepted peptides that belong to the sample.

    Lists of contaminants hold the usual standards, such as BSA. Where those make up most of a run, they are its sample.
    """
    background = {
        name
        for group in report.proteins
        if any(is_background(name, group.description) for name in group.proteins)
        for name in group.proteins
    }
    own = [each for each in report.peptides if each.accepted and background.isdisjoint(each.proteins)]
    unlisted = [each for each in own if not each.contaminant]
    return unlisted if 2 * len(unlisted) >= len(own) else own


def _signal(progress: Progress, tics: list[float]) -> float | None:
    """The mean over time, since MS1 scans come less often while peptides elute. None for scans without peaks."""
    if progress.times_s and progress.signal[-1]:
        return progress.signal[-1] / (progress.times_s[-1] - progress.times_s[0])
    return fmean(tics) if any(tics) else None


def _peak_width_s(amounts: list["PrecursorAmount"]) -> float | None:
    """Of the stronger half: a weak peak's flanks sink into the noise."""
    strong = sorted(amounts, key=lambda each: each.area or 0)[len(amounts) // 2 :]
    return _median([each.fwhm_s for each in strong if each.fwhm_s])


def _strongest(seen: Mapping[str, _Seen], amounts: Mapping[str, "PrecursorAmount"]) -> dict[str, Peak]:
    def peak(name: str) -> Peak:
        amount = amounts.get(name)
        rt_s = amount.apex_s if amount and amount.apex_s is not None else seen[name].rt_s
        return rt_s and round(rt_s, 2), float(f"{amount.area:.4g}") if amount else None

    peaks = {name: peak(name) for name, ion in seen.items() if ion.of_the_sample}
    order = sorted(peaks, key=lambda n: (-(peaks[n][1] or 0), -seen[n].intensity, -seen[n].scans, seen[n].evalue))
    return {name: peaks[name] for name in order[:_KEPT_PRECURSORS]}


def _median(values: list[float]) -> float | None:
    return median(values) if len(values) >= _FEWEST_VALUES else None
