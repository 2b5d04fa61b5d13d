"""Following the MS1 ion current, to tell when the spray fails."""

import math
from statistics import median

from pepstream.engine.quality.alerts.recent import RecentScans, Slice

_KEPT_SLICES = 12


class Spray:
    """It keeps the level of the ion current apart from the stretches in which it was lost."""

    def __init__(self, recent: RecentScans) -> None:
        self._recent = recent
        self._levels: list[
            tuple[float, set[float | None]]
        ] = []  # of the latest sound slices, with their FAIMS voltages
        self._fallen: list[float] = []  # the ion currents of the slices since
        self._best = 0.0  # the highest level that was held for 30 s while peptides eluted
        self._lowest = self._background = math.inf  # the lowest so far, and the lowest before that best
        self._lost: tuple[float, float] | None = None  # the level before the loss, and that at which it is back

    def review(self) -> str | None:
        """Call once for each finished slice."""
        recent, now = self._recent, self._recent.slices[-1]
        if now.tic is None:
            return None
        if self._lost:
            before, back = self._lost
            if now.tic < back and not (len(now.peptides) >= 5 and now.tic > 0.3 * back):
                return _fallen(now.tic, before) if now.tic < 0.3 * back else None
            self._lost, self._levels = None, []
        # At another FAIMS voltage, as in a lead-in, the ion current has another level.
        levels = sorted(tic for tic, faims_v in self._levels if faims_v & now.faims_v)
        before = levels[len(levels) // 4] if levels else 0.0  # so that the end of a tall peak is not taken for a fall
        if 10 * now.tic < before and recent.watched and not self._is_back_at_background(now.tic):
            self._fallen.append(now.tic)
            if len(self._fallen) < 2:
                return None
            self._lost, self._fallen = (before, before / 3), []
            return _fallen(now.tic, before)
        self._keep(now, now.tic)
        if self._has_died_away():
            self._lost = self._best, self._best / 20
            return _fallen(now.tic, self._best)
        falls = sum(each.tenfold_falls for each in recent.slices[-3:])
        if falls >= 4 and recent.watched:
            return f"The spray is unstable: the ion current fell tenfold {falls} times in 30 s."
        return None if falls else ""

    def _keep(self, now: Slice, tic: float) -> None:
        if not self._levels and len(now.peptides) >= 5 and 10 * tic < max(now.tics):
            tic = max(now.tics)  # it was lost within the first slice
        self._levels, self._fallen = [*self._levels[1 - _KEPT_SLICES :], (tic, now.faims_v)], []
        self._lowest = min(self._lowest, tic)
        if self._recent.watched and (held := min(each for each, _ in self._levels[-3:])) > self._best:
            self._best, self._background = held, self._lowest

    def _is_back_at_background(self, tic: float) -> bool:
        """A blank or a sparse run has no identifications to show its gradient's end, and its wash ends in a fall."""
        recent = self._recent
        return not recent.end_is_known and recent.best_minute < 30 and 3 * tic > self._lowest

    def _has_died_away(self) -> bool:
        """A gradient's end falls slowly too, but only to the background that was there while the column was loaded."""
        recent, tics = self._recent, [tic for tic, _ in self._levels]
        if len(tics) < 9 or not recent.in_gradient or 3 * max(tics[-2:]) > self._background:
            return False
        if recent.end_is_known or recent.watched:
            return 100 * max(tics[-2:]) < self._best
        # A step, once the peptides are through, is the valve or the voltage being switched.
        early, middle, late = median(tics[-9:-6]), median(tics[-6:-3]), median(tics[-3:])
        return (
            300 * max(tics[-2:]) < self._best
            and early / 20 < middle < 0.9 * early
            and middle / 20 < late < 0.9 * middle
        )


def _fallen(tic: float, before: float) -> str:
    return f"The ion current has fallen to {tic / before:.1%} of what it was."
