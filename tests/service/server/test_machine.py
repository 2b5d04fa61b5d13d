"""The protocol as a state machine: any order of messages, reconnects and restarts, against a model of the contract."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from pepstream.service.store.reader import Store
from tests.service.server.sample import scans, searcher, sure_scans
from tests.serving import Wire, in_thread

NAMES = st.sampled_from(["a", "../b'; DROP TABLE runs; --"])
SEQS = st.integers(1, 8)


class RunModel:
    def __init__(self):
        self.sent, self.refused, self.decisions, self.answers = set(), set(), [], {}
        self.forgiven, self.closed = 0, False

    @property
    def mark(self):
        mark = self.forgiven
        while mark + 1 in self.sent | self.refused:
            mark += 1
        return mark


class Conversation(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder, self.running, self.runs = tempfile.TemporaryDirectory(), ExitStack(), {}
        self.restart()

    def teardown(self):
        self.running.close()
        self.folder.cleanup()

    @rule()
    def restart(self):
        self.running.close()
        self.service = self.running.enter_context(in_thread(Path(self.folder.name), searcher(), http=None))
        self.reconnect()
        for run in self.runs.values():  # a refusal beyond a gap was never acknowledged, so it need not be remembered
            run.forgiven, run.refused = run.mark, set()

    @rule()
    def reconnect(self):
        self.wire = self.running.enter_context(Wire(self.service.scans))

    @rule(name=NAMES, seqs=st.lists(SEQS, min_size=1, max_size=5))
    def send_scans(self, name, seqs):
        run, self.wire.run = self.runs.setdefault(name, RunModel()), name
        for seq in seqs:
            self.wire.send_scan(seq, scans()[0] if seq == 3 else sure_scans()[seq])
        self.wire.send("ping")
        for seq in seqs:
            if seq != 3 or scans()[0].level == 2:
                result = self.wire.receive()
                assert (result["type"], result["run"], result["seq"]) == ("result", name, seq)
                assert run.answers.setdefault(seq, result.get("psm")) == result.get("psm")
                run.decisions += result["decisions"]
            run.closed &= seq in run.sent
            run.sent.add(seq)
        assert self.wire.receive()["type"] == "pong"

    @rule(name=NAMES, seq=SEQS)
    def send_a_malformed_scan(self, name, seq):
        error = self.wire.ask("scan", run=name, seq=seq, level=2, mz=[1.0], intensity=[])
        assert (error["code"], error["run"], error["seq"]) == ("invalid", name, seq)
        run = self.runs.setdefault(name, RunModel())
        if not run.closed:
            run.refused.add(seq)

    @rule(frame=st.binary(max_size=30))
    def send_noise(self, frame):
        self.wire.socket.send(frame)
        assert self.wire.receive()["type"] == "error"

    @rule(name=NAMES)
    def open(self, name):
        run, opened = self.runs.setdefault(name, RunModel()), self.wire.ask("open", run=name)
        assert opened["stored"] == run.mark
        assert opened["last_decision"] >= len(run.decisions)
        assert opened.get("closed", False) == run.closed

    @rule(name=NAMES, after=st.integers(0, 10))
    def fetch_decisions(self, name, after):
        reply = self.wire.ask("decisions", run=name, after=after)
        if name not in self.runs:
            assert reply["code"] == "unknown_run"
            return
        fetched = {decision["n"]: decision for decision in reply["decisions"]}
        assert list(fetched) == list(range(after + 1, after + 1 + len(fetched)))
        assert all(
            fetched[decision["n"]] == decision for decision in self.runs[name].decisions if decision["n"] > after
        )

    @rule(name=NAMES)
    def close(self, name):
        reply, run = self.wire.ask("close", run=name), self.runs.get(name)
        if run is None:
            assert reply["code"] == "unknown_run"
        elif reply["type"] == "error":
            assert reply["code"] == "incomplete" and run.mark < max(run.sent | run.refused)
        else:
            run.forgiven, run.closed = max({run.forgiven, *run.sent, *run.refused}), True
            assert reply["summary"]["scans"] == len(run.sent)
            assert [each.seq for each in Store(self.service.data_dir).results(name)] == sorted(run.sent)

    @invariant()
    def what_is_acknowledged_is_on_disk(self):
        for name, seq in self.wire.stored.items():
            run = self.runs[name]
            assert seq <= run.mark
            on_disk = {each.seq for each in Store(self.service.data_dir).results(name, peaks=False)}
            assert on_disk >= {each for each in run.sent if each <= seq} - self.late(run)

    @staticmethod
    def late(run):
        """Scans that were sent after their seq had been acknowledged as refused or forgiven."""
        return {seq for seq in run.sent if seq in run.refused or seq <= run.forgiven}

    @invariant()
    def no_decision_is_given_twice(self):
        for run in self.runs.values():
            numbers = [decision["n"] for decision in run.decisions]
            assert numbers == sorted(set(numbers))


@pytest.mark.parametrize("examples", [10, pytest.param(200, marks=pytest.mark.soak)])
def test_any_conversation_keeps_the_contract(examples):
    chosen = settings(max_examples=examples, stateful_step_count=25, suppress_health_check=list(HealthCheck))
    run_state_machine_as_test(Conversation, settings=chosen)
