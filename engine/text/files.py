"""The one place where files are opened and their text is decoded.

A file passes through three streams: `read_chunks` (bytes), `decode` (text, unzipped, with \\n for every line end)
and `split_lines`. Each hands on what it has at once, so they also serve a file that is still being written.
Their errors do not know the file's name: `naming` adds it. `read_lines` does all four.
"""

import codecs
import io
import logging
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from pepstream.engine.errors import InputError

log = logging.getLogger(__name__)

CHUNK_BYTES = 1 << 16
LONGEST_LINE = 16_000_000
# Spectra and sequences shrink to a twentieth at best. The allowance lets any small file through.
GREATEST_EXPANSION, EXPANSION_ALLOWANCE_BYTES = 100, 32_000_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ARCHIVES = {b"PK\x03\x04": "a zip archive or a workbook", b"\xd0\xcf\x11\xe0": "an Office or Sciex .wiff file"}
_ARCHIVES |= {b"\xfd7zX": "xz-compressed", b"BZh9": "bzip2-compressed", b"\x28\xb5\x2f\xfd": "zstd-compressed"}
_ARCHIVES |= {b"\x89HDF": "HDF5 (mzMLb or mz5)", b"{\\rt": "rich text"}
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class CutOff(InputError):
    """A file ends before it should. All that was whole has been handed over by the time this is raised."""

    @classmethod
    def ending(cls, where: str) -> "CutOff":
        return cls(f"the file looks incomplete (cut off): it ends {where}")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name in front of whatever goes wrong while it is read."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def read_lines(path: Path) -> Iterator[str]:
    """Yield a text file's lines without their line ends, whether it is gzipped or not and however it was saved."""
    with naming(path):
        yield from split_lines(decode(read_chunks(path), path))


def read_chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while chunk := file.read(CHUNK_BYTES):
            yield chunk


def decode(chunks: Iterable[bytes], path: Path) -> Iterator[str]:
    """Turn a file's bytes into text: UTF-8, UTF-16 or UTF-32 with or without a mark, else Windows-1252."""
    start, chunks = _peek(chunks)
    if start.startswith(b"\x1f\x8b"):
        start, chunks = _peek(_gunzip(chunks))
    if start in _ARCHIVES:
        raise InputError(f"this is {_ARCHIVES[start]}: unpack it, or save or convert it to a plain or gzipped file")
    encoding = _encoding(start)
    characters = codecs.getincrementaldecoder(encoding)("surrogateescape" if encoding == "utf-8" else "replace")
    decoder, warned = io.IncrementalNewlineDecoder(characters, translate=True), False
    for chunk in chain(chunks, [b""]):
        text = decoder.decode(chunk, final=not chunk)
        if not text.isascii():
            # Joined files have a byte-order mark in the middle, and pasted text has no-break spaces.
            if _NOT_UTF8.search(text):
                text = text.translate(_WINDOWS_1252)
                if not warned:
                    log.warning("%s is not UTF-8: its accented letters are read as Windows-1252", path)
                    warned = True
            text = text.replace("\ufeff", "").replace("\xa0", " ").replace("\u202f", " ")
        text, zero, rest = text.partition("\0")
        if text:
            yield text
        if zero and rest.strip("\0"):
            raise InputError("this is not a text file: it holds zero bytes")
        if zero:
            raise CutOff.ending("in zero bytes, as a copy that was interrupted does")


def split_lines(texts: Iterable[str]) -> Iterator[str]:
    """Yield each line as soon as its end has arrived."""
    return chain.from_iterable(block[:-1].split("\n") for block in whole_lines(texts))


def whole_lines(texts: Iterable[str]) -> Iterator[str]:
    """Regroup text into blocks that end with a line end. An end-of-file mark of DOS (Ctrl-Z) is dropped."""
    rest: list[str] = []
    waiting = 0
    for text in texts:
        end = text.rfind("\n") + 1
        if end:
            yield "".join([*rest, text[:end]])
            rest, waiting = [], 0
        rest.append(text[end:])
        waiting += len(text) - end
        if waiting > LONGEST_LINE:
            raise InputError(f"a line is longer than the limit of {LONGEST_LINE:,} characters")
    if last := "".join(rest).rstrip("\x1a"):
        yield last + "\n"


def _peek(chunks: Iterable[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """The first four bytes, and all chunks."""
    head, chunks = b"", filter(None, chunks)
    for chunk in chunks:
        head += chunk
        if len(head) >= 4:
            break
    return head[:4], chain([head] if head else [], chunks)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    zeros = "".join("x" if byte else "0" for byte in start)
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros, "utf-8")


def _gunzip(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Unlike the gzip module, this hands over every byte that comes before a cut."""
    member, allowed = zlib.decompressobj(31), EXPANSION_ALLOWANCE_BYTES
    for chunk in chunks:
        allowed += GREATEST_EXPANSION * len(chunk)
        plain = b""
        while chunk or len(plain) == CHUNK_BYTES:
            if member.eof:
                if not (chunk := chunk.lstrip(b"\0")):  # tapes and some writers pad with zeros
                    break
                member = zlib.decompressobj(31)
            try:
                plain = member.decompress(chunk, CHUNK_BYTES)
            except zlib.error as error:
                raise InputError(f"the gzip data are damaged ({error})") from None
            if (allowed := allowed - len(plain)) < 0:
                raise InputError(f"it unpacks to over {GREATEST_EXPANSION} times its size; if that is right, gunzip it")
            yield plain
            chunk = member.unused_data if member.eof else member.unconsumed_tail
    if not member.eof:
        raise CutOff.ending("in the middle of its gzip data")
