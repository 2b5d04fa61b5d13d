"""Which analyser measured a scan, where the file's word for it is doubtful.

Converters name an instrument's first analyser, or one for all scans of a hybrid. The peaks show which it was. An ion
trap never parts two peaks that are 0.08 m/z apart, and it misses a residue's mass by 0.05 as often as by 0.01.
"""

import logging
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pepstream.engine.chemistry.masses import RESIDUE_DA, STANDARD_RESIDUES
from pepstream.engine.scan import Activation, Analyzer, Scan
from pepstream.engine.spectra.centroid import centroid

log = logging.getLogger(__name__)

_RESIDUES_DA = np.unique([RESIDUE_DA[residue] for residue in STANDARD_RESIDUES])
_TALLEST = 40
_EXACT_BY_CHANCE = 0.28  # of the gaps within 0.05 of a residue, those within 0.01: a fifth, or a little more
_ENOUGH_PEAKS = 20_000


@dataclass
class _Evidence:
    """Counts over all scans of one kind so far."""

    peaks: int = 0
    resolved: int = 0  # neighbours that no ion trap parts
    near: int = 0  # other neighbours within 1.5 m/z
    residues: int = 0  # gaps between tall peaks that are about a residue's mass
    exact: int = 0  # of those

    def add(self, scan: Scan) -> None:
        mz, intensity = centroid(scan.mz, scan.intensity) if scan.profile else (scan.mz, scan.intensity)
        mz, intensity = mz[intensity > 0], intensity[intensity > 0]
        steps, tall = np.diff(mz), mz[intensity.argsort()[-_TALLEST:]]
        gaps = (tall[:, None] - tall).ravel()
        errors = np.abs(gaps[(gaps > 50) & (gaps < 200), None] - _RESIDUES_DA).min(axis=1)
        self.peaks += mz.size
        self.resolved += int(np.count_nonzero((steps > 0.002) & (steps < 0.08)))
        self.near += int(np.count_nonzero((steps >= 0.08) & (steps < 1.5)))
        self.residues += int(np.count_nonzero(errors < 0.05))
        self.exact += int(np.count_nonzero(errors < 0.01))

    @property
    def is_accurate(self) -> bool:
        expected = _EXACT_BY_CHANCE * self.residues
        return self.exact > expected + 3.5 * math.sqrt(expected * (1 - _EXACT_BY_CHANCE))

    @property
    def is_resolved(self) -> bool:
        return self.resolved >= max(3, 0.01 * self.peaks)

    @property
    def is_coarse(self) -> bool:
        return not self.resolved and self.near >= 150 and 3 * self.exact <= self.residues


class PeakCheck:
    """Judges each scan of a file by itself and those before it, so that none has to wait."""

    def __init__(self) -> None:
        self._evidence: dict[tuple[int, Analyzer | None, Activation | None], _Evidence] = defaultdict(_Evidence)
        self._said: set[tuple[Analyzer | None, Analyzer]] = set()

    def correct(self, scan: Scan, *, only_analyzer: bool) -> None:
        """For a scan without a scan filter. `only_analyzer` says that the file names no other for any scan."""
        named = scan.analyzer
        trapped = named in ("orbitrap", "fticr") and scan.activation not in ("hcd", "ethcd")
        if named != "quadrupole" and not (only_analyzer and scan.level == 2 and (trapped or named == "ion_trap")):
            return
        evidence = self._evidence[scan.level, named, scan.activation]
        if evidence.peaks < _ENOUGH_PEAKS:
            evidence.add(scan)
        if trapped:
            if evidence.is_coarse:
                self._rename(scan, "ion_trap", "low")
        elif evidence.is_accurate or (named == "quadrupole" and evidence.is_resolved):
            # The peaks do not tell an Orbitrap from a TOF, and both get the same bins.
            self._rename(scan, "orbitrap" if named == "ion_trap" or scan.activation == "hcd" else "tof", "high")

    def _rename(self, scan: Scan, analyzer: Analyzer, resolution: str) -> None:
        if scan.level == 2 and (scan.analyzer, analyzer) not in self._said:
            self._said.add((scan.analyzer, analyzer))
            text = "the file names the analyser %r, but from scan %s on the peaks show %s resolution, and they count"
            log.warning(text, scan.analyzer, scan.number or scan.id, resolution)
        scan.analyzer = analyzer
