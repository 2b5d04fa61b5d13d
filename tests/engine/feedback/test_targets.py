import pytest

from pepstream.adapters.masslists import read_list
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.feedback.policies.targets import read_targets
from pepstream.engine.feedback.preparation import Setup
from pepstream.engine.settings import Settings
from tests.support import shared


def read(path):
    proteome = Proteome.read([shared("cases/faults/error-cell/s.fasta")])
    return read_targets(path, Setup(Settings(), proteome, read_list=read_list))


def case(name):
    return read(shared(f"cases/faults/{name}"))


@pytest.fixture
def typed(tmp_path):
    def read_typed(text):
        (tmp_path / "list.csv").write_text(text, "utf-8")
        return read(tmp_path / "list.csv")

    return read_typed


def test_an_error_cell_in_the_first_column_is_refused():
    with pytest.raises(InputError, match="line 2: '#N/A'"):
        case("error-cell/na.csv")


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "#NV", "#NAME?", "#¡VALOR!", '"#REF!"'])
@pytest.mark.parametrize("table", ["mz\n{}\n500.1\n", "m/z\n{}\n500.1\n", "peptide,z\n{},2\n", "QIPVAMTLEK\n{}\n"])
def test_no_error_cell_passes_for_a_comment(typed, table, cell):
    with pytest.raises(InputError, match="line 2"):
        typed(table.format(cell))


def test_a_modified_sequence_and_a_heavy_standards_mz_are_used(caplog):
    oxidised, heavy = case("targets-with-mz/mod.csv")

    assert [oxidised.mass_da, heavy.mass_da] == pytest.approx([1144.616, 1210.662], abs=1e-3)
    assert heavy.proforma == "LLALMGELEGR[+10.0083]"
    assert "heavy label" in caplog.text and "not used: 'Protein Name'" in caplog.text


def test_a_time_window_is_used(caplog):
    (target,) = case("targets-with-mz/win.csv")

    assert (target.peptide, target.rt_s, target.seconds, caplog.text) == ("QIPVAMTLEK", 22.5 * 60, 300, "")


def test_rt_stays_seconds_with_a_warning_if_it_looks_like_minutes(typed, caplog):
    typed("peptide,rt\nQIPVAMTLEK,1434\n")
    assert not caplog.text

    assert [each.rt_s for each in case("rt-without-unit/rt.csv")] == [23.9, 31.5]
    assert "look like minutes" in caplog.text and "rt_min" in caplog.text


@pytest.mark.parametrize(
    "spelling",
    [
        "AC[Carbamidomethyl]DEM[UNIMOD:35]GK/2",
        "AC[+57]DEM[+16.0]GK",
        "_ACDEM(ox)GK_",
        "_ACDEM(Oxidation (M))GK_",
        "_AC[Carbamidomethyl (C)]DEM[Oxidation (M)]GK_",
        "AC(UniMod:4)DEM(UniMod:35)GK",
    ],
)
def test_other_programs_spellings(typed, spelling):
    (target,) = typed(f"Modified Sequence,Charge\n{spelling},2\n")

    assert (target.proforma, target.charge) == ("AC[+57.0215]DEM[+15.9949]GK", 2)


def test_an_mz_gives_the_charge_and_wins_over_a_sequence_that_it_contradicts(typed, caplog):
    agreeing, other = typed("peptide,mz,z\nQIPVAMTLEK,565.3,\nQIPVAMTLEK,600.25,2\n")

    assert (agreeing.peptide, agreeing.charge) == ("QIPVAMTLEK", 2)
    assert (other.peptide, other.mass_da) == (None, pytest.approx(1198.485, abs=1e-3))
    assert "m/z alone is sought (line 3)" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("peptide,mz\nQIPVAMTLEK,600.25", "at any charge"),
        ("peptide,z\nQIPVAMTLEK/3,2", "does not have the charge 2"),
        ("peptide,proforma\nQIPVAMTLEK,LLALMGELEGR", "not one sequence"),
        ("peptide,start_min,end_min\nQIPVAMTLEK,20,", "needs a start, and an end"),
        ("peptide,accepted\nQIPVAMTLEK,", "neither true nor false"),
    ],
)
def test_a_row_that_contradicts_itself_is_refused(typed, text, message):
    with pytest.raises(InputError, match=f"line 2: .*{message}"):
        typed(text)


def test_a_mass_lists_unused_columns_and_excluded_rows_are_named(typed, caplog):
    (target,) = typed("Prec. m/z,Z,Prec. Type,CE\n500.25,2,Preferred,27\n600.25,2,Exclude,27\n")

    assert target.mass_da == pytest.approx(998.485, abs=1e-3)
    assert "not used: 'CE'" in caplog.text and "1 row that it marks for exclusion" in caplog.text
