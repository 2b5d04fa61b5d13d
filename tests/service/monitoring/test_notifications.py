import socketserver
import threading
from contextlib import contextmanager
from datetime import datetime
from email import message_from_bytes

import pytest

from pepstream.adapters.verdicts import ask
from pepstream.engine.errors import InputError
from pepstream.engine.quality.alerts import Alert
from pepstream.service.monitoring import notifications
from pepstream.service.monitoring.notifications import NotificationOptions, Notifier
from pepstream.service.store.quality import QualityStore, RunQuality
from tests.service.monitoring.test_webhook import receiver
from tests.service.server import sample
from tests.serving import in_thread, wait_until
from tests.support import package


@pytest.fixture(autouse=True)
def quick_and_direct(monkeypatch):
    package("apprise")
    monkeypatch.setattr(notifications, "PAUSES_S", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def as_json(server):
    return server.url.replace("http://", "json://")


@contextmanager
def mail_server():
    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 mock\r\n")
            for line in self.rfile:
                if line.upper().startswith(b"DATA"):
                    self.wfile.write(b"354 go on\r\n")
                    server.mails.append(message_from_bytes(b"".join(iter(self.rfile.readline, b".\r\n"))))
                self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.mails = []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def test_a_stuck_receiver_holds_up_no_other_and_a_refused_message_is_sent_again():
    with receiver() as stuck, receiver(503) as flaky, mail_server() as mail:
        stuck.gate.clear()
        mailto = f"mailto://127.0.0.1:{mail.server_address[1]}?from=ms@lab.example&to=staff@lab.example"
        notifier = Notifier(NotificationOptions((as_json(stuck), as_json(flaky), mailto)))
        notifier.alert(Alert("spray_lost", True, "Check the emitter."), "a", "QE")
        for verdict in ("pass", "fail"):
            notifier.verdict(RunQuality("a", "QE", None, "qc", 0, verdict, ["Too few peptides."]))
        wait_until(lambda: len(flaky.posts) == 3 and len(mail.mails) == 2, 30)
        stuck.gate.set()
        notifier.close()

    assert [post["title"] for post in flaky.posts] == ["QE, a: spray lost", "QE, a: spray lost", "QE, a: fail"]
    assert (flaky.posts[2]["message"], flaky.posts[2]["type"]) == ("Too few peptides.", "failure")
    assert [each["To"] for each in mail.mails] == ["staff@lab.example"] * 2


def test_a_failed_file_is_told_once_and_is_in_the_one_summary_that_is_due(tmp_path):
    with receiver() as people, receiver() as hook:
        sections = {"notifications": {"to": as_json(people)}, "alerts": {"webhook": hook.url}}
        with in_thread(tmp_path, sample.searcher(), sections=sections) as service:
            for _ in range(2):
                ask(service.scans, None, "failed", run="a", instrument="QE", failure="It is cut off.")
        QualityStore(service.data_dir).set_moment("summary sent", 1e9)
        with in_thread(tmp_path, sample.searcher(), sections=sections) as service:
            wait_until(lambda: len(people.posts) > 1)
        assert QualityStore(service.data_dir).moment("summary sent", 0) > NotificationOptions(("x",)).last_summary_time(
            datetime.now().timestamp() - 60
        )

    failure, summary = people.posts
    assert (failure["title"], summary["title"].endswith(": 1 run, 1 fail")) == ("QE, a: fail", True)
    assert "- a: fail. It is cut off." in summary["message"]
    assert [(post["kind"], post["run"], post["message"]) for post in hook.posts] == [
        ("run_failed", "a", "It is cut off.")
    ]


def test_the_summary_is_due_at_its_time_of_day():
    options = NotificationOptions(("x",), summary="7:30")

    due = [options.last_summary_time(datetime(2025, 3, 2, 7, minute).timestamp()) for minute in (29, 30)]

    assert list(map(datetime.fromtimestamp, due)) == [datetime(2025, 3, 1, 7, 30), datetime(2025, 3, 2, 7, 30)]


@pytest.mark.parametrize(
    ("table", "cause"),
    [({"to": "nonesuch://secret"}, "address 1"), ({"verdicts": "bad"}, "choose from"), ({"summary": "7 am"}, "07:00")],
)
def test_a_wrong_table_is_refused_without_showing_an_address(table, cause, caplog):
    with pytest.raises(InputError, match=cause) as refusal:
        Notifier(NotificationOptions.parse(table))

    assert "secret" not in f"{refusal.value} {caplog.text}"
