"""Wildcards in file arguments, which Windows' shells hand over as they were typed."""

import argparse
import glob
import os
from pathlib import Path

from pepstream.engine.errors import InputError

# Every list of paths is input. Single paths are named here, so that no wildcard ever picks a file to be overwritten.
_SINGLE_INPUTS = ("config", "key", "masses", "path", "spectra")
_TEXTS_OR_FILES = ("queries", "sequences")


def expand_wildcards(args: argparse.Namespace) -> None:
    """Replace each input with * or ? in it by the files that match, in order of name. A file of that very name wins."""
    for name, value in vars(args).items():
        if name in _TEXTS_OR_FILES:  # these have a * of their own, so what matches nothing is left alone
            setattr(args, name, [each for text in value for each in _matches(text) or [text]])
        elif isinstance(value, list) and all(isinstance(each, Path) for each in value):
            setattr(args, name, [file for path in value for file in _files(path)])
        elif name in _SINGLE_INPUTS and isinstance(value, Path):
            first, *others = _files(value)
            if others:
                raise InputError(f"{value} matches {len(others) + 1} names, but only one can be given here")
            setattr(args, name, first)


def _files(path: Path) -> list[Path]:
    if found := _matches(str(path)):
        return list(map(Path, found))
    raise InputError(f"no file matches {path}")


def _matches(pattern: str) -> list[str]:
    if not {"*", "?"} & set(pattern) or os.path.lexists(pattern):
        return [pattern]
    # Brackets are common in the names of runs, and no wildcard on Windows. Path.glob takes no absolute pattern.
    return sorted(glob.glob(pattern.replace("[", "[[]"), recursive=True))  # noqa: PTH207
