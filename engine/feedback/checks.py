"""The check of a decision from a user's policy. What passes can be sent, stored and shown."""

import math
import reprlib
from itertools import islice
from numbers import Real
from typing import Any, get_args

from pepstream.engine.results import Action, Decision

_ACTIONS: tuple[Action, ...] = get_args(Action)
_ENDLESS = 1e9  # stands in for infinity, which JSON and the instruments' lists cannot hold
_HIGHEST_MZ, _HIGHEST_CHARGE, _WIDEST_PPM = 1e6, 1000, 1e6
_LONGEST_TEXT = 10_000
_MOST_NOTCHES = 1000
_LONGEST_INJECTION_MS, _HIGHEST_VOLTAGE_V, _HIGHEST_MOBILITY, _LAST_SCAN = 60_000, 10_000, 1000, 2**53


class PolicyError(Exception):
    """A policy gave something that cannot be used."""


def checked(given: object) -> Decision:
    """A copy in Python's own types, so that the policy can change its own. Raises PolicyError, naming the field."""
    if not isinstance(given, Decision):
        raise PolicyError(f"it gave {reprlib.repr(given)}, which is not a Decision")
    if not (isinstance(given.action, str) and given.action in _ACTIONS):
        raise _wrong("action", f"one of {', '.join(_ACTIONS)}", given.action)
    return Decision(
        _ACTIONS[_ACTIONS.index(given.action)],
        _number("mz", given.mz, 0, _HIGHEST_MZ),
        _whole("charge", given.charge, _HIGHEST_CHARGE) or 0,
        _number("ppm", given.ppm, 0, _WIDEST_PPM),
        _unbounded("rt_start_s", given.rt_start_s),
        _unbounded("rt_end_s", given.rt_end_s),
        _text("reason", given.reason),
        None if given.peptide is None else _text("peptide", given.peptide),
        None if given.protein is None else _text("protein", given.protein),
        _unbounded("priority", given.priority),
        _notches(given.notches),
        injection_ms=_optional("injection_ms", given.injection_ms, 0, _LONGEST_INJECTION_MS),
        faims_v=_optional("faims_v", given.faims_v, -_HIGHEST_VOLTAGE_V, _HIGHEST_VOLTAGE_V),
        ion_mobility=_optional("ion_mobility", given.ion_mobility, 0, _HIGHEST_MOBILITY),
        parent=_whole("parent", given.parent, _LAST_SCAN),
    )


def _optional(field: str, value: Any, low: float, high: float) -> float | None:
    return None if value is None else _number(field, value, low, high)


def _whole(field: str, value: Any, high: int) -> int | None:
    if (number := _optional(field, value, 0, high)) is None:
        return None
    if number != int(number):
        raise _wrong(field, "a whole number", value)
    return int(number)


def _number(field: str, value: Any, low: float, high: float) -> float:
    if not (isinstance(value, float | int | Real) and low <= float(value) <= high):
        raise _wrong(field, "a number" if math.isinf(high) else f"a number from {low:,.0f} to {high:,.0f}", value)
    return float(value)


def _unbounded(field: str, value: Any) -> float:
    number = _number(field, value, -math.inf, math.inf)
    return math.copysign(_ENDLESS, number) if math.isinf(number) else number


def _text(field: str, value: Any) -> str:
    if not isinstance(value, str) or len(value) > _LONGEST_TEXT:
        raise _wrong(field, f"text of at most {_LONGEST_TEXT:,} characters", value)
    try:
        return str.encode(value).decode()
    except UnicodeError:
        raise _wrong(field, "text that UTF-8 can hold", value) from None


def _notches(value: Any) -> tuple[float, ...]:
    if value is None:
        return ()
    if not hasattr(value, "__iter__") or len(notches := list(islice(value, _MOST_NOTCHES + 1))) > _MOST_NOTCHES:
        raise _wrong("notches", f"a list of at most {_MOST_NOTCHES:,} m/z values", value)
    return tuple([_number("notch", mz, 0, _HIGHEST_MZ) for mz in notches])


def _wrong(field: str, right: str, value: object) -> PolicyError:
    return PolicyError(f"a decision's {field} must be {right}, not {reprlib.repr(value)}")
