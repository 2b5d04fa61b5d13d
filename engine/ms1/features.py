"""Features: what the trace of a monoisotopic peak says of its ion."""

from dataclasses import dataclass

import numpy as np

from pepstream.engine.arrays import Bools, Doubles, Ints
from pepstream.engine.ms1.records import Rows
from pepstream.engine.spectra.envelopes import HEAVY_ATOM_DA

_FEWEST_POINTS = 3


@dataclass(frozen=True, slots=True, eq=False)
class Features:
    """Ions over their chromatographic peaks, one in each place of the arrays. For one still eluting, as of now."""

    mz: Doubles  # monoisotopic
    charge: Ints
    mobility: Doubles  # 0 where there is none
    start_s: Doubles
    apex_s: Doubles
    end_s: Doubles
    fwhm_s: Doubles  # NaN with fewer than three points, or if the scans do not reach to half height on both sides
    area: Doubles  # of all isotopes: intensity times seconds
    points: Ints

    def __len__(self) -> int:
        return len(self.mz)

    @classmethod
    def among(cls, traces: Rows) -> "Features":
        """Those of the traces that are features by their own evidence."""
        traces = traces[is_feature(traces)]
        return cls.of(traces, traces["charge"].astype(np.int64))

    @classmethod
    def of(cls, traces: Rows, charge: Ints) -> "Features":
        """Take each trace as the monoisotopic one of an ion of this charge.

        Its area is scaled up to all isotopes: as measured if it led such an envelope, or else as for a typical peptide.
        """
        mz, last_s, last, apex = (traces[name].astype(float) for name in ("mz", "last_s", "last", "apex"))
        gone = traces["missed"] > 0
        fading_s = np.where(gone, traces["fading_s"], 0.0)
        scale = np.exp(mz * charge / HEAVY_ATOM_DA)
        measured = (traces["charge"] == charge) & (traces["led"] > 0)
        np.divide(traces["led_intensity"], traces["led_weight"], out=scale, where=measured)
        fall_s = np.where(
            np.isnan(traces["fall_s"]) & gone, last_s + fading_s * (1 - apex / 2 / last), traces["fall_s"]
        )
        unknown = (traces["points"] < _FEWEST_POINTS) | (traces["cut"] & (traces["rise_s"] <= traces["start_s"]))
        return cls(
            mz,
            charge,
            traces["mobility"].astype(float),
            traces["start_s"].astype(float),
            traces["apex_s"].astype(float),
            last_s,
            np.where(unknown, np.nan, fall_s - traces["rise_s"]),
            (traces["area"] + last * fading_s / 2 + _unseen_tails(traces, fading_s)) * scale,
            traces["points"].astype(np.int64),
        )


def _unseen_tails(traces: Rows, fading_s: Doubles) -> Doubles:
    """What a Gaussian has below the limit of detection on both sides, beyond the one scan of rise and of fall.

    A faint peak loses a larger share there than a strong one, which would overstate every ratio between the two.
    The last height stands for that limit. A trace that still elutes, or that ended in a valley, gets nothing.
    """
    last, apex = traces["last"].astype(float), traces["apex"].astype(float)
    sigma_s, sigmas = traces["area"] / apex / np.sqrt(2 * np.pi), np.sqrt(2 * np.log(np.maximum(apex / last, 1)))
    tail_s = sigma_s * 2 / (sigmas + np.sqrt(sigmas**2 + 8 / np.pi))  # Mills' ratio: a tail's area over its height
    tails: Doubles = np.where(fading_s > 0, last * np.maximum(2 * tail_s - fading_s, 0), 0)
    return tails


def is_feature(traces: Rows) -> Bools:
    """Which have three points, and led an envelope in two scans at least and for half of their intensity."""
    led: Bools = (traces["led"] >= 2) & (2 * traces["led_weight"] >= traces["weight"])
    return led & (traces["points"] >= _FEWEST_POINTS)
