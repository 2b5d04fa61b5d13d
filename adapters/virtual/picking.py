"""The instrument's own choice of ions: top-N with an apex trigger, and dynamic and iterative exclusion."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pepstream.adapters.client.tables import Table, Tables
from pepstream.adapters.virtual.method import INTENSITY_PER_FLUX, Method
from pepstream.adapters.virtual.source import Ms1Scan
from pepstream.engine.arrays import Doubles, Ints
from pepstream.engine.chemistry.masses import ISOTOPE_STEP_DA, mass_of
from pepstream.engine.results import Decision

_EXCLUSION_PPM = 10.0


@dataclass(slots=True)
class Order:
    """A scan that the instrument is to take."""

    level: int
    faims_v: float | None
    mz: float = 0.0
    charge: int = 0
    injection_ms: float = 0.0  # at most
    parent: int | None = None
    flux: float | None = None  # as the MS1 scan showed it
    ion: int | None = None  # the true ion, if the instrument picked it
    notches: tuple[float, ...] = ()


class Fragmented(NamedTuple):
    """The precursor of an MS2 scan."""

    mz: float
    charge: int
    rt_s: float


class IonList:
    """Ions, each for a time. One holds for the isotopes beside it too, since its first may have been mistaken."""

    def __init__(self, any_charge: bool) -> None:
        self._any_charge, self._rows = any_charge, Table(10**7)

    def add(self, mz: float, charge: int, start_s: float, end_s: float) -> None:
        for isotope in (-1, 0, 1):
            mass_da = mass_of(mz, charge or 1) + isotope * ISOTOPE_STEP_DA
            row = Decision("exclude", mass_da, 0 if self._any_charge else charge, _EXCLUSION_PPM, start_s, end_s, "")
            self._rows.add(row)

    def holds(self, mz: float, charge: int, now_s: float) -> bool:
        return self._rows.covers(mass_of(mz, charge or 1), charge, now_s)

    def expire(self, now_s: float) -> None:
        self._rows.expire(now_s)


class TopN:
    """It picks from the latest MS1 scan at each voltage. `charges` are those of all ions of the run."""

    def __init__(self, method: Method, charges: Ints, earlier: Iterable[Fragmented]) -> None:
        self._method, self._charges = method, charges
        self._excluded = IonList(method.one_charge)
        for mz, charge, rt_s in earlier if method.iterative_s else ():
            self._excluded.add(mz, charge, rt_s - method.iterative_s, rt_s + method.iterative_s)
        self.latest: dict[float | None, tuple[int, Ms1Scan]] = {}  # with its number
        self._waiting: dict[float | None, list[tuple[int, float, int, float]]] = {}  # the next one last
        self._left: dict[float | None, int] = {}
        self._before: Doubles = np.zeros(len(charges))

    def survey(
        self, ms1: Ms1Scan, number: int, now_s: float, faims_v: float | None, listed: Table | None = None
    ) -> None:
        """Take in an MS1 scan. Ions that are `listed` go first, but must pass all the filters that others must."""
        method, charges = self._method, self._charges[ms1.ions]
        fit = (charges > 1) & (ms1.ion_flux * INTENSITY_PER_FLUX >= method.least_intensity)
        if method.apex_growth:
            fit &= self._growth(ms1, faims_v) < method.apex_growth
        columns = (each[fit][::-1].tolist() for each in (ms1.ions, ms1.ion_mz, charges, ms1.ion_flux))
        waiting = list(zip(*columns, strict=True))
        if listed:
            waiting.sort(key=lambda each: listed.covers(each[1], each[2], now_s, faims_v))
        self.latest[faims_v], self._waiting[faims_v], self._left[faims_v] = (number, ms1), waiting, method.top_n
        self._excluded.expire(now_s)

    def pick(self, now_s: float, faims_v: float | None, tables: Tables) -> Order | None:
        """The strongest ion that is left and that nothing excludes."""
        waiting = self._waiting.get(faims_v)
        while waiting and self._left[faims_v]:
            ion, mz, charge, flux = waiting.pop()
            if not (self._excluded.holds(mz, charge, now_s) or tables.is_excluded(mz, charge, now_s, faims_v)):
                self._left[faims_v] -= 1
                injection_ms = self._method.injection_ms(flux)
                return Order(2, faims_v, mz, charge, injection_ms, self.latest[faims_v][0], flux, ion)
        return None

    def exclude(self, order: Order, now_s: float) -> None:
        """Put the ion of an MS2 scan on the dynamic exclusion list."""
        self._excluded.add(order.mz, order.charge, -math.inf, now_s + self._method.exclusion_s)

    def _growth(self, ms1: Ms1Scan, faims_v: float | None) -> Doubles:
        """Since the last MS1 scan at this voltage; without bound for an ion that could not be read there."""
        _, last = self.latest.get(faims_v, (0, None))
        if last:
            self._before[last.ions] = last.ion_flux
        growth: Doubles = ms1.ion_flux / np.maximum(self._before[ms1.ions], 1e-9)
        if last:
            self._before[last.ions] = 0
        return growth
