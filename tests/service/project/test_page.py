import json

import pytest

from pepstream.service.web.answers import answer
from pepstream.service.web.arguments import Arguments
from tests import browsing
from tests.service.batch.samples import table
from tests.service.web.stored import reviewing


def ask(lab, question, *runs):
    return json.loads(answer(lab / "pepstream-data", question, Arguments(("runs", run) for run in runs)))


def test_a_protein_has_no_spectra_of_its_own_in_a_run_that_shows_only_its_relative(lab):
    project = ask(lab, "project", "a", "b", "open")
    rows = {row["proteins"][0]: row for row in project["rows"]}

    assert (rows["ALPHA"]["spectra"], rows["BETA"]["spectra"]) == ([1, 0, 0], [1, 1, 1])
    assert rows["ALPHA"]["shared"] == rows["BETA"]["shared"] == [1, 1, 1]
    assert project["overlap"]["proteins"][1] == {"first": 1, "both": 26, "own": 0}
    assert project["overlap"]["peptides"][1] == {"first": 1, "both": 52, "own": 0}
    assert [sample["missing"] for sample in project["samples"]] == [0, 1, 1]
    assert project["correlations"][1][2] == 1 > project["correlations"][0][1]


def test_identical_runs_share_everything_and_keep_their_own_counts(lab):
    assert ask(lab, "project", "b", "open")["overlap"]["proteins"][1] == {"first": 0, "both": 26, "own": 0}
    assert ask(lab, "project-runs", "b", "a")["runs"][0] == ask(lab, "project-runs", "b")["runs"][0]


def test_an_old_address_leads_to_the_page_whose_download_is_the_amounts(lab):
    from playwright.sync_api import expect

    with reviewing(lab / "pepstream-data") as address, browsing.chromium() as browser:
        page = browsing.new_page(browser)
        browsing.visit(page, address.rstrip("/"), "compare", runs=["a", "b"])
        expect(browsing.figure(page, "groups")).to_have_text("27 protein groups")
        page.get_by_label("Normalise").click()
        expect(page.locator("tr", has_text="b").get_by_text("1.00", exact=True)).to_be_visible()
        with page.expect_download() as download:
            page.get_by_role("button", name="Download").click()
        rows = {row["proteins"]: row for row in table(download.value.path())}
        page.get_by_label("Add all whose name has").fill("pe")
        page.keyboard.press("Enter")
        expect(page.locator(".correlations i")).to_have_count(9)

    assert float(rows["UP"]["amount:b"]) / float(rows["UP"]["amount:a"]) == pytest.approx(6, rel=0.02)
    assert (rows["ALPHA"]["amount:b"], rows["ALPHA"]["missing"], page.errors) == ("", "1", [])
