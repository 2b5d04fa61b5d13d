"""The config file: search settings at the top, and one table for each other subject."""

import logging
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pepstream.engine.errors import InputError
from pepstream.engine.text.files import read_lines
from pepstream.engine.text.options import setting_key

log = logging.getLogger(__name__)

DEFAULT_DATA_DIR = Path("pepstream-data")
SECTIONS = ("alerts", "feedback", "follow", "notifications", "profiles", "quality", "second-look", "service")

Stamp = tuple[int, ...] | None  # changes when its file does; None for one that is not there

_ESCAPES = {"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"}
_WINDOWS_PATH = re.compile(r"[A-Za-z]:\\.*|\.{0,2}\\[^ ]*|[^ ]*\.\w+")
_QUOTING = "put a Windows path in 'single quotes'"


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
        text = "\n".join(lines) + "\n"
        try:
            table = normalised(tomllib.loads(text))
            _check_backslashes(table, text, path)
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

    def files_in(self, name: str) -> list[Path]:
        """The files that a table names, such as lists of targets, or a policy as file.py:Class."""
        texts = (text for _, value in _texts(self.section(name)) for text in (value, value.rpartition(":")[0]))
        found: list[Path] = []
        for text in texts:
            with suppress(OSError, RuntimeError):  # most texts are no paths
                found += filter(Path.is_file, [self.folder / Path(text).expanduser()])
        return found


def stamps(paths: Iterable[Path]) -> dict[Path, Stamp]:
    """Take them before the files are read, so that a change during the reading shows afterwards."""
    found: dict[Path, Stamp] = dict.fromkeys(paths)
    for path in found:
        with suppress(OSError):
            status = path.stat()
            found[path] = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return found


def normalised(table: Mapping[str, Any]) -> dict[str, Any]:
    """One level of a table with its keys in one spelling. A key that stands twice is an error."""
    result: dict[str, Any] = {}
    for key, value in table.items():
        if setting_key(key) in result:
            raise InputError(f"{key} is set twice")
        result[setting_key(key)] = value
    return result


def _check_backslashes(table: Mapping[str, Any], text: str, path: Path) -> None:
    r"""In TOML "C:\temp\new.key" is valid, and holds a tab and a line end. A command may mean them; a path cannot."""
    escapes = str.maketrans({letter: escape for letter, escape in _ESCAPES.items() if escape in text})
    for key, value in _texts(table):
        if (typed := value.translate(escapes)) != value:
            found = next(escape for letter, escape in _ESCAPES.items() if letter in value and escape in text)
            hint = f'{key} = "{typed}": between double quotes, {found} is a control character; {_QUOTING}'
            if _WINDOWS_PATH.fullmatch(typed):
                raise InputError(hint)
            log.warning("%s: %s", path, hint)


def _texts(value: object, key: str = "") -> Iterator[tuple[str, str]]:
    """Every string at any depth, with its key."""
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, dict):
        for name, each in value.items():
            yield from _texts(each, name)
    elif isinstance(value, list):
        for each in value:
            yield from _texts(each, key)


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
        advice = _QUOTING
    else:
        advice = 'write key = value, with text in "straight quotes"'
    return f"line {place[1]} ({line}) is not valid TOML: {advice}"
