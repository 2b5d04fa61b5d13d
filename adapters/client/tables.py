"""A run's inclusion and exclusion tables, with a lookup by m/z.

One thread changes them while the acquisition thread asks: a lookup reads one immutable tuple and takes no lock.
"""

import heapq
from itertools import count

from pepstream.engine.feedback import tables
from pepstream.engine.results import Decision

CAPACITY = 200_000
_BUCKETS_PER_MZ = 25
_WIDEST_MZ = 10.0  # to either side, whatever a row's ppm

_Entry = tuple[float, float, Decision]  # lowest m/z, highest m/z, row


class Table(tables.Table):
    """At most `capacity` rows, one for each ion. A full table drops the lowest priority, oldest first."""

    def __init__(self, capacity: int = CAPACITY) -> None:
        super().__init__()
        self.capacity = capacity
        self.version = 0  # goes up whenever the rows change
        self._buckets: dict[int, tuple[_Entry, ...]] = {}
        # A heap of priority, serial and row. A row that has left the table is passed over when it comes to the top.
        self._by_priority: list[tuple[float, int, Decision]] = []
        self._serial = count()

    def covers(self, mz: float, charge: int | None, rt_s: float, faims_v: float | None = None) -> bool:
        """Whether a row holds this ion at this time, ends included. A charge of 0 or None matches any.

        So does a voltage of None.
        """
        for low, high, row in self._buckets.get(mz * _BUCKETS_PER_MZ // 1, ()):  # type: ignore[call-overload]
            in_window = low <= mz <= high and row.rt_start_s <= rt_s <= row.rt_end_s
            of_charge = row.charge == charge or not charge or not row.charge
            if in_window and of_charge and tables.same_voltage(row.faims_v, faims_v):
                return True
        return False

    def add(self, row: Decision) -> None:
        super().add(row)
        entry = _entry(row)
        for number in _bucket_numbers(entry):
            self._buckets[number] = (*self._buckets.get(number, ()), entry)
        heapq.heappush(self._by_priority, (row.priority, next(self._serial), row))
        while self._count > self.capacity:
            if self.get(lowest := heapq.heappop(self._by_priority)[2]) is lowest:
                self.remove(lowest)
        if len(self._by_priority) > 2 * self._count + 64:
            self._by_priority = [item for item in self._by_priority if self.get(item[2]) is item[2]]
            heapq.heapify(self._by_priority)
        self.version += 1

    def clear(self) -> None:
        if self._count:
            super().clear()
            self._buckets, self._by_priority = {}, []
            self.version += 1

    def _dropped(self, row: Decision, successor: Decision | None) -> None:
        for number in _bucket_numbers(_entry(row)):
            if others := tuple([entry for entry in self._buckets[number] if entry[2] is not row]):
                self._buckets[number] = others
            else:
                del self._buckets[number]
        self.version += 1


class Tables(tables.Tables[Table]):
    """Both tables of a run."""

    def __init__(self, capacity: int = CAPACITY) -> None:
        super().__init__(Table(capacity), Table(capacity))

    @property
    def version(self) -> int:
        return self.exclusion.version + self.inclusion.version

    def is_excluded(self, mz: float, charge: int | None, rt_s: float, faims_v: float | None = None) -> bool:
        """Whether the instrument should pass this ion over. An ion that is included is never excluded."""
        return self.exclusion.covers(mz, charge, rt_s, faims_v) and not self.inclusion.covers(mz, charge, rt_s, faims_v)


def _entry(row: Decision) -> _Entry:
    half_width = min(row.mz * row.ppm * 1e-6, _WIDEST_MZ)
    return row.mz - half_width, row.mz + half_width, row


def _bucket_numbers(entry: _Entry) -> range:
    return range(int(entry[0] * _BUCKETS_PER_MZ), int(entry[1] * _BUCKETS_PER_MZ) + 1)
