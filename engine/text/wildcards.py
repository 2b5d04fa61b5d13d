"""Paths with * or ? in them, which Windows' shells and Python programs hand over as they were typed."""

import glob
import os
from pathlib import Path

from pepstream.engine.errors import InputError


def files_of(path: Path) -> list[Path]:
    """Those that match, in order of name; one at least."""
    if found := matching(str(path)):
        return list(map(Path, found))
    raise InputError(f"no file matches {path}")


def matching(pattern: str) -> list[str]:
    """A text without a wildcard stands for itself, and a file of that very name wins."""
    if not {"*", "?"} & set(pattern) or os.path.lexists(pattern):
        return [pattern]
    # Brackets are common in the names of runs, and no wildcard on Windows. Path.glob takes no absolute pattern.
    return sorted(glob.glob(pattern.replace("[", "[[]"), recursive=True))  # noqa: PTH207
