"""What a release offers stays. `python -m tests.test_public_surface` adds today's surface to the list."""

import argparse
import dataclasses
import inspect
from importlib import import_module
from pathlib import Path

from pepstream.service.cli.main import COMMANDS

LISTED = Path(__file__).with_name("public.txt")
PACKAGES = ("pepstream.engine", "pepstream.engine.methods", "pepstream.adapters", "pepstream.service")
OPAQUE = ("Digest",)  # made by a caller and handed on; its members are the methods' own business
RETURNED = ("Project",)  # handed to a caller, who never makes one


def commands():
    def flags(name, parser):
        yield name
        for action in parser._actions:
            if isinstance(action, argparse._SubParsersAction):
                for word, subparser in action.choices.items():
                    yield from flags(f"{name} {word}", subparser)
            elif action.option_strings:
                yield from (f"{name} {flag}" for flag in action.option_strings)
            else:
                yield f"{name} <{action.dest}>"

    for command in COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"pepstream.service.cli.{command.replace('-', '_')}").configure(parser)
        yield from flags(f"pepstream {command}", parser)


def python_names():
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            yield from [path] if name in RETURNED else _with_parameters(path, value)
            if dataclasses.is_dataclass(value):
                yield from (f"{path}.{field.name}" for field in dataclasses.fields(value))
            for owner in () if name in OPAQUE else getattr(value, "__mro__", ()):
                for member in vars(owner) if owner.__module__.startswith("pepstream") else ():
                    if not member.startswith("_"):
                        yield from _with_parameters(f"{path}.{member}", getattr(value, member))


def _with_parameters(path, value):
    """A parameter that can be given by position is listed with that position."""
    yield path
    function = value.__init__ if inspect.isclass(value) else value
    if inspect.isfunction(function) or inspect.ismethod(function):
        parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
        for position, each in enumerate(parameters, 1):
            yield f"{path}({each.name})" if each.kind == each.KEYWORD_ONLY else f"{path}({position}: {each.name})"


def offered():
    return {*commands(), *python_names()}


def test_nothing_that_was_offered_is_dropped():
    assert sorted(set(LISTED.read_text().splitlines()) - offered()) == []


def test_nothing_is_offered_unnoticed():
    assert sorted(offered() - set(LISTED.read_text().splitlines())) == []


if __name__ == "__main__":
    LISTED.write_text("".join(f"{line}\n" for line in sorted(offered() | set(LISTED.read_text().splitlines()))))
