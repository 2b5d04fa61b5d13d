"""Named columns as one binary value, of which each can be read alone.

It begins with the length of its index, in four bytes. The index is a msgpack map from a column's name to its type, the
type that it is stored in, its shape, its place after the index, and its CRC-32. Numbers are little-endian, in the
narrowest type that holds them exactly. Objects are a msgpack list. Those, and columns of rows, are deflated.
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
_Index = dict[str, tuple[str, str, tuple[int, ...], int, int, int]]


def packed_columns(columns: Columns, repeated: tuple[str, ...] = ()) -> bytes:
    """`repeated` names the columns of objects that have few distinct values."""
    index, contents, start = {}, [], 0
    for name, column in columns.items():
        stored_kind, content = _stored(column, name in repeated)
        contents.append(content := zlib.compress(content, 1) if _deflated(column.dtype.str, column.shape) else content)
        index[name] = column.dtype.str, stored_kind, column.shape, start, start + len(content), zlib.crc32(content)
        start += len(content)
    head = _pack(index)
    return b"".join([len(head).to_bytes(4, "little"), head, *contents])


def distinct(columns: Columns, name: str) -> tuple[Column, Column]:
    """A column of objects as values that need to be looked at once each, and each row's place among them."""
    if isinstance(columns, _PackedColumns) and columns.is_repeated(name):
        return columns.distinct(name)
    return (column := columns[name]), np.arange(len(column))


class ColumnReader:
    """Opens the columns of many runs, and holds only those of the run that was read last."""

    def __init__(self) -> None:
        self.opened = lru_cache(1)(_opened)
        self.shared: dict[object, object] = {}  # one copy of each repeated object

    def open(self, packed: Packed) -> Columns:
        return _PackedColumns(self, packed)


class _PackedColumns(Mapping[str, Column]):
    def __init__(self, reader: ColumnReader, packed: Packed) -> None:
        self._reader, self._packed = reader, packed

    def __getitem__(self, name: str) -> Column:
        kind, stored_kind, shape, *_ = self._index[name]
        if stored_kind == _REPEATED:
            values, places = self.distinct(name)
            return values.take(places)
        if kind == "|O":
            return objects(_unpack(self._content(name)))
        return np.frombuffer(self._content(name), stored_kind).astype(kind).reshape(shape)

    def __contains__(self, name: object) -> bool:
        return name in self._index

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)

    def is_repeated(self, name: str) -> bool:
        return self._index[name][1] == _REPEATED

    def distinct(self, name: str) -> tuple[Column, Column]:
        values, places = _unpack(self._content(name))
        return objects(map(self._reader.shared.setdefault, values, values)), np.frombuffer(places, "<i4")

    @property
    def _index(self) -> _Index:
        return self._reader.opened(self._packed)[0]

    def _content(self, name: str) -> bytes | memoryview:
        index, contents = self._reader.opened(self._packed)
        kind, _, shape, start, end, checksum = index[name]
        if zlib.crc32(contents[start:end]) != checksum:
            raise StoreError(_DAMAGED.format(f"in the column {name}"))
        return zlib.decompress(contents[start:end]) if _deflated(kind, shape) else contents[start:end]


def _opened(packed: Packed) -> tuple[_Index, memoryview]:
    whole = memoryview(packed())
    end = 4 + int.from_bytes(whole[:4], "little")
    try:
        return dict(_unpack(whole[4:end])), whole[end:]
    except (ValueError, TypeError) as error:
        raise StoreError(_DAMAGED.format(error)) from None


def _deflated(kind: str, shape: tuple[int, ...]) -> bool:
    """Scores would hardly shrink, and a project reads them several times."""
    return kind == "|O" or len(shape) > 1


def _stored(column: Column, repeated: bool) -> tuple[str, bytes]:
    if repeated:
        values: dict[object, int] = {}
        places = np.array([values.setdefault(value, len(values)) for value in column.tolist()], "<i4")
        return _REPEATED, _pack((list(values), places.tobytes()))
    if column.dtype == object:
        return column.dtype.str, _pack(column.tolist())
    narrow = _narrowed(np.ascontiguousarray(column))
    return narrow.dtype.str, narrow.tobytes()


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


def _unpack(content: bytes | memoryview) -> Any:
    return msgpack.unpackb(content, use_list=False, unicode_errors="surrogatepass")
