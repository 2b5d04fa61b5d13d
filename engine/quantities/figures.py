"""Running figures on the chromatography and on how the instrument samples it."""

import numpy as np

from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.ms1.features import Features, is_feature
from pepstream.engine.ms1.records import Rows

FIGURES = (
    *("fwhm_s", "points_across_peak", "apex_offset_s", "apex_distance_fwhm"),
    *("fragmented_share", "identified_share"),
)
_RECENT = 1000  # peaks, or scans, that a median is taken of
_BASE_WIDTHS = 1.7  # four standard deviations of a Gaussian, in FWHMs


class _Recent:
    def __init__(self) -> None:
        self._values: Doubles = np.zeros(0)
        self._median: float | None = None

    def extend(self, values: Doubles) -> None:
        if len(values := values[np.isfinite(values)]):
            self._values, self._median = np.concatenate([self._values, values])[-_RECENT:], None

    @property
    def median(self) -> float | None:
        if self._median is None and len(self._values):
            self._median = float(np.median(self._values))
        return self._median


class Chromatography:
    """Of the features of charge 2 or more that have ended. Counts are of the whole run, medians of its latest part.

    A figure is None until there is something to take it from.
    """

    def __init__(self) -> None:
        self.features = self.fragmented = self.identified = 0
        self._fwhm_s, self._points, self._offset_s, self._near = _Recent(), _Recent(), _Recent(), _Recent()

    @property
    def fwhm_s(self) -> float | None:
        """The median peak width at half height, of the stronger half of the features: weak ones sink into the noise."""
        return self._fwhm_s.median

    @property
    def points_across_peak(self) -> float | None:
        """The median number of MS1 scans within those peaks' width at the base, taken as 1.7 times the FWHM."""
        return self._points.median

    @property
    def apex_offset_s(self) -> float | None:
        """The median time from a feature's apex to an MS2 scan of it. Negative is before the apex."""
        return self._offset_s.median

    @property
    def apex_distance_fwhm(self) -> float | None:
        """The median size of that offset, in FWHMs. Within 0.5 an ion is above half of its height."""
        return self._near.median

    @property
    def fragmented_share(self) -> float | None:
        """Of the features, those that the instrument selected."""
        return self.fragmented / self.features if self.features else None

    @property
    def identified_share(self) -> float | None:
        """Of the features, those with a match that was accepted live, be it a co-isolated one."""
        return self.identified / self.features if self.features else None

    def add(self, traces: Rows, places: Ints, charge: Ints, rt_s: Doubles, selected: Bools, accepted: Bools) -> Bools:
        """Count traces that have ended. The other arrays tell of the ions that fell on the traces at `places`.

        Returns which of the traces are features without an accepted match.
        """
        counts = is_feature(traces) & (traces["charge"] >= 2)
        if not counts.any():
            return counts
        found = Features.among(traces.compress(counts))
        strong = found.area >= np.sort(found.area)[len(found) // 2]
        self._fwhm_s.extend(found.fwhm_s[strong])
        self._points.extend((_BASE_WIDTHS * found.fwhm_s * (found.points - 1) / (found.end_s - found.start_s))[strong])
        on_feature = counts[places] & ((charge == 0) | (charge == traces["charge"][places]))
        feature, selected = (counts.cumsum() - 1)[places], selected & on_feature
        self.features += len(found)
        self.fragmented += len(set(feature[selected].tolist()))
        self.identified += len(set(feature[accepted & on_feature].tolist()))
        offsets_s = rt_s[selected] - found.apex_s[feature[selected]]
        self._offset_s.extend(offsets_s)
        self._near.extend(np.abs(offsets_s) / found.fwhm_s[feature[selected]])
        counts[places[accepted & on_feature]] = False
        return counts
