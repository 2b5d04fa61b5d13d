"""Reading a table of the config file into a dataclass whose defaults give the types."""

import difflib
import math
from collections.abc import Collection, Mapping
from dataclasses import MISSING, Field, field, fields
from typing import Any, TypeVar

from pepstream.engine.errors import InputError

T = TypeVar("T")


def setting_key(name: str) -> str:
    """The one spelling of a flag or a config key."""
    return name.strip().lower().replace("_", "-")


def unknown_key(key: str, known: Collection[str], kind: str = "key") -> str:
    """A message that names the nearest known key, or else all of them."""
    close = difflib.get_close_matches(setting_key(key), known, 1)
    advice = f"did you mean {close[0]}?" if close else f"the {kind}s are {', '.join(known) or 'none'}"
    return f"unknown {kind} {key!r}: {advice}"


def between(low: float, high: float, default: T) -> T:
    """A numeric option with its limits, ends included."""
    return field(default=default, metadata={"limits": (low, high)})


def parse_options(kind: type[Any], table: Mapping[str, Any], where: str) -> Any:
    """Every table of the config file is read here. `where` names it in messages, as in "[alerts]"."""
    known = {setting_key(each.name): each for each in fields(kind)}
    values: dict[str, Any] = {}
    for key, value in table.items():
        option = known.get(setting_key(key))
        if option is None:
            raise InputError(f"{where}: {unknown_key(key, known)}")
        if option.name in values:
            raise InputError(f"{where} {key} is set twice")
        values[option.name] = _checked(option, value, f"{where} {key}")
    for key, option in known.items():
        if option.name not in values and option.default is MISSING and option.default_factory is MISSING:
            raise InputError(f"{where} needs the key {key}")
    return kind(**values)


def _checked(option: Field[Any], value: Any, where: str) -> Any:
    kind = type(option.default)
    if kind is bool and not isinstance(value, bool):
        raise InputError(f"{where} must be true or false, not {value!r}")
    if kind is str and not isinstance(value, str):
        raise InputError(f"{where} must be text in quotes, not {value!r}")
    if kind in (int, float):
        low, high = option.metadata.get("limits", (-math.inf, math.inf))
        if type(value) not in (int, kind) or not low <= value <= high:
            limits = f" from {low:g} to {high:g}" if "limits" in option.metadata else ""
            raise InputError(f"{where} must be a {'whole ' * (kind is int)}number{limits}, not {value!r}")
        return kind(value)
    if kind is tuple:
        return tuple(map(str, value if isinstance(value, list) else [value]))
    return value
