"""The two ways in which decisions reach a running instrument: custom scans, and tables that are swapped whole."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable
from itertools import cycle, takewhile

import numpy as np

from pepstream.adapters.client.tables import Table, Tables
from pepstream.adapters.virtual.method import Method, duration_s
from pepstream.adapters.virtual.picking import IonList, Order, TopN
from pepstream.adapters.virtual.source import Ms1Scan
from pepstream.engine.feedback.tables import Ion, ion_of
from pepstream.engine.results import Decision

_REPEAT_S = 3.0  # before an inclusion has the same ion scanned again
_LONGEST_INJECTION_MS = 1000.0
_REMEMBERED = 2000  # scans
_LEAD_S = 60.0  # a swapped table has the rows that start within this time


class Control(ABC):
    """What chooses the instrument's scans."""

    def __init__(self, method: Method, top_n: TopN) -> None:
        self._method, self._top_n = method, top_n
        self._tables = Tables(method.table_rows)
        self._voltages = cycle(method.faims_v or [None])
        self._faims_v: float | None = None

    @abstractmethod
    def receive(self, decisions: Iterable[Decision]) -> None:
        """Take decisions that have reached the instrument's computer."""

    @abstractmethod
    def next_order(self, now_s: float) -> Order:
        """The scan to take now that the last one has ended."""

    @abstractmethod
    def survey(self, ms1: Ms1Scan, number: int, rt_s: float, order: Order) -> None:
        """Take in the MS1 scan that has just ended."""

    def _ms1(self) -> Order:
        self._faims_v = next(self._voltages)
        return Order(1, self._faims_v)


class LiveTables(Control):
    """The instrument runs its own method. Inclusion and exclusion tables reach it whole, and seconds late.

    A row has no injection time, and cannot ask for an MS3. Without decisions, this is ordinary acquisition.
    """

    def __init__(self, method: Method, top_n: TopN) -> None:
        super().__init__(method, top_n)
        self._in_force = Tables(method.swap_rows)
        self._swaps: deque[tuple[float, list[Decision], list[Decision]]] = deque()
        self._swapped_s = self._ms1_s = -math.inf

    def receive(self, decisions: Iterable[Decision]) -> None:
        self._tables.apply(decisions)

    def next_order(self, now_s: float) -> Order:
        self._swap(now_s)
        in_cycle = now_s < self._ms1_s + self._method.cycle_s
        if order := in_cycle and self._top_n.pick(now_s, self._faims_v, self._in_force):
            self._top_n.exclude(order, now_s)
            return order
        return self._ms1()

    def survey(self, ms1: Ms1Scan, number: int, rt_s: float, order: Order) -> None:
        self._ms1_s = rt_s
        self._top_n.survey(ms1, number, rt_s, order.faims_v, self._in_force.inclusion)

    def _swap(self, now_s: float) -> None:
        method, tables = self._method, self._tables
        if now_s >= self._swapped_s + method.swap_s:
            self._swapped_s = now_s
            tables.expire(now_s)
            exclusion = tables.exclusion.rows(method.swap_rows, until_s=now_s + _LEAD_S)
            inclusion = tables.inclusion.rows(method.swap_rows, until_s=now_s + _LEAD_S)
            self._swaps.append((now_s + method.swap_delay_s, exclusion, inclusion))
        while self._swaps and self._swaps[0][0] <= now_s:
            _, exclusion, inclusion = self._swaps.popleft()
            _replace_rows(self._in_force.exclusion, exclusion)
            _replace_rows(self._in_force.inclusion, inclusion)


class CustomScans(Control):
    """A program places every scan, as the C# library's `DdaLoop` does. It chooses each while earlier ones still run.

    The next scan is the first of these that there is: an MS3 that was asked for, the MS1 scan when it is due, a target
    (an `include` without an injection time) that the latest MS1 scan shows, a request (an `include` with one), a pick
    of top-N, and an MS1 scan. So there is no switch for falling back: without fresh requests, top-N has every scan.
    """

    def __init__(self, method: Method, top_n: TopN) -> None:
        super().__init__(method, top_n)
        self._queue: deque[Order] = deque()
        self._placed: deque[tuple[float, Order]] = deque(maxlen=_REMEMBERED)  # the latest first
        self._ms1_orders: dict[int, Order] = {}  # by scan number
        self._ms1_s = -math.inf  # when the latest MS1 scan that was placed began, or is expected to
        self._ms3: deque[Decision] = deque()
        self._requests: dict[Ion, Decision] = {}
        self._resting = IonList(any_charge=False)
        self._targets: list[tuple[Decision, Order]] = []  # those that the latest MS1 scan shows, the next one last
        self._targets_of: tuple[int, int] | None = None  # the table's version and the MS1 scan's number

    def receive(self, decisions: Iterable[Decision]) -> None:
        for decision in decisions:
            if decision.action == "ms3":
                self._ms3.append(decision)
            elif decision.action == "include" and decision.injection_ms is not None:
                self._requests = {ion: old for ion, old in self._requests.items() if not _outdates(decision, old)}
                self._requests[ion_of(decision)] = decision
            else:
                if decision.action != "exclude":
                    self._requests.pop(ion_of(decision), None)
                self._tables.apply([decision])

    def next_order(self, now_s: float) -> Order:
        while len(self._queue) < self._method.ahead and (order := self._choose(now_s)):
            self._queue.append(order)
            self._placed.appendleft((now_s, order))
            if order.level == 2:
                self._top_n.exclude(order, now_s)
                if self._tables.inclusion:
                    self._resting.add(order.mz, order.charge, -math.inf, now_s + _REPEAT_S)
        return self._queue.popleft()

    def survey(self, ms1: Ms1Scan, number: int, rt_s: float, order: Order) -> None:
        self._ms1_orders[number] = order
        if all(each.level > 1 for each in self._queue):
            self._ms1_s = rt_s
        self._top_n.survey(ms1, number, rt_s, order.faims_v)
        self._tables.expire(rt_s)
        self._resting.expire(rt_s)

    def _choose(self, now_s: float) -> Order | None:
        while self._ms3:
            if now_s <= (asked := self._ms3.popleft()).rt_end_s:
                return Order(3, self._faims_v, asked.mz, asked.charge, notches=asked.notches)
        start_s = now_s + sum(duration_s(each.level, each.injection_ms) for each in self._queue)
        if start_s < self._ms1_s + self._method.cycle_s:
            order = self._target(now_s) or self._request(now_s) or self._top_n.pick(now_s, self._faims_v, self._tables)
            if order or any(each.level == 1 for each in self._queue):
                return order
        self._ms1_s = start_s
        return self._ms1()

    def _target(self, now_s: float) -> Order | None:
        inclusion, latest = self._tables.inclusion, self._top_n.latest.get(self._faims_v)
        if not (inclusion and latest):
            return None
        if self._targets_of != (inclusion.version, latest[0]):
            self._targets_of = inclusion.version, latest[0]
            self._targets = self._shown(inclusion.rows(until_s=now_s), *latest)[::-1]
        while self._targets:
            row, order = self._targets.pop()
            if now_s <= row.rt_end_s and not self._resting.holds(order.mz, order.charge, now_s):
                return order
        return None

    def _shown(self, rows: list[Decision], number: int, ms1: Ms1Scan) -> list[tuple[Decision, Order]]:
        """The rows that have a peak, each with a scan at the m/z that was measured."""
        mz = np.array([row.mz for row in rows])
        nearest = ((ms1.mz[1:] + ms1.mz[:-1]) / 2).searchsorted(mz)
        peaks = zip(rows, ms1.mz[nearest].tolist(), ms1.flux[nearest].tolist(), strict=True)
        return [
            (row, Order(2, self._faims_v, peak_mz, row.charge, self._method.injection_ms(flux), number, flux))
            for row, peak_mz, flux in peaks
            if _is_at(row, peak_mz) and row.faims_v in (None, self._faims_v)
        ]

    def _request(self, now_s: float) -> Order | None:
        self._requests = {ion: each for ion, each in self._requests.items() if now_s <= each.rt_end_s}
        for asked in sorted(self._requests.values(), key=lambda each: (-each.priority, each.n)):
            if asked.rt_start_s <= now_s and asked.faims_v in (None, self._faims_v):
                del self._requests[ion_of(asked)]
                if not self._is_overtaken(asked, now_s):
                    injection_ms = min(asked.injection_ms or 0.0, _LONGEST_INJECTION_MS)
                    return Order(2, self._faims_v, asked.mz, asked.charge, injection_ms, asked.parent)
        return None

    def _is_overtaken(self, asked: Decision, now_s: float) -> bool:
        """Whether its ion has had a scan that whoever asked could not know of."""
        parent = self._ms1_orders.get(asked.parent or 0)
        since = takewhile(lambda each: each[1] is not parent if parent else each[0] > now_s - _REPEAT_S, self._placed)
        return any(order.level == 2 and order.charge == asked.charge and _is_at(asked, order.mz) for _, order in since)


def _is_at(row: Decision, mz: float) -> bool:
    return abs(mz - row.mz) <= row.mz * row.ppm * 1e-6


def _outdates(new: Decision, old: Decision) -> bool:
    """A plan from a later MS1 scan takes the place of what is left of the one before."""
    return new.faims_v == old.faims_v and new.parent is not None and old.parent is not None and old.parent < new.parent


def _replace_rows(table: Table, rows: list[Decision]) -> None:
    """Touch only the rows that differ, which is quicker than making the table anew."""
    old, new = {id(row): row for row in table}, {id(row) for row in rows}
    for key in old.keys() - new:
        table.remove(old[key])
    for row in rows:
        if id(row) not in old:
            table.add(row)
