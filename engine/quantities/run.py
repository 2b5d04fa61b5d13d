"""Measuring a run's quantities as its scans go by, live, in batch or from the store.

Nothing that is measured depends on a verdict. The verdicts only choose, at the end, what is added up.
"""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, mz_of
from pepstream.engine.ms1.records import Rows
from pepstream.engine.ms1.tracker import FeatureTracker
from pepstream.engine.quantities.amounts import PrecursorAmount, Quantities, known, known_heights
from pepstream.engine.quantities.labels import labels_of
from pepstream.engine.quantities.linking import Linker
from pepstream.engine.quantities.sps import explained_share, notches_of, parent_of
from pepstream.engine.quantities.table import Table
from pepstream.engine.results import Match, Result, Verdict
from pepstream.engine.scan import Scan
from pepstream.engine.search.binning import Scoring
from pepstream.engine.settings import Settings

Judged = tuple[int, Match, Verdict]  # a scan's seq, its first match and that one's verdict, each with its chain

_RECENT_MS2 = 200  # among which an MS3's parent is looked for
_KEPT_LIVE, _KEPT_FINAL = 30_000, 1_000_000  # traces
_MEASURED_PPM = 60.0  # a precursor further off was not measured well enough to tell of the calibration
_SURE_EVALUE, _FEWEST_ERRORS, _RECENT_ERRORS = 0.01, 5, 25
_PROBLEMS = {
    "unresolved": "Reporter ions were not measured in scans whose analyzer cannot tell the channels apart: {:,}.",
    "orphan": "MS3 scans whose MS2 scan could not be found were not used: {:,}.",
}


@dataclass(frozen=True, slots=True)
class _Ion:
    proforma: str
    charge: int
    peptide: str
    proteins: tuple[str, ...]

    @classmethod
    def of(cls, match: Match) -> "_Ion":
        return cls(match.proforma, match.charge, match.peptide, match.proteins)


class Quantifier:
    """Give `add` a run's results of every level, in order. It can be pickled between any two.

    With `live` it measures only what is accepted as it comes, and `so_far` gives the quantities. Otherwise it measures
    every MS2 scan and every target match, in some 50 bytes each, and `final` takes the verdicts.
    """

    def __init__(self, settings: Settings, tracker: FeatureTracker | None = None, live: bool = False) -> None:
        self._settings, self._live, self._tracker = settings, live, tracker or FeatureTracker()
        labels = labels_of(settings)
        self.label = labels[0] if len(labels) == 1 else None
        self._linker = Linker(self._tracker, _KEPT_LIVE if live else _KEPT_FINAL)
        self.chromatography = self._linker.figures
        channels = len(self.label.channels) if self.label else 0
        self._scans = Table([("seq", "i8"), ("purity", "f4"), ("sps", "f4"), ("reporters", "f4", (channels,))])
        self._matches = Table([("seq", "i8"), ("rank", "i4"), ("ion", "i4")])  # row for row with the linker's peaks
        self._ions: dict[_Ion, int] = {}  # live only
        self._level, self._sums = 2, np.zeros(channels)
        self._recent: deque[tuple[Result, int]] = deque(maxlen=_RECENT_MS2)  # each with its row, or -1
        self._errors_ppm: deque[float] = deque(maxlen=_RECENT_ERRORS)
        self._problems: Counter[str] = Counter()

    @property
    def channel_shares(self) -> dict[str, float]:
        """Each channel's share of the reporter ions of the scans that were accepted live. Empty if there are none."""
        if not self.label or not (total := self._sums.sum()):
            return {}
        return dict(zip(self.label.channels, (self._sums / total).tolist(), strict=True))

    def add(self, result: Result, ended: Rows | None = None) -> None:
        """Whoever feeds the tracker itself passes what `FeatureTracker.add` returned for this scan, as `ended`."""
        scan = result.scan
        if scan.level == 1:
            self._linker.add_ms1(scan, self._tracker.add(scan) if ended is None else ended)
        elif scan.level == 2:
            self._add_ms2(result)
        elif scan.level == 3 and self.label:
            self._add_ms3(scan)

    def add_further(self, result: Result) -> None:
        """The scan's co-isolated matches, if they were found only after `add` was given it."""
        self._request(result, first_rank=1)

    def so_far(self) -> Quantities:
        """Under the live verdicts, with the peaks that still elute as far as they have come."""
        return self._quantities(list(self._ions), self._matches.rows["ion"])

    def final(self, judged: Iterable[Judged]) -> Quantities:
        """Under the final verdicts on this run's scans, in any order."""
        ions: dict[_Ion, int] = {}
        accepted = {
            (seq, rank): ions.setdefault(_Ion.of(match), len(ions))
            for seq, first, first_verdict in judged
            for rank, (match, verdict) in enumerate(_chain(first, first_verdict))
            if verdict and verdict.accepted
        }
        rows = self._matches.rows
        keys = zip(rows["seq"].tolist(), rows["rank"].tolist(), strict=True)
        return self._quantities(list(ions), np.array([accepted.get(key, -1) for key in keys], np.int32))

    def unmeasured(self) -> list[str]:
        """What could not be measured and why, in sentences for the run's summary."""
        notes = self._tracker.unmeasured() + [_PROBLEMS[kind].format(n) for kind, n in self._problems.items()]
        if len(labels := labels_of(self._settings)) > 1:
            names = " and ".join(label.name for label in labels)
            notes.append(f"Reporter ions were not measured, as the modifications fit both {names}: name one label.")
        return notes

    def _add_ms2(self, result: Result) -> None:
        scan, match, row = result.scan, result.match, -1
        if (precursor := scan.precursor) and self._tracker.latest:
            self._linker.note(scan, precursor.mz, precursor.charge or 0)
            if precursor.charge:  # instruments take some ions by their second isotope
                self._linker.note(scan, precursor.mz - ISOTOPE_STEP_DA / precursor.charge, precursor.charge)
        if match and not match.decoy and match.evalue < _SURE_EVALUE and abs(match.ppm) < _MEASURED_PPM:
            self._errors_ppm.append(match.ppm)
        self._request(result, first_rank=0)
        if result.identified or not self._live:
            ms1 = self._tracker.preceding(scan)
            purity = ms1.purity(scan, match.charge if match else None) if ms1 else None
            row = self._scans.append(result.seq, math.nan if purity is None else purity, math.nan, math.nan)
            if self._level == 2:
                self._measure(scan, row, result.identified)
        if self.label:
            self._recent.append((result, row))

    def _request(self, result: Result, first_rank: int) -> None:
        for rank, (match, verdict) in enumerate(_chain(result.match, result.verdict)):
            accepted = verdict is not None and verdict.accepted
            if rank >= first_rank and (accepted if self._live else not match.decoy):
                ppm = self._offset_ppm(match)
                self._linker.request(
                    result.scan, mz_of(match.mass_da * (1 + ppm * 1e-6), match.charge), match.charge, accepted
                )
                self._matches.append(
                    result.seq, rank, self._ions.setdefault(_Ion.of(match), len(self._ions)) if self._live else -1
                )

    def _offset_ppm(self, match: Match) -> float:
        """Where MS1 shows an ion: at the run's recent mass offset, since one scan's precursor m/z may be far off."""
        if len(self._errors_ppm) >= _FEWEST_ERRORS:
            return sorted(self._errors_ppm)[len(self._errors_ppm) // 2]
        return match.ppm if abs(match.ppm) < _MEASURED_PPM else 0.0

    def _add_ms3(self, scan: Scan) -> None:
        if self._level == 2:  # ratios in MS2 are compressed, so the two kinds must not be mixed
            self._level, self._sums[:], self._scans.rows["reporters"] = 3, 0, math.nan
            self._problems.pop("unresolved", None)
        place = parent_of(scan, [result.scan for result, _ in self._recent])
        if place is None:
            self._problems["orphan"] += 1
            return
        parent, row = self._recent[place]
        if row >= 0 and self._measure(scan, row, parent.identified) and parent.match:
            tolerance_mz = Scoring.choose(self._settings, parent.scan).tolerance_mz
            share = explained_share(notches_of(scan, parent.scan), parent.match, tolerance_mz)
            self._scans.rows["sps"][row] = math.nan if share is None else share

    def _measure(self, scan: Scan, row: int, accepted: bool) -> bool:
        """Make this scan's reporters those of the row, unless an earlier MS3 gave more."""
        if not self.label:
            return False
        if (heights := self.label.heights(scan)) is None:
            self._problems["unresolved"] += 1
            return False
        own = self._scans.rows["reporters"][row]
        if own.sum() >= heights.sum():
            return False
        if accepted:
            self._sums += heights - np.fmax(own, 0)
        own[:] = heights
        return True

    def _quantities(self, ions: list[_Ion], ion: np.ndarray) -> Quantities:
        """`ion` is each match's place in `ions`, or -1."""
        peaks, matches, scans = self._linker.peaks(), self._matches.rows, self._scans.rows
        scans = scans.take(scans["seq"].argsort(kind="stable"))
        order = np.lexsort((-np.nan_to_num(peaks["area"]), ion))
        largest = order[np.diff(ion[order], prepend=-1) > 0]
        firsts = np.flatnonzero((ion >= 0) & (matches["rank"] == 0))
        heights = scans["reporters"][scans["seq"].searchsorted(matches["seq"][firsts])].astype(float)
        measured = ~np.isnan(heights).any(axis=1)
        sums = np.zeros((len(ions), heights.shape[1]))
        np.add.at(sums, ion[firsts[measured]], heights[measured])
        sums[np.bincount(ion[firsts[measured]], minlength=len(ions)) == 0] = np.nan
        found = dict(zip(ion[largest].tolist(), peaks.take(largest).tolist(), strict=True))
        precursors = []
        for place, each in enumerate(ions):
            _, *values, points = found.get(place, (0, math.nan, math.nan, math.nan, 0))
            area, apex_s, fwhm_s = map(known, values)
            names = each.proforma, each.charge, each.peptide, each.proteins
            precursors.append(PrecursorAmount(*names, area, apex_s, fwhm_s, points, known_heights(sums[place])))
        notes = self.unmeasured()
        if self._tracker.ms1_scans and (missing := sum(each.area is None for each in precursors)):
            notes.append(
                f"Accepted precursors without an area, as no MS1 scan near their time shows their monoisotopic peak: "
                f"{missing:,} of {len(precursors):,}."
            )
        if self._level == 3 and (missing := int(np.count_nonzero(~measured))):
            notes.append(f"Accepted scans without reporter ions, as they have no MS3 scan: {missing:,}.")
        return Quantities(self.label, self._level, precursors, notes, scans)


def quantify(results: Iterable[Result], judged: Iterable[Judged], settings: Settings) -> Quantities:
    """The final quantities of a whole run, from its results of every level, in order and with their peaks."""
    quantifier = Quantifier(settings)
    for result in results:
        quantifier.add(result)
    return quantifier.final(judged)


def _chain(match: Match | None, verdict: Verdict | None) -> Iterator[tuple[Match, Verdict | None]]:
    while match:
        yield match, verdict
        match, verdict = match.second, verdict and verdict.second
