"""Where the bulk of a scan lies: its details and its peaks.

A run's latest scans have plain rows in `details` and `peaks`, as all scans of format 1 do. Once the run has gone past
a block of 64 seqs, those move into one compressed row of `blocks`, which also leaves no half-empty pages.
"""

import sqlite3
import zlib
from dataclasses import dataclass, field

import msgpack

from pepstream.service.store.compression import Peaks, compress_peaks, expand_peaks
from pepstream.service.store.rows import FURTHER_COLUMNS, further_rows

BLOCK_SCANS = 64
_LARGEST_BLOCK_BYTES = 256 << 20  # SQLite takes no value above 1 GB
_ADD_FURTHER = f"REPLACE INTO coisolated (run, {FURTHER_COLUMNS}) VALUES (?, ?{', ?' * FURTHER_COLUMNS.count(',')})"


@dataclass
class Bulk:
    """The details and the peaks of some scans, by seq."""

    details: dict[int, bytes] = field(default_factory=dict)
    peaks: dict[int, Peaks] = field(default_factory=dict)


def block_of(seq: int) -> int:
    return (seq - 1) // BLOCK_SCANS


def read(db: sqlite3.Connection, run: int, first: int, last: int, *, peaks: bool) -> Bulk:
    """At least the scans with seqs from `first` to `last`."""
    bulk, span = Bulk(), "WHERE run = ? AND {} BETWEEN ? AND ?"
    packed = f"SELECT details, {'peaks' if peaks else 'NULL'} FROM blocks {span.format('number')}"
    for details, packed_peaks in db.execute(packed, (run, block_of(first), block_of(last))):
        bulk.details.update(msgpack.unpackb(zlib.decompress(details), strict_map_key=False))
        if packed_peaks:
            bulk.peaks.update(expand_peaks(packed_peaks))
    bulk.details.update(db.execute(f"SELECT seq, details FROM details {span.format('seq')}", (run, first, last)))
    if peaks:
        plain = db.execute(f"SELECT seq, mz, intensity FROM peaks {span.format('seq')}", (run, first, last))
        bulk.peaks.update((seq, (mz, intensity)) for seq, mz, intensity in plain)
    return bulk


def add(db: sqlite3.Connection, run: int, new: Bulk, highest: int | None) -> None:
    """Store scans that are not stored yet. `highest` is the run's highest seq before them."""
    by_block: dict[int, Bulk] = {} if highest is None else {block_of(highest): Bulk()}
    for seq, details in new.details.items():
        if (own := by_block.get(block_of(seq))) is None:
            own = by_block[block_of(seq)] = Bulk()
        own.details[seq], own.peaks[seq] = details, new.peaks[seq]
    latest = by_block.pop(max(by_block))
    for number, own in sorted(by_block.items()):
        pack(db, run, number, own)
    _add_plain(db, run, latest)


def pack(db: sqlite3.Connection, run: int, number: int, new: Bulk) -> None:
    """Put all that is stored of a block, and `new`, into its one row."""
    first, last = number * BLOCK_SCANS + 1, (number + 1) * BLOCK_SCANS
    stored = read(db, run, first, last, peaks=True)
    details, peaks = stored.details | new.details, stored.peaks | new.peaks
    if sum(len(mz) + len(intensity) for mz, intensity in peaks.values()) > _LARGEST_BLOCK_BYTES:
        return _add_plain(db, run, new)
    for table in ("details", "peaks"):
        db.execute(f"DELETE FROM {table} WHERE run = ? AND seq BETWEEN ? AND ?", (run, first, last))
    further = [(run, *row) for seq, packed in details.items() for row in further_rows(seq, packed)]
    db.executemany(_ADD_FURTHER, further)
    row = run, number, zlib.compress(msgpack.packb(details), 1), compress_peaks(peaks) if peaks else None
    db.execute("REPLACE INTO blocks (run, number, details, peaks) VALUES (?, ?, ?, ?)", row)


def _add_plain(db: sqlite3.Connection, run: int, new: Bulk) -> None:
    details = [(run, *each) for each in new.details.items()]
    db.executemany("INSERT INTO details (run, seq, details) VALUES (?, ?, ?)", details)
    peaks = [(run, seq, *each) for seq, each in new.peaks.items()]
    db.executemany("INSERT INTO peaks (run, seq, mz, intensity) VALUES (?, ?, ?, ?)", peaks)
