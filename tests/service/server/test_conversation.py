"""Wire protocol 1, as a client sees it."""

import json
import subprocess
import sys
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import msgpack
import numpy as np
import pytest

from pepstream.adapters.client import Client
from pepstream.adapters.protocol import MAX_MESSAGE_BYTES, pack_scan
from pepstream.engine.database.proteome import Protein, Proteome
from pepstream.engine.scan import Precursor
from pepstream.engine.search.searcher import Searcher
from pepstream.service.store.reader import Store
from tests import support
from tests.service.server.sample import Costly, ms2, proteome, scans, searcher, sure_scans, watching
from tests.serving import PATIENCE_S, Wire, in_thread, wait_until


def test_the_probe_that_knows_only_the_design_has_no_complaint(tmp_path):
    probe, spectra = support.shared("tools/probe.py"), support.spectra("human-hcd")[0]
    with in_thread(tmp_path, support.fasta("crap")) as service:
        done = subprocess.run([sys.executable, probe, service.scans, spectra], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["scans"] > 100


@pytest.mark.parametrize("make_searcher", [searcher, Costly])
def test_each_ms2_scan_gets_the_searchs_own_answer_in_the_order_sent(tmp_path, make_searcher):
    sent = scans()[:300]
    with in_thread(tmp_path, make_searcher(), workers=3) as service, Wire(service.scans) as wire:
        results = wire.stream(sent)
        summary = wire.ask("close")["summary"]

    assert [result["seq"] for result in results] == [seq for seq, scan in enumerate(sent, 1) if scan.level == 2]
    for result in results:
        match = searcher().search(sent[result["seq"] - 1]) if result["status"] != "skipped" else None
        assert result.get("psm", {}).get("xcorr") == (match and match.xcorr)
    assert wire.stored["run"] == summary["scans"] == 300
    assert summary["identified"] == sum(result["status"] == "identified" for result in results) > 50


def test_an_identified_peptide_is_excluded_and_its_decisions_can_be_fetched_again(wire):
    results = wire.stream(sure_scans()[:5])
    decisions = [decision for result in results for decision in result["decisions"]]

    assert {decision["peptide"] for decision in decisions} == {result["psm"]["peptide"] for result in results}
    assert [decision["n"] for decision in decisions] == list(range(1, len(decisions) + 1))
    assert wire.ask("decisions", after=2)["decisions"] == decisions[2:]
    wire.ask("close")
    assert wire.ask("decisions", after=0)["decisions"] == decisions


def test_a_client_that_reconnects_can_ask_for_only_the_decisions_that_still_stand(service, wire):
    sent = [replace(scan, rt_s=10.0 * place) for place, scan in enumerate(sure_scans()[:10])]
    wire.stream(sent)
    wire.wait_stored(10)
    everything = wire.ask("decisions", after=0)

    answer = wire.ask("decisions", after=0, standing=True)

    assert answer["decisions"] == [each for each in everything["decisions"] if each["rt_end"] >= 90]
    assert 0 < len(answer["decisions"]) < answer["through"] == len(everything["decisions"])
    assert "through" not in everything


def test_a_peptide_of_very_many_proteins_names_some_in_its_reply_and_all_in_the_store(tmp_path):
    peptide = searcher().search(sure_scans()[0]).peptide
    family = Proteome(Protein(f"P{number}", "", f"GGK{peptide}GG") for number in range(300))
    with in_thread(tmp_path, Searcher(family, searcher().settings)) as service, Wire(service.scans) as wire:
        psm = wire.search(1, sure_scans()[0])["psm"]
    assert (len(psm["proteins"]), psm["protein_count"]) == (100, 300)
    assert len(Store(service.data_dir).result("run", 1).match.proteins) == 300


@pytest.mark.parametrize("moment", ["at once", "when stored", "when closed"])
def test_a_scan_sent_twice_is_answered_twice_and_counted_once(service, wire, moment):
    scan = sure_scans()[0]
    first = wire.search(1, scan)
    if moment == "when stored":
        wire.wait_stored(1)
    if moment == "when closed":
        wire.ask("close")

    assert wire.search(1, scan)["psm"] == first["psm"]
    assert service.metric("pepstream_open_runs") == (moment != "when closed")
    assert wire.ask("close")["summary"]["ms2"] == service.metric("pepstream_scans_total") == 1
    assert service.metric("pepstream_duplicate_scans_total") == 1


@pytest.mark.parametrize("part", ["mz", "intensity", "precursor", "rt_s", "number"])
def test_another_scan_under_a_used_seq_is_refused_rather_than_lost(wire, part):
    scan = ms2()[0]
    other = {"mz": scan.mz + 1, "intensity": 2 * scan.intensity, "precursor": Precursor(700.0), "rt_s": 1, "number": 0}
    wire.search(1, scan)
    error = wire.search(1, replace(scan, **{part: other[part]}))
    assert (error["code"], error["seq"]) == ("conflict", 1)


def test_stored_stops_at_a_gap_until_it_is_filled(wire):
    for seq in (1, 2, 4):
        wire.search(seq, ms2()[seq])
    assert wire.ask("open")["stored"] == wire.stored["run"] == 2

    wire.search(3, ms2()[3])
    wire.wait_stored(4)


def test_a_gap_that_the_client_left_is_forgiven_at_close(wire):
    wire.ask("open")
    wire.search(2**40, ms2()[0])
    assert wire.ask("close")["summary"]["scans"] == 1
    assert wire.ask("open")["stored"] == 2**40


def test_a_client_that_lost_scans_in_a_reconnect_is_not_told_that_all_is_on_disk(service, wire):
    wire.search(1, ms2()[1])
    with Wire(service.scans) as reconnected:
        reconnected.search(3, ms2()[3])
        assert reconnected.ask("close")["code"] == "incomplete"
        assert reconnected.ask("open")["stored"] == 1
        reconnected.stream(ms2()[2:4], first_seq=2)
        assert reconnected.ask("close")["summary"]["scans"] == 3


def test_a_closed_run_is_opened_again_by_a_new_scan_only(service, wire):
    wire.stream(ms2()[:20])
    closed = wire.ask("close")
    opened = wire.ask("open")
    assert (opened["stored"], opened["closed"]) == (20, True)
    assert wire.ask("close") == closed

    wire.stream(ms2()[20:30], first_seq=21)
    wire.wait_stored(30)
    assert not Store(service.data_dir).run("run").closed
    assert wire.ask("close")["summary"]["ms2"] == service.metric("pepstream_scans_total") == 30


def test_runs_on_one_connection_are_kept_apart_and_answered_in_order(wire):
    sent = [(name, seq) for seq in range(1, 21) for name in "ab"]
    for name, seq in sent:
        wire.socket.send(pack_scan(name, seq, ms2()[seq]))
    assert [(reply["run"], reply["seq"]) for reply in (wire.receive() for _ in sent)] == sent
    assert wire.ask("close", run="a")["summary"]["scans"] == 20


def scan_message(**keys):
    return msgpack.packb(msgpack.unpackb(pack_scan("run", 1, ms2()[0])) | keys)


BAD = {
    "not msgpack": (lambda: b"\xc1", "msgpack"),
    "empty": (lambda: b"", "msgpack"),
    "unknown type": (lambda: scan_message(type="hello"), "hello"),
    "unknown version": (lambda: scan_message(v=2), "version"),
    "unequal arrays": (lambda: scan_message(mz=[1.0, 2.0], intensity=[1.0]), "unequal"),
    "NaN": (lambda: scan_message(mz=[np.nan], intensity=[1.0]), "NaN"),
    "absurd precursor": (lambda: scan_message(precursor={"mz": 1e12}), "precursor mz"),
    "absurd charge": (lambda: scan_message(precursor={"mz": 500, "charge": 1000}), "charge"),
    "line break in the name": (lambda: scan_message(run="a\nb"), "control characters"),
    "deep nesting": (lambda: b"\x91" * 100_000 + b"\x01", "nested"),
    "too large": (lambda: bytes(MAX_MESSAGE_BYTES + 1), "limit"),
    "close of an unknown run": (lambda: scan_message(type="close", run="other"), "no run 'other'"),
    "unknown profile": (lambda: scan_message(type="open", profile="hla"), "choose from default"),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_message_gets_its_cause_and_the_next_scan_is_served(service, wire, case):
    make, cause = BAD[case]
    wire.socket.send(make())
    wire.send_scan(2, ms2()[1])

    error, result = wire.receive(), wire.receive()

    assert error["type"] == "error" and cause in error["message"]
    assert (result["type"], result["seq"]) == ("result", 2)
    assert service.metric("pepstream_errors_total", code=error["code"]) == 1


def test_a_message_of_several_frames_is_refused(wire):
    wire.socket.send_multipart([b"", scan_message()])
    assert "one frame" in wire.receive()["message"]
    assert wire.ask("ping")["type"] == "pong"


def test_a_refused_scan_does_not_hold_back_stored_and_may_be_sent_again_mended(wire):
    wire.socket.send(scan_message(mz=[1.0]))
    assert wire.receive()["seq"] == 1
    wire.search(2, ms2()[1])
    wire.wait_stored(2)

    assert wire.search(1, ms2()[0])["type"] == "result"
    assert wire.ask("close")["summary"]["scans"] == 2


def test_scans_that_cannot_be_searched_are_skipped_with_a_reason(service, wire):
    odd = [replace(ms2()[0], precursor=None), replace(sure_scans()[0], precursor=Precursor(90_000.0, 2))]
    assert [result["reason"] for result in wire.stream(odd)] == ["no precursor", "mass out of range"]
    assert service.metric("pepstream_skipped_scans_total", reason="no precursor") == 1


def test_a_fault_in_the_search_costs_only_its_own_scan(tmp_path):
    class Faulty(Costly):
        def search(self, scan):
            return 1 / 0 if scan.number == ms2()[1].number else super().search(scan)

    with in_thread(tmp_path, Faulty()) as service, Wire(service.scans) as wire:
        replies = wire.stream(ms2()[:3])
        assert [reply["status"] == "skipped" for reply in replies] == [False, True, False]
        assert "a fault in the service" in replies[1]["reason"]
        wire.wait_stored(3)
        assert np.array_equal(Store(service.data_dir).result("run", 2).scan.mz, ms2()[1].mz)


def test_watchers_hear_of_the_run_its_results_and_its_decisions(service, wire):
    with watching(service) as events:
        result = wire.search(1, sure_scans()[0])
        wire.ask("close")
        heard = [next(events) for _ in range(4 + len(result["decisions"]))]

    assert [event["state"] for topic, event in heard if topic == "run/run"] == ["opened", "note", "closed"]
    assert [event for topic, event in heard if topic == "result/run"] == [result]
    assert [event["mz"] for topic, event in heard if topic == "decision/run"] == [d["mz"] for d in result["decisions"]]


def test_the_bins_and_ions_are_named_once_for_each_kind_of_scan(wire, caplog):
    caplog.set_level("INFO", "pepstream")
    wire.stream([*sure_scans()[:3], *(replace(scan, analyzer="ion_trap") for scan in sure_scans()[:3])])
    wire.ask("close")

    high, low = (message for message in caplog.messages if "searching with" in message)
    assert "0.02" in high and "1.0005" in low


@pytest.mark.parametrize("push", [True, False])
def test_a_burst_is_pushed_to_a_client_that_asks_for_it_and_else_goes_with_results(tmp_path, push):
    sections = {"feedback": {"close-out": True}}
    with in_thread(tmp_path, searcher(), sections=sections) as service, Wire(service.scans) as wire:
        wire.ask("open", push=push)
        replies = []
        for seq, scan in enumerate(ms2()[:700], 1):
            replies.append(wire.search(seq, scan))
            while replies[-1]["type"] != "result":
                replies.append(wire.receive())

    decisions = [decision for reply in replies for decision in reply["decisions"]]
    assert any(decision["reason"].startswith("close-out") for decision in decisions)
    assert any(reply["type"] == "decisions" for reply in replies) == push
    assert [decision["n"] for decision in decisions] == list(range(1, len(decisions) + 1))


def test_a_run_is_carried_over_from_an_earlier_run_of_its_sample(tmp_path):
    with in_thread(tmp_path, searcher(), sections={"feedback": {"carry-over": True}}) as service:
        reasons = {}
        for name, sample in (("first", "a"), ("other", "b"), ("second", "a")):
            with Wire(service.scans, name) as wire:
                wire.ask("open", metadata={"sample": sample})
                wire.stream(ms2()[:300])
                wire.ask("close")
                reasons[name] = {
                    each["reason"].partition(":")[0] for each in wire.ask("decisions", after=0)["decisions"]
                }
    assert [name for name in reasons if "carry-over" in reasons[name]] == ["second"]


@pytest.fixture
def webhook():
    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            server.posts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.posts = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_a_silent_instrument_raises_an_alert_that_is_published_counted_posted_and_stored(tmp_path, webhook):
    sections = {"alerts": {"silence-s": 1, "webhook": f"http://127.0.0.1:{webhook.server_port}/"}}
    with in_thread(tmp_path, searcher(), sections=sections) as service, watching(service, b"alert/") as events:
        with Wire(service.scans) as wire:
            wire.ask("open", instrument="qe", metadata={"gradient": [10, 600]})
            wire.stream(scans()[:400])
            topic, alert = next(events)
        assert (topic, alert["kind"], alert["active"]) == ("alert/run", "acquisition_stopped", True)
        assert wait_until(lambda: service.metric("pepstream_alert_active", instrument="qe", kind="acquisition_stopped"))
        assert wait_until(lambda: Store(service.data_dir).alerts("run"))[0]["kind"] == "acquisition_stopped"
        assert wait_until(lambda: webhook.posts)[0]["instrument"] == "qe"


def test_what_the_second_look_finds_is_published_shown_and_stored(tmp_path):
    scan = sure_scans()[0]
    peptide = searcher().search(scan).peptide
    variant = peptide[:3] + ("W" if peptide[3] != "W" else "A") + peptide[4:]
    proteins = (replace(each, sequence=each.sequence.replace(peptide, variant)) for each in proteome().values())
    changed, sections = Searcher(Proteome(proteins), searcher().settings), {"second-look": {"enabled": True}}
    with in_thread(tmp_path, changed, sections=sections) as service, watching(service, b"finding/") as events:
        with Wire(service.scans) as wire:
            assert wire.search(1, scan)["status"] == "unidentified"
        _, finding = next(events)
        assert (finding["seq"], finding["peptide"]) == (1, variant)
        assert service.service.live_runs()[0].findings[0]["peptide"] == variant
    assert Store(service.data_dir).findings("run")[0]["peptide"] == variant


def test_two_clients_that_begin_a_run_of_one_name_get_a_run_each(service):
    first, second = (Client("blank", service.scans, spool=False) for _ in range(2))
    for client in (first, second):
        client.wait_open(PATIENCE_S)
    for client, sent in ((first, ms2()[:5]), (second, ms2()[5:12])):
        for scan in sent:
            client.send(scan)

    assert [client.close(PATIENCE_S)["scans"] for client in (first, second)] == [5, 7]
    assert {first.run, second.run} == {"blank", "blank-2"}


def test_other_scans_under_a_closed_runs_name_do_not_join_it(service, wire):
    wire.stream(ms2()[:2])
    wire.ask("close")

    with Wire(service.scans) as other:
        assert [reply.get("code") for reply in other.stream(ms2()[2:6])] == ["conflict"] * 4

    run = Store(service.data_dir).run("run")
    assert (run.closed, run.scans) == (True, 2)


def test_a_run_closed_for_silence_acknowledges_no_gap(tmp_path):
    with in_thread(tmp_path, searcher(), idle_minutes=0.01) as service, Wire(service.scans) as wire:
        for seq in (1, 2, 5):
            wire.search(seq, ms2()[seq])
        wait_until(lambda: (run := Store(service.data_dir).find("run")) and run.closed)

        assert wire.ask("open")["stored"] == 2


def test_a_malformed_scan_for_a_closed_run_leaves_no_gap(wire):
    wire.stream(ms2()[:2])
    wire.ask("close")

    assert wire.ask("scan", seq=3, level=2)["code"] == "invalid"
    wire.search(4, ms2()[3])

    wire.wait_stored(4)


def test_scans_refused_for_want_of_room_must_be_resent_before_a_close(tmp_path):
    with in_thread(tmp_path, searcher(), max_runs=1) as service, Wire(service.scans) as wire:
        wire.stream(ms2()[:2])
        wire.ask("close")
        wire.ask("open", run="other")
        assert wire.search(3, ms2()[2])["code"] == "too_many_runs"
        assert wire.ask("close")["code"] == "incomplete"

        wire.ask("close", run="other")
        wire.search(3, ms2()[2])
        assert wire.ask("close")["summary"]["scans"] == 3


def test_a_title_in_latin_1_and_a_numbered_sample_are_taken(wire):
    assert wire.ask("open", metadata={"sample": 12})["type"] == "opened"
    wire.socket.send(pack_scan("run", 1, replace(ms2()[0], id="5 ?g")).replace(b"5 ?g", b"5 \xb5g"))

    assert wire.receive()["type"] == "result"
