"""Which peaks of a scan a peptide explains."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.masses import AMMONIA_DA, CO_DA, PROTON_DA, WATER_DA, formula_mass_da, mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.scan import Scan
from pepstream.engine.search.binning import HIGHEST_FRAGMENT_CHARGE, Scoring

_PHOSPHO_DA = formula_mass_da("HO3P")
_SP_PEAKS = 200


@dataclass(frozen=True)
class Ladder:
    """Ions 1 to n - 1 of one series and charge, and the peak that each falls on, or -1."""

    series: str
    charge: int
    mz: Doubles
    peaks: Ints


class Annotation:
    """An ion takes the highest peak within the scoring's tolerance."""

    def __init__(self, scan: Scan, peptide: Peptide, charge: int, scoring: Scoring) -> None:
        self._scan, self._peptide, self._charge = scan, peptide, charge
        self.tolerance_mz = scoring.tolerance_mz
        self.ladders = [
            Ladder(series, z, mz, self._peaks_at(mz))
            for series in sorted(scoring.ions)
            for z in range(1, min(max(charge - 1, 1), HIGHEST_FRAGMENT_CHARGE) + 1)
            for mz in [peptide.fragment_mz(series, z)]
        ]
        peaks = np.concatenate([ladder.peaks for ladder in self.ladders])
        self.matched, self.predicted = int((peaks >= 0).sum()), peaks.size

    @property
    def sp(self) -> float:
        """SEQUEST's preliminary score on the 200 highest peaks, without its term for immonium ions."""
        if not self.matched:
            return 0.0
        intensity = self._scan.intensity
        heights = np.append(100 * intensity / intensity.max(), 0)  # so that peak -1 has no height
        heights[np.argsort(heights)[:-_SP_PEAKS]] = 0
        found = np.array([heights[ladder.peaks] for ladder in self.ladders])
        consecutive = np.count_nonzero(found[:, 1:] * found[:, :-1])
        return float(found.sum() * np.count_nonzero(found) * (1 + 0.075 * consecutive) / self.predicted)

    def labels(self) -> list[dict[str, Any]]:
        """One for each explained peak. Backbone ions come first; losses and others get only the peaks left."""
        labels: dict[int, dict[str, Any]] = {}
        backbone = [
            {"series": ladder.series, "number": i + 1, "charge": ladder.charge, "mz": mz, "peak": peak}
            for ladder in sorted(self.ladders, key=lambda ladder: ladder.charge)
            for i, (mz, peak) in enumerate(zip(ladder.mz.tolist(), ladder.peaks.tolist(), strict=True))
        ]
        others = [*self._losses(backbone), *self._other_ions()]
        peaks = self._peaks_at(np.array([ion["mz"] for ion in others])).tolist()
        for ion in [*backbone, *({**ion, "peak": peak} for ion, peak in zip(others, peaks, strict=True))]:
            if ion["peak"] >= 0:
                labels.setdefault(ion["peak"], ion)
        return list(labels.values())

    def _losses(self, backbone: list[dict[str, Any]]) -> list[dict[str, Any]]:
        sequence, phospho = self._peptide.sequence, self._phosphorylated()
        losses = []
        for ion in backbone:
            if ion["series"] in "by":
                part = slice(ion["number"]) if ion["series"] == "b" else slice(-ion["number"], None)
                seen, residues = ion["peak"] >= 0, set(sequence[part])
                for loss, mass_da, possible in (
                    ("H3PO4", _PHOSPHO_DA + WATER_DA, any(phospho[part])),
                    ("H2O", WATER_DA, seen and residues & set("STED")),
                    ("NH3", AMMONIA_DA, seen and residues & set("RKNQ")),
                    ("CO", CO_DA, seen and ion["series"] == "b" and ion["charge"] == 1),
                ):
                    if possible:
                        name = {"series": "a"} if loss == "CO" else {"loss": loss}
                        losses.append({**ion, **name, "minor": True, "mz": ion["mz"] - mass_da / ion["charge"]})
        return losses

    def _other_ions(self) -> list[dict[str, Any]]:
        """The precursor, and the immonium ions that are commonly seen."""
        peptide, charge = self._peptide, self._charge
        losses = {None: 0.0, "H2O": WATER_DA} | (
            {"H3PO4": _PHOSPHO_DA + WATER_DA} if any(self._phosphorylated()) else {}
        )
        ions: list[dict[str, Any]] = [
            {"series": "M", "charge": charge, "loss": loss, "mz": mz_of(peptide.mass_da - mass_da, charge)}
            for loss, mass_da in losses.items()
        ]
        for letter, mass_da in zip(peptide.sequence, peptide.residue_masses_da.tolist(), strict=True):
            if letter in "FHILMPWY":
                ions.append({"series": f"i{letter}", "charge": 1, "mz": mass_da - CO_DA + PROTON_DA})
        return [{**ion, "minor": True} for ion in ions]

    def _phosphorylated(self) -> list[bool]:
        residues = zip(self._peptide.sequence, self._peptide.shifts_da, strict=True)
        return [letter in "ST" and abs(shift - _PHOSPHO_DA) < 0.01 for letter, shift in residues]

    def _peaks_at(self, mz: Doubles) -> Ints:
        scan = self._scan
        starts = np.searchsorted(scan.mz, mz - self.tolerance_mz)
        ends = np.searchsorted(scan.mz, mz + self.tolerance_mz, "right")
        peaks = np.full(mz.size, -1)
        for i in np.flatnonzero(ends > starts):
            highest = starts[i] + scan.intensity[starts[i] : ends[i]].argmax()
            peaks[i] = highest if scan.intensity[highest] > 0 else -1
        return peaks
