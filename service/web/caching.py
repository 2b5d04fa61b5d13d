"""Keeping what takes long to work out of a run."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

from pepstream.service.store.reader import RunInfo, Store

T = TypeVar("T")
OfRun = Callable[[Store, RunInfo], T]


def kept_for_runs(most: int) -> Callable[[OfRun[T]], OfRun[T]]:
    """Keep a function's latest results, each for as long as its run is the same and has not moved on."""

    def decorate(work_out: OfRun[T]) -> OfRun[T]:
        kept: dict[object, T] = {}

        @wraps(work_out)
        def cached(store: Store, info: RunInfo) -> T:
            key = store.path, repr(info)
            kept[key] = found = kept.pop(key) if key in kept else work_out(store, info)
            if len(kept) > most:
                del kept[next(iter(kept))]
            return found

        return cached

    return decorate
