import csv
import os
import re
from dataclasses import replace

import pytest

from pepstream.adapters.masslists import LAYOUTS, read_list, write_list
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.lists import ListRow
from pepstream.engine.results import Decision

WANTED = Decision("include", 464.2504, 2, 20, 1404, 1464, "list", "YLYEIAR")
UNWANTED = replace(WANTED, action="exclude")
WRITTEN = {
    "q-exactive": "Mass [m/z],Formula [M],Formula type,Species,CS [z],Polarity,Start [min],End [min],(N)CE,(N)CE type,"
    "MSX ID,Comment\n464.2504,,,,2,Positive,23.40,24.40,,,,YLYEIAR\n",
    "q-exactive-short": "Mass [m/z],Formula [M],Species,CS [z],Polarity,Start [min],End [min],NCE,Comment\n"
    "464.2504,,,2,Positive,23.40,24.40,27,YLYEIAR\n",
    "exploris": "Compound,Formula,Adduct,m/z,z,t start (min),t stop (min),Intensity Threshold\n"
    "YLYEIAR,,(no adduct),464.2504,2,23.40,24.40,0\n",
    "tribrid": "Compound,Formula,Adduct,m/z,z,Polarity,t start (min),t stop (min),CID Collision Energy (%)\n"
    "YLYEIAR,,,464.2504,2,Positive,23.40,24.40,27\n",
    "tribrid-old": "m/z,z,t start (min),t end (min),CID Collision Energy (%)\n464.2504,2,23.40,24.40,27\n",
    "timstof": "Mass [m/z],Charge,Isolation Width [m/z],RT [s],RT Range [s],Start IM [1/K0],End IM [1/K0],CE [eV],"
    "External ID,Description\n464.2504,2,3,1434,60,0.6,1.6,,1,YLYEIAR\n",
    "agilent": "On,Prec. m/z,Delta m/z (ppm),Z,Prec. Type,Ret. Time (min),Delta Ret. Time (min),Iso. Width,"
    "Collision Energy\nTrue,464.2504,20,2,Preferred,23.9,1,Narrow (~1.3 m/z),\n",
    "maxquant-live": "id\tModified sequence\tMass\tCharge\tRetention time\tApex Intensity\tRealtimeCorrection\t"
    "TargetedMs2\tTopNExclusion\n1\t_YLYEIAR_\t926.4862\t2\t23.9\t0\tFALSE\tTRUE\tFALSE\n",
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "Liste ä.csv"


def rows(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return read_list(path)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_is_written_as_its_instrument_expects(path, layout):
    write_list(path, layout, [WANTED, UNWANTED])

    assert path.read_bytes().decode() == WRITTEN[layout].replace("\n", "\r\n")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_is_read_back_also_from_a_german_spreadsheet(path, layout):
    german = re.sub(r"(?<=\d)\.(?=\d)", ",", re.sub("[,\t]", ";", WRITTEN[layout]))
    (row,) = rows(path, WRITTEN[layout])

    assert (row.action, row.charge, (row.rt_start_s + row.rt_end_s) / 2) == ("include", 2, pytest.approx(1434))
    assert row.mz == pytest.approx(464.2504, abs=1e-4)
    assert row.rt_end_s - row.rt_start_s == pytest.approx(120 if layout == "maxquant-live" else 60)
    assert row.peptide == (None if layout in ("tribrid-old", "agilent") else "YLYEIAR")
    for encoding in ("utf-16", "cp1252", "utf-8-sig"):
        assert rows(path, f"Ziele für März;;\r\n;;\r\n{german.upper()};;;\r\n", encoding) == [row]


@pytest.mark.parametrize("layout", ["agilent", "maxquant-live"])
def test_layouts_that_mark_exclusion_keep_it(path, layout):
    write_list(path, layout, [UNWANTED])

    assert [row.action for row in read_list(path)] == ["exclude"]


def test_tribrid_exclusion_has_no_energy_and_timstof_has_no_exclusion(path):
    write_list(path, "Tribrid_old", [UNWANTED])

    assert path.read_text() == "m/z,z,t start (min),t end (min)\n464.2504,2,23.40,24.40\n"
    with pytest.raises(InputError, match="inclusion lists only"):
        write_list(path, "timstof", [UNWANTED])


def test_times_are_cut_to_the_method_and_no_charge_is_zero(path):
    endless, late = replace(UNWANTED, charge=0, rt_start_s=-30, rt_end_s=1e6), replace(UNWANTED, rt_start_s=1300)

    assert write_list(path, "exploris", [endless, late], method_s=1200) == 3
    assert [(row.charge, row.rt_start_s, row.rt_end_s) for row in read_list(path)] == [(z, 0, 1200) for z in (2, 3, 4)]


def column(path, heading, delimiter=","):
    return [row[heading] for row in csv.DictReader(path.read_text().splitlines(), delimiter=delimiter)]


@pytest.mark.parametrize(
    ("layout", "heading", "default"),
    [
        ("q-exactive", "(N)CE", ""),
        ("tribrid", "CID Collision Energy (%)", "27"),
        ("timstof", "CE [eV]", ""),
        ("agilent", "Collision Energy", ""),
    ],
)
def test_an_energy_has_the_layouts_own_default_and_can_be_left_to_the_method(path, layout, heading, default):
    for energy, expected in ((None, default), (31.5, "31.5"), (0, "")):
        write_list(path, layout, [WANTED], energy=energy)
        assert column(path, heading) == [expected]


def test_timstof_gets_each_ions_mobility(path):
    write_list(path, "timstof", [replace(WANTED, ion_mobility=0.8), replace(WANTED, mz=600.0)])

    assert (column(path, "Start IM [1/K0]"), column(path, "End IM [1/K0]")) == (["0.75", "0.6"], ["0.85", "1.6"])


def test_voltages_get_a_column_where_the_layout_has_one_and_else_no_second_row(path):
    wanted = [replace(WANTED, faims_v=-45), replace(WANTED, faims_v=-65), replace(WANTED, mz=600.0)]

    write_list(path, "tribrid", wanted)
    assert sorted(column(path, "FAIMS CV (V)")) == ["-45", "-45", "-65", "-65"]
    assert write_list(path, "exploris", wanted) == 2


def test_maxquant_live_gets_the_apex_and_no_isotope_as_a_peptide(path):
    first = ListRow.of(UNWANTED, (1404, 1464))
    first.apex_s = 1410
    isotope, deamidated = (replace(first, mz=first.mz + shift_da / 2) for shift_da in (1.00335, 0.98402))

    write_list(path, "maxquant-live", [first, isotope, deamidated])

    assert (column(path, "Mass", "\t"), column(path, "Retention time", "\t")) == (
        ["926.4862", "927.4703"],
        ["23.5"] * 2,
    )


def test_the_limit_counts_the_lines_that_are_left_within_the_method(path):
    late = replace(UNWANTED, rt_start_s=2000, rt_end_s=2100, priority=9)
    rows = [late, replace(UNWANTED, mz=500.0, charge=0, priority=1), replace(UNWANTED, mz=600.0, priority=2), UNWANTED]

    assert write_list(path, "exploris", rows, method_s=1800, limit=3) == 3
    assert [row.mz for row in read_list(path)] == [500, 500, 600]


def test_a_folder_is_no_place_for_a_list(path, monkeypatch):
    monkeypatch.chdir(path.parent)

    for folder in (path.parent, type(path)(".")):
        with pytest.raises(InputError, match="is a folder"):
            write_list(folder, "exploris", [WANTED])


def test_failed_write_leaves_the_old_list_and_nothing_else(path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    write_list(path, "exploris", [WANTED])
    monkeypatch.setattr(os, "fsync", full_disk)

    with pytest.raises(InputError, match="No space left"):
        write_list(path, "exploris", [WANTED] * 2)
    assert len(read_list(path)) == 1
    assert list(path.parent.iterdir()) == [path]


def test_other_exporters_columns_and_rows_that_are_switched_off(path):
    centred = rows(path, "Compound,m/z,z,RT Time (min),Window (min)\nPEPM(ox)TIDEK,500.25,,10,2\n")
    numbered = rows(path, "\tMass\tCharge\n0\t998.4854\t2\n")
    switched = rows(path, "On,Prec. m/z\nFalse,400\nTrue,500.25\n")

    assert centred == [Decision("include", 500.25, 0, 10, 540, 660, "list", "PEPMTIDEK")]
    assert [round(row.mz, 3) for row in numbered + switched] == [500.25, 500.25]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("464,2504,2,23,40,24,40", "put a decimal comma in quotes"),
        ("464.2504,2", "cut off or broken"),
        ("#DIV/0!,2,1,2", "is not a number"),
        (",2,1,2", "no m/z"),
        ('464.2504,2,"1,434",2000', "both a decimal point and a decimal comma"),
        ('"1,164",2,1,2', "not an ion"),
        ("464.2504,2.5,1,2", "not a whole number"),
        ("464.2504,2,9,2", "not a time window"),
        ("Total,2,1,2", "row of totals"),
    ],
)
def test_wrong_row_is_named(path, row, cause):
    with pytest.raises(InputError, match=f"line 3: .*{cause}"):
        rows(path, f"m/z,z,t start (min),t end (min)\n500.25,2,1,2\n{row}\n")


def test_time_without_a_unit_is_not_guessed(path):
    with pytest.raises(InputError, match="line 1: add the unit"):
        rows(path, "m/z,z,RT\n500.25,2,30\n")
