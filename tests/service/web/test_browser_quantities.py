"""A scan's ions in MS1, its reporters, and the amounts in the tables, in Chromium."""

import pytest

from pepstream.service.cli.main import main
from tests import browsing
from tests.service import quantified
from tests.support import package

package("playwright")
from playwright.sync_api import expect  # noqa: E402


@pytest.fixture(scope="module")
def page():
    with browsing.chromium() as browser:
        page = browsing.new_page(browser)
        yield page
    assert page.errors == []


def colours(page, selector):
    return set(page.locator(selector).evaluate_all("all => all.map((each) => each.style.color).filter(Boolean)"))


def test_each_peptide_of_a_scan_has_its_colour_and_its_area(page, tmp_path):
    with quantified.served(tmp_path, quantified.label_free()) as service:
        page.goto(f"{service.http}/#/scan?run=open&seq=22")
        expect(page.locator(".isolation .ion")).to_have_count(12)
        expect(page.locator("[data-figure=purity]")).to_have_text(r"55%")
        expect(page.locator(".chromatogram canvas")).to_be_visible()
        expect(page.locator(".coisolated .peptide-colour")).to_have_count(3)
        assert len(colours(page, ".isolation .ion")) == 3
        assert len(colours(page, ".spectrum .ion") & colours(page, ".isolation .ion")) == 2  # the first is red and blue
        page.goto(f"{service.http}/#/peptides?run=open")
        expect(page.get_by_role("columnheader", name="Area")).to_be_visible()

    main(["report", "closed", "--data-dir", str(service.data_dir), "--out", str(tmp_path / "report.html")])
    page.goto(f"{(tmp_path / 'report.html').as_uri()}#/scan?run=closed&seq=22")
    expect(page.locator(".subject")).to_contain_text("Purity")
    expect(page.locator(".coisolated .peptide-colour")).to_have_count(3)
    expect(page.locator(".isolation, .error")).to_have_count(0)


def test_reporters_are_shown_for_a_scan_and_for_a_protein(page, tmp_path):
    with quantified.served(tmp_path, list(quantified.labelled()), preset="tmt") as service:
        page.goto(f"{service.http}/#/scan?run=closed&seq=1")
        expect(page.locator("[data-channel='127C']")).to_have_attribute("title", "127C: 30")
        expect(page.get_by_text("50% of the SPS notches")).to_be_visible()
        page.goto(f"{service.http}/#/proteins?run=closed")
        expect(page.locator(".channel-bars i")).to_have_count(11)
