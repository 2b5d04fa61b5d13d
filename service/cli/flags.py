"""No flag is dropped silently: one that is given twice is combined or warned of, and one that has no use is named."""

import argparse
import logging
from collections.abc import Iterable
from typing import Any

log = logging.getLogger(__name__)


def watch_flags(parser: argparse.ArgumentParser) -> None:
    """Make the flags that are added from now on note that they were given. It also brings `action="combine"`."""
    for name, action in ((None, _LastWins), ("append", _Append), ("extend", _Extend), ("combine", _Combine)):
        parser.register("action", name, action)


def warn_unused(args: argparse.Namespace, flags: Iterable[str], why: str) -> None:
    """Name those of these flags that were given. `why` ends the sentence, as in "without --homology"."""
    if unused := [flag for flag in flags if flag in _given(args)]:
        log.warning("%s %s not used %s", ", ".join(unused), "is" if len(unused) == 1 else "are", why)


def _given(args: argparse.Namespace) -> set[str]:
    given: set[str] = vars(args).setdefault("given_flags", set())
    return given


class _LastWins(argparse.Action):
    def __call__(
        self, _: argparse.ArgumentParser, args: argparse.Namespace, value: Any, flag: str | None = None
    ) -> None:
        if flag:
            repeated = self.option_strings[0] in _given(args)
            _given(args).add(self.option_strings[0])
            value = self.after(getattr(args, self.dest), value) if repeated else self.first(value)
        setattr(args, self.dest, value)

    def first(self, value: Any) -> Any:
        return value

    def after(self, earlier: Any, value: Any) -> Any:
        if value != earlier:
            log.warning("%s is given more than once: %s is used, and %s is not", self.option_strings[0], value, earlier)
        return value


class _Combine(_LastWins):
    """Joins the values with commas. `none` combines with nothing."""

    def after(self, earlier: Any, value: Any) -> Any:
        return super().after(earlier, value) if "none" in (earlier.lower(), value.lower()) else f"{earlier},{value}"


class _Append(_LastWins):
    def first(self, value: Any) -> Any:
        return self.after(self.default or [], value)

    def after(self, earlier: Any, value: Any) -> Any:
        return [*earlier, value]


class _Extend(_Append):
    def after(self, earlier: Any, value: Any) -> Any:
        return [*earlier, *value]
