"""Messages from frames."""

import json
import math
import reprlib
from typing import Any

import msgpack

from pepstream.adapters.protocol.values import (
    MAX_COUNT,
    MAX_ID_LENGTH,
    MAX_MESSAGE_BYTES,
    MAX_METADATA_BYTES,
    MAX_NESTING,
    MAX_PEAKS,
    REQUESTS,
    VERSION,
    Message,
    ProtocolError,
    check_name,
    placed,
    real,
    whole,
    wrong,
)

_SMALL_FRAME_BYTES = 16_384  # too few bytes to unpack into anything large
_MAX_VALUES = 2 * MAX_PEAKS + 10_000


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
        raise placed(error, message) from None
    return message


def _unpacked(frame: bytes, **options: Any) -> Message:
    try:
        message = msgpack.unpackb(frame, unicode_errors="replace", **options)  # a title in Latin-1 costs no scan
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
        message["seq"] = whole("seq", message.get("seq"), 1, MAX_COUNT)
        return
    _check_nesting(message, MAX_NESTING)
    if kind == "decisions":
        message["after"] = whole("after", message.get("after"), 0, MAX_COUNT)
    elif kind == "verdict":
        message["max_age_s"] = real("max_age_s", message.get("max_age_s"), 0, math.inf)
    if kind == "failed" or (kind == "close" and message.get("failure") is not None):
        failure = message.get("failure")
        if type(failure) is not str or not (kind == "failed") <= len(failure) <= MAX_ID_LENGTH:
            raise wrong("failure", failure, f"text of up to {MAX_ID_LENGTH:,} characters")
    if kind in ("open", "failed"):
        for key in ("instrument", "profile", "token"):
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
        raise wrong("metadata", metadata, "a map")
    if len(msgpack.packb(metadata)) > MAX_METADATA_BYTES:
        raise ProtocolError("too_large", f"metadata has more than {MAX_METADATA_BYTES:,} bytes")
    try:
        json.dumps(metadata, allow_nan=False)
    except (TypeError, ValueError):
        raise wrong("metadata", metadata, "made of text, finite numbers, lists and maps") from None
    if type(metadata.get("sample")) in (int, float):
        metadata["sample"] = str(metadata["sample"])
    if metadata.get("sample") not in (None, ""):
        check_name("metadata.sample", metadata["sample"])
