"""FASTA and PEFF files, as the databases write them and as people save them."""

import logging
import re
import string
from collections.abc import Iterable, Iterator
from pathlib import Path

from pepstream.engine.errors import InputError
from pepstream.engine.text.files import CutOff, decode, naming, read_chunks, whole_lines

log = logging.getLogger(__name__)

_UPPER = bytes.maketrans(string.ascii_lowercase.encode(), string.ascii_uppercase.encode())
_RESIDUES = string.ascii_uppercase.encode() + b"*"
_LAYOUT = re.compile(r"""[\s0-9.,;"-]+""")  # gaps of an alignment, position numbers, and what a spreadsheet adds
_COMMENT = re.compile(r'[\s"]*[;#]')
_PIR = re.compile(r"(P1|F1|D[LC]|R[LC]|N[13]|XX);")  # the line after such a header is a title
_PEFF_NAME = re.compile(r"\\PName=(?:\(([^|)]*)|([^\\]*))")


def read_fasta(path: Path) -> Iterator[tuple[str, str]]:
    """Yield each entry's header, without the `>`, and its sequence in upper case. A `*` is kept: it is a stop.

    Of the headers that NCBI joins by Ctrl-A, the first is kept; of PEFF's annotations, the protein's name.
    """
    with naming(path):
        line, entries, last = 0, 0, ("", "")
        for text in _entries(whole_lines(decode(read_chunks(path), path))):
            header, _, body = text.partition("\n")
            sequence = body.encode().translate(_UPPER, b"\n")
            if line and not sequence.translate(None, _RESIDUES) and header[2:3] != ";":
                found: Iterable[tuple[str, str]] = [(header, sequence.decode())]
            else:
                found = _untidy_entries(f">{text}" if line else text, line, path)
            for last in found:
                entries += 1
                yield _plain_header(last[0]) or f"entry{entries}", last[1]
            line += text.count("\n") + 1
        if not entries:
            raise InputError("this is not a FASTA file: no line starts with '>'")
        if not last[1]:
            raise CutOff.ending(f"with a header that has no sequence (>{last[0][:40]})")


def _entries(blocks: Iterable[str]) -> Iterator[str]:
    """An empty line and what stands above the first header, then the text after each `>` that starts a line."""
    pieces: list[str] = []
    for block in blocks:
        first, *others = f"\n{block[:-1]}".split("\n>")
        pieces.append(first)
        for other in others:
            yield "".join(pieces)
            pieces = [other]
    yield "".join(pieces)


def _untidy_entries(text: str, first_line: int, path: Path) -> Iterator[tuple[str, str]]:
    """Line by line: comments, indented or quoted headers, and files joined without a line end between them."""
    header, pieces, title_line, skipped = None, [], -1, 0
    for number, line in enumerate(text.split("\n"), first_line):
        if _COMMENT.match(line) or number == title_line:
            continue
        letters, mark, next_header = line.partition(">")
        letters = _LAYOUT.sub("", letters)
        if header is None and letters:
            skipped += 1
            continue
        if strange := re.search(r"[^A-Za-z*]", letters):
            raise InputError(f"line {number}: {strange[0]!r} in {line.strip()[:40]!r} is not a residue")
        pieces.append(letters.upper())
        if mark:
            if header is not None:
                yield header, "".join(pieces)
            header, pieces = next_header.rstrip('\t ;,"') if line.lstrip().startswith('"') else next_header, []
            title_line = number + 1 if _PIR.match(header) else -1
    if header is not None:
        yield header, "".join(pieces)
    if skipped:
        log.warning("%s: text above the first header is skipped (lines: %d)", path.name, skipped)


def _plain_header(header: str) -> str:
    header = header.partition("\x01")[0].strip().rstrip(";,")
    if " \\" not in header or not re.match(r"\S+\s+\\\w+=", header):
        return header
    name = _PEFF_NAME.search(header)
    return f"{header.split()[0]} {(name[1] or name[2] or '') if name else ''}".strip()
