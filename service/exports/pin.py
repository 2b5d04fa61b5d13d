"""Percolator's input, which mokapot reads too: every scan's best match with the features that pepstream rescores by."""

from collections.abc import Iterator
from itertools import islice
from typing import TextIO

from pepstream.engine.chemistry.masses import mass_of
from pepstream.engine.confidence.matrix import COLUMN, FeatureMatrix
from pepstream.service.exports.identifications import FinalResults, ScanMatch
from pepstream.service.exports.output import text_cell
from pepstream.service.exports.stored import StoredRun

_FEATURES = [name for name in COLUMN if name not in ("decoy", "time", "charge")]
_ROWS_A_MATRIX = 2000


def write(run: StoredRun, file: TextIO) -> None:
    found = run.found
    charges = run.charges()
    header = ["SpecId", "Label", "ScanNr", "ExpMass", "CalcMass", *_FEATURES, "abs_ppm"]
    file.write("\t".join([*header, *(f"charge{charge}" for charge in charges), "Peptide", "Proteins"]) + "\n")
    for psm, features in _with_features(found):
        match = psm.match
        _, _, before, after = found.place(match.peptide, match.proteins[0]) or (0, 0, "-", "-")
        cells = [
            *(text_cell(f"{psm.run}_{psm.seq}"), -1 if match.decoy else 1, psm.scan),
            *(f"{mass_da:.6f}" for mass_da in (mass_of(psm.precursor_mz, match.charge), match.mass_da)),
            *(f"{value:.6g}" for value in [*features, abs(match.ppm)]),
            *(int(match.charge == charge) for charge in charges),
            f"{before}.{_peptide(match.proforma)}.{after}",
            *map(text_cell, match.proteins),
        ]
        file.write("\t".join(map(str, cells)) + "\n")


def _with_features(found: FinalResults) -> Iterator[tuple[ScanMatch, list[float]]]:
    psms = (psm for psm, _ in found.judged())
    while some := list(islice(psms, _ROWS_A_MATRIX)):
        matrix = FeatureMatrix.of([psm.match for psm in some], [psm.seq for psm in some])
        yield from zip(some, matrix.rows[:, [COLUMN[name] for name in _FEATURES]].tolist(), strict=True)


def _peptide(proforma: str) -> str:
    """Percolator marks a modified terminus with n or c, where ProForma has a hyphen."""
    text = proforma.replace("]-[", "]c[").replace("-[", "c[").replace("]-", "]").replace("[+", "[")
    return f"n{text}" if text.startswith("[") else text
