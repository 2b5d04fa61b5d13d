import json
import math
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from pepstream.adapters import Client
from pepstream.adapters.virtual.faults import Fault
from pepstream.adapters.virtual.instrument import Instrument
from pepstream.adapters.virtual.links import acquire
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine.quality.alerts import Alert
from pepstream.service.monitoring import webhook
from tests.adapters.synthetic import proteome, scans, searcher
from tests.serving import in_thread, wait_until


@contextmanager
def receiver(*statuses):
    """A local web server that answers with these statuses and then with 200, once its `gate` is open."""
    answers = iter(statuses)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.posts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            server.gate.wait()
            self.send_response(next(answers, 200))
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.posts, server.gate = f"http://127.0.0.1:{server.server_port}/secret", [], threading.Event()
        server.gate.set()
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.gate.set()
            server.shutdown()


@pytest.fixture(autouse=True)
def quick_and_direct(monkeypatch):
    monkeypatch.setattr(webhook, "PAUSES_S", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def test_alerts_are_posted_in_order_and_a_passing_failure_is_tried_again():
    with receiver(503) as server:
        hook = webhook.Webhook(server.url)
        hook.post(Alert("spray_lost", True, "Check it.", 61.0), "<!channel>", "QE")
        hook.post(Alert("spray_lost", False, "Back.", 90.0))
        wait_until(lambda: len(server.posts) == 3)
        hook.close()

    assert [post["active"] for post in server.posts] == [True, True, False]
    assert server.posts[0] == {
        **{"kind": "spray_lost", "active": True, "message": "Check it.", "rt_s": 61.0, "run": "<!channel>"},
        **{"instrument": "QE", "text": "QE, &lt;!channel&gt;: spray lost. Check it."},
    }


@pytest.mark.parametrize("status", [302, 404])
def test_a_lasting_failure_is_logged_without_the_address(status, caplog):
    with receiver(status) as server:
        hook = webhook.Webhook(server.url)
        hook.post(Alert("dia", True, ""))
        wait_until(lambda: f"HTTP {status}" in caplog.text)
        hook.close()

    assert (len(server.posts), "secret" in caplog.text) == (1, False)


def test_the_service_posts_a_silence_and_its_end_and_a_stuck_receiver_holds_up_no_scan(tmp_path):
    with (
        receiver() as server,
        in_thread(tmp_path, searcher(), sections={"alerts": {"webhook": server.url, "silence-s": 2}}) as service,
        Client("run", service.scans, instrument="QE", spool=False) as client,
    ):
        server.gate.clear()
        remaining = iter(scans())
        for _ in range(30):
            client.send(next(remaining))
        wait_until(lambda: server.posts)
        assert service.metric("pepstream_alert_active", instrument="QE", kind="acquisition_stopped") == 1
        client.send(next(remaining))
        wait_until(lambda: client.stored == 31)
        server.gate.set()
        wait_until(lambda: client.send(scans()[0]) and len(server.posts) > 1)

    assert [(post["kind"], post["active"], post["run"]) for post in server.posts[:2]] == [
        ("acquisition_stopped", True, "run"),
        ("acquisition_stopped", False, "run"),
    ]


class SlowSearcher:
    def __init__(self):
        self.pause_s = 0.1

    def __getattr__(self, name):
        return getattr(searcher(), name)

    def is_cheap(self, scan):
        return False

    def search(self, scan):
        time.sleep(self.pause_s)
        return searcher().search(scan)


def test_a_flood_that_the_service_cannot_keep_up_with_is_posted_and_so_is_its_end(tmp_path):
    slow = SlowSearcher()
    with (
        receiver() as server,
        in_thread(tmp_path, slow, sections={"alerts": {"webhook": server.url}}, workers=1) as service,
        Client("run", service.scans, spool=False) as client,
    ):
        instrument = Instrument(Sample(proteome(), 0.5), faults=[Fault("flood")])
        acquire(instrument, client, math.inf)
        wait_until(lambda: server.posts)
        slow.pause_s = 0
        wait_until(lambda: len(server.posts) > 1)

    assert [(post["kind"], post["active"]) for post in server.posts] == [
        ("service_lagging", True),
        ("service_lagging", False),
    ]
