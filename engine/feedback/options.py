"""Reading a table of the config file into a dataclass whose defaults give the types."""

import math
from collections.abc import Mapping
from dataclasses import MISSING, Field, field, fields
from typing import Any, TypeVar

from pepstream.engine.errors import InputError
from pepstream.engine.settings import setting_key

T = TypeVar("T")


def between(low: float, high: float, default: T) -> T:
    """A numeric option with its limits, ends included."""
    return field(default=default, metadata={"limits": (low, high)})


def parse_options(kind: type[Any], table: Mapping[str, Any], where: str) -> Any:
    known = {setting_key(each.name): each for each in fields(kind)}
    values: dict[str, Any] = {}
    for key, value in table.items():
        option = known.get(setting_key(key))
        if option is None:
            raise InputError(f"{where} has no key {key!r}; its keys are: {', '.join(known) or 'none'}")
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
