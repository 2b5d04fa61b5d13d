"""Conversations without a network that the Python and the C# session must both get right.

`receive` gives the session's state. `numbers` gives the exclusion rows, newest first, and the decisions that the
application was told.
"""

from pepstream.adapters.protocol import NO_ROOM, decision_map, pack, pack_scan
from tests.adapters.synthetic import decision, small_scan


def exclude(n):
    return decision_map(decision(mz=400.0 + n, n=n))


def release(n, of):
    return decision_map(decision("release", mz=400.0 + of, n=n))


def decisions(*listed, **keys):
    return pack("decisions", run="run", decisions=listed, **keys)


def connect(session, last_decision=0, stored=0):
    session.connect()
    assert [each["type"] for each in session.said()] == ["open"]
    session.receive(pack("opened", run="run", stored=stored, last_decision=last_decision))
    return session.said()


def only_standing_decisions_are_asked_for(session):
    assert [(each["after"], each["standing"]) for each in connect(session, 9)] == [(0, True)]
    assert session.receive(decisions(exclude(2), exclude(7), through=9)) == "STREAMING"
    session.receive(decisions(exclude(9), exclude(10)))  # 9 is covered, and no longer stands
    assert session.numbers() == [[10, 7, 2], [2, 7, 10]]


def an_answer_that_starts_above_last_decision_is_no_push(session):
    connect(session, 3)
    assert session.receive(decisions(exclude(5), through=5)) == "STREAMING"
    assert session.numbers() == [[5], [5]]


def an_empty_answer_is_an_answer(session):
    connect(session, 3)
    assert session.receive(decisions(through=3)) == "STREAMING"


def a_push_ahead_of_the_answer_counts_where_the_answer_does_not_cover_it(session):
    connect(session, 3)
    assert session.receive(decisions(exclude(4), exclude(5), release(6, of=1), exclude(7))) == "FETCHING"
    session.receive(decisions(exclude(1), exclude(5), through=5))
    assert session.numbers() == [[7, 5], [1, 5, 6, 7]]


def the_application_hears_of_a_release_that_it_missed(session):
    connect(session)
    session.receive(decisions(exclude(1), exclude(2)))
    assert [each["after"] for each in connect(session, 5)] == [2, 0]
    assert session.receive(decisions(release(3, of=1), exclude(5), through=5)) == "FETCHING"
    assert session.receive(decisions(exclude(2), exclude(5), through=5)) == "STREAMING"
    assert session.numbers() == [[5, 2], [1, 2, 3, 5]]


def an_older_service_answers_with_all(session):
    connect(session)
    session.receive(decisions(exclude(1), exclude(2)))
    connect(session, 4)
    assert session.receive(decisions(release(3, of=1), exclude(4))) == "FETCHING"
    assert session.receive(decisions(exclude(5))) == "FETCHING"
    assert session.receive(decisions(exclude(1), exclude(2), release(3, of=1), exclude(4))) == "STREAMING"
    assert session.numbers() == [[5, 4, 2], [1, 2, 3, 4, 5]]


def a_scan_that_could_not_be_stored_is_sent_again(session):
    for seq in (1, 2):
        session.add(pack_scan("run", seq, small_scan(seq)))
    connect(session)
    for code in NO_ROOM:
        assert session.receive(pack("error", code=code, message="", run="run", seq=2)) == "OFFLINE"
        assert [(each["seq"], "mz" in each) for each in connect(session, stored=1)] == [(2, True)]


def a_match_may_list_only_some_of_its_proteins(session):
    connect(session)
    psm = {"peptide": "PEPTIDEK", "proteins": [f"P{n}" for n in range(100)], "protein_count": 20_000}
    assert session.receive(pack("result", run="run", seq=1, psm=psm, decisions=[exclude(1)])) == "STREAMING"
    assert session.numbers() == [[1], [1]]


CASES = [
    only_standing_decisions_are_asked_for,
    an_answer_that_starts_above_last_decision_is_no_push,
    an_empty_answer_is_an_answer,
    a_push_ahead_of_the_answer_counts_where_the_answer_does_not_cover_it,
    the_application_hears_of_a_release_that_it_missed,
    an_older_service_answers_with_all,
    a_scan_that_could_not_be_stored_is_sent_again,
    a_match_may_list_only_some_of_its_proteins,
]
