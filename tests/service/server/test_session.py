"""The server's side of the protocol, without a socket, a store or a loop."""

import msgpack
import numpy as np
import pytest

from pepstream.adapters.protocol import ProtocolError
from pepstream.engine.results import Decision, Result
from pepstream.engine.scan import Scan
from pepstream.service.server.acks import AckTracker
from pepstream.service.server.delivery import Delivery
from pepstream.service.server.session import Phase, RunStatus, Session, Step

OPEN, CLOSE = {"type": "open"}, {"type": "close"}


def scan(seq):
    return {"type": "scan", "seq": seq}


def spectrum(mz):
    return Scan(2, np.array([mz]), np.ones(1, np.float32))


def run_with(*ranges, phase=Phase.LIVE, **keys):
    return RunStatus("run", phase, acks=AckTracker(ranges), **keys)


def refusal(session, message, run):
    with pytest.raises(ProtocolError) as raised:
        session.step(message, run)
    return raised.value.code


def test_a_run_goes_from_open_to_closed():
    session, run = Session(), RunStatus("run")
    assert session.step(OPEN, run) is Step.LOAD
    run.phase = Phase.LIVE
    assert session.step(OPEN, run) is Step.SEND_OPENED
    assert msgpack.unpackb(session.opened(OPEN, run))["stored"] == 0
    assert session.step(scan(1), run) is Step.ANALYSE
    run.acks.count(1)
    assert session.step(scan(1), run) is Step.COMPARE
    assert session.step(CLOSE, run) is Step.FINALIZE
    run.phase = Phase.CLOSED
    assert session.step(CLOSE, run) is Step.SEND_CLOSED
    assert [session.step(each, run) for each in (scan(1), scan(2))] == [Step.COMPARE, Step.LOAD]


def test_a_run_that_is_only_in_the_store_is_closed_and_read_without_being_resumed():
    run = run_with((1, 5), phase=Phase.DORMANT)
    assert Session().step(CLOSE, run) is Step.FINALIZE
    assert Session().step({"type": "decisions"}, run) is Step.SEND_DECISIONS


@pytest.mark.parametrize("kind", ["close", "decisions"])
def test_only_open_and_scan_begin_a_run(kind):
    assert refusal(Session(), {"type": kind}, RunStatus("run")) == "unknown_run"


def test_a_run_belongs_to_its_key_and_to_its_first_token():
    run = run_with(owner="exploris")
    assert refusal(Session("timstof"), scan(1), run) == "forbidden"
    assert Session("exploris").step(OPEN | {"token": "a"}, run) is Step.SEND_OPENED
    assert refusal(Session("exploris"), OPEN | {"token": "b"}, run) == "conflict"


def test_a_gap_is_the_clients_choice_only_once_it_was_told_of_it():
    session, run = Session(), run_with((1, 2), (4, 4))
    assert refusal(session, CLOSE, run) == "incomplete"
    session.opened(OPEN, run)
    assert session.step(CLOSE, run) is Step.FINALIZE


def test_a_scan_that_found_no_room_is_owed_until_it_is_taken():
    session, run = Session(), run_with((1, 2))
    session.created(run)
    session.refused(ProtocolError("overloaded", "", "run", 3))
    assert refusal(session, CLOSE, run) == "incomplete"
    run.acks.count(3)
    assert session.step(CLOSE, run) is Step.FINALIZE


def test_a_client_with_other_scans_never_adds_to_a_closed_run():
    session, run, first = Session(), run_with((1, 1), phase=Phase.CLOSED), Result(1, spectrum(100.0))
    assert msgpack.unpackb(session.repeated(1, spectrum(100.0), first, run))["type"] == "result"
    with pytest.raises(ProtocolError, match="a closed run with other scans"):
        session.repeated(1, spectrum(200.0), first, run)
    assert refusal(session, scan(2), run) == "conflict"


def numbered(*numbers):
    return [Decision("exclude", 500.0, 2, 10.0, 0.0, 1.0, "test", n=n) for n in numbers]


def test_decisions_that_wait_go_out_ahead_of_a_results_own():
    delivery = Delivery()
    delivery.hold(numbered(*range(1, 601)))
    assert [each.n for each in delivery.to_carry([])] == list(range(1, 257))
    assert [each.n for each in delivery.to_carry(numbered(601))] == list(range(257, 602))


@pytest.mark.parametrize("pushed", [True, False])
def test_after_opened_the_decisions_that_are_not_on_disk_are_delivered_again(pushed):
    delivery = Delivery()
    delivery.unstored += numbered(1, 2, 3)
    delivery.confirm(1)
    again = list(delivery.reopen(pushed)), delivery.to_carry([])
    assert again == ((numbered(2, 3), []) if pushed else ([], numbered(2, 3)))
