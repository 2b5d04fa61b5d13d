import gzip
from pathlib import Path

import pytest

from pepstream.engine.errors import InputError
from pepstream.engine.text import files as text
from pepstream.engine.text.files import CutOff, decode, read_lines, split_lines


def lines_of(tmp_path, data):
    (tmp_path / "file").write_bytes(data)
    return list(read_lines(tmp_path / "file"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_text_is_the_same_however_it_was_saved_even_byte_by_byte(encoding, pack):
    data = pack("one €\r\n\rtwö\nthree".encode(encoding))

    lines = split_lines(decode((bytes([byte]) for byte in data), Path("file")))

    assert list(lines) == ["one €", "", "twö", "three"]


def test_windows_1252_is_reported_once(tmp_path, caplog):
    assert lines_of(tmp_path, b"\xb5l\n" * 50_000)[-1] == "µl"
    assert caplog.text.count("Windows-1252") == 1


def test_joined_files_lose_the_mark_between_them(tmp_path):
    assert lines_of(tmp_path, "a\n".encode("utf-8-sig") * 2) == ["a", "a"]


def test_line_is_handed_on_before_the_next_chunk_is_asked_for():
    chunks = iter([b"first\nsec", b"ond\n"])

    assert next(split_lines(decode(chunks, Path("file")))) == "first"
    assert list(chunks) == [b"ond\n"]


def test_cut_gzip_gives_its_whole_lines_and_then_says_so(tmp_path):
    (tmp_path / "file").write_bytes(gzip.compress(b"one\ntwo\nthree\n", 0)[:-11])
    lines = read_lines(tmp_path / "file")

    assert [next(lines), next(lines)] == ["one", "two"]
    with pytest.raises(CutOff, match="file: the file looks incomplete"):
        next(lines)


def test_gzip_with_a_wrong_checksum_is_damaged(tmp_path):
    with pytest.raises(InputError, match="gzip data are damaged"):
        lines_of(tmp_path, gzip.compress(b"one\n", 0).replace(b"one", b"two"))


def test_gzip_that_unpacks_in_many_steps_loses_nothing(tmp_path):
    assert len(lines_of(tmp_path, gzip.compress(b"1234567\n" * text.CHUNK_BYTES) + bytes(20))) == text.CHUNK_BYTES


def test_overlong_line_is_refused(tmp_path):
    with pytest.raises(InputError, match="longer than the limit"):
        lines_of(tmp_path, b"x" * (text.LONGEST_LINE + 1))
