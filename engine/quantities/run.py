"""Measuring a run's quantities as its scans go by, live, in batch or from the store.

Nothing that is measured depends on a verdict. The verdicts only choose, at the end, what is added up.
"""

import math
from collections import Counter, deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, mz_of
from pepstream.engine.ms1.records import Rows
from pepstream.engine.ms1.tracker import FeatureTracker
from pepstream.engine.quantities.amounts import Quantities, scan_amounts_type
from pepstream.engine.quantities.figures import FIGURES, Chromatography
from pepstream.engine.quantities.labels import labels_of
from pepstream.engine.quantities.linking import Linker
from pepstream.engine.quantities.measurements import MATCH_PEAK, PEAK_FIELDS, Ion, Judged, Measurements, chain_of
from pepstream.engine.quantities.sps import explained_share, notches_of, parent_of
from pepstream.engine.quantities.table import Table
from pepstream.engine.results import Match, Result
from pepstream.engine.scan import Scan
from pepstream.engine.search.binning import Scoring
from pepstream.engine.settings import Settings

_RECENT_MS2 = 200  # among which an MS3's parent is looked for
_KEPT_TRACES = 1_000_000
_MEASURED_PPM = 60.0  # a precursor further off was not measured well enough to tell of the calibration
_SURE_EVALUE, _FEWEST_ERRORS, _RECENT_ERRORS = 0.01, 5, 25
_PROBLEMS = {
    "unresolved": "Reporter ions were not measured in scans whose analyzer cannot tell the channels apart: {:,}.",
    "orphan": "MS3 scans whose MS2 scan could not be found were not used: {:,}.",
}


class Quantifier:
    """Give `add` a run's results of every level, in order. It can be pickled between any two.

    It measures every MS2 scan and every target match in some 60 bytes each, and keeps 29 of every feature. With
    `figures_only` it keeps nothing but the running `figures`, so its memory is flat, and a run without MS1 scans or a
    label costs it nothing.
    """

    def __init__(self, settings: Settings, tracker: FeatureTracker | None = None, figures_only: bool = False) -> None:
        self._settings, self._figures_only, self._tracker = settings, figures_only, tracker or FeatureTracker()
        labels = labels_of(settings)
        self.label = labels[0] if len(labels) == 1 else None
        self._linker = Linker(self._tracker, 0 if figures_only else _KEPT_TRACES)
        channels = len(self.label.channels) if self.label else 0
        self._scans = Table(scan_amounts_type(self.label))
        self._matches = Table([("seq", "i8"), ("rank", "i4"), ("ion", "i4")])  # row for row with the linker's peaks
        self._ions: dict[Ion, int] = {}  # those that were accepted live
        self._rows_made = 0
        self._level, self._sums = 2, np.zeros(channels)
        self._recent: deque[tuple[Result, int]] = deque(maxlen=_RECENT_MS2)  # each with its row, or -1
        self._errors_ppm: deque[float] = deque(maxlen=_RECENT_ERRORS)
        self._problems: Counter[str] = Counter()

    @property
    def chromatography(self) -> Chromatography:
        return self._linker.figures

    @property
    def channel_shares(self) -> dict[str, float]:
        """Each channel's share of the reporter ions of the scans that were accepted live. Empty if there are none."""
        if not self.label or not (total := self._sums.sum()):
            return {}
        return dict(zip(self.label.channels, (self._sums / total).tolist(), strict=True))

    def figures(self) -> dict[str, Any]:
        """Those of `chromatography`, and `channel_shares`, as plain values. What is not measured is None."""
        own = {name: getattr(self.chromatography, name) for name in FIGURES}
        return {"features": self.chromatography.features, **own, "channel_shares": self.channel_shares or None}

    def add(self, result: Result) -> None:
        """Take in a scan with all its matches, and feed the tracker."""
        self.add_first(result, self._tracker.add(result.scan))
        self.add_further(result)

    def add_first(self, result: Result, ended: Rows) -> None:
        """A scan with its first match only. `ended` is what the tracker returned for it."""
        scan = result.scan
        if scan.level == 1:
            self._linker.add_ms1(scan, ended)
        elif scan.level == 2:
            if self._tracker.latest or not self._figures_only:
                self._link(result)
            if self.label or not self._figures_only:
                self._add_ms2(result)
        elif scan.level == 3 and self.label:
            self._add_ms3(scan)

    def add_further(self, result: Result) -> None:
        """The co-isolated matches of a scan that `add_first` has had."""
        if result.match and result.match.second and (self._tracker.latest or not self._figures_only):
            for rank, (match, accepted) in enumerate(chain_of(result.match, result.verdict)):
                if rank:
                    self._request(result, rank, match, accepted)

    def measurements(self) -> Measurements:
        """As of now, with the peaks that still elute as far as they have come."""
        found, matches, scans = self._linker.peaks(), self._matches.rows, self._scans.rows
        peaks = np.zeros(len(found), MATCH_PEAK)
        peaks[["seq", "rank"]], peaks[PEAK_FIELDS] = matches[["seq", "rank"]], found[PEAK_FIELDS]
        return Measurements(
            self.label,
            self._level,
            self.unmeasured(),
            scans.take(scans["seq"].argsort(kind="stable")),
            peaks.take(np.lexsort((peaks["rank"], peaks["seq"]))),
            self._linker.features(),
            self._tracker.ms1_scans > 0,
        )

    def so_far(self) -> Quantities:
        """Under the live verdicts."""
        accepted = self._matches.rows[self._matches.rows["ion"] >= 0]
        return self.measurements().of_ions(list(self._ions), accepted["seq"], accepted["rank"], accepted["ion"])

    def final(self, judged: Iterable[Judged]) -> Quantities:
        """Under the final verdicts on this run's scans, in any order."""
        return self.measurements().under(judged)

    def unmeasured(self) -> list[str]:
        """What could not be measured and why, in sentences for the run's summary."""
        notes = self._tracker.unmeasured() + [_PROBLEMS[kind].format(n) for kind, n in self._problems.items()]
        if len(labels := labels_of(self._settings)) > 1:
            names = " and ".join(label.name for label in labels)
            notes.append(f"Reporter ions were not measured, as the modifications fit both {names}: name one label.")
        return notes

    def _link(self, result: Result) -> None:
        scan, match = result.scan, result.match
        if (precursor := scan.precursor) and self._tracker.latest:
            self._linker.note(scan, precursor.mz, precursor.charge or 0)
            if precursor.charge:  # instruments take some ions by their second isotope
                self._linker.note(scan, precursor.mz - ISOTOPE_STEP_DA / precursor.charge, precursor.charge)
        if match and not match.decoy:
            if match.evalue < _SURE_EVALUE and self._well_measured(match):
                self._errors_ppm.append(match.ppm)
            self._request(result, 0, match, result.identified)

    def _add_ms2(self, result: Result) -> None:
        scan, match, row = result.scan, result.match, -1
        if not self._figures_only:
            ms1 = self._tracker.preceding(scan)
            row = self._new_row(result.seq, ms1.purity(scan, match.charge if match else None) if ms1 else None)
        elif result.identified:
            row = self._new_row(result.seq, None)
        if self.label:
            if row >= 0 and self._level == 2:
                self._measure(scan, row, result.identified)
            self._recent.append((result, row))

    def _new_row(self, seq: int, purity: float | None) -> int:
        values = seq, math.nan if purity is None else purity, math.nan, math.nan
        self._rows_made += 1
        if not self._figures_only or self._rows_made <= _RECENT_MS2:
            return self._scans.append(*values)
        row = (self._rows_made - 1) % _RECENT_MS2  # its last scan is too old to get an MS3
        self._scans.rows[row] = values
        return row

    def _request(self, result: Result, rank: int, match: Match, accepted: bool) -> None:
        if match.decoy or (self._figures_only and not accepted):
            return
        mz = mz_of(match.mass_da * (1 + self._offset_ppm(match) * 1e-6), match.charge)
        if self._figures_only:
            return self._linker.note_identified(result.scan, mz, match.charge)
        self._linker.request(result.scan, mz, match.charge, accepted)
        self._matches.append(
            result.seq, rank, self._ions.setdefault(Ion.of(match), len(self._ions)) if accepted else -1
        )

    def _offset_ppm(self, match: Match) -> float:
        """Where MS1 shows an ion: at the run's recent mass offset, since one scan's precursor m/z may be far off."""
        if len(self._errors_ppm) >= _FEWEST_ERRORS:
            return sorted(self._errors_ppm)[len(self._errors_ppm) // 2]
        return match.ppm if self._well_measured(match) else self._settings.precursor_offset_ppm

    def _well_measured(self, match: Match) -> bool:
        return abs(match.ppm - self._settings.precursor_offset_ppm) < _MEASURED_PPM

    def _add_ms3(self, scan: Scan) -> None:
        if self._level == 2:  # ratios in MS2 are compressed, so the two kinds must not be mixed
            self._level, self._sums[:], self._scans.rows["reporters"] = 3, 0, math.nan
            self._problems.pop("unresolved", None)
        place = parent_of(scan, [result.scan for result, _ in self._recent])
        if place is None:
            self._problems["orphan"] += 1
            return
        parent, row = self._recent[place]
        if row >= 0 and self._measure(scan, row, parent.identified) and parent.match and not self._figures_only:
            tolerance_mz = Scoring.choose(self._settings, parent.scan).tolerance_mz
            share = explained_share(notches_of(scan, parent.scan), parent.match, tolerance_mz)
            self._scans.rows["sps"][row] = math.nan if share is None else share

    def _measure(self, scan: Scan, row: int, accepted: bool) -> bool:
        """Make this scan's reporters those of the row, unless an earlier MS3 gave more."""
        if not self.label:
            return False
        if (heights := self.label.heights(scan, self._settings.fragment_offset_ppm)) is None:
            self._problems["unresolved"] += 1
            return False
        own = self._scans.rows["reporters"][row]
        if own.sum() >= heights.sum():
            return False
        if accepted:
            self._sums += heights - np.fmax(own, 0)
        own[:] = heights
        return True
