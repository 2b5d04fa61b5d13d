"""Scans from messages. The kernels check nothing, so all is checked here."""

from typing import Any, get_args

import numpy as np

from pepstream.adapters.protocol.values import (
    INTENSITY_TYPE,
    MAX_CHARGE,
    MAX_COUNT,
    MAX_ID_LENGTH,
    MAX_LEVEL,
    MAX_MZ,
    MAX_PEAKS,
    MZ_TYPE,
    Message,
    ProtocolError,
    placed,
    real,
    whole,
    wrong,
)
from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.scan import Activation, Analyzer, Precursor, Scan

_ANALYZERS = {name: name for name in get_args(Analyzer)}
_ACTIVATIONS = {name: name for name in get_args(Activation)}


def scan_from(message: Message) -> Scan:
    """The scan in a decoded `scan` message. It owns its arrays, and its peaks are in order of m/z."""
    get = message.get
    try:
        mz, intensity = _peaks(get("mz"), get("intensity"))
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
        )
    except ProtocolError as error:
        raise placed(error, message) from None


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


def _peaks(mz_values: Any, intensity_values: Any) -> tuple[Doubles, Floats]:
    mz, intensity = _array("mz", mz_values, MZ_TYPE), _array("intensity", intensity_values, INTENSITY_TYPE)
    count = len(mz)
    if count != len(intensity):
        lengths = f"{count} m/z values (float64) and {len(intensity)} intensities (float32)"
        raise ProtocolError("invalid", f"mz and intensity are of unequal length: {lengths}")
    if count == 0:
        return mz, intensity
    # The usual case is tested on bytes: after a pause, each kind of numpy call costs microseconds in cache misses.
    tops = intensity.tobytes()[3::4]  # a float32 whose top byte is below 0x7F is finite and not negative
    # A comparison with NaN is false, so values that ascend between two good ends are all good.
    ascending = 0 not in (mz[1:] >= mz[:-1]).tobytes()
    if ascending and mz.item(0) >= 0 and mz.item(-1) <= MAX_MZ and tops.isascii() and 0x7F not in tops:
        return mz, intensity
    for key, values in (("mz", mz), ("intensity", intensity)):
        if not np.isfinite(values).all():
            raise ProtocolError("invalid", f"{key} holds NaN or infinity at peak {np.isfinite(values).argmin() + 1}")
    order = mz.argsort(kind="stable")
    for end in mz[order[[0, -1]]]:
        real("a peak's mz", float(end), 0, MAX_MZ)
    return mz[order], np.maximum(intensity[order], 0)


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
