import gzip
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from pepstream.adapters.readers import read_scans, run_name
from pepstream.engine.errors import InputError
from pepstream.engine.inspection.report import Finding, Inspection
from pepstream.engine.settings import Settings
from pepstream.service import open_project, search
from pepstream.service.cli.main import main
from pepstream.service.exports.matches import MATCHES
from pepstream.service.exports.tables import TABLES
from pepstream.service.project import stored as stored_runs
from pepstream.service.server.record import Record
from pepstream.service.store import maintenance
from pepstream.service.store.quantities import MEASUREMENTS
from pepstream.service.store.reader import Store
from pepstream.service.store.replacing import INFERENCE, UNSEARCHED, WAITING
from pepstream.service.store.writer import Writer
from tests.service.batch.samples import table
from tests.service.store import synthetic
from tests.service.store.test_released_stores import FIXTURES
from tests.serving import Wire, in_thread
from tests.support import fasta, spectra

DATA = Path("pepstream-data")


def tables(folder):
    """Without the columns that only a run that was searched live has."""
    live = "seq", "accepted_live", "mark"
    return {name: [{k: v for k, v in row.items() if k not in live} for row in table(folder / name)] for name in TABLES}


def exported(*runs, out="out", **options):
    open_project(runs, **options).export(out)
    return tables(Path(out))


def change_store(statement, *values):
    with closing(sqlite3.connect(DATA / "runs.sqlite")) as db, db:
        db.execute(statement, values)


def change_header(run, change):
    change_store("UPDATE runs SET header = json_patch(header, ?) WHERE name = ?", json.dumps(change), run)


def put_inference(run, record):
    statement = "REPLACE INTO documents SELECT id, ?, ? FROM runs WHERE name = ?"
    change_store(statement, INFERENCE, json.dumps(record.to_dict()), run)


def amounts_of(project, protein):
    row = project.amounts["proteins"].tolist().index(protein)
    return [values[row] for values in list(project.amounts.values())[2:]]


def test_four_real_runs_give_the_same_tables_from_files_and_from_the_store_and_all_join(tmp_path):
    paths = spectra("human-hcd")
    with in_thread(tmp_path, fasta("human"), {"infer": False}) as service:
        for path in paths:
            with Wire(service.scans, run_name(path)) as wire:
                wire.stream(list(read_scans(path)))
                wire.ask("close")
    files, stored = tmp_path / "files", tmp_path / "stored"

    assert main(["search", *map(str, paths), f"--fasta={fasta('human')}", "--infer=off", f"--out={files}"]) == 0
    assert main(["export", "2010*", f"--data-dir={service.data_dir}", f"--out={stored}"]) == 0

    found = tables(stored)
    assert found == tables(files)
    assert (files / "methods.txt").read_text() == (stored / "methods.txt").read_text()
    members = {row["protein_group"]: set(row["proteins"].split(";")) for row in found["proteins.tsv"]}
    for name, rows in found.items():
        joined = [row for row in rows if row["protein_group"] and row.get("accepted", "1") == "1"]
        assert len(joined) > 500, name
        for row in joined:
            assert all(members[each] & set(row["proteins"].split(";")) for each in row["protein_group"].split(";"))


def test_the_design_names_the_runs_and_normalising_takes_out_the_load(lab):
    normalised, as_loaded = open_project(design="samples.csv"), open_project("?", normalise=False)
    normalised.export("out")

    for project, steady, up in [(normalised, 1, 3), (as_loaded, 2, 6)]:
        ratios = [np.divide(*reversed(amounts_of(project, protein))) for protein in ("P7", "UP")]
        assert ratios == pytest.approx([steady, up], rel=0.02)
    design = json.loads(Path("out/search.json").read_text())["design"]
    assert [(each["run"], each["sample"], each["condition"]) for each in design] == [
        ("a", "mouse 1", "control"),
        ("b", "mouse 2", "treated"),
    ]


def test_fractions_are_summed_from_files_as_from_the_store(lab):
    Path("fractions.tsv").write_text("file\tsample\tfraction\na\tliver\t1\nb\tliver\t2\n")

    assert main(["search", "a.mzML", "b.mzML", "--fasta=proteins.fasta", "--design=fractions.tsv", "--out=files"]) == 0

    assert exported("a", "b", design="fractions.tsv") == tables(Path("files"))
    assert list(table(Path("files/protein_quantities.tsv"))[0]) == ["protein_group", "proteins", "liver"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            "a,x\nbaer,y",
            r"sheet.csv, line 3: the design names 'baer', but the store has no such run: did you mean 'bare'",
        ),
        ("a,x\nb,#REF!", r"line 3: '#REF!' is a spreadsheet's error"),
        ("a,x\nb,y,z", "line 3 has more cells than there are headings"),
        ("a,x\na,y", "two different rows for run 'a'"),
        ("bare,x", "no row for any of the project's runs"),
        ("", "has no row below its headings"),
    ],
)
def test_a_faulty_design_is_refused(lab, rows, message):
    Path("sheet.csv").write_text(f"File,Condition\n{rows}\n")

    with pytest.raises(InputError, match=message):
        open_project(["a", "b"], design="sheet.csv")


def test_a_missing_run_stops_a_search_before_it_starts(lab, capsys):
    assert main(["search", "a.mzML", "--fasta=proteins.fasta", "--design=samples.csv", "--out=out"]) == 2
    assert "the design names 'b', but the project has no such run" in capsys.readouterr().err
    assert not Path("out").exists()


def test_an_open_run_one_without_ms1_and_one_outside_the_design_count_and_are_named(lab):
    project = open_project(["a", "open", "bare"], design="samples.csv")
    notes = "\n".join(project.notes)

    assert "open: The run is not closed" in notes and "bare: The run has no MS1 scans" in notes
    assert "no sample or condition: open, bare" in notes
    assert np.isnan(amounts_of(project, "P7")).tolist() == [False, False, True]
    assert project.psms["accepted"].sum() == 53 + 52 + 53 and not Store(DATA).has_attachment("open", MATCHES)


def test_runs_without_their_peaks_give_the_same_tables(lab):
    before = exported("a", "b", match_between_runs=True)
    maintenance.shed_peaks(Store(DATA), ["a", "b"])

    assert exported("a", "b", match_between_runs=True) == before


def test_what_a_close_did_not_keep_is_made_at_first_use(lab):
    before, store = exported("a", "b"), Store(DATA)
    kept = store.attachment("a", MATCHES)
    for kind in (MATCHES, MEASUREMENTS):
        store.put_attachment("a", kind, None)

    assert exported("a", "b") == before and store.attachment("a", MATCHES) == kept


def test_a_changed_byte_in_the_kept_matches_is_noticed(lab):
    store = Store(DATA)
    content = bytearray(store.attachment("a", MATCHES))
    content[4 + int.from_bytes(content[:4], "little")] ^= 1
    store.put_attachment("a", MATCHES, bytes(content))

    with pytest.raises(InputError, match="damaged"):
        open_project(["a", "b"])


def test_a_store_of_format_1_gives_a_project_and_stays_as_it_is(tmp_path):
    content = gzip.decompress((FIXTURES / "format-1.sqlite.gz").read_bytes())
    (tmp_path / "runs.sqlite").write_bytes(content)

    with pytest.raises(InputError, match="A project needs one database"):
        open_project("*", tmp_path)
    project = open_project(["closed", "open"], tmp_path)

    assert set(project.psms["run"][project.psms["accepted"]]) == {"closed", "open"}
    assert (tmp_path / "runs.sqlite").read_bytes() == content


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fasta_digest": "0" * 64, "fasta_files": ["yeast.fasta"]}, r"but 'b' against yeast.fasta .* one database"),
        ({"settings": Settings.parse({"preset": "tmt"}).to_dict()}, "run 'a' has no label, but 'b' has TMT"),
        ({"settings": Settings.parse({"fdr": 0.05}).to_dict()}, "the runs differ in fdr.*give --fdr"),
    ],
)
def test_runs_that_do_not_belong_together_are_refused(lab, change, message):
    change_header("b", change)

    with pytest.raises(InputError, match=message):
        open_project(["a", "b"])


def test_other_candidates_are_noted_and_an_overruled_fdr_is_no_difference(lab):
    change_header("b", {"settings": {"fdr": 0.05}})
    project = open_project(["a", "b"], fdr=0.02)
    assert "differ" not in project.methods + "".join(project.notes)

    change_header("b", {"settings": {"missed-cleavages": 0}})
    assert "different settings (missed-cleavages)" in "".join(open_project(["a", "b"], fdr=0.02).notes)


def test_runs_that_lack_matches_count_twice_or_fit_nothing_are_named(lab):
    for run in ("a", "open"):
        change_store(
            "UPDATE scans SET skipped = ? WHERE seq = 1 AND run = (SELECT id FROM runs WHERE name = ?)", WAITING, run
        )
    change_header("bare", {"superseded_by": "a"})
    put_inference("b", Record(None, inspection=Inspection("nothing_fits", Settings(), "x", ""), problem="no room"))

    notes = "\n".join(open_project(["a", "b", "bare", "open"]).notes)

    assert f"a: {UNSEARCHED}" in notes and "open: The run moved to other settings" in notes
    assert "bare: This is an earlier result of 'a'" in notes
    assert "b: The settings may not fit" in notes and "b: The run's settings could not be worked out" in notes
    assert "twice" not in "".join(open_project(["b", "bare"]).notes)


def test_an_open_run_that_moves_to_another_search_while_it_is_read_is_refused(lab, monkeypatch):
    def finished_after_a_move(columns, settings):
        change_header("open", {"settings": {"precursor-tol": "5ppm"}})
        return columns

    monkeypatch.setattr(stored_runs, "finished", finished_after_a_move)

    with pytest.raises(InputError, match="'open' was opened again, searched again or pruned"):
        open_project(["a", "open"])


def test_a_project_does_not_read_a_run_that_was_closed_anew_since(lab):
    project = open_project(["a", "b"])
    change_store("UPDATE runs SET closed_at = closed_at + 1 WHERE name = 'a'")

    with pytest.raises(InputError, match="'a' was opened again"):
        project.export("out")


def test_no_run_loses_its_amounts_or_its_rows_to_the_name_of_another(lab):
    before = amounts_of(open_project(["a", "b"]), "UP")
    for old, new in {"a": "proteins~2", "b": "proteins", "bare": "=x", "open": "'=x"}.items():
        change_store("UPDATE runs SET name = ? WHERE name = ?", new, old)

    assert amounts_of(open_project(["proteins~2", "proteins"]), "UP") == pytest.approx(before)
    with pytest.raises(InputError, match="same name in the tables"):
        open_project("*x")


@pytest.mark.parametrize("own", [Settings.parse({"precursor-tol": "5ppm", "infer": False}).to_dict(), None])
def test_the_record_of_a_stored_run_says_what_was_inferred(lab, own):
    """A run that `runs search` has searched again has no `own` settings. The enzyme was chosen, but never taken."""
    choices = Finding("tolerance", {"precursor-tol": "20ppm"}, "wide errors"), Finding("enzyme", {"enzyme": "none"}, "")
    put_inference("a", Record(None, own=own, inspection=Inspection("better", Settings(), "x", "", choices)))

    open_project("a").export("out")

    origins = json.loads(Path("out/search.json").read_text())["runs"][0]["origins"]
    assert origins["precursor-tol"] == {"source": "inferred", "evidence": "wide errors"}
    assert [origins[key]["source"] for key in ("enzyme", "infer", "fasta")] == ["default", "stored run", "stored run"]


def test_a_file_with_another_label_is_identified_and_left_out_of_the_amounts(lab):
    Path("tmt.mgf").write_text("MODS=TMT6plex (K)\nBEGIN IONS\nPEPMASS=500\nCHARGE=2+\n200 1\nEND IONS\n")

    project = search(["tmt.mgf", "a.mzML", "b.mzML"], "proteins.fasta")

    assert "these others give only identifications: tmt" in "\n".join(project.notes)
    assert np.isnan(amounts_of(project, "P7")).tolist() == [True, False, False] and project.export("out")


def test_each_run_keeps_its_own_marks_and_the_order_of_the_runs_changes_no_verdict(tmp_path):
    with Writer(tmp_path) as writer:
        synthetic.write_run(writer, "one", 200)
        synthetic.write_run(writer, "two", 300)
    Store(tmp_path).set_mark("two", 3, "no")

    forth, back = (open_project(runs, tmp_path).psms for runs in (["one", "two"], ["two", "one"]))

    marked = forth["mark"] != ""
    assert (forth["run"][marked].tolist(), forth["seq"][marked].tolist()) == (["two"], [3])
    assert forth["score"][forth["run"] == "one"].tolist() == back["score"][back["run"] == "one"].tolist()
