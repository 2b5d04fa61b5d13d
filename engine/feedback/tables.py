"""The exclusion and inclusion tables that a run's decisions add up to.

The client, the policies, the figures, the pages and the mass lists all read decisions by these rules:

- An ion is an m/z, a charge and a peptide. Each table has at most one row for it: a later one replaces the earlier.
- A `release` drops the ion's row from both tables.
- A row stands until its end has passed.
- An `ms3` is to be acted on at once, and makes no row.
"""

import heapq
import math
from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

from pepstream.engine.results import Decision

Ion = tuple[float, int, str | None]
Heap = list[tuple[float, int, Decision]]  # key, serial, row. A row that has left its table is passed over


def ion_of(decision: Decision) -> Ion:
    return decision.mz, decision.charge, decision.peptide


class Table:
    """One row for each ion. A subclass that keeps an index of the rows extends `add`, `remove` and `clear`."""

    def __init__(self) -> None:
        self._rows: dict[Ion, Decision] = {}
        self._by_end: Heap = []
        self._serial = 0

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Decision]:
        """The rows as they are now, oldest first. The table may change meanwhile."""
        return iter(self._rows.copy().values())

    def get(self, ion: Ion) -> Decision | None:
        return self._rows.get(ion)

    def rows(self, limit: int | None = None, *, until_s: float = math.inf) -> list[Decision]:
        """The rows that start by `until_s`, most useful first, for an instrument that takes `limit` of them."""
        rows = [row for row in self if row.rt_start_s <= until_s]
        return sorted(rows, key=lambda row: (-row.priority, -row.n))[:limit]

    def add(self, row: Decision) -> None:
        ion = row.mz, row.charge, row.peptide
        if ion in self._rows:
            self.remove(row)
        self._rows[ion] = row
        self._serial += 1
        heapq.heappush(self._by_end, (row.rt_end_s, self._serial, row))

    def remove(self, decision: Decision) -> Decision | None:
        """Drop and return the row of this decision's ion, if there is one."""
        row = self._rows.pop((decision.mz, decision.charge, decision.peptide), None)
        if len(self._by_end) > 2 * len(self._rows) + 64:
            self._compact(self._by_end)
        return row

    def expire(self, rt_s: float, most: float = math.inf) -> bool:
        """Drop the rows that ended before `rt_s`, but no more than `most`. Returns whether all of them are gone."""
        by_end = self._by_end
        while by_end and by_end[0][0] < rt_s:
            if (most := most - 1) < 0:
                return False
            self._pop(by_end)
        return True

    def clear(self) -> None:
        self._rows, self._by_end = {}, []

    def _pop(self, heap: Heap) -> None:
        row = heapq.heappop(heap)[2]
        if self._rows.get((row.mz, row.charge, row.peptide)) is row:
            self.remove(row)

    def _compact(self, heap: Heap) -> None:
        heap[:] = [item for item in heap if self._rows.get(ion_of(item[2])) is item[2]]
        heapq.heapify(heap)


T = TypeVar("T", bound=Table, covariant=True)


class Tables(Generic[T]):
    """Both tables of a run."""

    def __init__(self, exclusion: T, inclusion: T) -> None:
        self.exclusion, self.inclusion = exclusion, inclusion

    def of(self, action: str) -> T:
        """The table that "exclude" or "include" adds to."""
        return self.exclusion if action == "exclude" else self.inclusion

    def apply(self, decisions: Iterable[Decision]) -> None:
        """Take decisions in the order of their numbers."""
        for decision in decisions:
            if decision.action == "exclude":
                self.exclusion.add(decision)
            elif decision.action == "include":
                self.inclusion.add(decision)
            elif decision.action == "release":
                self.exclusion.remove(decision)
                self.inclusion.remove(decision)

    def expire(self, rt_s: float) -> None:
        """Drop the rows that ended before `rt_s`."""
        self.exclusion.expire(rt_s)
        self.inclusion.expire(rt_s)

    def clear(self) -> None:
        self.exclusion.clear()
        self.inclusion.clear()


def empty_tables() -> Tables[Table]:
    return Tables(Table(), Table())


def standing(decisions: Iterable[Decision], now_s: float, after: int = 0) -> list[Decision]:
    """Of all a run's decisions, the few that bring a client's tables up to date at `now_s`, in the order of `n`.

    These are the rows that stand and the MS3 requests that are still good. A client that has the decisions up to
    `after` gets only later ones, and with them the releases and replacements that end a row which it holds.
    """
    tables, held, needed = empty_tables(), empty_tables(), {}
    endings: dict[tuple[str, Ion], Decision] = {}
    for decision in decisions:
        action, ion = decision.action, ion_of(decision)
        for each in (tables, held) if decision.n <= after else (tables,):
            each.apply((decision,))
            each.expire(now_s)
        if decision.n <= after:
            continue
        if action == "ms3":
            if decision.rt_end_s >= now_s:
                needed[decision.n] = decision
        elif any(held.of(each).get(ion) for each in ("exclude", "include") if action in (each, "release")):
            endings[action, ion] = decision
    needed |= {each.n: each for each in (*tables.exclusion, *tables.inclusion, *endings.values()) if each.n > after}
    return [needed[n] for n in sorted(needed)]
