"""Every link of the service and of saved reports leads to what it promises, over runs of every kind."""

import pytest

from pepstream.adapters.readers import read_scans
from pepstream.service.store.psms import PsmQuery
from pepstream.service.store.reader import Store
from pepstream.service.web.arguments import Arguments
from pepstream.service.web.project import project
from pepstream.service.web.report import report_html
from tests import serving
from tests.service import quantified
from tests.service.batch.samples import write_fasta
from tests.service.web.crawling import count_requests, crawl
from tests.service.web.stored import pages_of, write_store
from tests.support import fasta, spectra

RUN_PAGES = {"run", "proteins", "protein", "peptides", "matches", "scan"}


def serve(folder, database, runs, settings=None, sections=None, until=lambda store: True):
    """`runs` has the scans of each run, and whether to close it."""
    with serving.in_thread(folder, database, settings, sections) as service:
        for name, (scans, closed) in runs.items():
            with serving.Wire(service.scans, name) as wire:
                wire.stream(scans)
                wire.ask("close") if closed else wire.wait_stored(len(scans))
        serving.wait_until(lambda: until(Store(service.data_dir)))
    return Store(folder / "data")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """The made-up run "closed" has a finding of the second look, and "steered" is a real one under `triage`."""
    folder = tmp_path_factory.mktemp("crawl")
    write_store(folder / "data", ["closed"])
    serve(folder, write_fasta(folder), {"co-isolated": (quantified.label_free(), False)})
    serve(folder, write_fasta(folder), {"labelled": (list(quantified.labelled()), True)}, {"preset": "tmt"})
    scans = sorted(read_scans(spectra("bsa")[1]), key=lambda scan: scan.rt_s)
    steering = {"feedback": {"exclude": {}, "triage": {}}}
    return serve(folder, fasta("18mix"), {"steered": (scans, True)}, {"fragment-bin": 1.0005}, steering)


@pytest.fixture(scope="module")
def real_store(tmp_path_factory):
    scans = list(read_scans(spectra("human-hcd")[0]))
    runs, sections = {"hek": (scans, True), "open": (scans[:100], False)}, {"second-look": {"enabled": True}}
    folder = tmp_path_factory.mktemp("crawl")
    return serve(folder, fasta("human"), runs, None, sections, lambda store: store.findings("hek"))


def crawl_service(page, store, every_link):
    count_requests(page)
    with pages_of(store.path.parent, None) as address:
        page.goto(f"{address}/#/runs")
        # These are behind buttons, not links.
        behind = ["project?runs=", "matches?show=all&run=", "decisions?show=exclude&run="]
        runs = [run.name for run in store.runs() if every_link or run.name == "steered"]
        views = crawl(page, every_link, [f"#/{view}{run}" for view in behind for run in runs])
        page.goto("about:blank")
    assert views.keys() >= {*RUN_PAGES, "runs", "trends", "project", "decisions", "findings"}


def crawl_report(page, store, run, folder, every_link):
    count_requests(page)
    (folder / "report.html").write_text(report_html(store, run, spectra=12), encoding="utf-8")
    page.goto(f"{(folder / 'report.html').as_uri()}#/run?run={run}")
    assert crawl(page, every_link).keys() >= RUN_PAGES


def test_the_runs_are_of_the_kinds_that_they_are_named_for(store):
    assert {each.protein for each in store.decisions("steered")} - {None, *store.proteins("steered")}
    assert store.result("co-isolated", 22).match.second.second and store.quantities("labelled").label


def test_a_projects_overlap_is_of_the_peptides_that_it_counts(store):
    found = project(store, Arguments([("runs", "steered")]))
    matched = {row["peptide"] for row in store.psms("steered", PsmQuery(accepted=True, limit=None)).rows}

    assert found["overlap"]["peptides"][0]["both"] == found["accepted"]["peptides"] < len(matched)


def test_each_kind_of_link_of_the_service(page, store):
    crawl_service(page, store, every_link=False)


@pytest.mark.parametrize("run", ["closed", "co-isolated", "labelled", "steered"])
def test_each_kind_of_link_of_a_report(page, store, run, tmp_path):
    crawl_report(page, store, run, tmp_path, every_link=False)


@pytest.mark.soak
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("which", ["store", "real_store"])
def test_every_link(page, which, request, tmp_path):
    store = request.getfixturevalue(which)
    crawl_service(page, store, every_link=True)
    for run in store.runs():
        crawl_report(page, store, run.name, tmp_path, every_link=True)
