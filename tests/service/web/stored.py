"""A small made-up store for the pages, and ways to serve it."""

import asyncio
import base64
import gzip
import json
import re
import subprocess
import sys
import threading
import time
from contextlib import asynccontextmanager, closing, contextmanager
from dataclasses import dataclass, field, replace

from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from pepstream.engine.confidence.final import Psm, finalize
from pepstream.engine.quality.figures import RunFigures
from pepstream.engine.results import Decision
from pepstream.service.store.quality import QualityStore, RunQuality
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer
from pepstream.service.web.app import make_app
from pepstream.service.web.live import LiveRun
from tests.service.store import synthetic

FINDING = synthetic.FINDING


def write_store(data_dir, names=("closed", "open", "short")):
    """Two runs of the same 60 scans, "closed" and "open", and "short", which has the first four."""
    writer = Writer(data_dir)
    for name in names:
        scans = 4 if name == "short" else 60
        synthetic.open_run(writer, name, instrument="Orbitrap")
        results = [synthetic.result(seq) for seq in range(1, scans + 1)]
        for result in results:
            writer.add_result(name, result)
        rows = [("exclude", 400, 10), ("exclude", 500, 99), ("exclude", 600, 99), ("include", 700, 99)]
        rows += [("release", 500, 99), ("exclude", 600, 120)]
        decisions = [Decision(action, mz, 2, 10, 0, end_s, "why", n=n) for n, (action, mz, end_s) in enumerate(rows, 1)]
        writer.add_decisions(name, decisions)
        if name == "closed":
            writer.add_finding(name, FINDING.seq, FINDING.to_dict())
            _close(writer, name, results, {})
    writer.flush().result(60)
    writer.close()
    return data_dir


def write_run(data_dir, name, scans=60, *, first=1, closed=True, timed=True, counts=None, metadata=None):
    """A run of the Orbitrap, or with `first` the rest of one."""
    results = [synthetic.result(seq) for seq in range(1, scans + 1)]
    with closing(Writer(data_dir)) as writer:
        synthetic.open_run(writer, name, instrument="Orbitrap", metadata=metadata)
        for result in results[first - 1 :]:
            writer.add_result(name, result if timed else replace(result, scan=replace(result.scan, rt_s=None)))
        if closed:
            _close(writer, name, results, counts or {})
        writer.flush().result(60)


def _close(writer, name, results, counts):
    psms = [Psm(name, each.seq, each.match, each.scan.rt_s) for each in results if each.match]
    report = finalize(psms, synthetic.PROTEOME, synthetic.SETTINGS)
    synthetic.close(writer, name, [psm.seq for psm in psms], report, {"peptides": 8, "proteins": 3, **counts})


def judge(data_dir, name, verdict, *reasons, instrument="Orbitrap", **more):
    """Store a verdict on a closed run, or if there is none of that name, on a file that could not be read."""
    info = Store(data_dir).find(name)
    about = {"run_id": info.id, "closed_at": info.closed_at} if info else {"failed_file": f"D:/data/{name}.mzML"}
    values = {"method": None, "sample_type": "sample", "acquired_at": time.time(), **about, **more}
    return QualityStore(data_dir).put(RunQuality(name, instrument, verdict=verdict, reasons=list(reasons), **values))


def live_run(name, instrument, level="good", text="Running well: 8 peptides.", scans=60, **more):
    figures = RunFigures()
    for seq in range(1, scans + 1):
        figures.add(synthetic.result(seq))
    return LiveRun(name, instrument, figures, 0.1, 0, status={"level": level, "text": text}, **more)


@dataclass
class FakeLive:
    runs: list = field(default_factory=list)
    stalls: list = field(default_factory=list)
    asked: int = 0
    closed: int = 0
    alerts: list = field(default_factory=list)

    def live_runs(self):
        self.asked += 1
        return self.runs

    def closed_runs(self):
        return self.closed

    def service_alerts(self):
        return self.alerts

    def browser_stalled(self, message):
        self.stalls.append(message)


@asynccontextmanager
async def _client(*arguments, **options):
    async with TestClient(TestServer(make_app(*arguments, **options))) as client:
        yield client


def with_client(conversation, *arguments, **options):
    """Run `conversation(client)` against the app that the other arguments make."""

    async def talk():
        async with _client(*arguments, **options) as client, asyncio.timeout(120):
            return await conversation(client)

    return asyncio.run(talk())


@contextmanager
def pages_of(data_dir, live, port=0):
    """The pages, served from a thread. Gives their address."""
    loop, runner = asyncio.new_event_loop(), web.AppRunner(make_app(data_dir, live))
    threading.Thread(target=loop.run_forever, daemon=True).start()  # Playwright has this thread's loop
    asyncio.run_coroutine_threadsafe(runner.setup(), loop).result()
    asyncio.run_coroutine_threadsafe(web.TCPSite(runner, "127.0.0.1", port).start(), loop).result()
    try:
        yield f"http://127.0.0.1:{runner.addresses[0][1]}"
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)


@contextmanager
def reviewing(data_dir, *arguments):
    """`pepstream review`, in a process that cannot import numba. Gives the address that it prints."""
    code = "import sys; sys.modules['numba'] = None; from pepstream.service.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", code, "review", "--no-browser", "--data-dir", data_dir, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.kill()


def report_tables(page):
    """What a report holds but for its spectra, unpacked."""
    return json.loads(gzip.decompress(base64.b64decode(page.partition('id="report">')[2].partition(" ")[0])))
