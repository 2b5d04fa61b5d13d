"""Whole conversations, without a network."""

from collections import deque

import pytest
from hypothesis import settings
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from pepstream.adapters.client.session import WINDOW_SCANS, RunRecord, ScanBuffer, Session, State
from pepstream.adapters.client.tables import Tables
from pepstream.adapters.protocol import decode, decode_reply, pack, pack_decisions, pack_result, pack_scan
from pepstream.engine.results import Result
from tests.adapters.client import reconnects
from tests.adapters.synthetic import decision, small_scan


def session_with(scans, **options):
    session = Session(ScanBuffer(RunRecord("run"), 10**9), Tables(), **options)
    for seq in range(1, scans + 1):
        session.buffer.append(pack_scan("run", seq, small_scan(seq)))
    return session


def connect(session, stored=0, last_decision=0, **keys):
    """What the session sends once it has been answered."""
    session.connected()
    assert [message["type"] for message in said(session)] == ["open"]
    session.receive(pack("opened", run=session.run, stored=stored, last_decision=last_decision, **keys))
    return said(session)


def said(session):
    return [decode(frame) for frame in session.outgoing()]


def numbered(n):
    return decision(mz=400.0 + n, n=n)


def test_after_a_reconnect_only_the_scans_above_stored_go_again():
    session = session_with(5)
    connect(session)
    session.disconnected()

    assert [message["seq"] for message in connect(session, stored=3)] == [4, 5]


def test_a_scan_is_kept_until_it_is_stored_not_until_it_is_answered():
    session = session_with(1)
    connect(session)

    session.receive(pack_result("run", Result(1, small_scan())))
    said(session)
    assert session.buffer.size_bytes > 0

    session.receive(pack("stored", run="run", seq=1))
    said(session)
    assert session.buffer.size_bytes == 0


def test_no_more_than_a_window_of_scans_is_on_its_way():
    session = session_with(WINDOW_SCANS + 10)
    assert len(connect(session)) == WINDOW_SCANS

    session.receive(pack("stored", run="run", seq=4))

    assert len(said(session)) == 4


def test_a_taken_name_gets_a_number_and_keeps_its_scans():
    session = session_with(2)

    assert [(each["type"], each["run"]) for each in connect(session, stored=1)] == [("open", "run-2")]
    session.receive(pack("error", code="forbidden", message="", run="run-2"))
    assert said(session)[0]["run"] == "run-3"
    session.receive(pack("opened", run="run-3", stored=0, last_decision=0))
    assert [(each["run"], each["seq"]) for each in said(session)] == [("run-3", 1), ("run-3", 2)]


def test_resume_passes_over_what_the_service_has():
    assert [each["seq"] for each in connect(session_with(3, resume=True), stored=2)] == [3]


def test_a_burst_that_overtakes_the_fetched_decisions_is_applied_after_them():
    session = session_with(0, resume=True)
    assert connect(session, last_decision=1)[0]["after"] == 0

    assert session.receive(pack_decisions("run", [decision("release", mz=401.0, n=2), numbered(3)])) is None
    told = session.receive(pack_decisions("run", [numbered(1)]))

    assert [each["n"] for each in told["decisions"]] == [1, 2, 3]
    assert [row.n for row in session.tables.exclusion.rows()] == [3]


def test_a_scan_that_the_service_had_no_room_for_is_sent_again():
    session = session_with(1)
    connect(session)

    assert session.receive(pack("error", code="overloaded", message="", run="run", seq=1)) is None

    assert session.state is State.OFFLINE
    assert [each["seq"] for each in connect(session)] == [1]


def test_scans_that_a_service_has_lost_do_not_hold_up_the_later_ones():
    session = session_with(2)
    connect(session)
    session.receive(pack("stored", run="run", seq=1))
    said(session)
    session.disconnected()

    assert [(each["seq"], "mz" in each) for each in connect(session, stored=0)] == [(1, False), (2, True)]
    assert session.missing == 1


def test_a_message_of_a_later_release_is_ignored():
    session = session_with(0)
    connect(session)

    assert session.receive(pack("forecast", run="run")) is None
    assert session.state is State.STREAMING


class DrivenSession:
    """What `reconnects` needs."""

    def __init__(self):
        self.session, self.told = session_with(0), []
        self.add = self.session.buffer.append

    def connect(self):
        self.session.disconnected()
        self.session.connected()

    def receive(self, frame):
        self.told += (self.session.receive(frame) or {}).get("decisions", [])
        return self.session.state.name

    def said(self):
        return said(self.session)

    def numbers(self):
        return [[row.n for row in self.session.tables.exclusion.rows()], [each["n"] for each in self.told]]


@pytest.mark.parametrize("case", reconnects.CASES)
def test_reconnecting(case):
    case(DrivenSession())


def test_all_decisions_are_asked_for_if_the_application_wants_them():
    (request,) = connect(session_with(0, all_decisions=True), last_decision=3)

    assert (request["after"], request["standing"]) == (0, False)


class CrashingService(RuleBasedStateMachine):
    """A model of the service that may lose its connection, or all that is not on disk, at any step."""

    def __init__(self):
        super().__init__()
        self.session = session_with(0)
        self.requests, self.replies = deque(), deque()
        self.taken, self.stored, self.answers = [], 0, []  # scan n leads to decision n
        self.knows_standing = False

    @rule()
    def acquire(self):
        seq = self.session.buffer.last + 1
        self.session.buffer.append(pack_scan("run", seq, small_scan(seq)))

    @rule()
    def client_turn(self):
        if self.session.state is State.OFFLINE:
            self.session.connected()
        while self.replies:
            if (message := self.session.receive(self.replies.popleft())) and message["type"] == "result":
                self.answers.append(message["seq"])
        self.requests += map(decode_reply, self.session.outgoing())

    @precondition(lambda self: self.requests)
    @rule()
    def service_turn(self):
        match self.requests.popleft():
            case {"type": "open"}:
                self.replies.append(pack("opened", run="run", stored=self.stored, last_decision=self.stored))
                if unstored := self.taken[self.stored :]:
                    self.replies.append(pack_decisions("run", map(numbered, unstored)))
            case {"type": "decisions", "after": after}:
                keys = {"through": len(self.taken)} if self.knows_standing else {}
                self.replies.append(reconnects.decisions(*map(reconnects.exclude, self.taken[after:]), **keys))
            case {"type": "scan", "seq": seq, "scan": number}:
                is_new = seq > len(self.taken)
                self.taken += [number] * is_new
                self.replies.append(pack_result("run", Result(seq, small_scan()), [numbered(seq)] * is_new))
            case {"type": "close"}:
                self.replies.append(pack("closed", run="run", summary={"scans": len(self.taken)}))

    @precondition(lambda self: self.session.state is State.STREAMING)
    @rule()
    def commit(self):
        self.stored = len(self.taken)
        self.replies.append(pack("stored", run="run", seq=self.stored))

    @rule()
    def drop_the_connection(self):
        self.requests.clear()
        self.replies.clear()
        self.session.disconnected()

    @rule()
    def crash(self):
        self.drop_the_connection()
        del self.taken[self.stored :]
        self.knows_standing = not self.knows_standing  # it comes back as another release

    @invariant()
    def the_tables_hold_no_decision_that_the_service_has_lost(self):
        assert {row.n for row in self.session.tables.exclusion.rows()} <= set(self.taken)

    def teardown(self):
        self.session.record.ended = True
        for _ in range(10):
            self.client_turn()
            while self.requests:
                self.service_turn()
        everything = list(range(1, self.session.buffer.last + 1))
        assert self.session.summary == {"scans": len(everything)}
        assert self.taken == everything == sorted(row.n for row in self.session.tables.exclusion.rows())
        assert self.answers == sorted(set(self.answers))


TestEveryScanIsTakenOnceWhateverCrashes = CrashingService.TestCase
TestEveryScanIsTakenOnceWhateverCrashes.settings = settings(max_examples=40, stateful_step_count=60)


@pytest.mark.parametrize("wanted", [True, False])
def test_further_peptides_are_asked_for_only_if_wanted(wanted):
    session = session_with(1, coisolated=wanted)
    session.connected()

    assert said(session)[0].get("coisolated", False) == wanted
    assert session.receive(pack("coisolated", run="run", seq=1, psms=[]))["seq"] == 1
