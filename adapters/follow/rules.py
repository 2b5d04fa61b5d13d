"""The [[follow.rules]] of the config file."""

import re
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass, fields
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Self

from pepstream.adapters.masslists import layout_named
from pepstream.engine.errors import InputError
from pepstream.engine.text.options import setting_key

COMMAND_TIMEOUT_S = 6 * 3600
_PLACEHOLDER = re.compile(r"\{(file|run|out)\}")


@dataclass(frozen=True)
class Rule:
    """What the files whose names fit `match` are searched with, and what is done with their results."""

    match: tuple[str, ...] = ("*",)
    profile: str | None = None  # the search settings: a [profiles.NAME] table of the service
    sample: str | None = None
    export: tuple[str, ...] = ()
    masslist: str | None = None
    out: Path = Path("results")
    command: tuple[str, ...] = ()
    folder: Path = Path()  # of the config file; the command runs there

    @classmethod
    def parse(cls, table: Any, folder: Path) -> Self:
        if not isinstance(table, Mapping):
            raise InputError("a rule is a table that starts with the line [[follow.rules]]")
        keys = [each.name for each in fields(cls) if each.name != "folder"]
        given: dict[str, Any] = {}
        for key, value in ((setting_key(key), value) for key, value in table.items()):
            if key not in keys or key in given:
                fault = "is set twice" if key in given else f"is not one of {', '.join(keys)}"
                raise InputError(f"the key {key!r} {fault}; search settings go into the profile that the rule names")
            given[key] = _checked(key, value, many=isinstance(getattr(cls, key), tuple))
        if "masslist" in given:
            layout_named(given["masslist"])
        _check_command(given.get("command", ()))
        given["out"] = (folder / Path(given.get("out", cls.out)).expanduser()).absolute()
        return cls(**given, folder=folder)

    def fits(self, relative: Path) -> bool:
        """A pattern with a `/` is held against the path below the followed folder, any other against the name."""
        patterns = (pattern.lower().replace("\\", "/") for pattern in self.match)
        path = relative.as_posix().lower()
        return any(fnmatchcase(path if "/" in pattern else relative.name.lower(), pattern) for pattern in patterns)

    def run_command(self, file: Path, run: str, out: Path) -> None:
        """No shell is involved: whatever a name holds, it stays within its argument."""
        values = {"file": str(file.absolute()), "run": run, "out": str(out)}
        words = self.command if any(map(_PLACEHOLDER.search, self.command)) else (*self.command, "{file}")
        arguments = [_PLACEHOLDER.sub(lambda found: values[found[1]], word) for word in words]
        try:
            subprocess.run(arguments, stdin=subprocess.DEVNULL, cwd=self.folder, timeout=COMMAND_TIMEOUT_S, check=True)
        except subprocess.CalledProcessError as error:
            raise InputError(f"the command {arguments[0]} ended with exit code {error.returncode}") from None
        except subprocess.TimeoutExpired:
            raise InputError(f"the command {arguments[0]} was stopped after {COMMAND_TIMEOUT_S // 3600} h") from None
        except OSError as error:
            raise InputError(f"cannot run the command {arguments[0]}: {error.strerror}") from None


def parse_rules(tables: Any, folder: Path) -> tuple[Rule, ...]:
    rules = []
    for number, table in enumerate(tables if isinstance(tables, list) else [tables], 1):
        try:
            rules.append(Rule.parse(table, folder))
        except InputError as error:
            raise InputError(f"follow rule {number}: {error}") from None
    return tuple(rules)


def _checked(key: str, value: Any, many: bool) -> str | tuple[str, ...]:
    if key == "command" and not isinstance(value, list):
        raise InputError('command must be a list, as in ["notify", "{file}"], since no shell is used')
    items = value if many and isinstance(value, list) else [value]
    if not all(isinstance(item, str) and item and "\0" not in item for item in items):
        raise InputError(f"{key} is {value!r}; it must be text in quotes{', or a list of texts' * many}")
    return tuple(items) if many else str(value)


def _check_command(command: tuple[str, ...]) -> None:
    if command and (_PLACEHOLDER.search(command[0]) or command[0].lower().endswith((".bat", ".cmd"))):
        raise InputError(f"command: {command[0]!r} must be a fixed program, and no batch file, which a shell would run")
    for word in command:
        if _PLACEHOLDER.search(word) and re.search(r"[\s;&|<>`$]", word):
            raise InputError(f"command: {word!r} looks like a shell's text; make the name an argument of its own")
