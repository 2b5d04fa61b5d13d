"""How much a run had found by each time, so that a running QC run can be held against earlier ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pepstream.engine.results import Result

_GOOD_EVALUE = 0.01
_STEPS = 24


def hit_of(result: Result) -> int:
    """1 for a good target and -1 for a good decoy. Their sum needs no FDR, which a small sample is slow to reach."""
    if (match := result.match) is None:
        return 0
    if result.verdict and result.verdict.accepted:
        return 1
    return 0 if not match.evalue < _GOOD_EVALUE else -1 if match.decoy else 1


@dataclass(frozen=True, slots=True)
class Progress:
    """Running sums at a few times: of `hit_of`, and of the MS1 ion current times seconds."""

    times_s: Sequence[float] = ()
    hits: Sequence[float] = ()
    signal: Sequence[float] = ()

    def at(self, rt_s: float) -> tuple[float, float]:
        """The hits and the signal by then."""
        if not self.times_s:
            return 0.0, 0.0
        return float(np.interp(rt_s, self.times_s, self.hits)), float(np.interp(rt_s, self.times_s, self.signal))

    @classmethod
    def of(cls, hits: Sequence[tuple[float, int]], tics: Sequence[tuple[float, float]]) -> Self:
        """From the times and values of the MS2 scans and of the MS1 scans, each in order of time."""
        ends_s = [each[place][0] for each in (hits, tics) if each for place in (0, -1)]
        if not ends_s or min(ends_s) == max(ends_s):
            return cls()
        times_s = np.linspace(min(ends_s), max(ends_s), _STEPS + 1)
        ms2_s, ms2 = np.array(hits, float).reshape(-1, 2).T
        ms1_s, ms1 = np.array(tics, float).reshape(-1, 2).T
        sums = (
            np.append(0, values.cumsum())[at_s.searchsorted(times_s, "right")].round().tolist()
            for at_s, values in ((ms2_s, ms2), (ms1_s, ms1 * np.diff(ms1_s, prepend=ms1_s[:1])))
        )
        return cls(times_s.round(2).tolist(), *sums)

    @classmethod
    def median(cls, runs: Sequence["Progress"]) -> Self:
        timed = [each for each in runs if each.times_s]
        if not timed:
            return cls()
        times_s = np.median([each.times_s for each in timed], axis=0)
        hits = np.median([np.interp(times_s, each.times_s, each.hits) for each in timed], axis=0)
        signal = np.median([np.interp(times_s, each.times_s, each.signal) for each in timed], axis=0)
        return cls(times_s.tolist(), hits.tolist(), signal.tolist())
