"""Percolator's input, which mokapot reads too: every scan's best match with the features that pepstream rescores by."""

from typing import TextIO

from pepstream.engine.chemistry.masses import mass_of
from pepstream.engine.confidence.matrix import COLUMN, FeatureMatrix
from pepstream.service.exports.identifications import StoredRun
from pepstream.service.exports.output import text_cell

_FEATURES = [name for name in COLUMN if name not in ("decoy", "time", "charge")]


def write(run: StoredRun, file: TextIO) -> None:
    found = run.found
    charges = sorted({psm.match.charge for psm in found.psms})
    header = ["SpecId", "Label", "ScanNr", "ExpMass", "CalcMass", *_FEATURES, "abs_ppm"]
    file.write("\t".join([*header, *(f"charge{charge}" for charge in charges), "Peptide", "Proteins"]) + "\n")
    evidence = FeatureMatrix.of([psm.match for psm in found.psms], [psm.seq for psm in found.psms])
    for psm, features in zip(found.psms, evidence.rows[:, [COLUMN[name] for name in _FEATURES]], strict=True):
        match = psm.match
        _, _, before, after = found.place(match.peptide, match.proteins[0]) or (0, 0, "-", "-")
        cells = [
            *(text_cell(f"{psm.run}_{psm.seq}"), -1 if match.decoy else 1, psm.scan),
            *(f"{mass_da:.6f}" for mass_da in (mass_of(psm.precursor_mz, match.charge), match.mass_da)),
            *(f"{value:.6g}" for value in [*features.tolist(), abs(match.ppm)]),
            *(int(match.charge == charge) for charge in charges),
            f"{before}.{_peptide(match.proforma)}.{after}",
            *map(text_cell, match.proteins),
        ]
        file.write("\t".join(map(str, cells)) + "\n")


def _peptide(proforma: str) -> str:
    """Percolator marks a modified terminus with n or c, where ProForma has a hyphen."""
    text = proforma.replace("]-[", "]c[").replace("-[", "c[").replace("]-", "]").replace("[+", "[")
    return f"n{text}" if text.startswith("[") else text
