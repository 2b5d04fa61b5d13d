"""The mass error as ions of known mass show it. They still do when it is so large that no peptide matches."""

from collections.abc import Iterable

import numpy as np

from pepstream.engine.scan import Scan

_KNOWN_MZ = {
    2: np.array([110.07127, 120.08078, 129.10224, 136.07569, 147.11280, 175.11895]),  # H, F, K and Y; y1 of K and R
    1: np.array([371.10124, 391.28429, 445.12003, 519.13882]),  # siloxanes and a phthalate, from the laboratory's air
}
_REACH_PPM = 150.0
_WINDOWS_MZ = {level: np.outer(mz, [1 - 1e-6 * _REACH_PPM, 1 + 1e-6 * _REACH_PPM]) for level, mz in _KNOWN_MZ.items()}
_AGREE_PPM, _AGREEING_SHARE = 4.0, 0.7
_FEWEST_IONS = 3  # two can agree by chance, as the side lobes that are left where a lock mass was taken out do
_FEWEST_PEAKS = 3  # of each

_Peak = tuple[float, int]  # its error in ppm, and which ion it lies near


class KnownIons:
    """`offset_ppm` is the error that most of the last 20 s' peaks agree on, if there is one."""

    def __init__(self) -> None:
        self.offset_ppm: float | None = None
        self._peaks: list[dict[int, list[_Peak]]] = []  # of the last two slices, by MS level

    def add(self, scans: Iterable[Scan]) -> None:
        """Take some scans of a slice that has ended."""
        peaks: dict[int, list[_Peak]] = {1: [], 2: []}
        for scan in scans:
            if scan.profile or scan.analyzer in ("ion_trap", "quadrupole"):
                continue
            for ion, (first, end) in enumerate(scan.mz.searchsorted(_WINDOWS_MZ[scan.level]).tolist()):
                if first < end:
                    mz = scan.mz.item(first if end == first + 1 else first + scan.intensity[first:end].argmax())
                    peaks[scan.level].append((1e6 * (mz / _KNOWN_MZ[scan.level].item(ion) - 1), ion))
        self._peaks = [*self._peaks[-1:], peaks]
        self.offset_ppm = self._agreed_ppm()

    def _agreed_ppm(self) -> float | None:
        for level in _KNOWN_MZ:
            peaks = [peak for each in self._peaks for peak in each[level]]
            if len(peaks) < _FEWEST_IONS * _FEWEST_PEAKS:
                continue
            offset_ppm = sorted(peaks)[len(peaks) // 2][0]
            agreeing = [ion for ppm, ion in peaks if abs(ppm - offset_ppm) < _AGREE_PPM]
            ions = sum(agreeing.count(ion) >= _FEWEST_PEAKS for ion in set(agreeing))
            if ions >= _FEWEST_IONS and len(agreeing) >= _AGREEING_SHARE * len(peaks):
                return offset_ppm
        return None
