import re

import pytest

from pepstream.engine.errors import InputError
from pepstream.engine.methods.typed_input import read_masses, read_queries, read_tags


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "list.txt"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    "text",
    [
        "1108.53\n1202.66\n1429.5",
        "# spot 4\r\n1108.53 10\r\n\r\n1202.66\t20\r\n1429.5 5\r\n",
        "m/z;intensity\n1108,53;10\n1202,66;20\n1429,5;5\n;\n",
        'Spot 4\nNo,Mass,Height\n1,"1108.53",10\n2,1202.66,20\n3,1429.5,5\n',
        "spot,mass\nA1,1108.53\nA1,1202.66\nA1,1429.5\n",
        "1108,53\n1202,66\n1429,5\n",
        "1108.53, 1202.66, 1429.5\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_masses_are_read_as_people_save_them(saved, text, encoding):
    assert read_masses(saved(text, encoding)) == [1108.53, 1202.66, 1429.5]


@pytest.mark.parametrize(
    "text",
    [
        "676.82 2+ (791.41)LFM(1182.60)\n",
        "1351.6254 (791.41) lfm (1182.60) y\n",
        "676.82 2 y 791.41 LFM 1182.60\n",
        "Spot 4\nSequence;Low m/z;High m/z;Precursor m/z;Charge\nLFM;791,41;1182,6;676,82;2\n",
        "mass,low_mz,sequence,high_mz\n1351.6254,791.41,LFM,1182.60\n",
    ],
)
def test_tags_are_read_as_lines_or_as_a_table(saved, text):
    ((_, tag),) = read_tags(saved(text))
    assert (str(tag), tag.series, tag.mass_da) == ("(791.41)LFM(1182.60)", "y", pytest.approx(1351.6254, abs=1e-4))


def test_a_charge_line_holds_for_the_queries_after_it(saved):
    queries = read_queries(saved('1000.5 seq(A)\nCHARGE=2+\n"501.2573 40 ions(1,2)",,\n'), 0)
    assert [query.mass_da for _, query in queries] == pytest.approx([1000.5, 1000.5], abs=1e-4)


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_masses, "", "holds no masses"),
        (read_masses, "11O8.53\n", "line 1: '11O8.53' is not a number"),
        (read_masses, "1108.53\n\nn/a\n", "line 3: 'n/a' is not a number"),
        (read_masses, "1 1108.53\n2 1202.66\n", "line 1: 1 in '1 1108.53' is not the mass of a peptide"),
        (read_masses, "m/z,height\nn/a,10\n1202.66,20\n", "line 2: 'n/a' is not a number"),
        (read_masses, "1108.53\n#DIV/0!\n", "line 2: '#DIV/0!' is not a number"),
        (read_masses, "BEGIN IONS\n175.12 100\n", "is not a list of masses"),
        (read_tags, "(791.41)LFM(1182.60)\n", "line 1: '(791.41)LFM(1182.60)' lacks its precursor"),
        (read_tags, "#\n1351.6 (791.41)LFM(1182.60\n", "line 2: a bracket"),
        (read_tags, "1351.6 (791.41)LZM(1182.60)\n", "'Z' at position 2 of 'LZM' is not a residue"),
        (read_tags, "1351.6 (79l.41)LFM(1182.60)\n", "low m/z: '79l.41' is not a number"),
        (read_tags, "1351.6 (1182.60)LFM(791.41)\n", "below the second"),
        (read_tags, "mass\tsequence\n1351.6\tLFM\n", "line 1: no column low_mz"),
        (lambda path: read_queries(path, 0), "900\n900 seq(1)\n", "line 2: column 5"),
    ],
)
def test_a_fault_is_named_with_its_line(saved, read, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(saved(text))


@pytest.mark.parametrize("mark", [",", ";", "\t"])
@pytest.mark.parametrize("cell", ["", "#N/A", "#NV", "#DIV/0!"])
@pytest.mark.parametrize(
    ("table", "line"),
    [
        ("m/z,height\n1108.53,900\n{},2000\n", 3),
        ("{},2000\n1108.53,900\n", 1),
        ("no,m/z,height\n1,{},2000\n2,1108.53,9\n", 2),
    ],
)
def test_an_empty_or_error_cell_never_lets_another_column_pass_for_the_mass(tmp_path, table, line, cell, mark):
    (tmp_path / "masses").write_text(table.replace(",", mark).format(cell))

    with pytest.raises(InputError, match=f"line {line}: "):
        read_masses(tmp_path / "masses")


def test_an_empty_cell_beside_the_mass_shifts_nothing_and_unused_columns_are_named(tmp_path, caplog):
    (tmp_path / "masses").write_text(",area,m/z,height\n0,,1108.53,900\n1,700,1200.5,800\n")
    (tmp_path / "tags").write_text("mass,low_mz,sequence,high_mz,note\n1351.63,791.41,LFM,1182.60,sure\n")

    assert read_masses(tmp_path / "masses") == [1108.53, 1200.5]
    assert len(read_tags(tmp_path / "tags")) == 1
    assert "'area', 'height'" in caplog.text and "not used: 'note'" in caplog.text


@pytest.mark.parametrize(
    "text", ["1108,53 900\n1200,5 800\n", "1,108.53 900\n1,200.5 800\n", "note,z,m/z\nmy peak,,1108.53\nb,1,1200.5\n"]
)
def test_commas_part_columns_only_where_they_are_not_within_numbers(tmp_path, text):
    (tmp_path / "masses").write_text(text)

    assert read_masses(tmp_path / "masses") == [1108.53, 1200.5]


def test_a_total_is_not_a_mass(tmp_path):
    (tmp_path / "masses").write_text("no,m/z\n1,1108.53\n2,1200.5\nTotal,2309.03\n")

    with pytest.raises(InputError, match="line 4: a row of totals"):
        read_masses(tmp_path / "masses")
