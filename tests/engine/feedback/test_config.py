import pytest

from pepstream.adapters.masslists import LAYOUTS, write_list
from pepstream.engine import Decision, InputError
from pepstream.engine.feedback.policies.targets import read_targets
from tests.engine.feedback.steering import A1, A2, B1, B2, B3, BETA, SHARED, Steered, mz, plan


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"closeout": True}, "unknown policy name 'closeout': did you mean close-out"),
        ({"retry": "yes"}, "retry must be true, false or a table"),
        ({"exclude": {"secs": 3}}, r"\[feedback.exclude\]: unknown key 'secs': did you mean seconds"),
        ({"close-out": {"peptides": 1.5}}, "peptides must be a whole number from 1 to 100, not 1.5"),
        ({"exclude": {"ppm": "10"}}, "ppm must be a number"),
        ({"ms3": True}, "no TMT or iTRAQ label"),
        ({"include": True}, "name the list"),
        ({"include": {"targets": "none.csv"}}, "cannot read .*none.csv"),
        ({"mine": {"class": "none.py:Mine"}}, "cannot load none.py"),
        ({"mine": {"class": "json:JSONDecoder"}}, "no subclass of Policy"),
    ],
)
def test_a_wrong_table_is_explained(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        plan(table, tmp_path)


def test_close_out_needs_an_enzyme():
    with pytest.raises(InputError, match="without an enzyme"):
        plan({"close-out": True}, enzyme="none")


@pytest.mark.parametrize("hook", ["on_result", "on_tick"])
def test_a_policy_that_fails_is_switched_off_and_the_others_go_on(tmp_path, caplog, hook):
    source = f"from pepstream.engine import Policy\nclass Broken(Policy):\n def {hook}(self, *_): return 1 / 0"
    (tmp_path / "broken.py").write_text(source)
    run = Steered({"broken": {"class": "broken.py:Broken"}}, tmp_path)

    assert run.identify(100, A1) and run.identify(110, A2)
    assert caplog.text.count("Broken failed") == 1


def targets(tmp_path, text):
    (tmp_path / "list").write_text(text, "utf-8")
    return read_targets(tmp_path / "list", plan({}, tmp_path).setup)


@pytest.mark.parametrize(
    "text", [f">{BETA}\n{B1}{B2}\n{B3}{SHARED}\n", "P00002\n", "# mine\nbeta_test,\n", "Protein\nP00002"]
)
def test_a_protein_is_named_by_fasta_accession_or_entry_name(tmp_path, text):
    found = targets(tmp_path, text)

    assert [each.peptide for each in found] == [B1, B2, B3, SHARED]
    assert {each.protein for each in found} == {BETA}


def test_names_may_be_genes_and_peptides(tmp_path):
    assert {B1, A2} <= {each.peptide for each in targets(tmp_path, f"ALPHA1\n{B1}\n")}


@pytest.mark.parametrize(
    "text",
    [
        f"peptide,charge,rt_s\n{A2},2,1410\n",
        f"\ufeffMy targets;;\nSequence;Z;RT (min)\n;;\n{A2.lower()};2+;23,5\n",
        f'Peptide\tNote\tCharge\tRT\n"{A2}"\t"two\nlines"\t2.0\t1410\n',
    ],
)
def test_a_table_is_read_however_it_was_saved(tmp_path, text):
    (target,) = targets(tmp_path, text)

    assert (target.peptide, target.charge, target.rt_s) == (A2, 2, 1410)
    assert target.mass_da == pytest.approx(926.4862, abs=1e-3)


def test_a_plain_sequence_gets_fixed_modifications_and_proforma_stands(tmp_path):
    plain, written = targets(tmp_path, "peptide\nACDEFGHK\nAC[+58.0055]DEFGHK\n")

    assert written.mass_da - plain.mass_da == pytest.approx(58.0055 - 57.0215, abs=1e-3)


@pytest.mark.parametrize("layout", ["q-exactive", "exploris"])
def test_an_instruments_mass_list_is_a_target_list(tmp_path, layout):
    assert layout in LAYOUTS
    write_list(tmp_path / "list.csv", layout, [Decision("include", mz(A2), 2, 10, 1404, 1464, "", A2)])
    (target,) = read_targets(tmp_path / "list.csv", plan({}, tmp_path).setup)

    assert (target.peptide, target.charge, target.rt_s, target.seconds) == (A2, 2, 1434, 60)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"peptide,charge\n{A1},2\n\n{A2},two\n", "line 4: 'two' is not a number"),
        (f"peptide,charge\n{A1},0\n", "line 2: '0' is not a charge"),
        ("peptide\nPEPT1DE\n", "line 2: 'PEPT1DE' is not a peptide"),
        (f"{BETA}\nGAPDH\n", "line 2: the database has no protein or peptide 'GAPDH'"),
        (f"peptide,rt\n{A1},23,5\n", "line 2: it has 3 fields"),
        (f"peptide,rt\n{A1},-3\n", "line 2: the retention time -3 is negative"),
        ("mz,charge\n4642504,2\n", "line 2: '4642504' is not an m/z"),
        (f"peptide,rt\n{A1},3\nTotal,3\n", "line 3: 'Total' is shorter than any peptide"),
        ("peptide,charge\n,2\n", "line 2: it has no peptide"),
        (f"peptide,Retention time\n{A1},23\n", "say the retention time's unit"),
        ("name,when\nx,3\n", "needs a column named peptide, protein or mz"),
        (">tiny\nAK\n", "the entry 'tiny' gives no peptide"),
        ("\n", "holds no target"),
    ],
)
def test_a_wrong_row_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        targets(tmp_path, text)
