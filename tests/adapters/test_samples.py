import os
from datetime import datetime
from pathlib import Path

import pytest

from pepstream.adapters.samples import SampleRow, SampleSheet, Sheets, queue_metadata, sample_type_by_name
from pepstream.engine.errors import InputError
from tests.adapters.readers.samples import saved

XCALIBUR = r"""Bracket Type=4,,,,,,
Sample Type,File Name,Sample ID,Path,Instrument Method,Comment,L1 Profile
QC,hela_1,1,D:\Data,C:\Xcalibur\methods\60min_v1.2,"fresh, new vial",
Unknown,liver_1,1,D:\Data,C:\Xcalibur\methods\120min.meth,,phospho
Blank,between,1,D:\Data,,,
"""
SDRF = """\
source name\tassay name\tcomment[label]\tcomment[fraction identifier]\tcomment[data file]\tfactor value[disease]
mouse 1\trun 1\tTMT126\t3\tplex_F3.raw\tnormal
mouse 2\trun 1\tTMT127N\t3\tplex_F3.raw\tnot available
"""


@pytest.mark.parametrize(
    ("sample_type", "names"),
    [
        ("qc", "QC 20250301_QC02_HeLa qc-7 HelaQC_3 QE1_autoQC01 QC_after_blank"),
        ("blank", "blank Blank12 250301_wash_2 BLK3 QC_blank blank_after_QC"),
        ("sample", "BSA1 HeLa_KO_1 IP_wash3 blanket aqcx liver_after_QC"),
    ],
)
def test_usual_names_tell_the_type(sample_type, names):
    assert {name: sample_type_by_name(name) for name in names.split()} == dict.fromkeys(names.split(), sample_type)


@pytest.mark.parametrize("mark", ",;\t")
def test_xcaliburs_sequence_gives_types_methods_and_profiles(tmp_path, mark):
    sheet = SampleSheet.read(saved(tmp_path, XCALIBUR.replace(",", mark), "sequence.csv"))

    rows = [sheet.run_of(Path(name)) for name in ("x/HeLa_1.raw", "liver_1.mzML.gz", "between.raw")]

    assert [(row.sample_type, row.method, row.profile) for row in rows] == [
        ("qc", "60min_v1.2", None),
        (None, "120min", "phospho"),
        ("blank", None, None),
    ]
    assert (sheet.problems, sheet.run_of(Path("other.raw"))) == ([], None)


def test_an_sdrf_has_a_row_for_each_channel(tmp_path):
    sheet = SampleSheet.read(saved(tmp_path, SDRF, "a.sdrf.tsv"))

    assert [(row.sample, row.fraction, row.channel, row.condition) for row in sheet.rows_of(Path("plex_F3.mzML"))] == [
        ("mouse 1", "3", "TMT126", "normal"),
        ("mouse 2", "3", "TMT127N", None),
    ]
    assert sheet.problems == []


def test_wrong_cells_are_named_and_the_rest_counts(tmp_path):
    text = """file,type,method,acquired at
a,qcc,short,2025/03/01 08:00
b,qc,"stray,01/03/2025
,blank
c,qc,one
c,blank,one
d,qc,a,,b
e,#REF!,long
"""
    sheet = SampleSheet.read(saved(tmp_path, text, "s.csv"))

    rows = {name: sheet.run_of(Path(name)) for name in "abce"}
    assert {name: (row.sample_type, row.method) for name, row in rows.items()} == {
        "a": (None, "short"),
        "b": ("qc", "stray"),
        "c": (None, "one"),
        "e": (None, "long"),
    }
    assert (rows["a"].acquired_at, rows["b"].acquired_at) == (datetime(2025, 3, 1, 8).timestamp(), None)
    assert [problem.split("line ")[1][0] for problem in sheet.problems] == list("234786")


def test_a_table_without_files_is_refused(tmp_path):
    with pytest.raises(InputError, match="needs a column headed File"):
        SampleSheet.read(saved(tmp_path, "name,type\na,qc\n", "s.csv"))


def test_sheets_are_read_again_the_newest_wins_and_a_broken_one_only_warns(tmp_path, caplog):
    sheets = Sheets([tmp_path / "*.csv", tmp_path / "missing.tsv"])
    os.utime(saved(tmp_path, "file,type\na,qc\nb,qc\n", "monday.csv"), (1e9, 1e9))
    assert sheets.run_of(Path("a.raw")).sample_type == "qc"

    saved(tmp_path, "file,type\na,blank\n", "tuesday.csv")
    assert [sheets.run_of(Path(name)).sample_type for name in "ab"] == ["blank", "qc"]

    saved(tmp_path, "", "tuesday.csv")
    assert sheets.run_of(Path("a.raw")).sample_type == "blank"
    assert "missing.tsv" in caplog.text and "tuesday.csv" in caplog.text


def test_the_first_source_that_says_something_wins():
    flags, row = SampleRow("flags", method="short"), SampleRow("row", sample_type="sample", method="long")

    assert queue_metadata(None, flags, row) == {"sample_type": "sample", "method": "short"}
    assert queue_metadata(None, flags, None) == {"method": "short"}
