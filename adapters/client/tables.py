"""The inclusion and exclusion tables that a run's decisions add up to.

One thread changes them while the acquisition thread asks: a lookup reads one immutable tuple and takes no lock.
"""

import heapq
import math
from collections.abc import Iterable
from itertools import count

from pepstream.engine.results import Decision

CAPACITY = 200_000
_BUCKETS_PER_MZ = 25
_WIDEST_MZ = 10.0  # to either side, whatever a row's ppm

_Ion = tuple[float, int, str | None]
_Entry = tuple[float, float, Decision]  # lowest m/z, highest m/z, row


class Table:
    """At most `capacity` rows, one for each ion. A full table drops the lowest priority, oldest first."""

    def __init__(self, capacity: int = CAPACITY) -> None:
        self.capacity = capacity
        self.version = 0  # goes up whenever the rows change
        self._rows: dict[_Ion, Decision] = {}
        self._buckets: dict[int, tuple[_Entry, ...]] = {}
        # Heaps of (key, serial, row). A row that has left the table is passed over when it comes to the top.
        self._by_end: list[tuple[float, int, Decision]] = []
        self._by_priority: list[tuple[float, int, Decision]] = []
        self._serial = count()

    def __len__(self) -> int:
        return len(self._rows)

    def covers(self, mz: float, charge: int | None, rt_s: float) -> bool:
        """Whether a row holds this ion at this time, ends included. A charge of 0 or None matches any."""
        for low, high, row in self._buckets.get(mz * _BUCKETS_PER_MZ // 1, ()):  # type: ignore[call-overload]
            in_window = low <= mz <= high and row.rt_start_s <= rt_s <= row.rt_end_s
            if in_window and (row.charge == charge or not charge or not row.charge):
                return True
        return False

    def rows(self, limit: int | None = None, *, until_s: float = math.inf) -> list[Decision]:
        """The rows that start by `until_s`, most useful first, for an instrument that takes `limit` of them."""
        rows = [row for row in self._rows.copy().values() if row.rt_start_s <= until_s]
        return sorted(rows, key=lambda row: (-row.priority, -row.n))[:limit]

    def add(self, row: Decision) -> None:
        self.remove(row)
        self._rows[_ion(row)] = row
        entry = _entry(row)
        for number in _bucket_numbers(entry):
            self._buckets[number] = (*self._buckets.get(number, ()), entry)
        serial = next(self._serial)
        heapq.heappush(self._by_end, (row.rt_end_s, serial, row))
        heapq.heappush(self._by_priority, (row.priority, serial, row))
        while len(self._rows) > self.capacity:
            self._pop(self._by_priority)
        for heap in (self._by_end, self._by_priority):
            if len(heap) > 2 * len(self._rows) + 64:
                heap[:] = [item for item in heap if self._holds(item[2])]
                heapq.heapify(heap)
        self.version += 1

    def remove(self, decision: Decision) -> None:
        """Drop the row with this decision's m/z, charge and peptide, if there is one."""
        row = self._rows.pop(_ion(decision), None)
        if row is None:
            return
        for number in _bucket_numbers(_entry(row)):
            if others := tuple([entry for entry in self._buckets[number] if entry[2] is not row]):
                self._buckets[number] = others
            else:
                del self._buckets[number]
        self.version += 1

    def expire(self, rt_s: float) -> None:
        while self._by_end and self._by_end[0][0] < rt_s:
            self._pop(self._by_end)

    def clear(self) -> None:
        if self._rows:
            self._rows, self._buckets, self._by_end, self._by_priority = {}, {}, [], []
            self.version += 1

    def _pop(self, heap: list[tuple[float, int, Decision]]) -> None:
        row = heapq.heappop(heap)[2]
        if self._holds(row):
            self.remove(row)

    def _holds(self, row: Decision) -> bool:
        return self._rows.get(_ion(row)) is row


class Tables:
    """Both tables of a run."""

    def __init__(self, capacity: int = CAPACITY) -> None:
        self.exclusion, self.inclusion = Table(capacity), Table(capacity)

    @property
    def version(self) -> int:
        return self.exclusion.version + self.inclusion.version

    def is_excluded(self, mz: float, charge: int | None, rt_s: float) -> bool:
        """Whether the instrument should pass this ion over. An ion that is wanted is never excluded."""
        return self.exclusion.covers(mz, charge, rt_s) and not self.inclusion.covers(mz, charge, rt_s)

    def apply(self, decisions: Iterable[Decision]) -> None:
        """Take decisions in the order of their numbers. An `ms3` is to be acted on at once, and makes no row."""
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


def _ion(row: Decision) -> _Ion:
    return row.mz, row.charge, row.peptide


def _entry(row: Decision) -> _Entry:
    half_width = min(row.mz * row.ppm * 1e-6, _WIDEST_MZ)
    return row.mz - half_width, row.mz + half_width, row


def _bucket_numbers(entry: _Entry) -> range:
    return range(int(entry[0] * _BUCKETS_PER_MZ), int(entry[1] * _BUCKETS_PER_MZ) + 1)
