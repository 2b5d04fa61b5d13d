"""Wording that messages share."""

from collections.abc import Mapping, Sequence
from typing import Any

_ACCEPTED = {"psms": "PSM", "peptides": "peptide", "proteins": "protein"}


def counted(number: float, noun: str) -> str:
    """As in "1 scan" and "1,200 scans"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def first_few(items: Sequence[object], most: int = 3) -> str:
    """As in "a, b, c and 12 more"."""
    return ", ".join(map(str, items[:most])) + f" and {len(items) - most:,} more" * (len(items) > most)


def accepted_counts(summary: Mapping[str, Any]) -> list[str]:
    """Those that a run's summary has, as in "12 PSMs", "9 peptides" and "1 protein"."""
    return [counted(summary[key], noun) for key, noun in _ACCEPTED.items() if key in summary]


def setting_text(value: object) -> str:
    """A value of `Settings.to_dict`, as a user would give it."""
    if isinstance(value, bool):
        return "on" if value else "off"
    return " ".join(value) or "none" if isinstance(value, list) else str(value)


def settings_text(values: Mapping[str, object]) -> str:
    return ", ".join(f"{key} {setting_text(value)}" for key, value in values.items())
