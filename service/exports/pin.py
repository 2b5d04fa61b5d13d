"""Percolator's input, which mokapot reads too: every match with the features that pepstream rescores by."""

from collections.abc import Iterator
from typing import TextIO

import numpy as np

from pepstream.engine.chemistry.masses import mass_of
from pepstream.engine.confidence.columns import side_by_side
from pepstream.engine.confidence.matrix import COLUMN, FIRST
from pepstream.service.exports.identifications import FinalResults, Hit, ScanMatch
from pepstream.service.exports.output import text_cell
from pepstream.service.exports.subject import Subject

_FEATURES = [name for name in COLUMN if name not in ("decoy", "time", "charge")]


def write(subject: Subject, file: TextIO) -> None:
    found, references = subject.found, subject.references
    charges = sorted({int(charge) for columns in found.matches.values() for charge in np.unique(columns["charge"])})
    chimeric = any(each.further.any() for each in found.judgement.verdicts.values())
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
    for run, columns in found.matches.items():
        features = side_by_side(columns, _FEATURES)
        features[:, _FEATURES.index("ion_kind")] = FIRST  # its values are classes, which no linear model can weigh
        rows = ((psm, hit) for psm, hits in found.hits(run) for hit in hits)
        yield from zip(rows, (row.tolist() for row in features), strict=True)


def _peptide(proforma: str) -> str:
    """Percolator marks a modified terminus with n or c, where ProForma has a hyphen."""
    text = proforma.replace("]-[", "]c[").replace("-[", "c[").replace("]-", "]").replace("[+", "[")
    return f"n{text}" if text.startswith("[") else text
