"""What spectra show without a database: whether they are of peptides, how accurate they are, and their label."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.masses import RESIDUE_DA
from pepstream.engine.quantities.labels import Label
from pepstream.engine.scan import Scan

_PEAKS, _LOWEST_MZ = 32, 150.0  # the tallest of a scan are read; below lie reporter and immonium ions
_SHARP_MZ, _UNIT_MZ = 0.012, 0.3
_STEP_MZ, _WIDEST_GAP_MZ = 0.002, 169
_RESIDUES_DA = tuple(RESIDUE_DA[letter] for letter in "GASPVTLNDQEFY")
# Gaps that have the usual mass defect, but are no residue, nor one with an isotope or a loss. They show chance.
_CONTROLS_DA = tuple(1.0005 * each for each in (62, 66, 77, 91, 93, 106, 108, 121, 123, 135, 141, 151, 167))
_SURE = 3.0  # standard deviations


@dataclass(frozen=True)
class Signs:
    """Read from the gaps between tall peaks. A peptide's are its residues, whatever its label or the calibration."""

    of_peptides: bool  # residues stand out among the gaps
    sharp: bool  # a good part of them is right to about 0.01, as an ion trap's are not
    best_first: list[Scan]

    @classmethod
    def read(cls, scans: Sequence[Scan]) -> Self:
        peaks = np.full((len(scans), _PEAKS), np.nan)
        for row, scan in zip(peaks, scans, strict=True):
            first = scan.mz.searchsorted(_LOWEST_MZ)
            tallest = np.argsort(-scan.intensity[first:], kind="stable")[:_PEAKS]
            row[: len(tallest)] = scan.mz[first:][np.sort(tallest)]
        lower, higher = np.triu_indices(_PEAKS, 1)
        gaps = peaks[:, higher] - peaks[:, lower]
        rows, pairs = np.nonzero((gaps > 50) & (gaps < _WIDEST_GAP_MZ))
        steps = (gaps[rows, pairs] / _STEP_MZ).astype(int)
        residues, controls = (
            np.array([np.bincount(rows[off < each], minlength=len(scans)) for each in (_SHARP_MZ, _UNIT_MZ)])
            for off in (_distances(_RESIDUES_DA)[steps], _distances(_CONTROLS_DA)[steps])
        )
        excess = residues - controls
        totals = excess.sum(axis=1)
        sureness = totals / np.sqrt((excess**2).sum(axis=1) + 1)  # by scans, since one scan's gaps hang together
        sharp = bool(totals[0] > 0.3 * totals[1])
        order = np.argsort((controls / 2 - residues)[0 if sharp else 1], kind="stable")
        return cls(bool(sureness.max() > _SURE), sharp, [scans[i] for i in order])

    def reporter_share(self, label: Label) -> float:
        """The share of the best scans that have over half of the label's reporter ions, by whole m/z."""
        scans, kit, found = self.best_first[:100], len(set(label.mz.round())), 0
        for scan in scans:
            distances = np.abs(scan.mz[: scan.mz.searchsorted(_LOWEST_MZ), None] - label.mz)
            seen = label.mz[(distances < (_SHARP_MZ if self.sharp else _UNIT_MZ)).any(axis=0)]
            found += len(set(seen.round())) > kit / 2
        return found / len(scans)


@cache
def _distances(gaps_da: tuple[float, ...]) -> Doubles:
    """For each step of a gap between two peaks, how far it is from the nearest of these."""
    steps_mz = np.arange(_STEP_MZ / 2, _WIDEST_GAP_MZ + 1, _STEP_MZ)
    distances = np.full(len(steps_mz), np.inf)
    for gap_da in gaps_da:
        np.minimum(distances, np.abs(steps_mz - gap_da), out=distances)
    return distances
