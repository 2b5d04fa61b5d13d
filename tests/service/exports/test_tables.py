import csv
from pathlib import Path

import pytest

from pepstream.service.cli.main import main
from pepstream.service.exports.output import text_cell, written

PROMISED = (
    "run scan id rt charge precursor_mz peptide proforma proteins decoy xcorr delta_cn evalue score q_value accepted"
)


def table(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_psms_has_a_row_for_each_match_with_the_final_verdict_and_the_mark(export, store):
    rows = table(export("tsv")[0])
    final, first = store.verdicts("=run/<1>"), rows[0]

    assert list(first)[:16] == PROMISED.split()
    assert [int(row["seq"]) for row in rows] == list(final)
    assert [float(row["q_value"]) for row in rows] == pytest.approx([verdict.q_value for verdict in final.values()])
    assert [row["accepted"] + row["decoy"] for row in rows[:3]] == ["10", "10", "01"]
    assert [row["mark"] for row in rows[:3]] == ["yes", "", "no"]
    assert (first["scan"], first["id"], first["rt"], first["peptide"]) == ("1003", "scan=1003", "1.5", "SHAWEDPEPK")
    assert first["proteins"] == "sp|P00001|ONE_TEST;=cmd|two"
    assert (first["second_peptide"], first["second_accepted"], rows[1]["second_peptide"]) == ("VVEEAENGR", "1", "")
    assert {row["sites"] for row in rows} == {"", "M2:Oxidation:0.750;M6:Oxidation:0.250"}


def test_peptides_and_proteins_have_their_own_verdicts(export):
    psms, peptides, proteins = map(table, export("tsv")[:3])

    assert sum(row["accepted"] == "1" for row in peptides) == 8
    groups = {row["proteins"]: row for row in proteins if row["accepted"] == "1"}
    assert groups.keys() == {"sp|P00001|ONE_TEST", "'=cmd|two", "CON_<b>three</b>"}
    members = {row["protein_group"]: row["proteins"].lstrip("'") for row in proteins}
    for row in (row for row in psms + peptides if row["accepted"] == "1"):
        assert {members[each] for each in row["protein_group"].split(";")} == set(
            row["proteins"].lstrip("'").split(";")
        )
    third = groups["CON_<b>three</b>"]
    assert (third["peptides"], third["coverage"], third["contaminant"], third["decoy"]) == ("2", "0.9", "1", "0")
    assert third["description"] == 'Made-up "protein" & no 3'


@pytest.mark.parametrize("format_name", ["tsv", "mztab", "pin"])
def test_no_cell_is_a_formula(export, format_name):
    cells = [
        cell
        for path in export(format_name)
        for line in Path(path).read_text("utf-8").splitlines()
        for cell in line.split("\t")
    ]

    assert "'=cmd|two" in cells
    assert not [cell for cell in cells if cell.startswith("=")]


@pytest.mark.parametrize(
    ("text", "cell"),
    [("+1", "'+1"), ("@a", "'@a"), (" -2", "' -2"), ('"=1"', '\'"=1"'), ("a\t=1\r\nb", "a =1  b"), ("a=b", "a=b")],
)
def test_text_stays_one_cell_of_text(text, cell):
    assert text_cell(text) == cell


def test_an_open_run_gets_the_verdicts_that_closing_it_would_give(export, store, caplog):
    closed = table(export("tsv")[0])
    still_open = table(export("tsv", "open")[0])

    assert [(row["score"], row["q_value"]) for row in still_open] == [(row["score"], row["q_value"]) for row in closed]
    assert "The run is not closed" in caplog.text
    assert not store.run("open").closed


def test_mistakes_get_one_message(store, tmp_path, capsys):
    (tmp_path / "file").touch()
    for arguments, message in [
        (["opn", "--out", tmp_path / "out"], "did you mean 'open'"),
        (["open", "--out", tmp_path / "file"], "as the output folder: it is a file"),
        (["open", "--out", tmp_path / "out", "--format", "xls"], "invalid choice"),
    ]:
        assert main(["export", "--data-dir", str(store.path.parent), *map(str, arguments)]) == 2
        assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_write_that_fails_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "psms.tsv"
    path.write_text("earlier")

    with pytest.raises(ValueError, match=r"cannot write .*psms.tsv: No space left"), written(path) as file:
        file.write("half")
        raise OSError(28, "No space left on device")

    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]
