"""Scans from messages. The kernels check nothing, so all is checked here."""

import logging
from collections import deque
from functools import lru_cache
from typing import Any, get_args

import numpy as np

from pepstream.adapters.protocol.values import (
    INTENSITY_TYPE,
    LATEST_TIME,
    MAX_CHARGE,
    MAX_COUNT,
    MAX_ID_LENGTH,
    MAX_LEVEL,
    MAX_MZ,
    MAX_PATH_LENGTH,
    MAX_PEAKS,
    MAX_PRECURSORS,
    MZ_TYPE,
    Message,
    ProtocolError,
    check_name,
    placed,
    real,
    whole,
    wrong,
)
from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.scan import Activation, Analyzer, Polarity, Precursor, Scan, SourceFile

log = logging.getLogger(__name__)

_warned_runs: deque[object] = deque(maxlen=256)
_ANALYZERS = {name: name for name in get_args(Analyzer)}
_ACTIVATIONS = {name: name for name in get_args(Activation)}
_POLARITIES: dict[str, Polarity] = {"positive": "positive", "+": "positive", "negative": "negative", "-": "negative"}


def scan_from(message: Message) -> Scan:
    """The scan in a decoded `scan` message. It owns its arrays, and its peaks are in order of m/z."""
    get = message.get
    try:
        mz, intensity, order = _peaks(get("mz"), get("intensity"))
        number, title, analyzer, activation = get("scan"), get("id"), get("analyzer"), get("activation")
        if title is not None and (type(title) is not str or len(title) > MAX_ID_LENGTH):
            raise wrong("id", title, f"text of at most {MAX_ID_LENGTH:,} characters")
        return Scan(
            whole("level", get("level"), 1, MAX_LEVEL),
            mz,
            intensity,
            _precursor(get("precursor")),
            None if number is None else whole("scan", number, -MAX_COUNT, MAX_COUNT),
            title,
            real("rt", get("rt"), -1e6, 1e7),
            real("injection_ms", get("injection_ms"), -1e7, 1e7),
            _ANALYZERS.get(analyzer.lower()) if type(analyzer) is str else None,
            _ACTIVATIONS.get(activation.lower()) if type(activation) is str else None,
            real("faims_v", get("faims_v"), -1e4, 1e4),
            real("ion_mobility", get("ion_mobility"), -1e4, 1e4),
            bool(get("profile")),
            *_origin(message, len(mz), order),
        )
    except ProtocolError as error:
        raise placed(error, message) from None


def _origin(message: Message, peaks: int, order: Any) -> tuple[Any, ...]:
    """The last fields of a Scan. A client may use their names for its own ends, so a wrong one costs no scan."""
    get = message.get
    file, index, polarity, parent = get("file"), get("index"), get("polarity"), get("parent")
    further, mobilities = get("further_precursors"), get("mobilities")
    try:
        return (
            None if file is None else _file(file),
            None if index is None else whole("index", index, 0, MAX_COUNT - 1),
            _POLARITIES.get(polarity.lower()) if type(polarity) is str else None,
            None if parent is None else whole("parent", parent, -MAX_COUNT, MAX_COUNT),
            () if further is None else _further_precursors(further),
            None if mobilities is None else _mobilities(mobilities, peaks, order),
        )
    except ProtocolError as error:
        if (run := get("run")) not in _warned_runs:
            _warned_runs.append(run)
            log.warning("run %r: %s; such scans are taken without their origin", run, ascii(error.message)[1:-1])
        return ()


def _file(keys: Any) -> SourceFile:
    if type(keys) is not dict:
        raise wrong("file", keys, "a map")
    try:
        return _checked_file(keys.get("name"), keys.get("format"), keys.get("location"), keys.get("acquired_at"))
    except TypeError:  # a list or a map is no key for the cache
        raise wrong("file", keys, "a map of texts and numbers") from None


@lru_cache(maxsize=256, typed=True)
def _checked_file(name: Any, file_format: Any, location: Any, acquired_at: Any) -> SourceFile:
    """All the scans of a file name it alike, so it is checked once and they share it."""
    for key, text in (("file name", name), ("file location", name if location is None else location)):
        if type(text) is not str or not 0 < len(text) <= MAX_PATH_LENGTH:
            raise wrong(key, text, f"text of 1 to {MAX_PATH_LENGTH:,} characters")
    check_name("file format", file_format)
    return SourceFile(name, file_format.lower(), location, real("file acquired_at", acquired_at, 0, LATEST_TIME))


def _further_precursors(listed: Any) -> tuple[Precursor, ...]:
    if type(listed) is not list or len(listed) > MAX_PRECURSORS:
        raise wrong("further_precursors", listed, f"a list of at most {MAX_PRECURSORS:,} precursors")
    try:
        return tuple(filter(None, map(_precursor, listed)))
    except ProtocolError as error:
        raise ProtocolError(error.code, f"in further_precursors, {error.message}") from None


def _mobilities(values: Any, peaks: int, order: Any) -> Floats:
    mobilities: Floats = _array("mobilities", values, INTENSITY_TYPE)
    if len(mobilities) != peaks:
        raise ProtocolError("invalid", f"there are {len(mobilities)} mobilities (float32) for {peaks} peaks")
    if not np.isfinite(mobilities).all():
        raise ProtocolError("invalid", "mobilities holds NaN or infinity")
    return mobilities if order is None else mobilities[order]


def _precursor(keys: Any) -> Precursor | None:
    if keys is None:
        return None
    if type(keys) is not dict:
        raise wrong("precursor", keys, "a map")
    mz, charge, charges = keys.get("mz"), keys.get("charge"), keys.get("possible_charges") or ()
    if type(mz) not in (float, int) or not 0 < mz <= MAX_MZ:  # type: ignore[operator]
        raise wrong("precursor mz", mz, f"a number above 0 and up to {MAX_MZ:,}")
    if charges and (type(charges) is not list or len(charges) > MAX_CHARGE):
        raise wrong("precursor possible_charges", charges, "a short list of charges")
    return Precursor(
        float(mz),  # type: ignore[arg-type]
        None if charge is None else whole("precursor charge", charge, -MAX_CHARGE, MAX_CHARGE) or None,
        real("precursor intensity", keys.get("intensity"), -3e38, 3e38),
        _isolation(keys.get("isolation")),
        tuple(whole("precursor possible_charges", each, -MAX_CHARGE, MAX_CHARGE) for each in charges)
        if charges
        else (),
    )


def _isolation(ends: Any) -> tuple[float, float] | None:
    if ends is None:
        return None
    if type(ends) is not list or len(ends) != 2:
        raise wrong("precursor isolation", ends, "[lowest m/z, highest m/z]")
    low = real("precursor isolation", ends[0], -MAX_MZ, MAX_MZ)
    high = real("precursor isolation", ends[1], -MAX_MZ, MAX_MZ)
    # Instruments write a negative or zero width where they mean "unknown".
    return (low, high) if low is not None and high is not None and 0 <= low < high else None


def _peaks(mz_values: Any, intensity_values: Any) -> tuple[Doubles, Floats, Any]:
    """The third value is the order that the peaks were put in, or None if they came in order."""
    mz, intensity = _array("mz", mz_values, MZ_TYPE), _array("intensity", intensity_values, INTENSITY_TYPE)
    count = len(mz)
    if count != len(intensity):
        lengths = f"{count} m/z values (float64) and {len(intensity)} intensities (float32)"
        raise ProtocolError("invalid", f"mz and intensity are of unequal length: {lengths}")
    if count == 0:
        return mz, intensity, None
    # The usual case is tested on bytes: after a pause, each kind of numpy call costs microseconds in cache misses.
    tops = intensity.tobytes()[3::4]  # a float32 whose top byte is below 0x7F is finite and not negative
    # A comparison with NaN is false, so values that ascend between two good ends are all good.
    ascending = 0 not in (mz[1:] >= mz[:-1]).tobytes()
    if ascending and mz.item(0) >= 0 and mz.item(-1) <= MAX_MZ and tops.isascii() and 0x7F not in tops:
        return mz, intensity, None
    for key, values in (("mz", mz), ("intensity", intensity)):
        if not np.isfinite(values).all():
            raise ProtocolError("invalid", f"{key} holds NaN or infinity at peak {np.isfinite(values).argmin() + 1}")
    order = mz.argsort(kind="stable")
    for end in mz[order[[0, -1]]]:
        real("a peak's mz", float(end), 0, MAX_MZ)
    return mz[order], np.maximum(intensity[order], 0), order


def _array(key: str, values: Any, dtype: np.dtype[Any]) -> Any:
    if type(values) is bytes:
        count, rest = divmod(len(values), dtype.itemsize)
        if rest:
            raise ProtocolError("invalid", f"{key} has a length of {len(values)} bytes: it is not {dtype.name} values")
    elif type(values) is list and set(map(type, values)) <= {float, int}:
        count = len(values)
    else:
        raise wrong(key, values, f"little-endian {dtype.name} values as msgpack bin, or a list of numbers")
    if count > MAX_PEAKS:
        raise ProtocolError("too_large", f"the scan has {count:,} peaks; the limit is {MAX_PEAKS:,}")
    if type(values) is bytes:
        return np.frombuffer(bytearray(values), dtype)  # the methods' kernels are compiled for writable arrays
    with np.errstate(over="ignore"):
        return np.array(values, dtype)
