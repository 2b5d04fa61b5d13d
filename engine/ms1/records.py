"""The arrays that the tracker's kernels fill. Reading them needs no numba."""

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.void]

# An isotope envelope in one MS1 scan.
ENVELOPE = np.dtype(
    [
        ("mz", "f8"),  # monoisotopic, averaged over its trace so far
        ("intensity", "f4"),  # of all its isotopes; those that were not seen count as a typical peptide's
        ("height", "f4"),  # of its tallest peak
        ("fit", "f4"),  # the cosine between its heights and a typical peptide's
        ("growth", "f4"),  # its intensity as a multiple of that when it was last seen; infinite if it is new
        ("mobility", "f4"),  # 0 where there is none
        ("first_peak", "i4"),
        ("scans", "i4"),  # in how many it has been seen as this envelope
        ("charge", "i2"),
        ("peaks", "i2"),
    ],
    align=True,
)

# One m/z, followed through one chromatographic peak. That of a monoisotopic peak stands for its whole envelope.
TRACE = np.dtype(
    [
        ("mz", "f8"),  # weighted by height, as is the next
        ("mobility", "f4"),
        ("weight", "f4"),  # the sum of its heights
        ("area", "f4"),  # height times seconds
        ("points", "i4"),
        ("start_s", "f4"),
        ("last_s", "f4"),
        ("last", "f4"),  # the latest height
        ("fading_s", "f4"),  # from `last_s` to the first scan without it, if `missed`
        ("apex_s", "f4"),
        ("apex", "f4"),
        ("rise_s", "f4"),  # when it first reached half of `apex`
        ("upper_s", "f4"),  # and three quarters
        ("fall_s", "f4"),  # when it last fell below half; NaN while it is above
        ("crest", "f4"),  # the highest mean of two heights in a row
        ("valley", "f4"),  # the lowest such mean since then
        ("valley_s", "f4"),
        ("valley_area", "f4"),  # `area` and `points` up to `valley_s`
        ("valley_points", "i4"),
        ("led", "i4"),  # the scans in which it was the first peak of an envelope of `charge`
        ("led_weight", "f4"),  # the sum of its heights in those
        ("led_intensity", "f4"),  # and of the envelope's intensities
        ("last_intensity", "f4"),  # the envelope's at `last_s`, or 0
        ("majority", "f4"),  # the heights that speak for `charge`, less those that speak for another
        ("peak", "i4"),  # the one that it is being linked to, or -1
        ("charge", "i2"),
        ("missed", "i1"),  # scans since `last_s`
        ("cut", "?"),  # it was there in the first scan, so its beginning is unknown
    ],
    align=True,
)
