"""Which peaks of a scan a peptide explains."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.masses import AMMONIA_DA, CO_DA, PROTON_DA, WATER_DA, mz_of
from pepstream.engine.chemistry.modifications import PHOSPHATE_DA, Modification
from pepstream.engine.chemistry.peptide import Peptide, fragment_charges
from pepstream.engine.scan import Scan
from pepstream.engine.spectra.matching import highest_peaks

_SAME_DA = 0.01


@dataclass(frozen=True)
class Ladder:
    """Ions 1 to n - 1 of one series and charge, and the peak that each falls on, or -1."""

    series: str
    charge: int
    mz: Doubles
    peaks: Ints


class Annotation:
    """A peptide's ions on a scan. `ions` names the series, as in "by"; each ion takes its highest peak.

    Phosphate and sugars have their usual neutral losses. `searched` are modifications that may declare their own.
    """

    def __init__(
        self,
        scan: Scan,
        peptide: Peptide,
        charge: int,
        ions: str,
        tolerance_mz: float,
        searched: Sequence[Modification] = (),
    ) -> None:
        self._searched = searched
        self._scan, self._peptide, self._charge = scan, peptide, charge
        self.tolerance_mz = tolerance_mz
        self.ladders = [
            Ladder(series, z, mz, highest_peaks(scan, mz, tolerance_mz))
            for series in sorted(ions)
            for z in fragment_charges(charge)
            for mz in [peptide.fragment_mz(series, z)]
        ]
        peaks = np.concatenate([ladder.peaks for ladder in self.ladders])
        self.matched, self.predicted = int((peaks >= 0).sum()), peaks.size

    def labels(self) -> list[dict[str, Any]]:
        """One for each explained peak. Backbone ions come first; losses and others get only the peaks left."""
        labels: dict[int, dict[str, Any]] = {}
        backbone = [
            {"series": ladder.series, "number": i + 1, "charge": ladder.charge, "mz": mz, "peak": peak}
            for ladder in sorted(self.ladders, key=lambda ladder: ladder.charge)
            for i, (mz, peak) in enumerate(zip(ladder.mz.tolist(), ladder.peaks.tolist(), strict=True))
        ]
        others = [*self._losses(backbone), *self._other_ions()]
        peaks = highest_peaks(self._scan, np.array([ion["mz"] for ion in others]), self.tolerance_mz).tolist()
        for ion in [*backbone, *({**ion, "peak": peak} for ion, peak in zip(others, peaks, strict=True))]:
            if ion["peak"] >= 0:
                labels.setdefault(ion["peak"], ion)
        return list(labels.values())

    def _losses(self, backbone: list[dict[str, Any]]) -> list[dict[str, Any]]:
        sequence, own = self._peptide.sequence, self._own_losses()
        losses = []
        for ion in backbone:
            if ion["series"] in "by":
                part = slice(ion["number"]) if ion["series"] == "b" else slice(-ion["number"], None)
                seen, residues = ion["peak"] >= 0, set(sequence[part])
                for loss, mass_da, possible in (
                    *((*loss, True) for loss in dict.fromkeys(filter(None, own[part]))),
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
        losses = [(None, 0.0), ("H2O", WATER_DA), *dict.fromkeys(filter(None, self._own_losses()))]
        ions: list[dict[str, Any]] = [
            {"series": "M", "charge": charge, "loss": loss, "mz": mz_of(peptide.mass_da - mass_da, charge)}
            for loss, mass_da in losses
        ]
        for letter, mass_da in zip(peptide.sequence, peptide.residue_masses_da.tolist(), strict=True):
            if letter in "FHILMPWY":
                ions.append({"series": f"i{letter}", "charge": 1, "mz": mass_da - CO_DA + PROTON_DA})
        return [{**ion, "minor": True} for ion in ions]

    def _own_losses(self) -> list[tuple[str, float] | None]:
        """The name and the mass of the neutral loss of each residue's modification."""
        return list(map(self._own_loss, self._peptide.sequence, self._peptide.shifts_da))

    def _own_loss(self, letter: str, shift_da: float) -> tuple[str, float] | None:
        known = (each for each in self._searched if each.fits(letter) and abs(each.own_da - shift_da) < _SAME_DA)
        modification = next(known, Modification(shift_da, letter))
        if not shift_da or not (loss_da := modification.loss_at(letter)):
            return None
        if abs(loss_da - PHOSPHATE_DA - WATER_DA) < _SAME_DA:
            return "H3PO4", loss_da
        return modification.name.lstrip("+") if abs(loss_da - shift_da) < _SAME_DA else f"{loss_da:.0f}", loss_da
