"""Percolator's input, which mokapot reads too: every match with the features that pepstream rescores by."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import TextIO

from pepstream.engine.chemistry.masses import mass_of
from pepstream.engine.confidence.matrix import COLUMN, FeatureMatrix
from pepstream.engine.results import FEATURE_NAMES
from pepstream.service.exports.identifications import FinalResults, Hit, ScanMatch
from pepstream.service.exports.output import text_cell
from pepstream.service.exports.subject import Subject

_FEATURES = [name for name in COLUMN if name not in ("decoy", "time", "charge")]
_ROWS_A_MATRIX = 2000


def write(subject: Subject, file: TextIO) -> None:
    found, references = subject.found, subject.references
    kinds = {(hit.match.charge, hit.rank > 1) for _, hits in found.hits() for hit in hits}
    charges, chimeric = sorted({charge for charge, _ in kinds}), any(further for _, further in kinds)
    several = len(references) > 1  # older Percolators do not know the column of files
    header = [
        *("SpecId", "Label", "ScanNr", "ExpMass", "CalcMass", *["FileName"] * several, *_FEATURES, "abs_ppm"),
        *(f"charge{charge}" for charge in charges),
        *(*["coisolated", "unmeasured"] * chimeric, "Peptide", "Proteins"),
    ]
    file.write("\t".join(header) + "\n")
    for (psm, hit), features in _with_features(found):
        match, spectra = hit.match, references.of(psm)
        _, _, before, after = found.place(match.peptide, match.proteins[0]) or (0, 0, "-", "-")
        # Rows of one scan and mass compete, which a scan's peptides must not.
        observed_da = mass_of(hit.precursor_mz, match.charge) if hit.measured else match.mass_da
        cells = [
            text_cell(f"{psm.run}_{psm.seq}{f'_{hit.rank}' * (hit.rank > 1)}"),
            *(-1 if match.decoy else 1, spectra.scan_of(psm), f"{observed_da:.6f}", f"{match.mass_da:.6f}"),
            *[text_cell(spectra.path or spectra.name)] * several,
            *(f"{value:.6g}" for value in [*features, abs(match.ppm)]),
            *(int(match.charge == charge) for charge in charges),
            *[int(hit.rank > 1), int(not hit.measured)] * chimeric,
            f"{before}.{_peptide(match.proforma)}.{after}",
            *map(text_cell, match.proteins),
        ]
        file.write("\t".join(map(str, cells)) + "\n")


def _with_features(found: FinalResults) -> Iterator[tuple[tuple[ScanMatch, Hit], list[float]]]:
    rows = ((psm, hit) for psm, hits in found.hits() for hit in hits)
    while some := list(islice(rows, _ROWS_A_MATRIX)):
        matches = [replace(hit.match, features=hit.match.features[: len(FEATURE_NAMES)]) for _, hit in some]
        matrix = FeatureMatrix.of(matches, [psm.seq for psm, _ in some])
        yield from zip(some, matrix.rows[:, [COLUMN[name] for name in _FEATURES]].tolist(), strict=True)


def _peptide(proforma: str) -> str:
    """Percolator marks a modified terminus with n or c, where ProForma has a hyphen."""
    text = proforma.replace("]-[", "]c[").replace("-[", "c[").replace("]-", "]").replace("[+", "[")
    return f"n{text}" if text.startswith("[") else text
