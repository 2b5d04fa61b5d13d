"""The one place where files are opened and their text is decoded."""

import gzip
import io
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, cast

from pepstream.engine.errors import InputError


def open_binary(path: Path) -> BinaryIO:
    """Open a file, gzipped or not, whatever its name."""
    try:
        with path.open("rb") as file:
            gzipped = file.read(2) == b"\x1f\x8b"
        return cast(BinaryIO, gzip.open(path, "rb") if gzipped else path.open("rb"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_lines(path: Path) -> Iterator[str]:
    """Yield a text file's lines without their line ends."""
    with io.TextIOWrapper(open_binary(path), encoding="utf-8-sig") as file:
        for line in file:
            yield line.rstrip("\n")
