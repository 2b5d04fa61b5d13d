"""A run's quantities for the pages. Only a worker process asks for them, and it keeps those of a few runs."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from pepstream.engine.quantities.amounts import ProteinAmount, Quantities
from pepstream.engine.results import Match
from pepstream.service.store.measuring import Measurement, final_quantities
from pepstream.service.store.reader import RunInfo, Store


def quantities_of(store: Store, info: RunInfo) -> Quantities:
    """The final ones, or while the run is open, those under its live verdicts."""
    return _quantities(store.path.parent, info.name, info.opened_at, info.closed_at, info.scans)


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


@lru_cache(2)
def _quantities(data_dir: Path, name: str, *state: object) -> Quantities:
    """`state` changes when the run does."""
    store = Store(data_dir)
    info = store.run(name)
    return final_quantities(store, info) if info.closed else _measurement(data_dir, name, info.opened_at).so_far(info)


@lru_cache(4)
def _measurement(data_dir: Path, name: str, opened_at: float) -> Measurement:
    store = Store(data_dir)
    return Measurement(store, store.run(name))


def _short(value: float) -> float:
    return float(f"{value:.5g}")
