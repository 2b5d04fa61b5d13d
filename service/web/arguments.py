"""The arguments of a request, checked."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from pepstream.engine.errors import InputError

T = TypeVar("T", int, float)


class Arguments:
    def __init__(self, pairs: Iterable[tuple[str, object]]) -> None:
        # A lone surrogate, which JSON can hold, is no text that SQLite takes.
        self._pairs = [(key, str(value).encode(errors="replace").decode()) for key, value in pairs if value is not None]

    def all(self, key: str) -> list[str]:
        return [value for name, value in self._pairs if name == key and value]

    def get(self, key: str) -> str | None:
        return next(iter(self.all(key)), None)

    def __getitem__(self, key: str) -> str:
        if (value := self.get(key)) is None:
            raise InputError(f"{key} is missing from the request")
        return value

    def number(self, key: str, kind: Callable[[str], T], highest: float = 2**53) -> T | None:
        if (text := self.get(key)) is None:
            return None
        try:
            if 0 <= (number := kind(text)) <= highest:
                return number
        except ValueError:
            pass
        raise InputError(f"{key} must be a number from 0 to {highest}, not {text!r}")

    def choice(self, key: str, *choices: str) -> str:
        """The first choice is the default."""
        if (value := self.get(key) or choices[0]) not in choices:
            raise InputError(f"{key} must be one of {', '.join(choices)}, not {value!r}")
        return value

    def page(self) -> tuple[int, int]:
        """The offset and the limit."""
        return self.number("offset", int) or 0, self.number("limit", int, 500) or 50
