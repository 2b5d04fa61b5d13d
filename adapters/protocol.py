"""Wire protocol 1 for both sides, without I/O. docs/protocol.md describes it.

A client packs with `pack` and `pack_scan` and reads with `decode_reply`. The service reads with `decode` and
`scan_from`, which trust nothing, and packs with `pack`, `pack_result` and `pack_error`.
"""

import json
import re
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, get_args

import msgpack
import numpy as np

from pepstream.engine.arrays import Doubles, Floats
from pepstream.engine.errors import InputError
from pepstream.engine.results import Decision, Match, Result, Verdict
from pepstream.engine.scan import Activation, Analyzer, Precursor, Scan

Message = dict[str, Any]

VERSION = 1
DEFAULT_ADDRESS = "tcp://127.0.0.1:5750"
REQUESTS = ("scan", "open", "decisions", "close", "ping")

MAX_MESSAGE_BYTES = 16 * 2**20
MAX_PEAKS = 1_000_000
MAX_NESTING = 8
MAX_NAME_LENGTH = 200
MAX_ID_LENGTH = 2_000
MAX_METADATA_BYTES = 65_536
MAX_MZ = 1_000_000
MAX_CHARGE = 100
MAX_LEVEL = 10
MAX_COUNT = 2**53  # of `seq`, `after` and `scan`: exact in JSON and in SQLite

_SMALL_FRAME_BYTES = 16_384  # too few bytes to unpack into anything large
_MAX_VALUES = 2 * MAX_PEAKS + 10_000
_INFINITY_BITS = 0x7F800000  # as an unsigned integer, a float32 is below this only if finite and not negative
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_ANALYZERS = {name: name for name in get_args(Analyzer)}
_ACTIVATIONS = {name: name for name in get_args(Activation)}
_F8, _F4, _U4 = np.dtype("<f8"), np.dtype("<f4"), np.dtype("<u4")


class ProtocolError(InputError):
    """A message is refused. `run` and `seq` are set as far as they could be read."""

    def __init__(self, code: str, message: str, run: str | None = None, seq: int | None = None) -> None:
        super().__init__(message)
        self.code, self.message, self.run, self.seq = code, message, run, seq


def pack(kind: str, /, **keys: Any) -> bytes:
    return _packed({"v": VERSION, "type": kind, **keys})


def pack_error(error: ProtocolError) -> bytes:
    return pack("error", code=error.code, message=error.message, **_known(run=error.run, seq=error.seq))


def pack_scan(run: str, seq: int, scan: Scan) -> bytes:
    keys = _known(
        scan=scan.number,
        id=scan.id and scan.id[:MAX_ID_LENGTH],
        rt=scan.rt_s,
        injection_ms=scan.injection_ms,
        analyzer=scan.analyzer,
        activation=scan.activation,
        faims_v=scan.faims_v,
        ion_mobility=scan.ion_mobility,
        profile=scan.profile or None,
    )
    if ion := scan.precursor:
        charges = ion.possible_charges or None
        keys["precursor"] = _known(
            mz=ion.mz, charge=ion.charge, intensity=ion.intensity, isolation=ion.isolation, possible_charges=charges
        )
    mz, intensity = np.asarray(scan.mz, _F8).tobytes(), np.asarray(scan.intensity, _F4).tobytes()
    return pack("scan", run=run, seq=seq, level=scan.level, **keys, mz=mz, intensity=intensity)


def pack_result(run: str, result: Result, decisions: Iterable[Decision] = (), late_s: float = 0) -> bytes:
    message: Message = {
        "v": VERSION,
        "type": "result",
        "run": run,
        "seq": result.seq,
        "scan": result.scan.number,
        "status": "skipped" if result.skipped else "identified" if result.identified else "unidentified",
        "search_ms": result.search_ms,
        "decisions": [decision_map(decision) for decision in decisions],
    }
    if result.skipped:
        message["reason"] = result.skipped
    if late_s:
        message["late_s"] = round(late_s, 3)
    if result.match:
        message["psm"] = _psm(result.match, result.verdict)
    return _packed(message)


def pack_decisions(run: str, decisions: Iterable[Decision]) -> bytes:
    return pack("decisions", run=run, decisions=[decision_map(decision) for decision in decisions])


def decision_map(decision: Decision) -> Message:
    keys: Message = {
        "n": decision.n,
        "action": decision.action,
        "mz": decision.mz,
        "charge": decision.charge,
        "ppm": decision.ppm,
        "rt_start": decision.rt_start_s,
        "rt_end": decision.rt_end_s,
        "reason": decision.reason,
        "peptide": decision.peptide,
        "protein": decision.protein,
        "priority": decision.priority,
    }
    if decision.notches:
        keys["notches"] = decision.notches
    return keys


def decision_from(keys: Mapping[str, Any]) -> Decision:
    return Decision(
        keys["action"],
        keys["mz"],
        keys["charge"],
        keys["ppm"],
        keys["rt_start"],
        keys["rt_end"],
        keys["reason"],
        keys.get("peptide"),
        keys.get("protein"),
        keys.get("priority") or 0.0,
        tuple(keys.get("notches") or ()),
        keys["n"],
    )


def decode_reply(frame: bytes) -> Message:
    """A message from the service. Its type may be one that a later release added."""
    message = _unpacked(frame)
    _check_version(message)
    return message


def decode(frame: bytes) -> Message:
    """A message from a client, with every key checked but those that `scan_from` reads."""
    if len(frame) > MAX_MESSAGE_BYTES:
        raise ProtocolError("too_large", f"the message has {len(frame):,} bytes; the limit is {MAX_MESSAGE_BYTES:,}")
    message = _unpacked(frame) if len(frame) <= _SMALL_FRAME_BYTES else _unpacked_warily(frame)
    try:
        _check_version(message)
        _check_request(message)
    except ProtocolError as error:
        raise _placed(error, message) from None
    return message


def scan_from(message: Message) -> Scan:
    """The scan in a decoded `scan` message. It owns its arrays, and its peaks are in order of m/z."""
    get = message.get
    try:
        mz, intensity = _peaks(get("mz"), get("intensity"))
        number, title, analyzer, activation = get("scan"), get("id"), get("analyzer"), get("activation")
        if title is not None and (type(title) is not str or len(title) > MAX_ID_LENGTH):
            raise _wrong("id", title, f"text of at most {MAX_ID_LENGTH:,} characters")
        return Scan(
            _whole("level", get("level"), 1, MAX_LEVEL),
            mz,
            intensity,
            _precursor(get("precursor")),
            None if number is None else _whole("scan", number, -MAX_COUNT, MAX_COUNT),
            title,
            _real("rt", get("rt"), -1e6, 1e7),
            _real("injection_ms", get("injection_ms"), -1e7, 1e7),
            _ANALYZERS.get(analyzer.lower()) if type(analyzer) is str else None,
            _ACTIVATIONS.get(activation.lower()) if type(activation) is str else None,
            _real("faims_v", get("faims_v"), -1e4, 1e4),
            _real("ion_mobility", get("ion_mobility"), -1e4, 1e4),
            bool(get("profile")),
        )
    except ProtocolError as error:
        raise _placed(error, message) from None


def check_name(key: str, name: Any) -> None:
    if not _is_name(name):
        raise _wrong(key, name, f"text of 1 to {MAX_NAME_LENGTH} characters, without control characters")


def _packed(message: Message) -> bytes:
    return msgpack.packb(message, default=_plain, unicode_errors="replace")


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{reprlib.repr(value)} cannot be sent: use numbers, text, lists and maps")


def _known(**keys: Any) -> Message:
    return {key: value for key, value in keys.items() if value is not None}


def _psm(match: Match, verdict: Verdict | None) -> Message:
    keys: Message = {
        "peptide": match.peptide,
        "proforma": match.proforma,
        "charge": match.charge,
        "proteins": match.proteins,
        "decoy": match.decoy,
        "xcorr": match.xcorr,
        "delta_cn": match.delta_cn,
        "evalue": match.evalue,
        "ppm": match.ppm,
        "q_value": verdict.q_value if verdict else 1.0,
    }
    if verdict:
        keys["score"], keys["rule"] = verdict.score, verdict.rule
    if match.sites:
        keys["sites"] = match.sites
    if match.second:
        second = verdict.second if verdict else None
        keys["second"] = {**_psm(match.second, second), "accepted": second is not None and second.accepted}
    return keys


def _unpacked(frame: bytes, **options: Any) -> Message:
    try:
        message = msgpack.unpackb(frame, **options)
    except ProtocolError:
        raise
    except (ValueError, OverflowError) as error:
        raise _not_msgpack(error) from None
    if type(message) is not dict:
        raise ProtocolError("not_msgpack", f"a message must be a msgpack map, not {reprlib.repr(message)}")
    return message


def _unpacked_warily(frame: bytes) -> Message:
    """msgpack allocates what a header announces, and one byte can make a map: so walk the frame first, then count."""
    room = _MAX_VALUES

    def counted(container: Any) -> Any:
        nonlocal room
        room -= len(container) + 100
        if room < 0:
            raise ProtocolError("too_large", f"the message holds more values than a scan of {MAX_PEAKS:,} peaks")
        return container

    walker = msgpack.Unpacker(read_size=len(frame))
    walker.feed(frame)
    try:
        walker.skip()
    except (ValueError, msgpack.OutOfData) as error:
        raise _not_msgpack(error) from None
    hooks = {"list_hook": counted, "object_hook": counted, "ext_hook": lambda code, data: counted(data)}
    return _unpacked(frame, max_array_len=_MAX_VALUES, max_map_len=10_000, **hooks)


def _not_msgpack(error: Exception) -> ProtocolError:
    if isinstance(error, msgpack.StackError):
        return ProtocolError("too_large", f"the message is nested too deeply; the limit is {MAX_NESTING} levels")
    cause = str(error)[:100] or "it has a byte that msgpack does not use"
    return ProtocolError("not_msgpack", f"the message is not one whole msgpack map with text keys: {cause}")


def _check_version(message: Message) -> None:
    version = message.get("v")
    if version != VERSION or version is True:
        raise ProtocolError("version", f"unknown protocol version {reprlib.repr(version)}: v must be {VERSION}")


def _check_request(message: Message) -> None:
    kind = message.get("type")
    if kind not in REQUESTS:
        raise ProtocolError("type", f"unknown message type {reprlib.repr(kind)}: the types are {', '.join(REQUESTS)}")
    if kind != "ping":
        check_name("run", message.get("run"))
    if kind == "scan":
        message["seq"] = _whole("seq", message.get("seq"), 1, MAX_COUNT)
        return
    _check_nesting(message, MAX_NESTING)
    if kind == "decisions":
        message["after"] = _whole("after", message.get("after"), 0, MAX_COUNT)
    elif kind == "open":
        for key in ("instrument", "profile"):
            if message.get(key) not in (None, ""):
                check_name(key, message[key])
        if message.get("metadata") is not None:
            _check_metadata(message["metadata"])


def _check_nesting(value: Any, levels: int) -> None:
    if isinstance(value, dict | list):
        if levels == 0:
            raise _not_msgpack(msgpack.StackError())
        for item in value.values() if isinstance(value, dict) else value:
            _check_nesting(item, levels - 1)


def _check_metadata(metadata: Any) -> None:
    if type(metadata) is not dict:
        raise _wrong("metadata", metadata, "a map")
    if len(msgpack.packb(metadata)) > MAX_METADATA_BYTES:
        raise ProtocolError("too_large", f"metadata has more than {MAX_METADATA_BYTES:,} bytes")
    try:
        json.dumps(metadata, allow_nan=False)
    except (TypeError, ValueError):
        raise _wrong("metadata", metadata, "made of text, finite numbers, lists and maps") from None
    if metadata.get("sample") not in (None, ""):
        check_name("metadata.sample", metadata["sample"])


def _is_name(name: Any) -> bool:
    return type(name) is str and 0 < len(name) <= MAX_NAME_LENGTH and not _CONTROL.search(name)


def _placed(error: ProtocolError, message: Message) -> ProtocolError:
    run, seq = message.get("run"), message.get("seq")
    error.run = run if _is_name(run) else None
    error.seq = seq if type(seq) is int and 0 < seq <= MAX_COUNT else None
    return error


def _wrong(key: str, value: Any, wanted: str) -> ProtocolError:
    found = "missing" if value is None else "NaN" if value != value else reprlib.repr(value)
    return ProtocolError("invalid", f"{key} is {found}; it must be {wanted}")


def _whole(key: str, value: Any, low: int, high: int) -> int:
    if type(value) is int and low <= value <= high:
        return value
    if type(value) is float and low <= value <= high and value.is_integer():  # some languages have only doubles
        return int(value)
    raise _wrong(key, value, f"a whole number from {low:,} to {high:,}")


def _real(key: str, value: Any, low: float, high: float) -> float | None:
    if value is None:
        return None
    if type(value) in (float, int) and low <= value <= high:
        return float(value)
    raise _wrong(key, value, f"a number from {low:g} to {high:g}")


def _precursor(keys: Any) -> Precursor | None:
    if keys is None:
        return None
    if type(keys) is not dict:
        raise _wrong("precursor", keys, "a map")
    mz, charge, charges = keys.get("mz"), keys.get("charge"), keys.get("possible_charges") or ()
    if type(mz) not in (float, int) or not 0 < mz <= MAX_MZ:  # type: ignore[operator]
        raise _wrong("precursor mz", mz, f"a number above 0 and up to {MAX_MZ:,}")
    if charges and (type(charges) is not list or len(charges) > MAX_CHARGE):
        raise _wrong("precursor possible_charges", charges, "a short list of charges")
    return Precursor(
        float(mz),  # type: ignore[arg-type]
        None if charge is None else _whole("precursor charge", charge, -MAX_CHARGE, MAX_CHARGE) or None,
        _real("precursor intensity", keys.get("intensity"), -3e38, 3e38),
        _isolation(keys.get("isolation")),
        tuple(_whole("precursor possible_charges", each, -MAX_CHARGE, MAX_CHARGE) for each in charges)
        if charges
        else (),
    )


def _isolation(ends: Any) -> tuple[float, float] | None:
    if ends is None:
        return None
    if type(ends) is not list or len(ends) != 2:
        raise _wrong("precursor isolation", ends, "[lowest m/z, highest m/z]")
    low = _real("precursor isolation", ends[0], -MAX_MZ, MAX_MZ)
    high = _real("precursor isolation", ends[1], -MAX_MZ, MAX_MZ)
    # Instruments write a negative or zero width where they mean "unknown".
    return (low, high) if low is not None and high is not None and 0 <= low < high else None


def _peaks(mz_values: Any, intensity_values: Any) -> tuple[Doubles, Floats]:
    mz, intensity = _array("mz", mz_values, _F8), _array("intensity", intensity_values, _F4)
    count = len(mz)
    if count != len(intensity):
        lengths = f"{count} m/z values (float64) and {len(intensity)} intensities (float32)"
        raise ProtocolError("invalid", f"mz and intensity are of unequal length: {lengths}")
    if count == 0:
        return mz, intensity
    bits = intensity.view(_U4)
    # A comparison with NaN is false, so values that ascend between two good ends are all good.
    ascending = np.count_nonzero(mz[1:] >= mz[:-1]) == count - 1
    if ascending and mz[0] >= 0 and mz[-1] <= MAX_MZ and bits[bits.argmax()] < _INFINITY_BITS:
        return mz, intensity
    for key, values in (("mz", mz), ("intensity", intensity)):
        if not np.isfinite(values).all():
            raise ProtocolError("invalid", f"{key} holds NaN or infinity at peak {np.isfinite(values).argmin() + 1}")
    order = mz.argsort(kind="stable")
    for end in mz[order[[0, -1]]]:
        _real("a peak's mz", float(end), 0, MAX_MZ)
    return mz[order], np.maximum(intensity[order], 0)  # baseline subtraction leaves small negative intensities


def _array(key: str, values: Any, dtype: np.dtype[Any]) -> Any:
    if type(values) is bytes:
        count, rest = divmod(len(values), dtype.itemsize)
        if rest:
            raise ProtocolError("invalid", f"{key} has a length of {len(values)} bytes: it is not {dtype.name} values")
    elif type(values) is list and set(map(type, values)) <= {float, int}:
        count = len(values)
    else:
        raise _wrong(key, values, f"little-endian {dtype.name} values as msgpack bin, or a list of numbers")
    if count > MAX_PEAKS:
        raise ProtocolError("too_large", f"the scan has {count:,} peaks; the limit is {MAX_PEAKS:,}")
    if type(values) is bytes:
        return np.frombuffer(values, dtype).copy()  # numba would compile each kernel again for a read-only array
    with np.errstate(over="ignore"):
        return np.array(values, dtype)
