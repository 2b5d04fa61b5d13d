"""A small made-up store for the pages, and ways to serve it."""

import asyncio
import re
import subprocess
import sys
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass, field

from aiohttp.test_utils import TestClient, TestServer

from pepstream.engine.confidence.final import Psm, finalize
from pepstream.engine.results import Decision
from pepstream.engine.second_look.finding import Finding
from pepstream.service.store.writer import Writer
from pepstream.service.web.app import make_app
from tests.service.store import synthetic

FINDING = Finding("substitution", "VVEEAENGR", "VVEEVENGR", "A5V", 28.0313, ("=cmd|two",), 31.0, 2, 515.77, seq=5)


def write_store(data_dir):
    """Two runs of the same 60 scans, "closed" and "open", and "short", which has the first four."""
    writer = Writer(data_dir)
    for name, scans in {"closed": 60, "open": 60, "short": 4}.items():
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
            psms = [Psm(name, each.seq, each.match, each.scan.rt_s) for each in results if each.match]
            report = finalize(psms, synthetic.PROTEOME, synthetic.SETTINGS)
            synthetic.close(writer, name, [psm.seq for psm in psms], report, {"peptides": 8, "proteins": 3})
    writer.flush().result(60)
    writer.close()
    return data_dir


@dataclass
class FakeLive:
    runs: list = field(default_factory=list)
    stalls: list = field(default_factory=list)
    asked: int = 0

    def live_runs(self):
        self.asked += 1
        return self.runs

    def closed_runs(self):
        return 0

    def service_alerts(self):
        return []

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
def reviewing(data_dir, *arguments):
    """`pepstream review`, in a process that cannot import numba. Gives the address that it prints."""
    code = "import sys; sys.modules['numba'] = None; from pepstream.service.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", code, "review", "--no-browser", "--data-dir", data_dir, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.kill()
