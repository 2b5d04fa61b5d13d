"""Pickling the engine's values several times quicker than by default, for the store's process and for checkpoints."""

import copyreg
import dataclasses
import io
import pickle
from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from pepstream.engine.results import Decision, Match, Result, Verdict
from pepstream.engine.scan import Precursor, Scan

Reducers = Mapping[type, Callable[[Any], Any]]  # as pickle's `dispatch_table`


def _by_fields(kind: type[Any]) -> Callable[[Any], Any]:
    values = attrgetter(*(each.name for each in dataclasses.fields(kind)))
    return lambda instance: (kind, values(instance))


def _by_bytes(array: np.ndarray) -> Any:
    if array.ndim == 1 and array.dtype.isbuiltin and not array.dtype.hasobject:
        return np.frombuffer, (bytearray(array.data), array.dtype.char)
    return array.__reduce_ex__(pickle.HIGHEST_PROTOCOL)


REDUCERS: Reducers = {
    **copyreg.dispatch_table,  # a pickler's own table replaces this one, which has compiled patterns among others
    **{kind: _by_fields(kind) for kind in (Result, Scan, Precursor, Match, Verdict, Decision)},
    np.ndarray: _by_bytes,
}


def dumps(value: object, reducers: Reducers = REDUCERS) -> bytes:
    pickler = pickle.Pickler(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
    pickler.dispatch_table = reducers
    pickler.dump(value)
    return buffer.getvalue()
