"""What a reviewer does in the browser: marking, stepping, going back, zooming, and losing the service."""

import re
import sqlite3
from contextlib import closing

import pytest

from pepstream.service.store.reader import Store
from pepstream.service.web import report
from tests.browsing import figure, visit
from tests.service.web.crawling import check_download, count_requests, settled
from tests.service.web.stored import pages_of, write_run, write_store
from tests.support import package

package("playwright")
from playwright.sync_api import expect  # noqa: E402


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    data_dir = write_store(tmp_path_factory.mktemp("store"))
    write_run(data_dir, "long", 120)
    with pages_of(data_dir, None) as address:
        yield address, Store(data_dir)


@pytest.fixture
def go(page, served):
    def go(name, /, **values):
        visit(page, served[0], name, **values)
        return settled(page)

    count_requests(page)
    return go


def button(page, name, **more):
    return page.get_by_role("button", name=name, exact=True, **more)


def test_an_open_run_moves_only_on_refresh(page, go, served):
    data_dir = served[1].path.parent
    write_run(data_dir, "growing", 60, closed=False)
    go("matches", run="growing", sort="xcorr")
    write_run(data_dir, "growing", 100, first=61, closed=False)

    page.reload()
    expect(page.locator(".news")).to_have_text("40 more scans since")
    assert len(check_download(page, settled(page))) == 36
    button(page, "Refresh").click()
    expect(figure(page, "total")).to_have_text("60")


def test_a_table_under_a_mark_filter_keeps_its_rows_until_refresh(page, go, served):
    store = served[1]
    for seq in (3, 4, 6):
        store.set_mark("open", seq, "maybe")
    go("matches", run="open", mark="maybe")
    button(page, "Yes").first.click()
    expect(button(page, "Yes", pressed=True)).to_have_count(1)

    page.reload()
    assert [row["mark"] for row in check_download(page, settled(page))] == ["yes", "maybe", "maybe"]
    button(page, "Refresh").click()
    expect(figure(page, "total")).to_have_text("2")


def test_next_goes_past_a_page_keeps_the_focus_and_survives_a_reload(page, go):
    go("matches", run="long", sort="xcorr")
    page.locator("tbody tr").last.get_by_role("link").first.click()
    expect(figure(page, "step")).to_have_text("50 of 72")
    page.reload()
    page.get_by_role("button", name="Next").click()
    expect(figure(page, "step")).to_have_text("51 of 72")
    settled(page)
    page.keyboard.press("Enter")
    expect(figure(page, "step")).to_have_text("52 of 72")


def test_a_mark_is_saved_or_told(page, go, served):
    store, held = served[1], []
    go("matches", run="long")
    page.get_by_role("link", name="1003").click()
    settled(page)
    page.keyboard.press("Shift+Y")  # as with Caps Lock
    expect(button(page, "Yes", pressed=True)).to_be_visible()
    store.set_mark("long", 3, None)  # by a colleague
    button(page, "Refresh").click()
    expect(button(page, "Yes", pressed=False)).to_be_visible()
    settled(page)

    page.route(re.compile("api/(mark|scan)"), lambda route: held.append(route))
    page.keyboard.press("m")
    page.get_by_role("button", name="Next").click()
    expect(button(page, "No")).to_be_disabled()
    page.keyboard.press("n")
    expect(page.get_by_role("alert")).to_contain_text("No mark was set: the scan was still loading")
    button(page, "Dismiss").click()
    next(each for each in held if "mark" in each.request.url).fulfill(status=400, body="the run store is locked")
    expect(page.get_by_role("alert")).to_contain_text("scan 1003, SHAWEDPEPK, was not saved: the run store is locked")
    assert store.marks("long") == {}
    page.unroute_all(behavior="ignoreErrors")
    page.errors.clear()


def test_a_mark_that_waits_for_a_locked_store_is_saved_after_the_page_is_left(page, go, served):
    store = served[1]
    go("scan", run="short", seq=3, list="sort=seq")
    with closing(sqlite3.connect(store.path, isolation_level=None)) as db:
        db.execute("BEGIN IMMEDIATE")
        page.keyboard.press("y")
        page.get_by_role("link", name="Matches").click()
        expect(button(page, "Yes", pressed=False)).to_have_count(2)
    expect(button(page, "Yes", pressed=True)).to_have_count(1)
    assert store.marks("short") == {3: "yes"}


def test_a_finding_shows_its_residue_and_takes_no_mark(page, go, served):
    go("scan", run="closed", seq=5, proforma="VVEEVENGR")
    assert page.locator(".ladder > span:not(.bond)").nth(4).get_attribute("class") == "changed"
    page.keyboard.press("y")
    expect(page.get_by_role("alert")).to_contain_text("only a scan's best match takes a mark")
    assert served[1].marks("closed") == {}


def test_filters_and_ticks_are_in_the_address(page, go):
    go("matches", run="closed")
    page.get_by_role("searchbox").fill("gtfyqdii")
    expect(figure(page, "total")).to_have_text("3")
    page.get_by_role("link", name="Matches").click()
    assert settled(page)["figures"]["total"] == "3"
    go("matches", run="closed")
    expect(page.get_by_role("searchbox")).to_have_value("")

    go("runs")
    page.get_by_label("Add short to a project").check()
    page.get_by_role("link", name="closed", exact=True).click()
    settled(page)
    page.go_back()
    expect(page.get_by_label("Add short to a project")).to_be_checked()
    assert re.fullmatch(
        r"searched 20\d\d-\d\d-\d\d \d\d:\d\d:\d\d", check_download(page, settled(page))[0]["acquired_at"]
    )


@pytest.mark.parametrize(
    ("text", "totals"),
    [
        ("GTFYQDIIK", ("3", "1")),  # I for L
        ("no 3", ("9", "2")),  # a description
        ("p00001", ("18", "4")),  # a whole accession, but no part of one, nor of a native id
        ("p0000", ("0", "0")),
        ("scan=", ("0", "0")),
    ],
)
def test_the_service_and_the_browser_search_alike(go, text, totals):
    views = (go(name, run="closed", search=text) for name in ("matches", "peptides"))
    assert tuple(view["figures"].get("total", "0") for view in views) == totals


def test_the_spectrum_zooms_moves_and_labels_its_errors_at_the_tolerance(page, go):
    def drag(start, end, height=100):
        page.mouse.move(box["x"] + start, box["y"] + height)
        page.mouse.down()
        page.mouse.move(box["x"] + end, box["y"] + height, steps=2)
        page.mouse.up()
        found = re.search(r"mz=([\d.]+)-([\d.]+)", settled(page)["hash"])
        return found and (float(found[1]), float(found[2]))

    go("scan", run="closed", seq=8)
    box, strip = page.locator(".spectrum").bounding_box(), page.locator(".spectrum .errors")
    top, height = (float(strip.get_attribute(key)) for key in ("y", "height"))
    labels = page.locator(".spectrum .tick.left").all()[-2:]
    assert [float(each.get_attribute("y")) for each in labels] == [top, top + height]
    expect(page.locator(".ladder .terminus")).to_have_text("+42\N{EN DASH}")

    assert drag(5, 35) is None  # in the margin
    low, high = drag(300, 320)
    moved = drag(400, 300, box["height"] - 75)
    assert moved[0] > low and moved[1] - moved[0] == pytest.approx(high - low, abs=0.002)
    low, high = drag(300, 320)
    assert 0.1 < high - low < 1
    page.reload()
    expect(button(page, "Reset")).to_be_enabled()


def test_without_the_service_the_page_stays_and_says_what_failed(page, go):
    go("matches", run="closed")
    page.route("**/api/**", lambda route: route.abort())
    button(page, "Refresh").click()
    button(page, "Save report").click()
    expect(page.get_by_role("alert")).to_contain_text(
        ["Not refreshed: The service does not", "closed.html was not saved"]
    )
    expect(page.locator("tbody tr")).to_have_count(36)
    page.errors.clear()


def test_a_report_that_would_be_too_large_says_what_it_leaves_out(page, served, tmp_path, monkeypatch):
    count_requests(page)
    whole = len(report.report_html(served[1], "closed", spectra=0))
    monkeypatch.setattr(report, "MOST_BYTES", whole)
    (tmp_path / "report.html").write_text(text := report.report_html(served[1], "closed", spectra=0), encoding="utf-8")

    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator(".notice").last).to_contain_text("To stay small enough to mail, this report leaves out")
    assert len(text) < whole
    assert not [
        link
        for link in settled(page, "#/peptides?run=closed")["links"]
        if "peptide=" in link["hash"] and "matches" in link["hash"]
    ]
