"""Writing text files: whole or not at all, with names that stay text in a spreadsheet and in XML."""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from html import escape
from itertools import chain
from pathlib import Path
from typing import TextIO

from pepstream.engine.errors import InputError

log = logging.getLogger(__name__)

_HEAD_BYTES = 1 << 20
_NO_URI = re.compile(r"%(?![0-9A-Fa-f]{2})|[\[\]]|#(?=.*#)|:(?![/\\])")
_BREAKS = re.compile("[\x00-\x1f\x7f\x85\u2028\u2029\ufffe\uffff]")  # these end a cell or a line, or are no XML
_FORMULA_STARTS = ("=", "+", "-", "@", '"')  # a spreadsheet would take the quote off and look again


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"cannot use {folder} as the output folder: {reason}") from None


def warn_of_replacing(path: Path, marks: Iterable[str]) -> None:
    """Unless there is no such file, or one of the `marks` near its start shows it to be about the same run."""
    with suppress(OSError), path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        if not any(mark.encode(errors="replace") in head for mark in marks):
            log.warning("replacing %s, which was not written for this run: give each run its own --out", path)


@contextmanager
def written(path: Path) -> Iterator[TextIO]:
    """An earlier file of that name stays as it is until the new one is complete."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", errors="replace", newline="\n") as file:
            yield file
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if partial.exists():
            partial.unlink()


def text_cell(text: str) -> str:
    """A cell of a tab-separated file. One that a spreadsheet would run as a formula gets an apostrophe in front."""
    text = _BREAKS.sub(" ", text)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def write_table(
    path: Path, header: Iterable[str], rows: Iterable[Iterable[str | tuple[str, ...] | float | None]]
) -> None:
    """A short table, row by row; cells.py writes the long ones. A tuple is joined by `;`, and None is unknown."""
    with written(path) as file:
        for row in chain([header], rows):
            file.write(tab_line(row))


def tab_line(values: Iterable[str | tuple[str, ...] | float | None]) -> str:
    return "\t".join(map(_cell, values)) + "\n"


def _cell(value: str | tuple[str, ...] | float | None) -> str:
    if value is None:
        return ""
    if isinstance(value, str | tuple):
        return text_cell(value if isinstance(value, str) else ";".join(value))
    return f"{value:d}" if isinstance(value, int) else f"{value:.10g}"


def location(path: str) -> str:
    """A path as XML's anyURI. PRIDE compares its end with a file's name, so only what the type forbids is escaped."""
    return _NO_URI.sub(lambda found: f"%{ord(found[0]):02X}", path)


class Xml:
    """Writes elements as they come, so that a large document is never in memory. None leaves an attribute out."""

    def __init__(self, file: TextIO) -> None:
        self._file, self._indent = file, ""
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n')

    @contextmanager
    def element(self, tag: str, /, **attributes: object) -> Iterator[None]:
        indent = self._indent
        self._file.write(f"{indent}<{tag}{_attributes(attributes)}>\n")
        self._indent += "  "
        yield
        self._indent = indent
        self._file.write(f"{indent}</{tag}>\n")

    def leaf(self, tag: str, text: str | None = None, /, **attributes: object) -> None:
        end = "/>" if text is None else f">{xml_text(text)}</{tag}>"
        self._file.write(f"{self._indent}<{tag}{_attributes(attributes)}{end}\n")


def _attributes(attributes: dict[str, object]) -> str:
    return "".join(f' {name}="{xml_text(value)}"' for name, value in attributes.items() if value is not None)


def xml_text(value: object) -> str:
    if isinstance(value, str):
        return escape(_BREAKS.sub(" ", value))
    return f"{value:.10g}".replace("inf", "INF") if isinstance(value, float) else str(value).lower()
