"""A run's quantities as the store keeps them: two attachments of its final pass, of msgpack.

One has them under the run's own verdicts, for its pages. The other has all that was measured, for projects.
"""

import zlib
from dataclasses import fields
from operator import attrgetter
from typing import Any

import msgpack
import numpy as np

from pepstream.engine.ms1.records import Rows
from pepstream.engine.quantities.amounts import PrecursorAmount, Quantities, ScanAmounts, scan_amounts_type
from pepstream.engine.quantities.labels import LABELS, Label
from pepstream.engine.quantities.measurements import FEATURE, MATCH_PEAK, Measurements

QUANTITIES, MEASUREMENTS = "quantities", "measurements"  # the attachments' kinds

_PRECURSOR_COLUMNS = [each.name for each in fields(PrecursorAmount)]


def packed(quantities: Quantities) -> bytes:
    """Deflated, with a list of values for each precursor."""
    precursors = list(map(attrgetter(*_PRECURSOR_COLUMNS), quantities.precursors))
    return zlib.compress(_pack(quantities, precursors=precursors), 1)


def unpacked(content: bytes) -> Quantities:
    values = _unpack(zlib.decompress(content))
    precursors = [PrecursorAmount(*row[: len(_PRECURSOR_COLUMNS)]) for row in values["precursors"]]
    return Quantities(*_scan_amounts(values), precursors)


def packed_measurements(measured: Measurements) -> bytes:
    """`peaks` and `features` are rows of MATCH_PEAK and FEATURE. They would hardly shrink: deflate only checks them."""
    rows = {"peaks": measured.peaks.tobytes(), "features": measured.features.tobytes()}
    return zlib.compress(_pack(measured, **rows, has_ms1=measured.has_ms1), 0)


def unpacked_measurements(content: bytes) -> Measurements:
    values = _unpack(zlib.decompress(content))
    peaks, features = np.frombuffer(values["peaks"], MATCH_PEAK), np.frombuffer(values["features"], FEATURE)
    return Measurements(*_scan_amounts(values), peaks, features, values["has_ms1"])


def _pack(amounts: ScanAmounts, **more: object) -> bytes:
    """`scans` has little-endian rows of seq (int64), purity, share of the notches, and reporters (float32 each)."""
    values = {
        "label": amounts.label and amounts.label.name,
        "reporter_level": amounts.reporter_level,
        "notes": amounts.notes,
        "scans": amounts.scans.tobytes(),
    }
    return msgpack.packb(values | more, unicode_errors="surrogateescape")


def _unpack(content: bytes) -> Any:
    return msgpack.unpackb(content, use_list=False, unicode_errors="surrogateescape")


def _scan_amounts(values: Any) -> tuple[Label | None, int, list[str], Rows]:
    label = values["label"] and {each.name: each for each in LABELS}[values["label"]]
    scans = np.frombuffer(values["scans"], scan_amounts_type(label))
    return label, values["reporter_level"], list(values["notes"]), scans
