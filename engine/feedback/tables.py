"""The exclusion and inclusion tables that a run's decisions add up to.

The client, the policies, the figures and the lists of an open run all read decisions by these rules:

- An ion is an m/z, a charge, a peptide and a FAIMS voltage. Each table has at most one row for it: a later one
  replaces the earlier.
- A row that names a voltage holds only at that voltage.
- A `release` drops the ion's row from both tables.
- A row stands until its end has passed.
- An `ms3` is to be acted on at once, and makes no row.
"""

import heapq
import math
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Generic, TypeVar

from pepstream.engine.results import Decision

Ion = tuple[float, int, str | None, float | None]
_Key = tuple[float, int, float | None]  # an ion within its peptide


def ion_of(decision: Decision) -> Ion:
    return decision.mz, decision.charge, decision.peptide, decision.faims_v


def same_voltage(one_v: float | None, other_v: float | None) -> bool:
    """None matches any."""
    return one_v is None or other_v is None or one_v == other_v


class Table:
    """One row for each ion. A subclass that keeps more about the rows extends `add`, `clear` and `_dropped`."""

    def __init__(self) -> None:
        self.by_peptide: dict[str | None, dict[_Key, Decision]] = {}
        self._count = 0
        # Rows by their ends, since those of one scan end together. Some have left the table by then.
        self._ending: dict[float, list[Decision]] = {}
        self._ends_s: list[float] = []  # a heap of its keys
        self._left_early = 0

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Decision]:
        """The table may change meanwhile, also on another thread."""
        return chain.from_iterable(map(dict.values, map(dict.copy, self.by_peptide.copy().values())))

    def get(self, decision: Decision) -> Decision | None:
        """The row of this decision's ion."""
        rows = self.by_peptide.get(decision.peptide)
        return rows.get((decision.mz, decision.charge, decision.faims_v)) if rows else None

    def rows(self, limit: int | None = None, *, until_s: float = math.inf) -> list[Decision]:
        """The rows that start by `until_s`, most useful first, for an instrument that takes `limit` of them."""
        rows = [row for row in self if row.rt_start_s <= until_s]
        return sorted(rows, key=lambda row: (-row.priority, -row.n))[:limit]

    def add(self, row: Decision) -> None:
        key, old = (row.mz, row.charge, row.faims_v), None
        if rows := self.by_peptide.get(row.peptide):
            old, rows[key] = rows.get(key), row
        else:
            self.by_peptide[row.peptide] = {key: row}
        self._list_end(row)
        if old is None:
            self._count += 1
        else:
            self._drop_early(old, row)

    def remove(self, decision: Decision) -> None:
        """Drop the row of this decision's ion, if there is one."""
        if row := self.get(decision):
            self._take_out(row)
            self._drop_early(row, None)

    def expire(self, rt_s: float, most: float = math.inf) -> bool:
        """Drop the rows that ended before `rt_s`, but stop after `most`. Returns whether all of them are gone."""
        ends_s = self._ends_s
        while ends_s and ends_s[0] < rt_s:
            rows = self._ending[ends_s[0]]
            while rows:
                if (most := most - 1) < 0:
                    return False
                if self._take_out(row := rows.pop()):
                    self._dropped(row, None)
                else:
                    self._left_early -= 1
            del self._ending[heapq.heappop(ends_s)]
        return True

    def clear(self) -> None:
        self.by_peptide, self._count, self._ending, self._ends_s, self._left_early = {}, 0, {}, [], 0

    def _dropped(self, row: Decision, successor: Decision | None) -> None:
        """A row has run out, or has been released or replaced."""

    def _list_end(self, row: Decision) -> None:
        if (ending := self._ending.get(row.rt_end_s)) is None:
            self._ending[row.rt_end_s] = [row]
            heapq.heappush(self._ends_s, row.rt_end_s)
        else:
            ending.append(row)

    def _take_out(self, row: Decision) -> bool:
        key, rows = (row.mz, row.charge, row.faims_v), self.by_peptide.get(row.peptide)
        if not rows or rows.get(key) is not row:
            return False
        del rows[key]
        if not rows:
            del self.by_peptide[row.peptide]
        self._count -= 1
        return True

    def _drop_early(self, row: Decision, successor: Decision | None) -> None:
        self._dropped(row, successor)
        self._left_early += 1
        if self._left_early > 2 * self._count + 64:  # or rows that are renewed long before their ends would pile up
            self._ending, self._ends_s, self._left_early = {}, [], 0
            for each in self:
                self._list_end(each)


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
        elif any(held.of(each).get(decision) for each in ("exclude", "include") if action in (each, "release")):
            endings[action, ion] = decision
    needed |= {each.n: each for each in (*tables.exclusion, *tables.inclusion, *endings.values()) if each.n > after}
    return [needed[n] for n in sorted(needed)]
