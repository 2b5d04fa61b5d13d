"""Wildcards in file arguments, which Windows' shells hand over as they were typed."""

import argparse
from pathlib import Path

from pepstream.engine.errors import InputError
from pepstream.engine.text.wildcards import files_of, matching

# Every list of paths is input. Single paths are named here, so that no wildcard ever picks a file to be overwritten.
_SINGLE_INPUTS = ("config", "key", "masses", "path", "spectra")
_TEXTS_OR_FILES = ("queries", "sequences")


def expand_wildcards(args: argparse.Namespace) -> None:
    """Replace each input with * or ? in it by the files that match, in order of name. A file of that very name wins."""
    for name, value in vars(args).items():
        if name in _TEXTS_OR_FILES:  # these have a * of their own, so what matches nothing is left alone
            setattr(args, name, [each for text in value for each in matching(text) or [text]])
        elif isinstance(value, list) and all(isinstance(each, Path) for each in value):
            setattr(args, name, [file for path in value for file in files_of(path)])
        elif name in _SINGLE_INPUTS and isinstance(value, Path):
            first, *others = files_of(value)
            if others:
                raise InputError(f"{value} matches {len(others) + 1} names, but only one can be given here")
            setattr(args, name, first)
