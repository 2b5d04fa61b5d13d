"""The live page, the list of runs and the trends in Chromium, with a made-up store and a stand-in for the service."""

import re
import shutil
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import pytest

from pepstream.engine.quality.figures import RunFigures
from pepstream.service.store.maintenance import prune
from pepstream.service.store.quality import QualityStore
from pepstream.service.store.reader import Store
from pepstream.service.web import answers, feed  # noqa: F401  so that importing it later does not hold up the feed
from pepstream.service.workers import WorkerPool
from tests import browsing
from tests.browsing import figure, visit
from tests.service.web.history import START, STEP_S, qc_history, write_verdicts
from tests.service.web.stored import FakeLive, judge, live_run, pages_of, write_run
from tests.support import package

package("playwright")
from playwright.sync_api import expect  # noqa: E402

HTML = "<img/src=x/id=injected>"
# Notes what the canvases are told to draw, and every text that the state and the ID rate ever have.
WATCH = """
    window.seen = { fonts: new Set(), rings: 0, states: new Set(), rates: new Set() };
    const { fillText } = CanvasRenderingContext2D.prototype, { arc } = Path2D.prototype;
    CanvasRenderingContext2D.prototype.fillText = function (...all) {
        seen.fonts.add(parseFloat(this.font) / devicePixelRatio);
        fillText.apply(this, all);
    };
    Path2D.prototype.arc = function (...all) { seen.rings++; arc.apply(this, all); };
    const text = (selector) => document.querySelector(selector)?.textContent;
    new MutationObserver(() => {
        seen.states.add(`${text(".status h1")}: ${text(".which a")}`);
        seen.rates.add(parseInt(text("[data-figure=id-rate]")) || 0);
    }).observe(document, { subtree: true, childList: true, characterData: true });
"""


@pytest.fixture(scope="module")
def first_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("queue")
    write_run(folder, "earlier")
    return folder


@pytest.fixture
def lab(first_store, tmp_path, monkeypatch, page):
    """The Orbitrap has one closed run, "earlier". Questions are answered in this process, which is quicker."""

    async def here(pool, job):
        return job()

    monkeypatch.setattr(WorkerPool, "run", here)
    monkeypatch.setattr(feed, "TICK_S", 0.2)
    page.add_init_script(WATCH)
    data_dir, live = shutil.copytree(first_store, tmp_path / "data"), FakeLive()
    with ExitStack() as serving:
        address = serving.enter_context(pages_of(data_dir, live))
        yield SimpleNamespace(
            data_dir=data_dir, live=live, address=address, serving=serving, verdicts=QualityStore(data_dir)
        )
        page.goto("about:blank")


def seen(page, what):
    return page.evaluate("what => [...seen[what]]", what)


def test_the_page_shows_the_services_status_and_judges_nothing_itself(lab, page):
    visit(page, lab.address, "live")
    for level, tone in {"unknown": "waiting", "good": "good", "warning": "warning", "a new level": "waiting"}.items():
        lab.live.runs = [live_run("now", "Orbitrap", level, f"It is {level}.")]  # two in three scans are identified
        expect(page.locator(f".status.{tone}")).to_contain_text(f"It is {level}.")
    for seconds in (30, 100):
        alert = {"kind": "acquisition_stopped", "message": f"No scan for {seconds} s."}
        lab.live.runs = [live_run("now", "Orbitrap", "bad", alert["message"], alerts=[alert], synthetic=True)]
        expect(page.locator(".status.bad [role=status]")).to_have_text(f"Acquisition stoppedNo scan for {seconds} s.")
    expect(page.locator(".status")).to_contain_text("synthetic data")


def test_tiles_keep_their_places_and_a_chosen_instrument_stays_chosen(lab, page):
    idle = [f"Idle {n}" for n in (1, 2, 3, 4, 5, 6, 10)]
    for name in idle:
        judge(lab.data_dir, f"last of {name}", "pass", instrument=name)
    lab.live.runs = [live_run("u2", None), live_run("u1", None), live_run("a", "Zeno", "bad"), live_run("b", "Astral")]
    visit(page, lab.address, "live")
    tiles, shown = page.locator(".tile b"), page.locator(".which a")
    expect(tiles).to_have_text(["Astral", *idle, "Orbitrap", "Zeno", "u1", "u2"])
    expect(shown).to_have_text("a")

    page.get_by_title(re.compile("^Astral")).click()
    lab.live.runs = [*lab.live.runs[:3], live_run("c", "Astral")]
    expect(shown).to_have_text("c")
    expect(tiles).to_have_text(["Astral", *idle, "Orbitrap", "Zeno", "u1", "u2"])
    page.get_by_role("link", name="Runs").click()
    page.get_by_role("link", name="Live").click()
    expect(shown).to_have_text("c")
    page.get_by_title(re.compile("^Astral")).click()
    expect(shown).to_have_text("a")


def test_a_failure_stays_with_its_advice_until_it_is_acknowledged(lab, page):
    failed = judge(lab.data_dir, "earlier", "fail", f"Check the emitter. {HTML}")
    visit(page, lab.address, "live")
    expect(page.locator(".status.bad")).to_contain_text(f"Check the emitter. {HTML}")

    lab.live.runs = [live_run("next", "Orbitrap")]
    expect(page.locator(".status.good")).to_be_visible()
    page.reload()
    expect(page.get_by_label("Failures")).to_contain_text(f"Check the emitter. {HTML}")
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.get_by_label("Failures")).to_have_count(0)
    assert lab.verdicts.get(failed.id).acknowledged_at


def test_a_held_queue_is_released_only_by_its_own_button(lab, page):
    held = lab.verdicts.hold(judge(lab.data_dir, "earlier", "fail", "Too few peptides.").id)
    for name in ("cut off", "unreadable"):
        judge(lab.data_dir, name, "fail", f"The file is {name}.", instrument="Zeno")
    lab.live.runs = [live_run("next", "Astral")]
    visit(page, lab.address, "live")
    page.get_by_role("button", name="Acknowledge 2 of them").click()
    expect(page.locator(".tile em")).to_have_text(["Queue held"])
    assert [each.name for each in lab.verdicts.unacknowledged()] == ["earlier"]

    page.get_by_title(re.compile("^Orbitrap")).click()
    page.locator(".status.bad").get_by_role("button", name="Release the queue").click()
    expect(page.locator(".status.done")).to_contain_text("Too few peptides.")
    assert not lab.verdicts.get(held.id).holds_queue


def test_after_a_restart_the_run_is_interrupted_or_refused_and_its_counts_stay_true(lab, page):
    visit(page, lab.address, "live")
    expect(page.get_by_role("heading", name="Finished")).to_be_visible()
    write_run(lab.data_dir, "now", 20, closed=False)
    lab.live.runs = [live_run("now", "Orbitrap", scans=20)]
    expect(page.locator(".status.good")).to_be_visible()
    page.evaluate("seen.states.clear()")

    lab.serving.close()
    expect(page.locator(".status.lost")).to_be_visible()
    lab.live.runs = []
    lab.serving.enter_context(pages_of(lab.data_dir, lab.live, int(lab.address.rpartition(":")[2])))
    expect(page.get_by_role("heading", name="Interrupted")).to_be_visible()
    lab.live.alerts = [{"kind": "client_refused", "message": "The client of run 'now' is refused: another FASTA."}]
    expect(page.locator(".status.bad")).to_contain_text("another FASTA")

    lab.live.alerts = []
    write_run(lab.data_dir, "now", 60, first=21)
    lab.live.closed += 1
    expect(figure(page, "psms")).to_have_text("36")
    assert all(state.endswith(": now") for state in seen(page, "states"))
    assert max(seen(page, "rates")) == 67
    page.errors[:] = [error for error in page.errors if "ERR_CONNECTION" not in error]


def test_a_run_that_is_pruned_leaves_the_page(lab, page):
    write_run(lab.data_dir, "now")
    lab.live.runs = [live_run("now", "Orbitrap")]
    visit(page, lab.address, "live")
    expect(page.locator(".status.good")).to_be_visible()
    lab.live.runs = []
    expect(page.locator(".figure.psms")).to_contain_text("final")

    prune(Store(lab.data_dir), ["now"])
    expect(page.locator(".which a")).to_have_text("earlier")


def test_a_reference_is_compared_like_with_like_or_said_to_be_missing(lab, page):
    write_run(lab.data_dir, "untimed", timed=False)
    write_run(lab.data_dir, "pruned")
    write_run(lab.data_dir, "half", 30, counts={"peptides": 30})
    write_run(lab.data_dir, "last", counts={"peptides": 33})
    visit(page, lab.address, "live")
    page.get_by_label("Reference").select_option("half")
    expect(page.locator(".figure.peptides em")).to_have_text("+10% vs ref.")  # the live counts are both 8

    page.get_by_label("Reference").select_option("earlier")
    for scans in (21, 23, 38):
        lab.live.runs = [live_run("now", "Orbitrap", scans=scans)]
        expect(figure(page, "psms")).to_have_text(str(lab.live.runs[0].figures.psms))
        expect(page.locator(".figure.psms em")).to_have_text("0% vs ref.")

    page.get_by_label("Reference").select_option("untimed")
    expect(page.locator(".reference")).to_contain_text("Not shown: it has no retention times")
    prune(Store(lab.data_dir), ["pruned"])
    page.get_by_label("Reference").select_option("pruned")
    expect(page.locator(".reference")).to_contain_text("Not shown: it could not be loaded")
    assert page.locator(".figure em").count() == 0 and "400" in page.errors.pop()


@pytest.mark.parametrize("pixel_ratio", [1, 2])
def test_axis_labels_can_be_read_and_lines_have_no_rings(lab, browser, pixel_ratio):
    write_verdicts(lab.data_dir, qc_history(3))
    lab.live.runs = [live_run("now", "Orbitrap", scans=3)]
    with browsing.new_page(browser, device_scale_factor=pixel_ratio) as page:
        page.add_init_script(WATCH)
        visit(page, lab.address, "live")
        page.wait_for_function("() => seen.rings")  # a single point is drawn as one
        lab.live.runs = [live_run("now", "Orbitrap", scans=300)]
        expect(figure(page, "psms")).to_have_text("180")
        page.evaluate("seen.rings = 0")
        lab.live.runs = [live_run("now", "Orbitrap", scans=310)]
        expect(figure(page, "psms")).to_have_text("186")
        page.get_by_role("link", name="Trends").click()
        expect(page.locator(".control canvas").last).to_be_visible()
        assert page.evaluate("seen.rings") == 0 and min(seen(page, "fonts")) >= 10


def test_an_open_page_follows_the_systems_theme_until_one_is_chosen(lab, page):
    visit(page, lab.address, "runs")
    expect(page.locator("tbody")).to_be_visible()
    for system in ("dark", "light"):
        page.emulate_media(color_scheme=system)
        expect(page.locator("html")).to_have_attribute("data-theme", system)
    page.get_by_label("Light or dark").click()
    page.reload()
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")


def test_the_ms1_features_are_shown_as_far_as_they_were_measured(lab, page):
    measured = {"features": 2000, "fwhm_s": 6.24, "points_across_peak": 8.0, "apex_offset_s": None}
    measured |= {"fragmented_share": 0.5, "channel_shares": {"126": 0.5, "127N": 0.1, "127C": 0.25, "131": 0.15}}

    class Measured(RunFigures):
        def totals(self):
            return {**super().totals(), "ms1_features": measured}

    lab.live.runs = [replace(live_run("now", "Orbitrap"), figures=Measured())]
    visit(page, lab.address, "live")
    texts = {"fwhm": "6.2 s", "points": "8.0", "apex": "\N{EN DASH}", "fragmented": "50%"}
    for name, text in {**texts, "balance": "10.0% (127N) to 50.0%"}.items():
        expect(figure(page, name)).to_have_text(text)
    channels = page.locator(".channels i").evaluate_all("bars => bars.map(({ title }) => title.split(':')[0])")
    assert channels == ["126", "127N", "127C", "131"]

    lab.live.runs = [live_run("without MS1", "Orbitrap")]
    expect(page.get_by_label("MS1 features")).to_have_count(0)


def test_the_list_of_runs_has_types_verdicts_times_of_acquisition_and_failed_files(lab, page):
    write_run(lab.data_dir, "hela", metadata={"sample_type": "qc", "acquired_at": "2020-06-15T12:00:00Z"})
    judge(lab.data_dir, "hela", "warn", "Peaks are wider.", sample_type="qc")
    judge(lab.data_dir, "cut", "fail", "The file is cut off.")
    visit(page, lab.address, "runs")

    rows = ["cutfailOrbitrapSample.*is cut off.", "earlierclosed.*searched ", "helawarnOrbitrapQCJun 1., 2020"]
    expect(page.locator("tbody tr")).to_have_text([re.compile(row) for row in rows])
    expect(page.locator("tbody a")).to_have_text(["earlier", "hela"])
    page.get_by_role("link", name="hela").click()
    expect(page.get_by_label("Verdict")).to_contain_text("warnPeaks are wider.")


def test_trends_lead_to_a_run_and_take_pins_and_notes(lab, page):
    *pruned, last = qc_history(41, "Orbitrap", HTML)
    write_verdicts(lab.data_dir, pruned)
    about = {key: getattr(last, key) for key in ("method", "sample_type", "acquired_at", "measures", "limits")}
    kept = judge(lab.data_dir, "earlier", "pass", **about)
    page.set_viewport_size({"width": 375, "height": 900})
    visit(page, lab.address, "trends")
    selected, chart = page.locator(".selected"), page.locator(".control .u-over").first
    expect(selected.get_by_role("link")).to_have_text("earlier")
    page.get_by_role("button", name="Pin to the baseline").click()
    expect(page.locator(".baseline")).to_contain_text("The 1 pinned run")
    assert lab.verdicts.get(kept.id).pinned

    box = chart.bounding_box()
    chart.click(position={"x": box["width"] * (0.02 + 30 / 40) / 1.04, "y": 0.9 * box["height"]})
    expect(selected).to_contain_text(re.compile("HeLa_030 fail.*its scans are not kept.*Check the standard's vial"))
    assert selected.get_by_role("link").count() == 0
    page.mouse.move(0, 0)
    expect(figure(page, "peptides")).to_have_text(f"{pruned[30].measures['peptides']:,}")

    page.get_by_label("Note", exact=True).fill(f"New column {HTML}")
    page.get_by_label("Start a new baseline").check()
    page.get_by_role("button", name="Add note").click()
    expect(page.locator(".baseline")).to_contain_text(f"Learned from the first good runs since “New column {HTML}”")
    (note,) = lab.verdicts.notes("Orbitrap")
    assert note.new_baseline and note.at > START + 41 * STEP_S
    assert page.locator("#injected").count() == 0
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 375

    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Remove").click()
    expect(page.locator(".baseline")).to_contain_text("The 1 pinned run")
