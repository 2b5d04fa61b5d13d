"""The quantities under the names that every format gives them."""

import math

from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.service.exports.identifications import FinalResults, Hit, ScanMatch


def reporter_names(found: FinalResults) -> list[str]:
    """Those of every label that some run has."""
    labels = filter(None, (each.label for each in found.quantities.values()))
    return list(dict.fromkeys(name for label in labels for name in label.columns))


def scan_amount_names(found: FinalResults) -> list[str]:
    """All that `scan_amounts` may give."""
    has_ms3 = any(each.reporter_level == 3 for each in found.quantities.values())
    return ["purity", *reporter_names(found), *["sps_explained"] * has_ms3]


def scan_amounts(found: FinalResults, psm: ScanMatch) -> dict[str, float]:
    """What was measured of a match's scan."""
    if (quantities := found.quantities.get(psm.run)) is None:
        return {}
    scan, label = quantities.of_scan(psm.seq), quantities.label
    amounts = {} if scan.purity is None else {"purity": round(scan.purity, 4)}
    if label and scan.reporters:
        amounts.update(zip(label.columns, scan.reporters, strict=True))
    if scan.sps_explained is not None:
        amounts["sps_explained"] = round(scan.sps_explained, 4)
    return amounts


def hit_amounts(found: FinalResults, psm: ScanMatch, hit: Hit) -> dict[str, float]:
    """The scan's at its first match only, so that no reader adds them up twice, and an accepted precursor's area."""
    amounts = scan_amounts(found, psm) if hit.rank == 1 else {}
    if hit.verdict.accepted and (run := found.amounts.runs.get(psm.run)):
        row = run.row_of(found.amounts.precursors.number(hit.match.proforma, hit.match.charge))
        if row is not None and row["area"] > 0 and math.isnan(row["transfer_q"]):
            amounts["precursor_area"] = float(row["area"])
    return amounts


def accepted_holders(found: FinalResults) -> dict[str, list[int]]:
    """For each peptide of an accepted protein group, with L for I, the places of all such groups that hold it."""
    holders: dict[str, list[int]] = {}
    for place, group in enumerate(found.groups()):
        for peptide in group.peptides if group.accepted else ():
            holders.setdefault(fold_isoleucine(peptide), []).append(place)
    return holders
