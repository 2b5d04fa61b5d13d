"""Files that are cut off, damaged or beyond the limits."""

import gzip
import re
import subprocess
import sys
import zlib

import pytest

from pepstream.adapters.readers import read_scans, values, xmlstream
from pepstream.engine.errors import InputError
from tests.adapters.readers.samples import (
    SPECTRA,
    WRITERS,
    binary,
    document,
    dta,
    fault_in,
    mgf,
    ms2,
    mzml,
    mzxml,
    pkl,
    plain,
    read,
    read_until_cut,
    saved,
    spectrum,
    term,
)

CAPPED_READ = """
import resource, sys
from pepstream.adapters.readers import read_scans
from pepstream.engine.errors import InputError
with open("/proc/self/statm") as sizes:
    cap = int(sizes.read().split()[0]) * resource.getpagesize() + 700_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for path in sys.argv[1:]:
    try:
        print("read", len(list(read_scans(path))))
    except InputError as error:
        print(error)
"""


@pytest.mark.parametrize(("write", "spectrum_end"), [(mzml, "</spectrum>"), (mzxml, "</peaks>"), (mgf, "END IONS")])
def test_cut_at_any_place_is_named_and_whole_spectra_are_kept(tmp_path, write, spectrum_end):
    text = write().rstrip()
    for length in range(len(text)):
        part = text[:length]

        scans, message = read_until_cut(saved(tmp_path, part))

        assert plain(scans) == SPECTRA[: part.count(spectrum_end)], length
        if not (write is mgf and part.rstrip().endswith(spectrum_end)):  # which is a whole, shorter file
            assert message.startswith(str(tmp_path / "run")), length
            assert "incomplete" in message or "empty" in message


@pytest.mark.parametrize("write", WRITERS)
def test_cut_gzip_is_named_and_yields_no_part_of_a_spectrum(tmp_path, write):
    data = gzip.compress(write(SPECTRA * 2).encode(), 0)
    for length in range(len(data) // 2, len(data), 7):
        scans, message = read_until_cut(saved(tmp_path, data[:length]))

        assert "incomplete" in message, length
        assert plain(scans) == (SPECTRA * 2)[: len(scans)], length
    assert len(scans) >= 3


@pytest.mark.parametrize("write", [dta, pkl, ms2])
def test_list_without_a_closing_mark_is_cut_if_its_last_row_is(tmp_path, write):
    scans, message = read_until_cut(saved(tmp_path, write().removesuffix("5 1500.0\n")))

    assert plain(scans) == SPECTRA[:1]
    assert "incomplete" in message


def test_copy_that_ends_in_zeros_is_cut_off(tmp_path):
    scans, message = read_until_cut(saved(tmp_path, mgf(SPECTRA[:1]) + "\0" * 500))

    assert plain(scans) == SPECTRA[:1]
    assert "zero bytes" in message


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (mgf().replace("END IONS\n", "", 1), "line 7: BEGIN IONS, but the spectrum from line 1 has no END IONS"),
        (mgf() + "100.5 3\nEND IONS\n", "line 16: END IONS without a BEGIN IONS"),
        (mgf().replace("3+", "three"), "line 10: CHARGE: 'three' is not a charge"),
        (mzml().replace("</scanList>", "</scan>", 1), "the XML is damaged: .* line 5"),
        (document(spectrum(8, arrays=binary(1000514, [1, 2]))), "'scan=8': it has 2 m/z values but 0 intensities"),
        (document(spectrum(8, arrays=binary(1000514, [], data=b"junk"))), "'scan=8': its peaks are damaged"),
        (document(spectrum(8, arrays=binary(1000514, [], term(1000523), b"junk"))), "not a whole number of values"),
        (
            document(
                spectrum(8, arrays=binary(1000514, [1], '<cvParam accession="MS:1003780" name="zstd compression"/>'))
            ),
            "'zstd compression' is not supported",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_damage_is_named_with_its_place(tmp_path, caplog, text, cause):
    assert re.search(cause, fault_in(tmp_path, text, caplog))


def test_points_that_are_not_numbers_are_left_out_with_a_warning(tmp_path, caplog):
    (scan,) = read(tmp_path, document(spectrum(1, peaks=[(300, 1), (float("nan"), 2), (200, float("inf")), (100, 4)])))

    assert (scan.mz.tolist(), scan.intensity.tolist()) == ([100, 300], [4, 1])
    assert "left out 2 points" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("declaration", ['<!ENTITY e "grown">', '<!ENTITY e SYSTEM "beside.txt">'])
def test_xml_entities_are_never_expanded(tmp_path, declaration, encoding):
    saved(tmp_path, "grown", "beside.txt")
    text = mzml().replace("<mzML", f"<!-- <mzML> --><!DOCTYPE mzML [{declaration}]><mzML").replace("scan=1", "&e;")

    with pytest.raises(InputError, match="entities are not expanded"):
        read(tmp_path, text.encode(encoding))


def test_undeclared_entity_is_damage(tmp_path, caplog):
    assert plain(read(tmp_path, mzml().replace("scan=1", "&e;"))) == SPECTRA[1:]
    assert "XML is damaged" in caplog.text


@pytest.mark.parametrize("write", WRITERS)
def test_every_format_has_the_limit_on_peaks(tmp_path, monkeypatch, write):
    monkeypatch.setattr(values, "MOST_PEAKS", 2)

    with pytest.raises(InputError, match="more peaks than the limit of 2"):
        read(tmp_path, write())


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")
def test_oversized_input_is_refused_under_a_cap_on_memory_and_time(tmp_path):
    def zipped(start, repeated, times):
        return gzip.compress(start) + gzip.compress(repeated * 1_000_000) * times

    squeezer = zlib.compressobj(1)
    zeros = b"".join(squeezer.compress(bytes(10_000_000)) for _ in range(20)) + squeezer.flush()
    opening = document().partition("</spectrumList>")[0].encode()
    cases = {
        "unpacks to over 100 times its size": zipped(opening + b"</spectrumList>", b" ", 2000),
        "a line is longer than the limit": zipped(b"BEGIN IONS\n", b"1", 2000),
        f"{xmlstream.MOST_TAGS:,} tags": zipped(opening, b"<a/>", 500),
        "more peaks than the limit": document(spectrum(1, arrays=binary(1000514, [], data=zeros))),
        "the XML is damaged": opening + b"<a>" * 100_000,
    }
    paths = [saved(tmp_path, content, f"case{i}") for i, content in enumerate(cases.values())]

    done = subprocess.run([sys.executable, "-c", CAPPED_READ, *paths], capture_output=True, text=True, check=True)

    for cause, line in zip(cases, done.stdout.splitlines(), strict=True):
        assert cause in line


def test_missing_file_and_wrong_folder_are_named(tmp_path):
    (tmp_path / "waters.raw").mkdir()

    with pytest.raises(InputError, match=r"cannot read .*nothing\.mzML"):
        list(read_scans(tmp_path / "nothing.mzML"))
    with pytest.raises(InputError, match="convert this one to mzML"):
        list(read_scans(tmp_path / "waters.raw"))
