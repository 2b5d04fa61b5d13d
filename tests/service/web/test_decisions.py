"""The Decisions page and `pepstream masslist`, on stored runs."""

import csv
import json
from dataclasses import replace

import pytest

from pepstream.adapters.masslists import LAYOUTS, read_list
from pepstream.engine.results import Decision
from pepstream.service.cli.main import main
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer
from pepstream.service.web.answers import answer
from pepstream.service.web.arguments import Arguments
from tests.browsing import figure, visit
from tests.service.store import synthetic
from tests.service.web.stored import reviewing, write_run, write_store
from tests.support import package

ONE = "sp|P00001|ONE_TEST"


@pytest.fixture(scope="module")
def data_dir(tmp_path_factory):
    folder = write_store(tmp_path_factory.mktemp("store"))
    write_run(folder, "untimed", timed=False)
    return folder


@pytest.fixture
def ask(data_dir):
    def ask(question, **values):
        text = answer(data_dir, question, Arguments(values.items())).decode()
        return text if "." in question else json.loads(text)

    return ask


@pytest.fixture
def masslist(data_dir, tmp_path):
    def masslist(*arguments, layout="q-exactive"):
        out = tmp_path / "list.csv"
        code = main(["masslist", *arguments, f"--data-dir={data_dir}", f"--layout={layout}", f"--out={out}"])
        return code or out

    return masslist


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("run", "show"), [("closed", "exclude"), ("closed", "include"), ("closed", "identified"), ("open", "include")]
)
def test_the_page_shows_and_downloads_what_the_file_holds(ask, masslist, run, show, layout):
    out = masslist(run, f"--list={show}", layout=layout)
    if (show, layout) == ("exclude", "timstof"):
        assert out == 2
        return
    page = ask("decisions", run=run, show=show, layout=layout, limit=500)

    assert ask("masslist.txt", run=run, show=show, layout=layout) == out.read_bytes().decode()
    assert page["total"] == len(read_list(out)) > 0
    assert [row["mz"] for row in page["rows"]] == pytest.approx([row.mz for row in read_list(out)], abs=1e-4)


@pytest.mark.parametrize("show", ["all", "exclude"])
def test_rows_are_sorted_and_searched_and_the_download_follows_the_search(ask, show):
    def found(**values):
        return [row["mz"] for row in ask("decisions", run="closed", show=show, limit=500, **values)["rows"]]

    assert found(sort="mz") == sorted(found()) == found(sort="mz", order="down")[::-1]
    assert set(found(search="600.0")) == {600} and not found(search="no such thing")
    text = ask(
        "decisions.tsv" if show == "all" else "masslist.txt", run="closed", show=show, layout="exploris", search="600.0"
    )
    assert len(text.splitlines()) == 1 + len(found(search="600.0"))


def test_a_list_is_searched_by_peptide_and_by_protein(ask):
    def found(search):
        return ask("decisions", run="closed", show="identified", search=search)["rows"]

    peptide = next(row["peptide"] for row in found("") if "L" in row["peptide"] or "I" in row["peptide"])
    assert peptide in {row["peptide"] for row in found(peptide.translate(str.maketrans("IL", "li")))}
    assert {(row["protein"], row["has_page"]) for row in found("one_test")} == {(ONE, True)}


def test_a_protein_that_no_scan_matched_is_no_link(tmp_path):
    asked = Decision("include", 500, 2, 10, 0, 9, "triage: fits a protein", "AAAK")
    with Writer(tmp_path) as writer:
        synthetic.open_run(writer, "run")
        for seq in range(1, 61):
            writer.add_result("run", synthetic.result(seq))
        writer.add_decisions("run", [replace(asked, protein="unseen", n=1), replace(asked, protein=ONE, n=2)])

    rows = json.loads(answer(tmp_path, "decisions", Arguments([("run", "run"), ("sort", "protein")])))["rows"]

    assert [(row["protein"], row["has_page"]) for row in rows] == [(ONE, True), ("unseen", False)]


def test_targets_are_the_accepted_peptides_or_those_of_chosen_proteins(data_dir, masslist, capsys):
    accepted = [each for each in Store(data_dir).peptides("closed") if each.accepted]

    def listed(*flags):
        return {row.peptide for row in read_list(masslist("closed", "--list=identified", *flags))}

    assert listed() == {each.peptide for each in accepted}
    assert listed("--protein=p00001") == {each.peptide for each in accepted if ONE in each.proteins} != listed()
    assert masslist("closed", "--protein=P99999") == masslist("open", "--list=identified") == 2
    errors = capsys.readouterr().err
    assert "P99999: no accepted peptide" in errors and "is still open" in errors


def test_several_runs_give_one_list(masslist):
    def ions(*runs):
        return [(row.mz, row.rt_end_s) for row in read_list(masslist(*runs))]

    assert ions("closed", "closed") == ions("closed")
    assert {mz for mz, _ in ions("closed", "untimed")} == {mz for mz, _ in ions("closed")}
    assert set(ions("closed", "untimed")) > set(ions("untimed"))  # its rows last longer, and take the others in


def test_a_run_without_times_is_listed_for_the_whole_method(masslist, caplog):
    rows = list(csv.DictReader(masslist("untimed", "--minutes=90").read_text().splitlines()))

    assert {(row["Start [min]"], row["End [min]"]) for row in rows} == {("0.00", "90.00")}
    assert "has no retention times" in caplog.text


def test_in_the_browser_a_list_is_searched_and_saved(data_dir, masslist, request):
    package("playwright")
    from playwright.sync_api import expect

    page, file = request.getfixturevalue("page"), masslist("closed", layout="agilent")
    with reviewing(data_dir) as address:
        visit(page, address.rstrip("/"), "decisions", run="closed")
        page.get_by_role("button", name="Exclusion list").click()
        page.get_by_label("Layout").select_option("agilent")
        expect(figure(page, "total")).to_have_text(str(len(read_list(file))))
        with page.expect_download() as saved:
            page.get_by_role("button", name="Download").click()
        assert saved.value.path().read_bytes() == file.read_bytes()

        page.get_by_role("searchbox").fill("600.0")
        expect(figure(page, "total")).to_have_text("1")
