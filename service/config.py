"""The config file: search settings at the top, and one table for each other subject."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pepstream.engine.errors import InputError
from pepstream.engine.text.files import read_lines
from pepstream.engine.text.options import setting_key

SECTIONS = ("alerts", "feedback", "follow", "profiles", "second-look", "service")


@dataclass(frozen=True)
class Config:
    """Keys are in lower case with hyphens. Paths in the file are relative to `folder`."""

    top: Mapping[str, Any] = field(default_factory=dict)
    sections: Mapping[str, Any] = field(default_factory=dict)
    folder: Path = Path()

    @classmethod
    def read(cls, path: Path | None) -> Self:
        if path is None:
            return cls()
        lines = list(read_lines(path))
        try:
            table = normalised(tomllib.loads("\n".join(lines) + "\n"))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path}: {_explain(error, lines)}") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        sections = {key: table.pop(key) for key in SECTIONS if key in table}
        for key, value in table.items():
            if isinstance(value, dict):
                raise InputError(f"{path}: unknown table [{key}]; the tables are {', '.join(SECTIONS)}")
        return cls(table, sections, path.parent)

    def section(self, name: str) -> dict[str, Any]:
        table = self.sections.get(name, {})
        if not isinstance(table, dict):
            raise InputError(f"{name} must be a table in the config file: start it with a line [{name}]")
        return normalised(table)


def normalised(table: Mapping[str, Any]) -> dict[str, Any]:
    """One level of a table with its keys in one spelling. A key that stands twice is an error."""
    result: dict[str, Any] = {}
    for key, value in table.items():
        if setting_key(key) in result:
            raise InputError(f"{key} is set twice")
        result[setting_key(key)] = value
    return result


def _explain(error: tomllib.TOMLDecodeError, lines: list[str]) -> str:
    place = re.search(r"at line (\d+)", str(error))
    if not place:
        return str(error)
    line = lines[int(place[1]) - 1].strip()
    if "overwrite" in str(error):
        advice = 'a key is set twice; give several values as a list, ["a", "b"]'
    elif re.search(r"=\s*-?\d+,\d", line):
        advice = "write numbers with a decimal point, and put a list in quotes"
    elif "\\" in line:
        advice = "put a Windows path in 'single quotes'"
    else:
        advice = 'write key = value, with text in "straight quotes"'
    return f"line {place[1]} ({line}) is not valid TOML: {advice}"
