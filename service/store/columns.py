"""Named columns as one binary value, of which each can be read alone.

It is a msgpack map from a column's name to its type, the type that it is stored in, its shape and its deflated values.
Numbers are little-endian, in the narrowest type that holds them exactly. Objects are a msgpack list.
"""

import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import msgpack
import numpy as np

from pepstream.engine.confidence.columns import Column, Columns, objects
from pepstream.service.store.database import StoreError

_NARROW = tuple(map(np.dtype, ("i1", "<i2", "<i4", "<f4")))
_REPEATED = "repeated"  # objects that are stored once each, and then by number
_DAMAGED = "a run's stored matches are damaged ({}): restore a backup"

Packed = Callable[[], bytes]


def packed_columns(columns: Columns, repeated: tuple[str, ...] = ()) -> bytes:
    """`repeated` names the columns of objects that have few distinct values."""
    return _pack({name: _packed(column, name in repeated) for name, column in columns.items()})


class ColumnReader:
    """Opens the columns of many runs, and holds only those of the run that was read last."""

    def __init__(self) -> None:
        self.entries = lru_cache(1)(_entries)
        self.shared: dict[object, object] = {}  # one copy of each repeated object

    def open(self, packed: Packed) -> Columns:
        return _PackedColumns(self, packed)


class _PackedColumns(Mapping[str, Column]):
    def __init__(self, reader: ColumnReader, packed: Packed) -> None:
        self._reader, self._packed = reader, packed

    def __getitem__(self, name: str) -> Column:
        kind, stored_kind, shape, deflated = self._reader.entries(self._packed)[name]
        try:
            content = zlib.decompress(deflated)
        except zlib.error as error:
            raise StoreError(_DAMAGED.format(error)) from None
        if stored_kind == _REPEATED:
            distinct, numbers = _unpack(content)
            return objects(map(self._reader.shared.setdefault, distinct, distinct)).take(np.frombuffer(numbers, "<i4"))
        if kind == "|O":
            return objects(_unpack(content))
        return np.frombuffer(content, stored_kind).astype(kind, copy=False).reshape(shape)

    def __contains__(self, name: object) -> bool:
        return name in self._reader.entries(self._packed)

    def __iter__(self) -> Iterator[str]:
        return iter(self._reader.entries(self._packed))

    def __len__(self) -> int:
        return len(self._reader.entries(self._packed))


def _entries(packed: Packed) -> dict[str, tuple[str, str, tuple[int, ...], bytes]]:
    content = packed()
    try:
        return dict(_unpack(content))
    except (ValueError, TypeError) as error:
        raise StoreError(_DAMAGED.format(error)) from None


def _packed(column: Column, repeated: bool) -> tuple[str, str, tuple[int, ...], bytes]:
    if repeated:
        distinct: dict[object, int] = {}
        numbers = np.array([distinct.setdefault(value, len(distinct)) for value in column.tolist()], "<i4")
        stored_kind, content = _REPEATED, _pack((list(distinct), numbers.tobytes()))
    elif column.dtype == object:
        stored_kind, content = column.dtype.str, _pack(column.tolist())
    else:
        narrow = _narrowed(np.ascontiguousarray(column))
        stored_kind, content = narrow.dtype.str, narrow.tobytes()
    shrinks = column.dtype == object or column.ndim > 1  # the others get only the checksum, which is quick to read
    return column.dtype.str, stored_kind, column.shape, zlib.compress(content, int(shrinks))


def _narrowed(column: Column) -> Column:
    with np.errstate(all="ignore"):
        for kind in _NARROW:
            if kind.itemsize < column.itemsize:
                narrow = column.astype(kind)
                if narrow.astype(column.dtype).tobytes() == column.tobytes():
                    return narrow
    return column


def _pack(value: object) -> bytes:
    return msgpack.packb(value, default=np.generic.item, unicode_errors="surrogatepass")


def _unpack(content: bytes) -> Any:
    return msgpack.unpackb(content, use_list=False, unicode_errors="surrogatepass")
