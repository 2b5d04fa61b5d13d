"""One damaged spectrum costs only itself."""

from pathlib import Path

import pytest

from pepstream.adapters.readers import read_scans
from pepstream.adapters.readers.formats import read_stream
from pepstream.engine.errors import InputError
from tests.adapters.readers.samples import PEAKS, asc, dta, mgf, ms2, mzml, mzxml, pkl, plain, read
from tests.support import shared

FIVE = [(1500.25 + i, 2, PEAKS) for i in range(5)]


def damaged(text, old, new, place):
    parts = text.split(old)
    each = (len(parts) - 1) // len(FIVE)
    return old.join(parts[: place * each + 1]) + new + old.join(parts[place * each + 1 :])


def test_spectra_with_damaged_arrays_are_named_and_the_rest_is_read(caplog):
    scans = list(read_scans(shared("cases/faults/damaged-scan/r16.mzML")))

    assert [(scan.number, scan.index) for scan in scans] == [(n, n - 1) for n in range(1, 13) if n not in (3, 7)]
    assert ["scan=3'" in caplog.messages[0], "scan=7'" in caplog.messages[1]] == [True, True]
    assert "2 of 12 spectra" in caplog.messages[2]


@pytest.mark.parametrize("place", [0, 2, 4])
@pytest.mark.parametrize(
    ("write", "old", "new"),
    [
        (mzml, "<binary>", "<binary>AAAA"),
        (mzml, "</scanList>", "</scan<List>"),
        (mzml, "</spectrum>", ""),
        (mzml, "<scanList>", "<scanList>\x01&"),
        (mzml, 'value="2"', 'value="two"'),
        (mzxml, '"64">', '"64">AAAA'),
        (mzxml, "</precursorMz>", "</precursor"),
        (mzxml, "</peaks></scan>", ""),
        (mgf, "351.125", "351.x25"),
        (mgf, "BEGIN IONS\n", "BEG#N IONS\n"),
        (mgf, "2+", "two"),
        (ms2, "351.125", "351.x25"),
        (ms2, "S 7 7 ", "S 7 7 x"),
        (ms2, "Z 2 ", "Z 2 x"),
        (dta, "351.125", "351.x25"),
        (dta, "351.125 10200.0", "351.125"),
        (pkl, "351.125", "?"),
        (asc, "351.125", "351.x25"),
        (asc, "2+", "two"),
    ],
)
def test_one_damaged_spectrum_is_skipped_in_every_format(tmp_path, caplog, write, old, new, place):
    scans = read(tmp_path, damaged(write(FIVE), old, new, place))

    assert plain(scans) == FIVE[:place] + FIVE[place + 1 :]
    assert [scan.index for scan in scans] == [i for i in range(5) if i != place]
    assert caplog.text.count("a damaged spectrum is skipped") == 1


@pytest.mark.parametrize(
    ("write", "old", "new"),
    [
        (mzml, "<spectrum ", "<spe#trum "),
        (mzxml, "<scan ", "<s#an "),
        (mgf, "END IONS\n", ""),
        (dta, " 2\n", " x\n"),
        (pkl, " 2\n", " x\n"),
    ],
)
def test_spectrum_whose_start_or_end_is_destroyed_still_takes_its_place(tmp_path, caplog, write, old, new):
    scans = read(tmp_path, damaged(write(FIVE), old, new, 2))

    assert [(scan.index, round(scan.precursor.mz - 1500.25)) for scan in scans] == [(0, 0), (1, 1), (3, 3), (4, 4)]
    assert "is skipped" in caplog.text


def test_two_mgf_spectra_that_ran_together_are_not_taken_for_one(tmp_path):
    scans = read(tmp_path, mgf(FIVE).replace("END IONS\nBEGIN IONS\n", "", 1))

    assert [scan.index for scan in scans] == [2, 3, 4]


def test_charge_of_a_spectrum_without_its_begin_is_not_inherited(tmp_path):
    text = mgf(FIVE[:1]) + mgf(FIVE[1:2]).replace("BEGIN IONS\n", "") + mgf(FIVE[2:]).replace("CHARGE=2+\n", "")

    assert [scan.precursor.charge for scan in read(tmp_path, text)] == [2, None, None, None]


@pytest.mark.parametrize("size", [1, 7, 100])
def test_damage_and_comments_are_found_however_the_bytes_arrive(size):
    text = damaged(mzml(FIVE), "</scanList>", "<", 1).replace("</spectrum>", "</spectrum><!-- <spectrum id='x'> -->")
    data = text.encode()

    scans = read_stream((data[i : i + size] for i in range(0, len(data), size)), Path("run"))

    assert [scan.index for scan in scans] == [0, 2, 3, 4]


def test_nested_scans_go_on_after_a_damaged_one(tmp_path):
    scans = mzxml(FIVE).replace("</scan>\n", "", 1).replace('<scan num="4"', '</scan><scan num="4"')

    found = read(tmp_path, damaged(scans, "</precursorMz>", "<", 1))

    assert [(scan.number, scan.index) for scan in found] == [(1, 0), (3, 2), (4, 3), (5, 4)]


def test_file_whose_spectra_are_mostly_damaged_is_a_fault(tmp_path):
    with pytest.raises(InputError, match=r"line 5: .*3 of 5 spectra cannot be read"):
        read(tmp_path, mgf(FIVE).replace("351.125", "x", 3))
