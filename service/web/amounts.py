"""A run's quantities for the pages. Only a worker process asks for them, and it keeps those of a few runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from pepstream.engine.quantities.amounts import ProteinAmount, Quantities
from pepstream.engine.results import Match
from pepstream.service.store.measuring import Measurement, final_quantities
from pepstream.service.store.reader import RunInfo, Store
from pepstream.service.store.replacing import last_waiting
from pepstream.service.web.caching import kept_for_runs


@kept_for_runs(2)
def quantities_of(store: Store, info: RunInfo) -> Quantities:
    """The final ones, or while the run is open, those under its live verdicts."""
    if info.closed:
        return final_quantities(store, info)
    growing = _growing(store.path.parent, info.name, info.id, repr(info.settings), info.fasta_digest)
    # What is measured is kept, so it must be neither ahead of this moment nor of scans whose matches are still to come.
    if info.stored < growing.stored or last_waiting(store, info.name):
        return Measurement(store, info).so_far(info)
    growing.stored = info.stored
    return growing.measurement.so_far(info)


def table_cells(amount: ProteinAmount) -> tuple[float | None, list[float] | None]:
    """The area and the reporters, to as many digits as a page needs."""
    return amount.area and _short(amount.area), list(map(_short, amount.reporters)) if amount.reporters else None


def scan_amounts(quantities: Quantities, seq: int, matches: Sequence[Match]) -> dict[str, Any]:
    """What was measured of a scan, and the peak of each of its matches whose precursor is accepted."""
    own, label = quantities.of_scan(seq), quantities.label
    precursors = (quantities.of_match(match) for match in matches)
    return {
        "purity": own.purity,
        "label": label and label.name,
        "channels": label and label.channels,
        "reporter_level": quantities.reporter_level,
        "reporters": own.reporters,
        "sps_explained": own.sps_explained,
        "peaks": [each and {"area": each.area, "apex_s": each.apex_s, "fwhm_s": each.fwhm_s} for each in precursors],
    }


@dataclass
class _Growing:
    measurement: Measurement
    stored: int = 0


@lru_cache(4)
def _growing(data_dir: Path, name: str, *identity: object) -> _Growing:
    store = Store(data_dir)
    return _Growing(Measurement(store, store.run(name)))


def _short(value: float) -> float:
    return float(f"{value:.5g}")
