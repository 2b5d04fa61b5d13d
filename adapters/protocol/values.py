"""The protocol's limits, and the checks of single values against them."""

import re
import reprlib
from typing import Any

import numpy as np

from pepstream.engine.errors import InputError

Message = dict[str, Any]

VERSION = 1
DEFAULT_ADDRESS = "tcp://127.0.0.1:5750"
REQUESTS = ("scan", "open", "decisions", "close", "ping", "verdict", "failed")
NO_ROOM = ("overloaded", "storage", "too_many_runs", "too_many_clients")  # codes of errors that ask for a resend

MAX_MESSAGE_BYTES = 16 * 2**20
MAX_PEAKS = 1_000_000
MAX_NESTING = 8
MAX_NAME_LENGTH = 200
MAX_ID_LENGTH = 2_000
MAX_PATH_LENGTH = 4_096
MAX_PRECURSORS = 1_000
MAX_METADATA_BYTES = 65_536
LATEST_TIME = 1e10  # Unix time in the year 2286: a larger one is in milliseconds
MAX_MZ = 1_000_000
MAX_CHARGE = 100
MAX_LEVEL = 10
MAX_PROTEINS = 100  # named in a result; the store has them all
MAX_COUNT = 2**53  # of `seq`, `after`, `scan` and `index`: exact in JSON and in SQLite

MZ_TYPE, INTENSITY_TYPE = np.dtype("<f8"), np.dtype("<f4")

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")


class ProtocolError(InputError):
    """A message is refused. `run` and `seq` are set as far as they could be read."""

    def __init__(self, code: str, message: str, run: str | None = None, seq: int | None = None) -> None:
        super().__init__(message)
        self.code, self.message, self.run, self.seq = code, message, run, seq


def check_name(key: str, name: Any) -> None:
    if not _is_name(name):
        raise wrong(key, name, f"text of 1 to {MAX_NAME_LENGTH} characters, without control characters")


def placed(error: ProtocolError, message: Message) -> ProtocolError:
    run, seq = message.get("run"), message.get("seq")
    error.run = run if _is_name(run) else None
    error.seq = seq if type(seq) is int and 0 < seq <= MAX_COUNT else None
    return error


def wrong(key: str, value: Any, wanted: str) -> ProtocolError:
    found = "missing" if value is None else "NaN" if value != value else reprlib.repr(value)
    return ProtocolError("invalid", f"{key} is {found}; it must be {wanted}")


def whole(key: str, value: Any, low: int, high: int) -> int:
    if type(value) is int and low <= value <= high:
        return value
    if type(value) is float and low <= value <= high and value.is_integer():  # some languages have only doubles
        return int(value)
    raise wrong(key, value, f"a whole number from {low:,} to {high:,}")


def real(key: str, value: Any, low: float, high: float) -> float | None:
    if value is None:
        return None
    if type(value) in (float, int) and low <= value <= high:
        return float(value)
    raise wrong(key, value, f"a number from {low:g} to {high:g}")


def _is_name(name: Any) -> bool:
    return type(name) is str and 0 < len(name) <= MAX_NAME_LENGTH and not _CONTROL.search(name)
