import threading

import pytest

from pepstream.engine.results import further_matches
from pepstream.service.cli.main import main
from pepstream.service.server import further, storage
from pepstream.service.store.reader import Store
from tests.engine.coisolation.synthetic import run, searcher, trios
from tests.service.batch.samples import search, tables, write_fasta
from tests.service.server.sample import watching
from tests.serving import PATIENCE_S, Wire, in_thread, wait_until

USERS_POLICY = """
from pepstream.engine import Policy

class Mine(Policy):
    def on_result(self, result):
        self.kept = [*getattr(self, "kept", []), result]
        assert all(each.match.second is None and each.scan.rt_s for each in self.kept)
"""


@pytest.fixture
def gate(monkeypatch):
    """No window is searched until it is set."""
    gate, search_window = threading.Event(), further.search_window
    monkeypatch.setattr(further, "search_window", lambda *given: gate.wait(PATIENCE_S) and search_window(*given))
    monkeypatch.setattr(further, "is_cheap", lambda *_: False)
    yield gate
    gate.set()


def whole_run(wire, scans, **keys):
    """All that the service sends, by type."""
    wire.ask("open", **keys)
    for seq, scan in enumerate(scans, 1):
        wire.send_scan(seq, scan)
    wire.send("close")
    heard = {}
    while "closed" not in heard:
        message = wire.receive()
        heard.setdefault(message["type"], []).append(message)
    return heard


def stored_peptides(data_dir):
    matches = [each.match for each in Store(data_dir).results("run") if each.match]
    return [{each.peptide for each in [match, *further_matches(match)] if each.evalue < 0.01} for match in matches]


def test_further_peptides_are_sent_published_excluded_and_counted(tmp_path):
    with in_thread(tmp_path, searcher()) as service, watching(service, b"coisolated") as events:
        with Wire(service.scans) as wire:
            heard = whole_run(wire, run(10), coisolated=True, push=True)
        assert next(events) == ("coisolated/run", heard["coisolated"][0])

    accepted = [{psm["peptide"] for psm in each["psms"] if psm["accepted"]} for each in heard["coisolated"]]
    assert accepted == [set(trio[1:]) for trio in trios()[:10]]
    assert [each["seq"] for each in heard["coisolated"]] == [each["seq"] for each in heard["result"]]
    assert not any("second" in each["psm"] for each in heard["result"])
    pushed = [decision for each in heard["decisions"] for decision in each["decisions"]]
    assert {each["peptide"] for each in pushed if each["action"] == "exclude"} == set().union(*accepted)
    numbers = [each.n for each in Store(service.data_dir).decisions("run")]
    assert numbers == list(range(1, len(pushed) + sum(len(each["decisions"]) for each in heard["result"]) + 1))
    assert (heard["closed"][0]["summary"]["psms"], heard["closed"][0]["summary"]["peptides"]) == (10, 30)


@pytest.mark.parametrize("chimeric", ["auto", "on"])
def test_a_client_that_does_not_ask_gets_what_it_always_got(tmp_path, chimeric):
    with in_thread(tmp_path, searcher(chimeric=chimeric)) as service, Wire(service.scans) as wire:
        heard = whole_run(wire, run(5), push=True)
        again = wire.search(2, run(5)[1])

    assert len(heard.pop("decisions", [])) <= 1  # at the close, with those that no result carried
    assert set(heard) == {"result", "closed"}
    for reply in (heard["result"][0], again):
        second = reply["psm"].get("second")
        assert second["peptide"] in trios()[0][1:] and "second" not in second if chimeric == "on" else second is None
    assert stored_peptides(service.data_dir) == [set(trio) for trio in trios()[:5]]


def test_a_users_policy_is_handed_first_matches_only(tmp_path, caplog):
    (tmp_path / "mine.py").write_text(USERS_POLICY)
    sections = {"feedback": {"mine": {"class": "mine.py:Mine"}}}
    with in_thread(tmp_path, searcher(), sections=sections) as service, Wire(service.scans) as wire:
        for seq in (1, 3, 5):
            wire.stream(run(3)[seq - 1 : seq + 1], seq)
            wire.wait_stored(seq + 1)

    assert "failed" not in caplog.text
    assert stored_peptides(service.data_dir) == [set(trio) for trio in trios()[:3]]


def test_replies_do_not_wait_for_further_matches_but_acknowledgements_do(tmp_path, gate):
    with in_thread(tmp_path, searcher()) as service, Wire(service.scans) as wire:
        wire.stream(run(5)[:1])
        wire.wait_stored(1)
        replies = wire.stream(run(5)[1:], 2)
        assert wire.search(4, run(5)[3])["psm"] == replies[1]["psm"]
        assert (wire.stored["run"], Store(service.data_dir).run("run").last_decision) == (1, 0)

        gate.set()
        wire.wait_stored(10)
        assert stored_peptides(service.data_dir) == [set(trio) for trio in trios()[:5]]


def test_scans_wait_in_the_backlog_while_too_many_are_held(tmp_path, gate, monkeypatch):
    monkeypatch.setattr(storage, "UNSTORED_BYTES", 1)
    with in_thread(tmp_path, searcher()) as service, Wire(service.scans) as wire:
        wire.stream(run(1)[:1])
        wire.wait_stored(1)
        wire.search(2, run(1)[1])
        for seq, scan in enumerate(run(5)[2:], 3):
            wire.send_scan(seq, scan)
        wait_until(lambda: service.metric("pepstream_queue_depth") >= 8)

        gate.set()
        assert [wire.receive()["seq"] for _ in range(4)] == [4, 6, 8, 10]
        assert wire.ask("close")["summary"]["peptides"] == 15


def test_a_run_stored_with_chimeric_off_goes_on_under_auto_and_stays_off(tmp_path):
    with in_thread(tmp_path, searcher(chimeric="off")) as service, Wire(service.scans) as wire:
        wire.stream(run(2))
    with in_thread(tmp_path, searcher()) as service, Wire(service.scans) as wire:
        assert wire.ask("open")["stored"] == 4
        wire.stream(run(4)[4:], 5)
        assert wire.ask("close")["summary"]["peptides"] == 4
    assert Store(service.data_dir).run("run").settings["chimeric"] is False


def test_live_and_a_search_of_the_stored_run_agree(tmp_path):
    fasta = write_fasta(tmp_path)
    with in_thread(tmp_path, fasta) as service, Wire(service.scans) as wire:
        whole_run(wire, run(60))
    stored = ["run", "--data-dir", str(service.data_dir)]
    assert main(["export", *stored, "--out", str(tmp_path / "live")]) == 0
    search(fasta, tmp_path / "again", "--run", *stored)

    live, again = tables(tmp_path / "live"), tables(tmp_path / "again")
    assert (live["peptides.tsv"], live["proteins.tsv"]) == (again["peptides.tsv"], again["proteins.tsv"])
    assert live["peptides.tsv"].count(b"\n") > 170
