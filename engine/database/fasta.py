"""FASTA files."""

from collections.abc import Iterator
from pathlib import Path

from pepstream.engine.errors import InputError
from pepstream.engine.text import read_lines


def read_fasta(path: Path) -> Iterator[tuple[str, str]]:
    """Yield each entry's header, without the `>`, and its sequence in upper case. A `*` is kept: it is a stop."""
    header, lines = None, []
    for line in read_lines(path):
        if line.startswith(">"):
            if header is not None:
                yield header, "".join(lines).upper()
            header, lines = line[1:].strip(), []
        else:
            lines.append(line.strip())
    if header is None:
        raise InputError(f"{path} is not a FASTA file: no line starts with '>'")
    yield header, "".join(lines).upper()
