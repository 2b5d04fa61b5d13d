"""The quantities under the names that every format gives them."""

from collections.abc import Iterator
from typing import NamedTuple

from pepstream.engine.quantities.amounts import known
from pepstream.service.exports.identifications import FinalResults, Hit, ScanMatch


class AmountColumn(NamedTuple):
    """The amount of every protein group in one run, or in one of its channels."""

    run: str
    channel: str | None
    values: list[float | None]  # in the order of the groups

    @property
    def name(self) -> str:
        return self.run if self.channel is None else f"{self.run}:{self.channel}"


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
    if hit.verdict.accepted and (area := found.area_of(psm.run, hit.match)) is not None:
        amounts["precursor_area"] = area
    return amounts


def protein_amounts(found: FinalResults) -> Iterator[AmountColumn]:
    """Those of `found.amounts`, with None for what is missing."""
    for column, values in zip(found.amounts.columns, found.amounts.proteins.T, strict=True):
        yield AmountColumn(column.runs[0], column.channel, list(map(known, values.tolist())))
