"""The [[follow.rules]] of the config file."""

import os
import re
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Self

from pepstream.adapters.masslists import layout_named
from pepstream.adapters.samples import SAMPLE_TYPES, SampleRow
from pepstream.engine.errors import InputError
from pepstream.engine.text.options import parse_options, setting_key

COMMAND_TIMEOUT_S = 6 * 3600
_PLACEHOLDER = re.compile(r"\{(file|run|out|verdict)\}")


@dataclass(frozen=True)
class _RuleKeys:
    match: tuple[str, ...] = ("*",)
    profile: str = ""  # the search settings: a [profiles.NAME] table of the service
    sample: str = ""
    export: tuple[str, ...] = ()
    masslist: str = ""
    out: str = "results"
    command: tuple[str, ...] = ()
    # By keyword, since `folder` follows these.
    sample_type: str = field(default="", kw_only=True)
    method: str = field(default="", kw_only=True)
    ignore: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class Rule(_RuleKeys):
    """What the files whose names fit `match` are searched with, and what is done with their results."""

    folder: Path = Path()  # of the config file; the command runs there

    @classmethod
    def parse(cls, table: Any, folder: Path, where: str = "follow rule") -> Self:
        """Read one [[follow.rules]] table. `where` names it in messages."""
        if not isinstance(table, Mapping):
            raise InputError(f"{where}: a rule is a table that starts with the line [[follow.rules]]")
        try:
            keys = parse_options(_RuleKeys, table, where)
        except InputError as error:
            advice = "; search settings go into the profile that the rule names" * ("the keys are" in str(error))
            raise InputError(f"{error}{advice}") from None
        try:
            for key, value in table.items():
                if setting_key(key) != "ignore":
                    _check_texts(setting_key(key), value)
            if keys.sample_type and keys.sample_type.lower() not in SAMPLE_TYPES:
                raise InputError(f"sample-type is {keys.sample_type!r}: choose from {', '.join(SAMPLE_TYPES)}")
            if keys.masslist:
                layout_named(keys.masslist)
            _check_command(keys.command)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        return cls(**asdict(keys), folder=folder)

    @property
    def out_folder(self) -> Path:
        """Where each run gets a folder for its results."""
        return (self.folder / Path(self.out).expanduser()).absolute()

    @property
    def says(self) -> SampleRow:
        """What it says of its files' runs."""
        return SampleRow("the rule", sample_type=self.sample_type.lower(), method=self.method)

    def fits(self, relative: Path) -> bool:
        """A pattern with a `/` is held against the path below the followed folder, any other against the name."""
        patterns = (pattern.lower().replace("\\", "/") for pattern in self.match)
        path = relative.as_posix().lower()
        return any(fnmatchcase(path if "/" in pattern else relative.name.lower(), pattern) for pattern in patterns)

    def run_command(self, file: Path, run: str, out: Path, verdict: str = "none", reasons: Sequence[str] = ()) -> None:
        """No shell is involved: whatever a name holds, it stays within its argument."""
        values = {"file": str(file.absolute()), "run": run, "out": str(out), "verdict": verdict}
        env = {**os.environ, "PEPSTREAM_VERDICT": verdict, "PEPSTREAM_REASONS": "\n".join(reasons).replace("\0", "")}
        words = self.command if any(map(_PLACEHOLDER.search, self.command)) else (*self.command, "{file}")
        arguments = [_PLACEHOLDER.sub(lambda found: values[found[1]], word) for word in words]
        try:
            subprocess.run(
                arguments, stdin=subprocess.DEVNULL, cwd=self.folder, env=env, timeout=COMMAND_TIMEOUT_S, check=True
            )
        except subprocess.CalledProcessError as error:
            raise InputError(f"the command {arguments[0]} ended with exit code {error.returncode}") from None
        except subprocess.TimeoutExpired:
            raise InputError(f"the command {arguments[0]} was stopped after {COMMAND_TIMEOUT_S // 3600} h") from None
        except OSError as error:
            raise InputError(f"cannot run the command {arguments[0]}: {error.strerror}") from None


def parse_rules(tables: Any, folder: Path) -> tuple[Rule, ...]:
    """The rules in their order. `folder` is the config file's."""
    listed = tables if isinstance(tables, list) else [tables]
    return tuple(Rule.parse(table, folder, f"follow rule {number}") for number, table in enumerate(listed, 1))


def _check_texts(key: str, value: Any) -> None:
    if key == "command" and not isinstance(value, list):
        raise InputError('command must be a list, as in ["notify", "{file}"], since no shell is used')
    for item in value if isinstance(value, list) else [value]:
        if not isinstance(item, str) or not item or "\0" in item:
            raise InputError(f"{key} has {item!r}; it must be text in quotes, and not empty")


def _check_command(command: tuple[str, ...]) -> None:
    if command and (_PLACEHOLDER.search(command[0]) or command[0].lower().endswith((".bat", ".cmd"))):
        raise InputError(f"command: {command[0]!r} must be a fixed program, and no batch file, which a shell would run")
    for word in command:
        if _PLACEHOLDER.search(word) and re.search(r"[\s;&|<>`$]", word):
            raise InputError(f"command: {word!r} looks like a shell's text; make the name an argument of its own")
