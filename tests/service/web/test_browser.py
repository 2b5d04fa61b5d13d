"""The pages in Chromium, with a real service and a real run of a BSA digest in which every name holds HTML."""

import gzip
import re
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from pepstream.adapters.keys import make_keys
from pepstream.adapters.readers import read_scans
from pepstream.service.cli.main import main
from pepstream.service.store.psms import PsmQuery
from pepstream.service.store.reader import Store
from tests import browsing, serving
from tests.browsing import figure, visit
from tests.service.web.stored import reviewing, write_store
from tests.support import fasta, package, spectra

package("playwright")
from playwright.sync_api import expect  # noqa: E402

HTML = "</script><img/src=x/onerror=alert(1)/id=injected>"
RUN, EARLIER, ALBUMIN = f"BSA 1 {HTML}&#?", "BSA2", f"P02769|{HTML}"


@pytest.fixture(scope="module")
def scans():
    in_order = sorted(read_scans(spectra("bsa")[0]), key=lambda scan: scan.rt_s)
    return [replace(scan, id=HTML) for scan in in_order[400:1200]]


@pytest.fixture(scope="module")
def service(tmp_path_factory, scans):
    """It has stored two runs."""
    folder = tmp_path_factory.mktemp("pages")
    database = gzip.decompress(fasta("18mix").read_bytes()).decode()
    (folder / "db.fasta").write_text(database.replace(">P02769|ALBU_BOVIN", f">{ALBUMIN} {HTML}"))
    with serving.as_process(folder, "--fasta", folder / "db.fasta", "--fragment-bin", 1.0005) as service:
        for name, some in ((EARLIER, scans[200:]), (RUN, scans)):
            with serving.Wire(service.scans, name) as wire:
                wire.ask("open", instrument=HTML, metadata={"sample": HTML, HTML: HTML})
                wire.stream(some)
                wire.ask("close")
        yield service


def best_match(service):
    return Store(service.data_dir).psms(RUN, PsmQuery(sort="xcorr", descending=True, protein=ALBUMIN)).rows[0]


def test_the_live_numbers_move_and_match_the_store(service, scans, page):
    store, status = Store(service.data_dir), page.get_by_role("status").first
    visit(page, service.http, "live", run="now")
    counts = []
    with serving.Wire(service.scans, "now") as wire:
        wire.ask("open", instrument=HTML)
        expect(status).to_have_text("Cannot tellWaiting for the first scan.")
        for first, last in ((0, 400), (400, 800)):
            wire.stream(scans[first:last], first + 1)
            wire.wait_stored(last)
            accepted = store.psms("now", PsmQuery(accepted=True, limit=None)).rows
            expect(figure(page, "psms")).to_have_text(str(len(accepted)))
            expect(figure(page, "peptides")).to_have_text(str(len({row["peptide"] for row in accepted})))
            counts.append(len(accepted))
        assert 0 < counts[0] < counts[1]
        expect(status).to_contain_text("Cannot tell")  # the last two minutes of these scans have no peptide
        expect(page.locator(".latest .peptide").first).to_have_attribute("title", accepted[-1]["proforma"])

        # The bins that came in pieces add up to those of the same scans, stored whole.
        page.get_by_label("Reference").select_option(RUN)
        change = page.locator(".figure.psms em").inner_text().partition("%")[0].replace("\N{MINUS SIGN}", "-")
        assert float(change) == pytest.approx(100 * (counts[1] / store.run(RUN).identified - 1), abs=0.51)
        assert page.locator("#injected").count() == 0

        summary = wire.ask("close")["summary"]
    expect(status).to_contain_text("Finished ")
    expect(figure(page, "proteins")).to_have_text(str(summary["proteins"]))
    expect(figure(page, "psms")).to_have_text(str(store.run("now").accepted))


def test_an_alert_turns_its_run_red_and_says_what_to_check(service, scans, page):
    visit(page, service.http, "live")
    survey = next(scan for scan in scans if scan.level == 1)
    lost = [replace(survey, rt_s=scans[-1].rt_s + n, intensity=survey.intensity / 1e4) for n in range(1, 60)]
    with serving.Wire(service.scans, "failing") as wire:
        wire.stream([*scans, *lost])
        expect(page.locator(".status.bad")).to_contain_text("Spray lost")
        wire.ask("close")
    expect(page.locator(".status.bad")).to_contain_text("Failed")

    message = Store(service.data_dir).alerts("failing")[0]["message"]
    expect(page.locator(".status.bad")).to_contain_text(message)
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.locator(".status.done")).to_contain_text("Acknowledged")
    visit(page, service.http, "run", run="failing")
    expect(page.locator(".alerts")).to_contain_text(message)


def test_clicks_lead_from_protein_to_peptide_to_spectrum(service, page):
    best = best_match(service)
    visit(page, service.http, "runs")
    page.get_by_role("link", name=RUN).click()
    page.get_by_role("link", name="Proteins").click()
    page.get_by_role("link", name=ALBUMIN).click()
    expect(page.get_by_role("link", name="UniProt")).to_have_attribute("href", re.compile(r"uniprot.org/.*/P02769$"))
    assert best["peptide"] in "".join(page.locator(".residues mark").all_inner_texts())
    page.get_by_title(best["proforma"], exact=True).last.click()
    page.get_by_role("link", name=str(best["scan"]), exact=True).click()

    expect(page.locator(".subject")).to_contain_text(f"{best['xcorr']:.3f}")
    assert float(figure(page, "correlogram").inner_text()) == pytest.approx(best["xcorr"], abs=0.011)
    labels = page.locator(".spectrum .label")
    expect(labels.first).to_be_visible()
    assert page.locator(".ions .found").count() >= 8

    whole, box = page.locator(".spectrum .ion").count(), page.locator(".spectrum").bounding_box()
    page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 100)
    page.mouse.up()
    expect(page.locator(".spectrum .ion")).not_to_have_count(whole)
    page.get_by_role("button", name="Reset").click()
    expect(page.locator(".spectrum .ion")).to_have_count(whole)

    page.locator(".candidates tbody button").nth(1).click()
    expect(page.get_by_text("showing another peptide")).to_be_visible()
    assert float(figure(page, "correlogram").inner_text()) < best["xcorr"]


def test_the_summary_table_sorts_filters_searches_and_downloads(service, page):
    store, best = Store(service.data_dir), best_match(service)
    visit(page, service.http, "matches", run=RUN)
    expect(figure(page, "total")).to_have_text(str(store.run(RUN).accepted))
    page.get_by_role("button", name="All", exact=True).click()
    expect(figure(page, "total")).to_have_text(str(store.psms(RUN).total))
    page.get_by_role("button", name="Next").click()
    expect(page.locator(".pager")).to_contain_text("51")
    page.get_by_role("button", name="XCorr").click()
    expect(page.locator("tbody tr").first).to_contain_text(f"{best['xcorr']:.2f}")
    page.get_by_role("searchbox").fill(best["peptide"].lower())
    found = store.psms(RUN, PsmQuery(search=best["peptide"])).total
    expect(figure(page, "total")).to_have_text(str(found))

    with page.expect_download() as download:
        page.get_by_role("button", name="Download").click()
    assert len(download.value.path().read_text().splitlines()) == 1 + found


def test_on_every_page_html_stays_text_and_nothing_is_wider_than_a_phone(service, page):
    page.set_viewport_size({"width": 375, "height": 700})
    views = {
        "live": ({"run": RUN}, ".latest"),
        "runs": ({}, "tbody"),
        "trends": ({}, ".control canvas"),
        "compare": ({"runs": [RUN, EARLIER]}, ".overlap"),
        "run": ({"run": RUN}, ".settings"),
        "proteins": ({"run": RUN}, ".covered"),
        "protein": ({"run": RUN, "name": ALBUMIN}, ".residues"),
        "peptides": ({"run": RUN}, ".pager"),
        "scan": ({"run": RUN, "seq": best_match(service)["seq"]}, ".spectrum svg"),
        "matches": ({"run": RUN}, "td .marks"),
        "decisions": ({"run": RUN}, "td .exclude"),
    }
    for name, (values, sign) in views.items():
        visit(page, service.http, name, **values)
        expect(page.locator(sign).first).to_be_visible()
        assert HTML in page.locator("main").text_content(), name
        assert page.locator("img, #injected").count() == 0, name
        assert page.evaluate("() => document.documentElement.scrollWidth") <= 375, name


def test_a_mark_survives_a_restart_which_the_live_page_shows(service, browser, page, tmp_path):
    seq, wall = best_match(service)["seq"], browsing.new_page(browser)
    visit(wall, service.http, "live")
    expect(wall.locator(".status")).to_contain_text("Finished ")
    visit(page, service.http, "scan", run=RUN, seq=seq)
    page.get_by_role("button", name="Maybe").click()
    expect(page.get_by_role("button", name="Maybe", pressed=True)).to_be_visible()

    service.kill()
    expect(wall.locator(".status.lost")).to_contain_text("No connection")
    service.start()
    expect(wall.locator(".status")).to_contain_text("Finished ")
    wall.close()
    page.reload()
    expect(page.get_by_role("button", name="Maybe", pressed=True)).to_be_visible()
    page.keyboard.press("y")
    expect(page.get_by_role("button", name="Yes", pressed=True)).to_be_visible()

    main(["export", RUN, "--data-dir", str(service.data_dir), "--format", "tsv", "--out", str(tmp_path)])
    assert re.search(r"\tyes\b", next(tmp_path.rglob("*psms.tsv")).read_text())


def test_another_sites_page_cannot_change_a_mark(service, browser):
    class OtherSite(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()

    attempts = """async ([url, mark]) => {
        const body = JSON.stringify(mark), headers = { "Content-Type": "application/json" };
        const outcomes = await Promise.allSettled([
            fetch(url, { method: "PUT", headers, body }),
            fetch(url, { method: "PUT", body }),
            fetch(url, { method: "POST", mode: "no-cors", body }),
            fetch(`${url}?${new URLSearchParams(mark)}`, { mode: "no-cors" }),
        ]);
        return outcomes.map(({ status }) => status);
    }"""
    store, page = Store(service.data_dir), browsing.new_page(browser)
    arguments = [f"{service.http}/api/mark", {"run": EARLIER, "seq": store.psms(EARLIER).rows[0]["seq"], "mark": "no"}]
    with ThreadingHTTPServer(("127.0.0.1", 0), OtherSite) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{site.server_port}/")
        assert page.evaluate(attempts, arguments) == ["rejected"] * 4
        site.shutdown()
    assert store.marks(EARLIER) == {}

    page.goto(service.http)  # the same requests do work from our own page
    page.evaluate(attempts, arguments)
    assert list(store.marks(EARLIER).values()) == ["no"]
    page.close()


def test_a_report_is_one_file_that_needs_nothing_else(service, page, tmp_path):
    best = best_match(service)
    assert main(["report", RUN, "--data-dir", str(service.data_dir), "--out", str(tmp_path), "--spectra", "50"]) == 0
    (saved,) = tmp_path.iterdir()

    page.goto(saved.as_uri())
    expect(figure(page, "psms")).to_have_text(str(Store(service.data_dir).run(RUN).accepted))
    page.get_by_role("link", name="Proteins").click()
    page.get_by_role("link", name=ALBUMIN).click()
    page.get_by_title(best["proforma"], exact=True).last.click()
    page.locator("td.sequence a:has(.peptide)[href*=seq]").first.click()
    expect(page.locator(".spectrum .label").first).to_be_visible()

    assert page.title().startswith(RUN)
    assert page.locator("#injected").count() == 0
    assert [url for url in page.requests if not url.startswith("data:")] == [saved.as_uri()]


def test_review_shows_sites_second_peptides_and_findings_without_a_database(page, tmp_path):
    make_keys(tmp_path / "keys", ["orbitrap"])
    with reviewing(write_store(tmp_path / "data"), "closed", "--keys", tmp_path / "keys") as address:
        assert page.request.get(address.partition("?")[0]).status == 401
        page.goto(address)
        page.get_by_role("link", name="Second look").click()
        expect(page.locator("tbody").last).to_contain_text("A5V")
        page.get_by_role("link", name="VVEEVENGR").click()
        expect(page.locator(".ladder")).to_have_text("VVEEVENGR")

        address = address.partition("/?")[0]
        visit(page, address, "scan", run="closed", seq=10)
        expect(page.locator(".site")).to_have_text([re.compile(r"M2 Oxidation.*75.0%"), re.compile(r"M6.*25.0%")])
        visit(page, address, "scan", run="closed", seq=3)
        page.get_by_role("button", name="VVEEAENGR").click()
        expect(page.locator(".ladder")).to_have_text("VVEEAENGR")
        visit(page, address, "scan", run="open", seq=2)
        expect(page.locator(".subject")).to_contain_text("Not searched: too few peaks")

        with page.expect_download() as download:
            page.get_by_role("button", name="Save report").click()
        assert download.value.path().read_text(encoding="utf-8").startswith("<!doctype html>")
