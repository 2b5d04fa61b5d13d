import json
import math
import shutil
from dataclasses import replace

import pytest

from pepstream.service.store.maintenance import prune
from pepstream.service.store.quality import QualityStore
from pepstream.service.store.reader import Store
from pepstream.service.web.answers import answer
from pepstream.service.web.arguments import Arguments
from tests.service.web.history import qc_history, write_verdicts
from tests.service.web.stored import FakeLive, judge, with_client, write_run


@pytest.fixture(scope="module")
def first_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("instruments")
    write_run(folder, "first")
    return folder


@pytest.fixture
def data_dir(first_store, tmp_path):
    return shutil.copytree(first_store, tmp_path / "data")


def ask(data_dir, question, **values):
    return json.loads(answer(data_dir, question, Arguments(values.items())))


def test_an_instruments_last_run_may_be_a_failed_file_or_a_pruned_run(data_dir):
    def last():
        return [(run["name"], run["stored"]) for run in ask(data_dir, "instruments")["last"]]

    judge(data_dir, "first", "pass")
    assert last() == [("first", True)]
    judge(data_dir, "cut", "fail", "It is cut off.", acquired_at=0)
    assert last() == [("cut", False)]
    write_run(data_dir, "second")
    assert last() == [("second", True)]
    judge(data_dir, "second", "fail", "No peptides.")
    prune(Store(data_dir), ["second"])
    assert last() == [("second", False)]
    assert [each["reasons"] for each in ask(data_dir, "instruments")["failures"]] == [
        ["It is cut off."],
        ["No peptides."],
    ]


@pytest.mark.parametrize(
    ("asked", "shown"),
    [
        ({}, ("A", "long", "qc")),
        ({"instrument": "B"}, ("B", None, "sample")),
        ({"instrument": "A", "method": "short"}, ("A", "short", "qc")),
        ({"instrument": "A", "method": "long", "type": "blank"}, ("A", "short", "blank")),
        ({"type": "qc"}, (None, None, "qc")),
        ({"instrument": "gone"}, ("A", "long", "qc")),
    ],
)
def test_trends_show_the_series_nearest_to_the_address_and_else_the_latest_qc_runs(data_dir, asked, shown):
    every = [(None, None, "qc"), ("A", "short", "qc"), ("A", "long", "qc"), ("A", "short", "blank")]
    runs = zip(qc_history(5), [*every, ("B", None, "sample")], strict=True)
    write_verdicts(data_dir, [replace(run, instrument=i, method=m, sample_type=t) for run, (i, m, t) in runs])

    trends = ask(data_dir, "trends", **asked)

    assert tuple(trends["shown"].values())[:3] == shown and len(trends["runs"]["id"]) == 1


def test_each_run_is_charted_with_the_limits_that_it_was_held_to(data_dir):
    runs = list(qc_history(40))
    write_verdicts(data_dir, runs[::-1])

    trends = ask(data_dir, "trends")

    assert trends["measures"] == [run.measures for run in runs]
    assert [trends["limits"][place] for place in trends["runs"]["limits"]] == [run.limits for run in runs]
    assert len(trends["limits"]) < 20


def test_a_measure_that_is_no_number_does_not_spoil_the_trends(data_dir):
    write_verdicts(data_dir, [replace(run, measures={"signal": math.nan}) for run in qc_history(1)])

    assert ask(data_dir, "trends")["measures"] == [{"signal": None}]


def test_changes_are_guarded_as_marks_are_and_mistakes_get_their_cause(data_dir):
    verdicts = QualityStore(data_dir)
    failed = verdicts.hold(judge(data_dir, "first", "fail").id)
    change = {"id": failed.id, "text": "New column", "instrument": "Orbitrap"}
    mistakes = [
        ("acknowledge", {"id": 99}, "no verdict number 99"),
        ("release", {"id": "last"}, "id must be a whole number"),
        ("release", {}, "id is missing"),
        ("pin", change, "only a QC run"),
        ("note", {"text": " "}, "a note needs 1 to"),
        ("note", {"text": "x", "at": "noon"}, "at must be a number"),
        ("remove-note", {"id": 10**30}, "no note number"),
    ]

    async def attempt(client):
        for path in (f"/api/{name}" for name in ("acknowledge", "release", "pin", "note", "remove-note")):
            refused = [
                await client.put(path, json=change, headers={"Origin": "http://other.test"}),
                await client.put(path, data=json.dumps(change)),
                await client.post(path, json=change),
                await client.get(path, params=change),
            ]
            assert [reply.status for reply in refused] == [403, 415, 405, 405]
        for name, values, cause in mistakes:
            reply = await client.put(f"/api/{name}", json=values)
            assert reply.status == 400 and cause in await reply.text()
        assert verdicts.get(failed.id) == failed and verdicts.notes("Orbitrap") == []
        assert (await client.put("/api/release", json=change)).status == 200

    with_client(attempt, data_dir, FakeLive())

    assert verdicts.unacknowledged() == []
