"""Inclusion rows for an instrument that takes only tables, and those seconds late.

An ion that MS1 shows would be past before its row held. So the rows are of library entries that are about to elute.
"""

import math
from collections.abc import Iterator

import numpy as np

from pepstream.engine.feedback.scheduling.expected import Aim, Expected
from pepstream.engine.feedback.state import RunState
from pepstream.engine.library.alignment import Position
from pepstream.engine.results import Decision, Result

_EVERY_S, _AHEAD_S = 4.0, 6.0  # a row is sent so long before it starts, which allows for the swap
_DEVIATIONS = 2.5
_WIDEST_S = 120.0  # to each side; a rougher alignment says too little
_ROWS_PER_SCAN = 0.7  # with more, the instrument would again choose among them by intensity alone
_SECOND_ISOTOPE_DA = 1200.0  # instruments take some heavier ions by their second peak
_POWER = 1.0
_PRIORITY = 0.5  # below the user's targets
_AT_ONCE = 200


class Listing:
    """Every few seconds it goes through the entries that have come into reach, and lists those that are worth most."""

    def __init__(self, run: RunState, expected: Expected, aim: Aim, ppm: float, name: str) -> None:
        self._run, self._expected, self._aim = run, expected, aim
        self._ppm, self._reason = ppm, f"{name}: due by the library"
        self._listed_s, self._listed_irt, self._scans = -math.inf, -math.inf, 0

    def add_scan(self, result: Result) -> None:
        """The instrument has taken an MS2 scan."""
        self._scans += result.scan.rt_s is not None  # a further match comes as a scan without a time

    def rows(self, position: Position, fwhm_s: float) -> Iterator[Decision | None]:
        """The new rows, if any are due. A None ends a slice of the work."""
        run, expected, library = self._run, self._expected, self._expected.library
        now_s, elapsed_s = run.now_s, abs(run.now_s - self._listed_s)
        if elapsed_s < _EVERY_S or _DEVIATIONS * position.spread >= _WIDEST_S * position.irt_per_s:
            return
        reach_s = _DEVIATIONS * position.spread / position.irt_per_s + fwhm_s / 2
        low, high = position.irt, position.irt + (reach_s + _AHEAD_S + _EVERY_S) * position.irt_per_s
        if low < self._listed_irt < 2 * high - low:
            low = self._listed_irt
        if high <= low:
            return
        scans_per_s = self._scans / min(elapsed_s, max(now_s, _EVERY_S))
        self._listed_s, self._listed_irt, self._scans = now_s, high, 0
        entries = np.arange(*library.irt.searchsorted((low, high)))
        merit = expected.rank[entries] ** _POWER
        for first in range(0, len(entries), _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            merit[some] *= [expected.worth(entry, run, self._aim) for entry in entries[some].tolist()]
            yield None
        best: dict[str, int] = {}
        for entry in entries[np.argsort(-merit)[: np.count_nonzero(merit)]].tolist():
            best.setdefault(expected.sequences[entry], entry)
        room = math.ceil(_ROWS_PER_SCAN * scans_per_s * (high - low) / position.irt_per_s)
        for peptide, entry in list(best.items())[:room]:
            mass_da, charge, protein = library.mass_da.item(entry), library.charge.item(entry), expected.protein(entry)
            apex_s = now_s + (library.irt.item(entry) - position.irt) / position.irt_per_s
            for isotope in range(1 + (mass_da > _SECOND_ISOTOPE_DA)):
                mz = run.observed_mz(mass_da, charge, isotope)
                times_s = apex_s - reach_s, apex_s + reach_s
                yield Decision("include", mz, charge, self._ppm, *times_s, self._reason, peptide, protein, _PRIORITY)
