"""Carry the traces of the scans so far on to the next MS1 scan.

A trace keeps a few running values and none of its points. It ends when its m/z is missed for too long, or in a valley
between two chromatographic peaks.
"""

import math
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.compiled.kernels import Record, inlined_step, kernel, step
from pepstream.engine.ms1.records import Rows

Places = NDArray[np.int32]

_MOST_MISSED = 2  # scans in a row; one fewer for a trace of a single point, which is mostly noise
_VALLEY = 0.5  # a valley is below this share of the heights on both sides
_YOUNG, _LAPSED = 0.25, 0.25  # added to the distance, so that an established trace gets a peak that fits two


@kernel
def extend_traces(
    old: Rows,
    mz: Doubles,
    heights: Floats,
    mobilities: Floats,
    owners: Places,
    envelopes: Rows,
    now_s: float,
    before_s: float,
    tolerance: float,
    mobility_tolerance: float,
    links: Places,
    distances: Floats,
    new: Rows,
    ended: Rows,
) -> tuple[int, int]:
    """Fill `new` with the traces that go on and `ended` with the others, both in order of m/z, and count them.

    Each envelope is given what its trace knows. `before_s` is the time of the scan before, or `now_s` for the first.
    `links` has a place for each peak, `distances` and `ended` one for each old trace, and `new` one for both, plus 1.
    """
    _link(old, mz, mobilities, tolerance, mobility_tolerance, links, distances)
    kept = done = waiting = 0
    for peak in range(len(mz) + 1):
        while waiting < len(old) and (peak == len(mz) or old[waiting]["mz"] < mz[peak]):
            trace = old[waiting]
            if trace["peak"] < 0:
                if trace["missed"] >= _MOST_MISSED - (trace["points"] == 1):
                    _copy(ended[done], trace)
                    done += 1
                else:
                    _copy(new[kept], trace)
                    _miss(new[kept], now_s)
                    kept += 1
            waiting += 1
        if peak == len(mz):
            break
        height = float(heights[peak])
        if links[peak] < 0:
            trace, growth = new[kept], math.inf
            _begin(trace, mz[peak], mobilities[peak], height, now_s, before_s)
        else:
            _copy(new[kept], old[links[peak]])
            trace = new[kept]
            growth = height / trace["last"]
            if trace["valley"] < _VALLEY * trace["crest"] and (
                trace["valley"] < _VALLEY * (height + trace["last"]) / 2 or height > trace["apex"]
            ):
                _copy(ended[done], trace)
                _split(ended[done], trace)
                done += 1
            _extend(trace, mz[peak], mobilities[peak], height, now_s)
        if owners[peak] >= 0 and envelopes[owners[peak]]["first_peak"] == peak:
            _lead(trace, envelopes[owners[peak]], height, growth)
        else:
            trace["last_intensity"] = 0.0
        kept += 1
    _sort(new, kept, new)
    _sort(ended, done, new)
    return kept, done


@inlined_step
def _link(
    old: Rows,
    mz: Doubles,
    mobilities: Floats,
    tolerance: float,
    mobility_tolerance: float,
    links: Places,
    distances: Floats,
) -> None:
    """Each peak asks for its nearest trace, which takes the nearest peak that asks."""
    for place in range(len(old)):
        old[place]["peak"] = -1
    first = 0
    for peak in range(len(mz)):
        reach = mz[peak] * tolerance
        while first < len(old) and old[first]["mz"] < mz[peak] - reach:
            first += 1
        place, found, nearest = first, -1, math.inf
        while place < len(old) and old[place]["mz"] <= mz[peak] + reach:
            trace = old[place]
            apart = abs(trace["mobility"] - mobilities[peak]) / mobility_tolerance
            distance = abs(trace["mz"] - mz[peak]) / reach + apart
            distance += _YOUNG * (trace["points"] == 1) + _LAPSED * trace["missed"]
            if apart <= 1 and distance < nearest and (trace["peak"] < 0 or distance < distances[place]):
                found, nearest = place, distance
            place += 1
        links[peak] = found
        if found >= 0:
            if old[found]["peak"] >= 0:
                links[old[found]["peak"]] = -1
            old[found]["peak"], distances[found] = peak, nearest


@inlined_step
def _begin(trace: Record, mz: float, mobility: float, height: float, now_s: float, before_s: float) -> None:
    """It is taken to have risen from nothing since the scan before."""
    trace["mz"], trace["mobility"], trace["weight"] = mz, mobility, height
    trace["area"], trace["points"] = height * (now_s - before_s) / 2, 1
    trace["last_s"], trace["last"], trace["missed"], trace["cut"] = now_s, height, 0, now_s == before_s
    trace["fading_s"], trace["peak"] = 0.0, -1
    _restart(trace, now_s, before_s)


@inlined_step
def _restart(trace: Record, start_s: float, low_s: float) -> None:
    """Make the latest point the apex, after a rise that began at `low_s`."""
    trace["start_s"], trace["apex_s"], trace["apex"] = start_s, trace["last_s"], trace["last"]
    trace["rise_s"], trace["upper_s"] = (low_s + trace["last_s"]) / 2, (low_s + 3 * trace["last_s"]) / 4
    trace["fall_s"] = math.nan
    trace["crest"] = trace["valley"] = trace["valley_s"] = trace["valley_area"] = 0.0
    trace["led_weight"] = trace["led_intensity"] = trace["last_intensity"] = trace["majority"] = 0.0
    trace["valley_points"] = trace["led"] = trace["charge"] = 0


@inlined_step
def _miss(trace: Record, now_s: float) -> None:
    """It is taken to have fallen to nothing. Should it come back, `_extend` bridges the gap instead."""
    if not trace["missed"]:
        trace["fading_s"] = now_s - trace["last_s"]
    trace["missed"] += 1


@inlined_step
def _extend(trace: Record, mz: float, mobility: float, height: float, now_s: float) -> None:
    last, last_s, area = float(trace["last"]), float(trace["last_s"]), float(trace["area"])
    trace["weight"] += height
    share = height / trace["weight"]
    trace["mz"] += (mz - trace["mz"]) * share
    trace["mobility"] += (mobility - trace["mobility"]) * share
    mean = (last + height) / 2
    trace["area"] = area + mean * (now_s - last_s)
    trace["points"] += 1
    if height > trace["apex"]:
        rise_s = _reached(trace, height / 2, height, now_s)
        trace["upper_s"], trace["rise_s"] = _reached(trace, height * 0.75, height, now_s), rise_s
        trace["apex"], trace["apex_s"] = height, now_s
    half = trace["apex"] / 2
    if height >= half:
        trace["fall_s"] = math.nan
    elif last >= half:
        trace["fall_s"] = last_s + (now_s - last_s) * (last - half) / (last - height)
    if mean >= trace["crest"]:
        trace["crest"] = trace["valley"] = mean
    elif mean < trace["valley"]:
        lower = height < last
        trace["valley"], trace["valley_s"] = mean, now_s if lower else last_s
        trace["valley_area"], trace["valley_points"] = trace["area"] if lower else area, trace["points"] - 1 + lower
    trace["last"], trace["last_s"], trace["missed"] = height, now_s, 0


@inlined_step
def _reached(trace: Record, level: float, height: float, now_s: float) -> float:
    """When the trace first reached a level above half of its apex so far, given a new point above that apex."""
    apex = float(trace["apex"])
    if level > apex:
        return float(now_s - (now_s - trace["last_s"]) * (height - level) / (height - trace["last"]))
    quarters = 4 * level / apex
    if quarters > 3:
        return float(trace["upper_s"] + (trace["apex_s"] - trace["upper_s"]) * (quarters - 3))
    return float(trace["rise_s"] + (trace["upper_s"] - trace["rise_s"]) * (quarters - 2))


@step
def _split(before: Record, after: Record) -> None:
    """Of two copies of a trace, make the parts before and after its valley."""
    valley_s = before["valley_s"]
    after["area"] -= before["valley_area"]
    after["points"] -= before["valley_points"]
    after["weight"], after["cut"] = after["last"], False
    _restart(after, valley_s, valley_s)
    before["area"], before["points"] = before["valley_area"], before["valley_points"]
    before["last_s"], before["missed"], before["fading_s"] = valley_s, 1, 0.0
    if not before["fall_s"] < valley_s:
        before["fall_s"] = valley_s


@inlined_step
def _lead(trace: Record, envelope: Record, height: float, growth: float) -> None:
    """The trace's peak is this envelope's first. Its charge is that of a running majority, by height."""
    if trace["charge"] != envelope["charge"] and trace["majority"] < height:
        trace["charge"], trace["led"] = envelope["charge"], 0
        trace["led_weight"] = trace["led_intensity"] = trace["last_intensity"] = trace["majority"] = 0.0
    envelope["mz"], envelope["scans"], envelope["growth"] = trace["mz"], 1, growth
    if trace["charge"] != envelope["charge"]:
        trace["majority"] -= height
        trace["last_intensity"] = 0.0
        return
    if trace["last_intensity"] > 0:
        envelope["growth"] = envelope["intensity"] / trace["last_intensity"]
    trace["majority"] += height
    trace["led"] += 1
    trace["led_weight"] += height
    trace["led_intensity"] += envelope["intensity"]
    trace["last_intensity"], envelope["scans"] = envelope["intensity"], trace["led"]


@step
def _sort(traces: Rows, count: int, spare: Rows) -> None:
    """By insertion, as only close neighbours change places. The last row of `spare` is overwritten."""
    for place in range(1, count):
        if traces[place]["mz"] < traces[place - 1]["mz"]:
            _copy(spare[-1], traces[place])
            hole = place
            while hole and spare[-1]["mz"] < traces[hole - 1]["mz"]:
                _copy(traces[hole], traces[hole - 1])
                hole -= 1
            _copy(traces[hole], spare[-1])


@intrinsic
def _copy(_typing: Any, target: Any, source: Any) -> Any:
    """Copy a record. numba's own assignment moves one byte at a time."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        cgutils.raw_memcpy(builder, *arguments, cgutils.intp_t(target.size), 1)

    return numba.void(target, source), generate
