"""Acquisition on a simulated clock, steered by decisions."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pepstream.adapters.virtual.faults import Condition, Fault
from pepstream.adapters.virtual.fragments import REPORTER_MZ, Fragmenter
from pepstream.adapters.virtual.method import INTENSITY_PER_FLUX, ISOLATION_MZ, Method, duration_s
from pepstream.adapters.virtual.picking import Fragmented, Order, TopN
from pepstream.adapters.virtual.routes import CustomScans, LiveTables
from pepstream.adapters.virtual.sample import Sample
from pepstream.adapters.virtual.source import IonSource
from pepstream.engine.arrays import Doubles
from pepstream.engine.results import Decision
from pepstream.engine.scan import Precursor, Scan

_MS2_TARGET_IONS, _MS3_TARGET_IONS, _MS3_MAX_INJECTION_MS = 5e4, 1e5, 150.0
_SHORTEST_INJECTION_MS = 0.03
_TRANSMISSION = 0.12  # the part of the isolated ions that is detected as fragments
_CO_ISOLATED = 4  # the strongest ions of a window are broken; the others only count toward the target
_NOTCHES, _NOTCH_MZ = 10, 2.0


@dataclass(frozen=True, slots=True)
class Truth:
    """What an MS2 or MS3 scan really held. Ions are numbered as in `Instrument.source.ions`."""

    level: int
    duration_s: float
    selected: int  # -1 if a decision asked for an m/z at which there is no peptide
    peptides: tuple[str, ...]  # all that were broken, the strongest first
    parent: int = 0  # of an MS3: the number of its MS2 scan
    signal: tuple[float, ...] = ()  # of an MS3: the reporter ions that came from each of `peptides`


@dataclass(frozen=True, slots=True)
class _Broken:
    number: int
    rt_s: float
    ion: int  # the strongest
    precursor: Precursor
    fragments: list[tuple[Doubles, Doubles]]  # m/z and flux, for each peptide of its Truth


class Instrument:
    """One run. Iterate over `scans()`; decisions handed to `receive` between two scans change the scans that follow.

    `earlier` is what earlier runs `fragmented`, for a method with iterative exclusion.
    """

    def __init__(
        self,
        sample: Sample,
        method: Method | None = None,
        seed: int = 0,
        drift: float = 0.01,
        faults: Sequence[Fault] = (),
        condition: Condition | None = None,
        earlier: Iterable[Fragmented] = (),
    ) -> None:
        rng = np.random.default_rng([seed, 1])
        self.sample, self.method = sample, method or Method()
        self.source = IonSource(sample, drift, faults, rng, condition)
        self.now_s = 0.0
        self.truth: dict[int, Truth] = {}  # by scan number
        self.fragmented: list[Fragmented] = []
        self.times_readable = np.zeros(len(self.source.apex_s), np.int64)  # the MS1 scans that showed each ion's charge
        self._fragmenter = Fragmenter(sample, self.source.ions, np.random.default_rng([seed, 2]))
        self._number = 0
        control = CustomScans if self.method.route == "custom-scans" else LiveTables
        self._control = control(self.method, TopN(self.method, self.source.ions.charge, earlier))
        self._on_the_way: deque[tuple[float, list[Decision]]] = deque()
        self._broken: dict[tuple[float, int], _Broken] = {}

    def receive(self, decisions: Iterable[Decision]) -> None:
        self._on_the_way.append((self.now_s + self.method.delay_s, list(decisions)))

    def scans(self) -> Iterator[Scan]:
        while self.now_s < self.sample.duration_s:
            if stop := self.source.staged("stopped", self.now_s):
                self.now_s = stop.end_s
                continue
            while self._on_the_way and self._on_the_way[0][0] <= self.now_s:
                self._control.receive(self._on_the_way.popleft()[1])
            order = self._control.next_order(self.now_s)
            if order.level == 1:
                yield self._ms1(order)
            elif order.level == 2:
                yield (scan := self._ms2(order))
                if self.method.ms3_always:
                    yield self._ms3(self._broken[order.mz, order.charge], _tallest(scan), order.faims_v)
            elif broken := self._broken.get((order.mz, order.charge)):
                yield self._ms3(broken, np.array(order.notches), order.faims_v)

    def _ms1(self, order: Order) -> Scan:
        ms1 = self.source.ms1(self.now_s, order.faims_v)
        self.times_readable[ms1.ions] += 1
        self._control.survey(ms1, self._number + 1, self.now_s, order)
        return self._scan(1, ms1.mz, ms1.flux, ms1.injection_ms, order.faims_v)

    def _ms2(self, order: Order) -> Scan:
        source, started_s = self.source, self.now_s
        window = (order.mz - ISOLATION_MZ / 2, order.mz + ISOLATION_MZ / 2)
        ions, flux = source.isolate(*window, started_s, order.faims_v)
        flux *= _TRANSMISSION
        noise = [(mz, each * _TRANSMISSION) for mz, each in source.background(*window, started_s, order.faims_v)]
        total = flux.sum() + sum(each.sum() for _, each in noise)
        injection_ms = max(min(_MS2_TARGET_IONS / max(total, 1e-9), order.injection_ms), _SHORTEST_INJECTION_MS)
        strongest = [i for i in (-flux).argsort()[:_CO_ISOLATED].tolist() if flux[i] * injection_ms > 100]
        patterns = [self._fragmenter.pattern(ions[i]) for i in strongest]
        fragments = [(mz, share * flux[i]) for i, (mz, share) in zip(strongest, patterns, strict=True)]
        mz, counts = self._fragmenter.spectrum(fragments + noise, injection_ms, source.offset_ppm(started_s))

        intensity = order.flux * INTENSITY_PER_FLUX if order.flux and self.method.sends_intensity else None
        precursor = Precursor(order.mz, order.charge or None, intensity, window)
        scan = self._scan(2, mz, counts / injection_ms, injection_ms, order.faims_v, precursor)
        scan.parent = order.parent
        selected = source.ion_at(order.mz, order.charge, ions, flux) if order.ion is None else order.ion
        peptides = tuple(self.sample.peptides[source.ions.peptide[ions[i]]] for i in strongest)
        self.truth[self._number] = Truth(2, self.now_s - started_s, selected, peptides)
        self.fragmented.append(Fragmented(order.mz, order.charge, started_s))
        if self.sample.tmt:
            ion = ions[strongest[0]] if strongest else selected
            self._broken[order.mz, order.charge] = _Broken(self._number, started_s, ion, precursor, fragments)
            if len(self._broken) > 1000:
                del self._broken[next(iter(self._broken))]
        return scan

    def _ms3(self, broken: _Broken, notches: Doubles, faims_v: float | None) -> Scan:
        parent = self.truth[broken.number]
        flux = np.array(
            [each[(np.abs(mz[:, None] - notches) < _NOTCH_MZ / 2).any(axis=1)].sum() for mz, each in broken.fragments]
        ) * self.source.change(broken.ion, broken.rt_s, self.now_s)
        injection_ms = min(_MS3_TARGET_IONS / max(flux.sum(), 1e-9), _MS3_MAX_INJECTION_MS)
        reporters = [(REPORTER_MZ, np.full(len(REPORTER_MZ), flux.sum() / len(REPORTER_MZ)))]
        mz, counts = self._fragmenter.spectrum(reporters, injection_ms, self.source.offset_ppm(self.now_s))
        started_s = self.now_s
        scan = self._scan(3, mz, counts / injection_ms, injection_ms, faims_v, broken.precursor)
        scan.parent, scan.further_precursors = broken.number, tuple(map(Precursor, notches.tolist()))
        signal = tuple((flux * injection_ms).tolist())
        self.truth[self._number] = Truth(
            3, self.now_s - started_s, parent.selected, parent.peptides, broken.number, signal
        )
        return scan

    def _scan(
        self,
        level: int,
        mz: Doubles,
        flux: Doubles,
        injection_ms: float,
        faims_v: float | None,
        of: Precursor | None = None,
    ) -> Scan:
        self._number += 1
        intensity = (flux * INTENSITY_PER_FLUX).astype(np.float32)
        scan = Scan(level, mz, intensity, of, self._number, None, self.now_s, float(injection_ms), "orbitrap")
        scan.activation, scan.faims_v = "hcd" if of else None, faims_v
        self.now_s += duration_s(level, float(injection_ms))
        return scan


def _tallest(scan: Scan) -> Doubles:
    """The notches of ordinary SPS: the tallest fragments above m/z 400."""
    heavy = scan.mz > 400
    return scan.mz[heavy][np.argsort(-scan.intensity[heavy])[:_NOTCHES]]
