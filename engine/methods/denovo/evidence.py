"""How strongly a spectrum says that a peptide's backbone breaks at each mass, for de novo and the second look.

Scores are natural logarithms of likelihood ratios: that a peak of this rank lies this close to where a fragment
would, against chance at the local density of peaks. A fragment that is missing counts against the break.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numba
import numpy as np

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.chemistry.masses import AMMONIA_DA, CO_DA, ISOTOPE_STEP_DA, PROTON_DA, WATER_DA, mass_of
from pepstream.engine.methods.shared.peaks import FINE_TOLERANCE_DA, fragment_peaks
from pepstream.engine.scan import Scan

_CELLS_PER_TOLERANCE = 6
_PEAKS_PER_100_DA = 10
_NEARBY_MZ = 100.0
# The share of fragments that are seen, by fragment mass. Beam-type collisions break long b ions down again.
_MASSES_DA = (100, 250, 500, 900, 1400, 2200)
_Y_SEEN = (0.8, 0.8, 0.85, 0.8, 0.6, 0.3)
_B_SEEN_IN_BEAM = (0.1, 0.7, 0.4, 0.2, 0.1, 0.05)
_B_SEEN_IN_TRAP = (0.1, 0.6, 0.65, 0.65, 0.55, 0.3)


@dataclass(frozen=True, slots=True)
class Evidence:
    """`b` is indexed by the residues' mass before a break, `y` by that after it, both in steps of `step_da`."""

    mass_da: float  # of the peptide
    charge: int
    tolerance_da: float
    mz: Doubles  # the peaks used, singly charged
    step_da: float
    b: Floats
    y: Floats

    @classmethod
    def of(
        cls, scan: Scan, charge: int, tolerance_da: float, reach_da: float, isotopes: Sequence[int] = (0,)
    ) -> Self | None:
        """`reach_da` is the precursor's tolerance. None if too few peaks are left to read anything."""
        assert scan.precursor
        mass_da, fine = mass_of(scan.precursor.mz, charge), tolerance_da <= FINE_TOLERANCE_DA
        mz, intensity = fragment_peaks(scan, charge, tolerance_da)
        # A peak's height is judged partly against its neighbours', as heights fall off towards high m/z.
        neighbours = np.abs(mz[:, None] - mz) <= _NEARBY_MZ
        height = intensity / np.sqrt(np.where(neighbours, intensity, 0).max(axis=1, initial=0))
        order = np.argsort(-height, kind="stable")[: round(mass_da * _PEAKS_PER_100_DA / 100)]
        if order.size < 4:
            return None
        rank, mz = np.argsort(order), mz[np.sort(order)]
        density = (np.count_nonzero(np.abs(mz[:, None] - mz) <= _NEARBY_MZ, axis=1) + 2) / (2 * _NEARBY_MZ)
        density *= np.clip(0.4 / tolerance_da, 1, 12)  # stray peaks are fragments too, and crowd at the same masses

        def odds(softness: float, power: float) -> Doubles:
            share = (rank + softness) ** -power
            return share / share.mean() / density  # type: ignore[no-any-return]

        step_da = tolerance_da / _CELLS_PER_TOLERANCE
        size = int((mass_da + 400) / step_da)
        trap = scan.activation == "cid" and scan.analyzer != "tof" if scan.activation else tolerance_da > 0.25
        tables = []
        for seen, shift_da, strong, companions in (
            (_B_SEEN_IN_TRAP if trap else _B_SEEN_IN_BEAM, 0.0, odds(20, 1.0), (CO_DA, WATER_DA, AMMONIA_DA)),
            (_Y_SEEN, WATER_DA, odds(8, 1.5), (WATER_DA, AMMONIA_DA)),
        ):
            residues_da = mz - PROTON_DA - shift_da
            for loss_da in companions:
                lighter = np.abs(mz[:, None] - loss_da - mz).min(axis=1) <= tolerance_da * 0.6
                strong = strong * np.where(lighter, (5.0 if loss_da == CO_DA else 2.0) if fine else 1.5, 0.9)
            coarse_da = np.arange(size // 256 + 1) * 256 * step_da
            share = np.interp(coarse_da, _MASSES_DA, seen) * np.where(coarse_da + shift_da < scan.mz[0] - 3, 0.1, 1)
            table = np.repeat(np.log1p(-share).astype(np.float32), 256)
            _add_peaks(table, residues_da, strong, share, step_da, tolerance_da)
            if charge > 2:  # doubly charged fragments whose isotopes did not give them away
                doubled_da = 2 * (mz - PROTON_DA) - shift_da
                _add_peaks(
                    table,
                    doubled_da,
                    strong * (0.03 if fine else 0.2) * (doubled_da > 600),
                    share,
                    step_da,
                    tolerance_da,
                )
            tables.append(table)
        b, y = tables
        mass_da = _refined(mass_da, mz, b, y, step_da, reach_da, isotopes)
        return cls(mass_da, charge, tolerance_da, mz, step_da, b, y)

    @property
    def residues_da(self) -> float:
        """The peptide's mass without its water."""
        return self.mass_da - WATER_DA

    def at(self, prefix_da: Doubles, suffix_da: Doubles) -> Doubles:
        """The score of each break."""
        cells = (np.array([prefix_da, suffix_da]) / self.step_da + 0.5).astype(np.int64)
        scores: Doubles = np.add(self.b.take(cells[0], mode="clip"), self.y.take(cells[1], mode="clip"), dtype=float)
        return scores

    def of_breaks(self, masses_da: Doubles) -> Doubles:
        """The score of each break of a peptide with these residue masses. No peak serves as both a b and a y ion."""
        prefix_da = masses_da.cumsum()[:-1]
        suffix_da = masses_da.sum() - prefix_da
        scores = self.at(prefix_da, suffix_da)
        for i, j in np.argwhere(np.abs(prefix_da[:, None] - WATER_DA - suffix_da) <= self.tolerance_da).tolist():
            if i < j:
                scores[min(i, j, key=scores.__getitem__)] -= max(min(scores[i], scores[j]), 0)
        return scores


def _refined(
    mass_da: float, mz: Doubles, b: Floats, y: Floats, step_da: float, reach_da: float, isotopes: Sequence[int]
) -> float:
    """The peptide's mass by its complementary fragments, which also tell if the wrong isotope was reported."""
    as_b, as_y = (
        table.take(((mz - at) / step_da + 0.5).astype(np.int64), mode="clip")
        for table, at in ((b, PROTON_DA), (y, PROTON_DA + WATER_DA))
    )
    weight = np.minimum(as_b[:, None], as_y).clip(0) * (1 - np.eye(mz.size))
    sums_da, tolerance_da = mz[:, None] + mz - 2 * PROTON_DA, step_da * _CELLS_PER_TOLERANCE
    best = (-np.inf, mass_da)
    for isotope in isotopes:
        centre_da = mass_da - isotope * ISOTOPE_STEP_DA
        near = np.abs(sums_da - centre_da) <= reach_da + tolerance_da / 2
        sums, weights = np.r_[centre_da, sums_da[near]], np.r_[2.0, weight[near]]
        together = (np.abs(sums[:, None] - sums) <= tolerance_da * 0.6) * weights
        row = together[together.sum(axis=1).argmax()]
        # A precursor that is known better than the fragments is left as it is.
        estimate_da = float(row @ sums / row.sum()) if reach_da > tolerance_da / 2 else centre_da
        best = max(best, (row.sum() - 3.0 * abs(isotope) ** 0.5, estimate_da))
    return best[1]


@numba.njit(cache=True, nogil=True)
def _add_peaks(
    table: Floats, at_da: Doubles, odds: Doubles, share: Doubles, step_da: float, tolerance_da: float
) -> None:
    for i in range(at_da.size):
        sigma_da = (
            tolerance_da * min(0.2 + at_da[i] / 6000, 0.5) if tolerance_da <= FINE_TOLERANCE_DA else tolerance_da * 0.4
        )
        centre = int(at_da[i] / step_da + 0.5)
        for cell in range(max(centre - _CELLS_PER_TOLERANCE, 0), min(centre + _CELLS_PER_TOLERANCE + 1, table.size)):
            # Errors have heavier tails than a normal distribution's.
            closeness = 0.37 / sigma_da / (1 + ((cell * step_da - at_da[i]) / sigma_da) ** 2 / 4) ** 2.5
            seen = share[cell // 256]
            table[cell] = max(table[cell], np.log(1 - seen + seen * odds[i] * closeness))
