"""Top-N acquisition on a simulated clock, steered by decisions."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pepstream.adapters.client.tables import Tables
from pepstream.adapters.virtual.faults import Condition, Fault
from pepstream.adapters.virtual.fragments import REPORTER_MZ, Fragmenter
from pepstream.adapters.virtual.sample import Sample
from pepstream.adapters.virtual.source import IonSource, Ms1Scan
from pepstream.engine.arrays import Doubles
from pepstream.engine.results import Decision
from pepstream.engine.scan import Precursor, Scan

_MS1_MS, _MS2_MS, _MS3_MS, _OVERHEAD_MS = 128.0, 32.0, 96.0, 10.0  # the transients, and what each scan adds
_ISOLATION_MZ = 1.4
_MS2_TARGET_IONS, _MS3_TARGET_IONS, _MS3_MAX_INJECTION_MS = 5e4, 1e5, 150.0
_TRANSMISSION = 0.12  # the part of the isolated ions that is detected as fragments
_CO_ISOLATED = 4  # the strongest ions of a window are broken; the others only count toward the target
_DYNAMIC_PPM = 10.0
_INCLUDED_REST_S = 3.0  # the dynamic exclusion of an ion on the inclusion list
_NOTCHES, _NOTCH_MZ = 10, 2.0
_INTENSITY_PER_FLUX = 1000.0  # intensities are ions a second


@dataclass(frozen=True)
class Method:
    top_n: int = 20
    exclusion_s: float = 20.0
    max_injection_ms: float = 50.0
    least_intensity: float = 0.0
    ms3_always: bool = False  # follow every MS2 scan with an MS3 of its tallest peaks
    delay_s: float = 0.005  # from the end of a scan until its decisions are obeyed
    table_rows: int = 20_000


@dataclass(frozen=True, slots=True)
class Truth:
    """What an MS2 or MS3 scan really held. Ions are numbered as in `Instrument.source.ions`."""

    level: int
    duration_s: float
    selected: int
    peptides: tuple[str, ...]  # all that were broken, the strongest first
    parent: int = 0  # of an MS3: the number of its MS2 scan
    signal: tuple[float, ...] = ()  # of an MS3: the reporter ions that came from each of `peptides`


@dataclass(frozen=True, slots=True)
class _Broken:
    number: int
    rt_s: float
    precursor: Precursor
    fragments: list[tuple[Doubles, Doubles]]  # m/z and flux, for each peptide of its Truth


class Instrument:
    """One run. Iterate over `scans()`; decisions handed to `receive` between two scans change the scans that follow."""

    def __init__(
        self,
        sample: Sample,
        method: Method | None = None,
        seed: int = 0,
        drift: float = 0.01,
        faults: Sequence[Fault] = (),
        condition: Condition | None = None,
    ) -> None:
        rng = np.random.default_rng([seed, 1])
        self.sample, self.method = sample, method or Method()
        self.source = IonSource(sample, drift, faults, rng, condition)
        self.now_s = 0.0
        self.truth: dict[int, Truth] = {}  # by scan number
        self.times_readable = np.zeros(
            len(self.source.apex_s), np.int64
        )  # the MS1 scans in which each ion was readable
        self._fragmenter = Fragmenter(sample, self.source.ions, np.random.default_rng([seed, 2]))
        self._number = 0
        self._tables = Tables(self.method.table_rows)
        self._on_the_way: deque[tuple[float, list[Decision]]] = deque()
        self._ms3_wanted: deque[Decision] = deque()
        self._broken: dict[tuple[float, int], _Broken] = {}
        self._selected_s = np.full(len(self.times_readable), -np.inf)

    def receive(self, decisions: Iterable[Decision]) -> None:
        self._on_the_way.append((self.now_s + self.method.delay_s, list(decisions)))

    def scans(self) -> Iterator[Scan]:
        while self.now_s < self.sample.duration_s:
            if stop := self.source.staged("stopped", self.now_s):
                self.now_s = stop.end_s
                continue
            ms1 = self.source.ms1(self.now_s)
            self.times_readable[ms1.ions] += 1
            self._tables.expire(self.now_s)
            yield self._scan(1, ms1.mz, ms1.flux, ms1.injection_ms, _MS1_MS)
            for ion, precursor in self._select(ms1):
                scan = self._ms2(ion, precursor)
                yield scan
                if self.method.ms3_always:
                    yield self._ms3(self._broken[precursor.mz, precursor.charge or 0], _tallest(scan))
                yield from self._requested_ms3()
            yield from self._requested_ms3()

    def _select(self, ms1: Ms1Scan) -> Iterator[tuple[int, Precursor]]:
        """Listed ions first, then the strongest. The tables are asked anew just before each scan."""
        method, tables = self.method, self._tables
        self._obey()
        charges, intensities = self.source.ions.charge[ms1.ions], ms1.ion_flux * _INTENSITY_PER_FLUX
        rested_s = self.now_s - self._selected_s[ms1.ions]
        mz, z = ms1.ion_mz.tolist(), charges.tolist()
        rested = np.flatnonzero(rested_s > _INCLUDED_REST_S).tolist() if len(tables.inclusion) else []
        listed = [i for i in rested if tables.inclusion.covers(mz[i], z[i], self.now_s)]
        free = (rested_s > method.exclusion_s) & (charges > 1) & (intensities >= method.least_intensity)
        started_s, left = self.now_s, method.top_n
        for rank, i in enumerate(listed + np.flatnonzero(free).tolist()):
            self._obey()
            if self._selected_s[ms1.ions[i]] >= started_s:
                continue
            if rank >= len(listed) and tables.exclusion.covers(mz[i], z[i], self.now_s):
                continue
            self._selected_s[ms1.ions[np.abs(ms1.ion_mz - mz[i]) < mz[i] * _DYNAMIC_PPM * 1e-6]] = self.now_s
            window = (mz[i] - _ISOLATION_MZ / 2, mz[i] + _ISOLATION_MZ / 2)
            yield int(ms1.ions[i]), Precursor(mz[i], z[i], float(intensities[i]), window)
            if (left := left - 1) == 0:
                return

    def _obey(self) -> None:
        while self._on_the_way and self._on_the_way[0][0] <= self.now_s:
            decisions = self._on_the_way.popleft()[1]
            self._ms3_wanted.extend(decision for decision in decisions if decision.action == "ms3")
            self._tables.apply(decisions)

    def _ms2(self, ion: int, precursor: Precursor) -> Scan:
        ions, flux = self.source.isolate(precursor.mz - _ISOLATION_MZ / 2, precursor.mz + _ISOLATION_MZ / 2, self.now_s)
        flux *= _TRANSMISSION
        injection_ms = min(_MS2_TARGET_IONS / max(flux.sum(), 1e-9), self.method.max_injection_ms)
        strongest = [i for i in np.argsort(-flux)[:_CO_ISOLATED] if flux[i] * injection_ms > 100]
        patterns = [self._fragmenter.pattern(ions[i]) for i in strongest]
        fragments = [(mz, share * flux[i]) for i, (mz, share) in zip(strongest, patterns, strict=True)]
        mz, counts = self._fragmenter.spectrum(fragments, injection_ms, self.source.offset_ppm(self.now_s))
        peptides = tuple(self.sample.peptides[self.source.ions.peptide[ions[i]]] for i in strongest)
        started_s = self.now_s
        scan = self._scan(2, mz, counts / injection_ms, injection_ms, _MS2_MS, precursor)
        self.truth[self._number] = Truth(2, self.now_s - started_s, ion, peptides)
        if self.sample.tmt:
            self._broken[precursor.mz, precursor.charge or 0] = _Broken(self._number, started_s, precursor, fragments)
            if len(self._broken) > 1000:
                del self._broken[next(iter(self._broken))]
        return scan

    def _requested_ms3(self) -> Iterator[Scan]:
        self._obey()
        while self._ms3_wanted:
            request = self._ms3_wanted.popleft()
            broken = self._broken.get((request.mz, request.charge))
            if broken and self.now_s <= request.rt_end_s:
                yield self._ms3(broken, np.array(request.notches))

    def _ms3(self, broken: _Broken, notches: Doubles) -> Scan:
        parent = self.truth[broken.number]
        flux = np.array(
            [each[(np.abs(mz[:, None] - notches) < _NOTCH_MZ / 2).any(axis=1)].sum() for mz, each in broken.fragments]
        ) * self.source.change(parent.selected, broken.rt_s, self.now_s)
        injection_ms = min(_MS3_TARGET_IONS / max(flux.sum(), 1e-9), _MS3_MAX_INJECTION_MS)
        reporters = [(REPORTER_MZ, np.full(len(REPORTER_MZ), flux.sum() / len(REPORTER_MZ)))]
        mz, counts = self._fragmenter.spectrum(reporters, injection_ms, self.source.offset_ppm(self.now_s))
        started_s = self.now_s
        scan = self._scan(3, mz, counts / injection_ms, injection_ms, _MS3_MS, broken.precursor)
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
        transient_ms: float,
        of: Precursor | None = None,
    ) -> Scan:
        self._number += 1
        intensity = (flux * _INTENSITY_PER_FLUX).astype(np.float32)
        scan = Scan(level, mz, intensity, of, self._number, None, self.now_s, float(injection_ms), "orbitrap")
        scan.activation = "hcd" if of else None
        self.now_s += (max(transient_ms, float(injection_ms)) + _OVERHEAD_MS) / 1000  # injection overlaps a transient
        return scan


def _tallest(scan: Scan) -> Doubles:
    """The notches of ordinary SPS: the tallest fragments above m/z 400."""
    heavy = scan.mz > 400
    return scan.mz[heavy][np.argsort(-scan.intensity[heavy])[:_NOTCHES]]
