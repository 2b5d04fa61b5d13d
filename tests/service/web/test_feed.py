import asyncio
import math
import socket

import pytest

from pepstream.engine.quality.figures import RunFigures
from pepstream.service.web import feed, stalls
from pepstream.service.web.live import LiveRun
from pepstream.service.workers import WorkerPool
from tests.service.store.synthetic import result
from tests.service.web.stored import FakeLive, with_client

UPGRADE = "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
UPGRADE += "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"


@pytest.fixture(autouse=True)
def quick_ticks(monkeypatch):
    monkeypatch.setattr(feed, "TICK_S", 0.02)


def live_with_scans(scans):
    run = LiveRun("run", "Orbitrap", RunFigures(), 0.1, 0)
    for seq in range(1, scans + 1):
        run.figures.add(result(seq))
    return FakeLive([run])


async def next_run(viewer, wanted=lambda run: True):
    while not wanted(run := (await viewer.receive_json())["runs"][0]):
        pass
    return run


def test_a_viewer_gets_the_whole_run_and_then_only_what_changes(tmp_path):
    live = live_with_scans(400)

    async def watch(client):
        viewer = await client.ws_connect("/api/live")
        first = await next_run(viewer)
        await next_run(viewer, lambda run: run["figures"] is None)
        live.runs[0].figures.add(result(401))
        return first, await next_run(viewer, lambda run: run["figures"])

    first, update = with_client(watch, tmp_path, live)

    assert first["whole"] and len(first["figures"]["timeline"]["rows"]) == 101
    assert not update["whole"] and len(update["figures"]["timeline"]["rows"]) == 1
    assert update["figures"]["totals"]["ms1"] == 41


def test_a_run_that_is_opened_again_is_sent_whole(tmp_path):
    live = live_with_scans(20)

    async def watch(client):
        viewer = await client.ws_connect("/api/live")
        await next_run(viewer, lambda run: run["figures"] is None)
        live.runs = live_with_scans(20).runs
        return await next_run(viewer, lambda run: run["figures"])

    assert with_client(watch, tmp_path, live)["whole"]


def test_an_update_is_computed_once_for_all_viewers_and_not_at_all_for_none(tmp_path):
    class Counting(FakeLive):
        def closed_runs(self):
            return self.asked

    live = Counting()

    async def watch(client):
        await asyncio.sleep(5 * feed.TICK_S)
        assert live.asked == 0
        viewers = [await client.ws_connect("/api/live") for _ in range(5)]
        return [{(await viewer.receive_json())["closed"] for _ in range(20)} for viewer in viewers]

    assert len(set.intersection(*with_client(watch, tmp_path, live))) >= 5


def test_a_number_that_json_lacks_is_sent_as_null(tmp_path):
    live = live_with_scans(1)
    live.runs[0].findings = [{"score": math.inf}]

    async def watch(client):
        return await next_run(await client.ws_connect("/api/live"))

    assert with_client(watch, tmp_path, live)["findings"] == [{"score": None}]


@pytest.mark.parametrize(("path", "headers"), [("/api/live", UPGRADE), ("/api/matches.tsv", "")], ids=["feed", "file"])
def test_a_browser_that_stops_reading_is_dropped_and_the_others_go_on(tmp_path, monkeypatch, path, headers):
    async def long_answer(*_):
        return bytes(30_000_000)

    monkeypatch.setattr(stalls, "STALLED_S", 0.3)
    monkeypatch.setattr(WorkerPool, "run", long_answer)
    live = live_with_scans(1)
    live.runs[0].findings = [{"change": "x" * 500_000}]

    async def stall(client):
        with socket.create_connection((client.host, client.port)) as deaf:
            deaf.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n{headers}\r\n".encode())
            while not live.stalls:
                await asyncio.sleep(0.02)
            return await next_run(await client.ws_connect("/api/live"))

    assert with_client(stall, tmp_path, live)["name"] == "run"
    assert live.stalls[0] == "The browser at 127.0.0.1 stopped reading and was dropped."
