"""Calls the tracker's kernels, and keeps the memory that they work in. Importing this compiles them."""

import numpy as np

from pepstream.engine.compiled.kernels import unchecked
from pepstream.engine.ms1.deisotoping import BINS, CHAIN, find_envelopes, real_peaks
from pepstream.engine.ms1.envelopes import MOBILITY_TOLERANCE, ScanEnvelopes
from pepstream.engine.ms1.records import ENVELOPE, TRACE, Rows
from pepstream.engine.ms1.tracing import extend_traces
from pepstream.engine.scan import Scan
from pepstream.engine.spectra.centroid import centroid
from pepstream.engine.spectra.envelopes import HEAVY_ATOM_DA

_PPM, _TOF_PPM = 10.0, 20.0
_TRACE_BYTES = np.dtype((np.void, TRACE.itemsize))  # numpy copies records field by field, and these at once

_F8, _F4, _I4, _ENVELOPES, _TRACES = (np.zeros(0, kind) for kind in ("f8", "f4", "i4", ENVELOPE, TRACE))
_PEAKS, _CHAINS = (_F8, _F4, _F4), np.zeros((1, CHAIN), np.int32)
_real_peaks = unchecked(real_peaks, _F8, _F4, _I4, _F8, _F4)
_find = unchecked(find_envelopes, *_PEAKS, 0.0, 0.0, 0.0, _I4, _I4, _F4, _CHAINS, _ENVELOPES)
_extend = unchecked(extend_traces, _TRACES, *_PEAKS, _I4, _ENVELOPES, 0.0, 0.0, 0.0, 0.0, _I4, _F4, _TRACES, _TRACES)


class Workspace:
    """One tracker's. It holds nothing that must outlast a call."""

    def __init__(self) -> None:
        self._bins = np.zeros(BINS, np.int32)
        self._allocate(1024)

    def deisotope(self, scan: Scan) -> ScanEnvelopes | None:
        """None if the scan has no peak. Its envelopes are complete only after `extend`."""
        given, mobilities = (scan.mz, scan.intensity), scan.mobilities
        if mobilities is not None and len(mobilities) != len(scan.mz):
            mobilities = None
        if scan.profile and mobilities is None:
            given = centroid(*given)
        if (count := len(given[0])) != len(given[1]):
            raise ValueError("a scan must have as many intensities as m/z values")
        self._reserve(count + 1)
        mz, heights = np.empty(count), np.empty(count, np.float32)
        given = np.ascontiguousarray(given[0], np.float64), np.ascontiguousarray(given[1], np.float32)
        if not (count := _real_peaks(*given, self._places, mz, heights)):
            return None
        mz, heights, ppm = mz[:count], heights[:count], _TOF_PPM if scan.analyzer == "tof" else _PPM
        if mobilities is not None:
            mobilities, ppm = np.nan_to_num(mobilities[self._places[:count]].astype(np.float32)), _TOF_PPM
        owners, envelopes = np.empty(count, np.int32), np.empty(count // 2, ENVELOPE)
        peaks = mz, heights, self._zeros if mobilities is None else mobilities
        limits = ppm * 1e-6, MOBILITY_TOLERANCE, HEAVY_ATOM_DA
        envelopes = envelopes[: _find(*peaks, *limits, self._bins, owners, self._values, self._chains, envelopes)]
        rt_s = float(scan.rt_s) if scan.rt_s is not None and abs(scan.rt_s) < 1e9 else None
        return ScanEnvelopes(scan.number, rt_s, scan.faims_v, ppm, mz, heights, mobilities, owners, envelopes)

    def extend(self, old: Rows, scan: ScanEnvelopes, now_s: float, before_s: float) -> tuple[Rows, Rows]:
        """The traces that go on after this scan, and those that have ended."""
        self._reserve(most := len(old) + len(scan.mz) + 1)
        peaks = scan.mz, scan.heights, self._zeros if scan.mobilities is None else scan.mobilities
        limits = now_s, before_s, scan.ppm * 1e-6, MOBILITY_TOLERANCE
        new, scratch = np.empty(most, TRACE), (self._places, self._values)
        kept, done = _extend(old, *peaks, scan.owners, scan.envelopes, *limits, *scratch, new, self._ended)
        return new[:kept], np.frombuffer(self._ended_bytes[:done].copy(), TRACE)

    def _reserve(self, rows: int) -> None:
        if rows > len(self._places):
            self._allocate(rows + rows // 4)

    def _allocate(self, rows: int) -> None:
        self._places, self._chains = np.empty(rows, np.int32), np.empty((rows, CHAIN), np.int32)
        self._values, self._zeros = np.empty(rows, np.float32), np.zeros(rows, np.float32)
        self._ended_bytes = np.empty(rows, _TRACE_BYTES)
        self._ended = self._ended_bytes.view(TRACE)
