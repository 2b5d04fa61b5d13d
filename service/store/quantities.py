"""A run's quantities as the store keeps them: one attachment of its final pass, of deflated msgpack."""

import zlib
from dataclasses import fields
from operator import attrgetter

import msgpack
import numpy as np

from pepstream.engine.quantities.amounts import PrecursorAmount, Quantities, scan_amounts_type
from pepstream.engine.quantities.labels import LABELS

QUANTITIES = "quantities"  # the attachment's kind

_PRECURSOR_COLUMNS = [each.name for each in fields(PrecursorAmount)]


def packed(quantities: Quantities) -> bytes:
    """`scans` has little-endian rows of seq (int64), purity, share of the notches, and reporters (float32 each)."""
    values = {
        "label": quantities.label and quantities.label.name,
        "reporter_level": quantities.reporter_level,
        "notes": quantities.notes,
        "precursors": list(map(attrgetter(*_PRECURSOR_COLUMNS), quantities.precursors)),
        "scans": quantities.scans.tobytes(),
    }
    return zlib.compress(msgpack.packb(values, unicode_errors="surrogateescape"), 1)


def unpacked(content: bytes) -> Quantities:
    values = msgpack.unpackb(zlib.decompress(content), use_list=False, unicode_errors="surrogateescape")
    label = values["label"] and {each.name: each for each in LABELS}[values["label"]]
    precursors = [PrecursorAmount(*row[: len(_PRECURSOR_COLUMNS)]) for row in values["precursors"]]
    scans = np.frombuffer(values["scans"], scan_amounts_type(label))
    return Quantities(label, values["reporter_level"], precursors, list(values["notes"]), scans)
