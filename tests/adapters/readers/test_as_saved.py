"""A file as people save it gives what a clean one gives, or a message with the cause and the line."""

import gzip
import re
from itertools import islice

import pytest

from pepstream.adapters.readers import read_scans, run_name
from pepstream.engine.errors import InputError
from tests.adapters.readers.samples import PEAK_LISTS, PEAKS, SPECTRA, WRITERS, dta, mgf, plain, read, saved
from tests.support import shared, spectra


def decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


def parted_by(delimiter, text):
    return re.sub(r"(?<=[\dSZ]) (?=\d)", delimiter, text)


ENCODINGS = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "two gzip members": lambda text: gzip.compress(text[:50].encode()) + gzip.compress(text[50:].encode()),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "gzipped utf-16": lambda text: gzip.compress(text.encode("utf-16")),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "empty lines first": lambda text: f"\n\n{text}".encode(),
}
HABITS = {
    "decimal commas": decimal_commas,
    "tabs": lambda text: parted_by("\t", text),
    "commas": lambda text: parted_by(",", text),
    "semicolons and decimal commas": lambda text: parted_by(";", decimal_commas(text)),
    "padded by a spreadsheet": lambda text: parted_by(";", text).replace("\n", ";;\n"),
    "lower case": str.lower,
    "indented": lambda text: "  " + text.replace("\n", " \n  "),
    "no-break spaces": lambda text: parted_by("\xa0", text),
    "title": lambda text: f"Spectra of Müller\n\n{text}",
    "empty row among the peaks": lambda text: text.replace("43.5\n", "43.5\n\n"),
    "end-of-file mark": lambda text: text + "\x1a",
}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_format_is_known_by_its_content_in_any_encoding(tmp_path, encoding):
    for write in WRITERS:
        assert plain(read(tmp_path, ENCODINGS[encoding](write()), "misnamed.raw")) == SPECTRA, write.__name__


@pytest.mark.parametrize("habit", HABITS)
def test_peak_lists_survive_editors_and_spreadsheets(tmp_path, habit):
    for write in PEAK_LISTS:
        assert plain(read(tmp_path, HABITS[habit](write()))) == SPECTRA, write.__name__


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_title_keeps_its_accents(tmp_path, encoding):
    text = mgf().replace("PEPMASS", "TITLE=Läufe \u2013 5 µl\nPEPMASS")

    assert read(tmp_path, text.encode(encoding))[0].id == "Läufe \u2013 5 µl"


@pytest.mark.parametrize(
    "row", ["1,105.75 3", "1.105,75;3", "1 105,75;3", "1 105.75\t3", '"1105.75","3"', "1105.75, 3"]
)
def test_thousands_separators_and_quotes_are_read_where_they_are_plain(tmp_path, row):
    (scan,) = read(tmp_path, f"BEGIN IONS\nPEPMASS=600\n{row}\nEND IONS\n")

    assert (scan.mz.tolist(), scan.intensity.tolist()) == ([1105.75], [3])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("100.5 1,234", "both a decimal point and a decimal comma"),
        ("100,5;1.234", "both a decimal point and a decimal comma"),
        ("100.5 7\n101 1,234", "both a decimal point and a decimal comma"),
        ("1,105.75", "gives an m/z of 1;"),
        ("100,43", "may be one number with a decimal comma"),
        ("100.5 n/a", "'n/a' is not a number"),
        ("100.5 nan", "'nan' is not a number"),
        ("100.5 1e300", "too large"),
        ("#DIV/0! 5\nsome words", "is not a number"),
    ],
)
def test_ambiguous_or_wrong_peak_names_its_line(tmp_path, row, cause):
    with pytest.raises(InputError, match=rf"run: line {3 + row.count(chr(10))}: .*{cause}"):
        read(tmp_path, f"BEGIN IONS\nPEPMASS=600\n{row}\nEND IONS\n")


def test_peak_without_its_intensity_spoils_its_spectrum(tmp_path, caplog):
    assert plain(read(tmp_path, mgf().replace(" 10200.0", ""))) == SPECTRA[1:]
    assert "line 5: '351.125' is not a peak" in caplog.text


def test_dta_files_joined_without_blank_lines_are_told_apart(tmp_path):
    assert plain(read(tmp_path, dta().replace("\n\n", "\n"))) == SPECTRA


def test_dta_row_that_could_be_a_peak_or_a_precursor_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match=r"line 5: is '1105\.75 3' a peak or a precursor"):
        read(tmp_path, dta().replace("\n1105", "\n\n1105"))


def test_concatenated_dta_takes_names_and_numbers_from_its_title_lines(tmp_path):
    text = '===== "run.17.17.2.dta" =====\n1736.5 2   scan=17 cs=2\n100.5 3\n\n==== "run.25.26.3.dta" ====\n900.1 3\n'

    scans = read(tmp_path, text)

    assert [(s.id, s.number, s.mz.size) for s in scans] == [("run.17.17.2.dta", 17, 1), ("run.25.26.3.dta", 25, 0)]


def test_folder_of_dta_files_is_one_run_in_order_of_scan_number(tmp_path):
    saved(tmp_path, dta(SPECTRA[1:]), "a.10.10.3.dta")
    saved(tmp_path, dta(SPECTRA[:1]), "a.9.9.2.DTA")
    saved(tmp_path, "not a spectrum", "sequest.params")

    scans = list(read_scans(tmp_path))

    assert plain(scans) == SPECTRA
    assert [(scan.number, scan.id) for scan in scans] == [(9, "a.9.9.2.DTA"), (10, "a.10.10.3.dta")]


def test_table_of_peaks_is_read_by_its_headings(tmp_path):
    rows = "".join(f"x{i};{height};{mz}\n" for i, (mz, height) in enumerate(PEAKS))

    (scan,) = read(tmp_path, "sep=;\nSample 7\nNote;Intensity;m/z\n" + decimal_commas(rows))

    assert list(zip(scan.mz, scan.intensity, strict=True)) == PEAKS
    assert scan.precursor is None


def test_one_spectrum_is_the_same_in_all_the_older_lists():
    scans = {path.name: next(read_scans(path)) for path in shared("cases/formats").iterdir()}

    model = scans["spectrum.mgf"]
    for scan in scans.values():
        assert (scan.mz.tolist(), scan.intensity.tolist()) == (model.mz.tolist(), model.intensity.tolist())
    assert {name: s.precursor and (round(s.precursor.mz, 3), s.precursor.charge) for name, s in scans.items()} == {
        **dict.fromkeys(["spectrum.mgf", "spectrum.dta", "spectrum.pkl"], (868.0, 2)),
        "spectrum.asc": (868.0, None),
        "spectrum.pks": None,
        "spectrum_api3.txt": None,
    }


def test_real_concatenated_dta_equals_its_mgf():
    twins = zip(
        read_scans(shared("data/yeast-dta/concatenated_dta.dta.gz")), read_scans(spectra("yeast-dta")[0]), strict=True
    )

    for ours, twin in islice(twins, 500):
        assert (ours.precursor.charge, ours.mz.size) == (twin.precursor.charge, twin.mz.size)
        assert abs(ours.precursor.mz - twin.precursor.mz) < 1e-4


@pytest.mark.parametrize(
    ("name", "run"), [("a.mzML.gz", "a"), ("QC_0.5ug.RAW", "QC_0.5ug"), ("x/b.1.d", "b.1"), ("plain", "plain")]
)
def test_run_is_named_after_its_file(name, run):
    assert run_name(name) == run


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b">sp|P1\nPEPTIDE\n", "looks like a FASTA file"),
        (b"<MzIdentML></MzIdentML>", "root <MzIdentML>"),
        (b"PK\x03\x04rest", "zip archive"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"Dear all,\nsee attached.\n", "its format is not one of mzML"),
        (b"", "is empty"),
    ],
)
def test_foreign_file_is_called_what_it_is(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content, "run.mzML")
