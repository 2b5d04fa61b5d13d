"""How fast the pages of a 200,000-scan run and the list and trends of 10,000 runs open, how large that run's report
is, and what five live pages do to a scan's round trip.

The long run is made up: peptides of human proteins, with real spectra that do not belong to them. So are the 10,000.
"""

import argparse
import itertools
import random
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlencode

import numpy as np

from pepstream.adapters.readers import read_scans
from pepstream.engine.chemistry.masses import mz_of
from pepstream.engine.chemistry.peptide import Peptide
from pepstream.engine.confidence.final import Psm, finalize
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.quality.figures import RunFigures
from pepstream.engine.results import DECOY_PREFIX, FEATURE_NAMES, Decision, Match, Result, Verdict
from pepstream.engine.scan import Precursor
from pepstream.engine.settings import Settings
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer
from pepstream.service.web.live import LiveRun
from pepstream.service.web.report import report_html
from tests import browsing, serving
from tests.service.store import synthetic
from tests.service.web.history import qc_history, store_as_runs, write_verdicts
from tests.service.web.stored import FakeLive, pages_of, write_run
from tests.support import fasta, spectra

SCANS, RATE_HZ, BLOCK_SCANS, ROUNDS = 200_000, 200, 800, 5
QC_RUNS = 10_000
# Reading a pixel back makes the browser finish drawing.
ALL_DRAWN = """() => {
    const canvases = [...document.querySelectorAll(".control .plot")].map((plot) => plot.querySelector("canvas"));
    return canvases.length && canvases.every((canvas) => canvas?.getContext("2d").getImageData(0, 0, 1, 1));
}"""
REMOTE_VIEWERS = """
import aiohttp, asyncio, sys
async def watch(session):
    async for _ in await session.ws_connect(sys.argv[1] + "/api/live"):
        print(flush=True)
async def main():
    async with aiohttp.ClientSession() as session:
        await asyncio.gather(*(watch(session) for _ in range(5)))
asyncio.run(main())
"""


def made_up_results(proteome, settings, real):
    """One scan in twenty is MS1. Of the others, half are right, a quarter wrong and a quarter decoys."""
    rng, features = random.Random(1), np.zeros(len(FEATURE_NAMES), np.float32)
    pool = [
        (Peptide.with_fixed(protein.sequence[start:end], settings.fixed_mod), protein.name)
        for protein in map(proteome.protein, range(0, len(proteome), 2))
        for start, end in itertools.islice(settings.enzyme.digest(protein.sequence[:500], 0, (7, 25)), 12)
    ]
    pool = [(peptide.sequence, peptide.proforma, peptide.mass_da, name) for peptide, name in pool]
    for seq in range(1, SCANS + 1):
        source = real[seq % len(real)]
        scan = replace(source, mz=source.mz[::2], intensity=source.intensity[::2], number=seq, rt_s=seq * 0.036)
        if seq % 20 == 0:
            yield Result(seq, replace(scan, level=1, precursor=None))
            continue
        right, decoy = seq % 2 == 1, seq % 4 == 2
        sequence, proforma, mass_da, name = pool[rng.randrange(len(pool) // 2 if right else len(pool))]
        xcorr, name = rng.gauss(3, 0.5) if right else rng.gauss(1, 0.2), DECOY_PREFIX * decoy + name
        scores = xcorr, 0.3, 10 ** (3 - 3 * xcorr), mass_da, rng.gauss(0, 2)
        match = Match(
            sequence, proforma, 2, (name,), decoy, *scores, 0, 0, 1600, features, ((proforma, xcorr, name),) * 5
        )
        scan.precursor = Precursor(mz_of(mass_da, 2), 2)
        yield Result(seq, scan, match, Verdict(xcorr, 0.001 if right else 0.5, right, "target-decoy"), None, 0.1)


def write_long_run(writer, real):
    proteome, settings = Proteome.read([fasta("human")]), Settings.parse({"rescoring": "none"})
    writer.open_run("long", settings, proteome, FEATURE_NAMES)
    figures, psms, numbers = RunFigures(), [], itertools.count(1)
    for result in made_up_results(proteome, settings, real):
        rt_s, match = result.scan.rt_s, result.match
        decisions = [
            Decision("exclude", mz_of(match.mass_da, z), z, 10, rt_s, rt_s + 30, "identified", match.peptide, n=n)
            for z, n in zip((2, 3, 4) * result.identified, numbers, strict=False)
        ]
        writer.add_result("long", result, decisions)
        figures.add(result)
        figures.add_decisions(decisions)
        psms += [Psm("long", result.seq, match, rt_s)] if match else []
        if result.seq % 10_000 == 0:
            writer.flush().result()

    def close():
        report = finalize(psms, proteome, settings)
        summary = {key: sum(each.accepted for each in getattr(report, key)) for key in ("peptides", "proteins")}
        synthetic.close(writer, "long", [psm.seq for psm in psms], report, summary, figures.snapshot())

    return figures, psms[0].match, close


def opening_times_s(browser, address, match):
    """Each is a fresh load, from the request to the drawn content. The first has a cold cache and no worker yet."""
    views = {
        "runs": ("runs", {}, "tbody tr"),
        "live page": ("live", {}, "canvas"),
        "overview": ("run", {}, "canvas"),
        "proteins": ("proteins", {}, "tbody tr"),
        "a protein": ("protein", {"name": match.proteins[0]}, ".residues"),
        "peptides": ("peptides", {}, "tbody tr"),
        "matches": ("matches", {}, "tbody tr"),
        "matches, sorted, deep": ("matches", {"sort": "xcorr", "offset": SCANS // 4}, "tbody tr"),
        "matches, searched": ("matches", {"search": match.peptide[:5], "show": "all"}, "tbody tr"),
        "a protein's matches": ("matches", {"protein": match.proteins[0]}, "tbody tr"),
        "a scan": ("scan", {"seq": SCANS - 1}, ".spectrum svg"),
        "exclusion list": ("decisions", {"show": "exclude"}, "tbody tr"),
    }
    page, times = browsing.new_page(browser), {}
    for name, (view, values, sign) in views.items():
        page.goto("about:blank")
        start = time.perf_counter()
        page.goto(f"{address}/#/{view}?{urlencode({'run': 'long', **values})}")
        page.wait_for_function("sign => document.querySelector(sign)", arg=sign)
        times[name] = time.perf_counter() - start
    assert not page.errors, page.errors
    page.close()
    return times


def long_run(folder, browser, real):
    writer = Writer(folder)
    figures, match, close = write_long_run(writer, [scan for scan in real if scan.level == 2])
    live = FakeLive([LiveRun("long", None, figures, 0, 0)])
    with pages_of(folder, live) as address:
        while_open = opening_times_s(browser, address, match)
        close()
        live.runs = []
        closed = opening_times_s(browser, address, match)
    writer.close()
    print(f"{f'pages of a {SCANS:,}-scan run':32}{'open, s':>9}{'closed, s':>11}{'target':>8}")
    for name in closed:
        print(f"{name:32}{while_open[name]:9.2f}{closed[name]:11.2f}{'< 1':>8}")
    saved_report(folder, browser)


def saved_report(folder, browser):
    start, path = time.process_time(), folder / "report.html"
    path.write_text(report_html(Store(folder), "long"), encoding="utf-8")
    writing_s, start = time.process_time() - start, time.perf_counter()
    with browsing.new_page(browser) as page:
        page.goto(path.as_uri())
        page.wait_for_selector("canvas")
        opening_s, left_out = time.perf_counter() - start, page.get_by_text("leaves out").all_inner_texts()
        assert not page.errors, page.errors
    print(f"its report: {path.stat().st_size / 1e6:.1f} MB, written in {writing_s:.0f} s, open in {opening_s:.1f} s")
    print(*left_out or ["It leaves nothing out."])


def many_runs(folder, browser, real):
    """The list of runs, all of them stored and judged. The first load also starts the worker process."""
    write_run(folder, "first")
    write_verdicts(folder, qc_history(QC_RUNS))
    store_as_runs(folder, "first")
    times = []
    with pages_of(folder, None) as address, browsing.new_page(browser) as page:
        for _ in range(1 + ROUNDS):
            page.goto("about:blank")
            start = time.perf_counter()
            page.goto(f"{address}/#/runs")
            page.wait_for_selector("tbody tr")
            times.append(time.perf_counter() - start)
    print(f"{f'list of {QC_RUNS:,} runs':32}{'first, s':>9}{'later, s':>11}")
    print(f"{'':32}{times[0]:9.2f}{np.median(times[1:]):11.2f}")


def trends(folder, browser, real):
    """All are QC runs of one instrument and method, and all are drawn in every chart.

    The first load also starts the worker process, and has a cold browser. Of the later ones it gives the median.
    """
    Writer(folder).close()
    write_verdicts(folder, qc_history(QC_RUNS))
    page, times = browsing.new_page(browser), []
    with pages_of(folder, FakeLive()) as address:
        for _ in range(1 + ROUNDS):
            page.goto("about:blank")
            start = time.perf_counter()
            page.goto(f"{address}/#/trends")
            page.wait_for_function(ALL_DRAWN)
            times.append(time.perf_counter() - start)
        assert not page.errors and f"{QC_RUNS:,} runs" in page.locator(".heading").inner_text(), page.errors
        page.close()
    print(f"{f'trends of {QC_RUNS:,} runs':32}{'first, s':>9}{'later, s':>11}{'target':>8}")
    print(f"{'':32}{times[0]:9.2f}{np.median(times[1:]):11.2f}{'< 1':>8}")


@contextmanager
def remote_viewers(browser, address):
    """What the service feels of five pages on other computers."""
    with subprocess.Popen([sys.executable, "-c", REMOTE_VIEWERS, address], stdout=subprocess.PIPE) as viewers:
        try:
            for _ in range(5):
                viewers.stdout.readline()
            yield
        finally:
            viewers.kill()


@contextmanager
def local_pages(browser, address):
    with ExitStack() as stack:
        for _ in range(5):
            page = stack.enter_context(browsing.new_page(browser))
            page.goto(address)
            page.wait_for_selector("canvas")
        yield


def round_trips(folder, browser, real):
    """The three cases take turns within one run, so that they share its history and the machine's moods."""
    cases = {"no page": lambda *_: ExitStack(), "five pages elsewhere": remote_viewers, "five pages here": local_pages}
    times_ms, scans = {name: [] for name in cases}, enumerate(itertools.cycle(real), 1)
    with serving.as_process(folder, "--fasta", fasta("human")) as service, serving.Wire(service.scans) as wire:

        def block():
            for seq, scan in itertools.islice(scans, BLOCK_SCANS):
                time.sleep(1 / RATE_HZ)
                scan, start = replace(scan, rt_s=seq / 20), time.perf_counter()
                wire.send_scan(seq, scan)
                if scan.level == 2:
                    wire.receive()
                    yield 1000 * (time.perf_counter() - start)

        list(block())
        for _, (name, watching) in itertools.product(range(ROUNDS), cases.items()):
            with watching(browser, service.http):
                time.sleep(0.5)  # for what opened or closed to settle
                times_ms[name] += block()
    base = np.percentile(times_ms["no page"], 99)
    print(f"{'round trip':32}{'median, ms':>11}{'p99, ms':>9}{'rise':>7}{'target':>8}")
    for name, times in times_ms.items():
        median, p99 = np.percentile(times, [50, 99])
        print(f"{name:32}{median:11.2f}{p99:9.2f}" + f"{p99 / base - 1:+7.0%}{'< 20%':>8}" * (name != "no page"))


def main():
    parts = {"long-run": long_run, "runs": many_runs, "trends": trends, "round-trip": round_trips}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    real = [] if only in ("runs", "trends") else [scan for path in spectra("human-hcd") for scan in read_scans(path)]
    with browsing.chromium() as browser:
        for name in [only] if only else parts:
            with tempfile.TemporaryDirectory() as folder:
                parts[name](Path(folder), browser, real)


if __name__ == "__main__":
    main()
