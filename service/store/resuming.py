"""What the service reads to go on with a stored run."""

from collections.abc import Iterator, Sequence
from typing import overload

from pepstream.engine.results import Decision, Result
from pepstream.service.store.reader import RunInfo, Store

_DECISIONS_A_READ = 200  # few enough for a thread of the service
_ENDS = """
    SELECT seq FROM scans AS one WHERE run = ?1
        AND NOT EXISTS (SELECT 1 FROM scans WHERE run = ?1 AND seq = one.seq + ?2) ORDER BY seq
"""


def seq_ranges(store: Store, run: RunInfo) -> list[tuple[int, int]]:
    """The first and last seq of each unbroken stretch of a run's scans."""
    if run.scans == run.stored:
        return [(1, run.stored)] if run.scans else []
    with store.reading(run.name) as (db, number):
        firsts, lasts = ([seq for (seq,) in db.execute(_ENDS, (number, side))] for side in (-1, 1))
    return list(zip(firsts, lasts, strict=True))


def scans_up_to(store: Store, run: str, seq: int) -> int:
    with store.reading(run) as (db, number):
        return int(db.execute("SELECT count(*) FROM scans WHERE run = ? AND seq <= ?", (number, seq)).fetchone()[0])


def decisions_by(store: Store, run: RunInfo, result: Result, after: int) -> list[Decision]:
    """Those above `after` that were issued before any scan later than `result` was answered."""
    later = "SELECT n FROM decisions WHERE run = ? AND n > ? AND seq > ? ORDER BY n LIMIT 1"
    with store.reading(run.name) as (db, number):
        (first_later,) = db.execute(later, (number, after, result.seq)).fetchone() or (run.last_decision + 1,)
    return store.decisions(run.name, after, max(min(first_later - 1, run.last_decision) - after, 0))


def decisions_run_out(store: Store, run: RunInfo, now_s: float) -> int:
    """How many of the run's first decisions have all ended before `now_s`."""
    with store.reading(run.name) as (db, number):
        (first,) = db.execute("SELECT min(n) FROM decisions WHERE run = ? AND rt_end >= ?", (number, now_s)).fetchone()
    return run.last_decision if first is None else int(first - 1)


class StoredDecisions(Sequence[Decision]):
    """All of a run's decisions so far, read only as they are asked for."""

    def __init__(self, store: Store, run: RunInfo) -> None:
        self._store, self._name, self._count = store, run.name, run.last_decision
        self._page: tuple[int, list[Decision]] = (-1, [])

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Decision]:
        return map(self.__getitem__, range(self._count))

    @overload
    def __getitem__(self, place: int) -> Decision: ...
    @overload
    def __getitem__(self, place: slice) -> list[Decision]: ...
    def __getitem__(self, place: int | slice) -> Decision | list[Decision]:
        if isinstance(place, slice):
            return [self[each] for each in range(self._count)[place]]
        page, row = divmod(range(self._count)[place], _DECISIONS_A_READ)
        if self._page[0] != page:
            self._page = page, self._store.decisions(self._name, page * _DECISIONS_A_READ, _DECISIONS_A_READ)
        return self._page[1][row]
