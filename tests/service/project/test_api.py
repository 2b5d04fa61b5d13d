import doctest
import json
from pathlib import Path

import pytest

from pepstream.engine import InputError, Proteome, Searcher, Settings
from pepstream.engine.chemistry.tolerance import Tolerance
from pepstream.engine.methods import recalibrate
from pepstream.service import api, open_project, search
from tests.support import ROOT, package

FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def test_the_examples_in_the_docstrings_and_the_manual_run(lab):
    package("pandas")

    for failed, attempted in (
        doctest.testmod(api, optionflags=FLAGS),
        doctest.testfile(str(ROOT / "docs/reference/python.md"), module_relative=False, optionflags=FLAGS),
    ):
        assert not failed and attempted > 10


def test_a_table_in_python_is_the_table_in_its_file(lab):
    package("pandas")
    import pandas as pd

    project = open_project(["a", "b"])
    project.export("out")

    for name in ("psms", "coisolated", "peptides", "proteins", "precursors", "amounts"):
        frame = pd.DataFrame(getattr(project, name))
        texts = [column for column, values in getattr(project, name).items() if values.dtype == object]
        path = Path("out", f"{name.replace('amounts', 'protein_quantities')}.tsv")
        read = pd.read_csv(path, sep="\t", dtype=dict(frame.dtypes)).fillna(dict.fromkeys(texts, ""))
        pd.testing.assert_frame_equal(frame, read, rtol=1e-9)


def test_the_record_says_where_each_setting_came_from(lab):
    given = {"precursor_tol": Tolerance(10, "ppm"), "isotopes": (0, 1), "infer": "off"}
    project = search(Path("a.mzML"), Path("proteins.fasta"), **given)
    project.export("out")

    record = json.loads(Path("out/search.json").read_text())
    (run,) = record["runs"]
    assert Settings.parse(run["settings"]) == Settings.parse(
        {"precursor-tol": "10ppm", "isotopes": "0,1", "infer": False}
    )
    assert [run["origins"][key]["source"] for key in ("precursor-tol", "enzyme")] == ["given", "default"]
    assert record["fasta"] == {
        "files": ["proteins.fasta"],
        "digest": Proteome.read("proteins.fasta").digest,
        "proteins": 27,
    }
    assert run["files"][0]["location"] == str(lab / "a.mzML") and record["accepted"]["psms"] == 53
    assert Path("out/methods.txt").read_text().split() == project.methods.split()
    assert "tolerance was 10 ppm" in project.methods and "53 PSMs" in project.methods
    assert "rescored" not in project.methods and "Benjamini-Hochberg" in project.methods


def test_a_file_that_is_cut_off_counts_as_far_as_it_goes_and_is_named(lab, caplog):
    Path("a.mzML").write_bytes((whole := Path("a.mzML").read_bytes())[: len(whole) // 2])

    project = search("a.mzML", "proteins.fasta")

    assert 0 < len(project.psms["run"]) < 53 and "a.mzML" in project.notes[0] and project.notes[0] in caplog.text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: search([], "proteins.fasta"), "`files` is empty"),
        (lambda: search("*.raw", "proteins.fasta"), r"no file matches \*.raw"),
        (lambda: search("a.mzML", Proteome.read("proteins.fasta")), "`fasta` takes a path, and was given a Proteome"),
        (lambda: search("a.mzML", "proteins.fasta", precursor_tolerance="5ppm"), "did you mean precursor-tol"),
        (lambda: search("a.mzML", "proteins.fasta", threads=0), "at least 1"),
        (lambda: open_project(["a", "b"], normalise="no"), "`normalise` must be True or False"),
        (lambda: open_project(Path("pepstream-data")), "`runs` takes names"),
        (lambda: open_project("a", fdr="1%"), "fdr: '1%' is not a number"),
        (lambda: open_project(), "no run is named"),
        (lambda: open_project("a").export("out", "xlsx"), "unknown format 'xlsx'"),
        (lambda: Settings(precursor_tol=10), "precursor-tol: '10' is not a tolerance"),
        (lambda: recalibrate([1000.0], [1000.0], 0.1), "0.1 is not a tolerance"),
    ],
)
def test_a_mistake_is_refused_at_once(lab, call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_engine_takes_values_as_people_write_them(lab):
    written = {"precursor_tol": "10ppm", "enzyme": "lys-c", "fixed_mod": "none", "chimeric": "off", "length": "8-20"}

    assert Settings(**written, variable_mod=("Phospho:STY",)) == Settings.parse(
        written | {"variable_mod": "Phospho:STY"}
    )
    assert Searcher(Proteome.read("proteins.fasta"), Settings(), "cache") and list(Path("cache").glob("*.index"))
    assert recalibrate([1000.1, 2000.2], [1000.0], Tolerance(0.2, "Da")) == pytest.approx([2000.0])
