"""FASTA and PEFF files, as the databases write them and as people save them."""

import logging
import re
import string
from collections.abc import Iterable, Iterator
from pathlib import Path

from pepstream.engine.errors import InputError
from pepstream.engine.text.files import CutOff, decode, naming, read_chunks, whole_lines

log = logging.getLogger(__name__)

_RESIDUES = string.ascii_uppercase.encode() + b"*"
_LAYOUT = re.compile(r"""[\s0-9.,;"-]+""")  # gaps of an alignment, position numbers, and what a spreadsheet adds
_COMMENT = re.compile(r'[\s"]*[;#]')
_PIR = re.compile(r"(P1|F1|D[LC]|R[LC]|N[13]|XX);")  # the line after such a header is a title
_WORD = re.compile(r"[A-Z](?=[a-z]*[bd-fh-mo-sv-z])[a-z]{2,19}|(?=[a-z]*o)[a-z]{3,15}")  # not residues or bases
_PEFF_NAME = re.compile(r"\\PName=(?:\(([^|)]*)|([^\\]*))")


def read_fasta(path: Path) -> Iterator[tuple[str, str]]:
    """Yield each entry's header, without the `>`, and its sequence in upper case. A `*` is kept: it is a stop.

    Of the headers that NCBI joins by Ctrl-A, the first is kept; of PEFF's annotations, the protein's name.
    """
    with naming(path):
        line, entries, last = 0, 0, ("", "")
        for text in _entries(whole_lines(decode(read_chunks(path), path))):
            header, _, body = text.partition("\n")
            sequence = body.encode().translate(None, b"\n")
            if (others := sequence.translate(None, _RESIDUES)).islower() and others.isalpha() and not _has_word(body):
                sequence, others = sequence.upper(), b""
            if line and not others and header[2:3] != ";":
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
    header, title_line, skipped = None, -1, 0
    pieces: list[str] = []
    in_capitals = bool(re.search(r"\n[^>a-z\n]*[A-Z]{5}", text))
    for number, line in enumerate(text.split("\n"), first_line):
        if _COMMENT.match(line) or number == title_line:
            continue
        letters, mark, next_header = line.partition(">")
        if (
            header is not None
            and _is_text(letters, in_capitals)
            and not re.search(r"[^A-Za-z*]", _LAYOUT.sub("", letters))
        ):
            raise InputError(
                f"line {number}: {line.strip()[:40]!r} is text, not a sequence in one-letter code; "
                "a header is one line that starts with '>'"
            )
        letters = _LAYOUT.sub("", letters)
        if header is None and letters:
            skipped += 1
            continue
        if strange := re.search(r"[^A-Za-z*]", letters):
            raise InputError(f"line {number}: {strange[0]!r} in {line.strip()[:40]!r} is not a residue")
        pieces.append(letters)
        if mark and letters:
            log.warning(
                "%s: line %d: a header follows a sequence on one line, and starts a new entry", path.name, number
            )
        if mark:
            if header is not None:
                yield header, "".join(pieces).upper()
            header, pieces = next_header.rstrip('\t ;,"') if line.lstrip().startswith('"') else next_header, []
            title_line = number + 1 if _PIR.match(header) else -1
    if header is not None:
        yield header, "".join(pieces).upper()
    if skipped:
        log.warning("%s: text above the first header is skipped (lines: %d)", path.name, skipped)


def _has_word(body: str) -> bool:
    return any(map(_WORD.fullmatch, body.split("\n")))


def _is_text(line: str, in_capitals: bool) -> bool:
    """Whether letters are words. Residues come in one run or in equal blocks, in the case of the entry's others."""
    words = re.findall(r"[A-Za-z]+", line)
    if any(map(_WORD.fullmatch, words)):
        return True
    if all(len(word) in (1, 10) for word in words[:-1]):
        return False
    letters = "".join(words)
    other_case = not letters.isupper() and (not letters.islower() or in_capitals)
    return other_case or bool(re.search("[JOjo]", letters))


def _plain_header(header: str) -> str:
    header = header.partition("\x01")[0].strip().rstrip(";,")
    if " \\" not in header or not re.match(r"\S+\s+\\\w+=", header):
        return header
    name = _PEFF_NAME.search(header)
    return f"{header.split()[0]} {(name[1] or name[2] or '') if name else ''}".strip()
